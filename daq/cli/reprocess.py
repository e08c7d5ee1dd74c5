"""Holds what the commands that take people's entries have in common."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import date

import typer

from daq.cli.output import progress_bar, warn
from daq.core.errors import FieldError
from daq.ops.reprocess import waiting_days
from daq.process import reprocess
from daq.process.changes import Changes, total
from daq.store.site import Site


@contextmanager
def naming_flags(flags: Mapping[str, str]) -> Iterator[None]:
    """Turn a FieldError into wrong usage of its flag, which is `--FIELD` unless in `flags`."""
    try:
        yield
    except FieldError as error:
        flag = flags.get(error.field, f"--{error.field}")
        raise typer.BadParameter(str(error), param_hint=flag) from error


def judge_again(site: Site, first: date, last: date, *, entered: bool = True) -> Changes:
    """Judge a period's waiting days with a progress bar, and return what changed.

    `entered` says that the command has just stored an entry, which a failure here does not undo.
    """
    days = waiting_days(site, first, last)
    if not days:
        return Changes()
    parts = []
    try:
        with progress_bar(shown=len(days) > 2) as bar:
            task = bar.add_task("Judging again", total=len(days))
            for judgement in reprocess.judge_days(site, days):
                parts.append(judgement.changes)
                bar.advance(task)
    except BaseException:
        if entered:
            warn("The entry is stored. The daemon or `pvbed qa` will judge the rest of its days.")
        raise
    return total(parts)


def judged_again(changes: Changes) -> str:
    """Return, with a space before it, how many days were judged again and what changed, if any."""
    days = f"{changes.days:,} {'day was' if changes.days == 1 else 'days were'}"
    return f" {days} judged again. {changes.describe()}" if changes.days else ""
