"""Parses what was typed into a form or an address, and notes what is wrong with it."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import date
from typing import Self

from flask import abort, flash, render_template, request, session
from flask.typing import ResponseReturnValue

from daq.core import typed_times
from daq.core.errors import FieldError, PvbedError
from daq.core.location import Location
from daq.store.errors import DatabaseError
from daq.store.site import Site

WHOLE_FORM = ""  # the key of an error that belongs to no one field
_ANY_DAY = date(2000, 1, 1)
_LONGEST_MESSAGE = 1200  # characters; it travels in a cookie


@dataclass
class Form:
    """Holds a form's values and errors.

    A method that finds a wrong value notes it and returns None, so all errors show at once.
    """

    values: dict[str, str]
    errors: dict[str, str] = field(default_factory=dict)

    @classmethod
    def posted(cls) -> Self:
        """Return the form that the request posts."""
        return cls({name: text.replace("\r\n", "\n") for name, text in request.form.items()})

    @property
    def status(self) -> int:
        """Return the HTTP status for the form's page."""
        return 422 if self.errors else 200

    def text(self, name: str, missing: str = "") -> str:
        """Return a field's text. If it must not be empty, `missing` is the error."""
        text = self.values.get(name, "").strip()
        if missing and not text:
            self.errors[name] = missing
        return text

    def choice(self, name: str, choices: Collection[str], wrong: str) -> str | None:
        """Return a field's value if it is one of the choices; `wrong` is the error."""
        if (chosen := self.values.get(name, "")) in choices:
            return chosen
        self.errors[name] = wrong
        return None

    def day(self, name: str) -> date | None:
        """Return a field's date."""
        try:
            return typed_times.parse_day(self.text(name))
        except ValueError:
            self.errors[name] = "Give a date such as 2026-03-01."
            return None

    def instant(self, name: str, day: date | None, location: Location) -> float | None:
        """Return the Unix seconds of a field's time of day on `day`."""
        try:  # the time is checked even if the day is wrong
            instant = typed_times.parse_time_on(
                day or _ANY_DAY, self.text(name), location.utc_offset
            )
        except ValueError:
            self.errors[name] = "Give a time such as 07:05."
            return None
        return instant if day else None

    def optional_instant(self, name: str, site: Site) -> float | None:
        """Return the Unix seconds of the fields NAME and NAME_day, or None if both are empty.

        A time alone is today's, and a day alone means its start.
        """
        has_day = bool(self.text(f"{name}_day"))
        day = self.day(f"{name}_day") if has_day else site.today()
        if self.text(name):
            return self.instant(name, day, site.location)
        return site.location.start_of(day) if has_day and day else None

    def number(self, name: str, wrong: str) -> float | None:
        """Return a field's finite number; `wrong` is the error."""
        with suppress(ValueError):
            if math.isfinite(number := float(self.text(name))):
                return number
        self.errors[name] = wrong
        return None

    @contextmanager
    def noting_errors(self, renamed: Mapping[str, str] | None = None) -> Iterator[None]:
        """Note an error in storing the form, beside its field if it has one."""
        try:
            yield
        except FieldError as error:
            name = (renamed or {}).get(error.field, error.field)
            self.errors[name if name in self.values else WHOLE_FORM] = str(error)
        except (DatabaseError, OSError) as error:
            self.errors[WHOLE_FORM] = f"{error}. Try again in a moment."
        except PvbedError as error:
            self.errors[WHOLE_FORM] = str(error)


def signed_form(
    template: str,
    act: Callable[[Form, str, str], ResponseReturnValue | None],
    values: Mapping[str, str] | None = None,
    *,
    needs_reason: bool = False,
    **context: object,
) -> ResponseReturnValue:
    """Show a form that asks who and why, and pass it with both to `act` when it is sent.

    `act` returns the next page, or None if it has noted errors.
    """
    form = Form({"by": session.get("by", ""), **(values or {})})
    if request.method == "POST":
        form = Form.posted()
        by = form.text("by", "Give your name.")
        reason = form.text("reason", "Give a reason." if needs_reason else "")
        with form.noting_errors({"note": "reason", "end_time": "end"}):
            if not form.errors and (onward := act(form, by, reason)):
                session.permanent, session["by"] = True, by
                return onward
    page = render_template(template, form=form, needs_reason=needs_reason, **context)
    return page, form.status


def tell(message: str, tone: str = "good") -> None:
    """Show a message at the top of the next page."""
    is_long = len(message) > _LONGEST_MESSAGE
    flash(f"{message[:_LONGEST_MESSAGE]}…" if is_long else message, tone)


def day_in_address(text: str, status: int = 400) -> date:
    """Return the date in a part of the address, or answer with this status and the reason."""
    try:
        return typed_times.parse_day(text)
    except ValueError as error:
        abort(status, str(error))


def day_asked() -> date | None:
    """Return the date of `?day=`, if the address has one."""
    text = request.args.get("day")
    return day_in_address(text) if text else None
