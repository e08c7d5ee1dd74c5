"""What the daemon must not lose: how each kind goes into the database, and into the spool.

Storing an entry twice adds nothing. That is what makes the spool safe against a kill.
"""

import base64
import hashlib
import json
from collections.abc import Iterator
from dataclasses import dataclass, fields
from datetime import date, datetime
from typing import Any

import numpy as np

from daq.core.location import instant_of
from daq.store.alarms import Alarm, save_alarms
from daq.store.database import Connection
from daq.store.days import mark_reported
from daq.store.deployments import channel_id
from daq.store.health import add_event
from daq.store.records import Run, add_batch, find_bookmark, not_yet_stored
from daq.store.site import Site
from daq.store.spool import Spool
from daq.store.sweeps import POINT_TYPE, TimedPower, TimedSweep, add_power_means, add_sweeps
from drivers.contracts import Batch, Field, PowerMean, Record, Sweep, Table


@dataclass(frozen=True)
class TimedCurve:
    channel: int
    time: float
    slot: float
    sweep: Sweep


@dataclass(frozen=True)
class TimedMean:
    channel: int
    time: float  # the end of the period
    seconds: float
    mean: PowerMean


@dataclass(frozen=True)
class CurvesMessage:
    tracer: str
    interval: float  # s between slots
    curves: tuple[TimedCurve, ...]


@dataclass(frozen=True)
class PowerMeansMessage:
    tracer: str
    means: tuple[TimedMean, ...]


@dataclass(frozen=True)
class LiveRecordMessage:
    run: Run
    record: Record


@dataclass(frozen=True)
class EventMessage:
    time: float
    instrument: str
    kind: str
    message: str


@dataclass(frozen=True)
class StartedMessage:
    """A swapped module is deployed from the start, however late that can be stored."""

    time: float
    wiring: str


@dataclass(frozen=True)
class ReportedMessage:
    day: date
    time: float


ReadingMessage = CurvesMessage | PowerMeansMessage | LiveRecordMessage
Message = ReadingMessage | EventMessage | StartedMessage | ReportedMessage | Alarm

# These tags and the classes' field names are the spool's format, which every later release must
# still read. A class may be renamed, but not its tag or its fields. A new field needs a default.
_KINDS: dict[str, Any] = {
    "Curves": CurvesMessage,
    "Means": PowerMeansMessage,
    "LiveRecord": LiveRecordMessage,
    "Event": EventMessage,
    "Started": StartedMessage,
    "Reported": ReportedMessage,
    "Alarm": Alarm,
    "Curve": TimedCurve,
    "Mean": TimedMean,
    "Sweep": Sweep,
    "PowerMean": PowerMean,
    "Run": Run,
    "Table": Table,
    "Field": Field,
    "Record": Record,
}


def wiring_of(site: Site) -> str:
    described = site.settings.model_dump_json(include={"site", "modules"})
    return hashlib.sha256(described.encode()).hexdigest()


def store_message(connection: Connection, site: Site, entry: Message) -> list[float]:
    """Returns the times of its readings, unless they were all there already."""
    site_id, location = site.site_id, site.location
    match entry:
        case CurvesMessage(tracer, interval, curves):
            ids = {c.channel: channel_id(connection, site_id, tracer, c.channel) for c in curves}
            sweeps = [TimedSweep(ids[c.channel], c.time, c.slot, interval, c.sweep) for c in curves]
            if add_sweeps(connection, site_id, location, sweeps):
                return [curve.time for curve in curves]
        case PowerMeansMessage(tracer, means):
            ids = {
                n: channel_id(connection, site_id, tracer, n) for n in {m.channel for m in means}
            }
            powers = [TimedPower(ids[m.channel], m.time, m.seconds, m.mean) for m in means]
            if add_power_means(connection, site_id, location, powers):
                return [mean.time for mean in means]
        case LiveRecordMessage(run, record):
            if not_yet_stored(connection, site_id, run, [record], numbered=True):
                after = find_bookmark(connection, site_id, run.logger, run.table.name)
                batch = Batch(run.table, run.origin, (record,))
                add_batch(connection, site_id, location, run, batch, after)
                return [instant_of(record.stamp, run.utc_offset)]
        case EventMessage(time, instrument, kind, message):
            add_event(connection, site_id, time, instrument, kind, message)
        case StartedMessage(time, wiring):
            if wiring == wiring_of(site):  # or else a later start has its own
                site.register_at(connection, time)
        case ReportedMessage(day, time):
            mark_reported(connection, site_id, day, time)
        case Alarm():
            save_alarms(connection, site_id, [entry])
    return []


def encode(entry: Message) -> bytes:
    return json.dumps(entry, default=_tagged, separators=(",", ":")).encode()


def decode(content: bytes) -> Message:
    entry: Message = json.loads(content, object_hook=_untagged)
    return entry


def waiting_alarms(spool: Spool, stored: list[Alarm]) -> list[Alarm]:
    """The alarms that are open, given those that the database takes to be."""
    latest = {alarm.name: alarm for alarm in stored}
    latest |= {note.name: note for note in _notes(spool) if isinstance(note, Alarm)}
    return [alarm for alarm in latest.values() if alarm.end_time is None]


def _notes(spool: Spool) -> Iterator[Message]:
    for frame in spool.frames():
        if not frame.is_reading:
            try:
                yield decode(frame.content)
            except (ValueError, LookupError, TypeError):
                continue  # draining sets it aside, and says so


def _tagged(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return {"@": "points", "value": base64.b64encode(value.astype(POINT_TYPE).data).decode()}
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, date):
        return {"@": "time" if isinstance(value, datetime) else "day", "value": value.isoformat()}
    name = next(name for name, kind in _KINDS.items() if isinstance(value, kind))
    return {"@": name} | {field.name: getattr(value, field.name) for field in fields(_KINDS[name])}


def _untagged(found: dict[str, Any]) -> Any:
    match found.pop("@", None):
        case None:
            return found
        case "points":
            return np.frombuffer(base64.b64decode(found["value"]), POINT_TYPE).astype(float)
        case "time":
            return datetime.fromisoformat(found["value"])
        case "day":
            return date.fromisoformat(found["value"])
        case name:
            parts = {key: tuple(v) if isinstance(v, list) else v for key, v in found.items()}
            return _KINDS[name](**parts)
