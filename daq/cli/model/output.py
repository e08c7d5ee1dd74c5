"""What the model commands print and draw alike."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from daq.cli.output import print_table, warn

if TYPE_CHECKING:
    import pandas as pd

_GAPS_SHOWN = 10


def print_frame(frame: "pd.DataFrame", columns: Mapping[str, str]) -> None:
    """`columns` maps a column, with a colon and its format if it is a number, to its heading."""
    specs = [key.partition(":")[::2] for key in columns]
    headings = [
        ">" * bool(form) + title for (_, form), title in zip(specs, columns.values(), strict=True)
    ]
    rows = ([shown(row[name], form) for name, form in specs] for row in frame.to_dict("records"))
    print_table(headings, rows)


def shown(value: Any, form: str) -> str:
    return "-" if value is None or value != value else format(value, form)


def print_gaps(gaps: "pd.DataFrame") -> None:
    if len(gaps):
        longest = gaps.nlargest(_GAPS_SHOWN, "hours").sort_index()
        heading = "Gap from" if len(gaps) == len(longest) else "Longest gaps, from"
        print_frame(longest, {"start": heading, "end": "To", "hours:.1f": "Hours of daylight"})


def print_warnings(warnings: Iterable[str], about: str | None = None) -> None:
    for warning in warnings:
        warn(f"{about}: {warning}" if about else warning)
