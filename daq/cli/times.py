"""Parses the times in flags, and reports a wrong one as wrong usage of its flag."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import date

import typer

from daq.core import typed_times
from daq.core.location import Location, instant_of
from daq.core.settings_base import parse_duration
from daq.store.site import Site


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


def parse_end(text: str, flag: str, site: Site) -> float:
    """Return the end of a duration from now, a time of today, or a date, which is included."""
    offset = site.location.utc_offset
    with suppress(ValueError):  # then it is a time, or wrong
        return site.clock() + parse_duration(text)
    with suppress(ValueError):
        return typed_times.parse_instant(text, offset, end=True)
    with suppress(ValueError):
        return typed_times.parse_time_on(site.today(), text, offset)
    raise typer.BadParameter(
        f'{text} is not a duration such as 2h, nor a time such as 15:30 or "2026-03-01 15:30".',
        param_hint=flag,
    )
