"""What the commands that take people's entries have in common."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import date, timedelta
from typing import TYPE_CHECKING

import typer

from daq.cli.output import progress_bar, warn
from daq.core.errors import FieldError

if TYPE_CHECKING:
    from daq.store.site import Site


@contextmanager
def naming_flags(flags: Mapping[str, str]) -> Iterator[None]:
    """A wrong field is wrong usage of its flag, which is `--FIELD` unless `flags` names it."""
    try:
        yield
    except FieldError as error:
        flag = flags.get(error.field, f"--{error.field}")
        raise typer.BadParameter(str(error), param_hint=flag) from error


def judge_again(site: "Site", first: date, last: date, *, entered: bool = True) -> int:
    """Make what was `entered`, or any other input, take effect now. Returns the days judged."""
    from daq.store.days import known_days

    last = min(last, site.today() - timedelta(1))
    with site.database.read() as connection:
        days = known_days(connection, site.site_id, first, last, stale=True)
    if not days:
        return 0
    from daq.process.reprocess import judge_days

    try:
        with progress_bar(shown=len(days) > 2) as bar:
            task = bar.add_task("Judging again", total=len(days))
            for _ in judge_days(site, days):
                bar.advance(task)
    except BaseException:
        if entered:
            warn("The entry is stored. The daemon or `pvbed qa` will judge the rest of its days.")
        raise
    return len(days)


def judged_again(days: int) -> str:
    return f" {days:,} {'day was' if days == 1 else 'days were'} judged again." if days else ""
