"""What a data folder holds: its classes, and the recordings that are unlike the others."""

import math
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from runtime.errors import InputError, no_notices, notice
from runtime.io.events.summary import summarise_events
from runtime.io.files.formats import with_options
from runtime.io.opening import split_scheme
from runtime.io.source import NoRateError, SourceRequest
from runtime.quantities import counted
from tools.data.duplicates import (
    NO_ONE,
    Digest,
    copies_among,
    digests_of,
    with_copies_together,
)
from tools.data.finding import NoLabelsError, find_takes, labels_of
from tools.data.inspection import Report, inspect_opened, inspect_source
from tools.data.labels import are_numbers
from tools.data.layouts.contents import shows_takes
from tools.data.layouts.label_files import label_files
from tools.data.listing import visible_files
from tools.data.take import Choices, Take

_ODD_LENGTH = 5  # times shorter or longer than is usual


def inspect_data(address: str, request: SourceRequest, choices: Choices, exact: bool) -> Report:
    """A folder, or a file that holds takes or labels, as a data set; all else as one source."""
    path, optioned = with_options(Path(address), request)
    if events := summarise_events(path, optioned):
        return {"source": address, "kind": "spikes", **events}
    if address == "-" or split_scheme(address) or not (path.is_dir() or path.is_file()):
        return inspect_source(address, request)
    if path.is_dir() or shows_takes(path, optioned, choices):
        report = _inspect_set(address, request, choices, exact)
        plain = path.is_file() and report["recordings"] == 1 and not report["classes"]
        return inspect_source(address, request) if plain else report
    try:
        return inspect_source(address, request)
    except InputError:  # its time may start again for each take or sensor
        with suppress(InputError):
            return _inspect_set(address, request, choices, exact)
        raise


def _inspect_set(address: str, request: SourceRequest, choices: Choices, exact: bool) -> Report:
    def find(request: SourceRequest) -> tuple[Path, list[Take], SourceRequest]:
        try:
            return find_takes(address, request, "train", choices, labelled=True, exact=exact)
        except NoLabelsError as error:
            notice(str(error))
            return find_takes(address, request, "train", choices, labelled=False, exact=exact)

    with no_notices() as notices:  # they are a part of the report
        try:
            folder, takes, as_trained = find(request)
        except NoRateError:  # a column's spans can still be counted
            notices.clear()
            folder, takes, as_trained = find(replace(request.afresh(), rate=1.0))
    path, request = with_options(Path(address), request)
    request = as_trained if as_trained.kind == "spikes" else request
    reports, digests, odd = {}, [], defaultdict(list)
    for take in takes:
        try:
            report = inspect_opened(take.read, request.afresh(), digest := Digest())
            reports[take.name] = report
            if report["seconds"]:
                labels_of(take).check_within(take.name, report["seconds"])
        except InputError as error:
            if path.is_file() and len(takes) == 1:
                raise
            odd[take.name].append(str(error).removeprefix(take.name).lstrip(":, "))
        digests.append(digest.at("") if take.name in reports else "")
    usual = _usual(list(reports.values()))
    for name, report in reports.items():
        odd[name] += _oddities(report, usual)
    differ = len({_headings(report) for report in reports.values()}) > 1
    if differ:  # training leaves out the channels that only some recordings have
        kept = [each for each in usual["channels"] if each["name"] in as_trained.names]
        usual["channels"] = kept or usual["channels"]
    if differ or request.duration:  # training would compare other samples than were read
        digests = digests_of(takes, folder, as_trained)
    labels = [replace(labels_of(t), digest=x) for t, x in zip(takes, digests, strict=True)]
    with no_notices():  # the copies are listed whole below
        groups = {each.group for each in with_copies_together([t.name for t in takes], labels)}
    if request.kind == "spikes":
        usual |= {
            "format": f"spike events of {counted(request.channels, 'units')}",
            "rate_origin": "the events' times",
            "rate_basis": "guessed",
            "channels": [],
        }
    notices = list(dict.fromkeys(notices))
    said = Counter(
        x.removeprefix(n).lstrip(":, ") for n, r in reports.items() for x in r["notices"]
    )
    notices += [f"{counted(n, 'recordings')}: {what}" for what, n in said.most_common(5)]
    files = list(visible_files(path)) if path.is_dir() else []
    used = {file.with_suffix("") for take in takes for file in take.files}
    used |= {table.with_suffix("") for table in label_files(path, files)}
    unused = [x for x in files if x.with_suffix("") not in used and x.suffix != ".labels"]
    return {
        **(_in_all(list(reports.values())) if path.is_file() and reports else {}),
        "source": address,
        "recordings": len(takes),
        **usual,
        "classes": _classes([take for take in takes if take.name in reports], reports),
        "groups": sorted(group for group in groups if group and not group.startswith(NO_ONE)),
        "odd_files": [{"file": name, "causes": causes} for name, causes in odd.items() if causes],
        "duplicates": [[takes[at].name for at in members] for members in copies_among(labels)],
        "unused_files": list(map(str, unused)),
        "notices": notices,
    }


def _in_all(reports: list[Report]) -> Report:
    """One file's takes, under the keys that any file's report has."""
    sums = ("samples", "seconds", "gaps", "missing_samples")
    return reports[0] | {
        x: sum(r[x] or 0 for r in reports) for x in sums if reports[0][x] is not None
    }


def _commonest(values: list[Any]) -> Any:
    return Counter(values).most_common(1)[0][0] if values else None


def _headings(report: Report) -> tuple[tuple[str, str], ...]:
    return tuple((channel["name"], channel["unit"]) for channel in report["channels"])


def _usual(reports: list[Report]) -> Report:
    headings = _commonest([_headings(report) for report in reports]) or ()
    alike = [report["channels"] for report in reports if _headings(report) == headings]
    sizes = [report["samples"] for report in reports if _headings(report) == headings]
    lengths = [report["samples"] for report in reports] or [0]
    rate = _commonest([report["rate"] for report in reports])
    return {
        "format": _commonest([report["format"] for report in reports]),
        "rate": rate,
        "rate_origin": _commonest([r["rate_origin"] for r in reports if r["rate"] == rate]),
        "rate_basis": _commonest([r["rate_basis"] for r in reports if r["rate"] == rate]),
        "usual_samples": int(np.median(lengths)),
        "channels": [
            {
                "column": each[0]["column"],
                "name": each[0]["name"],
                "unit": each[0]["unit"],
                "min": min((c["min"] for c in each if c["min"] is not None), default=None),
                "max": max((c["max"] for c in each if c["max"] is not None), default=None),
                "mean": _mean(each, sizes),
                "missing": sum(c["missing"] for c in each),
            }
            for each in zip(*alike, strict=True)
        ],
    }


def _mean(channels: tuple[Report, ...], sizes: list[int]) -> float | None:
    counts = [size - each["missing"] for each, size in zip(channels, sizes, strict=True)]
    means = [each["mean"] or 0 for each in channels]
    return float(f"{np.average(means, weights=counts):.7g}") if sum(counts) else None


def _oddities(report: Report, usual: Report) -> list[str]:
    found = []
    rate, channels = report["rate"], report["channels"]
    if not math.isclose(rate or 0, usual["rate"] or 0, rel_tol=0.01):
        found.append(f"it is at {rate:g} Hz" if rate else "it does not say its rate")
    if len(channels) != len(usual["channels"]):
        found.append(f"it has {counted(len(channels), 'channels')}")
    elif _headings(report) != _headings(usual):
        listed = ", ".join(name + f" ({unit})" * bool(unit) for name, unit in _headings(report))
        found.append(f"its channels are {listed if listed.strip(', ') else 'nameless'}")
    if not 1 / _ODD_LENGTH < report["samples"] / max(usual["usual_samples"], 1) < _ODD_LENGTH:
        found.append(f"it has {counted(report['samples'], 'samples')}")
    if all(channel["min"] == channel["max"] for channel in channels):
        found.append("it is flat")
    if report["gaps"]:
        found.append(f"it has {counted(report['gaps'], 'gaps')}")
    if missing := sum(channel["missing"] for channel in channels):
        found.append(counted(missing, "values are missing"))
    return found


def _classes(takes: list[Take], reports: dict[str, Report]) -> list[Report]:
    """Lengths are in seconds, of whole recordings or of labelled spans."""
    lengths: dict[str, list[float | None]] = defaultdict(list)
    files: Counter[str] = Counter()
    regression = are_numbers(list(map(labels_of, takes)))  # no classes to count
    for take in takes:
        labels, seconds = labels_of(take), reports[take.name]["seconds"]
        names = [", ".join(labels.names)] * len(labels.starts)
        names = names if regression or labels.classes is None else list(labels.classes)
        files.update(set(names))
        for name, span in zip(names, (labels.ends - labels.starts).tolist(), strict=True):
            lengths[name].append(seconds if labels.is_whole or not seconds else span)
    classes = []
    for name in sorted(filter(None, lengths)):
        known = [each for each in lengths[name] if each is not None]
        classes.append(
            {
                "label": name,
                "recordings": files[name],
                "examples": len(lengths[name]),
                "seconds": sum(known) if known else None,
                "shortest": min(known, default=None),
                "longest": max(known, default=None),
            }
        )
    return classes
