"""What a new site needs at once: its own values in site.toml, and a test of the mail."""

import tomllib

import pytest

from daq.ops.site import load_settings
from daq.report.mail.outbox import waiting_mail
from tests.commands import command, run, site_folder
from tests.smtp import mail_settings, plain, smtp_server

GOLDEN = "--latitude", 39.74, "--longitude", -105.18


def marked(folder):
    lines = (folder / "site.toml").read_text().splitlines()
    return [line.removeprefix("# ").split()[0] for line in lines if " THIS" in line]


def test_init_states_nothing_of_cocoa_or_nrel(tmp_path):
    output = run("init", tmp_path / "bed", *GOLDEN).stdout
    tables = tomllib.loads((tmp_path / "bed" / "site.toml").read_text())
    place = {"name": "bed", "state": "", "latitude": 39.74, "longitude": -105.18}
    assert tables["site"] == place | {"utc_offset": -7, "tilt": 40, "azimuth": 180}
    assert tables["tracers"]["mt5"]["specs"] == tables["weather_specs"] == {}
    assert marked(tmp_path / "bed") == ["elevation", "utc_offset", "tilt", "azimuth"]
    assert "site.elevation: FILL THIS IN" in output


@pytest.mark.parametrize(
    ("flags", "elevation", "unsure"),
    [
        ((*GOLDEN, "--elevation", 1798, "--utc-offset", -7), 1798, "tilt azimuth"),
        (("--latitude", 50), 0, "longitude elevation utc_offset tilt azimuth"),
        ((), 12, "latitude longitude elevation utc_offset tilt azimuth"),
        (("--simulated",), 12, ""),
        (("--simulated", *GOLDEN), 0, "elevation utc_offset tilt azimuth"),
    ],
)
def test_init_marks_what_was_not_given(tmp_path, flags, elevation, unsure):
    run("init", tmp_path, *flags)
    assert (load_settings(tmp_path).site.elevation, marked(tmp_path)) == (elevation, unsure.split())


@pytest.mark.parametrize("flag", ["--test", "--send"])
def test_the_mail_can_be_tried_on_the_first_day(tmp_path, flag):
    with smtp_server() as inbox, site_folder(tmp_path, mail=inbox.settings):
        assert "took a test mail for engineer@example.org" in command(tmp_path, "report", flag)
        assert command(tmp_path, "report", flag, "--json")["sent"]
    assert inbox.subjects == ["TEST Cocoa: mail from pvbed"] * 2
    assert "The nightly report and the alarms go the same way" in plain(inbox.messages[0])


def test_a_test_mail_that_fails_says_so_and_waits_once(tmp_path):
    with site_folder(tmp_path):
        assert "no [mail] table" in command(tmp_path, "report", "--test", status=1)
    with site_folder(tmp_path, mail=mail_settings()):
        for _ in range(2):
            assert "waits in the outbox" in command(tmp_path, "report", "--test", status=1)
    assert len(waiting_mail(tmp_path)) == 1
