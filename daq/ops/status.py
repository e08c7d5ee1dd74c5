"""Says whether everything is working. Its times are in the site's standard time."""

import math
from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path

from daq.acquire.schedule import planned_tasks
from daq.config.settings import Settings
from daq.core.location import DAY
from daq.ops.alarms import Acknowledgement, OpenAlarm, list_alarms
from daq.ops.reprocess import waiting_days
from daq.ops.site import open_site
from daq.report.mail.outbox import waiting_mail
from daq.store.actions import Pause, last_load_actions, paused_at, pauses
from daq.store.alarms import SILENT
from daq.store.daemon_lock import daemon_running
from daq.store.damage_notes import Notes, read_notes
from daq.store.errors import DamagedError
from daq.store.health import DAEMON, read_health
from daq.store.queries.status import count_curves, count_weather_records
from daq.store.rows import Row
from daq.store.site import Site
from daq.store.spool import peek_spool
from drivers.contracts import LoadMode

_OVERDUE_INTERVALS = 3
_SHORTEST_OVERDUE = 60.0  # s
_FEWEST_INTERVALS = 1.5  # whatever `silent_after` says, or a healthy instrument would be silent


@dataclass(frozen=True)
class TaskStatus:
    """Holds how one task of an instrument, or of the daemon, is doing."""

    instrument: str  # "pvbed" for the daemon's tasks
    task: str
    state: str  # ok, failing, overdue, night, paused, or not yet run
    last_success: datetime | None
    error: str | None
    next_sweep: datetime | None  # by night
    clock_offset: float | None  # s that a logger's clock is ahead
    missed: int | None = None  # slots of today in which a tracer did not sweep every module


@dataclass(frozen=True)
class ModuleToday:
    """Holds a module's counts since midnight."""

    module: str
    sweeps: int
    passed: int  # A.1, so far


@dataclass(frozen=True)
class PausedModule:
    """Holds a module that is paused."""

    module: str
    since: datetime
    until: datetime | None
    by: str
    reason: str


@dataclass(frozen=True)
class ModuleLoad:
    """Holds a module's load, other than tracking."""

    module: str
    mode: LoadMode
    voltage: float | None  # V
    description: str  # such as "open circuit" or "12 V"
    since: datetime
    by: str
    reason: str


@dataclass(frozen=True)
class Status:
    """Holds the state of a site. Its fields are the keys of `pvbed status --json`."""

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
    paused: list[PausedModule] = field(default_factory=list)
    loads: list[ModuleLoad] = field(default_factory=list)
    shelved: dict[str, Acknowledgement] = field(default_factory=dict)  # by alarm, open or not
    damage: list[str] = field(default_factory=list)  # that a check has found


def status_of(folder: Path) -> Status:
    """Return the status of the site in a folder. Nothing is created."""
    try:
        with open_site(folder, create=False) as site:
            return read_status(site)
    except DamagedError as error:
        with peek_spool(folder) as spool:
            waiting = f"Readings waiting in the spool: {spool.readings:,}"
        daemon = "is running" if daemon_running(folder) else "is not running"
        raise DamagedError(f"{error}\nThe daemon {daemon}. {waiting}") from error


def read_status(site: Site) -> Status:
    """Return the site's status now."""
    location, site_id, now = site.location, site.site_id, site.clock()
    midnight = location.start_of(location.day_of(now))
    with site.database.read() as connection:
        curves = count_curves(connection, site_id, midnight, midnight + DAY)
        weather_records = count_weather_records(connection, site_id, midnight, midnight + DAY)
        paused, loads = paused_at(connection, site_id, now), last_load_actions(connection, site_id)
        last_pauses = {pause.module: pause for pause in pauses(connection, site_id)}
        health = read_health(connection, site_id)
    with peek_spool(site.folder) as spool:
        readings_waiting = spool.readings
    alarms, mounted = list_alarms(site), site.settings.mounted_modules
    return Status(
        site=location.name,
        time=location.local(now),
        running=daemon_running(site.folder),
        tasks=[
            _task_status(site, instrument, task, overdue_after, health, last_pauses, now)
            for (instrument, task), overdue_after in _shown_tasks(site.settings, health).items()
        ],
        modules=[
            ModuleToday(name, *curves.get(name, (0, 0))) for name in site.settings.mounted_modules
        ],
        weather_records=weather_records,
        days_waiting=waiting_days(site),
        alarms=alarms.alarms,
        mail_waiting=len(waiting_mail(site.folder)),
        readings_waiting=readings_waiting,
        paused=[
            PausedModule(
                name,
                location.local(p.start),
                location.local(p.end) if math.isfinite(p.end) else None,
                p.by,
                p.reason,
            )
            for name, p in paused.items()
            if name in mounted
        ],
        loads=[
            ModuleLoad(name, a.load_mode, a.voltage, a.load, location.local(a.time), a.by, a.reason)
            for name, a in loads.items()
            if name in mounted and a.load_mode and a.load_mode is not LoadMode.TRACKING
        ],
        shelved=alarms.shelved,
        damage=[
            *(
                line
                for notes in (Notes.LOST, Notes.DATABASE)
                for line in read_notes(site.folder, notes)
            ),
            *(f"the backup {path}" for path in read_notes(site.folder, Notes.BACKUPS)),
        ],
    )


def problems(status: Status) -> list[str]:
    """Return a sentence for each thing that is wrong, and that nobody has explained."""
    alarms = [f"Alarm: {alarm.name}." for alarm in status.alarms if not alarm.acknowledgement]
    explained = {*status.shelved, *(a.name for a in status.alarms if a.acknowledgement)}
    if not status.running:
        return ["The daemon is not running, so nothing is measured.", *alarms]
    return alarms + [
        f"{task.instrument}: the {task.task} job is {task.state}."
        for task in status.tasks
        if task.state in ("failing", "overdue") and task.instrument + SILENT not in explained
    ]


def allowed_silence(settings: Settings, interval: float) -> float:
    """Return the seconds for which an instrument with new data every `interval` may give none.

    After that its task is overdue in the status, and the daemon raises the alarm.
    """
    allowed = settings.alarms.silent_after or _overdue_after(interval)
    return max(allowed, _FEWEST_INTERVALS * interval)


def _overdue_after(interval: float) -> float:
    return max(_OVERDUE_INTERVALS * interval, _SHORTEST_OVERDUE)


def _shown_tasks(
    settings: Settings, health: dict[tuple[str, str], Row]
) -> dict[tuple[str, str], float]:
    """Return the seconds after which each task is overdue, by instrument and task.

    Backup and sync are shown once they have run, and the daemon's other tasks while they fail.
    """
    shown = {
        (task.instrument, task.name): allowed_silence(settings, task.fresh_every)
        for task in planned_tasks(settings)
    }
    intervals = {"backup": DAY} if settings.backup.nightly else {}
    if settings.archive:
        intervals["sync"] = settings.archive.every
    return shown | {
        (instrument, task): _overdue_after(intervals.get(task, 0.0))
        for (instrument, task), row in health.items()
        if instrument == DAEMON and (row["error"] or task in intervals)
    }


def _all_paused_until(settings: Settings, tracer: str, last_pauses: dict[str, Pause]) -> float:
    """Return the end of the period in which all of a tracer's modules were paused, or 0."""
    names = settings.modules_on(tracer) if tracer in settings.tracers else {}
    if not names or not all(name in last_pauses for name in names):
        return 0.0
    end = min(last_pauses[name].end for name in names)
    return end if all(last_pauses[name].start < end for name in names) else 0.0


def _task_status(
    site: Site,
    instrument: str,
    task: str,
    overdue_after: float,
    health: dict[tuple[str, str], Row],
    last_pauses: dict[str, Pause],
    now: float,
) -> TaskStatus:
    location, row = site.location, health.get((instrument, task), {})
    last_success, counted_until = row.get("last_success"), row.get("counted_until")
    resumes_at = health.get((instrument, "sweep"), {}).get("resumes_at") or 0.0
    paused_until = _all_paused_until(site.settings, instrument, last_pauses)
    if paused_until > now:
        state = "paused"
    elif row.get("error"):
        state = "failing"
    elif resumes_at > now:
        state = "night"
    elif last_success is None:
        state = "not yet run"
    else:
        due_since = max(last_success, resumes_at, paused_until)
        state = "overdue" if now - due_since > overdue_after else "ok"
    counted_today = counted_until and location.day_of(counted_until) == location.day_of(now)
    return TaskStatus(
        instrument=instrument or "pvbed",
        task=task,
        state=state,
        last_success=None if last_success is None else location.local(last_success),
        error=row.get("error"),
        next_sweep=location.local(resumes_at) if resumes_at > now else None,
        clock_offset=row.get("clock_offset"),
        missed=row["missed"] if counted_today else None,
    )
