import io
from datetime import timedelta
from html.parser import HTMLParser

import pytest
from PIL import Image

from daq.core.checklist import MONTHLY, WEEKLY, Condition, Sky, Surface, Visit, all_good
from daq.core.location import DAY
from daq.ops.calibrations import enter_calibration
from daq.ops.maintenance import record_visit
from daq.process.day import judge_day
from daq.report.action_items import action_items
from daq.report.code_check import accept_code
from daq.report.nightly import save_report
from daq.report.report_data import read_report_data
from daq.store.calibrations import Calibration
from daq.store.exclusions import EVER, Exclusion, Signature, add_exclusion
from daq.store.health import add_event, note_outcome, note_success
from tests.commands import command, site_folder
from tests.reports import clean_day, small_site
from tests.sites import LOCATION, MIDNIGHT, MONDAY
from tests.smtp import parse, plain, smtp_server

HOSTILE = "<script>alert(1)</script> $x^$ {{ 7 * 7 }}"


class Tags(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(page)

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data


def titles(site, day=MONDAY):
    return [item.title for item in action_items(read_report_data(site, day), site.settings)]


def visit(site, day, **fields):
    start = site.location.start_of(day) + 8 * 3600
    record_visit(
        site, Visit(start, start + 600, "AB", **{"conditions": all_good(Sky.CLEAR)} | fields)
    )


def test_a_good_day_says_so_and_then_gives_every_part_in_order(database, tmp_path):
    site = small_site(database, tmp_path)
    clean_day(site)
    saved = save_report(site, MONDAY, "name")
    message = parse((tmp_path / "reports" / "2011-03-21.eml").read_bytes())
    assert message["Subject"] == saved.subject
    assert saved.subject.startswith("OK Cocoa 2011-03-21: ") and saved.attention == []
    text, page = plain(message), Tags(message.get_body(["html"]).get_content())
    order = [
        "Needs attention",
        "Curves (A.1)",
        "A.2.1 poa_global_min",
        "A.2.11 ghi_closure",
        "A.2.3",
    ]
    order += ["Excluded", "Irradiance", "Performance ratio, 30 days", "Soiling derate, 30 days"]
    order += ["Last done", "battery 13.", "Disk:", "SHA-512"]
    for body in (text, page.text):
        assert [body.index(part) for part in order] == sorted(body.index(part) for part in order)
    images = {
        p["Content-ID"]: p.get_content()
        for p in message.walk()
        if p.get_content_maintype() == "image"
    }
    assert [f"<{a['src'][4:]}>" for tag, a in page.tags if tag == "img"] == list(images)
    assert len(set(images.values())) == 6
    assert {Image.open(io.BytesIO(png)).size for png in images.values()} == {(750, 405)}
    alone = Tags((tmp_path / "reports" / "2011-03-21.html").read_text(encoding="utf-8"))
    assert {a["src"][:22] for _, a in alone.tags if "src" in a} == {"data:image/png;base64,"}


def test_markup_and_line_breaks_stay_text(sqlite, tmp_path):
    modules = {HOSTILE + " 漢": {"channel": 1, "p_mp": 150}}
    site = small_site(
        sqlite, tmp_path, site=LOCATION | {"name": "<i>=?utf-8?q?=0A?="}, modules=modules
    )
    clean_day(site)
    name, start = "A\r\nBcc: x@example.org", MIDNIGHT + 8 * 3600
    bad = {"pyrheliometer": Condition.BAD}
    record_visit(site, Visit(start, start, name, bad, comments=f"{HOSTILE}\n\nDisk: fine"))
    with sqlite.write() as connection:
        exclusion = Exclusion(start, start + 60, Signature(name, HOSTILE, start))
        add_exclusion(connection, site.site_id, site.location, exclusion)
    message = parse(save_report(site, MONDAY, "name").message)
    assert "Bcc" not in message and message["Subject"].startswith("ACTION <i>= ?utf-8")
    for html in (
        message.get_body(["html"]).get_content(),
        (tmp_path / "reports" / "2011-03-21.html").read_text("utf-8"),
    ):
        page = Tags(html)
        assert not {"script", "i"} & {tag for tag, _ in page.tags}
        assert page.text.count(HOSTILE) >= 4
    lines = message.get_body(["plain"]).get_content().splitlines()
    assert "  | Disk: fine" in lines and not any(line.startswith("Bcc") for line in lines)


@pytest.fixture
def quiet(sqlite, tmp_path):
    """Return a site with nothing to measure, so that only what people enter shows."""
    site = small_site(sqlite, tmp_path, modules={}, loggers={})
    site.clock.now = MIDNIGHT + 500 * DAY

    def on(days):
        judge_day(site, MONDAY + timedelta(days))
        return titles(site, MONDAY + timedelta(days))

    return site, on


def test_maintenance_is_overdue_after_its_days(quiet):
    site, on = quiet
    visit(site, MONDAY, tasks=WEEKLY + MONTHLY)
    assert (on(4), on(5)) == ([], ["Maintenance is overdue"])
    visit(site, MONDAY + timedelta(9))
    assert (on(10), on(11)) == ([], ["Maintenance is overdue"])
    visit(site, MONDAY + timedelta(39), tasks=WEEKLY)
    assert (on(40), on(41)) == ([], ["Maintenance is overdue"])


def test_a_bad_condition_is_repeated_until_someone_sees_it_good(quiet):
    site, on = quiet
    visit(site, MONDAY, conditions={"shading-ball": Condition.BAD}, surface=Surface.HEAVY)
    visit(site, MONDAY + timedelta(1), conditions=all_good(Sky.OVERCAST))
    visit(site, MONDAY + timedelta(2))
    bad = "Shading ball alignment: in bad condition"
    assert (on(0), on(1), on(2)) == ([bad, "Soiling on the modules"], [bad], [])


def test_a_calibration_is_announced_before_it_falls_due(quiet):
    site, on = quiet

    def calibrate(first, end):
        period = MIDNIGHT + first * DAY, MIDNIGHT + end * DAY
        enter_calibration(site, Calibration("ghi", *period, entered_at=site.clock()))

    calibrate(-300, 32)
    assert (on(0), on(1)) == ([], ["The calibration of ghi falls due in 30 days"])
    calibrate(34, 400)
    assert "The calibration of ghi has expired" in on(32)
    calibrate(32, 34)
    assert on(1) == []


def test_the_logger_the_disk_and_the_daemons_own_jobs(sqlite, tmp_path):
    site = small_site(sqlite, tmp_path, reminders={"disk_free_min": 1e12})
    clean_day(site)
    with sqlite.write() as connection:
        where = connection, site.site_id
        note_success(*where, "cr1000", "collect", MIDNIGHT, clock_offset=-42.0)
        note_outcome(*where, "", "backup", MIDNIGHT, "No room")
        note_outcome(*where, "removed", "sweep", MIDNIGHT, "Silent")
        add_event(*where, MIDNIGHT + 1, "cr1000", "lost", "12 records")
        connection.exec_driver_sql("UPDATE accepted_code SET files = '{}'")
    assert [title.partition(" is low")[0] for title in titles(site)] == [
        "cr1000: logger records were lost",
        "pvbed: the backup job is failing",
        "cr1000: its clock is 42 s behind",
        "Disk space",
        "The code has changed",
    ]


def test_a_module_that_an_engineer_has_excluded_asks_for_no_more_attention(sqlite, tmp_path):
    site = small_site(sqlite, tmp_path)
    clean_day(site, ("performance_low", 2))
    assert any(title.startswith("B: performance ratio") for title in titles(site))
    with sqlite.write() as connection:
        exclusion = Exclusion(EVER, None, Signature("AB", "Cracked", MIDNIGHT), "B")
        add_exclusion(connection, site.site_id, site.location, exclusion)
    assert titles(site) == []


def test_the_command_judges_writes_and_sends(tmp_path):
    with smtp_server() as inbox, site_folder(tmp_path, mail=inbox.settings) as site:
        accept_code(site, "AB")
        clean_day(site, judged=False)
        assert "The site has 2011-03-21" in command(tmp_path, "report", status=1)
        assert "not over" in command(tmp_path, "report", "--date", "2199-01-01", status=1)
        result = command(tmp_path, "report", "--date", MONDAY, "--json")
        assert (inbox.subjects, len(result["files"])) == ([], 2)
        command(tmp_path, "report", "--date", MONDAY, "--send")
    assert inbox.subjects == [result["subject"]]
    assert "waits in the outbox" in command(
        tmp_path, "report", "--date", MONDAY, "--send", status=1
    )


def test_an_exclusion_of_everything_with_no_end_is_not_forgotten(quiet):
    site, on = quiet
    with site.database.write() as connection:
        exclusion = Exclusion(MIDNIGHT, None, Signature("AB", "Building work", MIDNIGHT))
        add_exclusion(connection, site.site_id, site.location, exclusion)
    assert on(2) == ["Everything is excluded until further notice"]
