"""Checks the names and notes that people enter."""

import re

from daq.core.errors import FieldError


def check_name(field: str, name: str) -> None:
    """Check a person's name. Whatever they type is kept, so show it only as text."""
    if not name.strip() or len(name) > 80:
        raise FieldError(field, "Give a name or initials, of up to 80 characters.")
    check_note(field, name)


def check_note(field: str, note: str) -> None:
    """Raise FieldError if a note is too long, or is not text."""
    if len(note) > 10_000:
        raise FieldError(field, "Keep it to 10,000 characters.")
    if re.search("[\x00\ud800-\udfff]", note):
        raise FieldError(field, "It holds bytes that are not text.")
