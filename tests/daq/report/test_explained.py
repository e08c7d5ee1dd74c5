"""Tests what the mail says of alarms, pauses, loads and exclusions that people have entered."""

import pytest

from daq.ops.alarms import acknowledge_alarm
from daq.ops.exclusions import end_exclusion, enter_exclusion
from daq.process.day import judge_day
from daq.report.document import as_text
from daq.report.nightly import report_of
from daq.report.report_data import read_report_data
from daq.store.alarms import Alarm, save_alarms
from daq.store.exclusions import Exclusion, Signature
from drivers.contracts import LoadMode
from simulators.bed import Fault
from tests.actions import act
from tests.reports import clean_day, small_site
from tests.sites import MIDNIGHT, MODULES, MONDAY, NOON, site_of

HOUR, END = 3600, MIDNIGHT + 86400


@pytest.fixture
def site(sqlite, tmp_path):
    return small_site(sqlite, tmp_path)


def mail(site):
    site.clock.now = END + 300
    judge_day(site, MONDAY)
    report = report_of(read_report_data(site, MONDAY), site.settings)
    return [item.title for item in report.attention], " ".join(as_text(report.document).split())


def alarm(site, name, start, end=None):
    with site.database.write() as connection:
        save_alarms(connection, site.site_id, [Alarm(name, start, "Check it.", end)])


def test_what_is_left_open_is_named_and_what_was_done_is_told(site):
    clean_day(site, judged=False)
    titles, text = mail(site)
    assert titles == [] and "Explained" not in text and "What was done" not in text
    act(site, "pause", NOON, "A", "Flash test")
    act(site, "load", NOON + 60, "B", "Stress", load_mode=LoadMode.FIXED_VOLTAGE, voltage=12)
    enter_exclusion(site, Exclusion(NOON, None, Signature("CD", "Droppings", NOON), "C"))
    titles, text = mail(site)
    assert titles == ["A is still paused", "C is excluded until further notice"]
    assert "Since 2011-03-21 12:00, by AB: Flash test" in text and "exclude --end 1" in text
    assert "B is not tracking: held at 12 V since 2011-03-21 12:01, by AB. | Stress" in text

    act(site, "pause", NOON + HOUR, "A", "Till tomorrow", until=END + 9 * HOUR)
    site.clock.now = NOON + 2 * HOUR
    end_exclusion(site, 1, None, "CD", "Washed")
    modules = MODULES | {"D": {"channel": 4}}
    site_of(site.database, NOON + 7 * HOUR, schedule={"sweep_every": "15min"}, modules=modules)
    titles, text = mail(site)
    assert titles == []
    assert "A is paused from 2011-03-21 13:00 to 2011-03-22 09:00, by AB. | Till tomorrow" in text
    assert "12:00, by AB: A: pause. | Flash test" in text
    assert "14:00, by CD: Exclusion 1 of C is ended. | Washed 19:00, by AB: D " in text


@pytest.mark.parametrize(
    ("shelved_for", "alarm_from", "asks"),
    [(4, 1, []), (2, 1, ["Alarm, since cleared", "mt5"]), (4, 2.9, ["mt5"])],
)
def test_planned_work_asks_for_no_action_unless_more_was_lost(site, shelved_for, alarm_from, asks):
    site.clock.now = NOON - 60
    acknowledge_alarm(site, "mt5", "AB", "Recalibration", NOON + shelved_for * HOUR)
    alarm(site, "mt5 is silent", NOON + alarm_from * HOUR, NOON + 3 * HOUR)
    clean_day(site, Fault("tracer_outage", NOON, NOON + 3 * HOUR), judged=False)
    titles, text = mail(site)
    assert [title.split(":")[0] for title in titles] == asks
    assert ("Shelved until 2011-03-21 16:00 by AB. | Recalibration" in text) == (shelved_for == 4)


def test_an_alarm_that_is_acknowledged_or_within_an_exclusion_is_listed_with_the_note(site):
    clean_day(site, judged=False)
    alarm(site, "the disk is full", NOON)
    alarm(site, "A gives wrong curves", NOON + 600, NOON + HOUR + 600)
    alarm(site, "B gives wrong curves", NOON + 600, NOON + HOUR + 600)
    assert len(mail(site)[0]) == 3
    acknowledge_alarm(site, "disk", "AB", "A larger one is ordered")
    enter_exclusion(site, Exclusion(NOON, NOON + HOUR, Signature("CD", "Unplugged", NOON), "A"))
    titles, text = mail(site)
    assert titles == ["Alarm, since cleared: B gives wrong curves"]
    assert "not cleared. Acknowledged by AB. | A larger one is ordered" in text
    assert "Covered by exclusion 1, by CD. | Unplugged" in text
