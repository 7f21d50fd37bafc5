"""All that the host asks of a DYNAP-SE1. The samna driver and the emulator both provide it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from enum import IntEnum
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

CHIPS, CORES, CORE_NEURONS = 4, 4, 256
CHIP_NEURONS = CORES * CORE_NEURONS  # a neuron's id is 1024 chip + 256 core + its number
NEURONS = CHIPS * CHIP_NEURONS
ALL_CORES = (1 << CORES) - 1  # as a mask
TAGS = 1024  # a sender's tag is 256 core + its number, with no chip; 0 is never sent
FAN_IN, MOST_ROUTES = 64, 3  # of a neuron
MOST_EVENTS = 32766  # in the generator's memory
MOST_INTERVAL = 65534  # of its units
STAMP_WRAP = 1 << 31  # µs
GENERATOR_HERTZ = 90_000_000  # one unit of interval is `multiplier` of its cycles

Numbers = NDArray[np.int64]
Seconds = NDArray[np.float64]
Core = tuple[int, int]  # chip, core
Bias = tuple[int, int]  # coarse, 0 to 7; fine, 0 to 255


class Synapse(IntEnum):
    AMPA = 0  # fast, excitatory
    NMDA = 1  # slow, excitatory
    GABA_A = 2  # fast, shunting
    GABA_B = 3  # slow, subtractive


@dataclass
class Configuration:
    """What is written to the board. An unused synapse listens to tag 0, as on the chip."""

    # By neuron id: up to FAN_IN of (tag, type). A weight is a number of repeats.
    synapses: dict[int, list[tuple[int, Synapse]]] = field(default_factory=dict)
    # By neuron id: each (chip, mask of cores) that its spikes are sent to, beside the host.
    routes: dict[int, list[tuple[int, int]]] = field(default_factory=dict)
    # All 25 biases, under samna's names. Other cores are kept quiet.
    biases: dict[Core, dict[str, Bias]] = field(default_factory=dict)


class Batch(NamedTuple):
    """A sequence for the spike generator, within MOST_EVENTS and MOST_INTERVAL."""

    tags: Numbers
    intervals: Numbers  # the wait before each event
    core_masks: Numbers  # bit k: the event reaches core k
    chip: int
    multiplier: int  # 1 to 1000


class Events(NamedTuple):
    """Spikes as they arrive: not always in order, and with stamps that wrap."""

    stamps: Numbers  # µs, modulo STAMP_WRAP
    neurons: Numbers  # ids


def neurons_of(core: Core) -> range:
    first = core[0] * CHIP_NEURONS + core[1] * CORE_NEURONS
    return range(first, first + CORE_NEURONS)


def since(stamps: Numbers, zero: int) -> Numbers:
    """Signed µs, whether or not the stamps wrapped on the way."""
    return (stamps - zero + STAMP_WRAP // 2) % STAMP_WRAP - STAMP_WRAP // 2


class Board(ABC):
    """Its faults, such as being unplugged, raise SpikelineError."""

    name: str
    driver: str = ""  # the software between us and it, with versions
    dropped: int = 0  # spikes of a flood, for which there was no room

    @abstractmethod
    def configure(self, configuration: Configuration) -> None:
        """Replace all connections and biases."""

    @abstractmethod
    def silence(self, neurons: list[int]) -> None:
        """Keep these from firing, until the next `configure`."""

    @abstractmethod
    def play(self, batch: Batch) -> None:
        """Stop the generator, load the batch and start it. Returns once it has started.

        Left alone, the generator plays a batch twice.
        """

    @abstractmethod
    def stop(self) -> None:
        """Stop the generator."""

    @abstractmethod
    def now(self) -> float:
        """The host's clock, in seconds. An emulator's is simulated."""

    @abstractmethod
    def wait(self, seconds: float) -> None:
        """Let that much of the host's time pass."""

    @abstractmethod
    def read(self) -> Events:
        """The spikes that have reached the host since the last call."""

    @abstractmethod
    def close(self) -> None:
        """Stop the generator and release the board. Safe to call twice, and after a fault."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
