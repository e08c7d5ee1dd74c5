"""What was typed into a form or an address, and what is wrong with it."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date, datetime, time
from typing import Self

from flask import abort, request

from daq.core.errors import FieldError, PvbedError
from daq.core.location import Location, instant_of
from daq.store.database import DatabaseError

WHOLE_FORM = ""  # in the place of a field's name
YEARS = range(1971, 2201)


@dataclass
class Form:
    """A reader that finds a wrong entry notes it and returns None, so that all are told at once."""

    values: dict[str, str]
    errors: dict[str, str] = field(default_factory=dict)

    @classmethod
    def posted(cls) -> Self:
        return cls({name: text.replace("\r\n", "\n") for name, text in request.form.items()})

    @property
    def status(self) -> int:
        return 422 if self.errors else 200

    def text(self, name: str, missing: str = "") -> str:
        """`missing` is the error, if it must not be empty."""
        text = self.values.get(name, "").strip()
        if missing and not text:
            self.errors[name] = missing
        return text

    def choice(self, name: str, choices: Collection[str], wrong: str) -> str | None:
        if (chosen := self.values.get(name, "")) in choices:
            return chosen
        self.errors[name] = wrong
        return None

    def day(self, name: str) -> date | None:
        if not (day := parse_day(self.text(name))):
            self.errors[name] = "Give a date such as 2026-03-01."
        return day

    def instant(self, name: str, day: date | None, location: Location) -> float | None:
        """A time of day on `day`."""
        try:
            clock = time.fromisoformat(self.text(name).zfill(5) if self.text(name) else "")
        except ValueError:
            clock = None
        if clock is None or clock.tzinfo or ":" not in self.text(name):
            self.errors[name] = "Give a time such as 07:05."
            return None
        return instant_of(datetime.combine(day, clock), location.utc_offset) if day else None

    @contextmanager
    def noting_errors(self, renamed: Mapping[str, str] | None = None) -> Iterator[None]:
        """A refusal by the function that stores the entry goes beside its field."""
        try:
            yield
        except FieldError as error:
            name = (renamed or {}).get(error.field, error.field)
            self.errors[name if name in self.values else WHOLE_FORM] = str(error)
        except (DatabaseError, OSError) as error:
            self.errors[WHOLE_FORM] = f"{error}. Try again in a moment."
        except PvbedError as error:
            self.errors[WHOLE_FORM] = str(error)


def parse_day(text: str) -> date | None:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        return None
    return day if day.year in YEARS else None


def day_asked(name: str = "day") -> date | None:
    """From the address; None if it names none."""
    if not (text := request.args.get(name)):
        return None
    return parse_day(text) or abort(400, f"{text} is not a date such as 2026-03-01.")
