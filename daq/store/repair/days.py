"""Gathers each day of all copies into the new database, from wherever it is intact."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import date

import sqlalchemy as sa

from daq.core.location import local_time
from daq.store.archive.transfer import Key
from daq.store.derived_digests import DERIVED, digests_in_force, save_derived_digests
from daq.store.digests import MEASURED, Digest, Digests, extend_digest
from daq.store.errors import UNREADABLE
from daq.store.relations import anchor, of_day, with_anchor
from daq.store.repair.copies import Copy, Origin
from daq.store.repair.plan import Plan, Taken, spans, words_for
from daq.store.repair.readings import Choice, choose, digest_of, gives_digest, read_readings
from daq.store.rows import Row
from daq.store.schema import (
    channels,
    day_digests,
    days,
    published_values,
    sites,
    sweep_points,
    sweeps,
)
from daq.store.sweeps import content_digest
from daq.store.verify import check_day

_ANCHORS = [table for table in MEASURED if anchor(table) is table]
_MOST_TIMES = 10  # of lost sweeps, in a message

Choices = dict[sa.Table, Choice]


@dataclass(frozen=True)
class Unconfirmed:
    """Holds a period whose rows were kept, although at least one of them may be wrong."""

    site_id: int
    table: str
    start: float
    end: float


@dataclass
class DayGatherer:
    """Writes days to the new database. The entries must be there."""

    copies: Sequence[Copy]
    plan: Plan
    unconfirmed: list[Unconfirmed] = field(default_factory=list)
    # These two are by copy, and then by the day and the site's new id.
    _digests: dict[Copy, dict[tuple[date, int], Digests]] = field(default_factory=dict)
    _states: dict[Copy, dict[tuple[date, int], Row]] = field(default_factory=dict)
    _next_ids: dict[sa.Table, int] = field(default_factory=dict)

    def find_days(self) -> list[tuple[date, int]]:
        """Return each day that a copy knows of, with its site's new id."""
        found: set[tuple[date, int]] = set()
        for copy in self.copies:
            site_ids = copy.ids.get(sites, {})
            digests = self._digests[copy] = {}
            for row in copy.rows(day_digests.select().where(day_digests.c.site_id.in_(site_ids))):
                digits = "".join(c if c in "0123456789abcdef" else "0" for c in row["digest"])
                by_table = digests.setdefault((row["day"], site_ids[row["site_id"]]), {})
                by_table[row["table_name"]] = Digest(row["row_count"], int(digits or "0", 16))
            rows = copy.rows(days.select().where(days.c.site_id.in_(site_ids)))
            self._states[copy] = {(row["day"], site_ids[row["site_id"]]): row for row in rows}
            found.update(digests, self._states[copy])
            if copy.origin is Origin.SITE:
                self._report_uncounted_losses(copy)
            for table in _ANCHORS if copy.origin is not Origin.ARCHIVE else ():
                last = copy.rows(sa.select(table.c.id).order_by(table.c.id.desc()).limit(1))
                self._next_ids[table] = max(
                    [self._next_ids.get(table, 1), *(row["id"] + 1 for row in last)]
                )
                if copy is self.copies[0]:  # which may have lost the digests of its newest days
                    stored = copy.rows(sa.select(table.c.day).distinct())
                    found.update((row["day"], key) for row in stored for key in site_ids.values())
        return sorted(found)

    def gather(self, connection: sa.Connection, site: Row, day: date) -> None:
        """Write a day's readings, and its derived values if a copy has them right."""
        key = day, site["id"]
        stored = {copy: self._digests[copy].get(key, {}) for copy in self.copies}
        choices = {
            table: choose(
                connection, table, site, day, {c: d.get(table.name) for c, d in stored.items()}
            )
            for table in MEASURED
        }
        self._settle_doubts(connection, choices, site, day)
        ids = {table: self._write(connection, choices, table, site, day) for table in _ANCHORS}
        digests = {t.name: digest_of(choice.rows) for t, choice in choices.items() if choice.rows}
        states = [state for copy in self.copies if (state := self._states[copy].get(key))]
        has_own = len(choices[sweeps].rows) > len(choices[published_values].rows)
        if not (states or has_own or any(choices[t].rows for t in _ANCHORS if t is not sweeps)):
            return
        reported_at = next((state["reported_at"] for state in states if state["reported_at"]), None)
        if not any(choice.met_damage for choice in choices.values()):
            for copy in self.copies:
                is_current = copy.has_all_entries and stored[copy] == digests
                is_current &= self._is_latest_judgement(copy, key)
                if is_current and self._copy_derived(connection, copy, site, day, choices, ids):
                    row = days.update().filter_by(site_id=site["id"], day=day)
                    connection.execute(row.values(reported_at=reported_at))
                    if copy is not self.copies[0] and copy.origin is not Origin.SITE:
                        self.plan.taken.append(Taken(copy.name, days.name, day, 1))
                    return
        revision = max((state["revision"] for state in states), default=0) + 1
        connection.execute(
            days.insert().values(
                site_id=site["id"], day=day, revision=revision, reported_at=reported_at
            )
        )
        self.plan.days_to_judge.append(day)

    def _is_latest_judgement(self, copy: Copy, key: tuple[date, int]) -> bool:
        """Say whether a copy has a day as the site last judged it, as far as that is known."""
        own = next((self._states[c].get(key) for c in self.copies if c.origin is Origin.SITE), None)
        judged_at = self._states[copy].get(key, {}).get("judged_at")
        return not own or (own["revision"], own["judged_at"]) == (own["judged_revision"], judged_at)

    def _report_uncounted_losses(self, copy: Copy) -> None:
        """Report the losses that no day's digest will show."""
        broken = set(copy.broken_tables)
        if day_digests.name in broken and broken & {table.name for table in MEASURED}:
            self.plan.lost.append(
                "whatever readings and entries only the lost pages had. Their counts are "
                "lost too: compare the days since the last backup with their nightly mail"
            )
        orphans = day_digests.c.site_id.not_in(copy.ids.get(sites, {}))
        rows = copy.rows(
            day_digests.select().where(orphans, day_digests.c.table_name == sweeps.name)
        )
        if rows:
            count, days = (
                sum(row["row_count"] for row in rows),
                sorted({row["day"] for row in rows}),
            )
            self.plan.lost.append(
                f"{count:,} sweeps of an imported site whose own row is lost, of {spans(days)}. "
                "Import its files again"
            )

    def _settle_doubts(
        self, connection: sa.Connection, choices: Choices, site: Row, day: date
    ) -> None:
        """Drop the sweeps that fail their own checksum, and report what is lost or unconfirmed."""
        curves, points, published = (choices[t] for t in (sweeps, sweep_points, published_values))
        dropped = (curves.rows.keys() ^ points.rows.keys()) | published.doubtful
        for key in (curves.doubtful | points.doubtful) - dropped:
            row = curves.rows[key].row
            if content_digest(row | points.rows[key].row) != row["digest"]:
                dropped.add(key)
        if dropped & curves.doubtful:
            curves.is_explained = True
        is_imported = bool(dropped & published.rows.keys())
        kept = curves.rows.keys() - dropped
        for choice in (curves, points, published):
            choice.rows = {key: reading for key, reading in choice.rows.items() if key in kept}
        where = f"{site['name']}, {day}"
        for table in _ANCHORS:
            choice, words = choices[table], words_for(table.name)
            if (lost := choice.expected - len(choice.rows)) > 0:
                which = _name_sweeps(connection, site, dropped, lost) if table is sweeps else ""
                advice = ". Import their file again" if table is sweeps and is_imported else ""
                self.plan.lost.append(
                    f"{where}: {lost:,} of {choice.expected:,} {words}{which}{advice}"
                )
                self.plan.lost_days.append(day)
            times = [choice.rows[key].row["time"] for key in choice.doubtful & choice.rows.keys()]
            if times and not (table is sweeps and choice.is_explained):
                self.unconfirmed.append(Unconfirmed(site["id"], table.name, min(times), max(times)))

    def _write(
        self, connection: sa.Connection, choices: Choices, table: sa.Table, site: Row, day: date
    ) -> dict[Key, int]:
        """Write a table's rows and those that extend them, and return their ids."""
        ids = self._ids(connection, choices[table], table, day)
        for part in (part for part in MEASURED if anchor(part) is table and choices[part].rows):
            chosen, (id_column,) = choices[part].rows, part.primary_key.columns.keys()
            names = part.c.keys()
            rows = [{n: r.row[n] for n in names} | {id_column: ids[k]} for k, r in chosen.items()]
            connection.execute(part.insert(), rows)
            extend_digest(connection, site["id"], day, part, [r.hash for r in chosen.values()])
            counts = Counter(reading.copy for reading in chosen.values())
            self.plan.taken += [
                Taken(copy.name, part.name, day, counts[copy])
                for copy in self.copies[1:]
                if counts[copy]
            ]
        return ids

    def _ids(
        self, connection: sa.Connection, choice: Choice, table: sa.Table, day: date
    ) -> dict[Key, int]:
        """Let each row keep its id, which people cite, unless another day has that id."""
        wanted = {key: r.row["id"] for key, r in choice.rows.items() if r.copy.shares_ids}
        taken: set[int] = set()
        if wanted:
            near = sa.select(table.c.id).where(
                table.c.id.between(min(wanted.values()), max(wanted.values()))
            )
            taken.update(connection.scalars(near))
            if any(reading.copy is not self.copies[0] for reading in choice.rows.values()):
                times = [reading.row["time"] for reading in choice.rows.values()]
                elsewhere = near.where(
                    table.c.day != day, ~table.c.time.between(min(times), max(times))
                )
                taken.update(row["id"] for row in self.copies[0].rows(elsewhere))
        ids = {}
        for key in choice.rows:
            if key in wanted and wanted[key] not in taken:
                ids[key] = wanted[key]
            else:
                ids[key] = self._next_ids.get(table, 1)
                self._next_ids[table] = ids[key] + 1
            taken.add(ids[key])
        return ids

    def _copy_derived(
        self,
        connection: sa.Connection,
        copy: Copy,
        site: Row,
        day: date,
        choices: Choices,
        ids: dict[sa.Table, dict[Key, int]],
    ) -> bool:
        """Copy a day's derived rows if they and their readings are intact, and say if they were."""
        state = self._states[copy].get((day, site["id"]))
        if not state or not _has_intact_derived(copy, state["site_id"], day):
            return False
        for table in _ANCHORS:
            rows = choices[table].rows
            if any(reading.copy is not copy for reading in rows.values()):
                rows, stored = read_readings(connection, copy, table, site, day), digest_of(rows)
                if not gives_digest(copy, table, site, day, rows, stored):
                    return False
            copy.ids[table] = {reading.row["id"]: ids[table][key] for key, reading in rows.items()}
        derived = {}
        for table in DERIVED:
            query = table.select().select_from(with_anchor(table))
            found = copy.rows(query.where(of_day(table, {**site, "id": state["site_id"]}, day)))
            derived[table] = [copy.translate(table, row) for row in found]
            if None in derived[table]:
                return False
        for table, translated in derived.items():
            if translated:
                connection.execute(table.insert(), [row for row in translated if row])
        save_derived_digests(connection, site["id"], day)
        return True


def _name_sweeps(connection: sa.Connection, site: Row, keys: set[Key], lost: int) -> str:
    """List the first of the lost sweeps whose channel and time are still known."""
    names = {row.id: f"{row.tracer} {row.number}" for row in connection.execute(channels.select())}
    listed = [
        f"{local_time(time, site['utc_offset']):%H:%M:%S} on {names[channel]}"
        for channel, time, _ in sorted(keys, key=lambda key: (key[1], key[0]))[:_MOST_TIMES]
    ]
    at = "at" if len(listed) == lost else "among them those at"
    return f", {at} {', '.join(listed)}" if listed else ""


def _has_intact_derived(copy: Copy, site_id: int, day: date) -> bool:
    try:
        with copy.database.read() as connection:
            digests = digests_in_force(connection, site_id, day)
        has_all = all(table.name in digests for table in DERIVED)
        return has_all and not check_day(copy.database, site_id, day, DERIVED)
    except UNREADABLE:
        return False
