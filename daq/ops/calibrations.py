"""Enters, undoes and lists calibrations."""

import math
from dataclasses import dataclass, replace

from daq.config.history import History, listed
from daq.config.versions import periods_between
from daq.core.errors import FieldError
from daq.core.quantities import TRACER_SENSORS, WEATHER_SENSORS
from daq.core.validation import check_name, check_note
from daq.ops.settings import login_name
from daq.process.weather_mapping import refresh_weather
from daq.store import calibrations as stored
from daq.store.calibrations import Calibration, CalibrationRow, applies_to
from daq.store.exclusions import Signature
from daq.store.site import Site
from daq.uncertainty.specs import Radiometer

SENSORS = (*TRACER_SENSORS, *WEATHER_SENSORS)
FACTORS = (0.5, 2.0)  # beyond these, a sensitivity or a percentage was typed for the factor


@dataclass(frozen=True)
class CalibrationChange:
    """Holds a calibration that was entered or undone, and what to say of it."""

    row: CalibrationRow
    message: str
    warnings: tuple[str, ...] = ()


def enter_calibration(
    site: Site,
    calibration: Calibration,
    sensitivity: float | None = None,
    programmed: float | None = None,
) -> CalibrationChange:
    """Store a calibration if it is plausible. It takes effect when its days are judged again.

    A certificate's `sensitivity`, in uV per W/m2, gives the factor. With no author it is the login
    name's, unless anyone has entered it already.
    """
    history = site.history()
    calibration = _checked(calibration, history)
    if sensitivity is not None:
        factor = _factor_for(sensitivity, programmed, calibration, history, site)
        calibration = replace(calibration, factor=factor)
    with site.database.write() as connection:
        rows = stored.list_calibrations(connection, site.site_id)
        overlapping = [
            row for row in rows if not row.undone and _overlap(row.calibration, calibration)
        ]
        last = overlapping[-1].calibration if overlapping else None
        by = calibration.entered_by
        if last and last == replace(
            calibration, entered_at=last.entered_at, entered_by=by or last.entered_by
        ):
            return CalibrationChange(overlapping[-1], "It was there already.")
        # The time of entry is the key and decides which is in force, so it must rise.
        times = [calibration.entered_at, *(row.calibration.entered_at + 0.001 for row in rows)]
        calibration = replace(
            calibration, entered_at=round(max(times), 3), entered_by=by or login_name()
        )
        stored.add_calibration(connection, site.site_id, site.location, calibration)
    _refresh_midnight(site, calibration)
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
    _refresh_midnight(site, row.calibration)
    return CalibrationChange(row, "Undone.")


def list_calibrations(site: Site) -> list[CalibrationRow]:
    """Return all calibrations, undone or not, in the order of entry."""
    with site.database.read() as connection:
        return stored.list_calibrations(connection, site.site_id)


def _refresh_midnight(site: Site, calibration: Calibration) -> None:
    """Derive a record stamped at the period's first midnight again: its day is not judged again."""
    start = calibration.start_time
    if start == site.location.start_of(site.location.day_of(start)):
        refresh_weather(site, start - 0.001, start)


def _factor_for(
    sensitivity: float,
    programmed: float | None,
    calibration: Calibration,
    history: History,
    site: Site,
) -> float:
    """Return the factor that corrects the programmed sensitivity, or the period's, to another."""
    sensor, location = calibration.sensor, site.location
    if sensor not in ("poa_global", "ghi", "dni", "dhi"):
        raise FieldError("sensitivity", "Only poa_global, ghi, dni and dhi have a sensitivity.")
    starts: dict[float, float] = {}  # by sensitivity
    for period in periods_between(history, calibration.start_time, calibration.end_time):
        settings, tracer = period.settings, calibration.tracer
        specs = settings.tracers[tracer].specs if tracer else settings.weather_specs
        starts.setdefault(getattr(specs, sensor).sensitivity, period.start)
    used, *later = starts
    if later:
        raise FieldError(
            "end_time",
            f"The sensitivity of {sensor} changed from {used:g} to {later[0]:g} at "
            f"{location.local(starts[later[0]]):%Y-%m-%d %H:%M:%S}. A certificate is of one "
            "sensor, so end its period before that, or start it after.",
        )
    if programmed is not None:
        if programmed <= 0:
            raise FieldError("programmed", "A sensitivity is above 0.")
        used = programmed
    elif used == Radiometer().sensitivity and not _was_stated(calibration, site):
        table = f"tracers.{calibration.tracer}.specs" if calibration.tracer else "weather_specs"
        raise FieldError(
            "sensitivity",
            f"site.toml does not state the sensitivity that {sensor} was read with in this period, "
            f"and the default of {used:g} is that of NREL's sensor. Give the instrument's with "
            f"--programmed; or set {table}.{sensor}.sensitivity, and run `pvbed apply --from` with "
            "the period's start.",
        )
    if not used / FACTORS[1] <= sensitivity <= used / FACTORS[0]:
        raise FieldError(
            "sensitivity",
            f"{sensitivity:g} is far from the {used:g} uV per W/m2 that {sensor} had then.",
        )
    return used / sensitivity


def _was_stated(calibration: Calibration, site: Site) -> bool:
    """Say whether site.toml gives the sensor the default sensitivity in so many words.

    The history cannot tell, since it has every default filled in.
    """
    settings, tracer = site.edited or site.settings, calibration.tracer
    if tracer and tracer not in settings.tracers:
        return False
    specs = settings.tracers[tracer].specs if tracer else settings.weather_specs
    stated: Radiometer = getattr(specs, calibration.sensor)
    is_default = stated.sensitivity == Radiometer().sensitivity
    return is_default and "sensitivity" in stated.model_fields_set


def _overlap(a: Calibration, b: Calibration) -> bool:
    at_once = a.start_time < b.end_time and b.start_time < a.end_time
    return at_once and (applies_to(a, b) or applies_to(b, a))


def _tracer(name: str, history: History) -> str:
    """Return the tracer meant. One that is retired may be named, for a late certificate."""
    present, known = listed(history.latest, "tracers"), history.latest["tracers"]
    if not name and len(present) == 1:
        return next(iter(present))
    if name not in known:
        raise FieldError("tracer", f"Name one of the tracers: {', '.join(known)}.")
    return name


def _checked(calibration: Calibration, history: History) -> Calibration:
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
    tracer = _tracer(calibration.tracer, history)
    channels = {s.mounting.channel for s in history.stays if s.mounting.tracer == tracer}
    if calibration.channel is not None and calibration.channel not in channels:
        raise FieldError(
            "channel", f"{tracer} has had modules on channels {sorted(channels)} only."
        )
    return replace(calibration, tracer=tracer)
