"""Words a length of time for people."""

_UNITS = (("days", 86400), ("h", 3600), ("min", 60))


def format_duration(seconds: float) -> str:
    """Return the size of a duration, rounded, in the largest unit that it holds twice: "90 min"."""
    size = abs(seconds)
    unit, length = next((pair for pair in _UNITS if size >= 2 * pair[1]), ("s", 1))
    return f"{size / length:,.0f} {unit}"
