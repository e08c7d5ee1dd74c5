"""Runs `ack`, `exclude --end` and what shows their effect, as a user types them."""

import csv

import pytest

from daq.core.location import DAY
from daq.ops.alarms import acknowledge_alarm
from daq.ops.settings import login_name
from daq.ops.status import problems, read_status
from daq.store.actions import shelved_alarms
from daq.store.alarms import Alarm, save_alarms
from daq.store.daemon_lock import hold_daemon_lock
from daq.store.health import note_outcome, note_success
from drivers.contracts import LoadMode
from tests.actions import act, sweep_on_request
from tests.commands import command, site_folder
from tests.sites import NOON, count, rows, store_day, sweep_of

DEAD, SILENT = "A gives wrong curves", "mt5 is silent"


@pytest.fixture
def site(tmp_path):
    with site_folder(tmp_path) as site:
        yield site


def alarms(site, *changed):
    with site.database.write() as connection:
        save_alarms(connection, site.site_id, [Alarm(n, t, "Look.", e) for n, t, e in changed])


def wrong(site, at):
    site.clock.now = at
    with hold_daemon_lock(site.folder):
        return problems(read_status(site))


def test_an_alarm_is_acknowledged_by_its_number_or_a_part_of_its_name(site):
    folder = site.folder
    assert command(folder, "ack") == "No alarm is open."
    alarms(site, ("old", NOON - 9, NOON - 8), (DEAD, NOON, None), (SILENT, NOON + 1, None))
    assert "mt5 is silent. Look. Number 3. Not acknowledged." in command(folder, "ack")
    for name, words in [("s", "fits several"), ("5", "Open: 2, A gives"), ("old", "no open")]:
        assert words in command(folder, "ack", name, status=1)
    for until, words in [("soon", "a duration"), ("2011-01-01", "future"), ("9" * 30 + "h", "ten")]:
        assert words in command(folder, "ack", "2", "--shelve", until, status=2)
    assert "Name the alarm" in command(folder, "ack", "--note", "Which?", status=2)
    assert count(site.database, "actions") == 0

    assert f'"{DEAD}" is acknowledged' in command(folder, "ack", "2", "--note", "[b]Fuse")
    assert f'"{SILENT}" is shelved' in command(
        folder, "ack", "SILENT", "--until", "2h", "--by", "CD"
    )
    command(folder, "ack", "cr1000", "--shelve", "1h")
    shown = command(folder, "status")
    assert f"Acknowledged by {login_name()}: [b]Fuse" in shown
    assert "Not open: cr1000 is silent. Shelved until" in shown
    listed = command(folder, "ack", "--json")
    assert [a["acknowledgement"]["by"] for a in listed["alarms"]] == [login_name(), "CD"]
    (entry,) = command(folder, "history", "--kind", "acknowledge", "--json")["history"]
    assert (entry["subject"], entry["reason"]) == (DEAD, "[b]Fuse")


def test_an_acknowledgement_holds_for_one_occurrence_and_shelving_until_its_end(site):
    site.clock.now = NOON - 60
    acknowledge_alarm(site, "mt5", "AB", "Planned", NOON + 600)
    alarms(site, (DEAD, NOON, None), (SILENT, NOON, None))
    with site.database.write() as connection:
        note_outcome(connection, site.site_id, "mt5", "sweep", NOON, "No reply")
        assert list(shelved_alarms(connection, site.site_id, NOON + 599)) == [SILENT]
        assert not shelved_alarms(connection, site.site_id, NOON + 600)
    assert wrong(site, NOON + 1) == [f"Alarm: {DEAD}."]
    acknowledge_alarm(site, DEAD, "AB", "")
    assert wrong(site, NOON + 599) == []
    assert wrong(site, NOON + 600) == [f"Alarm: {SILENT}.", "mt5: the sweep job is failing."]
    alarms(site, (DEAD, NOON, NOON + 700), (DEAD, NOON + 800, None))
    assert f"Alarm: {DEAD}." in wrong(site, NOON + 801)
    acknowledge_alarm(site, "cr1000", "AB", "", NOON + DAY)
    assert "no longer shelved" in acknowledge_alarm(site, "cr1000", "AB", "").message
    assert read_status(site).shelved == {}


def test_the_status_gives_pauses_and_loads_and_a_paused_tracer_is_not_overdue(site):
    with site.database.write() as connection:
        note_success(connection, site.site_id, "mt5", "sweep", NOON)
    act(site, "pause", NOON, "A")
    act(site, "pause", NOON, "B")
    act(site, "load", NOON, "B", "Storm", load_mode=LoadMode.OPEN_CIRCUIT)
    act(site, "load", NOON, "C", load_mode=LoadMode.TRACKING)
    assert wrong(site, NOON + 4 * 3600) == ["mt5: the sweep job is overdue."]
    act(site, "pause", NOON, "C", until=NOON + 5 * 3600)
    assert wrong(site, NOON + 4 * 3600) == wrong(site, NOON + 6 * 3600) == []
    assert wrong(site, NOON + 9 * 3600) == ["mt5: the sweep job is overdue."]
    shown = command(site.folder, "status")
    assert "A is paused since 2011-03-21 12:00, until further notice, by AB: Indoors" in shown
    assert "B is held at open circuit since 2011-03-21 12:00, by AB: Storm" in shown
    status = command(site.folder, "status", "--json")
    assert [len(status[key]) for key in ("paused", "loads")] == [2, 1]


def test_an_open_exclusion_is_ended_and_keeps_what_came_before(site):
    folder = site.folder
    store_day(site)
    signed = "--by", "AB", "--reason", "Indoors"
    command(folder, "exclude", "--module", "A", "--from", "2011-03-21 12:00", *signed)
    end = "--to", "2011-03-21 14:00"
    assert "--end 1" in command(folder, "exclude", "--undo", 1, *end, *signed, status=2)
    assert "after it starts" in command(
        folder, "exclude", "--end", 1, "--to", "2011-03-20", status=2
    )
    assert "takes only" in command(folder, "exclude", "--end", 1, "--module", "A", status=2)
    assert "no exclusion 2" in command(folder, "exclude", "--end", 2, status=1)
    said = command(folder, "exclude", "--end", 1, *end, "--reason", "Back")
    assert "A, from 2011-03-21 12:00 to 2011-03-21 14:00. 1 day was judged again" in said
    excluded = rows(site.database, "curves", verdict="excluded")
    assert [curve.time for curve in excluded] == [NOON, NOON + 3600]
    assert "has an end already" in command(folder, "exclude", "--end", 1, status=1)
    assert command(folder, "history", "--kind", "exclusion").endswith(
        "Back exclusion_ended Exclusion 1 of A is ended "
        "from 2011-03-21 12:00:00 up to 2011-03-21 14:00:00"
    )


def test_a_data_set_explains_its_pauses_and_is_made_again_with_those_of_its_time(site, tmp_path):
    folder, first, again = site.folder, tmp_path / "first", tmp_path / "again"
    store_day(site, sweep=lambda channel, time: (channel, time) != (1, NOON) and sweep_of())
    act(site, "pause", NOON, "A", until=NOON + 3600)
    sweep_on_request(site, 2, NOON + 9, sweep_of())
    signed = "--by", "AB", "--reason", "Nest"
    command(folder, "exclude", "--module", "C", "--from", "2011-03-21 12:00", *signed)
    command(folder, "export", "--format", "package", "--out", first)
    why = "paused from 2011-03-21 12:00 to 2011-03-21 13:00 by AB (Indoors)"
    readme = (first / "README.md").read_text("utf-8")
    assert f"| A | some | {why} |" in readme and "Another 0 were expected" in readme
    with (first / "gaps.csv").open(encoding="utf-8", newline="") as file:
        assert [gap["module"] for gap in csv.DictReader(file)] == ["A", "C"]
    act(site, "pause", NOON, "B")
    command(folder, "exclude", "--end", 1, "--to", "2011-03-21 13:00")
    command(folder, "export", "--like", first, "--out", again)
    assert (again / "curves.csv").read_bytes() == (first / "curves.csv").read_bytes()
