"""Reports what a file holds, without storing it."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from daq.core.arrays import Floats
from daq.files.curve_plot import plot_curve
from daq.files.formats import nrel
from daq.files.formats.curve import TURNS_BACK, count_turns, read_curve
from daq.files.formats.nrel_reader import read_nrel
from daq.files.formats.options import InputFile
from daq.files.tables import Chunk, Summary, TableOptions, summarise, summary_of
from daq.iv import CurveParameters, extract, extract_many
from daq.store.published import NrelHeader

_PARAMETERS = ("i_sc", "v_oc", "i_mp", "v_mp", "p_mp")


@dataclass(frozen=True)
class Agreement:
    """Compares our fits with one published parameter, as ours less theirs in %."""

    compared: int  # curves that have both
    within_1_percent: int
    median: float | None = None
    largest: float | None = None
    line: int | None = None  # of the largest


@dataclass(frozen=True)
class Inspection:
    """Holds a file's summary, and the parts that only some formats have."""

    summary: Summary
    headers: tuple[NrelHeader, ...] = ()
    curve: CurveParameters | None = None
    comparison: dict[str, Agreement] | None = None


@dataclass(frozen=True)
class InspectRequest:
    """Holds the flags of `inspect` that concern one kind of file."""

    compare: bool = False
    plot: Path | None = None


def inspect_curve(file: InputFile, request: InspectRequest) -> Inspection:
    """Summarise and fit one I-V curve, and plot it if asked to."""
    curve, header = read_curve(file.table, file.read_options), file.table.header
    labels = tuple(column.label for column in header.columns)
    summary = summary_of(header.format, labels, curve.chunks)
    # The points of one sweep may well share a stamp.
    warnings = tuple(text for text in summary.warnings if "repeated time" not in text)
    voltage, current = curve.values["voltage"], curve.values["current"]
    warnings += (TURNS_BACK,) * (count_turns(voltage) > 0)
    parameters = extract(voltage, current)
    if request.plot:
        plot_curve(request.plot, file.path.name, voltage, current, parameters)
    return Inspection(replace(summary, warnings=warnings), curve=parameters)


def inspect_log(file: InputFile, request: InspectRequest) -> Inspection:
    """Summarise a maintenance log."""
    options = file.read_options.table_options
    # A log is not a time series: its visits have gaps, and two times each.
    return _inspect_table(file, replace(options, time=options.time or ()))


def inspect_weather(file: InputFile, request: InspectRequest) -> Inspection:
    """Summarise a weather table."""
    inspection = _inspect_table(file, file.read_options.table_options)
    if file.table.time_columns:
        return inspection
    hint = (
        "no column of times was found: for weather, name it with --time; for an I-V curve, give "
        "--column voltage=NAME and --column current=NAME"
    )
    summary = replace(inspection.summary, warnings=(hint, *inspection.summary.warnings))
    return replace(inspection, summary=summary)


def _inspect_table(file: InputFile, options: TableOptions) -> Inspection:
    for name in file.read_options.columns.values():
        file.table.column(name)  # raises if there is no such column
    return Inspection(summarise(file.path, options, progress=file.progress))


def inspect_nrel(file: InputFile, request: InspectRequest) -> Inspection:
    """Summarise an NREL file, and if asked to, compare our fits with its published values."""
    headers: dict[NrelHeader, None] = {}
    compared = []  # 48 bytes a curve

    def chunks() -> Iterator[Chunk]:
        for curves in read_nrel(file.path, file.read_options.table_options, file.progress):
            headers[curves.header] = None
            if request.compare and curves.points:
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
    return Inspection(summary, tuple(headers), comparison=comparison)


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
