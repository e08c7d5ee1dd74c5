"""What the daemon mails by itself."""

from dataclasses import replace

import pytest

from daq.config.services import AlarmSettings
from daq.core.location import DAY
from daq.daemon.reporting import write_report
from daq.ops.status import read_status
from daq.process.reprocess import judge_days
from simulators.bed import Fault, FaultKind
from tests.simulated import rig
from tests.sites import MIDNIGHT, MONDAY, NOON
from tests.smtp import mail_settings, parse, plain, smtp_server

HOUR = 3600


@pytest.fixture
def inbox():
    with smtp_server() as inbox:
        yield inbox


@pytest.mark.parametrize(
    ("kind", "name"), [(FaultKind.TRACER_OUTAGE, "mt5"), (FaultKind.LOGGER_OUTAGE, "cr1000")]
)
def test_a_silent_instrument_gives_one_mail_and_one_when_it_clears(sqlite, inbox, kind, name):
    faults = [Fault(kind, NOON + 100, NOON + 400), Fault(kind, NOON + 1000, NOON + 4000)]
    with rig(sqlite, NOON - 1, faults=faults, mail=inbox.settings) as bench:
        bench.run(NOON + 1700)
        assert inbox.subjects == []
        bench.run(NOON + 3000)
        assert inbox.subjects == [f"ALARM Cocoa: {name} is silent"]
        assert [alarm.name for alarm in read_status(bench.site).alarms] == [f"{name} is silent"]
        bench.run(NOON + 5000)  # a restart neither repeats the alarm nor forgets it
        assert len(list(bench.site.folder.glob("reports/alarms/*.eml"))) == 2
    assert inbox.subjects[1:] == [f"CLEARED Cocoa: {name} is silent no longer"]
    assert "no data since 2011-03-21 12:15" in plain(inbox.messages[0])
    assert read_status(bench.site).alarms == []


@pytest.mark.parametrize(
    ("alarms", "last_ok"),
    [({}, 750), ({"silent_after": "1h"}, 3450), ({"silent_after": "1s"}, 450)],
)
def test_the_status_and_the_alarm_allow_the_same_silence(sqlite, monkeypatch, alarms, last_ok):
    """The last sweep is at noon, and the alarms are checked at 150 s and then every 300 s."""
    seen = []

    def stop_noting_data():
        monkeypatch.setattr("daq.acquire.writer.TaskWriter.finish", lambda *_, **__: None)

    def observe():
        status = read_status(bench.site)
        seen.append((status.tasks[0].state, [alarm.name for alarm in status.alarms]))

    at = [(100, stop_noting_data), (last_ok, observe), (last_ok + 300, observe)]
    with rig(sqlite, NOON - 1, loggers={}, alarms=alarms) as bench:
        bench.run(NOON + last_ok + 301, at=[(NOON + after, action) for after, action in at])
    assert seen == [("ok", []), ("overdue", ["mt5 is silent"])]


def test_the_night_neither_raises_an_alarm_nor_clears_one(sqlite, inbox):
    dusk = MIDNIGHT + 17.5 * HOUR
    faults = [Fault(FaultKind.TRACER_OUTAGE, dusk, dusk + DAY)]
    faults.append(Fault(FaultKind.LOGGER_OUTAGE, dusk + HOUR, dusk + DAY))
    with rig(sqlite, dusk, faults=faults, mail=inbox.settings) as bench:
        bench.run(dusk + 3 * HOUR)
    assert inbox.subjects == ["ALARM Cocoa: mt5 is silent"]


def test_a_full_disk_is_mailed_once_and_so_is_its_end(sqlite, inbox):
    with rig(
        sqlite, MIDNIGHT, loggers={}, mail=inbox.settings, alarms={"disk_free_min": 1e12}
    ) as bench:
        bench.run(MIDNIGHT + HOUR)
        roomy = bench.site.settings.model_copy(update={"alarms": AlarmSettings(disk_free_min=0)})
        bench.site = replace(bench.site, settings=roomy)
        bench.run(MIDNIGHT + 2 * HOUR)
    assert inbox.subjects == [
        "ALARM Cocoa: the disk is full",
        "CLEARED Cocoa: the disk is full no longer",
    ]


def test_after_downtime_each_missed_day_is_reported_once_when_the_server_is_back(sqlite):
    settings = mail_settings()
    with rig(sqlite, MIDNIGHT, loggers={}, mail=settings) as bench:
        bench.site.clock.now += 2 * DAY
        bench.run(MIDNIGHT + 2 * DAY + 600)
        assert read_status(bench.site).mail_waiting == 2
        with smtp_server(port=settings["port"]) as inbox:
            for hours in (1, 2):
                bench.run(MIDNIGHT + 2 * DAY + hours * HOUR)
        assert len(list(bench.site.folder.glob("reports/2011-03-2[12].*"))) == 4
    assert [subject[:23] for subject in inbox.subjects] == [
        f"ACTION Cocoa 2011-03-2{n}" for n in (1, 2)
    ]


@pytest.mark.parametrize(("outage", "minutes"), [(600, 12), (DAY, 32)])
def test_the_mail_waits_a_while_for_the_loggers_backlog(sqlite, inbox, outage, minutes):
    end = MIDNIGHT + DAY
    faults = [Fault(FaultKind.LOGGER_OUTAGE, end - 400, end + outage)]
    with rig(sqlite, end - 900, faults=faults, mail=inbox.settings) as bench:
        bench.run(end + 2400)
    (message,) = inbox.messages
    assert message["Date"].datetime.timestamp() == end + 60 * minutes


def test_a_day_that_is_judged_again_gets_a_new_message_id(sqlite, monkeypatch):
    monkeypatch.setattr("daq.report.nightly.day_plots", lambda *_: [])
    monkeypatch.setattr("daq.report.nightly.trend_plots", lambda *_: [])
    identifiers = []
    with rig(sqlite, MIDNIGHT + DAY - 10, loggers={}) as bench:
        bench.run(MIDNIGHT + DAY + 10)
        for _ in range(2):
            bench.site.clock.now += HOUR
            list(judge_days(bench.site, [MONDAY]))
            mails = (write_report(bench.site, MONDAY) for _ in range(2))
            identifiers += [parse(mail.message)["Message-ID"] for mail in mails]
    assert identifiers[0] == identifiers[1] != identifiers[2] == identifiers[3]
