"""Compares a site's database with what its simulators say that they delivered."""

import re
import sqlite3
from collections import Counter
from contextlib import closing
from datetime import UTC, datetime

import numpy as np

from daq.core.location import DAY, days_between
from daq.core.sun import daylight_slots
from tests.daq.daemon.daemon_process import LOGGER_HOLDS

_SWEEPS = """
SELECT number, time, slot, voltage, current, poa_before, temp_module FROM sweeps
JOIN channels ON channels.id = channel_id JOIN sweep_points ON sweep_id = sweeps.id
"""


def discrepancies(site, path=None, *, cut_off=(), stepped=(), dropping=(), paused=(), unsaved=()):
    """Return how the database differs from what was delivered.

    Each option lists periods in true time: in which the logger could not be collected, the clock
    was a little wrong, the spool was full, and a module was paused. `unsaved` has the stored times
    of the readings that a repair has reported as lost or unconfirmed.
    """
    with closing(sqlite3.connect(path or site.folder / "pvbed.db")) as database:
        corruption = [row for (row,) in database.execute("PRAGMA integrity_check") if row != "ok"]
        sweeps = [(n, _at(t), _at(slot), *rest) for n, t, slot, *rest in database.execute(_SWEEPS)]
        records = database.execute("SELECT number, time, numbers FROM logger_records").fetchall()
        events = database.execute("SELECT kind, time, message FROM events").fetchall()
    return [
        *corruption,
        *_of_sweeps(site, sweeps, dropping, unsaved),
        *_of_gaps(site, sweeps, events, stepped, paused, unsaved),
        *_of_records(site, records, events, cut_off, unsaved),
    ]


def _at(text):
    return round(datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp(), 3)


def _within(time, periods, margin=0):
    return any(start - margin <= time <= end + margin for start, end in periods)


def _of_sweeps(site, sweeps, dropping, unsaved):
    sent = {}
    for delivery, error in site.delivered:
        if abs(error) > DAY:
            yield f"swept under a false clock at {delivery.time}"
        sent.setdefault((delivery.channel, round(delivery.time + error, 3)), []).append(delivery)
    for key, times in Counter((channel, slot) for channel, _, slot, *_ in sweeps).items():
        if times > 1:
            yield f"a slot was stored twice: {key}"
    stored = set()
    for channel, time, _, *content in sweeps:
        same = [d for d in sent.get((channel, time), []) if _content(d.sweep) == content]
        stored.update((channel, delivery.time) for delivery in same)
        if not same and time not in unsaved:
            yield f"a sweep was altered, or never delivered: {channel, time}"
    # The daemon may have given up on a late one.
    due = {
        (d.channel, d.time)
        for d, error in site.delivered
        if not d.late and round(d.time + error, 3) not in unsaved
    }
    lost = Counter(time for _, time in due - stored if not _within(time, dropping))
    for time in lost - Counter(site.kills):
        yield f"a sweep was lost, and not to a kill: {time}"


def _content(sweep):
    points = (values.astype("<f4").tobytes() for values in (sweep.voltage, sweep.current))
    return [*points, sweep.poa_before, sweep.temp_module]


def _of_gaps(site, sweeps, events, stepped, paused, unsaved):
    location, interval = site.settings.site, site.settings.sweep_interval
    days = days_between(location.day_of(site.start), location.day_of(site.clock.now))
    slots = np.concatenate(
        [daylight_slots(location, location.start_of(day), interval) for day in days]
    )
    slots = slots[(slots >= site.start) & (slots < site.clock.now - 3 * interval)]
    reported = set()
    for kind, time, message in events:
        if kind == "missed":
            count = re.search(r"in (\d+) slots", message)
            reported.update(slots[slots >= _at(time)][: int(count[1]) if count else 1].tolist())
    swept = Counter(slot for _, _, slot, *_ in sweeps)
    for slot in slots.tolist():
        complete = swept[slot] >= len(site.settings.modules)
        is_explained = _within(slot, paused) or slot in unsaved
        if not complete and slot not in reported and not is_explained:
            yield f"a gap was not reported: {location.local(slot)}"
        # A slot that was missed may come round again when the clock is set back.
        if complete and slot in reported and not _within(slot, stepped, margin=3 * 3600):
            yield f"a gap was reported where there is none: {location.local(slot)}"


def _of_records(site, records, events, cut_off, unsaved):
    held = {
        (int(number), float(time)): values
        for part in site.logger.ledger("Sec5")
        for number, time, values in zip(part.numbers, part.times, part.values, strict=True)
    }
    stored = Counter((number, _at(time)) for number, time, _ in records)
    yield from (f"a record was stored twice: {key}" for key, times in stored.items() if times > 1)
    for number, time, packed in records:
        truth = held.get((number, _at(time)))
        is_true = truth is not None and np.array_equal(
            np.frombuffer(packed), truth.astype("f4"), equal_nan=True
        )
        if not is_true and _at(time) not in unsaved:
            yield f"a record was altered, or never made: {number, time}"
    margin = 2 * site.settings.sweep_interval
    lost = [time for _, time in held.keys() - stored.keys() if time < site.clock.now - margin]
    lost = [time for time in lost if time not in unsaved]
    overwritten = [(start, end - LOGGER_HOLDS) for start, end in cut_off]
    for time in lost:
        if not _within(time, overwritten, margin):
            yield f"a record was lost that the logger still held: {time}"
    reported = sum(int(message.split()[0]) for kind, _, message in events if kind == "lost")
    if reported != len(lost):
        yield f"{len(lost)} records were lost, and {reported} reported"
