"""Reads the status in SQL that both databases take. It holds only numbers and dates of our own."""

from collections.abc import Callable, Sequence
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from pathlib import Path
from typing import Any

from daq.ops.status.model import ModuleToday, OpenAlarm, Status, TaskStatus
from daq.ops.status.plan import Plan
from daq.report.mail.outbox import waiting_mail
from daq.store.daemon_lock import daemon_running
from daq.store.spool import peek_spool

Query = Callable[[str], Sequence[Sequence[Any]]]

_OVERDUE_AFTER = 3  # intervals without a success
_SHORTEST_INTERVAL = 20.0  # s
_TIMES = ("last_success", "resumes_at", "counted_until")
_HEALTH = (*_TIMES, "error", "clock_offset", "missed")


def status_by(query: Query, plan: Plan, folder: Path, instant: float) -> Status:
    zone = timezone(timedelta(hours=plan.utc_offset))
    now = datetime.fromtimestamp(instant, zone)
    midnight = datetime.combine(now.date(), time(), zone).astimezone(UTC)
    start, end = (f"'{midnight + timedelta(days):%Y-%m-%d %H:%M:%S.%f}'" for days in (0, 1))
    ours = f"site_id = {plan.site_id:d}"
    named = f"site = (SELECT name FROM sites WHERE id = {plan.site_id:d})"

    swept = query(
        "SELECT module, count(*), count(CASE WHEN reasons = '' THEN 1 END) FROM curves "
        f"WHERE {named} AND time >= {start} AND time < {end} GROUP BY module"
    )
    counts = {module: numbers for module, *numbers in swept}
    logged = query(
        f"SELECT count(*) FROM weather WHERE {named} AND time > {start} AND time <= {end}"
    )
    stale = query(
        f"SELECT day FROM days WHERE {ours} AND day < '{now.date()}' "
        "AND revision <> COALESCE(judged_revision, -1) ORDER BY day"
    )
    stored = query(
        f"SELECT name, start_time, detail FROM alarms WHERE {ours} AND end_time IS NULL ORDER BY 2"
    )
    alarms = [OpenAlarm(name, _local(since, zone), detail) for name, since, detail in stored]
    alarms, spooled = _with_spool(folder, alarms, zone)
    return Status(
        site=plan.site,
        time=now,
        running=daemon_running(folder),
        tasks=_tasks(query, plan, now, zone),
        modules=[ModuleToday(name, *counts.get(name, (0, 0))) for name in plan.modules],
        weather_records=logged[0][0],
        days_waiting=[date.fromisoformat(str(day)) for (day,) in stale],
        alarms=alarms,
        mail_waiting=len(waiting_mail(folder)),
        readings_waiting=spooled,
    )


def _local(stored: str | datetime, zone: tzinfo) -> datetime:
    """SQLite gives text in UTC."""
    stamp = datetime.fromisoformat(f"{stored}Z") if isinstance(stored, str) else stored
    return stamp.astimezone(zone)


def _with_spool(folder: Path, alarms: list[OpenAlarm], zone: tzinfo) -> tuple[list[OpenAlarm], int]:
    """The alarms, with those that the database could not be told of, and the readings that wait."""
    with peek_spool(folder) as spool:
        if spool.is_empty:
            return alarms, 0
        from daq.acquire.messages import waiting_alarms
        from daq.store.alarms import Alarm

        known = [Alarm(alarm.name, alarm.since.timestamp(), alarm.detail) for alarm in alarms]
        return [
            OpenAlarm(alarm.name, datetime.fromtimestamp(alarm.start_time, zone), alarm.detail)
            for alarm in waiting_alarms(spool, known)
        ], spool.readings


def _tasks(query: Query, plan: Plan, now: datetime, zone: tzinfo) -> list[TaskStatus]:
    health = {}
    wanted = f"instrument, task, {', '.join(_HEALTH)}"
    for instrument, task, *cells in query(
        f"SELECT {wanted} FROM health WHERE site_id = {plan.site_id:d}"
    ):
        row = dict(zip(_HEALTH, cells, strict=True))
        health[instrument, task] = row | {
            key: row[key] and _local(row[key], zone) for key in _TIMES
        }
    every = {(instrument, task): seconds for instrument, task, seconds in plan.tasks}
    every |= {
        (instrument, task): plan.own_tasks.get(task, 0.0)
        for (instrument, task), row in health.items()
        if not instrument and (row["error"] or task in plan.own_tasks)
    }
    return [_task(*key, seconds, health, now) for key, seconds in every.items()]


def _task(
    instrument: str,
    task: str,
    every: float,
    health: dict[tuple[str, str], dict[str, Any]],
    now: datetime,
) -> TaskStatus:
    row = health.get((instrument, task)) or dict.fromkeys(_HEALTH)
    resumes = health.get((instrument, "sweep"), {}).get("resumes_at")
    last, counted, night = row["last_success"], row["counted_until"], resumes and resumes > now
    if row["error"]:
        state = "failing"
    elif night:
        state = "night"
    elif last is None:
        state = "not yet run"
    else:
        silent = (now - max(last, resumes or last)).total_seconds()
        state = "overdue" if silent > _OVERDUE_AFTER * max(every, _SHORTEST_INTERVAL) else "ok"
    missed = row["missed"] if counted and counted.date() == now.date() else None
    next_sweep = resumes if night else None
    return TaskStatus(
        instrument or "pvbed",
        task,
        state,
        last,
        row["error"],
        next_sweep,
        row["clock_offset"],
        missed,
    )
