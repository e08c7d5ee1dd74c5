"""A replay file: a place, files of measured weather, and which column holds what."""

import os
from pathlib import Path
from typing import Annotated

import pandas as pd
from pydantic import Field

from daq.cli.output import warn
from daq.config.loader import parse_toml
from daq.core.decoding import read_text
from daq.core.errors import PvbedError
from daq.core.location import Location
from daq.core.quantities import SensorQuantity
from daq.core.settings_base import Section, UtcOffset
from daq.files.tables import OptionError, TableOptions, read_quantities


class DataFile(Section):
    path: str  # from the replay file's folder; $NAME is an environment variable
    columns: Annotated[dict[SensorQuantity, str], Field(min_length=1)]
    units: dict[SensorQuantity, str] = Field(default_factory=dict)
    utc_offset: UtcOffset | None = None  # of its times; the site's if not given
    time: list[str] | None = None  # this and the rest are told from the content if not given
    day_first: bool | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    header_line: int | None = None
    sheet: str | None = None


class Replay(Section):
    site: Location
    files: Annotated[list[DataFile], Field(min_length=1)]


def read_replay(path: Path) -> tuple[Location, pd.DataFrame]:
    """The frame has a column per quantity, and a row per UTC stamp in order."""
    replay = parse_toml(read_text(path), Replay, str(path))
    frames = [_read(file, path, replay.site) for file in replay.files]
    if len({frame.index.to_series().diff().mode()[0] for frame in frames}) > 1:
        raise PvbedError(f"{path}: the files have different intervals. Replay one at a time.")
    measured = pd.concat(frames, axis="columns", sort=True)
    for quantity in measured.columns[measured.columns.duplicated()]:
        raise PvbedError(f"{path}: {quantity} is in the columns of two files. Keep it in one.")
    return replay.site, measured


def _read(file: DataFile, replay: Path, location: Location) -> pd.DataFrame:
    path = replay.parent / os.path.expandvars(file.path)
    if not path.is_file():
        advice = "Set that environment variable." if "$" in path.as_posix() else "Mend the path."
        raise PvbedError(f"{replay}: {path} does not exist. {advice}")
    options = file.model_dump(exclude={"path", "columns", "units", "utc_offset", "time"})
    try:
        frame = read_quantities(
            path,
            dict(file.columns.items()),
            TableOptions(time=tuple(file.time) if file.time else None, **options),
            utc_offset=location.utc_offset if file.utc_offset is None else file.utc_offset,
            units=dict(file.units.items()),
            warn=warn,
        )
    except OptionError as error:
        raise PvbedError(error.naming(f"{error.option} under [[files]] in {replay}")) from None
    frame = frame[~frame.reset_index().duplicated().to_numpy()].sort_index()
    for stamp in frame.index[frame.index.duplicated()]:
        when = location.local(stamp.timestamp())
        raise PvbedError(f"{path}: two different rows are stamped {when}. Delete one.")
    if len(frame) < 2:
        raise PvbedError(f"{path} has one row only. A replay needs at least two.")
    return frame
