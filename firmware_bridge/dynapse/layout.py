"""Gives each group a core, each neuron a number and each sender a tag that nothing aliases."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from firmware_bridge.dynapse.board import (
    CHIP_NEURONS,
    CHIPS,
    CORE_NEURONS,
    CORES,
    MOST_ROUTES,
    TAGS,
    Core,
    Numbers,
)
from firmware_bridge.dynapse.populations import Dynamics, Population, Sender
from runtime.errors import ParameterError
from runtime.graph.validation import Graph

# Routes from chips 0 and 2 to chips 1 and 3 are reported to put chips out of action.
CHIP_ORDERS = {1: (0,), 2: (0, 2), 3: (1, 0, 2), 4: (1, 3, 0, 2)}


@dataclass(frozen=True)
class Part:
    """The neurons of one core."""

    population: Population
    dynamics: Dynamics
    units: Numbers

    @property
    def from_host(self) -> bool:
        return bool(self.population.from_host[self.units].any())


def place(graph: Graph, populations: list[Population]) -> tuple[dict[Core, Part], Core]:
    """The part on each core, and the marker's core, which is on the generator's chip."""
    parts = _parts(populations)
    fed = [part for part in parts if part.from_host]
    if len(fed) > CORES or sum(len(part.units) for part in fed) == CHIP_NEURONS:
        with graph.locate_errors(fed[-1].population.name):
            raise ParameterError(
                "size",
                f"the host feeds {sum(len(part.units) for part in fed)} neurons on {len(fed)} "
                f"cores, but the spike generator reaches one chip: {CORES} cores of "
                f"{CORE_NEURONS}, less one neuron for the clock marker",
            )
    slots: list[Part | None] = [*fed, *(part for part in parts if not part.from_host)]
    crowded = all(len(part.units) == CORE_NEURONS for part in slots[:CORES] if part)
    fills_chips = len(slots) % CORES == 0 and not crowded
    if len(fed) < CORES and not fills_chips:
        slots.insert(min(len(slots), CORES - 1), None)
    if len(slots) > CHIPS * CORES:
        with graph.locate_errors(parts[-1].population.name):
            cause = f"the graph needs {len(slots)} cores, and a board has {CHIPS * CORES}"
            raise ParameterError("size", cause)
    chips = CHIP_ORDERS[-(-len(slots) // CORES)]
    cores = [(chips[index // CORES], index % CORES) for index in range(len(slots))]
    placed = {core: part for core, part in zip(cores, slots, strict=False) if part}
    marker = min(cores[:CORES], key=lambda core: len(placed[core].units) if core in placed else 0)
    return placed, marker


def _parts(populations: list[Population]) -> list[Part]:
    read = {source for population in populations for source, _ in population.senders}
    parts = []
    for population in populations:
        # Neuron 0 of a chip has tag 0, so a core of senders leaves it out.
        room = CORE_NEURONS - (population.name in read)
        for dynamics, units in population.groups:
            units = units[np.argsort(np.logical_not(population.from_host[units]), kind="stable")]
            starts = range(0, len(units), room)
            parts += [Part(population, dynamics, units[at : at + room]) for at in starts]
    return parts


class Tags:
    """Hands out tags so that no core is reached by two senders with the same one."""

    def __init__(self, reaches: dict[Sender, set[Core]]) -> None:
        self.reaches = reaches
        self.of: dict[Sender, int] = {}
        self._heard: dict[Core, set[int]] = defaultdict(set)
        self._given = {0}
        self._reserved = {0}

    def number(self, core: Core, part: Part) -> Numbers:
        """The ids of a core's neurons. An id decides the neuron's tag."""
        free = list(range(core[1] * CORE_NEURONS, (core[1] + 1) * CORE_NEURONS))
        senders = [(part.population.name, unit) for unit in part.units.tolist()]
        for sender in sorted(senders, key=lambda sender: sender not in self.reaches):
            self.of[sender] = self._take(sender, free) if sender in self.reaches else free[0]
            free.remove(self.of[sender])
        return np.array([core[0] * CHIP_NEURONS + self.of[sender] for sender in senders])

    def generate(self, sender: Sender) -> int:
        """A tag for a unit on the host; one of its own while they last."""
        self.of[sender] = self._take(sender, sorted(range(TAGS), key=self._given.__contains__))
        return self.of[sender]

    def unheard(self, core: Core | None = None) -> int:
        """A tag that no synapse listens to, on that core or anywhere."""
        heard = self._heard[core] | self._reserved if core else self._given
        free = set(range(TAGS)) - self._given or set(range(TAGS)) - heard
        if not free:
            raise ParameterError("in", f"the senders leave none of the {TAGS} tags for the host")
        self._given.add(max(free))
        self._reserved.add(max(free))
        return max(free)

    def routes(self, sender: Sender, chip: int) -> list[tuple[int, int]]:
        masks: dict[int, int] = defaultdict(int)
        for target, core in self.reaches[sender]:
            masks[target] |= 1 << core
        if len(masks) > MOST_ROUTES:
            cause = f"neuron {sender[1]} has targets on {len(masks)} chips, and can reach three"
            raise ParameterError("size", cause)
        if chip % 2 == 0 and any(target % 2 for target in masks):
            raise ParameterError(
                "size",
                f"neuron {sender[1]} would send from chip {chip} to chip 1 or 3, which is "
                "reported to put chips out of action; keep recurrent networks within two chips",
            )
        return sorted(masks.items())

    def _take(self, sender: Sender, candidates: list[int]) -> int:
        heard = [self._heard[core] for core in self.reaches[sender]]
        for tag in candidates:
            if tag not in self._reserved and not any(tag in tags for tags in heard):
                for tags in (*heard, self._given):
                    tags.add(tag)
                return tag
        raise ParameterError(
            "",
            f"no tag is left for unit {sender[1]} of '{sender[0]}': the cores that it feeds have "
            "too many senders to tell them apart",
        )
