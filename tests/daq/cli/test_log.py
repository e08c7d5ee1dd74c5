import csv
import os
import subprocess
import sys
from datetime import timedelta

import pytest

from tests.commands import command, site_folder
from tests.processes import ROOT
from tests.sites import MIDNIGHT, MONDAY, count, rows, store_day
from tests.smtp import mail_settings, plain, smtp_server

VISIT = ("log", "add", "--date", MONDAY, "--initials", "AB", "--start", "7:00", "--end", "07:10")


@pytest.fixture
def site(tmp_path):
    with site_folder(tmp_path) as site:
        store_day(site, precipitation=lambda t: 0.5 * (t - MIDNIGHT in (3600, 25800, 30000)))
        command(tmp_path, "qa")
        yield site


def fields_39_to_41(folder):
    command(folder, "export")
    lines = (folder / "export" / "Cocoa_A.csv").read_text().splitlines()[3:]
    return {tuple(line[38:41]) for line in csv.reader(lines)}


def test_the_log_feeds_the_export_and_a_correction_keeps_the_earlier_entry(site, tmp_path):
    assert fields_39_to_41(tmp_path) == {("99:99", "99:99", "-9999")}
    command(tmp_path, *VISIT[:6], "--start", "6:00", "--end", "6:30", "--extra", "--task", "washed")
    assert fields_39_to_41(tmp_path) == {("99:99", "99:99", "-9999")}
    assert "Entry 2 is saved: " in command(
        tmp_path, *VISIT, "--sky", "overcast", "--comment", "Dew"
    )
    assert "Entry 2 was there already" in command(
        tmp_path, *VISIT, "--sky", "overcast", "--comment", "Dew"
    )
    assert fields_39_to_41(tmp_path) == {("07:00", "07:10", "1.0")}
    command(tmp_path, "log", "add", "--corrects", 2, "--end", "0705")
    assert fields_39_to_41(tmp_path) == {("07:00", "07:05", "0.5")}

    entries = command(tmp_path, "log", "list", "--date", MONDAY, "--all", "--json")["entries"]
    assert [(e["number"], e["corrected_by"], e["comments"]) for e in entries[1:]] == [
        (2, 3, "Dew"),
        (3, None, "Dew"),
    ]
    assert "corrected by 3" in command(
        tmp_path, "log", "add", "--corrects", 2, "--sky", "clear", status=1
    )
    sheet = command(tmp_path, "log", "list", "--date", MONDAY + timedelta(5))
    for row in (
        "2011-03-20 to 2011-03-26",
        "End 06:30 07:05",
        "Shading ball alignment NA",
        "Sky O",
    ):
        assert row in sheet
    assert count(site.database, "maintenance") == 2


def test_snow_excludes_its_day_until_the_entry_is_moved_or_withdrawn(site, tmp_path):
    released = count(site.database, "released_curves")
    command(tmp_path, *VISIT, "--soiling", "snow")
    assert {curve.reasons for curve in rows(site.database, "curves")} == {"A.3 snow"}
    command(tmp_path, "log", "add", "--corrects", 1, "--date", MONDAY + timedelta(1))
    assert count(site.database, "released_curves") == released > 0
    command(tmp_path, "log", "add", "--corrects", 2, "--date", MONDAY)
    assert count(site.database, "released_curves") == 0
    command(tmp_path, "log", "withdraw", 3, "--initials", "CD", "--comment", "The other site's")
    assert count(site.database, "released_curves") == released
    assert (
        count(site.database, "maintenance"),
        count(site.database, "maintenance_entries"),
    ) == (0, 4)


def test_only_a_condition_left_bad_mails_the_engineer_at_once(tmp_path):
    with smtp_server() as inbox, site_folder(tmp_path, mail=inbox.settings):
        command(tmp_path, *VISIT, "--corrected", "pyrheliometer")
        assert inbox.subjects == []
        hostile = "--initials", "A\r\nBcc: x@example.org", "--comment", "<b>Cracked</b>"
        command(tmp_path, "log", "add", "--corrects", 1, "--bad", "pyrheliometer", *hostile)
        command(tmp_path, "log", "add", "--corrects", 2, "--sky", "clear")
    (message,) = inbox.messages
    assert message["Subject"] == "ACTION Cocoa: bad condition left uncorrected: Pyrheliometer"
    assert "<b>Cracked</b>" in plain(message) and "Bcc" not in message


def test_with_the_mail_server_down_the_entry_is_kept_and_the_mail_waits(tmp_path):
    with site_folder(tmp_path, mail=mail_settings()):
        assert "not been mailed yet" in command(tmp_path, *VISIT, "--bad", "bubble-level")
    assert "mail failing" in (status := command(tmp_path, "status")) and "outbox: 1" in status


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        (("--end", "6:59"), "ends before it starts"),
        (("--start", "25:00"), "not a time"),
        (("--start", ""), "times such as"),
        (("--date", "2199-01-01"), "no daylight saving"),
        (("--bad", "dome"), "not one of pyrheliometer"),
        (("--bad", "shading-ball", "--good", "shading-ball"), "two conditions"),
        (("--too-cloudy", "weather-sensor"), "Only a tracker check"),
        (("--task", "mopping"), "--task"),
        (("--initials", " "), "--initials"),
    ],
)
def test_a_wrong_entry_is_named_and_not_stored(tmp_path, wrong, message):
    with site_folder(tmp_path) as site:
        assert message in command(tmp_path, *VISIT, *wrong, status=2)
        assert count(site.database, "maintenance_entries") == 0


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no pseudo-terminals")
def test_in_a_terminal_an_ordinary_day_is_one_letter_and_enter(tmp_path):
    def answer(keys):
        ours, theirs = os.openpty()
        os.write(ours, keys.encode())
        arguments = [sys.executable, "-m", "daq", "log", "add", "--site", tmp_path]
        subprocess.run(arguments, stdin=theirs, cwd=ROOT, timeout=120, check=True)
        os.close(ours), os.close(theirs)
        return command(tmp_path, "log", "list", "--json")["entries"][-1]

    with site_folder(tmp_path):
        assert "--initials" in command(tmp_path, "log", "add", status=2)
        first = answer("\nAB\n9\n\nx\np\nn\nc\nu" + "\n" * 10 + "l\n7\n1 5\nDew\n")
        second = answer("\n\nc\n\n\n\n\n")
    assert (first["sky"], first["surface"], first["tasks"]) == (
        "partly-cloudy",
        "light",
        ["desiccants", "washed"],
    )
    assert (first["conditions"]["pyrheliometer"], len(first["conditions"])) == ("corrected", 10)
    assert (second["initials"], set(second["conditions"].values())) == ("AB", {"good"})


def test_a_script_learns_its_entrys_number(site, tmp_path):
    added = command(tmp_path, *VISIT, "--json")
    assert (
        added["entries"] == command(tmp_path, "log", "list", "--date", MONDAY, "--json")["entries"]
    )
    assert (added["entries"][0]["number"], added["days_judged"]) == (1, 1)
    gone = command(tmp_path, "log", "withdraw", 1, "--initials", "AB", "--comment", "No", "--json")
    assert gone["entries"][0]["withdrawn"]


def test_a_script_clears_a_bad_condition_only_by_naming_it(tmp_path):
    def conditions(*flags):
        return command(tmp_path, *VISIT, *flags, "--json")["entries"][0]["conditions"]

    with site_folder(tmp_path):
        conditions("--bad", "pyrheliometer")
        assert "pyrheliometer" not in conditions("--task", "washed")
        assert conditions("--good", "pyrheliometer")["pyrheliometer"] == "good"
