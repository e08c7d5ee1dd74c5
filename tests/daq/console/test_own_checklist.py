"""The checklist follows a site's sensors and has its own items, wherever it is used."""

import pytest
from pydantic import ValidationError
from typer.testing import CliRunner

from daq.cli.log.prompting import ask_visit
from daq.config.checklist import checklist_of
from daq.console.visit_form import field_of
from daq.core.checklist import STANDARD
from daq.ops.maintenance import recent_entries
from daq.report.reminders import duties
from tests.commands import command, site_folder
from tests.daq.console.user import text_of, user_of
from tests.sites import MONDAY, NOON, settings_of, store_day

REAR, MOW = "Rear <b>pyranometer", "Mow the grass"
OWN = {"items": [REAR], "weekly": MOW, "drop": ["reference-module", "desiccants"]}
ITEMS = ["global-pyranometer", "tilt-pyranometer", "second-tilt-pyranometer", REAR]
VISIT = ("log", "add", "--date", MONDAY, "--initials", "AB", "--start", "7:00", "--end", "07:10")
FORM = {"day": str(MONDAY), "start_time": "8:00", "end_time": "8:10", "initials": "JP"}
FORM |= {"sky": "clear", "surface": "none"} | {field_of(item): "usual" for item in ITEMS}


def logging(*quantities):
    fields = {quantity: f"{quantity.upper()}_Avg" for quantity in quantities}
    return {"cr1000": {"link": "127.0.0.1:6785", "fields": fields}}


@pytest.fixture
def site(tmp_path):
    with site_folder(tmp_path, NOON, loggers=logging("ghi"), checklist=OWN) as site:
        yield site


def test_the_standard_items_follow_the_sensors():
    def lacking(**tables):
        return set(STANDARD.items) - set(checklist_of(settings_of(**tables)).items)

    assert checklist_of(settings_of()) == STANDARD
    assert lacking(loggers=logging("ghi", "dni", "temp_air")) == {
        "diffuse-pyranometer",
        "shading-ball",
    }
    assert len(lacking(loggers={})) == 8
    assert "pyrheliometer" not in lacking(loggers={}, checklist={"keep": "pyrheliometer"})


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"items": ["Shading ball"]}, "already"),
        ({"items": ["Fence"], "tasks": ["fence"]}, "already"),
        ({"tasks": ["Comments"]}, "already"),
        ({"drop": ["tracker"]}, "one of pyrheliometer"),
        ({"drop": "domes", "keep": "domes"}, "both"),
    ],
)
def test_a_name_that_would_be_confused_is_refused(table, message):
    with pytest.raises(ValidationError, match=message):
        settings_of(checklist=table)


def test_a_script_names_own_and_standard_items(site, tmp_path):
    assert "all good." in command(tmp_path, *VISIT)
    assert "Pyrheliometer" not in command(tmp_path, "log", "list", "--date", MONDAY)
    command(tmp_path, *VISIT, "--bad", "rear-<b>pyranometer", "--corrected", "pyrheliometer")
    first, second = (entry.visit for entry in recent_entries(site))
    assert (set(first.conditions), second.left_bad) == (set(ITEMS), [REAR])
    assert "Pyrheliometer X>O" in command(tmp_path, "log", "list", "--date", MONDAY)
    assert "fence is not one of" in command(tmp_path, *VISIT, "--task", "fence", status=2)


def test_the_prompts_ask_only_what_the_site_has(site):
    with CliRunner().isolation("AB\n7:00-7:10\nc\nn\n\n\n\nb\n\n5\n\n") as (output, *_):
        visit = ask_visit(site, MONDAY)
        assert b"tracker" not in output.getvalue()
    assert (list(visit.conditions), visit.left_bad, visit.tasks) == (ITEMS, [REAR], (MOW,))


def test_the_form_asks_of_an_item_that_was_dropped_until_it_is_put_right(site):
    user = user_of(site)
    page = user.get("/maintenance")
    assert REAR not in page.text and REAR in text_of(page) and "tracker" not in text_of(page)
    user.submit("/maintenance", FORM | {field_of(REAR): "bad"})
    path = site.folder / "site.toml"
    path.write_text(path.read_text().partition("\nchecklist =")[0])
    for address in ("/maintenance", "/maintenance/1", "/maintenance/sheet"):
        assert REAR in text_of(user.get(address))
    fixed = {field_of(REAR): "corrected", "reference-module": "usual", "end_time": "9:00"}
    user.submit("/maintenance", FORM | fixed)
    assert [entry.visit.conditions[REAR] for entry in recent_entries(site)] == ["bad", "corrected"]
    assert field_of(REAR) not in user.get("/maintenance").text


def test_an_own_task_falls_due(site):
    due = duties(
        [], MONDAY.replace(month=4), MONDAY, site.settings.reminders, checklist_of(site.settings)
    )
    assert [duty.name for duty in due if duty.overdue][1:] == [
        "Domes and windows",
        "Connectors and wiring",
        MOW,
    ]


def test_own_names_are_imported_stored_and_reach_the_mail_and_the_first_page(tmp_path):
    log = tmp_path / "log.csv"
    log.write_text(f"Date,Start,End,Initials,{REAR},Mowed\n{MONDAY},07:00,07:10,AB,X,yes\n")
    with site_folder(tmp_path, checklist=OWN) as site:
        store_day(site)
        command(tmp_path, "import", log, "--utc-offset", -5, "--column", f"{MOW}=Mowed")
        (entry,) = recent_entries(site)
        assert (entry.visit.left_bad, entry.visit.tasks) == ([REAR], (MOW,))
        assert f"{REAR}: in bad condition" in text_of(user_of(site).get("/"))
        report = command(tmp_path, "report", "--date", MONDAY, "--json")
    assert f"{REAR}: in bad condition" in str(report["attention"])
    assert MOW in (tmp_path / "reports" / f"{MONDAY}.html").read_text(encoding="utf-8")
