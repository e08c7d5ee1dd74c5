"""Enters, undoes and lists calibrations."""

import math
from dataclasses import dataclass, replace

from daq.config.settings import Settings
from daq.core.errors import FieldError
from daq.core.quantities import TRACER_SENSORS, WEATHER_SENSORS
from daq.core.validation import check_name, check_note
from daq.store import calibrations as stored
from daq.store.calibrations import Calibration, CalibrationRow, applies_to
from daq.store.exclusions import Signature
from daq.store.site import Site

SENSORS = (*TRACER_SENSORS, *WEATHER_SENSORS)
FACTORS = (0.5, 2.0)  # beyond these, a sensitivity or a percentage was typed for the factor


@dataclass(frozen=True)
class CalibrationChange:
    """Holds a calibration that was entered or undone, and what to say of it."""

    row: CalibrationRow
    message: str
    warnings: tuple[str, ...] = ()


def enter_calibration(site: Site, calibration: Calibration) -> CalibrationChange:
    """Store a calibration if it is plausible. It takes effect when its days are judged again."""
    calibration = _checked(calibration, site.settings)
    with site.database.write() as connection:
        rows = stored.list_calibrations(connection, site.site_id)
        overlapping = [
            row for row in rows if not row.undone and _overlap(row.calibration, calibration)
        ]
        last = overlapping[-1].calibration if overlapping else None
        if last and replace(calibration, entered_at=last.entered_at) == last:
            return CalibrationChange(overlapping[-1], "It was there already.")
        # The time of entry is the key and decides which is in force, so it must rise.
        times = [calibration.entered_at, *(row.calibration.entered_at + 0.001 for row in rows)]
        calibration = replace(calibration, entered_at=round(max(times), 3))
        stored.add_calibration(connection, site.site_id, site.location, calibration)
    warnings = tuple(
        f"Where they overlap, this replaces calibration {row.number} and its factor of "
        f"{row.calibration.factor:g}. If that was wrong, give --undo {row.number}."
        for row in overlapping
    )
    row = CalibrationRow(len(rows) + 1, calibration, None)
    return CalibrationChange(row, "Recorded.", warnings)


def undo_calibration(site: Site, number: int, by: str, reason: str) -> CalibrationChange:
    """Undo a calibration. That takes effect when its days are judged again."""
    undone = Signature(by, reason, site.clock())
    with site.database.write() as connection:
        row = stored.undo_calibration(connection, site.site_id, site.location, number, undone)
    return CalibrationChange(row, "Undone.")


def list_calibrations(site: Site) -> list[CalibrationRow]:
    """Return all calibrations, undone or not, in the order of entry."""
    with site.database.read() as connection:
        return stored.list_calibrations(connection, site.site_id)


def factor_for(sensitivity: float, sensor: str, tracer: str, settings: Settings) -> float:
    """Return the factor that corrects site.toml's sensitivity to a certificate's."""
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


def _checked(calibration: Calibration, settings: Settings) -> Calibration:
    if calibration.sensor not in SENSORS:
        raise FieldError("sensor", f"{calibration.sensor} is not one of {', '.join(SENSORS)}.")
    if calibration.end_time <= calibration.start_time:
        raise FieldError("end_time", "The period must end after it starts.")
    if not FACTORS[0] <= calibration.factor <= FACTORS[1]:
        raise FieldError(
            "factor",
            f"The factor is {calibration.factor:g}, not between {FACTORS[0]} and {FACTORS[1]}. It "
            "multiplies the reading: 1.02 for a sensor that reads 2 % low.",
        )
    if not math.isfinite(calibration.shift) or (
        calibration.shift and calibration.sensor in ("voltage", "current")
    ):
        raise FieldError(
            "shift", f"{calibration.sensor} cannot have a shift of {calibration.shift:g}."
        )
    if calibration.uncertainty is not None and not 0 < calibration.uncertainty < 100:
        raise FieldError("uncertainty", "An uncertainty is above 0 and below 100.")
    check_note("certificate", calibration.certificate)
    if calibration.entered_by:
        check_name("by", calibration.entered_by)
    if calibration.sensor in WEATHER_SENSORS:
        if calibration.tracer or calibration.channel is not None:
            raise FieldError("sensor", f"{calibration.sensor} belongs to no tracer or channel.")
        return calibration
    tracer = _tracer(calibration.tracer, settings)
    channels = [module.channel for module in settings.modules_on(tracer).values()]
    if calibration.channel is not None and calibration.channel not in channels:
        raise FieldError("channel", f"{tracer} has modules on channels {sorted(channels)} only.")
    return replace(calibration, tracer=tracer)
