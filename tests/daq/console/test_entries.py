"""The forms that change a site: maintenance and exclusions."""

import threading
from dataclasses import replace

import pytest

from daq.console import visit_form
from daq.core.checklist import ITEMS, Condition, Sky, Visit
from daq.core.location import DAY
from daq.ops.maintenance import record_visit
from daq.process import reprocess
from daq.store import database
from daq.store.exclusions import read_exclusions
from daq.store.maintenance import read_entries
from tests.commands import toml_value
from tests.daq.console.sample_site import DAYS, ODD_NAME
from tests.daq.console.user import error_beside, text_of, user_of
from tests.processes import eventually
from tests.sites import MIDNIGHT, count, rows
from tests.smtp import mail_settings, smtp_server

VISIT = {"day": "2011-03-21", "start_time": "7:05", "end_time": "07:12", "initials": "JP"}
VISIT |= {"sky": "clear", "surface": "none", "comments": "", **dict.fromkeys(ITEMS, "usual")}
EXCLUSION = {"subject": "everything", "first_day": "2011-03-21", "first_time": "", "last_day": ""}
EXCLUSION |= {"last_time": "", "by": "Ada", "reason": "A crane"}
MARKUP = '</textarea><script>alert("x")</script>`<b>`'


def visits(site):
    with site.database.read() as connection:
        return [entry.visit for entry in read_entries(connection, site.site_id)]


def released_days(site):
    return {curve.day for curve in rows(site.database, "released_curves")}


def test_a_wrong_visit_comes_back_whole_with_the_error_beside_its_field(site, user):
    kept = {"comments": "Mud\r\non it", "washed": "on", "bubble-level": "corrected"}
    for name, value, error in [
        ("initials", " ", "Give your initials"),
        ("initials", "J\0P", "not text"),
        ("day", "21.3.2011", "Give a date"),
        ("day", "0001-01-01", "Give a date"),
        ("start_time", "", "Give a time"),
        ("start_time", "25:00", "Give a time"),
        ("start_time", "2011-03-21", "Give a time"),
        ("end_time", "07:00", "ends before"),
        ("sky", None, "how the sky was"),
        ("surface", "mud", "how the modules looked"),
        ("pyrheliometer", "too-cloudy", "how it is now"),
    ]:
        page = user.submit("/maintenance", VISIT | kept | {name: value}, 422)
        assert error in error_beside(page, name)
        for shown in ("Mud\non it", 'name="washed" checked', 'value="corrected" selected'):
            assert shown in page.text
    page = user.submit("/maintenance", VISIT | {"day": "2011-03-26", "end_time": "13:00"}, 422)
    assert "no daylight saving" in error_beside(page, "end_time")
    assert not visits(site)


@pytest.mark.parametrize("typed", ["7.05", "0705", "7:05:00", "7:05 AM"])
def test_a_form_takes_the_times_that_a_command_takes(site, user, typed):
    user.submit("/maintenance", VISIT | {"start_time": typed})
    assert visits(site)[0].start_time == MIDNIGHT + 7 * 3600 + 5 * 60


def test_a_locked_database_loses_no_entry(site, user, monkeypatch):
    monkeypatch.setattr(database, "LOCK_TIMEOUT", 0.01)
    with database.open_database(site.folder / "pvbed.db") as short_timeout, site.database.write():
        other = user_of(replace(site, database=short_timeout))
        page = other.submit("/maintenance", VISIT | {"comments": "Keep me"}, 422)
    assert "database is locked. Try again" in text_of(page) and "Keep me" in page.text


def test_twice_is_once_and_a_correction_and_a_withdrawal_take_effect(site, user):
    user.submit("/maintenance", VISIT | {"surface": "snow"})
    again = user.submit("/maintenance", VISIT | {"surface": "snow"})
    assert "Entry 1 was there already" in text_of(again)
    assert DAYS[0] not in released_days(site)

    page = user.submit("/maintenance/1", VISIT | {"day": "2011-03-23", "surface": "snow"})
    assert "2011-03-21 was judged again" in text_of(page)
    assert released_days(site) == set(DAYS) - {DAYS[2]}
    assert "was corrected by 2" in text_of(user.submit("/maintenance/1", VISIT, 422))

    user.submit("/maintenance/2/withdraw", {"initials": "JP", "comments": ""}, 422)
    page = user.submit("/maintenance/2/withdraw", {"initials": "JP", "comments": "Wrong site"})
    assert "entry 1, replaced by 2" in text_of(page) and "entry 3, a withdrawal" in text_of(page)
    assert released_days(site) == set(DAYS) and not visits(site)


@pytest.mark.parametrize("daily", [True, False])
def test_a_correction_changes_only_what_was_changed(site, user, daily):
    conditions = {"pyrheliometer": Condition.GOOD, "shading-ball": Condition.GOOD}
    conditions |= {"bubble-level": Condition.CORRECTED}
    start = MIDNIGHT + DAY - 73
    visit = Visit(start, start + 600, "JP", conditions, Sky.OVERCAST, None, ("domes",), "", daily)
    record_visit(site, visit)
    fields = visit_form.form_of(visit, site.location).values
    user.submit("/maintenance/1", fields | {"comments": "More"})
    assert visits(site) == [replace(visit, comments="More")]


def test_a_bad_condition_is_mailed_at_once_and_asked_about_next_time(site):
    path = site.folder / "site.toml"
    without_mail = path.read_text()

    def with_mail(mail):
        path.write_text(f"{without_mail}\nmail = {toml_value(mail)}")
        return user_of(site)

    bad = VISIT | {"tracker-movement": "bad"}
    with smtp_server() as inbox:
        page = with_mail(inbox.settings).submit("/maintenance", bad)
    assert "The engineer has been mailed" in text_of(page)
    assert inbox.subjects == ["ACTION Cocoa: bad condition left uncorrected: Tracker movement"]

    page = with_mail(mail_settings()).submit("/maintenance", bad | {"initials": "X"})
    assert "has not been mailed yet" in text_of(page)
    path.write_text(without_mail)
    user = user_of(site)
    assert "tell the engineer" in text_of(user.submit("/maintenance", bad | {"initials": "Y"}))
    assert "Tracker movement: in bad condition since 2011-03-21" in user.read("/")
    assert "Tracker movement Choose…" in user.read("/maintenance")


def test_users_text_stays_text(site, user):
    pages = [
        user.submit("/maintenance", VISIT | {"comments": MARKUP, "day": MARKUP}, 422),
        user.submit("/maintenance", VISIT | {"comments": MARKUP, "initials": MARKUP}),
        user.submit("/exclusions/new", EXCLUSION | {"by": MARKUP, "reason": MARKUP}),
        *map(user.get, ["/", "/qa/2011-03-21", "/curves/1", "/maintenance/1"]),
        *map(user.get, ["/maintenance/1/withdraw", "/exclusions/1/restore"]),
        user.get("/module", 404, query_string={"name": MARKUP}),
    ]
    for page in pages:
        assert "&lt;script&gt;alert" in page.text
        assert "<script>alert" not in page.text and "<i>" not in page.text
    assert visits(site)[0].comments == MARKUP


@pytest.mark.parametrize(
    ("fields", "hours", "subject"),
    [
        ({}, (0, 24), "everything"),
        (
            {"first_time": "09:30", "last_time": "11:00", "subject": "weather"},
            (9.5, 11),
            "the weather",
        ),
        ({"last_day": "2011-03-22", "subject": f"module:{ODD_NAME}"}, (0, 48), ODD_NAME),
        ({"first_day": "2011-03-25", "open": "on"}, (96, None), "everything"),
    ],
)
def test_an_exclusions_period(site, user, fields, hours, subject):
    user.submit("/exclusions/new", EXCLUSION | fields)
    with site.database.read() as connection:
        (stored,) = read_exclusions(connection, site.site_id)
    start, end = (None if hour is None else MIDNIGHT + 3600 * hour for hour in hours)
    assert (stored.start_time, stored.end_time, stored.subject) == (start, end, subject)


def test_a_wrong_exclusion_is_refused_beside_its_field(site, user):
    for fields, name, error in [
        ({"reason": " "}, "reason", "Give a reason"),
        ({"by": "x" * 81}, "by", "80 characters"),
        ({"subject": "module:Z"}, "subject", "Choose"),
        ({"last_day": "2011-03-20"}, "last_day", "must end after"),
        ({"last_day": "soon"}, "last_day", "Give a date"),
        ({"last_time": "noon"}, "last_time", "Give a time"),
        ({"last_day": "2011-03-22", "open": "on"}, "last_day", "not both"),
    ]:
        assert error in error_beside(user.submit("/exclusions/new", EXCLUSION | fields, 422), name)
    assert count(site.database, "exclusions") == 0


def test_a_long_period_is_judged_without_the_page_waiting(site, user, monkeypatch):
    judge, go = reprocess.judge_day, threading.Event()
    monkeypatch.setattr(reprocess, "judge_day", lambda *day: go.wait(60) and judge(*day))
    page = user.submit("/exclusions/new", EXCLUSION | {"last_day": "2011-03-24"})
    assert "4 days are being judged again in the background" in text_of(page)
    assert "2011-03-21: Waiting" in user.get("/qa").text
    download = "/module/download?name=A&kind=curves&first=2011-03-21&last=2011-03-25"
    assert "2011-03-21 waits to be judged" in user.read(download, 422)
    go.set()
    eventually(lambda: released_days(site) == {DAYS[4]})


def test_a_day_that_cannot_be_judged_is_not_called_done(user, monkeypatch):
    monkeypatch.setattr(reprocess, "judge_day", lambda *day: 1 / 0)
    page = user.submit("/exclusions/new", EXCLUSION)
    assert "stored, but not yet in effect. 2011-03-21 could not be judged" in text_of(page)
