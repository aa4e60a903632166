"""The symbols of a queueing diagram, for schematics. One unit is about the size of a server."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrowPatch, Rectangle

from .style import COLORS, subplots

Point = tuple[float, float]


def canvas(width: float, height: float, *, scale: float = 0.6) -> tuple[Figure, Axes]:
    """Blank axes from (0, 0) to (width, height), at ``scale`` inches a unit."""
    figure, axes = subplots(size=(scale * width, scale * height))
    axes.set(xlim=(0, width), ylim=(0, height), aspect="equal")
    axes.set_axis_off()
    return figure, axes


def label(axes: Axes, at: Point, text: str, **options: Any) -> None:
    """Text centred on a point."""
    axes.text(*at, text, **{"ha": "center", "va": "center"} | options)


def arrow(axes: Axes, start: Point, end: Point, text: str = "", **options: Any) -> None:
    """A flow, with ``text`` above its middle. ``options`` go to ``FancyArrowPatch``."""
    options = {"arrowstyle": "-|>", "color": "0.2", "shrinkA": 0, "shrinkB": 0, **options}
    axes.add_patch(FancyArrowPatch(start, end, mutation_scale=11, **options))
    label(axes, ((start[0] + end[0]) / 2, (start[1] + end[1]) / 2 + 0.3), text)


def buffer(axes: Axes, at: Point, text: str = "") -> None:
    """A buffer 1.4 wide and 0.6 high, open to the left, with ``text`` below it."""
    x, y = at
    outline = [x - 0.7, x + 0.7, x + 0.7, x - 0.7], [y + 0.3, y + 0.3, y - 0.3, y - 0.3]
    axes.plot(*outline, color="0.2", linestyle="-", linewidth=1.2)
    axes.vlines([x - 0.05, x + 0.2, x + 0.45], y - 0.3, y + 0.3, color="0.2", linewidth=0.8)
    label(axes, (x, y - 0.6), text)


def server(axes: Axes, at: Point, text: str = "") -> None:
    """A server: a circle of radius 0.45 with ``text`` inside."""
    axes.add_patch(Circle(at, 0.45, facecolor="white", edgecolor=COLORS[0], linewidth=1.6))
    label(axes, at, text)


def join(axes: Axes, at: Point, height: float, text: str = "") -> None:
    """A synchronization node: a bar 0.2 wide, with ``text`` above it."""
    x, y = at
    axes.add_patch(Rectangle((x - 0.1, y - height / 2), 0.2, height, color=COLORS[1]))
    label(axes, (x, y + height / 2 + 0.3), text)
