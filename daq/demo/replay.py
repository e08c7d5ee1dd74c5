"""Reads a replay file: a location, files of measured weather, and which column holds what."""

import os
from pathlib import Path
from typing import Annotated

import pandas as pd
from pydantic import Field

from daq.config.loader import parse_toml
from daq.core.decoding import read_text
from daq.core.errors import PvbedError
from daq.core.location import Location
from daq.core.quantities import SensorQuantity
from daq.core.settings_base import Section, UtcOffset
from daq.files.formats.options import ReadOptions
from daq.files.frames import log_warning, read_quantities, sorted_without_repeats
from daq.files.tables import OptionError, TableOptions
from daq.files.tables.types import Warn


class DataFile(Section):
    """Describes one file of measured weather: a `[[files]]` table."""

    path: str  # from the replay file's folder; $NAME is an environment variable
    columns: Annotated[dict[SensorQuantity, str], Field(min_length=1)]
    units: dict[SensorQuantity, str] = Field(default_factory=dict)
    utc_offset: UtcOffset | None = None  # of its times; the site's if not given
    time: list[str] | None = None  # this and the rest are detected from the content if not given
    day_first: bool | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    header_line: int | None = None
    sheet: str | None = None


class Replay(Section):
    """Holds the contents of a replay file."""

    site: Location
    files: Annotated[list[DataFile], Field(min_length=1)]


def read_replay(path: Path, warn: Warn = log_warning) -> tuple[Location, pd.DataFrame]:
    """Return the location, and a frame with a column per quantity and sorted UTC stamps."""
    replay = parse_toml(read_text(path), Replay, str(path))
    frames = [_read(file, path, replay.site, warn) for file in replay.files]
    if len({frame.index.to_series().diff().mode()[0] for frame in frames}) > 1:
        raise PvbedError(f"{path}: the files have different intervals. Replay one at a time.")
    measured = pd.concat(frames, axis="columns", sort=True)
    for quantity in measured.columns[measured.columns.duplicated()]:
        raise PvbedError(f"{path}: {quantity} is in the columns of two files. Keep it in one.")
    return replay.site, measured


def _read(file: DataFile, replay: Path, location: Location, warn: Warn) -> pd.DataFrame:
    path = replay.parent / os.path.expandvars(file.path)
    if not path.is_file():
        advice = "Set that environment variable." if "$" in path.as_posix() else "Fix the path."
        raise PvbedError(f"{replay}: {path} does not exist. {advice}")
    options = file.model_dump(exclude={"path", "columns", "units", "utc_offset", "time"})
    try:
        read_options = ReadOptions(
            TableOptions(time=tuple(file.time) if file.time else None, **options),
            file.columns,
            file.units,
            location.utc_offset if file.utc_offset is None else file.utc_offset,
        )
        frame = sorted_without_repeats(read_quantities(path, read_options, warn=warn))
    except OptionError as error:
        raise PvbedError(error.naming(f"{error.option} under [[files]] in {replay}")) from None
    for stamp in frame.index[frame.index.duplicated()]:
        when = location.local(stamp.timestamp())
        raise PvbedError(f"{path}: two different rows are stamped {when}. Delete one.")
    if len(frame) < 2:
        raise PvbedError(f"{path} has one row only. A replay needs at least two.")
    return frame
