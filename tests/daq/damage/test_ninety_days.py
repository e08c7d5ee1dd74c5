"""The storm for 90 days, with damage, repairs, changes of settings and control actions."""

import random
import re
import shutil
import sys
from dataclasses import dataclass, field

import pytest

from daq.core.location import DAY
from daq.ops import site as opening
from daq.ops.repair import repair_site
from daq.store.database import PAGE_SIZE
from tests.commands import command
from tests.daq.daemon.daemon_process import daemon_process
from tests.daq.daemon.ledgers import _at, discrepancies
from tests.daq.daemon.test_soak import HOUR, KILLS, OTHERS, Storm
from tests.daq.damage.sample_site import flip, zero
from tests.sites import MIDNIGHT

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's process controls")

READINGS = {
    "sweeps": "SELECT time, slot, channel_id, current FROM sweeps, sweep_points ON id = sweep_id",
    "logger records": "SELECT time, time, number, numbers FROM logger_records",
}


@dataclass
class HarderStorm(Storm):
    paused: list = field(default_factory=list)
    unsaved: set = field(default_factory=set)
    repairs: list = field(default_factory=list)
    module: str = "A"

    def command(self, *arguments):
        return command(self.site.folder, *arguments)

    def edit(self, pattern, replacement):
        path = self.site.folder / "site.toml"
        path.write_text(re.sub(pattern, replacement, path.read_text(), count=1))

    def damaged_and_repaired(self, harm, seconds):
        """Damage the stopped site, let it run on, repair it, and hold the plan to what is gone."""
        site = self.site
        site.kill()
        site.query("PRAGMA wal_checkpoint(TRUNCATE)")
        before = {words: set(site.query(text)) for words, text in READINGS.items()}
        with self.noted_in(self.cut_off):
            harm(site.folder / "pvbed.db")
            site.run(min(seconds, 2 * HOUR))
            site.kill()
            repair = repair_site(site.folder, lambda _: True, clock=site.clock.host)
        site.run(600)  # in which the logger gives its newest records again
        reports = " ".join(repair.plan.lost + repair.plan.doubtful)
        for words, text in READINGS.items():
            gone = before[words] - set(site.query(text))
            said = sum(int(n) for n in re.findall(rf"(\d+) of [\d,]+ {words}", reports))
            is_told = "whatever was stored" in reports or f"the {words} from" in reports
            assert len(gone) <= said or is_told, (words, len(gone), reports)
            self.unsaved.update(_at(time) for row in gone for time in row[:2])
        self.repairs.append(reports)
        for folder in site.folder.glob("replaced-*"):
            shutil.rmtree(folder)

    def bit_flipped(self, seconds):
        def harm(path):
            data = bytearray(path.read_bytes())
            data[self.random.randrange(len(data))] ^= 1 << self.random.randrange(8)
            path.write_bytes(data)

        self.damaged_and_repaired(harm, seconds)

    def newest_curve_flipped(self, seconds):
        newest = "SELECT current FROM sweep_points ORDER BY sweep_id DESC LIMIT 1"
        self.damaged_and_repaired(lambda path: flip(path, newest), seconds)

    def page_zeroed(self, seconds):
        def harm(path):
            anywhere = self.random.randrange(0, path.stat().st_size, PAGE_SIZE)
            zero(path, self.random.choice([0, anywhere, anywhere]))

        self.damaged_and_repaired(harm, seconds)

    def database_lost(self, seconds):
        self.command("backup")
        self.site.run(600)
        self.damaged_and_repaired(lambda path: path.unlink(), seconds)

    def deleted_while_running(self, _):
        for path in self.site.folder.glob("pvbed.db*"):
            path.unlink()

    def spool_marker_flipped(self, seconds):
        self.site.kill()
        with self.noted_in(self.cut_off), self.site.locked():
            self.site.run(min(seconds, 2 * HOUR))
            self.site.kill()
        zero(self.site.folder / "pvbed.spool", self.random.randrange(8), 1)

    def settings_broken(self, seconds):
        path = self.site.folder / "site.toml"
        good = path.read_text()
        path.write_text(good[: len(good) // 2] + "[")
        self.site.kill()
        self.site.run(seconds)
        path.write_text(good)
        self.command("apply")

    def rating_changed(self, _):
        self.edit(r"p_mp = 2\d\d", f"p_mp = {self.random.randrange(200, 206)}")
        self.command("apply")

    def module_renamed(self, _):
        old, self.module = self.module, f"A{self.struck.total()}"
        self.edit(rf"\b{old} = {{", f"{self.module} = {{")
        self.command("apply", "--rename", f"{old}={self.module}")

    def module_paused(self, seconds):
        with self.noted_in(self.paused):
            self.command("pause", "B", "--reason", "cleaning")
            self.site.run(min(seconds, 2 * HOUR))
            self.command("resume", "B")


DAMAGE = [
    HarderStorm.bit_flipped,
    HarderStorm.newest_curve_flipped,
    HarderStorm.page_zeroed,
    HarderStorm.database_lost,
]
CHANGES = [
    HarderStorm.deleted_while_running,
    HarderStorm.spool_marker_flipped,
    HarderStorm.settings_broken,
    HarderStorm.rating_changed,
    HarderStorm.module_renamed,
    HarderStorm.module_paused,
]


@pytest.mark.soak
@pytest.mark.timeout(4 * 3600)
def test_ninety_days(tmp_path, monkeypatch):
    with daemon_process(tmp_path / "site", MIDNIGHT, timeout=1, disk_mb=1500) as site:
        monkeypatch.setattr(opening.open_site.__wrapped__, "__defaults__", (site.clock.host,))
        storm, deck = HarderStorm(site, random.Random(15)), []
        storm.edit("backup.nightly = false", "backup = { keep = 2, keep_free_gb = 0 }")
        site.run(DAY + HOUR)
        while site.clock.now < MIDNIGHT + 90 * DAY:
            faults = OTHERS + KILLS + DAMAGE + CHANGES
            deck = deck or storm.random.sample(faults, len(faults))
            seconds = storm.random.choices([60, 1200, 2 * HOUR, 6 * HOUR, DAY], [8, 12, 8, 2, 0.7])
            storm.strike(deck.pop(), seconds[0])
            site.run(storm.random.randrange(6 * HOUR, 12 * HOUR))
        site.tracer.heal()
        site.run(DAY - site.clock.now % DAY + 7 * HOUR)
        print(f"\n{storm.struck.total()} faults: {dict(storm.struck)}; {len(site.kills)} kills")
        print(f"{len(site.delivered)} sweeps delivered; {len(storm.repairs)} repairs, which told:")
        print(*filter(None, storm.repairs), sep="\n")
        for table in ("sweeps", "logger_records"):
            print(table, site.query(f"SELECT count(*) FROM {table}")[0][0])
        periods = {
            name: getattr(storm, name) for name in ("cut_off", "stepped", "paused", "unsaved")
        }
        assert discrepancies(site, **periods) == []
        assert site.query("SELECT count(*) FROM days WHERE judged_revision = revision")[0][0] >= 90
        assert site.status().alarms == []
        command(site.folder, "verify")
