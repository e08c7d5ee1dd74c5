"""Defines `pvbed history`."""

import textwrap
from datetime import date
from itertools import groupby
from pathlib import Path
from typing import Annotated

import typer

from daq.cli.options import (
    HERE,
    First,
    Json,
    Last,
    Modules,
    OtherDatabase,
    SiteFolder,
    check_period,
    open_for_reading,
)
from daq.cli.output import print_json, say
from daq.core.location import local_time
from daq.ops.history import HistoryKind, list_history
from daq.ops.site import open_site, settings_or_last_good
from daq.store.database import DATABASE_FILE
from daq.store.queries.export import Selection
from daq.store.queries.timeline import HistoryRow

_WIDTH = 100  # characters
_INDENT = " " * 21  # to where the text begins, after the time or the kind
_TIMES = ("entered_at", "start_time", "end_time")


def history(
    folder: SiteFolder = HERE,
    first: First = None,
    last: Last = None,
    module: Modules = None,
    kind: Annotated[
        list[HistoryKind] | None,
        typer.Option(
            "--kind",
            metavar="KIND",
            help=f"Only this kind and its undoings; may be repeated: {', '.join(HistoryKind)}.",
        ),
    ] = None,
    other: OtherDatabase = None,
    json: Json = False,
) -> None:
    """List who changed what, and when: settings, calibrations, exclusions, visits and imports.

    Sweeps on request, pauses, loads and acknowledged alarms are listed too.

    --from and --to select what was entered on those days, or holds for part of them.
    Settings, mountings, pauses and loads that merely go on from before --from are left out.

    --module selects a module's own entries, under any name that it has had.
    """
    check_period(first, last)
    selection = Selection(module or (), first or date.min, last or date.max)
    rows = _read(folder, other, selection, kind or [])
    if json:
        print_json({"history": [_as_data(row, utc_offset) for row, utc_offset in rows]})
    elif rows:
        _print(rows)
    else:
        say("There are no entries.")


def _read(
    folder: Path, other: str | None, selection: Selection, kinds: list[HistoryKind]
) -> list[tuple[HistoryRow, float]]:
    if other is not None:
        with open_for_reading(folder, other) as database:
            return list_history(database, selection, kinds)
    if not (folder / DATABASE_FILE).exists():  # which opening the site would create
        settings_or_last_good(folder)  # refuses a folder that is no site
        return []
    with open_site(folder) as site:
        return list_history(site.database, selection, kinds)


def _as_data(row: HistoryRow, utc_offset: float) -> dict[str, object]:
    times = {name: getattr(row, name) for name in _TIMES}
    return vars(row) | {n: local_time(t, utc_offset) for n, t in times.items() if t is not None}


def _print(rows: list[tuple[HistoryRow, float]]) -> None:
    """Print a heading for each change, and below it the change's rows."""
    several_sites = len({row.site for row, _ in rows}) > 1

    def heading(pair: tuple[HistoryRow, float]) -> list[str]:
        row, utc_offset = pair
        who = (row.entered_by or "-") + (f" at {row.site}" if several_sites else "")
        return _wrap(_stamp(row.entered_at, utc_offset), ": ".join(filter(None, [who, row.reason])))

    lines = []
    for heading_lines, change in groupby(rows, heading):
        lines += heading_lines
        for row, utc_offset in change:
            lines += _wrap(f"  {row.kind}", row.description)
            period = (("from", row.start_time), ("up to", row.end_time))
            ends = [f"{word} {_stamp(t, utc_offset)}" for word, t in period if t is not None]
            if ends and not row.entered_at == row.start_time == row.end_time:
                lines.append(_INDENT + " ".join(ends))
    say("\n".join(lines))


def _wrap(label: str, text: str) -> list[str]:
    """Return a text beside its label. Its own line ends go, so that it cannot pass for an entry."""
    return textwrap.wrap(
        " ".join(text.split()),
        _WIDTH,
        initial_indent=label.ljust(len(_INDENT)),
        subsequent_indent=_INDENT,
        break_on_hyphens=False,
    )


def _stamp(time: float, utc_offset: float) -> str:
    return f"{local_time(time, utc_offset):%Y-%m-%d %H:%M:%S}"
