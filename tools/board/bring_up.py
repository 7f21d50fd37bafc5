"""The checks to make first on a real board, and their report."""

import platform
from collections.abc import Callable, Iterator
from functools import partial
from importlib import metadata
from typing import NamedTuple

import numpy as np

from firmware_bridge.dynapse import biases
from firmware_bridge.dynapse.biases import DRIVEN, QUIET, STEADY, SYNAPSE_BIASES
from firmware_bridge.dynapse.board import CORE_NEURONS, Bias, Board, Configuration, Synapse
from firmware_bridge.dynapse.currents import marker_biases
from tools.board.listening import IDLE_TAG, SETTLE, TAG, listen, spike_times, train

_KNOWN = ("known quiet", "known steady", "known synapse")
_NEURONS = range(1, CORE_NEURONS)
_FEW = 16
_WAITS = [0.02, 0.011, 0.037, 0.1, 0.013, 0.25]
_MOST_DELAY, _MOST_TIMING_ERROR = 0.1, 100e-6
Verdict = tuple[bool, str]


class Result(NamedTuple):
    step: str
    outcome: str  # pass, FAIL or skipped
    finding: str

    def __str__(self) -> str:
        return f"{self.outcome:8}{self.step:18}{self.finding}"


def bring_up(open_board: Callable[[], Board]) -> Iterator[Result]:
    """Any exception is a finding: the driver is as much on trial as the board."""
    try:
        board = open_board()
    except Exception as error:
        yield Result("open", "FAIL", _describe(error))
        return
    with board:
        yield Result("open", "pass", ", ".join(filter(None, [board.name, board.driver])))
        failed = set()
        for step, needs, check in _Checks(board).steps():
            skipped = Result(step, "skipped", f"needs '{needs}'")
            result = skipped if needs in failed else _attempt(step, check)
            if result.outcome != "pass":
                failed.add(step)
            yield result


def diagnosis(results: list[Result]) -> str:
    """Whose fault a failure is likely to be."""
    failed = {result.step for result in results if result.outcome == "FAIL"}
    if "open" in failed:
        return "No board was opened."
    if failed.intersection(_KNOWN):
        return (
            "Settings that are known to work did not. If the examples of the Institute of "
            "Neuroinformatics' library run on this board, the fault is in our driver; if not, "
            "look at the board, its cable and samna."
        )
    if failed:
        return "The board works under the known settings, so the fault is probably Spikeline's."
    return ""


def report(results: list[Result], device: str, is_emulated: bool) -> str:
    versions = [found.version for found in metadata.distributions(name="spikeline")]
    return "\n".join(
        [
            "Spikeline board test, report version 1",
            f"device: {device}",
            f"emulated: {'yes, no board was in use' if is_emulated else 'no'}",
            f"host: {platform.platform()}, Python {platform.python_version()}",
            f"packages: spikeline {', '.join(dict.fromkeys(versions))}\n",
            *map(str, results),
            diagnosis(results),
        ]
    )


def _attempt(step: str, check: Callable[[], Verdict]) -> Result:
    try:
        passed, finding = check()
    except Exception as error:
        passed, finding = False, _describe(error)
    return Result(step, "pass" if passed else "FAIL", finding)


def _describe(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


class _Checks:
    """All on core 0 of chip 0."""

    def __init__(self, board: Board) -> None:
        self._board = board
        self._cool = list(_NEURONS)

    def steps(self) -> list[tuple[str, str, Callable[[], Verdict]]]:
        """Each one's name, the step that it needs, and the check."""
        return [
            *zip(_KNOWN, ["open"] * 3, (self._quiet, self._steady, self._driven), strict=True),
            ("configure", "open", self._configure),
            ("hot neurons", "configure", self._hot_neurons),
            ("marker", "configure", self._marker),
            ("round trip", "marker", self._round_trip),
            ("upload", "configure", self._upload),
            ("generator timing", "marker", self._timing),
            ("plays twice", "marker", self._plays_twice),
            *((kind.name, "configure", partial(self._synapse, kind)) for kind in Synapse),
        ]

    def _quiet(self) -> Verdict:
        self._write(self._cool, Synapse.AMPA, QUIET)
        fired = len(np.unique(listen(self._board, 0.5).neurons))
        return fired <= len(_NEURONS) // 10, f"{fired} of {len(_NEURONS)} neurons fired in 0.5 s"

    def _steady(self) -> Verdict:
        self._write(self._cool, Synapse.AMPA, STEADY)
        neurons = listen(self._board, 0.2).neurons
        self._write([], Synapse.AMPA, QUIET)
        fired = len(np.intersect1d(neurons, _NEURONS))
        finding = f"{fired} of {len(_NEURONS)} neurons gave {len(neurons)} spikes in 0.2 s"
        return fired > len(_NEURONS) // 2, finding

    def _driven(self) -> Verdict:
        self._write(self._cool[:_FEW], Synapse.AMPA, DRIVEN)
        alone = listen(self._board, 0.2).neurons
        self._board.play(train([5e-3] * 40))
        driven = listen(self._board, 0.2 + SETTLE).neurons
        self._board.stop()
        woken = len(np.intersect1d(np.setdiff1d(driven, alone), self._cool[:_FEW]))
        return woken > _FEW // 2, f"{woken} of {_FEW} neurons fired only under 200 Hz on AMPA"

    def _apply(self, neurons: list[int], kind: Synapse = Synapse.AMPA) -> None:
        """The known synapse's strength: it gives one spike an event, or stops a steady neuron."""
        names, known = SYNAPSE_BIASES[kind], SYNAPSE_BIASES[Synapse.AMPA]
        synapse = {name: DRIVEN[like] for name, like in zip(names, known, strict=True)}
        if kind in (Synapse.AMPA, Synapse.NMDA):
            core = marker_biases({}) | synapse
        else:
            core = (
                STEADY | synapse | {names.leak: biases.nearest_bias(biases.SYNAPSE_CHARGE / 10e-3)}
            )
        self._write(neurons, kind, core)

    def _write(self, neurons: list[int], kind: Synapse, core: dict[str, Bias]) -> None:
        self._board.stop()
        self._board.configure(
            Configuration({n: [(TAG, kind)] for n in neurons}, {}, {(0, 0): core})
        )
        listen(self._board, SETTLE)

    def _configure(self) -> Verdict:
        self._apply(self._cool)
        return True, f"{len(self._cool)} neurons of chip 0, core 0"

    def _hot_neurons(self) -> Verdict:
        hot = np.unique(listen(self._board, 0.5).neurons).tolist()
        if not hot:
            return True, "none fired in 0.5 s at rest"
        self._cool = [neuron for neuron in self._cool if neuron not in hot] or self._cool
        self._board.silence(hot)
        listen(self._board, SETTLE)
        left = len(np.unique(listen(self._board, 0.5).neurons))
        finding = f"{len(hot)} fired at rest (ids {hot[:_FEW]}), and {left} once silenced"
        return not left and len(hot) <= len(_NEURONS) // 10, finding

    def _answers(self, waits: list[float], rest: float = 0.6, playings: int = 1) -> list[float]:
        """The marker's spike times."""
        self._board.play(train(waits, rest=rest))
        self._board.wait(playings * sum(waits) + (playings - 1) * rest + SETTLE)
        self._board.stop()
        return list(spike_times(listen(self._board, _MOST_DELAY), self._cool[0]))

    def _marker(self) -> Verdict:
        self._apply(self._cool[:1])
        spikes = len(self._answers([0.02] * 20))
        return spikes == 20, f"{spikes} spikes for 20 events"

    def _round_trip(self) -> Verdict:
        board, delays = self._board, []
        for _ in range(9):
            board.play(train([1e-3]))
            sent = board.now() + 1e-3
            while self._cool[0] not in listen(board, 1e-4).neurons:
                if board.now() - sent > _MOST_DELAY:
                    return False, f"no answer within {_MOST_DELAY * 1e3:g} ms"
            delays.append(1e3 * (board.now() - sent))
            board.stop()
            listen(board, SETTLE)
        return True, f"median {np.median(delays):.1f} ms, worst {max(delays):.1f} ms of 9"

    def _upload(self) -> Verdict:
        findings = []
        for events in (10, 1000, 30000):
            batch = train([1e-3] * (events - 1), tag=IDLE_TAG)
            start = self._board.now()
            self._board.play(batch)
            findings.append(f"{events} events in {1e3 * (self._board.now() - start):.1f} ms")
            self._board.stop()
        return True, ", ".join(findings)

    def _timing(self) -> Verdict:
        times = self._answers(_WAITS)
        if len(times) != len(_WAITS):
            return False, f"{len(times)} spikes for {len(_WAITS)} events"
        error = float(np.abs(np.diff(times) - _WAITS[1:]).max())
        finding = f"intervals within {error * 1e6:.0f} µs (limit {_MOST_TIMING_ERROR * 1e6:g} µs)"
        return error <= _MOST_TIMING_ERROR, finding

    def _plays_twice(self) -> Verdict:
        spikes = len(self._answers([0.02] * 5, rest=0.02, playings=4))
        known = {5: "no, once", 10: "yes, the known fault that batches are guarded against"}
        return spikes in known, known.get(spikes, f"{spikes} spikes for 5 events")

    def _synapse(self, kind: Synapse) -> Verdict:
        few = self._cool[:_FEW]  # a steady current drives the rest of the core too
        self._apply(few, kind)
        alone = np.isin(listen(self._board, 0.2).neurons, few).sum()
        self._board.play(train([0.01] * 30))
        listen(self._board, 0.05)
        driven = np.isin(listen(self._board, 0.2).neurons, few).sum()
        self._write([], kind, QUIET)  # or the core would go on firing after the test
        more, fewer = (driven, alone) if kind in (Synapse.AMPA, Synapse.NMDA) else (alone, driven)
        finding = f"{_FEW} neurons gave {alone} spikes in 0.2 s alone, {driven} under 100 Hz"
        return bool(more > 2 * fewer + _FEW), finding
