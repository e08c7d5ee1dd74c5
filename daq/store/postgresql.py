"""Connects to PostgreSQL with a timeout on every wait. It is slow to import, so import it late."""

import logging
import time
from collections.abc import Generator, Sequence
from typing import Any

import psycopg
import sqlalchemy as sa
from sqlalchemy.exc import DBAPIError

from daq.store.rows import Row

# psycopg warns when it cannot roll back on a dead link, beside raising the error that we report.
logging.getLogger("psycopg").setLevel(logging.ERROR)


class _Connection(psycopg.Connection[Any]):
    """Gives up on a silent server. libpq and TCP wait for ever if the peer only stops talking."""

    timeout = 60.0  # s

    def wait(self, gen: Any, *arguments: Any, **options: Any) -> Any:
        try:
            return super().wait(self._with_timeout(gen), *arguments, **options)
        except TimeoutError:
            self.close()
            raise psycopg.OperationalError(f"no answer for {self.timeout:g} s") from None

    def _with_timeout(self, steps: Generator[Any, Any, Any]) -> Generator[Any, Any, Any]:
        last_reply = time.monotonic()
        try:
            awaited = next(steps)
            while True:
                if ready := (yield awaited):
                    last_reply = time.monotonic()
                elif time.monotonic() - last_reply > self.timeout:
                    raise TimeoutError
                awaited = steps.send(ready)
        except StopIteration as done:
            return done.value


def make_engine(url: str, password: str | None, timeout: float, read_only: bool) -> sa.Engine:
    """Return an engine whose connections fail once the server is silent for `timeout` seconds."""
    milliseconds = round(timeout * 1000)
    settings = {
        "timezone": "UTC",
        "lock_timeout": min(milliseconds // 2, 30_000),
    }
    if read_only:
        settings["default_transaction_read_only"] = "on"
    else:  # so that a site whose link has died releases its locks
        settings["idle_in_transaction_session_timeout"] = max(5 * milliseconds, 300_000)
    engine = sa.create_engine(
        sa.make_url(url).set(drivername="postgresql+psycopg"),
        connect_args={
            "connect_timeout": round(min(max(timeout, 2), 30)),
            "options": " ".join(f"-c {name}={value}" for name, value in settings.items()),
            "application_name": "pvbed",
            "client_encoding": "UTF8",
        },
        pool_pre_ping=True,
    )

    @sa.event.listens_for(engine, "do_connect")
    def connect(_dialect: Any, _record: Any, arguments: Any, options: Any) -> _Connection:
        # Added here, so that the password is in no URL that a message could show.
        secret: dict[str, Any] = {"password": password} if password else {}
        connection = _Connection.connect(*arguments, **options | secret)
        connection.timeout = timeout
        return connection

    return engine


def copy_in(connection: sa.Connection, table: sa.Table, rows: Sequence[Row]) -> None:
    """Insert rows that are known to be new, by COPY."""
    dialect, names = connection.dialect, list(rows[0])
    columns = []
    for name in names:
        convert = table.c[name].type.dialect_impl(dialect).bind_processor(dialect)
        values = [row[name] for row in rows]
        columns.append(list(map(convert, values)) if convert else values)
    listed = ", ".join(map(dialect.identifier_preparer.quote, names))
    statement = f"COPY {table.name} ({listed}) FROM STDIN"
    driver: Any = connection.connection.driver_connection
    try:
        with driver.cursor() as cursor, cursor.copy(statement) as copy:
            for cells in zip(*columns, strict=True):
                copy.write_row(cells)
    except psycopg.Error as error:
        if driver.closed:
            connection.invalidate()
        raise DBAPIError(statement, None, error) from error
