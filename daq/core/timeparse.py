"""Reads one date or time of day. What cannot be read raises ValueError with the reason."""

import re
from calendar import isleap
from contextlib import suppress
from datetime import date
from functools import lru_cache
from typing import Literal

Order = Literal["ymd", "dmy", "mdy"]

SECOND_US = 1_000_000
DAY_US = 86_400 * SECOND_US

_EPOCH = date(1970, 1, 1).toordinal()
_MONTH_NAMES = (
    "january february march april may june july august september october november december",
    "januar februar märz april mai juni juli august september oktober november dezember",
    "enero febrero marzo abril mayo junio julio agosto septiembre octubre noviembre diciembre",
    "janvier février mars avril mai juin juillet août septembre octobre novembre décembre",
    "gennaio febbraio marzo aprile maggio giugno luglio agosto settembre ottobre novembre dicembre",
    "janeiro fevereiro março abril maio junho julho agosto setembro outubro novembro dezembro",
)
_MONTHS = {
    name[:length]: number
    for names in _MONTH_NAMES
    for number, name in enumerate(names.split(), 1)
    for length in (3, 4, 9)
    if name[:length] != "jui"  # June or July
} | {"mrz": 3}
_MONTH = "(?:" + "|".join(_MONTHS) + r")\.?"
_YEAR = r"(?:\d{4}|\d\d)"
_STAMP = re.compile(
    rf"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\ )?
    (   \d{{4}} [-/.] \d\d? [-/.] \d\d?
      | \d\d? [-/.] \d\d? [-/.] {_YEAR}
      | \d\d? \.?[-/ ]? {_MONTH} [-/ ]? {_YEAR}
      | \d{{4}} [-/ ] {_MONTH} [-/ ] \d\d?
      | {_MONTH} \ \d\d? ,?\ \d{{4}}
      | \d{{4}} 年 \d\d? 月 \d\d? 日
      | \d{{8}} (?=[T ]\d)
    ) (?: (?:[T_]|,?\s+) (\d.*) )?""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
# Not "10.50", which may be decimal hours, nor "12:30.5", a spreadsheet's minutes and seconds.
_CLOCK = re.compile(
    r"""(?: \d\d?[:h]\d\d | (?: \d\d?:\d\d:\d\d | \d\d?\.\d\d\.\d\d | \d{6} ) (?:[.,]\d+)? | \d{4} )
    (?= (?: \s*(?P<half>[ap])\.?[\ \xa0]?m\.? )?
        (?: \s*(?P<zone> Z | UTC | GMT | (?:UTC|GMT)? \s* [-+]\d\d? (?::?\d\d)? ) )? \Z )""",
    re.VERBOSE | re.IGNORECASE | re.ASCII,
)
_CLOCK_FIELDS = re.compile(r"(\d\d?)[:.hH]?(\d\d)[:.]?(\d\d)?[.,]?(\d*)")
_CLOCK_SHAPE = re.compile(r"\d\d?[:h]\d\d(?::\d\d)?(?:[.,]\d+)?(?:\s*[-+A-Za-z][-+:.\w]{0,9}){0,2}")


def split_stamp(cell: str) -> tuple[str, str] | None:
    """Return the date and the time of day (perhaps empty), or None if the cell is no stamp."""
    match = _STAMP.fullmatch(cell)
    return (match[1], match[2] or "") if match else None


def looks_like_clock(cell: str) -> bool:
    """Say whether a cell has the shape of a time of day, valid or not."""
    return _CLOCK_SHAPE.fullmatch(cell) is not None


@lru_cache(maxsize=4096)
def date_readings(text: str) -> dict[Order, int]:
    """Return the days since 1970 under each order of the fields that gives a real date.

    A date whose form is unambiguous has the order "ymd" alone.
    """
    fields = re.findall(r"\d+|[a-zà-ü]+", text.lower())
    if len(fields) == 1:
        fields = [text[:4], text[4:6], text[6:]]
    first, second, third = fields
    orders: dict[Order, tuple[str, str, str]]
    if len(first) == 4 and first.isdigit():
        orders = {"ymd": (first, second, third)}
    elif first in _MONTHS:
        orders = {"ymd": (third, first, second)}
    elif second in _MONTHS:
        orders = {"ymd": (third, second, first)}
    else:
        orders = {"dmy": (third, second, first), "mdy": (third, first, second)}
        if len(third) == 2:
            orders["ymd"] = (first, second, third)
    readings: dict[Order, int] = {}
    for order, (year, month, day) in orders.items():
        with suppress(ValueError):  # then this order is not the file's
            readings[order] = days(_full_year(year), _MONTHS.get(month) or int(month), int(day))
    return readings


def _full_year(text: str) -> int:
    year = int(text)
    if len(text) > 2:
        return year
    return year + (1900 if year >= 69 else 2000)  # the rule of POSIX strptime


def days(year: int, month: int, day: int) -> int:
    """Return the days since 1970."""
    if not (1900 <= year <= 2200 and 1 <= month <= 12 and 1 <= day <= 31):
        raise ValueError("no such date from 1900 to 2200")
    return date(year, month, day).toordinal() - _EPOCH


def days_of_year(year: int, day_of_year: int) -> int:
    """Return the days since 1970."""
    if not 1 <= day_of_year <= 365 + isleap(year):
        raise ValueError("no such day of the year")
    return days(year, 1, 1) + day_of_year - 1


def time_of_day(hour: int, minute: int, second: int = 0, microsecond: int = 0) -> int:
    """Return the microseconds since midnight. 24:00 is the end of the day."""
    total = (hour * 3600 + minute * 60 + second) * SECOND_US + microsecond
    if minute > 59 or second > 59 or total > DAY_US:
        raise ValueError("no such time of day")
    return total


@lru_cache(maxsize=4096)
def read_clock(text: str) -> tuple[int, float | None]:
    """Return the microseconds since midnight, and the UTC offset in hours if one is stated."""
    match = _CLOCK.match(text.replace("\u202f", " "))  # the space that newer systems put before PM
    fields = match and _CLOCK_FIELDS.fullmatch(match[0])
    if not match or not fields:
        raise ValueError("write the time as 13:05, 13:05:00 or 13:05:00-07:00")
    hour, minute, second = int(fields[1]), int(fields[2]), int(fields[3] or 0)
    if match["half"]:
        if not 1 <= hour <= 12:
            raise ValueError("no such time of day")
        hour = hour % 12 + (12 if match["half"].lower() == "p" else 0)
    microsecond = int(fields[4].ljust(6, "0")[:6])
    zone = match["zone"]
    return time_of_day(hour, minute, second, microsecond), zone_hours(zone) if zone else None


def zone_hours(zone: str) -> float:
    """Return the hours of "Z", "UTC", "-07:00", "UTC+5.5" or "GMT+0530"."""
    match = re.search(r"([-+])\s*(\d\d?)(?::?(\d\d)|(\.\d+))?$", zone)
    if not match:
        return 0.0
    minutes = int(match[3] or 0)
    hours = int(match[2]) + minutes / 60 + float(match[4] or 0)
    if hours > 14 or minutes > 59:
        raise ValueError("no such UTC offset")
    return -hours if match[1] == "-" else hours
