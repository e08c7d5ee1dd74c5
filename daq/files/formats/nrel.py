"""Defines and writes the file format of NREL/TP-5200-61610, section 3."""

import csv
import io
import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np

from daq.core.arrays import Floats
from daq.core.fileio import spreadsheet_text

MISSING = "-9999"
NO_MAINTENANCE = "99:99"
LINE_END = "\r\n"

HEADER_TITLES = (
    "PV module identifier",
    "City",
    "State",
    "Time zone",
    "Latitude (N+)",
    "Longitude (W-)",
    "Elevation (m)",
    "PV module tilt (degrees)",
    "PV module azimuth (degrees)",
)
HEADER_NUMBERS = ("utc_offset", "latitude", "longitude", "elevation", "tilt", "azimuth")
_ELECTRICAL = ("i_sc", "p_mp", "i_mp", "v_mp", "v_oc")


@dataclass(frozen=True)
class Number:
    """Describes one numeric field of a row."""

    column: str  # of the view `curves`
    title: str
    decimals: int
    scale: float = 1.0
    magnitude: bool = False

    def text(self, value: float | None) -> str:
        """Return a value as the file writes it."""
        if value is None:
            return MISSING
        decimals = _decimals(value, self.decimals) if self.column in _ELECTRICAL else self.decimals
        return f"{self.scale * (abs(value) if self.magnitude else value):z.{decimals}f}"


def _decimals(value: float, usual: int) -> int:
    """Return the usual decimals or, for a small cell, enough for four significant digits."""
    rounded = abs(float(f"{value:.3e}"))
    return 3 - math.floor(math.log10(rounded)) if 0 < rounded < 10.0 ** (2 - usual) else usual


def _measured(
    column: str, name: str, unit: str, decimals: int, uncertainty: str = "%", scale: float = 1.0
) -> tuple[Number, Number]:
    return (
        Number(column, f"{name} ({unit})", decimals, scale),
        Number(f"u_{column}", f"{name} uncertainty ({uncertainty})", 3),
    )


def _component(column: str, name: str) -> tuple[Number, ...]:
    deviation = (
        f"{name} irradiance standard deviation of 1-second samples of 5-second average (W/m2)"
    )
    return *_measured(column, f"{name} irradiance", "W/m2", 1), Number(
        f"{column}_std", deviation, 1
    )


# Fields 2 to 38. Other people's scripts select columns by these titles.
NUMBERS = (
    Number("poa_global", "POA irradiance CMP22 pyranometer (W/m2)", 1),
    Number("u_poa_global", "POA irradiance uncertainty (%)", 3),
    *_measured("temp_module", "PV module back surface temperature", "degC", 1, "degC"),
    *_measured("i_sc", "Isc", "A", 4),
    *_measured("p_mp", "Pmp", "W", 4),
    *_measured("i_mp", "Imp", "A", 4),
    *_measured("v_mp", "Vmp", "V", 4),
    *_measured("v_oc", "Voc", "V", 4),
    *_measured("ff", "FF", "%FF", 2, scale=100),
    Number("poa_change", "Change in CMP22 during I-V scan +/- W/m2", 1, magnitude=True),
    Number("poa_check_change", "Change in Li-COR during I-V scan +/- W/m2", 1, magnitude=True),
    Number("temp_cabinet", "MT5 cabinet temperature (degC)", 1),
    *_measured("temp_air", "Dry bulb temperature", "degC", 1, "degC"),
    *_measured("relative_humidity", "Relative humidity", "%RH", 1, "%RH"),
    *_measured("pressure_mbar", "Atmospheric pressure", "mb", 1),
    Number("precipitation_today", "Precipitation (mm) accumulated daily total", 1),
    *_component("dni", "Direct normal"),
    *_component("ghi", "Global horizontal"),
    *_component("dhi", "Diffuse horizontal"),
    Number(
        "solar_residual",
        "Solar QA residual (W/m2) = Direct*cos(zenith) + Diffuse Horiz. Global Horiz",
        1,
    ),
    Number("soiling_derate", "PV module soiling derate", 3),
)
RAIN_BEFORE_MAINTENANCE = Number(
    "precipitation_before_maintenance",
    "Precipitation prior to daily maintenance (mm) accumulated daily total",
    1,
)
TITLES = (
    "Time Stamp (local standard time) yyyy-mm-ddThh:mm:ss",
    *(number.title for number in NUMBERS),
    "Daily Maintenance Start Time",
    "Daily Maintenance End Time",
    RAIN_BEFORE_MAINTENANCE.title,
    "Number of I-V curve data pairs (n)",
)


def header(deployment: Mapping[str, Any]) -> str:
    """Return the first three lines, from a row of the view `deployments`."""
    names = [spreadsheet_text(deployment[key]) for key in ("module", "site", "state")]
    numbers = [f"{deployment[key]:.10g}" for key in HEADER_NUMBERS]
    text = io.StringIO()
    csv.writer(text, lineterminator=LINE_END).writerows([HEADER_TITLES, names + numbers, TITLES])
    return text.getvalue()


def line(stamp: datetime, curve: Mapping[str, Any], voltage: Floats, current: Floats) -> str:
    """Return the row of one curve. `stamp` is in local standard time."""
    voltage, current = generating(voltage, current)
    cells = [
        f"{stamp:%Y-%m-%dT%H:%M:%S}",
        *(number.text(curve[number.column]) for number in NUMBERS),
        curve.get("maintenance_start") or NO_MAINTENANCE,
        curve.get("maintenance_end") or NO_MAINTENANCE,
        RAIN_BEFORE_MAINTENANCE.text(curve.get(RAIN_BEFORE_MAINTENANCE.column)),
        str(len(voltage)),
    ]
    if len(voltage):
        cells += [_points(current, 6), _points(voltage, 4)]
    return ",".join(cells) + LINE_END


def generating(voltage: Floats, current: Floats) -> tuple[Floats, Floats]:
    """Return the points that were measured, with the signs that make a lit module's positive."""
    measured = np.isfinite(voltage) & np.isfinite(current)
    voltage, current = voltage[measured], current[measured]
    if not len(voltage):
        return voltage, current
    return (
        voltage * (-1 if voltage[np.abs(current).argmin()] < 0 else 1),
        current * (-1 if current[np.abs(voltage).argmin()] < 0 else 1),
    )


def _points(values: Floats, usual: int) -> str:
    # One more than the largest needs, since most points are smaller.
    form = f"%.{max(_decimals(float(np.abs(values).max()), usual - 1) + 1, usual)}f"
    # Through float32, as they are stored, so that a file read back is written the same again.
    return ",".join([form] * len(values)) % tuple(values.astype(np.float32).tolist())
