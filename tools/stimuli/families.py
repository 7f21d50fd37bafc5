"""The four stimulus families of Costa and De Luca, as a stream with random gaps."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from runtime.parameters import Array
from tools.stimuli.events import Event


def _bump(times: Array, width: float) -> Array:
    return np.exp(-(times**2) / (2 * width**2))


# Times run from -seconds / 2 to seconds / 2. The sinusoid starts at phase 0.
def _sinusoid(times: Array, amplitude: float, frequency: float) -> Array:
    return amplitude * np.sin(2 * np.pi * frequency * (times - times[0]))


def _gabor(times: Array, width: float, frequency: float) -> Array:
    return 3 * _bump(times, width) * np.sin(2 * np.pi * frequency * times)


def _gauss(times: Array, amplitude: float, width: float) -> Array:
    return amplitude * _bump(times, width)


def _double_gauss(times: Array, *parameters: float, apart: float = 0.02) -> Array:
    return _gauss(times, *parameters[:2]) + _gauss(times - apart, *parameters[2:])


@dataclass(frozen=True)
class Family:
    name: str
    shape: Callable[..., Array]
    ranges: Mapping[str, tuple[float, float]]  # of each parameter, in SI units
    seconds: float = 0.2
    gaps: tuple[float, float] = (0.5, 2.0)  # the shortest and longest silence, in its lengths

    def draw(self, rng: np.random.Generator) -> Array:
        return rng.uniform(*np.transpose(list(self.ranges.values())))

    def samples(self, parameters: Array, rate: float) -> Array:
        ticks = max(round(self.seconds * rate), 1)
        return self.shape((np.arange(ticks) - ticks // 2) / rate, *parameters)

    def rms(self, rate: float) -> float:
        """Over the family's stimuli, without the gaps: what noise is measured against."""
        rng = np.random.default_rng(0)
        return float(
            np.sqrt(np.mean([self.samples(self.draw(rng), rate) ** 2 for _ in range(200)]))
        )


def _two_bumps(widths: tuple[float, float]) -> dict[str, tuple[float, float]]:
    return {"amplitude_1": (1, 3), "width_1": widths, "amplitude_2": (1, 3), "width_2": widths}


FAMILIES = {
    family.name: family
    for family in (
        Family("sinusoid", _sinusoid, {"amplitude": (1, 6), "frequency": (10, 100)}),
        Family("gabor", _gabor, {"width": (0.02, 0.04), "frequency": (10, 100)}),
        Family("gauss", _gauss, {"amplitude": (1, 6), "width": (0.01, 0.03)}),
        Family("double_gauss", _double_gauss, _two_bumps((0.004, 0.01))),
    )
}


_KILOHERTZ = {"frequency": (500, 1500)}
CHIP_FAMILIES = {
    f"chip_{name}": Family(f"chip_{name}", shape, ranges, 0.01, gaps=(1.5, 3))
    for name, shape, ranges in (
        ("sinusoid", _sinusoid, {"amplitude": (5, 10), **_KILOHERTZ}),
        ("gabor", _gabor, {"width": (2e-3, 3e-3), **_KILOHERTZ}),
        ("gauss", _gauss, {"amplitude": (1, 6), "width": (0.2e-3, 1.3e-3)}),
        # The paper gives only the 20 ms of its simulation, which a 10 ms stimulus cannot hold.
        ("double_gauss", partial(_double_gauss, apart=2e-3), _two_bumps((0.6e-3, 1e-3))),
    )
}


def stimuli(
    families: Sequence[Family], rate: float, entropy: Sequence[int], snr: float | None = None
) -> Iterator[Event]:
    """Without end. The truth is a stimulus's parameters, or among several families its family.

    The noise, if any, fills the gaps too, and leaves the stimuli as they are.
    """
    rng, noise = np.random.default_rng(entropy).spawn(2)
    deviation = 0 if snr is None else np.mean([f.rms(rate) for f in families]) / 10 ** (snr / 20)
    tick = 0
    while True:
        family = families[int(rng.integers(len(families)))]
        parameters = family.draw(rng)
        gap = round(rng.uniform(*family.gaps) * family.seconds * rate)
        block = np.concatenate([np.zeros(gap), family.samples(parameters, rate)])
        if deviation:
            block += noise.normal(0, deviation, len(block))
        rows, start = block.astype(np.float32)[:, None], (tick + gap) / rate
        targets = dict(zip(family.ranges, parameters, strict=True)) if len(families) == 1 else {}
        end = start + family.seconds
        yield Event(family.name, rows[gap:], rows[:gap], start, end, targets, tail=2)
        tick += len(block)
