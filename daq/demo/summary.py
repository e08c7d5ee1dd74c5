"""The demo's closing tables: what was measured, released and excluded, and why."""

from collections import Counter
from collections.abc import Sequence
from datetime import date

import sqlalchemy as sa

from daq.cli.output import print_table, say
from daq.core.location import DAY, days_between
from daq.qa.messages import meaning
from daq.report.report_data import first_reasons
from daq.store.days import stored_checks, stored_counts
from daq.store.records import count_records
from daq.store.site import Site
from daq.store.views import view


def print_summary(site: Site, first: date, last: date, planted: Sequence[str]) -> None:
    site_id, location = site.site_id, site.location
    with site.database.read() as connection:
        counts = stored_counts(connection, site_id, first, last)
        checks = {day: stored_checks(connection, site_id, day) for day in days_between(first, last)}
        records = count_records(
            connection, site_id, location.start_of(first), location.start_of(last) + DAY
        )
        curves = view(connection, "curves")
        stepped = connection.scalar(
            sa.select(sa.func.count()).where(curves.c.problems.contains("steps"))
        )
        excluded = first_reasons(
            connection, location.name, location.start_of(first), location.start_of(last) + DAY
        )

    if planted:
        say("\nPlanted faults:\n  " + "\n  ".join(planted))
    say()
    totals: dict[str, Counter[str]] = {}
    for count in counts:
        stages = {stage: count[stage] for stage in ("expected", "measured", "released")}
        for name in (count["module"], "All"):
            totals.setdefault(name, Counter()).update(stages)
    totals["All"] = totals.pop("All")
    print_table(
        ["Module", ">Expected", ">Measured", ">Released", ">Excluded"],
        [(name, *n.values(), n["measured"] - n["released"]) for name, n in totals.items()],
    )

    print_table(
        [">Excluded", "By the first rule failed", ""],
        [(number, rule, meaning(rule)) for rule, number in excluded.most_common()],
    )

    for day, of_day in checks.items():
        for check in of_day:
            # One day's closure is worth seeing even when it passes: it is what a replay tests.
            if check.failed or (first == last and check.rule.name.startswith("A.2.11")):
                say(f"{day} {check.describe()}")
    say(f"{records:,} weather records were stored. {stepped:,} curves have steps, which only warn.")
