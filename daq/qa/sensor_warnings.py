"""Detects missing readings and faulty sensors (W.1 to W.5, W.8 and W.9)."""

from collections.abc import Mapping

import numpy as np

from daq.core.arrays import Columns, Flags, Floats, take
from daq.qa import definitions
from daq.qa.day_rules import Check, lowest
from daq.qa.limits import Limits
from daq.qa.rules import Rule
from daq.qa.windows import percent, usual_step, warning

SOLAR_CONSTANT = 1361.0  # W/m2

# Quantities that can really be constant for hours, each with the size of step from which its
# readings are too coarse to show that it is stuck.
_SLOW = {
    "temp_cabinet": 0.5,
    "temp_air": 0.5,
    "relative_humidity": 0.5,
    "pressure_mbar": 0.5,
    "battery_voltage": 0.05,
    "wind_speed": np.inf,
    "wind_direction": 10.0,
}
_NO_BEAM = 10.0  # W/m2 of DNI
_BASELINE_DAYS = 5


def check_sweeps(tracer: str, counts: Mapping[str, tuple[int, int]], limits: Limits) -> Check:
    """Check for missing sweeps. `counts` holds each module's missing and expected sweeps."""
    rule = Rule.of(definitions.SWEEPS_MISSING, limits.missing_percent_max)
    shares = [100 * missing / expected for missing, expected in counts.values() if expected]
    incomplete = [name for name, (missing, _) in counts.items() if missing]
    missing, expected = (sum(pair[n] for pair in counts.values()) for n in (0, 1))
    of_modules = f", of {', '.join(incomplete)}" if 0 < len(incomplete) < len(counts) else ""
    note = f"{missing} of {expected} sweeps{of_modules}"
    return warning(rule, max(shares, default=np.nan), tracer, note)


def check_records(logger: str, covered: Flags, limits: Limits) -> Check:
    """Check for missing records. `covered` says which minutes of daylight have one."""
    rule = Rule.of(definitions.WEATHER_MISSING, limits.missing_percent_max)
    note = f"{(~covered).sum()} of {len(covered)} minutes of daylight"
    return warning(rule, percent(~covered), logger, note)


def check_reading(sensor: str, subject: str, values: Floats, limits: Limits) -> Check:
    """Check the share of daytime records in which the sensor has no value."""
    rule = Rule.of(definitions.NO_READING[sensor], limits.no_reading_percent_max)
    return warning(rule, percent(np.isnan(values)), subject)


def check_stuck(sensor: str, subject: str, records: Columns, limits: Limits) -> Check:
    """Check the longest time that the sensor kept one value, in daytime records in time order."""
    limit = limits.stuck_slow_hours_max if sensor in _SLOW else limits.stuck_hours_max
    rule = Rule.of(definitions.STUCK[sensor], limit)
    present = ~np.isnan(records[sensor])
    time, values = records["time"][present], records[sensor][present]
    steps = np.abs(np.diff(values))
    finest = lowest(steps[steps > 0])
    if len(values) < 3 or round(finest, 3) >= _SLOW.get(sensor, np.inf):
        return warning(rule, np.nan, subject)
    unchanged = (steps == 0) & ~_at_rest(sensor, records)[present][1:]
    # A gap in the records is no evidence.
    seconds = np.minimum(np.diff(time), usual_step(time))
    runs = np.bincount(np.cumsum(~unchanged), seconds * unchanged)
    value = values[1:][np.cumsum(~unchanged) == runs.argmax()][:1]
    return warning(rule, runs.max() / 3600, subject, f"at {value[0]:g}" if runs.any() else "")


def _at_rest(sensor: str, records: Columns) -> Flags:
    """Return where a working sensor gives one value for as long as the weather lasts."""
    values = records[sensor]
    resting = np.zeros(len(values), dtype=bool)
    if sensor == "precipitation":
        resting = values == 0
    elif sensor == "relative_humidity":
        resting = (values >= 95) & (values <= 101)
    elif sensor == "wind_direction":
        resting = ~(records["wind_speed"] >= 0.5)
    elif sensor == "dni":
        resting = (np.abs(values) < _NO_BEAM) & ~(records["ghi"] - records["dhi"] > 2 * _NO_BEAM)
    return resting


def check_battery(volts: Floats, limits: Limits) -> Check:
    """Check the lowest voltage in all the day's records: a battery is lowest before dawn."""
    return warning(Rule.of(definitions.BATTERY_LOW, limits.battery_lowest), lowest(volts))


def check_tracker(rounds: Columns, limits: Limits) -> Check:
    """Check for a stalled sun tracker (3.2.4).

    `rounds` has a row for each round of sweeps, with `poa_modelled` from the components.
    A stalled tracker reads as an overcast sky. It is detected where that sky is too bright to be
    overcast, or would not give the POA irradiance that was measured.
    """
    rule = Rule.of(definitions.SUN_TRACKER_STALLED, limits.tracker_stalled_hours_max)
    complete = take(rounds, ~np.isnan(rounds["ghi"] + rounds["dni"] + rounds["dhi"]))
    if not len(complete["ghi"]):
        return warning(rule, np.nan)
    ghi, modelled = complete["ghi"], complete["poa_modelled"]
    poa_differs = np.abs(complete["poa_global"] - modelled) > np.maximum(0.2 * modelled, 30)
    too_bright = ghi > 0.6 * SOLAR_CONSTANT * np.cos(np.radians(complete["solar_zenith"]))
    beam = complete["dni"] >= _NO_BEAM
    stalled = ~beam & (complete["dhi"] > 0.9 * ghi) & (ghi > 100) & (poa_differs | too_bright)
    # Any beam shows that the tracker is on the sun, so the count starts again.
    hours = np.bincount(np.cumsum(beam), complete["slot_seconds"] * stalled).max() / 3600
    return warning(rule, hours)


def check_drift(tracer: str, today: float, earlier: Floats, limits: Limits) -> Check:
    """Check for a growing difference between the two POA pyranometers.

    The values are the second's daily totals over the first's; `earlier` is oldest first.
    """
    rule = Rule.of(definitions.PYRANOMETERS_DRIFTING, limits.drift_percent_max)
    valid = earlier[100 * np.abs(earlier - 1) <= limits.poa_totals_percent]
    if not len(valid) or np.isnan(today):
        return warning(rule, np.nan, tracer)
    before, now = 100 * (float(np.median(valid[:_BASELINE_DAYS])) - 1), 100 * (today - 1)
    # Coming together is what cleaning or a calibration does.
    moved = abs(now - before) if abs(now) > abs(before) else 0.0
    note = f"the second reads {now:+.1f} % against the first; it was {before:+.1f} %"
    return warning(rule, moved, tracer, note)
