"""Chooses what the charts of a day, a curve and a module's history show."""

from collections.abc import Mapping, Sequence
from datetime import date
from typing import Any

import numpy as np
from numpy.typing import NDArray

from daq.console import wording
from daq.console.svg_charts import (
    BLUE,
    INK,
    RED,
    Chart,
    ChartSeries,
    Style,
    chart,
    day_axis,
    hour_axis,
    path_of,
)
from daq.core.arrays import Columns, Floats, take
from daq.report.png_charts import COLOURS
from daq.store.rows import Row

_BINS = 300  # of a long series, each drawn by its lowest and highest reading
_VOLTAGE, _CURRENT = wording.heading("voltage"), wording.heading("current")
_POWER = f"Power ({wording.unit('p_mp')})"
Points = tuple[Floats, Floats]


def day_charts(curves: Columns, weather: Columns, modules: Sequence[str]) -> dict[str, Chart]:
    """Chart a day's irradiance, power and temperatures, whether released or not."""
    hours = hour_axis(curves["hour"] if len(curves["hour"]) else weather["hour"])
    weather = take(weather, (weather["hour"] >= hours.low) & (weather["hour"] <= hours.high))
    by_module = {name: take(curves, curves["module"] == name) for name in modules}
    irradiance = [
        _over_day(wording.label(name), weather, name, colour)
        for name, colour in zip(("ghi", "dni", "dhi"), COLOURS[2:], strict=False)
    ]
    irradiance.append(_over_day(wording.label("poa_global"), curves, "poa_global", INK))
    power = [_over_day(name, rows, "p_mp") for name, rows in by_module.items()]
    temperatures = [_over_day(name, rows, "temp_module") for name, rows in by_module.items()]
    temperatures.append(_over_day("Air", weather, "temp_air", INK, "dashed"))
    return {
        "irradiance": chart("Irradiance", irradiance, hours, wording.unit("poa_global")),
        "power": chart("Maximum power", power, hours, wording.unit("p_mp")),
        "temperature": chart(
            "Temperatures", temperatures, hours, wording.unit("temp_module"), including=()
        ),
    }


def curve_charts(curves: Sequence[tuple[Row, Points]]) -> list[Chart]:
    """Chart I-V and P-V curves. Each row has the curve's `verdict`, a `link` and a `tip`."""

    def series(row: Row, voltage: Floats, values: Floats) -> ChartSeries:
        excluded = row["verdict"] == "excluded"
        label, colour = row["verdict"].capitalize(), RED if excluded else BLUE
        style: Style = "dashed" if excluded else "thin"
        return ChartSeries(label, voltage, values, colour, style, row["link"], row["tip"])

    ordered = sorted(curves, key=lambda pair: pair[0]["verdict"] == "excluded")  # drawn on top
    current = [series(row, v, i) for row, (v, i) in ordered]
    power = [series(row, v, v * i) for row, (v, i) in ordered]
    return [
        chart("I-V curves", current, _VOLTAGE, _CURRENT),
        chart("P-V curves", power, _VOLTAGE, _POWER),
    ]


def one_curve_charts(points: Points, values: Mapping[str, Any]) -> list[Chart]:
    """Chart one curve's measured points, and the values fitted to them."""
    voltage, current = points
    i_sc, v_oc, i_mp, v_mp, p_mp = (values.get(n) for n in ("i_sc", "v_oc", "i_mp", "v_mp", "p_mp"))
    fitted = np.array([[0, v_mp, v_oc], [i_sc, i_mp, 0], [None, p_mp, None]], dtype=float)
    return [
        chart(
            title,
            [
                ChartSeries("Measured", voltage, measured, BLUE, "dots"),
                ChartSeries(label, fitted[0], fit, INK, "crosses"),
            ],
            _VOLTAGE,
            unit,
        )
        for title, unit, measured, label, fit in (
            ("I-V curve", _CURRENT, current, "Isc, maximum power and Voc", fitted[1]),
            ("P-V curve", _POWER, voltage * current, "Maximum power", fitted[2]),
        )
    ]


def thumbnail(points: Points) -> str:
    """Return an I-V curve's shape as an SVG path."""
    voltage, current = points
    if not len(voltage) or voltage.max() <= 0 or current.max() <= 0:
        return ""
    return path_of(
        np.column_stack([voltage / voltage.max(), 1 - current / current.max()]).clip(0, 1)
    )


def power_chart(curves: Columns) -> Chart:
    """Chart the maximum power of each of a module's curves on one day."""
    series = []
    for verdict in ("released", "pending", "excluded"):
        rows = take(curves, curves["verdict"] == verdict)
        rows, excluded = take(rows, spread(len(rows["hour"]), 800)), verdict == "excluded"
        colour, label = RED if excluded else BLUE, verdict.capitalize()
        series.append(
            ChartSeries(
                label, rows["hour"], rows["p_mp"], colour, "crosses" if excluded else "dots"
            )
        )
    return chart("Maximum power of each curve", series, hour_axis(curves["hour"]), _POWER)


def trend_charts(counts: Sequence[Row], first: date, last: date) -> list[Chart]:
    """Chart the performance ratio and soiling in a module's rows of `day_counts`."""
    days = np.array([(count["day"] - first).days for count in counts], dtype=float)
    excluded = np.array([not count["released"] for count in counts], dtype=bool)
    ratio, derate = (
        np.array([count[name] for count in counts], dtype=float)
        for name in ("performance_ratio", "soiling_derate")
    )
    ratios = [
        ChartSeries("Day with released curves", days[~excluded], ratio[~excluded], BLUE, "dots"),
        ChartSeries("Day with none", days[excluded], ratio[excluded], RED, "crosses"),
    ]
    soiling, axis = [ChartSeries("", days, derate, BLUE, "dots")], day_axis(first, last)
    return [
        chart("Performance ratio", ratios, axis, "Measured / rated yield (ratio)", (0.9, 1)),
        chart("Soiling derate", soiling, axis, "Uncleaned / cleaned (ratio)", (0.98, 1)),
    ]


def comparison_charts(curves: Columns, modelled: Floats, label: str) -> list[Chart]:
    """Chart modelled against measured power, and the error against irradiance."""
    hour, measured = curves["hour"], curves["p_mp"]
    power = [
        _over_day(label, {"hour": hour, "p_mp": modelled}, "p_mp", "#c77700"),
        ChartSeries("Measured", hour, measured, BLUE, "dots"),
    ]
    error = [ChartSeries("", curves["poa_global"], 100 * (modelled / measured - 1), BLUE, "dots")]
    return [
        chart("Maximum power", power, hour_axis(hour), _POWER),
        chart(
            "The model's error",
            error,
            wording.heading("poa_global"),
            "Model above measurement (%)",
            (-1, 1),
        ),
    ]


def spread(count: int, most: int) -> NDArray[np.int64]:
    """Return the indexes of up to `most` of `count` rows, evenly spread."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)


def _over_day(
    label: str, rows: Columns, name: str, colour: str = "", style: Style = "line"
) -> ChartSeries:
    """Return a series over the hours of a day, which breaks where readings are missing."""
    finite = np.isfinite(rows[name])
    hour, values = rows["hour"][finite], rows[name][finite]
    steps = np.diff(hour)
    # Sweeps of one round are seconds apart, so the usual step is one of the longer ones.
    usual = np.quantile(steps, 0.95) if len(steps) else 0
    if len(hour) > 2 * _BINS:  # keeping the spikes, which are what one looks for
        bins = (hour - hour[0]) * _BINS // max(hour[-1] - hour[0], 1e-9)
        order, edges = np.lexsort((values, bins)), np.flatnonzero(np.diff(bins))
        kept = np.unique([*order[[0, -1]], *order[edges], *order[edges + 1]])
        usual = max(usual, (hour[-1] - hour[0]) / _BINS)
        hour, values = hour[kept], values[kept]
    gaps = np.flatnonzero(np.diff(hour) > max(2.5 * usual, 0.1)) + 1
    return ChartSeries(
        label, np.insert(hour, gaps, np.nan), np.insert(values, gaps, np.nan), colour, style
    )
