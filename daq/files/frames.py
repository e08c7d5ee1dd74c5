"""Users' files, as DataFrames for `models`."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from daq.cli.file_options import naming_doubts
from daq.cli.model.options import Stamps
from daq.cli.output import warn
from daq.core.errors import PvbedError
from daq.core.quantities import UNITS
from daq.files.formats.options import ReadOptions
from daq.files.tables import (
    Column,
    TableError,
    TableFile,
    TableOptions,
    column_conversion,
    open_table,
)

# Columns that have the unit of another quantity.
_LIKE = {
    **dict.fromkeys(("irradiance", "poa_change", "poa_check_change"), "poa_global"),
    **dict.fromkeys(("temperature", "temp_cell"), "temp_module"),
    "power": "p_mp",
    "wind": "wind_speed",
}
_LOCATION = ("latitude", "longitude", "elevation", "utc_offset", "tilt", "azimuth")
_LINES_SHOWN = 10


def _open(path: Path, read_options: ReadOptions, timed: bool) -> TableFile:
    with naming_doubts():
        return open_table(
            path, read_options.options if timed else replace(read_options.options, time=())
        )


def _find(table: TableFile, read_options: ReadOptions, names: Sequence[str]) -> dict[str, Column]:
    found = {}
    present = {column.name.strip().casefold() for column in table.header.columns}
    for name in names:
        if name in read_options.columns or name in present:  # then a doubt is an error
            found[name] = table.column(read_options.columns.get(name, name))
        else:
            with suppress(TableError):  # the file does not have it
                found[name] = table.column(name)
    return found


def has_column(path: Path, read_options: ReadOptions, name: str) -> bool:
    return bool(_find(_open(path, read_options, timed=False), read_options, [name]))


def read_frame(
    path: Path, read_options: ReadOptions, needed: Sequence[str], optional: Sequence[str] = ()
) -> pd.DataFrame:
    """A table whose times do not matter, in standard units."""
    table = _open(path, read_options, timed=False)
    return _read(table, read_options, _chosen(table, read_options, needed, optional), None)[0]


def read_series(
    path: Path,
    read_options: ReadOptions,
    needed: Sequence[str],
    optional: Sequence[str],
    utc_offset: float | None,
    stamps: Stamps,
) -> tuple[pd.DataFrame, dict[str, float]]:
    """A table by time, and what it says of its place. `utc_offset` is a default."""
    table = _open(path, read_options, timed=True)
    columns = _chosen(table, read_options, needed, (*optional, *_LOCATION))
    frame, zone = _read(table, read_options, columns, utc_offset, timed=True)
    location = {} if zone is None else {"utc_offset": zone}
    for name in (name for name in _LOCATION if name in frame):
        values = frame.pop(name).dropna().unique()
        if len(values) != 1:
            raise PvbedError(f"{path}: the column {name} must hold one value throughout.")
        location[name] = float(values[0])
    frame = frame[~frame.reset_index().duplicated().to_numpy()].sort_index(kind="stable")
    if stamps is not Stamps.INSTANT:
        step = frame.index.unique().to_series().diff().median()
        if pd.isna(step):
            raise PvbedError(f"{path} has one time only, so the length of its interval is unknown.")
        if step > pd.Timedelta(hours=3):
            raise PvbedError(
                f"{path} has a row every {step}. The models need one every 3 h or less."
            )
        frame = frame.assign(seconds=step.total_seconds())
        if stamps is Stamps.START:
            frame.index += step
    return frame, location


def _chosen(
    table: TableFile, read_options: ReadOptions, needed: Sequence[str], optional: Sequence[str]
) -> dict[str, Column]:
    found = _find(table, read_options, [*needed, *optional])
    missing = [name for name in needed if name not in found]
    if missing or not found:
        has = ", ".join(column.label for column in table.header.columns[:30])
        raise PvbedError(
            f"{table.path} lacks the columns {', '.join(missing or optional)}. It has {has}. Name "
            f"one as in --column {(missing or optional)[0]}=COLUMN."
        )
    return found


def _read(
    table: TableFile,
    read_options: ReadOptions,
    columns: Mapping[str, Column],
    utc_offset: float | None,
    timed: bool = False,
) -> tuple[pd.DataFrame, float | None]:
    """The frame, and the UTC offset that the file or the user states for its times."""
    with naming_doubts():
        chunks = list(table.chunks(list(dict.fromkeys(columns.values()))))
    for warning in (warning for chunk in chunks for warning in chunk.warnings):
        warn(f"{table.path}: {warning}")
    rejected = [row for chunk in chunks for row in chunk.rejected]
    for line, reason in rejected[:_LINES_SHOWN]:
        warn(f"{table.path}, line {line} was left out: {reason}")
    if len(rejected) > _LINES_SHOWN:
        warn(f"{table.path}: {len(rejected)} lines were left out in all.")
    if not any(map(len, chunks)):
        raise PvbedError(
            f"{table.path} has no rows that can be read. Check that it is the right file."
        )
    values = {}
    for name, column in columns.items():
        quantity, (scale, offset) = _LIKE.get(name, name), (1.0, 0.0)
        if quantity in UNITS:
            with naming_doubts():
                scale, offset = column_conversion(
                    table, column, quantity, read_options.units.get(name)
                )
        values[name] = np.concatenate([chunk.numbers[column] for chunk in chunks]) * scale + offset
    frame = pd.DataFrame(values)
    if not timed:
        return frame, None
    zone = read_options.utc_offset
    if zone is None and "utc_offset" in frame and frame["utc_offset"].notna().any():
        zone = float(frame["utc_offset"].dropna().iloc[0])
    with naming_doubts():
        times = [chunk.utc(utc_offset if zone is None else zone) for chunk in chunks]
    stated = pd.Series(np.concatenate([chunk.utc_offsets for chunk in chunks])).min()
    zone = float(stated) if zone is None and pd.notna(stated) else zone
    # Stamps in UTC say nothing of where the days are cut.
    return frame.set_axis(
        pd.DatetimeIndex(np.concatenate(times), name="time", tz="UTC")
    ), zone or None


def read_response(path: Path) -> pd.DataFrame:
    """Wavelengths in nm in the first column, and a column for each junction."""
    plain = ReadOptions()
    table = _open(path, plain, timed=False)
    columns = {f"junction {k}": column for k, column in enumerate(table.header.columns)}
    return _read(table, plain, columns, None)[0].set_index("junction 0")


def read_spectra(path: Path, utc_offset: float | None) -> pd.DataFrame:
    """A time in the first column, and under each wavelength in nm its W/m2/nm."""
    read_options = ReadOptions(TableOptions(header_line=1))
    table = _open(path, read_options, timed=True)
    columns = {c.name: c for c in table.header.columns if c not in table.time_columns}
    return _read(table, read_options, columns, utc_offset, timed=True)[0]
