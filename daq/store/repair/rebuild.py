"""Builds a sound database from the copies of a site, with each part from wherever it is intact."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path
from uuid import uuid4

import sqlalchemy as sa

from daq.config.versions import all_periods
from daq.core.errors import PvbedError
from daq.core.location import Location
from daq.store.archive.connection import SAME_SITE
from daq.store.database import Database, open_database
from daq.store.days import known_days
from daq.store.deployments import update_from_history
from daq.store.entry_digests import take_as_stored
from daq.store.errors import BAD_CELL
from daq.store.exclusions import Exclusion, Signature, add_exclusion
from daq.store.relations import read_rows
from daq.store.repair.copies import Copy, Origin
from daq.store.repair.days import DayGatherer, Unconfirmed
from daq.store.repair.entries import gather_entries
from daq.store.repair.plan import Plan, words_for
from daq.store.rows import Row, add_new
from daq.store.schema import ENTRIES, day_digests, health, logger_records, settings_history, sites
from daq.store.settings_history import read_history
from daq.store.site import PVBED
from daq.store.verify import Track, summary_of, verify_database

_READINGS = ("sweeps", "power_means", "logger_records")


def copies_of_site(
    copies: Sequence[Copy], identity: str, location: Location, plan: Plan, ran_on: str = ""
) -> list[Copy]:
    """Return the copies that are of the site with this identity, and note the others as unusable.

    Release 0.1.0 began a new database when it had lost one. Such a one is of the site too,
    unless the daemon is known to have run on another, whose identity is `ran_on`.
    """
    own, begun_anew = [], []
    for copy in copies:
        rows = copy.local_sites()
        if (
            copy.origin is Origin.ARCHIVE
            or not rows
            or any(r["identity"] == identity for r in rows)
        ):
            own.append(copy)
        elif (
            copy.origin is not Origin.SET_ASIDE
            and ran_on in ("", rows[0]["identity"])
            and all(rows[0][name] == getattr(location, name) for name in SAME_SITE)
        ):
            copy.shares_ids = False
            begun_anew.append(copy)
        else:
            counts = copy.rows(
                sa.select(day_digests).filter(day_digests.c.table_name.in_(_READINGS))
            )
            readings = sum(row["row_count"] for row in counts)
            plan.unusable.append(
                f"{copy.name}: it is another database, of the site {rows[0]['name']}, "
                f"with {readings:,} readings"
            )
    for copy in own:
        copy.is_settled = copy.origin is Origin.SET_ASIDE and own[0].origin is Origin.SITE
    return own + begun_anew


def rebuild(
    copies: Sequence[Copy],
    identity: str,
    location: Location,
    target: Path,
    plan: Plan,
    now: float,
    track: Track = iter,
) -> None:
    """Write a new database and fill in the plan. The earlier copies are preferred."""
    plan.copies = [copy.name for copy in copies]
    own_site = location.model_dump(include={c.name for c in sites.c}) | {
        "id": 1,
        "local": True,
        "registered_at": now,
        "identity": identity or uuid4().hex,
        "sync_count": 0,
        "synced_at": None,
    }
    with open_database(target, durable=False) as database:
        with database.write() as connection:
            gather_entries(connection, copies, own_site, plan)
            for table in ENTRIES:  # their ids did not rise as they were added
                take_as_stored(connection, table)
        with database.write() as connection:
            for site in read_rows(connection, sites.select()):
                _follow_history(connection, site, copies, plan)
            _copy_health(connection, copies)
            site_rows = {row["id"]: row for row in read_rows(connection, sites.select())}
        gatherer = DayGatherer(copies, plan)
        site_ids: dict[date, list[int]] = {}
        for day, site_id in gatherer.find_days():
            site_ids.setdefault(day, []).append(site_id)
        for day in track(list(site_ids)):
            with database.write() as connection:
                for site_id in site_ids[day]:
                    gatherer.gather(connection, site_rows[site_id], day)
        for period in gatherer.unconfirmed:
            _exclude(database, site_rows[period.site_id], period, plan, now)
        if problems := verify_database(database, track).problems:
            raise PvbedError(
                f"The new database fails its own check: {summary_of(problems)} Nothing was "
                "changed. If its disk is failing, move the site's folder to another."
            )


def _follow_history(
    connection: sa.Connection, site: Row, copies: Sequence[Copy], plan: Plan
) -> None:
    """Make the modules and deployments what the history says, or drop one that is in pieces."""
    is_whole = not any(line.startswith(settings_history.name) for line in plan.lost)
    try:
        history = read_history(connection, site["id"])
        if not is_whole:
            all_periods(history)
        if "site" in history.latest:  # which a site from NREL files lacks
            update_from_history(connection, site["id"], history)
    except (PvbedError, *BAD_CELL):
        if is_whole:
            raise
        connection.execute(settings_history.delete().filter_by(site_id=site["id"]))
        plan.lost.append(
            f"{site['name']}: the history of settings. site.toml now holds for all time: compare "
            "`pvbed history` with your records, and enter earlier ones with `pvbed apply --from`"
        )
        for copy in copies:
            copy.has_all_entries = False


def _copy_health(connection: sa.Connection, copies: Sequence[Copy]) -> None:
    for copy in sorted(copies, key=lambda copy: copy.origin is not Origin.SITE):
        rows = (copy.translate(health, row) for row in copy.rows(health.select()))
        add_new(connection, health, [row for row in rows if row])


def _exclude(database: Database, site: Row, period: Unconfirmed, plan: Plan, now: float) -> None:
    """Keep rows from release that may be wrong. They stay, so an engineer can decide otherwise."""
    location = Location(tilt=0, **{n: site[n] for n in site if n in Location.model_fields})
    words = words_for(period.table)
    reason = f"At least one of these {words} was damaged, and the repair could not tell which"
    exclusion = Exclusion(
        period.start - 0.5,
        period.end + 0.5,
        Signature(PVBED, reason, now),
        weather=period.table == logger_records.name,
    )
    with database.write() as connection:
        exclusion = add_exclusion(connection, site["id"], location, exclusion)
        plan.days_to_judge += known_days(connection, site["id"], *exclusion.days(location))
    plan.doubtful.append(
        f"{site['name']}: the {words} {exclusion.period(location)}. No copy confirms them, so "
        f"exclusion {exclusion.number} keeps {exclusion.subject} of that period from release"
    )
