"""Parses the dates and times that people type, the same way in commands and in forms.

It takes ISO 8601, and what `timeparse` takes in files unless the order of day and month could be
mistaken. Each function raises ValueError with a sentence that shows a form that works.
"""

import re
from contextlib import suppress
from datetime import date, datetime, time, timedelta, timezone

from daq.core import timeparse
from daq.core.location import instant_of

YEARS = range(1971, 2201)

# In a file 7.05 may be decimal hours. Typed where a time of day is asked for, it is 07:05.
_TYPED_CLOCK = re.compile(r"(\d{1,2})[:.h]?(\d\d)(:\d\d)?")
_PERIOD = re.compile(r".* (\d\d?[:.]\d\d) ?- ?(\d\d?[:.]\d\d)")


def parse_day(text: str) -> date:
    """Return the date in text such as 2026-03-01 or 1 Mar 2026."""
    day = _read_day(text.strip())
    if day is None:
        raise ValueError(f"{text} is not a date such as 2026-03-01.")
    _check_year(text, day)
    return day


def parse_datetime(text: str, *, allow_date: bool = True, end: bool = False) -> datetime:
    """Return the date and time, with a zone only if the text states one.

    A date alone stands for its start, or with `end` for its end.
    """
    if (period := _PERIOD.fullmatch(text.strip())) and period[1].zfill(5) < period[2].zfill(5):
        raise ValueError(
            f"{text} looks like a period. Give its start and its end apart, each with its date. "
            'For a UTC offset, write the seconds too, as in "2026-03-01 07:30:00-08:00".'
        )
    day, stamp = _read_day(text.strip()), None
    if day is None:
        stamp = _read_datetime(text.strip())
    elif allow_date:
        stamp = datetime.combine(day, time())
    if stamp is None:
        dated = "a date such as 2026-03-01, or " if allow_date else ""
        raise ValueError(f'{text} is not {dated}a time such as "2026-03-01 09:30".')
    _check_year(text, stamp)
    return stamp + timedelta(end and day is not None)


def parse_instant(text: str, utc_offset: float, *, end: bool = False) -> float:
    """Return `parse_datetime` in Unix seconds. Text with no zone is `utc_offset` hours from UTC."""
    return instant_of(parse_datetime(text, end=end), utc_offset)


def parse_time_on(day: date, text: str, utc_offset: float) -> float:
    """Return the Unix seconds of a time on `day`, such as 7:05, 7.05, 0705 or 7:05 AM."""
    stamp = _on_day(day, text.strip())
    # No zone, or the period 07:05-08:00 would pass for 07:05 at UTC-8.
    if stamp is None or stamp.tzinfo:
        raise ValueError(f"{text} is not a time such as 07:05.")
    return instant_of(stamp, utc_offset)


def _check_year(text: str, day: date) -> None:
    if day.year not in YEARS:
        raise ValueError(f"{text} is not in the years {YEARS[0]} to {YEARS[-1]}.")


def _read_day(text: str) -> date | None:
    with suppress(ValueError):  # then it is in another form, or in none
        return date.fromisoformat(text)
    if timeparse.split_stamp(text) != (text, ""):
        return None
    readings = timeparse.date_readings(text)
    return date(1970, 1, 1) + timedelta(readings["ymd"]) if list(readings) == ["ymd"] else None


def _read_datetime(text: str) -> datetime | None:
    if parts := timeparse.split_stamp(text):
        day = _read_day(parts[0])
        if day and (stamp := _on_day(day, parts[1])):
            return stamp
    if re.search(r"[ T]\d\d?(:\d\d)?[.,]", text):  # which Python takes for a part of a second
        return None
    with suppress(ValueError):  # ISO 8601 has more forms, such as the hour alone
        return datetime.fromisoformat(re.sub(r"(?<=[ T])(?=\d:)", "0", text))
    return None


def _on_day(day: date, text: str) -> datetime | None:
    if match := _TYPED_CLOCK.fullmatch(text):
        text = f"{match[1]}:{match[2]}{match[3] or ''}"
    try:
        microseconds, hours = timeparse.read_clock(text)
        zone = None if hours is None else timezone(timedelta(hours=hours))
        return datetime.combine(day, time(), zone) + timedelta(microseconds=microseconds)
    except (ValueError, OverflowError):
        return None
