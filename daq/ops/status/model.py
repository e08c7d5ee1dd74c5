"""What the status holds. Times are in the site's standard time."""

from dataclasses import dataclass
from datetime import date, datetime


@dataclass(frozen=True)
class TaskStatus:
    instrument: str  # "pvbed" for the daemon's own tasks
    task: str
    state: str  # ok, failing, overdue, night, or not yet run
    last_success: datetime | None
    error: str | None
    next_sweep: datetime | None  # by night
    clock_offset: float | None  # s that a logger's clock is ahead
    missed: int | None = None  # slots of today in which a tracer did not sweep every module


@dataclass(frozen=True)
class ModuleToday:
    module: str
    sweeps: int
    passed: int  # A.1, so far


@dataclass(frozen=True)
class OpenAlarm:
    name: str
    since: datetime
    detail: str


@dataclass(frozen=True)
class Status:
    site: str
    time: datetime
    running: bool
    tasks: list[TaskStatus]
    modules: list[ModuleToday]
    weather_records: int  # today
    days_waiting: list[date]  # finished, but not judged since their last input
    alarms: list[OpenAlarm]
    mail_waiting: int
    readings_waiting: int  # in the spool
