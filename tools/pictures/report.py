"""One-file HTML reports. They hold no script, link, date or timing."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from runtime.graph.validation import INPUT, Graph
from tools.pictures.charts import text
from tools.pictures.diagram import HEIGHT, WIDTH, Diagram, lay_out

TRAIN_REPORT, EVAL_REPORT = "report.html", "eval.html"
Confusion = Mapping[str, Mapping[str, int]]  # by truth, and then by answer
_MOST_LISTED = 16  # values of an array; a longer one shows its shape and a digest
_STYLE = """
body{font:15px/1.45 system-ui,sans-serif;color:#1b1b24;background:#fff;max-width:62rem;
margin:2rem auto;padding:0 1rem}
h1{margin-bottom:0}h2{font-size:1.1rem;margin:2rem 0 .4rem}p{color:#555c68;margin:.3rem 0 .6rem}
.verdict{font-size:1.2rem;color:inherit;background:#f1f4f8;padding:.8rem 1rem;margin:.8rem 0}
section{overflow-x:auto}svg{max-width:100%;height:auto}
table{border-collapse:collapse;font-variant-numeric:tabular-nums}
th,td{padding:.25rem .7rem;border-bottom:1px solid #e3e6ea;text-align:right}
td{white-space:nowrap}.settings td{white-space:normal}
th:first-child,.settings td{text-align:left}tbody th{font-weight:400}
.settings th{font-weight:600;vertical-align:top}.settings span{margin-right:1.2em;
display:inline-block}.settings i{color:#555c68;font-style:normal}
.confusion td,.confusion thead th{text-align:center;padding:.25rem .5rem;min-width:1.4rem}
"""


def section(title: str, note: str, body: str) -> str:
    note = f"<p>{text(note)}</p>" if note else ""
    return f"<section><h2>{text(title)}</h2>{note}\n{body}</section>"


def _table(head: Sequence[object], rows: Iterable[tuple[object, str]], style: str = "") -> str:
    """Each row is its heading, and its cells as HTML."""
    top = "".join(f"<th>{text(cell)}</th>" for cell in head)
    body = "\n".join(f"<tr><th>{text(name)}</th>{cells}</tr>" for name, cells in rows)
    return f'<table class="{style}"><thead><tr>{top}</tr></thead><tbody>\n{body}</tbody></table>'


def table_section(title: str, rows: Sequence[Sequence[object]], note: str = "") -> str:
    """The first row and the first column are headings."""
    body = ((row[0], "".join(f"<td>{text(cell)}</td>" for cell in row[1:])) for row in rows[1:])
    return section(title, note, _table(rows[0], body))


def numbered(confusion: Confusion) -> tuple[list[str], list[tuple[str, str, list[int]]]]:
    """The answers, and for each row its truth, its title and its count of each answer."""
    answers = list(next(iter(confusion.values())))
    number = {answer: at for at, answer in enumerate(answers, 1)}
    rows = []
    for truth in dict.fromkeys([*answers, *confusion]):
        counts = [confusion.get(truth, {}).get(answer, 0) for answer in answers]
        rows.append((truth, f"{number.get(truth, ''):>2} {truth}", counts))
    return answers, rows


def confusion_section(title: str, confusion: Confusion) -> str:
    answers, rows = numbered(confusion)

    def cells(truth: str, counts: list[int]) -> Iterator[str]:
        for answer, count in zip(answers, counts, strict=True):
            colour = "35,128,107" if answer == truth else "209,38,59"
            shade = count and f"background:rgba({colour},{0.08 + 0.5 * count / sum(counts):.2f})"
            yield f'<td style="{shade}">{count}</td>' if count else "<td>·</td>"

    body = ((name, "".join(cells(truth, counts))) for truth, name, counts in rows)
    note = "Rows are the truth and columns the answers; the shade is the share of the row."
    return section(title, note, _table(["", *range(1, len(answers) + 1)], body, "confusion"))


def _svg(diagram: Diagram) -> str:
    width, height = diagram.width + 4, diagram.height + 4
    parts = [
        f'<svg role="img" aria-label="The graph" viewBox="-2 -2 {width} {height}" '
        f'width="{width * 1.35:.0f}" text-anchor="middle" font-size="9">'
    ]
    for points, colour in diagram.wires:
        start, *curves = (f"{x:g},{y:g}" for x, y in points)
        parts.append(f'<path d="M{start}C{" ".join(curves)}" fill="none" stroke="{colour}"/>')
        parts.append(f'<path d="M{curves[-1]}l-5,-3v6z" fill="{colour}"/>')
    for box in diagram.boxes:
        parts.append(
            f'<rect x="{box.x}" y="{box.y}" width="{WIDTH}" height="{HEIGHT}" rx="5" '
            f'fill="{box.colour}" fill-opacity=".08" stroke="{box.colour}" '
            f'stroke-width="{2.2 if box.is_output else 0.9}"/>'
        )
        styles = ('font-weight="bold"', "", f'fill="{box.colour}"')
        for row, (line, style) in enumerate(zip(box.lines, styles, strict=True)):
            place = f'x="{box.x + WIDTH / 2:g}" y="{box.y + 13 + 12.5 * row:g}"'
            parts.append(f"<text {place} {style}>{text(line)}</text>")
    return "\n".join([*parts, "</svg>"])


def _node_settings(graph: Graph, name: str) -> dict[str, object]:
    entry, described = graph.nodes[name], graph.settings([name])
    shown: dict[str, object] = {"type": entry.type, "in": ", ".join(entry.inputs)}
    for key in type(entry.node).model_fields:
        value, written = getattr(entry.node, key), graph.file.data["nodes"][name].get(key)
        if isinstance(written, str) and written == "auto":
            shown[key] = written
        elif isinstance(value, np.ndarray) and 1 < value.size <= _MOST_LISTED:
            shown[key] = value.tolist()
        elif value is not None and f"{name}.{key}" in described:
            shown[key] = described[f"{name}.{key}"]
    return shown


def _settings(graph: Graph, backend: str) -> str:
    shown = {INPUT: graph.input.model_dump(include={"rate", "channels", "kind", "type"})}
    shown |= {name: _node_settings(graph, name) for name in graph.nodes}
    rows = []
    for name, values in shown.items():
        pairs = (f"<span><i>{text(key)}</i> {text(each)}</span>" for key, each in values.items())
        rows.append((name, f"<td>{' '.join(pairs)}</td>"))
    note = f"Defaults included, in seconds and hertz. Back end: {backend}."
    return section("Settings", note, _table([], rows, "settings"))


def page(
    title: str, verdict: str, summary: str, graph: Graph, sections: Sequence[str], backend: str
) -> bytes:
    parts = [
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width,initial-scale=1">',
        f"<title>{text(title)}</title><style>{_STYLE}</style></head><body>",
        f"<h1>{text(title)}</h1>",
        f'<p class="verdict">{text(verdict)}</p>' if verdict else "",
        f"<p>{text(summary)}</p>",
        *sections,
        section("Graph", "", _svg(lay_out(graph))),
        _settings(graph, backend),
        "</body></html>\n",
    ]
    return "\n".join(parts).encode()
