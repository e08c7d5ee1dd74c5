"""Holds what the commands that take people's entries have in common."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import date

import typer

from daq.cli.output import progress_bar, warn
from daq.core.errors import FieldError
from daq.ops.reprocess import waiting_days
from daq.process import reprocess
from daq.store.site import Site


@contextmanager
def naming_flags(flags: Mapping[str, str]) -> Iterator[None]:
    """Turn a FieldError into wrong usage of its flag, which is `--FIELD` unless in `flags`."""
    try:
        yield
    except FieldError as error:
        flag = flags.get(error.field, f"--{error.field}")
        raise typer.BadParameter(str(error), param_hint=flag) from error


def judge_again(site: Site, first: date, last: date, *, entered: bool = True) -> int:
    """Judge a period's waiting days with a progress bar, and return how many there were.

    `entered` says that the command has just stored an entry, which a failure here does not undo.
    """
    days = waiting_days(site, first, last)
    if not days:
        return 0
    try:
        with progress_bar(shown=len(days) > 2) as bar:
            task = bar.add_task("Judging again", total=len(days))
            for _ in reprocess.judge_days(site, days):
                bar.advance(task)
    except BaseException:
        if entered:
            warn("The entry is stored. The daemon or `pvbed qa` will judge the rest of its days.")
        raise
    return len(days)


def judged_again(days: int) -> str:
    """Return a sentence, with a space before it, on how many days were judged again, if any."""
    return f" {days:,} {'day was' if days == 1 else 'days were'} judged again." if days else ""
