"""Reads TMY3 and EPW files, through pvlib."""

import io
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from daq.core.errors import PvbedError
from daq.files.formats.options import InputFile, ReadOptions
from daq.files.tables.types import Warn

if TYPE_CHECKING:
    import pandas as pd

_QUANTITIES = ["ghi", "dni", "dhi", "temp_air", "wind_speed", "relative_humidity"]
_LOCATION = {
    "latitude": "latitude",
    "longitude": "longitude",
    "altitude": "elevation",
    "TZ": "utc_offset",
}
_YEAR = 1990  # for the months of a typical year, which come from many


def is_typical_year(file: InputFile) -> bool:
    """Say whether a file is TMY3 or EPW."""
    return _detect_layout(file.path) is not None


def _detect_layout(path: Path) -> str | None:
    with path.open("rb") as file:
        start = file.read(1000).removeprefix(b"\xef\xbb\xbf")
    if start.startswith(b"LOCATION,"):
        return "EPW"
    return "TMY3" if b"Date (MM/DD/YYYY),Time (HH:MM)" in start else None


def read_typical_year(file: InputFile, warn: Warn) -> "tuple[pd.DataFrame, dict[str, float]]":
    """Return means stamped at their ends, and the location. A given offset overrules its zone."""
    # These are slow to import, and `inspect` and `import` do without them.
    import pandas as pd
    from pvlib import iotools

    path, options = file.path, file.read_options
    layout = _detect_layout(path)
    if replace(options, utc_offset=None) != ReadOptions():
        warn(f"{path} is {layout}, which has its own columns and units: those given were not used.")
    is_epw = layout == "EPW"
    # Only the location's name can be other than ASCII, and it is not used.
    text = path.read_bytes().decode("ascii", errors="ignore")
    read = iotools.read_epw if is_epw else iotools.read_tmy3
    try:
        rows, header = read(io.StringIO(text))
        per_hour = int(rows.index.value_counts().median()) if is_epw else 1
        hours = rows.index.unique().to_series().diff()
        step = (
            pd.Timedelta(hours=1) / per_hour
            if is_epw
            else min(hours.median(), pd.Timedelta(hours=1))
        )
        if len(rows) * step == pd.Timedelta(days=365) and hours.abs().max() > pd.Timedelta(hours=1):
            rows, header = read(io.StringIO(text), coerce_year=_YEAR)
        weather = rows[_QUANTITIES].astype(float)
        pressure = rows["atmospheric_pressure"] / 100 if is_epw else rows["pressure"]
        location = {ours: float(header[theirs]) for theirs, ours in _LOCATION.items()}
    except (ValueError, KeyError, IndexError, TypeError, AttributeError) as error:
        cause = str(error).partition("\n")[0]
        raise PvbedError(f"{path} cannot be read as {layout}: {cause}. Fetch it again.") from error
    stated, given = location["utc_offset"], options.utc_offset
    if given is not None and given != stated:
        warn(f"{path} states UTC{stated:+g}. Its rows are read as UTC{given:+g}, as was asked.")
        weather.index += pd.Timedelta(hours=stated - given)
    if is_epw:
        # pvlib stamps each row at the start of its hour.
        weather.index += step * (rows.groupby(level=0).cumcount().to_numpy() % per_hour + 1)
        weather["wind_speed"] = weather["wind_speed"].where(weather["wind_speed"] < 99)
    return weather.assign(pressure_mbar=pressure.to_numpy(), seconds=step.total_seconds()), location
