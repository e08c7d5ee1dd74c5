"""Lists the few faults that the demo plants, so that the QA has something to find."""

from datetime import date

from daq.core.location import Location, days_between
from simulators.bed import COCOA_MODULES, Fault, FaultKind

# Day (of up to three), from and to (hours), kind, channel, sensor, size, and the effect.
_FAULTS = (
    (0, 11, 11.5, FaultKind.TRACER_OUTAGE, None, None, None, "the tracer does not answer"),
    (0, 14, 15, FaultKind.TRACER_ERROR, 2, None, 0.03, "the tracer's own values are 3 % high"),
    (1, 9, 10, FaultKind.SHADE, 1, None, None, "shade puts steps in the curves"),
    (1, 12, 24, FaultKind.STUCK, 5, "temp_module", 85.0, "the thermocouple reads 85 C"),
    (2, 0, 24, FaultKind.GAIN, None, "ghi", 0.92, "the GHI pyranometer reads 8 % low"),
)


def plant_faults(location: Location, first: date, last: date) -> list[tuple[Fault, str]]:
    """Return the faults for up to three days, each with a description."""
    days = days_between(first, last)
    planted = []
    for index, start, end, kind, channel, sensor, size, effect in _FAULTS:
        day = days[min(index, len(days) - 1)]
        if index >= max(len(days), 2):
            continue  # a short demo keeps its weather
        period = [location.start_of(day) + hours * 3600 for hours in (start, end)]
        when = "-".join(f"{int(hours):02}:{int(hours % 1 * 60):02}" for hours in (start, end))
        where = f"{COCOA_MODULES[channel - 1].name}: " if channel else ""
        fault = Fault(kind, period[0], period[1], channel, size, sensor)
        planted.append((fault, f"{day} {when}  {where}{effect}"))
    return planted
