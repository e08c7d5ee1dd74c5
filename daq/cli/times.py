"""Dates and times as people type them, in the site's standard time."""

import re
from datetime import date, datetime, time, timedelta

import typer

from daq.cli.options import check_year
from daq.core.location import Location, instant_of

_CLOCK = re.compile(r"(\d{1,2})[:.h]?(\d\d)(?::(\d\d))?")


def moment(text: str, flag: str, location: Location, *, end: bool = False) -> float:
    """A date stands for its start, or with `end` for its end."""
    stamp = parse_stamp(text, flag)
    return instant_of(stamp + timedelta(end and _is_date(text)), location.utc_offset)


def parse_stamp(text: str, flag: str, *, date_will_do: bool = True) -> datetime:
    try:
        stamp = datetime.fromisoformat(re.sub(r"(?<=[ T])(?=\d:)", "0", text.strip()))
    except ValueError:
        stamp = None
    if stamp is None or (_is_date(text) and not date_will_do):
        dated = "a date such as 2026-03-01, or " if date_will_do else ""
        advice = f'{text} is not {dated}a time such as "2026-03-01 09:30".'
        raise typer.BadParameter(advice, param_hint=flag)
    check_year(text, stamp, flag)
    return stamp


def time_on(day: date, text: str, flag: str, location: Location) -> float:
    """A time of day such as 7:05, 7.05 or 0705, or else a whole date and time."""
    match = _CLOCK.fullmatch(text.strip())
    if not match and not _is_date(text):
        return moment(text, flag, location)
    try:
        if not match:
            raise ValueError
        clock = time(*(int(part or 0) for part in match.groups()))  # type: ignore[arg-type]
    except ValueError:
        raise typer.BadParameter(f"{text} is not a time such as 07:05.", param_hint=flag) from None
    return instant_of(datetime.combine(day, clock), location.utc_offset)


def _is_date(text: str) -> bool:
    return len(text.strip()) <= len("2026-03-01")
