"""What was found of one instrument, and whether its readings can be right."""

import math
from dataclasses import dataclass, field
from datetime import datetime

from daq.acquire.schedule import planned_tasks
from daq.config.field_mapping import locate
from daq.config.instruments import LoggerSettings
from daq.config.instruments.mt5_files import measured_as
from daq.config.settings import Settings
from daq.core.location import instant_of
from daq.core.quantities import UNITS
from drivers.contracts import Record, Sweep, Table

# Wider than any climate, and than QA's limits: beyond these, the unit or the wiring is wrong.
_POSSIBLE = {
    **dict.fromkeys(("ghi", "dni", "dhi", "poa_global"), (-50, 2500)),
    **dict.fromkeys(("temp_air", "temp_module", "temp_cabinet"), (-90, 130)),
    "relative_humidity": (0, 110),
    "pressure_mbar": (300, 1100),
    "wind_speed": (0, 120),
    "wind_direction": (0, 360),
}
_OF_A_SWEEP = (
    *("poa_before", "poa_after", "poa_check_before", "poa_check_after"),
    *("temp_module", "temp_cabinet"),
)


@dataclass(frozen=True)
class Value:
    quantity: str
    value: float | None
    unit: str
    channel: int | None = None
    field: str | None = None  # the logger's name for it


@dataclass
class Finding:
    name: str
    role: str
    driver: str
    identity: str = ""
    probed: bool = True  # False if the readings are the newest that the daemon has stored
    clock_offset: float | None = None  # s that its clock is ahead
    time: datetime | None = None  # of the readings
    tables: list[Table] = field(default_factory=list)
    readings: list[Value] = field(default_factory=list)
    problems: list[str] = field(default_factory=list)  # each with its remedy
    notes: list[str] = field(default_factory=list)

    def add(self, value: Value) -> None:
        self.readings.append(value)
        low, high = _POSSIBLE.get(measured_as(value.quantity), (-math.inf, math.inf))
        if value.value is not None and not low <= value.value <= high:
            where = "" if value.channel is None else f"Channel {value.channel}: "
            self.problems.append(
                f"{where}{value.quantity} reads {value.value:g} {value.unit}, which cannot be. "
                "Check its field, unit and scale, and the sensor's wiring."
            )


def add_sweep(finding: Finding, channel: int, sweep: Sweep) -> None:
    """With the largest of its points, which show the wiring without a fit."""
    finding.add(Value("points", len(sweep.voltage), "", channel))
    voltage, current = sweep.voltage, sweep.current
    for name, points in ("i_sc", current), ("v_oc", voltage), ("p_mp", voltage * current):
        largest = max(filter(math.isfinite, points.tolist()), default=None)
        finding.add(Value(name, largest, UNITS[name], channel))
    for name in _OF_A_SWEEP:
        finding.add(Value(name, getattr(sweep, name), UNITS[measured_as(name)], channel))


def require_irradiance(finding: Finding, remedy: str) -> None:
    values = (v for v in finding.readings if v.quantity == "poa_before" and v.value is None)
    if channels := ", ".join(str(value.channel) for value in values):
        finding.problems.append(
            f"Channel {channels} has no irradiance, so no curve of it can be released. {remedy}"
        )


def add_record(finding: Finding, own: LoggerSettings, table: Table, record: Record | None) -> None:
    for quantity, source in own.sources.items():
        try:
            column, scale, offset = locate(table, quantity, source)
        except ValueError as error:
            finding.problems.append(f"loggers.{finding.name}.fields.{quantity}: {error}.")
            continue
        if record:
            value, name = record.values[column] * scale + offset, table.fields[column].name
            known = round(value, 4) if math.isfinite(value) else None
            finding.add(Value(quantity, known, UNITS[quantity], field=name))
            if known is None:
                finding.problems.append(
                    f"{name} has no value. Check the sensor, or take {quantity} out of "
                    f"loggers.{finding.name}.fields."
                )


def judge_age(
    finding: Finding, settings: Settings, table: Table, record: Record, now: float, remedy: str
) -> None:
    """`now` is by the logger's clock, where that is known."""
    own = settings.loggers[finding.name]
    time = instant_of(record.stamp, own.clock_zone(settings.site.utc_offset))
    finding.time = settings.site.local(time)
    (task,) = (task for task in planned_tasks(settings) if task.instrument == finding.name)
    if table.interval and now - time > 3 * max(task.fresh_every, table.interval):
        finding.problems.append(f"Its newest record is {span(now - time)} old. {remedy}")
    elif time - now > 300:
        finding.problems.append(
            f"Its newest record is {span(time - now)} in the future. Check the logger's clock, and "
            f"loggers.{finding.name}.utc_offset."
        )
    if table.interval > 2 * max(task.fresh_every, 20):
        finding.problems.append(
            f"Its records are {span(table.interval)} apart, so it will seem overdue. "
            f'Set loggers.{finding.name}.every = "{table.interval:g}s".'
        )


def span(seconds: float) -> str:
    for unit, size in ("days", 86400), ("h", 3600), ("min", 60):
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.0f} s"
