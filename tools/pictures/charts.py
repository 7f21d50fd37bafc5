"""Small SVG charts for the reports, which must not need matplotlib."""

import html
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from runtime.parameters import Array
from tools.tables import printable

GOOD, BAD, GREY, BLUE, AMBER = "#23806b", "#d1263b", "#8a919c", "#2f62c4", "#e0a010"
_WIDTH, _HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 480, 300, 60, 30, 26, 42
_ROW, _NAMES, _LONGEST_NAME, _SPAN = 16, 230, 36, 690


class Series(NamedTuple):
    name: str
    colour: str
    x: ArrayLike
    y: ArrayLike
    is_line: bool = False
    notes: Sequence[str] = ()  # of each point, shown on hovering


def text(value: object) -> str:
    return html.escape(printable(str(value)))


def _label(x: float, y: float, value: object, style: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" {style}>{text(value)}</text>'


def _svg(title: str, width: int, height: int, parts: Sequence[str]) -> str:
    top = f'<svg role="img" aria-label="{text(title)}" viewBox="0 0 {width} {height}" '
    return "\n".join([f'{top}width="{width}" font-size="12" fill="#3c424c">', *parts, "</svg>"])


def _legend(x: float, colours: dict[str, str]) -> list[str]:
    parts = []
    for name, colour in colours.items():
        parts.append(f'<circle cx="{x + 4:.0f}" cy="10" r="4" fill="{colour}"/>')
        parts.append(_label(x + 12, 14, name))
        x += 30 + 6.6 * len(name)
    return parts


def _ticks(values: Array) -> Array:
    """Round numbers that enclose the values."""
    low, high = float(values.min()), float(values.max())
    span = high - low or abs(high) / 10 or 1
    unit = 10 ** np.floor(np.log10(span / 5))
    step = next(n * unit for n in (1, 2, 5, 10) if 5.001 * n * unit >= span)
    last = np.ceil(high / step - 1e-6)
    return np.asarray(step * np.arange(min(np.floor(low / step + 1e-6), last - 1), last + 1))


def chart(series: Sequence[Series], x_title: str, y_title: str, *, log_x: bool = False) -> str:
    xs = [np.log10(each.x) if log_x else np.asarray(each.x, float) for each in series]
    every = np.concatenate(xs)
    x_ticks = (
        np.arange(np.floor(every.min()), np.floor(every.max()) + 2) if log_x else _ticks(every)
    )
    y_ticks = _ticks(np.concatenate([np.asarray(each.y, float) for each in series]))
    right, bottom = _WIDTH - _RIGHT, _HEIGHT - _BOTTOM

    def across(x: ArrayLike) -> Array:
        return np.interp(np.asarray(x, float), x_ticks[[0, -1]], (_LEFT, right))

    def up(y: ArrayLike) -> Array:
        return np.interp(np.asarray(y, float), y_ticks[[0, -1]], (bottom, _TOP))

    middle, parts = 'text-anchor="middle"', []
    for tick, x in zip(x_ticks, across(x_ticks), strict=True):
        parts.append(f'<path d="M{x:.1f},{_TOP}V{bottom}" stroke="#e3e6ea"/>')
        parts.append(_label(x, bottom + 16, f"{10**tick if log_x else tick:,.6g}", middle))
    for tick, y in zip(y_ticks, up(y_ticks), strict=True):
        parts.append(f'<path d="M{_LEFT},{y:.1f}H{right}" stroke="#e3e6ea"/>')
        parts.append(_label(_LEFT - 6, y + 4, f"{tick:.4g}", 'text-anchor="end"'))
    parts.append(_label((_LEFT + right) / 2, _HEIGHT - 6, x_title, middle))
    parts.append(_label(-(_TOP + bottom) / 2, 11, y_title, f'{middle} transform="rotate(-90)"'))
    for each, places in zip(series, xs, strict=True):
        points = list(zip(across(places), up(each.y), strict=True))
        if each.is_line:
            line = "L".join(f"{x:.1f},{y:.1f}" for x, y in points)
            parts.append(f'<path d="M{line}" fill="none" stroke="{each.colour}" stroke-width="2"/>')
            continue
        for at, (x, y) in enumerate(points):
            size, note = (5, f"<title>{text(each.notes[at])}</title>") if each.notes else (2, "")
            where = f'cx="{x:.1f}" cy="{y:.1f}" r="{size}"'
            parts.append(f'<circle {where} fill="{each.colour}">{note}</circle>')
    parts += _legend(_LEFT, {each.name: each.colour for each in series if each.name})
    return _svg(f"{y_title} against {x_title}", _WIDTH, _HEIGHT, parts)


def strips(rows: Sequence[tuple[str, Array, Array]], hop: float, colours: dict[str, str]) -> str:
    """Each row has a name, times, and for each an index into `colours`. The highest shows."""
    ticks = _ticks(np.array([0, *(times[-1] for _, times, _ in rows)]))
    bottom, parts = _TOP + _ROW * len(rows), _legend(_NAMES, colours)
    for tick in ticks:
        x = _NAMES + _SPAN * tick / ticks[-1]
        parts.append(f'<path d="M{x:.1f},{_TOP}V{bottom}" stroke="#e3e6ea"/>')
        parts.append(_label(x, bottom + 14, f"{tick:,.6g} s", 'text-anchor="middle"'))
    width = max(_SPAN * hop / ticks[-1], 2)
    for row, (name, times, kinds) in enumerate(rows):
        y, short = _TOP + _ROW * row, name if len(name) <= _LONGEST_NAME else f"…{name[-35:]}"
        parts.append(_label(_NAMES - 8, y + 11, short, 'text-anchor="end"'))
        for kind, colour in enumerate(colours.values()):
            ends = np.unique(np.rint(_NAMES + _SPAN * times[kinds == kind] / ticks[-1]))
            if ends.size:
                marks = "".join(f"M{x:.0f},{y + 7}H{max(x - width - 1, _NAMES):.0f}" for x in ends)
                parts.append(f'<path d="{marks}" stroke="{colour}" stroke-width="12"/>')
    return _svg("Each decision in time", _NAMES + _SPAN + 30, bottom + 20, parts)
