"""Lays out a chart, which the macro `chart` writes as inline SVG.

Positions are in percent of the axes, so a chart takes any width while its type keeps its size.
The mail's pictures cannot do that, and cost a hundred times as much to draw.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from daq.core.arrays import Floats
from daq.report.png_charts import COLOURS

BLUE, RED, INK = "#1f5f9f", "#b3261e", "#1c2430"
GRID = 1000  # steps along each axis of a path

Style = Literal["line", "thin", "dashed", "dots", "crosses"]
Ticks = Sequence[tuple[float, str]]


@dataclass(frozen=True)
class ChartSeries:
    """Holds one line or set of points, and how to draw it."""

    label: str
    x: ArrayLike
    y: ArrayLike  # NaN breaks a line
    colour: str = ""  # the next of COLOURS if not given
    style: Style = "line"
    link: str = ""
    tip: str = ""


@dataclass(frozen=True)
class Axis:
    """Holds an axis's label, range and ticks."""

    label: str
    low: float
    high: float
    ticks: Ticks

    def fraction(self, values: ArrayLike) -> Floats:
        """Return how far along the axis the values lie, from 0 to 1."""
        return np.asarray((np.asarray(values, dtype=float) - self.low) / (self.high - self.low))

    @property
    def marks(self) -> Ticks:
        """Return the ticks, with their positions in percent."""
        return [(round(100 * float(self.fraction(at)), 2), text) for at, text in self.ticks]


@dataclass(frozen=True)
class DrawnSeries:
    """Holds a series as it is drawn: an SVG path, or the positions of crosses."""

    series: ChartSeries
    colour: str
    path: str
    crosses: Sequence[Sequence[float]]  # in percent


@dataclass(frozen=True)
class Chart:
    """Holds a chart that is laid out."""

    title: str
    x: Axis
    y: Axis
    drawn: Sequence[DrawnSeries]

    @property
    def legend(self) -> list[tuple[str, str, Style]]:
        """Return each different label, with its colour and style."""
        items = ((d.series.label, d.colour, d.series.style) for d in self.drawn)
        return [item for item in dict.fromkeys(items) if item[0]]


def chart(
    title: str,
    series: Sequence[ChartSeries],
    x: str | Axis,
    y: str,
    including: Sequence[float] = (0,),
) -> Chart:
    """Lay out a chart. `x` and `y` label the axes, and the y axis spans at least `including`."""
    x_axis = x if isinstance(x, Axis) else number_axis(x, [[0], *(s.x for s in series)])
    y_axis = number_axis(y, [including, *(s.y for s in series)])
    drawn = []
    for index, trace in enumerate(series):
        positions = np.column_stack([x_axis.fraction(trace.x), 1 - y_axis.fraction(trace.y)])
        finite = np.isfinite(positions).all(axis=1)
        if finite.any():
            marked = trace.style == "crosses"
            path = "" if marked else path_of(positions, joined=trace.style != "dots")
            crosses = (100 * positions[finite]).round(1).tolist() if marked else []
            drawn.append(
                DrawnSeries(trace, trace.colour or COLOURS[index % len(COLOURS)], path, crosses)
            )
    return Chart(title, x_axis, y_axis, drawn)


def path_of(positions: Floats, joined: bool = True) -> str:
    """Return an SVG path through fractions of the width and height. A lone point is a dot."""
    finite = np.isfinite(positions).all(axis=1)
    follows = np.append(False, np.asarray(finite)[:-1])[finite] & joined
    points = (GRID * positions[finite]).round().astype(int).tolist()
    return "".join(
        f"L{x} {y}" if on else f"M{x} {y}h0" for (x, y), on in zip(points, follows, strict=True)
    )


def number_axis(label: str, values: Sequence[ArrayLike]) -> Axis:
    """Return an axis with round ticks. A little noise below zero gets no tick."""
    numbers = np.concatenate([np.asarray(part, dtype=float) for part in values])
    numbers = numbers[np.isfinite(numbers)]
    low, high = (float(numbers.min()), float(numbers.max())) if len(numbers) else (0.0, 1.0)
    if high - low <= 1e-9 * max(abs(high), 1):
        high = low + max(abs(low), 1)
    decade = 10 ** math.floor(math.log10((high - low) / 6))
    step = next(n * decade for n in (1, 2, 5, 10, 20) if n * decade >= (high - low) / 6)
    first, last = math.floor(low / step + 0.2), math.ceil(high / step - 1e-6)
    decimals = max(-math.floor(math.log10(step) + 1e-9), 0)
    form = f"z.{decimals}f" if step < 1e5 else ".2g"
    ticks = [(n * step, f"{n * step:{form}}") for n in range(first, last + 1)]
    return Axis(label, min(first * step, low), last * step, ticks)


def hour_axis(hours: Floats) -> Axis:
    """Return an axis of whole hours around these hours of the day."""
    low, high = (math.floor(hours.min()), math.floor(hours.max()) + 1) if len(hours) else (0, 24)
    step = math.ceil((high - low) / 5)
    step += step == 5
    ticks = [(hour, f"{hour:02}:00") for hour in range(low, high + 1) if not hour % step]
    return Axis("Standard time (h:min)", low, high, ticks)


def day_axis(first: date, last: date) -> Axis:
    """Return an axis for days counted from `first`."""
    days = (last - first).days
    form = "%d %b" if days < 200 else "%b %Y"
    ticks = [(n, f"{first + timedelta(n):{form}}") for n in range(days, -1, -(days // 4 + 1))]
    return Axis(f"Day, {first} to {last}", -0.02 * days - 0.5, 1.02 * days + 0.5, ticks)
