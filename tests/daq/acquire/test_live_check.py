"""`pvbed check` against the nameplates and the elevation, through a daemon, and of the mail."""

from contextlib import nullcontext

import pytest

from daq.config.field_mapping import other_fields
from daq.ops import check
from daq.ops.check import probe_site
from daq.store.daemon_lock import hold_daemon_lock
from simulators.bed import Fault, FaultKind
from tests.commands import command, site_folder
from tests.daq.acquire.live_site import daemon, live_tables
from tests.daq.acquire.rig import rig, tables_of
from tests.sites import NOON, count
from tests.smtp import smtp_server


def probe(bench, running=False):
    site = bench.site
    return probe_site(site.settings, site.folder, site.clock, site if running else None)


@pytest.mark.parametrize("running", [False, True], ids=["alone", "daemon"])
def test_wrong_wiring_is_named(sqlite, tmp_path, monkeypatch, running):
    tables = live_tables("rack")
    ratings = {"A": 150.0, "B": 50.0, "dead": 150.0, "turned": 150.0, "half": 150.0, "sound": 150.0}
    tables["modules"] = {
        name: {"channel": n, "p_mp": p_mp} for n, (name, p_mp) in enumerate(ratings.items(), 1)
    }
    faults = [
        Fault(kind, NOON - 600, NOON + 600, channel, size)
        for kind, channel, size in (
            (FaultKind.CROSSED, 1, 2),
            (FaultKind.OPEN_CHANNEL, 3, None),
            (FaultKind.REVERSED, 4, None),
            (FaultKind.POWER_LOSS, 5, 0.5),
        )
    ]
    with (
        rig(sqlite, tmp_path, tables, -31, faults) as bench,
        daemon(bench, monkeypatch) if running else nullcontext(),
    ):
        (finding,) = probe(bench, running)
    crossed, dead, turned, half = finding.problems
    assert crossed.startswith("A on channel 1 and B on channel 2 seem to be crossed")
    assert dead.startswith("dead on channel 3 gives no curve")
    assert turned.startswith("turned on channel 4") and "reversed" in turned
    assert half.startswith("half on channel 5 gives") and "% of its rated power" in half
    percents = {one.module: one.percent_of_rated.p_mp for one in finding.modules}
    assert [percents["half"], percents["sound"]] == pytest.approx([50, 100], rel=0.1)
    assert finding.probed and count(sqlite, "sweeps") == count(sqlite, "actions") == 0


@pytest.mark.parametrize("driver", ["cr1000", "acme"])
def test_the_daemon_gives_a_loggers_live_readings(sqlite, tmp_path, monkeypatch, install, driver):
    install("pvbed.loggers", "acme", "drivers.cr1000:Cr1000")
    tables = tables_of("station", "sensors")
    with rig(sqlite, tmp_path, tables) as bench:
        tables["loggers"]["station"]["driver"] = driver
        bench = bench.using(tables)
        with daemon(bench, monkeypatch):
            bench.site.clock.now, stored = NOON + 20, count(sqlite, "logger_records")
            live = probe(bench, running=True)
            assert count(sqlite, "logger_records") == stored
        direct = probe(bench)
    assert live == direct
    assert [(f.probed, f.problems, f.time.timestamp()) for f in live] == [(True, [], NOON + 20)] * 2


def test_a_daemon_that_does_not_answer_leaves_the_stored_readings(sqlite, tmp_path, monkeypatch):
    monkeypatch.setattr(check, "PING_TIMEOUT", 0.01)
    with rig(sqlite, tmp_path, live_tables("rack")) as bench, hold_daemon_lock(tmp_path):
        bench.run(10)
        (finding,) = probe(bench, running=True)
    assert not finding.probed and finding.time.timestamp() == NOON
    assert finding.notes[0].startswith("These are stored readings, not live ones. The daemon did")
    assert finding.modules[0].percent_of_rated.p_mp == pytest.approx(100, rel=0.1)


def test_a_module_that_the_daemon_does_not_know_and_a_check_by_night(sqlite, tmp_path, monkeypatch):
    tables = live_tables("rack")
    with rig(sqlite, tmp_path, tables, 10 * 3600) as bench, daemon(bench, monkeypatch):
        tables["modules"]["C"] = {"channel": 12}
        (finding,) = probe(bench.using(tables), running=True)
    (problem,) = finding.problems
    assert problem.endswith("does not have C on channel 12 of rack. Run `pvbed apply`.")
    assert finding.notes == ["Without good light, wrong wiring does not show. Check in sun."]


def test_the_pressure_is_held_against_the_elevation(sqlite, tmp_path):
    tables = tables_of("station", station={"fields": {"pressure_mbar": "AirP"}})
    tables["site"]["elevation"] = 1800.0
    with rig(sqlite, tmp_path, tables) as bench:
        bench.skip_to(20)
        assert probe(bench)[0].problems == []
        (limits,) = probe(bench.using(tables | {"qa": {"pressure_min": 860.0}}))[0].problems
        tables["site"]["elevation"] = 12.0
        (problem,) = probe(bench.using(tables))[0].problems
    assert "as at about 1800 m, but site.elevation is 12 m, where 1012 mbar is usual" in problem
    assert "fits site.elevation (1800 m)" in limits


def test_the_mail_server_is_logged_in_to_and_sent_nothing(tmp_path, monkeypatch):
    def check_with(mail, *options, status):
        with site_folder(tmp_path, tracers={}, loggers={}, modules={}, mail=mail):
            return command(tmp_path, "check", *options, status=status)

    with smtp_server(tmp_path, "starttls", "sesame") as inbox:
        monkeypatch.setenv("PVBED_TEST_PASSWORD", "sesame")
        assert "accepts the login. Nothing was sent." in check_with(inbox.settings, status=0)
        monkeypatch.setenv("PVBED_TEST_PASSWORD", "barley")
        text = command(tmp_path, "check", status=1)
        assert "the login was refused" in text and "barley" not in text
        assert text.endswith("1 problem: see mail.") and inbox.envelopes == []
    result = command(tmp_path, "check", "--json", status=1)
    assert not result["ok"] and "Check the network" in result["mail"]["problem"]


def test_some_of_a_tables_fields_are_not_named_as_if_all():
    names = ["AirT", *(f"V{n}" for n in range(12))]
    assert other_fields("AirTC_Avg", names) == "of its 13 fields, the nearest in name: AirT"
    assert other_fields("AirTC_Avg", names[:3]) == "it has AirT, V0, V1"
