"""Writes the site.toml that a new site starts from."""

import json
import re
from collections.abc import Collection, Mapping

from daq.core.location import Location
from daq.core.quantities import DEFAULT_FIELDS

_EXAMPLE_MODULE = """\
[modules.M1]                # one table for each module, under its name
channel = 1
p_mp = 300.0                # W at STC, for the performance ratio
# Optional: technology, area (m2), cells_in_series, i_sc, v_oc, i_mp, v_mp, noct,
# alpha_sc, beta_oc and gamma_mp (%/C); tilt and azimuth, if not the site's;
# twin = "cleaned" or "uncleaned", for the soiling derate; serial_number, maker, notes;
# since = 2026-03-01 09:30:00, and until, for when it was put up and taken down"""


def render(
    location: Location,
    sweep_every: str,
    *,
    tracer_port: int = 5025,
    logger_port: int = 6785,
    modules: Mapping[str, Mapping[str, object]] | None = None,
    quantities: Collection[str] | None = None,
    unsure: Mapping[str, str] = {},
    has_nrel_specs: bool = True,
) -> str:
    """Return the text, with an example module unless `modules` gives their settings by name.

    `unsure` has a remark for each key of `[site]` that nobody gave. An unsure elevation of 0 is
    left out, and so are NREL's specifications unless the site has them.
    """

    def line(key: str, value: object, comment: str) -> str:
        is_unknown = key == "elevation" and key in unsure and not value
        setting = f"# {key} =" if is_unknown else f"{key} = {value}"
        return f"{setting:27} # {comment}" + (f". {unsure[key]}" if key in unsure else "")

    example = "" if has_nrel_specs else "# "
    logged = (name for name in DEFAULT_FIELDS if quantities is None or name in quantities)
    fields = "\n".join(f'{name} = "{DEFAULT_FIELDS[name]}"' for name in logged)
    horizon = (
        f"horizon = {location.horizon}" if location.horizon else "# horizon = [[90, 2], [270, 8]]"
    )
    return f"""\
# Settings of one pvbed site. After a change, run `pvbed check` and `pvbed apply`.

[site]
name = {_value(location.name)}
state = {_value(location.state)}
{line("latitude", location.latitude, "degrees, north positive")}
{line("longitude", location.longitude, "degrees, east positive")}
{line("elevation", location.elevation, "m")}
{line("utc_offset", f"{location.utc_offset:g}", "hours, in standard time: never daylight saving")}
{line("tilt", location.tilt, "of the modules, degrees from horizontal")}
{line("azimuth", location.azimuth, "degrees east of north")}
{horizon}   # mountains, as [azimuth, elevation]

[schedule]
{f"sweep_every = {_value(sweep_every)}":27} # from "2s" to "1h"

# [console]                 # with this table, `pvbed run` serves the web console too
# port = 8080
# host = "0.0.0.0"          # for phones; first run `pvbed console --set-password`

[qa]
profile = "mpert"           # or "pert": the limits of NREL's Golden test bed
# poa_lowest = 20           # W/m2; any limit can be set here

[tracers.mt5]               # driver = "mt5"; or "mt5-files" for a Daystar MT5, or "opet"
resource = "TCPIP::127.0.0.1::{tracer_port}::SOCKET"   # or "ASRL/dev/ttyUSB0::INSTR"

# Specifications set the uncertainties. Those not given are the NREL test bed's, as shown here.
[tracers.mt5.specs]
{example}poa_global = {{ sensitivity = 9.02, calibration = 1.75 }}   # uV per W/m2; %, k = 2
{example}voltage = {{ of_reading = 0.1, of_range = 0.02 }}           # %
{example}current = {{ of_reading = 0.1, of_range = 0.02 }}

[loggers.cr1000]            # driver = "cr1000"; or "toa5" beside LoggerNet, or "modbus"
link = "127.0.0.1:{logger_port}"    # PakBus on TCP, or a serial port
table = "Sec5"
# utc_offset = 0            # if the logger's clock is not in the site's standard time
# set_clock = true          # to correct its drift

[loggers.cr1000.fields]     # the logger's name for each quantity; delete those it lacks
{fields}

[weather_specs]
{example}ghi = {{ sensitivity = 9.02, calibration = 1.75 }}           # likewise dni and dhi

# [mail]                    # without it, the nightly mail and alarms are only kept in reports/
# host = "smtp.example.org" # with a login: user, and password = {{ file = "smtp-password" }}
# sender = "testbed@example.org"
# to = ["engineer@example.org"]

{_module_lines(modules) if modules else _EXAMPLE_MODULE}
"""


def _module_lines(modules: Mapping[str, Mapping[str, object]]) -> str:
    lines = ["[modules]                   # at STC; area in m2, temperature coefficients in %/C"]
    for name, settings in modules.items():
        key = name if re.fullmatch(r"[A-Za-z0-9_-]+", name) else _value(name)
        pairs = (f"{k} = {_value(value)}" for k, value in settings.items() if value is not None)
        lines.append(f"{key} = {{ {', '.join(pairs)} }}")
    return "\n".join(lines)


def _value(value: object) -> str:
    # JSON's strings and numbers are also TOML's.
    return json.dumps(value, ensure_ascii=False)
