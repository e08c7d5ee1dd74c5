"""The history of calibrations. Where periods overlap, the later entry holds."""

from dataclasses import asdict, dataclass, fields
from datetime import date
from typing import Any

import sqlalchemy as sa

from daq.core.errors import PvbedError
from daq.core.location import Location
from daq.store.days import mark_period_stale
from daq.store.exclusions import Signature
from daq.store.rows import add_new
from daq.store.schema import calibration_withdrawals, calibrations


@dataclass(frozen=True)
class Calibration:
    """The true value is the reading times `factor`, plus `shift`."""

    sensor: str
    start_time: float
    end_time: float
    entered_at: float
    factor: float = 1.0
    shift: float = 0.0
    uncertainty: float | None = None  # k = 2, in the unit of the sensor's budget
    tracer: str = ""  # empty for a weather sensor
    channel: int | None = None  # None for all of the tracer's channels
    certificate: str = ""
    entered_by: str = ""

    def days(self, location: Location) -> tuple[date, date]:
        return location.day_of(self.start_time), location.day_of(self.end_time - 0.001)


@dataclass(frozen=True)
class CalibrationRow:
    number: int  # its place in the order of entry
    calibration: Calibration
    undone: Signature | None


def add_calibration(
    connection: sa.Connection, site_id: int, location: Location, calibration: Calibration
) -> None:
    connection.execute(calibrations.insert().values(site_id=site_id, **asdict(calibration)))
    mark_period_stale(connection, site_id, *calibration.days(location))


def undo_calibration(
    connection: sa.Connection, site_id: int, location: Location, number: int, undone: Signature
) -> CalibrationRow:
    listed = list_calibrations(connection, site_id)
    if not 0 < number <= len(listed):
        raise PvbedError(f"There is no calibration {number}. `pvbed calibrate` lists them.")
    key = connection.scalar(_entered(site_id, calibrations.c.id).offset(number - 1).limit(1))
    signed = {"entered_at": undone.time, "entered_by": undone.by, "reason": undone.reason}
    add_new(connection, calibration_withdrawals, [{"calibration_id": key} | signed])
    mark_period_stale(connection, site_id, *listed[number - 1].calibration.days(location))
    return list_calibrations(connection, site_id)[number - 1]


def list_calibrations(connection: sa.Connection, site_id: int) -> list[CalibrationRow]:
    """All, undone or not, in the order of entry."""
    own = calibrations.c[tuple(field.name for field in fields(Calibration))]
    signed = calibration_withdrawals.c["entered_by", "reason", "entered_at"]
    query = _entered(site_id, *own, *signed).outerjoin_from(calibrations, calibration_withdrawals)
    return [
        CalibrationRow(number, Calibration(*row[:-3]), Signature(*row[-3:]) if row[-3] else None)
        for number, row in enumerate(map(list, connection.execute(query)), 1)
    ]


def read_calibrations(connection: sa.Connection, site_id: int) -> list[Calibration]:
    """Those that stand, in the order of entry."""
    return [
        found.calibration for found in list_calibrations(connection, site_id) if not found.undone
    ]


def _entered(site_id: int, *columns: sa.ColumnElement[Any]) -> sa.Select[Any]:
    query = sa.select(*columns).where(calibrations.c.site_id == site_id)
    return query.order_by(calibrations.c.entered_at, calibrations.c.id)


def sensor_name(calibration: Calibration) -> str:
    tracer = f" of {calibration.tracer}" if calibration.tracer else ""
    channel = "" if calibration.channel is None else f" channel {calibration.channel}"
    return calibration.sensor + tracer + channel


def applies_to(entry: Calibration, other: Calibration) -> bool:
    same = (entry.sensor, entry.tracer) == (other.sensor, other.tracer)
    return same and entry.channel in (None, other.channel)
