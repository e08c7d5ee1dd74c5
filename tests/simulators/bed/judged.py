"""Simulated days, stored without the wire and judged by the product's own rules."""

from contextlib import contextmanager
from dataclasses import asdict, dataclass
from datetime import date
from tempfile import TemporaryDirectory

from daq.demo.bulk import store_day
from daq.process.day import judge_day
from daq.store.database import open_database
from daq.store.site import Station
from simulators.bed import COCOA, Bed
from tests.databases import empty_sqlite
from tests.simulators.bed.readings import DAY, GOLDEN, MOUNTS
from tests.sites import station_of


class _Quick(Bed):
    """Without the maximum-power means, which no rule reads."""

    def mean_powers(self, channel, ends, span):
        return [None] * len(ends)

    def weather_records(self, start, end):
        """Those that the daemon would have by `end`: none from an outage that lasts until then."""
        stamps, values = super().weather_records(start, end)
        held = len(stamps)
        while held and self.silent("logger", stamps[held - 1] - 1):
            held -= 1
        return stamps[:held], values[:held]


@dataclass
class Site:
    station: Station
    bed: Bed

    def store(self, day):
        store_day(self.station, self.bed, day)
        clock = self.station.clock
        clock.now = max(clock.now, self.station.place.start_of(day) + DAY)

    def judged(self, day):
        self.store(day)
        return judge_day(self.station, day)


def _module(mount):
    sheet = asdict(mount.datasheet)
    sheet["cells_in_series"] = sheet.pop("cells")
    twin = {"mSi0166": "cleaned", "mSi0188": "uncleaned"}.get(sheet.pop("name"))
    return sheet | {"channel": mount.channel, "p_mp": mount.datasheet.p_mp, "twin": twin}


@contextmanager
def scratch_database():
    with (
        TemporaryDirectory() as folder,
        open_database(empty_sqlite(folder), durable=False) as database,
    ):
        yield database


def site_on(database, place=COCOA, mounts=MOUNTS, *, every=None, tables=None, **options):
    """`options` are those of `Bed`. Golden has its own profile."""
    settings = {
        "site": {"name": "Bed", **asdict(place)},
        "schedule": {"sweep_every": every} if every else {},
        "qa": {"profile": "pert" if place is GOLDEN else "mpert"},
        "modules": {mount.datasheet.name: _module(mount) for mount in mounts},
    }
    station = station_of(database, 0.0, **settings | (tables or {}))
    return Site(station, _Quick(place, mounts, **{"record_every": 60.0} | options))


def failures(place, day, **options):
    """The names of the checks that one day fails."""
    with scratch_database() as database:
        judgement = site_on(database, place, **options).judged(date.fromisoformat(day))
    return {check.rule.name for check in judgement.checks if check.failed}
