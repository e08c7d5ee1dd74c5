"""Counts the daylight slots that lack a sweep, whatever the cause, from what has been stored."""

from datetime import timedelta

from daq.acquire.writer import TaskWriter
from daq.core.location import DAY
from daq.core.sun import daylight_slots
from daq.store.database import Connection
from daq.store.health import add_event, read_health, update_health
from daq.store.rounds import complete_rounds

DAYS_MADE_UP = 31  # after a longer downtime, the earlier days get no count, verdict or mail


def count_missed_sweeps(sweep_tasks: list[TaskWriter]) -> bool:
    """Bring each tracer's count up to date. A gap becomes an event when it or its day ends."""
    for writer in sweep_tasks:
        _count_missed(writer)
    return True


def _count_missed(writer: TaskWriter) -> None:
    site, interval = writer.site, writer.task.interval
    location = site.location
    until = location.slot_at(writer.time.earliest_now() - 1, interval)
    until = min(until, writer.current_round or until)
    if writer.recorder.is_behind:  # asked last, since the round that has just ended may wait
        return
    with site.database.read() as connection:
        row = read_health(connection, site.site_id).get((writer.name, "sweep"), {})
    start, missed, since = (row.get(key) for key in ("counted_until", "missed", "missing_since"))
    earliest = location.start_of(location.day_of(until) - timedelta(DAYS_MADE_UP))
    if start is None or start > site.clock() + DAY:
        start, missed, since = writer.time.began_at, 0, None
        with site.database.write() as connection:
            progress = {"counted_until": start, "missed": 0, "missing_since": None}
            update_health(connection, site.site_id, writer.name, "sweep", **progress)
    if start < earliest:
        start, missed, since = earliest, 0, None
    while start < until:
        midnight = location.start_of(location.day_of(start))
        end = min(until, midnight + DAY)
        slots = daylight_slots(location, midnight, interval)
        due = slots[(slots >= start) & (slots < end)].tolist()
        if not due and end < midnight + DAY and since is None:
            return
        numbers = [module.channel for module in site.settings.modules_on(writer.name).values()]
        with site.database.read() as connection:
            complete = complete_rounds(connection, site.site_id, writer.name, numbers, start, end)
        gaps = []
        for slot in due:
            if slot not in complete:
                missed, since = (missed or 0) + 1, since or slot
            elif since:
                gaps.append(slots[(slots >= since) & (slots < slot)].tolist())
                since = None
        if since and not (slots >= end).any():
            gaps.append(slots[slots >= since].tolist())
            since = None
        start, missed = end, 0 if end == midnight + DAY else missed
        with site.database.write() as connection:
            for gap in filter(None, gaps):
                _add_gap(connection, writer, gap)
            progress = {"counted_until": start, "missed": missed, "missing_since": since}
            update_health(connection, site.site_id, writer.name, "sweep", **progress)


def _add_gap(connection: Connection, writer: TaskWriter, slots: list[float]) -> None:
    first, last = (f"{writer.site.location.local(slots[n]):%H:%M:%S}" for n in (0, -1))
    message = f"missed sweeps in {len(slots)} slots, from {first} to {last}"
    if len(slots) == 1:
        message = f"missed sweeps in the slot at {first}"
    add_event(connection, writer.site.site_id, slots[0], writer.name, "missed", message)
