"""TMY3 and EPW files, through pvlib."""

import io
from pathlib import Path

import pandas as pd

from daq.core.errors import PvbedError

_QUANTITIES = ["ghi", "dni", "dhi", "temp_air", "wind_speed", "relative_humidity"]
_LOCATION = {
    "latitude": "latitude",
    "longitude": "longitude",
    "altitude": "elevation",
    "TZ": "utc_offset",
}
_YEAR = 1990  # for the months of a typical year, which come from many


def read_typical_year(path: Path) -> tuple[pd.DataFrame, dict[str, float]] | None:
    """Hourly means stamped at their ends, and the place; None for a file of another format."""
    from pvlib import iotools

    with path.open("rb") as file:
        start = file.read(1000).removeprefix(b"\xef\xbb\xbf")
    is_epw = start.startswith(b"LOCATION,")
    if not is_epw and b"Date (MM/DD/YYYY),Time (HH:MM)" not in start:
        return None
    # Only the place's name can be other than ASCII, and it is not used.
    text = path.read_bytes().decode("ascii", errors="ignore")
    read = iotools.read_epw if is_epw else iotools.read_tmy3
    try:
        rows, header = read(io.StringIO(text))
        if not (rows.index.diff()[1:] == pd.Timedelta(hours=1)).all() and len(rows) == 8760:
            rows, header = read(io.StringIO(text), coerce_year=_YEAR)
        weather = rows[_QUANTITIES].astype(float)
        pressure = rows["atmospheric_pressure"] / 100 if is_epw else rows["pressure"]
        location = {ours: float(header[theirs]) for theirs, ours in _LOCATION.items()}
    except (ValueError, KeyError, IndexError, TypeError, AttributeError) as error:
        kind, cause = "EPW" if is_epw else "TMY3", str(error).partition("\n")[0]
        raise PvbedError(f"{path} cannot be read as {kind}: {cause}. Fetch it again.") from error
    if is_epw:
        weather.index += pd.Timedelta(hours=1)  # pvlib stamps these at the start
        weather["wind_speed"] = weather["wind_speed"].where(weather["wind_speed"] < 99)
    return weather.assign(pressure_mbar=pressure.to_numpy(), seconds=3600.0), location
