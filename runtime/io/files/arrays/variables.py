"""A recording among a file's named arrays: those of one length become the columns of a table."""

import re
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from runtime.errors import InputError, SpikelineError
from runtime.io.column_choice import block_ticks, name_key
from runtime.io.files.named_rates import StatedRate, choose_rate, rates_among
from runtime.io.gate import Rate
from runtime.io.source import SourceRequest
from runtime.io.text.layout import HEAD_ROWS, MOST_COLUMNS, Layout
from runtime.io.text.table import Rows, TableFile
from runtime.io.text.time_names import hints_at_time
from runtime.memory import format_bytes

_HEAD_VALUES = 1 << 17
_MOST_UNPACKED, _MOST_PACKING = 256 << 20, 100  # a file over both is refused
_RIVAL = 3  # another array with over a third of the values may as well be the recording
_LISTED = 12


@dataclass(frozen=True)
class Variable:
    """Real numbers in one or two dimensions. `data` need only have a shape and take slices."""

    path: str
    data: Any
    shape: tuple[int, ...]
    rates: Sequence[StatedRate] = ()
    names: Sequence[str] = ()  # of its columns
    units: Sequence[str] = ()  # one for each, or one for all
    group: str = ""  # variables of different groups are never read together
    upright: bool = False  # time is known to run down the rows; or else along the longer side
    scale: tuple[Any, Any] | None = None  # a factor, then an offset; for all columns, or for each
    missing: float | None = None  # the stored value that stands for none
    fault: str = ""  # why it cannot be read

    @property
    def name(self) -> str:
        return self.path.rpartition("/")[2]

    @property
    def _is_turned(self) -> bool:
        return len(self.shape) == 2 and not self.upright and self.shape[1] > self.shape[0]

    @property
    def length(self) -> int:
        return self.shape[self._is_turned]

    @property
    def width(self) -> int:
        return self.shape[not self._is_turned] if len(self.shape) == 2 else 1

    def headings(self, name: str) -> list[str]:
        if len(self.names) == self.width:
            return list(self.names)
        if self.width == 1 or not name:
            return [name] * self.width
        return [f"{name} {n + 1}" for n in range(self.width)]

    def read(self, start: int, end: int) -> np.ndarray:
        end = min(end, self.length)
        block = np.asarray(self.data[:, start:end].T if self._is_turned else self.data[start:end])
        if block.dtype.kind in "Mm":
            block = (block - block.dtype.type(0, "s")) / np.timedelta64(1, "s")
        with np.errstate(all="ignore"):
            values = block.astype(np.float64).reshape(end - start, self.width)
            if self.missing is not None:
                values[values == self.missing] = np.nan
            return values if self.scale is None else values * self.scale[0] + self.scale[1]


def is_signal(shape: Sequence[int], dtype: np.dtype) -> bool:
    return dtype.kind in "fiubMm" and len(shape) in (1, 2) and min(shape) > 0 and max(shape) > 1


def variables_in(
    tree: Mapping[str, Any], path: str = "", above: Sequence[Mapping[str, Any]] = ()
) -> list[Variable]:
    """The arrays in nested dictionaries. A rate holds for all that is beside or below it."""
    scopes, found = (tree, *above), []
    rates = rates_among(*scopes)
    for name, value in tree.items():
        if isinstance(value, np.ndarray) and value.dtype.names:
            value = {field: value[field] for field in value.dtype.names}
        if isinstance(value, dict):
            found += variables_in(value, f"{path}{name}/", scopes)
        elif isinstance(value, np.ndarray) and is_signal(value.shape, value.dtype):
            units = ["s"] * (value.dtype.kind in "Mm")
            found.append(Variable(f"{path}{name}", value, value.shape, rates, units=units))
    return found


def check_unpacked_size(path: Path, size: float) -> None:
    """For a file that is read whole. No sensor's signal packs this well."""
    if size > max(_MOST_UNPACKED, _MOST_PACKING * path.stat().st_size):
        raise InputError(
            f"{path}: it unpacks to {format_bytes(size)}, over the limit of "
            f"{format_bytes(_MOST_UNPACKED)} or {_MOST_PACKING} times its size; "
            "save it without compression"
        )


@contextmanager
def library_errors(path: Path, what: str) -> Iterator[None]:
    """A library reports a damaged file with whatever exception it runs into."""
    try:
        yield
    except (SpikelineError, MemoryError):
        raise
    except Exception as error:
        cause = (str(error).strip() or type(error).__name__).splitlines()[0][:200]
        raise InputError(f"{path}: damaged, cut short, or not {what} ({cause})") from None


def head_cells(values: np.ndarray) -> list[str]:
    return [f"{value:.17g}" for value in values.tolist()]


class VariableFile(TableFile):
    def __init__(
        self,
        path: Path,
        what: str,
        find: Callable[[ExitStack], list[Variable]],
        request: SourceRequest,
    ) -> None:
        """`find` opens the file on the stack that it is given, and lists its variables."""
        self._path, self.format = path, what
        with ExitStack() as stack:
            with library_errors(path, what):
                chosen, request = _choose(str(path), find(stack), request)
                chosen.sort(key=lambda variable: not _is_time(variable))
                rows = np.clip(_HEAD_VALUES // sum(v.width for v in chosen), 32, HEAD_ROWS)
                head = np.hstack([variable.read(0, int(rows)) for variable in chosen])
            self._owners = [(v, column) for v in chosen for column in range(v.width)]
            names = [heading for v in chosen for heading in v.headings(_short_name(v, chosen))]
            units = [(list(v.units) * v.width + [""] * v.width)[c] for v, c in self._owners]
            stated = {id(v): choose_rate(str(path), v.rates, request) for v in chosen}
            rates = [rate.hertz if (rate := stated[id(v)]) else None for v, _ in self._owners]
            sources = set(stated.values())
            layout = Layout(names, units, list(map(head_cells, head)), named=_are_named(chosen))
            if len(sources) == 1 and (rate := sources.pop()):
                layout = replace(layout, stated=Rate(rate.hertz, f"its '{rate.name}'"))
            else:
                layout = replace(layout, rates=rates)
            super().__init__(str(path), layout, request)
            self._open = stack.pop_all()

    def rows(self, *, quiet: bool) -> Generator[Rows, None, None]:
        owners = [self._owners[column] for column in self.table.columns]
        variables = {id(variable): variable for variable, _ in owners}
        step = block_ticks(sum(variable.width for variable in variables.values()))
        for start in range(0, owners[0][0].length, step):
            with library_errors(self._path, self.format):
                blocks = {key: v.read(start, start + step) for key, v in variables.items()}
            values = np.stack([blocks[id(v)][:, column] for v, column in owners], axis=1)
            yield Rows(values, range(start + 1, start + 1 + len(values)))

    def close(self) -> None:
        self._open.close()


def _is_time(variable: Variable) -> bool:
    if variable.width > 1 or variable.fault or not hints_at_time(variable.name):
        return False
    return bool(np.mean(np.diff(variable.read(0, HEAD_ROWS)[:, 0], prepend=-np.inf) >= 0) > 0.9)


def _are_named(variables: Sequence[Variable]) -> bool:
    """A lone array's name, or one that holds its file's number, may differ from file to file."""
    signals = [variable for variable in variables if not _is_time(variable)]
    return all(
        v.names or v.group or (len(signals) > 1 and not re.search(r"\d\d", v.name)) for v in signals
    )


def _short_name(variable: Variable, among: Sequence[Variable]) -> str:
    """A lone array's name tells no channel from another, and may differ from file to file."""
    if len(among) == 1 and not variable.group:
        return variable.name * (variable.width == 1)
    return variable.path if sum(v.name == variable.name for v in among) > 1 else variable.name


def _choose(
    name: str, variables: list[Variable], request: SourceRequest
) -> tuple[list[Variable], SourceRequest]:
    """The variables that are read together, and the request with `--columns` in their terms."""
    if not variables:
        raise InputError(f"{name}: holds no array of real numbers in one or two dimensions")
    groups: dict[tuple[str, int], list[Variable]] = defaultdict(list)
    for variable in variables:
        groups[variable.group, variable.length].append(variable)
    words = [word for word in request.columns if not word.isdecimal()]
    wanted = words or [word for word in request.names if word]
    fitting = [g for g in groups.values() if wanted and all(_named(g, word) for word in wanted)]
    if words and not fitting:
        raise InputError(
            f"{name}: it has no {' and '.join(map(repr, words))}"
            f"{' of one length' * (len(words) > 1)}; it has {_listing(variables)}"
        )
    chosen = max(fitting, key=_size) if fitting else _largest(name, [*groups.values()], request)
    if fault := next((f"'{v.path[:60]}' {v.fault}" for v in chosen if v.fault), ""):
        raise InputError(f"{name}: {fault}")
    if (width := sum(variable.width for variable in chosen)) > MOST_COLUMNS:
        raise InputError(
            f"{name}: {_listing(chosen)} make {width:,} channels, over the limit of "
            f"{MOST_COLUMNS:,}"
        )
    columns: list[str] = []
    for word in request.columns:
        found = [] if word.isdecimal() else _named(chosen, word)
        whole = [v for v in found if name_key(word) not in map(name_key, v.names)]
        if len(whole) == 1 and whole[0].width == 1 and not whole[0].names:
            # It goes by the user's word, which may fit the differing names in several files.
            renamed = replace(whole[0], path=word.replace("/", " "))
            chosen = [renamed if v is whole[0] else v for v in chosen]
            whole = [renamed]
        headings = [x for v in whole for x in v.headings(_short_name(v, chosen)) if x]
        if len(whole) == 1 and not headings:
            headings = [str(number + 1) for number in range(whole[0].width)]
        columns += headings or [word]
    return chosen, replace(request, columns=tuple(columns))


def _size(group: list[Variable]) -> int:
    return sum(variable.length * variable.width for variable in group)


def _largest(name: str, groups: list[list[Variable]], request: SourceRequest) -> list[Variable]:
    """Size alone is a guess: the others must be far smaller, or lack the rate that this has."""

    def is_timed(group: list[Variable]) -> bool:
        return any(variable.rates or _is_time(variable) for variable in group)

    def is_axis(group: list[Variable]) -> bool:
        """A sensor's signal may have `time` in its name, but does not rise at every step."""
        return all(_is_time(v) and np.all(np.diff(v.read(0, HEAD_ROWS).T) > 0) for v in group)

    if not (signals := [group for group in groups if not is_axis(group)]):
        raise InputError(f"{name}: it holds times, {_listing(groups[0])}, but no samples")
    chosen = max(signals, key=_size)
    others = [group for group in signals if group is not chosen and group[0].length > 16]
    listed = _listing([variable for group in others for variable in group])
    if any(
        (is_timed(group), _RIVAL * _size(group)) > (is_timed(chosen), _size(chosen))
        for group in others
    ):
        raise InputError(
            f"{name}: the recording may be {_listing(chosen)}, or else {listed}; "
            "name it with --columns"
        )
    if others:
        request.say(name, f"reading {_listing(chosen)}, and not {listed}; choose with --columns")
    return chosen


def _named(variables: list[Variable], word: str) -> list[Variable]:
    """Those that a word names: by path or name, by a column, by their group, or else in part."""
    key = name_key(word.strip("/"))
    tests: list[Callable[[Variable], bool]] = [
        lambda v: key in (name_key(v.path), name_key(v.name)),
        lambda v: key in map(name_key, [*v.headings(v.name), *v.headings(v.path)]),
        lambda v: key == name_key(v.path.rpartition("/")[0]) and not _is_time(v),
        lambda v: len(key) > 1 and key in name_key(v.name),
    ]
    return next((found for test in tests if (found := list(filter(test, variables)))), [])


def _listing(variables: Sequence[Variable]) -> str:
    shown = [f"'{v.path[:60]}' ({v.length}{f' × {v.width}' * (v.width > 1)})" for v in variables]
    return ", ".join(shown[:_LISTED]) + f" and {len(shown) - _LISTED} more" * (len(shown) > _LISTED)
