"""What becomes of the records that an output file already holds when a run starts."""

import contextlib
import math
import re
from collections.abc import Iterable
from pathlib import Path

from runtime.disk.logs import LIVE, REPLAY, is_unchanged, list_log, source_of
from runtime.errors import InputError, no_notices, notice
from runtime.io.output_file import LogFile, Mark
from runtime.io.overwriting import output_format
from runtime.io.source import Gap
from runtime.io.spk.reader import input_blocks, output_blocks, read_header, whole_size
from runtime.running.checkpoints import Checkpoint

_TIME = re.compile(rb'^(?:\{"t": )?(\d+\.?\d*(?:e-?\d+)?),', re.MULTILINE)
_CUT_RECORD = re.compile(rb'\{"t": |\{"?t?"?:?(?:\0|$)|\d|\0|$')  # by a kill or a power cut
_PAGE = 4096  # bytes


def check_replay(logs: Iterable[LogFile], resumed: Checkpoint | None) -> None:
    """Refuses to replace what a run on a recording or a demo cannot make again."""
    for file in logs:
        if not file.size or output_format(file.path) == "zeros":
            continue
        if source_of(file.path) == LIVE:
            cause = "it holds a live run's records, and this run's input is a recording or a demo"
        elif is_unchanged(file.path) is False and not (resumed and _ends_in_a_record(file)):
            cause = "it was changed after Spikeline wrote it"
        else:
            continue
        raise InputError(
            f"{file.name}: {cause}, so it is not overwritten; move it away, or choose another name"
        )


def prepare(file: LogFile, resumed: Checkpoint | None, *, live: bool, rate: float) -> None:
    """A recording's results can be made again, so they are cut back. A live run's are kept."""
    mark = _mark_of(file.path, resumed) if resumed else None
    if mark and not live and source_of(file.path) == REPLAY:
        file.go_back_to(mark)
    end = _size_at(file, resumed, rate) if file.size and resumed and not live else 0
    file.source = LIVE if live else REPLAY
    if not file.size:
        if resumed and resumed.tick and not live:
            notice(f"{file.name} is new, so it starts at the checkpoint")
    elif live:
        _keep(file, continues=bool(mark))
    elif resumed or _is_blank(file.path):
        file.cut(end)
    elif is_unchanged(file.path) and file.path.stat().st_nlink == 1:
        file.cut(0)
    else:
        file.keep_apart("its records may be the only copy")
    list_log(file.path, file.source)


def prepare_recording(file: LogFile, *, live: bool) -> None:
    file.source = LIVE if live else REPLAY
    if file.size and not _is_blank(file.path):
        file.keep_apart("its samples are an earlier run's")
    file.cut(0)
    list_log(file.path, file.source)


def logged_ticks(logs: Iterable[LogFile], resumed: Checkpoint, rate: float) -> int:
    """The time, in ticks, of the last record that a killed live run wrote after its checkpoint."""
    last = 0.0
    for file in logs:
        if mark := _mark_of(file.path, resumed):
            start = mark.size if file.has(mark) else 0
            last = max(last, _last_time(file, start) if file.size > start else 0)
    return math.ceil(last * rate - 1e-3)


def _keep(file: LogFile, *, continues: bool) -> None:
    held, suffix = output_format(file.path), file.path.suffix.lower()
    if _is_blank(file.path):
        file.cut(0)
    elif held != (suffix if suffix in (".csv", ".spk") else ".jsonl"):
        file.keep_apart("its records are of another form")
    elif held != ".spk":
        end = _line_start(file, file.size)
        if not _CUT_RECORD.match(file.read(end, end + _PAGE)):
            file.keep_apart("its records end in other text")
            return
        file.cut(end)
        if not continues:
            notice(f"{file.name}: this run's records follow those that it holds")
    elif not continues:
        file.keep_apart("its records are an earlier run's, and a .spk has one clock")
    else:
        try:
            file.cut(whole_size(file.path))
        except InputError:
            file.keep_apart("its records are damaged")


def _is_blank(path: Path) -> bool:
    """Whether it holds only zeros, or is a .spk of a run that got no sample."""
    if (held := output_format(path)) not in (".spk", None):
        return held == "zeros"
    with contextlib.suppress(InputError), no_notices():
        if (header := read_header(path)).holds == "outputs":
            return not any(output_blocks(path, header))
        return all(isinstance(block, Gap) for block in input_blocks(path, header))
    return False


def _size_at(file: LogFile, checkpoint: Checkpoint, rate: float) -> int:
    if (mark := _mark_of(file.path, checkpoint)) is None:
        raise InputError(
            f"{file.name}: the checkpoint's run did not write this file; choose a new one"
        )
    if file.has(mark):
        return mark.size
    first = _first_time(file.path)
    if first is not None and first < (checkpoint.tick - 1) / rate:
        raise InputError(
            f"{file.name}: it has been cut or rewritten since the checkpoint; "
            "move it away, and the run goes on in a new file"
        )
    notice(f"{file.name} was rotated after the checkpoint, and starts again at it")
    return 0


def _mark_of(path: Path, checkpoint: Checkpoint) -> Mark | None:
    """That of the file whose path ends most alike, since the whole folder may have been moved."""
    ours = path.resolve().parts[::-1]

    def likeness(stored: str) -> int:
        pairs = zip(re.split(r"[/\\]", stored)[::-1], ours, strict=False)
        return next((at for at, (theirs, our) in enumerate(pairs) if theirs != our), len(ours))

    best = max(checkpoint.outputs, key=likeness, default="")
    return Mark(*checkpoint.outputs[best]) if likeness(best) else None


def _first_time(path: Path) -> float | None:
    if output_format(path) == ".spk":
        blocks = output_blocks(path, read_header(path))
        return next((float(records.times[0]) for _, records in blocks), None)
    with path.open("rb") as file:
        match = _TIME.search(file.read(_PAGE))
    return float(match[1]) if match else None


def _last_time(file: LogFile, start: int) -> float:
    if output_format(file.path) != ".spk":
        end = _line_start(file, file.size)
        start = min(max(_line_start(file, end - _PAGE), start), end)
        return float([0, *_TIME.findall(file.read(start, end))][-1])
    last = 0.0
    with contextlib.suppress(InputError), no_notices():
        for _, records in output_blocks(file.path, read_header(file.path)):
            last = max(last, float(records.times[-1]))
    return last


def _ends_in_a_record(file: LogFile) -> bool:
    start = _line_start(file, file.size - 1)
    is_text = output_format(file.path) != ".spk"
    return not is_text or bool(_CUT_RECORD.match(file.read(start, start + _PAGE)))


def _line_start(file: LogFile, before: int) -> int:
    for end in range(before, 0, -_PAGE):
        if (at := file.read(end - _PAGE, end).rfind(b"\n")) >= 0:
            return max(end - _PAGE, 0) + at + 1
    return 0
