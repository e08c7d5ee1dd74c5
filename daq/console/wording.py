"""Ages, reasons and sentences, as a page shows them."""

import re

from markupsafe import Markup, escape

from daq.qa.messages import meaning
from daq.qa.rules import REASON_SEPARATOR

_UNITS = (("years", 365.25 * 86400), ("days", 86400), ("h", 3600), ("min", 60))


def ago(seconds: float) -> str:
    size = abs(seconds)
    unit, length = next((pair for pair in _UNITS if size >= 2 * pair[1]), ("s", 1))
    amount = f"{size // length:.0f} {unit}"
    return f"in {amount}" if seconds <= -1 else f"{amount} ago"


def explained(reasons: str | None) -> str:
    named = filter(None, (reasons or "").split(REASON_SEPARATOR))
    return "; ".join(dict.fromkeys(meaning(rule) or rule for rule in named))


def prose(text: str) -> Markup:
    """Escapes it, and sets `a command` as code."""
    return Markup(re.sub("`([^`]+)`", r"<code>\1</code>", str(escape(text))))
