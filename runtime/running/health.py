"""The account of a run: what it has done, and all that it has lost."""

from collections import Counter
from dataclasses import dataclass, field

MEANINGS = {
    "gaps": "gaps in the stream",
    "missing_samples": "samples missing in gaps",
    "dropped_samples": "of them dropped because the graph fell behind",
    "deadline_misses": "chunks were finished late",
}


@dataclass
class Account:
    rate: float
    samples: int = 0
    busy: float = 0.0  # seconds spent in the engine
    spikes: dict[str, int] = field(default_factory=dict)
    losses: Counter[str] = field(default_factory=lambda: Counter(dict.fromkeys(MEANINGS, 0)))

    @property
    def seconds(self) -> float:
        return self.samples / self.rate

    @property
    def realtime_factor(self) -> float:
        return self.seconds / self.busy if self.busy else 0.0

    def headline(self) -> str:
        return (
            f"{self.samples:,} samples ({self.seconds:.6g} s), "
            f"processed at {self.realtime_factor:,.0f} × real time"
        )
