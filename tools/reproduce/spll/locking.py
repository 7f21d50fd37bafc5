"""How loops answer one frequency: lock, tuning, and the potential well."""

from dataclasses import dataclass

import numpy as np

from nodes.spll import SUITED_FREQUENCY, TAU_CCO
from runtime.parameters import Array
from tools.reproduce.spll.bank import count_spikes, load_bank
from tools.reproduce.spll.stimuli import RATE, periodic_train

LOCK_LOOPS = (30, 40, 50)  # Hz
LOCK_TOLERANCE = 0.1  # Hz between the CCO and the input
WELL_INPUT, WELL_LOOP = 36.0, 34.5  # Hz
WELL_RATE = 10_000  # fine ticks, because the phase is differentiated twice
WELL_BINS = 40


@dataclass(frozen=True)
class Response:
    """Spikes per second of each loop, as `[inputs, loops]`."""

    inputs: Array
    loops: Array
    tde: Array
    cco: Array

    def lock_range(self, loop: int) -> tuple[float, float]:
        """The ends of the longest run of inputs that the CCO follows."""
        locked = np.flatnonzero(np.abs(self.cco[:, loop] - self.inputs) <= LOCK_TOLERANCE)
        run = max(np.split(locked, np.flatnonzero(np.diff(locked) > 1) + 1), key=len)
        return float(self.inputs[run[0]]), float(self.inputs[run[-1]])


@dataclass(frozen=True)
class Well:
    phase: Array  # cycles by which the CCO follows the input
    with_feedback: Array
    without_feedback: Array


def respond(inputs: Array, loops: Array, seconds: float, rng: np.random.Generator) -> Response:
    trains = np.array([periodic_train(frequency, seconds, rng) for frequency in inputs])
    engine = load_bank(RATE, frequencies=loops, emit="both")
    tde, cco = np.hsplit(count_spikes(engine, trains, 2 * len(loops)) / seconds, 2)
    return Response(inputs, loops, tde, cco)


def lock_curves(rng: np.random.Generator) -> Response:
    return respond(np.arange(250, 601) / 10, np.array(LOCK_LOOPS, float), 20, rng)


def tuning_curves(rng: np.random.Generator) -> Response:
    return respond(np.arange(30, 54.1, 0.25), np.arange(20, 120.1, 0.25), 4, rng)


def potential_well(runs: int = 400) -> Well:
    """Start one loop at many phases. Given no input it runs as it would with feedback cut."""
    offsets = (np.arange(runs) + 0.5) / runs
    ticks = np.round((np.arange(WELL_INPUT - 1) + offsets[:, None]) / WELL_INPUT * WELL_RATE)
    trains = np.zeros((WELL_RATE, runs), np.uint8)
    trains[ticks.astype(int), np.arange(runs)[:, None]] = 1
    engine = load_bank(WELL_RATE, runs, frequencies=[WELL_LOOP], emit="cco")
    potentials = []
    for stimulus in (trains, np.zeros_like(trains)):
        engine.reset()
        spikes = engine.process(stimulus)["loops"]
        times, units = spikes.times, spikes.units
        potentials.append(_potential([times[units == run] for run in range(runs)], offsets))
    return Well(np.linspace(-0.5, 0.5, WELL_BINS + 1), *potentials)


def _potential(runs: list[Array], offsets: Array) -> Array:
    """The paper's V = -∫ (m φ'' + φ') dφ, with the CCO synapse's time constant as the mass."""
    mass = TAU_CCO * SUITED_FREQUENCY / WELL_LOOP
    phases, forces = [], []
    for times, offset in zip(runs, offsets, strict=True):
        phase = times * WELL_INPUT - offset - np.arange(len(times))
        speed = np.diff(phase) / np.diff(times)
        forces.append(mass * np.diff(speed) / np.diff(times)[1:] + speed[:-1])
        phases.append(phase[1:-1])
    bins = np.floor((np.concatenate(phases) + 0.5) * WELL_BINS).astype(int) % WELL_BINS
    force = np.bincount(bins, np.concatenate(forces)) / np.bincount(bins)
    return np.append(0, -np.cumsum(force) / WELL_BINS)
