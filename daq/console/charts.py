"""Lays out a chart, which the macro `chart` writes as inline SVG.

Places are in percent of the axes, so a chart takes any width while its type keeps its size.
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
from daq.report.drawing import COLOURS

BLUE, RED, INK = "#1f5f9f", "#b3261e", "#1c2430"
GRID = 1000  # steps along each axis of a path

Style = Literal["line", "thin", "dashed", "dots", "crosses"]
Ticks = Sequence[tuple[float, str]]


@dataclass(frozen=True)
class ChartSeries:
    label: str
    x: ArrayLike
    y: ArrayLike  # NaN breaks a line
    colour: str = ""  # the next of COLOURS if not given
    style: Style = "line"
    link: str = ""
    tip: str = ""


@dataclass(frozen=True)
class Axis:
    label: str
    low: float
    high: float
    ticks: Ticks

    def share(self, values: ArrayLike) -> Floats:
        return np.asarray((np.asarray(values, dtype=float) - self.low) / (self.high - self.low))

    @property
    def marks(self) -> Ticks:
        """The ticks, in percent."""
        return [(round(100 * float(self.share(at)), 2), text) for at, text in self.ticks]


@dataclass(frozen=True)
class Drawn:
    series: ChartSeries
    colour: str
    path: str
    crosses: Sequence[Sequence[float]]  # in percent


@dataclass(frozen=True)
class Chart:
    title: str
    x: Axis
    y: Axis
    drawn: Sequence[Drawn]

    @property
    def key(self) -> list[tuple[str, str, Style]]:
        entries = ((d.series.label, d.colour, d.series.style) for d in self.drawn)
        return [entry for entry in dict.fromkeys(entries) if entry[0]]


def chart(
    title: str,
    series: Sequence[ChartSeries],
    x: str | Axis,
    y: str,
    holding: Sequence[float] = (0,),
) -> Chart:
    """`x` and `y` name the axes, with their units. The y axis spans `holding` at least."""
    across = x if isinstance(x, Axis) else number_axis(x, [[0], *(s.x for s in series)])
    up = number_axis(y, [holding, *(s.y for s in series)])
    drawn = []
    for index, one in enumerate(series):
        places = np.column_stack([across.share(one.x), 1 - up.share(one.y)])
        known = np.isfinite(places).all(axis=1)
        if known.any():
            marked = one.style == "crosses"
            path = "" if marked else path_of(places, joined=one.style != "dots")
            crosses = (100 * places[known]).round(1).tolist() if marked else []
            drawn.append(Drawn(one, one.colour or COLOURS[index % len(COLOURS)], path, crosses))
    return Chart(title, across, up, drawn)


def path_of(places: Floats, joined: bool = True) -> str:
    """From shares of the width and of the height. A point alone is drawn as a dot."""
    known = np.isfinite(places).all(axis=1)
    follows = np.append(False, np.asarray(known)[:-1])[known] & joined
    points = (GRID * places[known]).round().astype(int).tolist()
    return "".join(
        f"L{x} {y}" if on else f"M{x} {y}h0" for (x, y), on in zip(points, follows, strict=True)
    )


def number_axis(label: str, values: Sequence[ArrayLike]) -> Axis:
    """With round ticks. A little noise below zero does not earn a tick of its own."""
    every = np.concatenate([np.asarray(part, dtype=float) for part in values])
    every = every[np.isfinite(every)]
    low, high = (float(every.min()), float(every.max())) if len(every) else (0.0, 1.0)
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
    """Around these hours of the day."""
    low, high = (math.floor(hours.min()), math.floor(hours.max()) + 1) if len(hours) else (0, 24)
    step = math.ceil((high - low) / 5)
    step += step == 5
    ticks = [(hour, f"{hour:02}:00") for hour in range(low, high + 1) if not hour % step]
    return Axis("Standard time (h:min)", low, high, ticks)


def day_axis(first: date, last: date) -> Axis:
    """For days counted from `first`."""
    days = (last - first).days
    form = "%d %b" if days < 200 else "%b %Y"
    ticks = [(n, f"{first + timedelta(n):{form}}") for n in range(days, -1, -(days // 4 + 1))]
    return Axis(f"Day, {first} to {last}", -0.02 * days - 0.5, 1.02 * days + 0.5, ticks)
