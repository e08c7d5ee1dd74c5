"""The daemon measures on, and tells someone, whatever happens to its database or site.toml."""

import os
import shutil
import sys

import pytest

from daq.ops.repair import repair_site
from tests.commands import command
from tests.daq.daemon.daemon_process import daemon_process
from tests.daq.daemon.ledgers import discrepancies
from tests.daq.damage.sample_site import POINTS, first_then_soak, flip, zero
from tests.sites import MONDAY, NOON

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's process controls")

DAMAGED = "the database is damaged or lost"
PUT_BACK = "the database was deleted or replaced"


@pytest.fixture
def bench(tmp_path):
    """A daemon that has run, with a backup that lacks its last sweeps."""
    with daemon_process(tmp_path / "site", NOON - 1) as running:
        settings = running.folder / "site.toml"
        settings.write_text("backup.keep_free_gb = 0" + settings.read_text())
        running.run(400)
        command(running.folder, "backup")
        running.run(600)
        yield running


def alarm_text(bench, name):
    (mail,) = (m for m in bench.inbox.messages if m["Subject"] == f"ALARM Cocoa: {name}")
    return " ".join(mail.get_body().get_content().split())


def repair(bench):
    bench.kill()
    return repair_site(bench.folder, lambda _: True, clock=bench.clock.host).plan


@first_then_soak("harm", ["deleted", "log deleted", "replaced"])
def test_a_database_that_loses_its_name_under_the_daemon_is_put_back(bench, harm):
    if harm == "replaced":
        shutil.copy(next(bench.folder.glob("backups/*/pvbed.db")), bench.folder / "other")
        (bench.folder / "other").replace(bench.folder / "pvbed.db")
    for path in bench.folder.glob(
        {"deleted": "pvbed.db*", "log deleted": "*-wal"}.get(harm, "none")
    ):
        path.unlink()
    bench.run(4500)
    bench.kill()
    assert bench.alarm_mail() == [f"ALARM {PUT_BACK}", f"CLEARED {PUT_BACK} no longer"]
    assert discrepancies(bench) == [] and bench.events("missed") == []
    command(bench.folder, "verify")


@first_then_soak("harm", ["first page", "cut", "emptied while running"])
def test_a_ruined_database_costs_no_sweep(bench, harm):
    path = bench.folder / "pvbed.db"
    if harm == "emptied while running":
        bench.query("PRAGMA wal_checkpoint(TRUNCATE)")
        command(bench.folder, "backup")
        os.truncate(path, 0)
    else:
        bench.kill()
        bench.query("PRAGMA wal_checkpoint(TRUNCATE)")
        zero(path, 0, 4096) if harm == "first page" else os.truncate(
            path, path.stat().st_size - 16384
        )
    bench.run(1200)
    assert bench.alarm_mail()[0] == f"ALARM {DAMAGED}"
    assert "pvbed repair" in (text := alarm_text(bench, DAMAGED)) and "make room" not in text
    assert repair(bench).lost == []
    bench.run(900)
    assert discrepancies(bench) == [] and bench.status().alarms == []


@first_then_soak("harm", ["missing", "empty"])
def test_a_database_that_is_lost_before_the_start_is_not_begun_anew(bench, harm):
    bench.kill()
    for path in bench.folder.glob("pvbed.db*"):
        path.unlink()
    if harm == "empty":
        (bench.folder / "pvbed.db").touch()
    bench.run(900)
    (backup,) = bench.folder.glob("backups/*")
    assert f"is {harm}" in (text := alarm_text(bench, DAMAGED)) and backup.name in text
    assert "daemon is running. Readings waiting in the spool: 9" in command(
        bench.folder, "status", status=1
    )
    assert sum(path.stat().st_size for path in bench.folder.glob("pvbed.db*")) == 0
    (lost,) = repair(bench).lost
    assert lost.startswith("whatever was stored from 2011-03-21 12:05:00 to 2011-03-21 12:1")
    bench.run(900)
    assert discrepancies(bench, dropping=[(NOON + 400, NOON + 1100)]) == []
    assert bench.events("missed") == ["missed sweeps in 2 slots, from 12:10:00 to 12:15:00"]


def test_a_log_that_is_deleted_after_a_kill_is_noticed(bench):
    bench.kill()
    bench.query("PRAGMA wal_checkpoint(TRUNCATE)")
    bench.run(900)
    bench.kill()
    (bench.folder / "pvbed.db-wal").unlink()
    assert "pvbed.db-wal was deleted" in command(bench.folder, "verify", status=1)
    bench.run(600)
    assert "pvbed.db-wal was deleted" in alarm_text(bench, DAMAGED)
    assert "is gone" in repair(bench).lost[0]
    command(bench.folder, "verify")


def test_a_flipped_bit_raises_the_alarm_unasked(bench):
    bench.kill()
    flip(bench.folder / "pvbed.db", POINTS.replace("18", "1"), str(MONDAY))
    os.truncate(next(bench.folder.glob("backups/*/pvbed.db")), 1000)
    bench.run(900)
    assert f"{MONDAY}, sweep_points" in alarm_text(bench, DAMAGED)
    assert "ALARM a backup is damaged" in bench.alarm_mail()


@first_then_soak("text", ["site = {", "", None, "since", "secret"])
def test_a_bad_site_toml_at_a_restart_stops_no_measuring(bench, text):
    path = bench.folder / "site.toml"
    good = path.read_text()
    edits = {
        "since": good.replace("A = { channel = 1,", "New = { channel = 1, since = 2001-01-01,"),
        "secret": good.replace(
            "loggers.cr1000 = {", 'loggers.cr1000 = { security_code = { env = "NOT_SET" },'
        ),
    }
    bench.kill()
    path.unlink() if text is None else path.write_text(edits.get(text, text))
    delivered = len(bench.delivered)
    said = command(bench.folder, "check", status=1)
    assert text != "since" or "The site PROBLEM" in said
    del bench.delivered[delivered:]  # a check stores nothing
    bench.run(900)
    assert bench.alarm_mail() == ["ALARM site.toml is refused"]
    assert discrepancies(bench) == [] and bench.events("missed") == bench.events("settings") == []
    assert "site.toml is refused" in command(bench.folder, "status")
    command(bench.folder, "backup")
    path.write_text(good)
    bench.kill()
    bench.run(300)
    assert bench.alarm_mail()[1:] == ["CLEARED site.toml is refused no longer"]
