"""Draws lines on one pair of axes, as a PNG that is legible at a phone's width."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from daq.report.document import Plot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Paul Tol's "muted" colours, which colour-blind readers can tell apart, and three more.
COLOURS = (
    "#332288", "#CC6677", "#117733", "#DDAA33", "#66AADD", "#882255",
    "#44AA99", "#999933", "#AA4499", "#EE7733", "#555555", "#0077BB",
)  # fmt: skip


@dataclass(frozen=True)
class Line:
    """Holds one line of a chart."""

    label: str
    x: ArrayLike
    y: ArrayLike
    colour: str = ""  # the next of COLOURS if not given
    style: str = "-"  # matplotlib's format


def draw(
    name: str,
    title: str,
    lines: Sequence[Line],
    x_label: str,
    y_label: str,
    ticks: Sequence[tuple[float, str]] = (),
    **limits: Any,
) -> Plot:
    """Draw the lines as a chart.

    `limits` go to matplotlib's `Axes.set`. No user's text is drawn: labels go in the key.
    """
    from matplotlib.figure import Figure  # slow to import; and no pyplot, so threads may draw

    figure = Figure(figsize=(5, 2.7), dpi=150)
    axes = figure.add_axes((0.135, 0.18, 0.83, 0.79))
    key = []
    for index, line in enumerate(lines):
        colour = line.colour or COLOURS[index % len(COLOURS)]
        if np.isfinite(np.asarray(line.y, dtype=float)).any():
            axes.plot(line.x, line.y, line.style, color=colour, linewidth=1, markersize=2.5)
            key.append((colour, line.label))
    if not key:
        axes.text(0.5, 0.5, "No data", ha="center", transform=axes.transAxes, color="#4a5565")
    axes.set(xlabel=x_label, ylabel=y_label, **limits)
    if ticks:
        axes.set_xticks(*zip(*ticks, strict=True))
    axes.grid(color="#e3e7ec", linewidth=0.6)
    axes.spines[["top", "right"]].set_visible(False)
    labelled = list(dict.fromkeys(pair for pair in key if pair[1]))
    distinct = len({colour for colour, _ in labelled}) == len(labelled)
    return Plot(name, title, _png(figure), labelled if distinct else ())


def _png(figure: "Figure") -> bytes:
    """Return the figure as a PNG with a palette, a third of the size: every report is kept."""
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from PIL import Image

    pixels, size = FigureCanvasAgg(figure).print_to_buffer()  # type: ignore[no-untyped-call]
    image = Image.frombuffer("RGBA", size, pixels).convert("RGB")
    # The octree's cells are coarse, so white paper would come out grey without this.
    small = image.quantize(method=Image.Quantize.FASTOCTREE)
    small.putpalette([255 if level > 250 else level for level in small.getpalette() or ()])
    png = io.BytesIO()
    small.save(png, "png")
    return png.getvalue()
