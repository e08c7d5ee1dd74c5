"""Parses the times in flags, and reports a wrong one as wrong usage of its flag."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date

import typer

from daq.core import typed_times
from daq.core.location import Location, instant_of


def parse_instant(text: str, flag: str, location: Location, *, end: bool = False) -> float:
    """Return a time in Unix seconds. A date means its start, or with `end` its end."""
    with _usage_of(flag):
        return typed_times.parse_instant(text, location.utc_offset, end=end)


def parse_time_on(day: date, text: str, flag: str, location: Location) -> float:
    """Return the Unix seconds of a whole date and time, or else of a time on `day`."""
    with suppress(ValueError):  # then it is a time alone, or wrong
        return instant_of(typed_times.parse_datetime(text, allow_date=False), location.utc_offset)
    with _usage_of(flag):
        return typed_times.parse_time_on(day, text, location.utc_offset)


@contextmanager
def _usage_of(flag: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise typer.BadParameter(str(error), param_hint=flag) from None
