"""Stores simulated days without the wire, and judges them by the product's own rules."""

from contextlib import contextmanager
from dataclasses import asdict, dataclass
from datetime import date
from tempfile import TemporaryDirectory

from daq.demo.bulk import store_day
from daq.process.day import judge_day
from daq.store.database import open_database
from daq.store.site import Site
from simulators.bed import COCOA, Bed
from tests.databases import empty_sqlite
from tests.simulators.bed.readings import DAY, GOLDEN, MOUNTS
from tests.sites import site_of


class _Quick(Bed):
    """Leaves out the maximum-power means, which no rule reads."""

    def mean_powers(self, channel, ends, span):
        return [None] * len(ends)

    def weather_records(self, start, end):
        """Return the records that the daemon has by `end`: none from an outage still in force."""
        stamps, values = super().weather_records(start, end)
        held = len(stamps)
        while held and self.silent("logger", stamps[held - 1] - 1):
            held -= 1
        return stamps[:held], values[:held]


@dataclass
class SimulatedSite:
    site: Site
    bed: Bed

    def store(self, day):
        store_day(self.site, self.bed, day)
        clock = self.site.clock
        clock.now = max(clock.now, self.site.location.start_of(day) + DAY)

    def judged(self, day):
        self.store(day)
        return judge_day(self.site, day)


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


def site_on(database, location=COCOA, mounts=MOUNTS, *, every=None, tables=None, **options):
    """Return a simulated site, with these `Bed` options. Golden has its own profile."""
    settings = {
        "site": {"name": "Bed", **asdict(location)},
        "schedule": {"sweep_every": every} if every else {},
        "qa": {"profile": "pert" if location is GOLDEN else "mpert"},
        "modules": {mount.datasheet.name: _module(mount) for mount in mounts},
    }
    site = site_of(database, 0.0, **settings | (tables or {}))
    return SimulatedSite(site, _Quick(location, mounts, **{"record_every": 60.0} | options))


def failures(location, day, **options):
    """Return the names of the checks that one day fails."""
    with scratch_database() as database:
        judgement = site_on(database, location, **options).judged(date.fromisoformat(day))
    return {check.rule.name for check in judgement.checks if check.failed}
