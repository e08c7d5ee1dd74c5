"""Explains a mistake in the syntax of a TOML file, in the words of someone who typed it."""

import re

SECRET_KEYS = ("security_code", "password", "archive")
MOST_DOTS = 50  # in a key. The parser's memory grows with the square of their number
_LONGEST_SHOWN = 100  # characters
_HINTS = {
    "[\u201c\u201d\u2018\u2019]": 'Use straight quotes (").',
    r"\\": "Put a Windows path in single quotes.",
    r"=\s*-?\d+,\d": "Write decimals with a point.",
    "[\u2010-\u2015\u2212\uff0d]": "It has a dash or a typeset minus sign: type - in its place.",
    "[\xa0\u2000-\u200b\u202f\u3000]": "It has a no-break or wide space: type a plain one.",
    r"utc_offset\s*=\s*[-+]?\d+:\d": "Write the offset in hours: 5:30 is 5.5.",
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in lower case.",
    r"=\s*[-+]?\.\d": "Write a zero before the point, as in 0.647.",
    r"=\s*(\d{4}-\d\d-\d\d[ T])?\d\d?:\d\d(?![:\d])": "Write a time with seconds, as in 09:30:00.",
    r"=\s*[-+]?0\d+(?![-:\d])": "Write a number without zeros before it.",
    r"^\s*\[[^\]\"']*[^\w.\-\[\]\"'][^\]\"']*\]": (
        'Put a name with spaces or accents in quotes, as in [modules."Süd 1"].'
    ),
    r"=\s*[A-Za-z]": "Put text in quotes.",
}


def explanation(text: str, message: str) -> str:
    """Return the line that the parser's message names, unless it may hold a secret, and a hint."""
    where, lines = re.search(r"line (\d+)", message), text.rstrip("\n").split("\n")
    line = lines[min(int(where[1]), len(lines)) - 1] if where else lines[-1]
    hint = next((h for pattern, h in _HINTS.items() if re.search(pattern, line, re.ASCII)), "")
    is_secret = re.search("|".join([*SECRET_KEYS, "secret", "token", "://"]), line, re.IGNORECASE)
    shown = "" if is_secret else f"\n  {_visible(line.strip()[:_LONGEST_SHOWN])}"
    return f"{f' {hint}' if hint else ''}{shown}"


def line_with_longest_key(text: str) -> int | None:
    """Return the number of a line whose key has more than MOST_DOTS dots, if there is one."""
    part = r"""\.\s*+(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')\s*+"""
    found = re.search(rf"(?m)^[^#\n]*?(?:{part}){{{MOST_DOTS}}}", text)
    return text.count("\n", 0, found.start()) + 1 if found else None


def _visible(line: str) -> str:
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line)
