"""`runtime inspect`."""

import json
from dataclasses import replace
from typing import Annotated, Any

import typer

from runtime.quantities import counted, format_time
from tools.cli.options import AsJson, DataOptions, Duration, Timeout
from tools.tables import printable, table

Report = dict[str, Any]
_LISTED = 20


def inspect(
    source: Annotated[
        str,
        typer.Argument(
            metavar="SOURCE",
            help="A recording, a data folder, - (stdin), serial:PORT, audio: or lsl:NAME.",
        ),
    ],
    duration: Duration = None,
    timeout: Timeout = None,
    as_json: AsJson = False,
    *,
    reading: DataOptions,
) -> None:
    """Show how a recording, a device or a data folder is read."""
    from tools.data.folder_inspection import inspect_data

    request = replace(reading.request(None, duration), timeout=timeout)
    report = inspect_data(source, request, reading.choices, reading.exact_labels)
    describe = _folder_text if "recordings" in report else _source_text
    describe = _events_text if "events" in report else describe
    print(json.dumps(report) if as_json else "\n\n".join(filter(None, describe(report))))


def _events_text(report: Report) -> list[str]:
    until = f", until {_seconds(report['seconds'])}" if report["seconds"] else ""
    events = f"{counted(report['events'], 'spike events')} of units 0 to {report['units'] - 1}"
    said = f"{events}{until}; a graph with input.kind: spikes reads them"
    return [f"{printable(report['source'])}\n{said}"]


def _source_text(report: Report) -> list[str]:
    length = counted(report["samples"], "samples")
    facts = [
        *_format_and_rate(report),
        ("length", length + (f" ({_seconds(report['seconds'])})" if report["seconds"] else "")),
        ("gaps", _gaps(report)),
    ]
    if counters := report["counters"]:
        said = (counted(count, name.replace("_", " ")) for name, count in counters.items())
        facts.append(("counted", ", ".join(said)))
    names = [channel["name"] or channel["column"] for channel in report["channels"]][:_LISTED]
    rows = [list(map(_number, row[: len(names)])) for row in report["first_rows"]]
    return [
        _facts(report, facts),
        _channels(report, ("min", "max", "mean")),
        "First rows\n" + table([names, *(row for row in rows if len(row) == len(names))], left=0),
        _listing("Notes", report["notices"]),
    ]


def _folder_text(report: Report) -> list[str]:
    facts = [
        (
            "recordings",
            f"{report['recordings']:,}, usually of {counted(report['usual_samples'], 'samples')}",
        ),
        *_format_and_rate(report),
    ]
    if "samples" in report:
        facts.append(("length", f"{counted(report['samples'], 'samples')} in all"))
    if groups := report["groups"]:
        facts.append(("groups", ", ".join(groups[:_LISTED]) + ", ..." * (len(groups) > _LISTED)))
    lengths = ("seconds", "shortest", "longest")
    classes = [
        [each["label"], each["recordings"], each["examples"], *(_seconds(each[x]) for x in lengths)]
        for each in report["classes"]
    ]
    header = ["label", "recordings", "examples", "in all", "shortest", "longest"]
    copies = [" = ".join(names) for names in report["duplicates"]]
    odd = [f"{each['file']}: {'; '.join(each['causes'])}" for each in report["odd_files"]]
    return [
        _facts(report, facts),
        _channels(report, ("min", "max")),
        table([header, *classes]) if classes else "",
        _listing("Odd files", odd) or "No file is unlike the others." * (not copies),
        _listing("Equal samples, which share a validation fold", copies),
        _listing("Not used", report["unused_files"]),
        _listing("Notes", report["notices"]),
    ]


def _facts(report: Report, facts: list[tuple[str, str]]) -> str:
    return f"{printable(report['source'])}\n{table(facts, left=2)}"


def _format_and_rate(report: Report) -> list[tuple[str, str]]:
    rate = "not stated: give --rate, or else the graph's is assumed"
    if report["rate"]:
        how = "guessed from" if report.get("rate_basis") == "guessed" else "from"
        rate = f"{report['rate']:.6g} Hz, {how} {report['rate_origin']}"
    measured = report.get("measured_rate")
    if measured and f"{measured:.4g}" != f"{report['rate']:.4g}":
        rate += f"; the samples came at {measured:.4g} Hz"
    return [("format", report["format"] or "samples"), ("rate", rate)]


def _gaps(report: Report) -> str:
    if not report["gaps"]:
        return "none"
    places = [
        f"{gap['samples']:,} at "
        + (_seconds(gap["at"] / report["rate"]) if report["rate"] else f"sample {gap['at']:,}")
        for gap in report["first_gaps"]
    ]
    missing = counted(report["missing_samples"], "samples")
    more = ", ..." * (report["gaps"] > len(places))
    return f"{report['gaps']:,}, with {missing} missing: {', '.join(places)}{more}"


def _channels(report: Report, figures: tuple[str, ...]) -> str:
    rows = [
        [
            each["column"],
            each["name"],
            each["unit"],
            *(_number(each[x]) for x in figures),
            each["missing"],
        ]
        for each in report["channels"]
    ]
    return table([["column", "name", "unit", *figures, "missing"], *rows], left=3) if rows else ""


def _listing(title: str, lines: list[str]) -> str:
    more = [f"and {len(lines) - _LISTED:,} more"] * (len(lines) > _LISTED)
    shown = "".join(f"\n  {printable(line)}" for line in lines[:_LISTED] + more)
    return title + shown if lines else ""


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:.7g}"


def _seconds(value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,.0f} s" if value >= 1000 else format_time(value)
