"""Stores the history of calibrations. Where periods overlap, the later one is in force."""

from dataclasses import asdict, dataclass, fields
from datetime import date
from typing import Any

import sqlalchemy as sa

from daq.core.errors import PvbedError
from daq.core.location import Location
from daq.store.days import mark_period_stale
from daq.store.exclusions import Signature, undone_columns, undone_in
from daq.store.rows import add_new
from daq.store.schema import calibration_withdrawals, calibrations


@dataclass(frozen=True)
class Calibration:
    """Corrects a sensor for a period: the true value is reading * `factor` + `shift`."""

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
        """Return the first and last day of its period."""
        return location.day_of(self.start_time), location.day_of(self.end_time - 0.001)


@dataclass(frozen=True)
class CalibrationRow:
    """Holds a stored calibration, with its number and who undid it."""

    number: int  # its position in the order of entry
    calibration: Calibration
    undone: Signature | None


def add_calibration(
    connection: sa.Connection, site_id: int, location: Location, calibration: Calibration
) -> None:
    """Store a calibration, and mark its days stale."""
    connection.execute(calibrations.insert().values(site_id=site_id, **asdict(calibration)))
    mark_period_stale(connection, site_id, *calibration.days(location))


def undo_calibration(
    connection: sa.Connection, site_id: int, location: Location, number: int, undone: Signature
) -> CalibrationRow:
    """Undo the calibration with this number, and mark its days stale."""
    rows = list_calibrations(connection, site_id)
    if not 0 < number <= len(rows):
        raise PvbedError(f"There is no calibration {number}. `pvbed calibrate` lists them.")
    key = connection.scalar(_in_entry_order(site_id, calibrations.c.id).offset(number - 1).limit(1))
    add_new(connection, calibration_withdrawals, [{"calibration_id": key} | undone.as_row()])
    mark_period_stale(connection, site_id, *rows[number - 1].calibration.days(location))
    return list_calibrations(connection, site_id)[number - 1]


def list_calibrations(connection: sa.Connection, site_id: int) -> list[CalibrationRow]:
    """Return all calibrations, undone or not, in the order of entry."""
    columns = calibrations.c[tuple(field.name for field in fields(Calibration))]
    query = _in_entry_order(site_id, *columns, *undone_columns(calibration_withdrawals))
    rows = connection.execute(query.outerjoin_from(calibrations, calibration_withdrawals))
    return [
        CalibrationRow(number, Calibration(*row[: len(columns)]), undone_in(row))
        for number, row in enumerate(rows, 1)
    ]


def read_calibrations(connection: sa.Connection, site_id: int) -> list[Calibration]:
    """Return the calibrations that are not undone, in the order of entry."""
    return [row.calibration for row in list_calibrations(connection, site_id) if not row.undone]


def _in_entry_order(site_id: int, *columns: sa.ColumnElement[Any]) -> sa.Select[Any]:
    query = sa.select(*columns).where(calibrations.c.site_id == site_id)
    return query.order_by(calibrations.c.entered_at, calibrations.c.id)


def sensor_name(calibration: Calibration) -> str:
    """Name the calibrated sensor, with its tracer and channel if it has them."""
    tracer = f" of {calibration.tracer}" if calibration.tracer else ""
    channel = "" if calibration.channel is None else f" channel {calibration.channel}"
    return calibration.sensor + tracer + channel


def applies_to(calibration: Calibration, other: Calibration) -> bool:
    """Say whether a calibration covers the sensor of `other`, whatever their periods."""
    same = (calibration.sensor, calibration.tracer) == (other.sensor, other.tracer)
    return same and calibration.channel in (None, other.channel)
