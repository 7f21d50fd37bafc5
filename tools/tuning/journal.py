"""Keeps a search's last generation on disk, so that it can go on from there."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import orjson

from runtime.disk.files import write_state
from runtime.errors import InputError
from tools.tuning.evolution import Generation, Values

VERSION = 2
FILE = "tuning.json"


def _values(stored: Values) -> Values:
    return {k: np.array(v, float) if isinstance(v, list) else v for k, v in stored.items()}


@dataclass(frozen=True)
class Journal:
    path: Path
    search: str  # a digest of the data, the parameters searched and the seed
    settings: Mapping[str, str] = field(default_factory=dict)  # the graph's

    def write(self, state: Generation, *, finished: bool = False) -> None:
        about = {"search": self.search, "settings": self.settings, "finished": finished}
        content = {"version": VERSION, **about, **vars(state)}
        write_state(self.path, orjson.dumps(content, default=lambda value: value.tolist()))

    def read(self) -> Generation | None:
        """None where there is nothing to go on from. Score its best again before trusting it."""
        if not self.path.exists():
            return None
        try:
            stored = orjson.loads(self.path.read_bytes())
            if self._is_of_this_search(stored):
                blend = _values(stored["blend"]) if stored["blend"] else None
                number, score = int(stored["number"]), float(stored["score"])
                return Generation(number, _values(stored["best"]), score, blend)
            if stored.get("finished"):
                return None
            cause = "is an unfinished search with another graph, data or options"
        except (ValueError, KeyError, TypeError, AttributeError):
            cause = "is damaged"
        raise InputError(f"{self.path} {cause}; delete it, or choose another --out")

    def is_begun(self) -> bool:
        """Whether the file holds a search of just this data. `read` reports a damaged one."""
        try:
            stored = orjson.loads(self.path.read_bytes())
            return stored["version"] == 1 or stored["search"] == self.search
        except (OSError, ValueError, KeyError, TypeError):
            return False

    def _is_of_this_search(self, stored: dict[str, Any]) -> bool:
        if stored["version"] == 1:  # its digest took in the defaults of its release
            return not self.settings or set(stored["best"]) <= set(self.settings)
        # A parameter that only one of the two releases has says nothing.
        same = all(self.settings.get(key, then) == then for key, then in stored["settings"].items())
        return same and (stored["version"], stored["search"]) == (VERSION, self.search)
