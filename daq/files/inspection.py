"""What a file holds, without storing it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from daq.core.arrays import Floats
from daq.core.errors import PvbedError
from daq.core.fileio import save_plot
from daq.files.formats import nrel
from daq.files.formats.curve import holds_curve, read_curve
from daq.files.formats.maintenance_log import holds_visits
from daq.files.formats.nrel_reader import Mounting, is_nrel, read_nrel
from daq.files.formats.options import ReadOptions
from daq.files.tables import Chunk, Summary, open_table, summarise, summary_of
from daq.files.tables.types import Progress
from daq.iv import CurveParameters, extract, extract_many

_PARAMETERS = ("i_sc", "v_oc", "i_mp", "v_mp", "p_mp")


@dataclass(frozen=True)
class Agreement:
    """Of our fits with one published parameter. Differences are ours less theirs, in %."""

    compared: int  # curves that have both
    within_1_percent: int
    median: float | None = None
    largest: float | None = None
    line: int | None = None  # of the largest


@dataclass(frozen=True)
class Inspection:
    summary: Summary
    kind: str  # as `import` would read it
    headers: tuple[Mounting, ...] = ()
    curve: CurveParameters | None = None
    comparison: dict[str, Agreement] | None = None


def inspect_file(
    path: Path,
    read_options: ReadOptions,
    progress: Progress | None = None,
    *,
    compare: bool = False,
    plot: Path | None = None,
) -> Inspection:
    table = None if is_nrel(path, read_options.options) else open_table(path, read_options.options)
    if compare and table:
        raise PvbedError(f"{path} is not an NREL file, so it has no published values to compare.")
    if plot and not (table and holds_curve(table, read_options)):
        raise PvbedError(
            f"{path} is not read as one I-V curve, so it cannot be plotted. If it is one, give "
            "--column voltage=NAME and --column current=NAME."
        )
    if table is None:
        return _inspect_nrel(path, read_options, progress, compare)
    if holds_curve(table, read_options):
        curve = read_curve(table, read_options)
        labels = tuple(column.label for column in table.header.columns)
        summary = summary_of(table.header.format, labels, curve.chunks)
        # The points of one sweep may well share a stamp.
        warnings = tuple(text for text in summary.warnings if "repeated time" not in text)
        voltage, current = curve.values["voltage"], curve.values["current"]
        parameters = extract(voltage, current)
        if plot:
            _plot(plot, path.name, voltage, current, parameters)
        return Inspection(replace(summary, warnings=warnings), "curve", curve=parameters)
    for name in read_options.columns.values():
        table.column(name)
    if holds_visits(table, read_options):
        # A log is no time series: its visits have gaps, and two times each.
        options = replace(read_options.options, time=read_options.options.time or ())
        return Inspection(summarise(path, options, progress=progress), "maintenance")
    return Inspection(summarise(path, read_options.options, progress=progress), "weather")


def _inspect_nrel(
    path: Path, read_options: ReadOptions, progress: Progress | None, compare: bool
) -> Inspection:
    headers: dict[Mounting, None] = {}
    compared = []  # 48 bytes a curve

    def chunks() -> Iterator[Chunk]:
        for curves in read_nrel(path, read_options.options, progress):
            headers[curves.mounting] = None
            if compare and curves.points:
                fits = extract_many(curves.points)
                with np.errstate(divide="ignore", invalid="ignore"):
                    ratios = [getattr(fits, name) / curves.values[name] for name in _PARAMETERS]
                compared.append(np.array([curves.chunk.lines, *ratios]))
            yield curves.chunk

    summary = summary_of("nrel", nrel.TITLES, chunks())
    comparison = None
    if compared:
        lines, *ratios = np.concatenate(compared, axis=1)
        comparison = {
            name: _agreement(lines, 100 * (ratio - 1))
            for name, ratio in zip(_PARAMETERS, ratios, strict=True)
        }
    return Inspection(summary, "nrel", tuple(headers), comparison=comparison)


def _agreement(lines: Floats, percent: Floats) -> Agreement:
    both = np.isfinite(percent)
    lines, percent = lines[both], percent[both]
    if not len(percent):
        return Agreement(0, 0)
    worst = np.abs(percent).argmax()
    within = int((np.abs(percent) <= 1).sum())
    return Agreement(
        len(percent), within, float(np.median(percent)), float(percent[worst]), int(lines[worst])
    )


def _plot(path: Path, title: str, voltage: Floats, current: Floats, fit: CurveParameters) -> None:
    from matplotlib.figure import Figure  # slow to import, and seldom needed

    figure = Figure(figsize=(7, 4.5), layout="constrained")
    axes = figure.subplots()
    axes.plot(*nrel.generating(voltage, current), ".", markersize=4, label="Measured")
    label = f"Isc {fit.i_sc:.4g} A, Pmp {fit.p_mp:.4g} W, Voc {fit.v_oc:.4g} V"
    axes.plot([0, fit.v_mp, fit.v_oc], [fit.i_sc, fit.i_mp, 0], "o", fillstyle="none", label=label)
    axes.set(xlabel="Voltage (V)", ylabel="Current (A)")
    axes.set_title(title + "".join(f", {problem}" for problem in fit.problems), parse_math=False)
    axes.grid(alpha=0.3)
    axes.legend(loc="lower left")
    save_plot(figure, path)
