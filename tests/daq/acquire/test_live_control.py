"""Sweeps on request, pauses and loads, with and without a daemon, against the simulators."""

import csv
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest

from daq.acquire import load_plan, tracer_requests
from daq.config.edits import Edit
from daq.core.errors import FieldError, PvbedError
from daq.ops import links
from daq.ops.check import probe_site
from daq.ops.live import pause_module, resume_module, set_load, sweep_now
from daq.store.actions import ActionKind, read_actions
from daq.store.daemon_lock import daemon_running, hold_daemon_lock
from daq.store.errors import UnavailableError
from daq.store.settings_history import plan_change, record_entries
from drivers.contracts import LoadMode
from drivers.loads import Load
from drivers.mt5 import Mt5
from simulators.bed import Fault, FaultKind
from tests.daq.acquire.live_site import daemon, live_tables, swept
from tests.daq.acquire.rig import rig
from tests.sites import NOON, rows

OPEN, SHORT = Load(LoadMode.OPEN_CIRCUIT), Load(LoadMode.SHORT_CIRCUIT)
TWELVE_VOLTS = Load(LoadMode.FIXED_VOLTAGE, 12.0)


@pytest.fixture
def bench(sqlite, tmp_path):
    with rig(sqlite, tmp_path, live_tables("rack")) as bench:
        yield bench


def actions(site):
    with site.database.read() as connection:
        found = read_actions(connection, site.site_id, *ActionKind)
    return [(action.kind, action.module, action.by, action.reason) for action in found]


def break_the_plan(monkeypatch):
    def fail(*_):
        raise UnavailableError("disk I/O error")

    monkeypatch.setattr(load_plan, "read_load_plan", fail)


@pytest.mark.parametrize("names", [("rack",), ("boards", "sensors")], ids=["mt5", "opet"])
def test_a_sweep_through_the_daemon_is_stored_and_takes_no_rounds_place(
    sqlite, tmp_path, monkeypatch, names
):
    with rig(sqlite, tmp_path, live_tables(*names), -31) as bench, daemon(bench, monkeypatch) as d:
        bench.site.clock.now = NOON + 1  # in the very slot of the round that follows
        result = sweep_now(bench.site, "B", "ann", "New plug")
        bench.site.clock.now = NOON - 1
        d.run_to(0)
        truth = bench.beds[names[0]].sweep(2, NOON + 1)
    (curve,) = [row for row in rows(sqlite, "curves") if row.on_request]
    assert (curve.curve_id, curve.module, curve.time) == (result.curve_id, "B", NOON + 1)
    assert result.parameters["p_mp"] == curve.p_mp == pytest.approx(truth.p_mp, rel=0.01)
    assert curve.poa_global == pytest.approx(truth.poa_before, rel=0.02)
    assert result.percent_of_rated.p_mp == pytest.approx(100, abs=10) and not result.problem
    assert f"power {result.percent_of_rated.p_mp:.0f} %" in result.message
    assert swept(bench, "A") == swept(bench, "B") == [0]
    assert actions(bench.site) == [("sweep", "B", "ann", "New plug")]


def test_with_no_daemon_the_tracer_is_opened_under_the_daemons_lock(bench, monkeypatch):
    held, sweep = [], Mt5.sweep

    def noting(driver, channel):
        held.append(daemon_running(bench.site.folder))
        return sweep(driver, channel)

    monkeypatch.setattr(Mt5, "sweep", noting)
    bench.site.clock.now = NOON + 11 * 3600
    result = sweep_now(bench.site, "A", "ann")
    assert (held, daemon_running(bench.site.folder)) == ([True], False)
    assert swept(bench, "A", on_request=True) == [11 * 3600]
    assert "too dim" in result.message and not result.problem


def test_a_dead_module_is_named_by_its_sweep(sqlite, tmp_path):
    dead = Fault(FaultKind.OPEN_CHANNEL, NOON - 60, NOON + 60, 1)
    with rig(sqlite, tmp_path, live_tables("rack"), faults=[dead]) as bench:
        result = sweep_now(bench.site, "A", "ann")
    assert result.problem.startswith("A on channel 1 gives no curve")
    assert result.problem in result.message


def test_a_curve_that_the_database_cannot_take_is_kept_in_a_file(bench):
    bench.site.history()
    site = replace(bench.site, database=replace(bench.site.database, timeout=0.01))
    with bench.site.database.write(), pytest.raises(PvbedError, match="not stored") as caught:
        sweep_now(site, "A", "ann")
    (path,) = (site.folder / "unstored").iterdir()
    points = list(csv.DictReader(path.read_text().splitlines()))
    power = max(float(point["voltage"]) * float(point["current"]) for point in points)
    assert power == pytest.approx(bench.beds["rack"].sweep(1, NOON - 1).p_mp, rel=0.01)
    assert str(path) in str(caught.value) and actions(site) == []


def test_a_request_waits_only_so_long_and_leaves_the_rounds_their_time(bench, monkeypatch):
    monkeypatch.setattr(tracer_requests, "REQUEST_WAIT", 0.1)
    site = bench.site
    with daemon(bench, monkeypatch) as d:
        tasks = d.tracer_tasks("rack")
        with tasks.link.lock.take(), pytest.raises(PvbedError, match="not released"):
            sweep_now(site, "A", "ann")
        tasks._sweep_seconds = {1: 100.0, 2: 100.0}  # with the margin, a round is 250 s of 300
        for seconds, has_time in (170, True), (220, True), (230, False):
            site.clock.now = NOON + seconds
            assert tasks.has_time_for(1) == has_time
        with pytest.raises(PvbedError, match="leave no time"):
            sweep_now(site, "A", "ann")
        tasks.writers["sweep"].current_round, tasks._unswept = NOON, frozenset({2})
        for seconds, has_time in (45, True), (55, False):
            site.clock.now = NOON + seconds
            assert tasks.has_time_for(1) == has_time
    assert actions(site) == []


@pytest.mark.parametrize(
    "names", [("rack",), pytest.param(("boards", "sensors"), marks=pytest.mark.soak)]
)
def test_a_pause_holds_through_a_restart_and_ends_by_itself(sqlite, tmp_path, monkeypatch, names):
    with rig(sqlite, tmp_path, live_tables(*names)) as bench:
        site, tracer = bench.site, bench.simulators[names[0]]
        with daemon(bench, monkeypatch) as d:
            d.run_to(10)
            assert set_load(site, "A", "fixed", 12.0, "ann").outcome == "confirmed"
            assert tracer.load(1) == TWELVE_VOLTS
            change = pause_module(site, "A", "ann", "Indoors", until=NOON + 500)
            assert (change.outcome, tracer.load(1)) == ("confirmed", OPEN)
            assert "confirmed open circuit" in change.message and "safe" not in change.message
            with pytest.raises(PvbedError, match="pvbed resume A"):
                sweep_now(site, "A", "bob")
        tracer.reboot()
        bench.run(400)
        assert (tracer.load(1), tracer.load(2)) == (OPEN, Load())
        bench.run(640)
        assert (tracer.load(1), tracer.load(2)) == (TWELVE_VOLTS, Load())
        assert bench.task(names[0], "power").state == "ok"
    assert (swept(bench, "A"), swept(bench, "B")) == ([0, 600], [0, 300, 600])
    assert bench.events("load") == []


def test_a_pause_returns_only_after_the_sweep_in_progress(bench, monkeypatch):
    order, began, may_end, sweep = [], threading.Event(), threading.Event(), Mt5.sweep

    def slow(driver, channel):
        began.set()
        assert may_end.wait(60)
        order.append(channel)
        return sweep(driver, channel)

    with daemon(bench, monkeypatch) as d, ThreadPoolExecutor() as pool:
        monkeypatch.setattr(Mt5, "sweep", slow)
        tasks = d.tracer_tasks("rack")
        bench.site.clock.now = NOON
        a_round = pool.submit(tasks.sweep_round)
        assert began.wait(60)
        pausing = pool.submit(pause_module, bench.site, "B", "ann", "")
        for _ in range(6000):
            if tasks.link.is_paused(2) or may_end.wait(0.01):
                break
        assert not pausing.done()
        may_end.set()
        assert a_round.result(60) and pausing.result(60).outcome == "confirmed"
    assert order == [1]


def test_with_nothing_tracking_no_task_is_overdue(bench):
    pause_module(bench.site, "A", "ann", "Cleaning")
    set_load(bench.site, "B", "short", None, "ann")
    bench.run(1300)
    assert bench.task("rack", "power").state == "ok"
    pause_module(bench.site, "B", "ann", "Cleaning")
    bench.run(2600)
    assert (swept(bench, "A"), swept(bench, "B")) == ([], [0, 300, 600, 900, 1200])
    assert [row for row in rows(bench.site.database, "power_means") if row.time > NOON] == []
    assert resume_module(bench.site, "B", "ann").load == "short-circuit"
    assert [bench.task("rack", task).state for task in ("sweep", "power")] == ["ok", "ok"]
    assert (bench.simulators["rack"].load(1), bench.simulators["rack"].load(2)) == (OPEN, SHORT)


def test_a_pause_ends_by_night_and_while_no_daemon_runs(bench):
    bench.site.clock.now = NOON + 10 * 3600
    pause_module(bench.site, "A", "ann", "Dark I-V", until=bench.site.clock.now + 60)
    bench.site.clock.now += 2 * 3600 - 400
    assert bench.simulators["rack"].load(1) == OPEN
    bench.run(12 * 3600 - 200)
    assert bench.simulators["rack"].load(1) == Load()


def test_the_last_known_pauses_hold_while_the_database_cannot_be_read(bench, monkeypatch):
    with daemon(bench, monkeypatch) as d:
        pause_module(bench.site, "A", "ann", "Indoors")
        break_the_plan(monkeypatch)
        d.run_to(10)
    bench.run(310)
    assert (swept(bench, "A"), swept(bench, "B")) == ([], [0, 300])


def test_a_load_follows_its_module_and_its_channel_tracks_again(bench):
    set_load(bench.site, "A", "Short circuit", None, "ann")
    tables = live_tables("rack")
    tables["tracers"]["rack"]["resource"] = bench.site.settings.tracers["rack"].resource
    tables["modules"]["A"]["channel"], tables["modules"]["B"]["channel"] = 2, 1
    bench.run(100)
    swapped = bench.using(tables)
    with swapped.site.database.write() as connection:
        site, now = swapped.site, NOON + 100
        entries = plan_change(connection, site.site_id, Edit(site.settings, now))
        record_entries(connection, site.site_id, entries, now, "ann", "Swapped")
    swapped.run(310)
    assert (bench.simulators["rack"].load(1), bench.simulators["rack"].load(2)) == (Load(), SHORT)


def test_older_firmware_is_paused_but_cannot_set_a_load(bench, monkeypatch):
    site, asked, set_on_tracer = bench.site, [], Mt5.set_load
    bench.simulators["rack"]._load_control = False
    monkeypatch.setattr(
        Mt5, "set_load", lambda driver, n, *load: asked.append(n) or set_on_tracer(driver, n, *load)
    )
    with daemon(bench, monkeypatch) as d:
        d.run_to(10)
        assert asked == []
        with pytest.raises(PvbedError, match=r"firmware lacks.*Nothing was recorded"):
            set_load(site, "A", "open", None, "ann")
        assert actions(site) == []
        change = pause_module(site, "A", "ann", " ")
        assert change.outcome == "cannot" and "cannot leave it at open circuit" in change.message
        d.run_to(340)
        resume_module(site, "A", "ann")
        d.run_to(640)
    assert set(asked) == {1} and swept(bench, "A") == [0, 600]
    assert [bench.task("rack", task).state for task in ("sweep", "power")] == ["ok", "ok"]
    ends = [row.time - NOON for row in rows(site.database, "power_means") if row.time > NOON]
    assert ends == [300, 600]  # B's alone
    assert len(bench.events("load")) == 1
    assert actions(site)[0] == ("pause", "A", "ann", "No reason given")


def test_a_driver_without_load_control_and_a_voltage_out_of_range(bench, monkeypatch):
    with pytest.raises(PvbedError, match="cannot hold A at 9000 V"):
        set_load(bench.site, "A", "fixed-voltage", 9000.0, "ann")
    monkeypatch.delattr(Mt5, "load_modes")
    with pytest.raises(PvbedError, match="cannot set a load"):
        set_load(bench.site, "A", "open", None, "ann")
    assert actions(bench.site) == []


def test_a_voltage_above_the_rated_voc_is_set_with_a_warning(sqlite, tmp_path):
    tables = live_tables("rack")
    tables["modules"]["A"]["v_oc"] = 22.0
    with rig(sqlite, tmp_path, tables) as bench:
        low, high = (set_load(bench.site, "A", "fixed", v, "ann") for v in (15.0, 150.0))
    assert "Voc" not in low.message
    assert high.outcome == "confirmed" and "above its rated Voc of 22 V" in high.message


def test_what_a_silent_tracer_did_not_confirm_is_set_once_it_answers(sqlite, tmp_path):
    outage = Fault(FaultKind.TRACER_OUTAGE, NOON - 60, NOON + 100)
    with rig(sqlite, tmp_path, live_tables("rack"), faults=[outage]) as bench:
        changes = [
            pause_module(bench.site, "A", "ann", "Indoors"),
            set_load(bench.site, "B", "sc", None, "ann"),
        ]
        assert all(c.outcome == "not confirmed" and c.outcome in c.message for c in changes)
        bench.run(310)
        assert [bench.simulators["rack"].load(n) for n in (1, 2)] == [OPEN, SHORT]


def test_a_daemon_that_does_not_answer(bench, monkeypatch):
    through_daemon = links.through_daemon
    monkeypatch.setattr(links, "through_daemon", lambda *keys: through_daemon(*keys, 0.01))
    with hold_daemon_lock(bench.site.folder):
        with pytest.raises(PvbedError, match="No curve was stored"):
            sweep_now(bench.site, "A", "ann")
        with pytest.raises(PvbedError, match="Nothing was recorded"):
            set_load(bench.site, "A", "open", None, "ann")
        change = pause_module(bench.site, "A", "ann", "Indoors")
    assert change.outcome == "not confirmed" and "may still sweep it" in change.message
    assert [kind for kind, *_ in actions(bench.site)] == ["pause"]


def test_a_load_that_cannot_be_recorded_is_undone(bench):
    bench.site.history()
    site = replace(bench.site, database=replace(bench.site.database, timeout=0.01))
    with bench.site.database.write(), pytest.raises(PvbedError, match="The old load is back"):
        set_load(site, "A", "short", None, "ann")
    assert bench.simulators["rack"].load(1) == Load()


def test_a_tracer_that_cannot_be_commanded(sqlite, tmp_path):
    with rig(sqlite, tmp_path, live_tables("daystar")) as bench:
        site = bench.site
        with pytest.raises(PvbedError, match="daystar cannot be commanded"):
            sweep_now(site, "A", "ann")
        with pytest.raises(PvbedError, match="daystar cannot be commanded"):
            set_load(site, "A", "open", None, "ann")
        assert "goes on sweeping" in pause_module(site, "A", "ann", "Indoors").message
        assert resume_module(site, "A", "ann").message == "A is resumed."
    assert [kind for kind, *_ in actions(site)] == ["pause", "resume"]


def test_other_commands_on_an_opet_bus_keep_its_pauses_and_loads(sqlite, tmp_path):
    with rig(sqlite, tmp_path, live_tables("boards", "sensors")) as bench:
        site, boards = bench.site, bench.simulators["boards"]
        set_load(site, "A", "fixed", 12.0, "ann")
        pause_module(site, "B", "ann", "Indoors")
        assert (boards.load(1), boards.load(2)) == (TWELVE_VOLTS, OPEN)
        finding = probe_site(site.settings, site.folder, site.clock)[0]
        assert (boards.load(1), boards.load(2)) == (TWELVE_VOLTS, OPEN)
    assert (list(finding.sweeps), finding.problems) == ([1], [])
    assert finding.notes == ["The load of A is set to 12 V.", "B is paused, so it was not swept."]


@pytest.mark.parametrize(
    ("act", "field", "message"),
    [
        (lambda site: sweep_now(site, "a", "ann"), None, "The mounted modules: A, B"),
        (lambda site: sweep_now(site, "A", ""), "by", ""),
        (lambda site: resume_module(site, "A", "ann"), None, "A is not paused"),
        (lambda site: pause_module(site, "A", "ann", "", NOON - 9), "until", "in the future"),
        (lambda site: set_load(site, "A", "off", None, "ann"), "mode", "not one of tracking"),
        (lambda site: set_load(site, "A", "fixed", None, "ann"), "voltage", "Give the voltage"),
        (lambda site: set_load(site, "A", "fixed", -1.0, "ann"), "voltage", "0 V or more"),
        (lambda site: set_load(site, "A", "mpp", 3.0, "ann"), "voltage", "takes no voltage"),
    ],
)
def test_bad_input_changes_nothing(bench, act, field, message):
    with pytest.raises(FieldError if field else PvbedError) as caught:
        act(bench.site)
    assert message in str(caught.value) and getattr(caught.value, "field", None) == field
    assert actions(bench.site) == rows(bench.site.database, "sweeps") == []
