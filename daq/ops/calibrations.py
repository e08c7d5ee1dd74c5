"""Enters a calibration once it is plausible, and says which are falling due."""

import math
from dataclasses import dataclass, replace

from daq.config.settings import Settings
from daq.core.errors import FieldError
from daq.core.quantities import TRACER_SENSORS, WEATHER_SENSORS
from daq.core.validation import check_name, check_note
from daq.store.calibrations import (
    Calibration,
    CalibrationRow,
    add_calibration,
    applies_to,
    list_calibrations,
)
from daq.store.site import Site

SENSORS = (*TRACER_SENSORS, *WEATHER_SENSORS)
FACTORS = (0.5, 2.0)  # beyond these, a sensitivity or a percentage was typed for the factor


@dataclass(frozen=True)
class Entered:
    listed: CalibrationRow
    new: bool  # False if it was in force already
    overrides: list[CalibrationRow]  # where their periods overlap


def enter_calibration(site: Site, calibration: Calibration) -> Entered:
    calibration = _checked(calibration, site.settings)
    with site.database.write() as connection:
        known = list_calibrations(connection, site.site_id)
        rivals = [old for old in known if not old.undone and _overlap(old.calibration, calibration)]
        last = rivals[-1].calibration if rivals else None
        if last and replace(calibration, entered_at=last.entered_at) == last:
            return Entered(rivals[-1], new=False, overrides=[])
        # The time of entry is the key and decides which holds, so it must rise.
        times = [calibration.entered_at, *(old.calibration.entered_at + 0.001 for old in known)]
        calibration = replace(calibration, entered_at=round(max(times), 3))
        add_calibration(connection, site.site_id, site.location, calibration)
    return Entered(CalibrationRow(len(known) + 1, calibration, None), new=True, overrides=rivals)


def factor_for(sensitivity: float, sensor: str, tracer: str, settings: Settings) -> float:
    """Corrects readings made with the sensitivity in site.toml to a certificate's."""
    if sensor == "poa_global":
        used = settings.tracers[_tracer(tracer, settings)].specs.poa_global.sensitivity
    elif sensor in ("ghi", "dni", "dhi"):
        used = getattr(settings.weather_specs, sensor).sensitivity
    else:
        raise FieldError("sensitivity", "Only poa_global, ghi, dni and dhi have a sensitivity.")
    if not used / FACTORS[1] <= sensitivity <= used / FACTORS[0]:
        raise FieldError(
            "sensitivity",
            f"{sensitivity:g} is far from the {used:g} uV per W/m2 of {sensor} in site.toml.",
        )
    return used / sensitivity


def _overlap(a: Calibration, b: Calibration) -> bool:
    at_once = a.start_time < b.end_time and b.start_time < a.end_time
    return at_once and (applies_to(a, b) or applies_to(b, a))


def _tracer(name: str, settings: Settings) -> str:
    if not name and len(settings.tracers) == 1:
        return next(iter(settings.tracers))
    if name not in settings.tracers:
        raise FieldError("tracer", f"Name one of the tracers: {', '.join(settings.tracers)}.")
    return name


def _checked(entry: Calibration, settings: Settings) -> Calibration:
    if entry.sensor not in SENSORS:
        raise FieldError("sensor", f"{entry.sensor} is not one of {', '.join(SENSORS)}.")
    if entry.end_time <= entry.start_time:
        raise FieldError("end_time", "The period must end after it starts.")
    if not FACTORS[0] <= entry.factor <= FACTORS[1]:
        raise FieldError(
            "factor",
            f"The factor is {entry.factor:g}, not between {FACTORS[0]} and {FACTORS[1]}. It "
            "multiplies the reading: 1.02 for a sensor that reads 2 % low.",
        )
    if not math.isfinite(entry.shift) or (entry.shift and entry.sensor in ("voltage", "current")):
        raise FieldError("shift", f"{entry.sensor} cannot have a shift of {entry.shift:g}.")
    if entry.uncertainty is not None and not 0 < entry.uncertainty < 100:
        raise FieldError("uncertainty", "An uncertainty is above 0 and below 100.")
    check_note("certificate", entry.certificate)
    if entry.entered_by:
        check_name("by", entry.entered_by)
    if entry.sensor in WEATHER_SENSORS:
        if entry.tracer or entry.channel is not None:
            raise FieldError("sensor", f"{entry.sensor} belongs to no tracer or channel.")
        return entry
    tracer = _tracer(entry.tracer, settings)
    channels = [module.channel for module in settings.modules_on(tracer).values()]
    if entry.channel is not None and entry.channel not in channels:
        raise FieldError("channel", f"{tracer} has modules on channels {sorted(channels)} only.")
    return replace(entry, tracer=tracer)
