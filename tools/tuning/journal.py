"""Keeps a search's last generation on disk, so that it can go on from there."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np
import orjson

from runtime.disk.files import write_state
from runtime.errors import InputError
from tools.tuning.evolution import Generation, Values

VERSION = 2
FILE = "tuning.json"


def _values(stored: Values) -> Values:
    return {k: np.array(v, float) if isinstance(v, list) else v for k, v in stored.items()}


class _Stored(NamedTuple):
    search: str
    settings: dict[str, str]
    finished: bool
    state: Generation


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
        if not (stored := self._stored()):
            return None
        # A parameter that only one of two releases has says nothing.
        same = all(self.settings.get(key, then) == then for key, then in stored.settings.items())
        if same and stored.search == self.search:
            return stored.state
        if stored.finished:
            return None
        raise self._refusal("is an unfinished search with another graph, data or options")

    def is_begun(self) -> bool:
        """Whether the file holds a search of just this data."""
        stored = self._stored()
        return stored is not None and stored.search == self.search

    def _stored(self) -> _Stored | None:
        if not self.path.exists():
            return None
        try:
            found = orjson.loads(self.path.read_bytes())
            if found["version"] == 1:  # its digest took in the defaults of its release
                fits = not self.settings or set(found["best"]) <= set(self.settings)
                found |= {"search": self.search if fits else "", "settings": {}, "finished": False}
            if found["version"] <= VERSION:
                best, blend = _values(found["best"]), _values(found["blend"] or {}) or None
                state = Generation(int(found["number"]), best, float(found["score"]), blend)
                return _Stored(found["search"], dict(found["settings"]), found["finished"], state)
        except (ValueError, KeyError, TypeError, AttributeError):
            raise self._refusal("is damaged") from None
        raise self._refusal("is from a later release")

    def _refusal(self, cause: str) -> InputError:
        return InputError(f"{self.path} {cause}; delete it, or choose another --out")
