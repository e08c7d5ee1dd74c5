"""Holds what a repair or a restore would do, and says it in sentences."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date

_WORDS = {
    "sweep_points": "sweeps' points",
    "days": "days' derived values",
    "settings_history": "entries of the history of settings",
    "maintenance_entries": "entries of the maintenance log",
    "module_measurements": "",  # these follow from others
    "mountings": "",
    "curve_rules": "",
    "recipes": "",
}


@dataclass(frozen=True)
class Taken:
    """Holds a number of rows that come from a copy other than the first."""

    source: str
    table: str
    day: date | None  # None for entries
    rows: int


@dataclass
class Plan:
    """Lists what a rebuilt database has from where, and what it lacks."""

    damage: list[str] = field(default_factory=list)  # of the site's database
    copies: list[str] = field(default_factory=list)  # those that were read, in order of preference
    unusable: list[str] = field(default_factory=list)  # the others, with the reason
    taken: list[Taken] = field(default_factory=list)
    days_to_judge: list[date] = field(default_factory=list)
    doubtful: list[str] = field(default_factory=list)  # kept, although no digest confirms it
    lost: list[str] = field(default_factory=list)
    lost_days: list[date] = field(default_factory=list)

    def describe_taken(self) -> Iterator[str]:
        """Yield a sentence for each copy that has rows which those before it lack."""
        for source in dict.fromkeys(taken.source for taken in self.taken):
            own = [taken for taken in self.taken if taken.source == source]
            counts: Counter[str] = Counter()
            for taken in own:
                counts[words_for(taken.table)] += taken.rows
            if counts["sweeps' points"] == counts["sweeps"]:
                del counts["sweeps' points"]
            listed = ", ".join(f"{words}: {rows:,}" for words, rows in counts.items() if words)
            days = sorted({taken.day for taken in own if taken.day})
            if listed:
                yield f"From {source}: {listed}.{f' The days: {spans(days)}.' if days else ''}"


def words_for(table: str) -> str:
    """Return what a table's rows are called, or "" if they are not worth a mention."""
    return _WORDS.get(table, table.replace("_", " "))


def spans(days: Sequence[date]) -> str:
    """List sorted days, with consecutive ones as a period."""
    periods: list[list[date]] = []
    for day in days:
        if periods and (day - periods[-1][-1]).days == 1:
            periods[-1][1:] = [day]
        else:
            periods.append([day])
    return ", ".join(" to ".join(map(str, period)) for period in periods)
