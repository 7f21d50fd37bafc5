"""Draws a graph, and under it a run's panels on one time axis."""

import io
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyBboxPatch, PathPatch
from matplotlib.path import Path
from PIL import Image

from tools.pictures.diagram import HEIGHT, WIDTH, Diagram, short
from tools.pictures.rendering import rendered
from tools.pictures.timeline import Timeline

_INCHES = 10.0
_STYLE: Any = {
    "text.parse_math": False,  # users' names stay text
    "text.usetex": False,
    "font.size": 8,
    "axes.titlesize": 8.5,
    "axes.titlepad": 3,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#8b919c",
    "axes.axisbelow": True,
    "legend.frameon": False,
    "svg.hashsalt": "spikeline",
}


def as_file(figure: Figure, suffix: str) -> bytes:
    """These pictures have few colours, so a palette halves a PNG."""
    with matplotlib.rc_context(_STYLE):
        picture = rendered(figure, suffix)
    if suffix.lower() != ".png":
        return picture
    small = io.BytesIO()
    image = Image.open(io.BytesIO(picture)).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    image.save(small, "png", optimize=True)
    return small.getvalue()


class _ShownFigure(Figure):
    """A notebook shows it, though pyplot does not know it."""

    def _repr_png_(self) -> bytes:
        return rendered(self)

    def draw(self, renderer: Any) -> None:
        with matplotlib.rc_context(_STYLE):  # tick labels are made only now
            super().draw(renderer)


@matplotlib.rc_context(_STYLE)
def make_figure(title: str, diagram: Diagram, timeline: Timeline | None) -> Figure:
    inches = min(max(_INCHES, diagram.width / 100), 40)
    scale = min(1.0, (inches - 0.4) * 72 / diagram.width, 20 * 72 / diagram.height)
    top = diagram.height * scale / 72 + 0.5
    heights = [panel.height for panel in timeline.panels] if timeline else []
    below = sum(heights) + 0.3 * len(heights) + 0.4 * bool(heights)
    figure = _ShownFigure(figsize=(inches, top + below), dpi=100, layout="constrained")
    share = below / (top + below)
    figure.text(0.02, 1 - 0.12 / (top + below), short(title, 100), size=11, weight="bold", va="top")
    across, tall = diagram.width * scale / 72 / inches, (top - 0.5) / (top + below)
    corner = (1 - across) / 2, share + 0.05 / (top + below)
    _diagram(figure.add_axes((*corner, across, tall)), diagram, scale)
    if timeline:
        figure.set_layout_engine("constrained", rect=(0, 0, 0.99, share))
        column = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)
        for axes, panel in zip(column[:, 0], timeline.panels, strict=True):
            panel.draw(axes, timeline.ticks)
        column[-1, 0].set(xlim=(0, timeline.ticks / timeline.rate), xlabel="time (s)")
    else:
        figure.set_layout_engine("none")
    return figure


def _diagram(axes: Axes, diagram: Diagram, scale: float) -> None:
    axes.set(xlim=(0, diagram.width), ylim=(diagram.height, 0))
    axes.set_axis_off()
    for points, colour in diagram.wires:
        curve = Path(points, [Path.MOVETO] + [Path.CURVE4] * (len(points) - 1))
        axes.add_patch(PathPatch(curve, fill=False, edgecolor=colour))
        axes.plot(points[-1][0] - 3, points[-1][1], ">", color=colour, markersize=4 * scale)
    for box in diagram.boxes:
        outline = FancyBboxPatch(
            (box.x, box.y),
            WIDTH,
            HEIGHT,
            "round,pad=0,rounding_size=5",
            facecolor=(box.colour, 0.13),
            edgecolor=box.colour,
            linewidth=2.2 if box.is_output else 0.9,
            linestyle="--" if box.is_untrained else "-",
            clip_on=False,
        )
        axes.add_patch(outline)
        for row, line in enumerate(box.lines):
            axes.text(
                box.x + WIDTH / 2,
                box.y + 13 + 12.5 * row,
                line,
                ha="center",
                size=(8.5 if row else 9.5) * scale,
                weight="normal" if row else "bold",
                color=box.colour if row == 2 else "#1b1b24",
            )
