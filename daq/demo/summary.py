"""Sums up a demo: what was measured, released and excluded, and why."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from daq.core.location import DAY, days_between
from daq.qa.definitions import GHI_CLOSURE, meaning
from daq.store.days import stored_checks, stored_counts
from daq.store.queries.report import count_curves_with, first_reasons
from daq.store.records import count_records
from daq.store.site import Site


@dataclass(frozen=True)
class DemoSummary:
    """Holds what a finished demo has to show."""

    planted: Sequence[str]  # a description of each fault
    curves: dict[str, Counter[str]]  # expected, measured and released, by module and then "All"
    excluded: list[tuple[int, str, str]]  # curves, the first rule that they failed, its meaning
    checks: list[str]  # a description of each daily check that is worth showing
    weather_records: int
    stepped_curves: int
    exported_files: int


def summarise(
    site: Site, first: date, last: date, planted: Sequence[str], exported_files: int
) -> DemoSummary:
    """Read the summary of the days from `first` to `last` from the database."""
    site_id, location = site.site_id, site.location
    start, end = location.start_of(first), location.start_of(last) + DAY
    with site.database.read() as connection:
        counts = stored_counts(connection, site_id, first, last)
        checks = [
            f"{day} {check.describe()}"
            for day in days_between(first, last)
            for check in stored_checks(connection, site_id, day)
            # One day's closure is worth seeing even when it passes: it is what a replay tests.
            if check.failed or (first == last and check.rule.definition is GHI_CLOSURE)
        ]
        records = count_records(connection, site_id, start, end)
        stepped = count_curves_with(connection, "steps")
        reasons = first_reasons(connection, location.name, start, end)

    totals: dict[str, Counter[str]] = {}
    for count in counts:
        stages = {stage: count[stage] for stage in ("expected", "measured", "released")}
        for name in (count["module"], "All"):
            totals.setdefault(name, Counter()).update(stages)
    totals["All"] = totals.pop("All")  # to the end
    excluded = [(number, rule, meaning(rule)) for rule, number in reasons.most_common()]
    return DemoSummary(planted, totals, excluded, checks, records, stepped, exported_files)
