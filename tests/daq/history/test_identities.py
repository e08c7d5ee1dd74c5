"""A site, instrument or module outlives its name."""

import pytest
from typer.testing import _NamedTextIOWrapper

from tests.daq.history.edited_site import MEASURED, at, date_of, on_both_databases, stamp
from tests.sites import count

METER = {"of_reading": 0.5, "of_range": 0.1}
NAMES = ("site", "tracer", "logger", "module")
RENAMINGS = [("tracers", "mt5", "rack"), ("loggers", "cr1000", "met"), ("modules", "A", "Ä one")]


@pytest.fixture
def terminal(monkeypatch):
    monkeypatch.setattr(_NamedTextIOWrapper, "isatty", lambda self: self.name == "<stdin>")


def calibrated(site):
    site.edit({"tracers.mt5.specs": {"voltage": METER, "current": METER}})
    site.run("apply", "--from", date_of(0))
    site.run("calibrate", "current", "--from", date_of(0), "--to", date_of(9), "--factor", 1.02)
    return site


@on_both_databases
def test_everything_survives_the_renaming_of_everything(site):
    period = "--from", stamp(0, 9), "--to", stamp(0, 10), "--by", "AB", "--reason", "A bird"
    calibrated(site).run("exclude", "--module", "A", *period)
    before, explained = site.cells((*MEASURED, "deployments"), NAMES), site.run("explain", 11)
    checks = len(site.rows("day_verdicts"))
    site.edit({"site.name": "FSEC"})
    flags = []
    for table, old, new in RENAMINGS:
        site.rename(table, old, new)
        flags += ["--rename", f"{old}={new}"]
    assert "This affects no stored day" in site.run("apply", *flags)
    assert "recorded already" in site.run("apply", *flags)

    assert {(r.site, r.tracer, r.module) for r in site.rows("curves")} == {
        ("FSEC", "rack", "Ä one"),
        ("FSEC", "rack", "B"),
    }
    assert set(site.column("weather", "logger")) == {"met"}
    assert set(site.column("day_verdicts", "subject")) == {"", "rack", "met", "Ä one", "B"}
    assert site.verify() == "Data: all 204 measured rows are as they were stored."
    numbers = [word for word in explained.split() if word[0].isdigit()]
    now = site.run("explain", 11)
    assert [word for word in now.split() if word[0].isdigit()] == numbers
    site.touch(0)
    assert site.cells((*MEASURED, "deployments"), NAMES) == before
    assert len(site.rows("day_verdicts")) == checks

    site.measure(at(3)).run("qa")
    first, last = (site.rows("curves", module="B", time=at(day, 12))[0] for day in (0, 2))
    assert (last.p_mp, last.u_p_mp) == (first.p_mp, first.u_p_mp)
    assert last.p_mp == pytest.approx(1.02 * last.tracer_p_mp, rel=0.002)
    assert count(site.database, "logger_runs") == count(site.database, "sites") == 1
    assert site.verify() == "Data: all 306 measured rows are as they were stored."


@pytest.mark.parametrize(("table", "old", "new"), RENAMINGS)
def test_a_name_that_replaces_another_is_refused_without_a_terminal(site, table, old, new):
    content = site.content()
    output = site.rename(table, old, new).run("apply", status=1)
    assert f"has the {table[:-1]} {new} in place of {old}" in output
    assert "--rename" in output
    assert "--new" in output
    site.run("qa")
    assert site.content() == content


@pytest.mark.parametrize(("answer", "tracers"), [("y", ["rack"]), ("\nn", ["mt5", "rack"])])
def test_a_terminal_is_asked_until_it_answers(site, terminal, answer, tracers):
    output = site.rename("tracers", "mt5", "rack").run("apply", input=f"{answer}\n")
    assert "Is rack the tracer that was named mt5?" in output
    assert site.column("deployments", "tracer", module="A") == tracers


def test_a_question_that_is_not_answered_records_nothing(site, terminal):
    content = site.content()
    site.rename("tracers", "mt5", "rack").run("apply", input="", status=1)
    assert site.content() == content


def test_a_retired_tracer_keeps_its_specification_and_calibration(site):
    before = calibrated(site).cells(MEASURED)
    site.rename("tracers", "mt5", "rack").edit({"tracers.rack.specs": None})
    assert "A is on channel 1 of rack" in site.run("apply", "--new", "rack")
    site.touch(0)
    assert site.cells(MEASURED) == before
    site.measure(at(3)).run("qa")
    old, new = (site.rows("curves", module="A", time=at(day, 12))[0] for day in (0, 2))
    assert (old.p_mp / new.p_mp, new.u_p_mp) == pytest.approx((1.02, 0.307), abs=1e-3)
    assert old.u_p_mp > 1


def test_a_name_can_be_given_back_and_taken_again(site):
    before = calibrated(site).cells(without=NAMES)
    for old, new in (("mt5", "rack"), ("rack", "mt5"), ("mt5", "rack"), ("rack", "east")):
        site.rename("tracers", old, new).run("apply", "--rename", f"{old}={new}")
        assert set(site.column("curves", "tracer")) == {new}
    site.touch(0)
    assert site.cells(without=NAMES) == before
    assert site.verify().startswith("Data: all 204")


def test_a_name_in_use_or_retired_is_not_given_to_another(site):
    site.edit({"modules.B": None}).run("apply")
    site.rename("modules", "A", "B")
    assert "another of its modules named B" in site.run("apply", "--rename", "A=B", status=1)


def test_a_misspelt_module_is_renamed_under_its_true_since(site):
    site.edit({"modules.A.since": stamp(0)}).run("apply")
    site.rename("modules", "A", "C").run("apply", "--rename", "A=C")
    assert (site.stays("A"), site.stays("C")) == ([], [(at(0), None)])


def test_a_serial_number_tells_a_module_from_its_successor(site):
    site.edit({"modules.A.serial_number": "1"}).run("apply")
    site.rename("modules", "A", "C").edit({"modules.C.serial_number": "2"}).run("apply")
    site.edit({"modules.D": {"channel": 4, "serial_number": "1"}})
    assert "has the module D in place of A" in site.run("apply", status=1)


@pytest.mark.parametrize("edit", [{"p_mp": 151}, {"serial_number": "1"}, {"tilt": 10}])
def test_a_module_that_is_renamed_and_edited_at_once_is_questioned(site, edit):
    site.rename("modules", "A", "C").edit({f"modules.C.{k}": v for k, v in edit.items()})
    assert "has the module C in place of A" in site.run("apply", status=1)


def test_a_module_that_is_dated_onto_anothers_channel_is_its_successor(site):
    site.rename("modules", "A", "C").edit({"modules.C.since": stamp(1, 12)}).run("apply")
    assert (site.stays("A"), site.stays("C")) == ([(at(0), at(1, 12))], [(at(1, 12), None)])


def test_a_logger_that_returns_under_another_name_is_questioned(site):
    table = site.tables["loggers"]["cr1000"]
    site.edit({"loggers.cr1000": None}).run("apply")
    assert "met in place of cr1000" in site.edit({"loggers.met": table}).run("apply", status=1)
    site.run("apply", "--rename", "cr1000=met")
    assert set(site.measure(at(2, 1)).column("weather", "logger")) == {"met"}


def test_a_site_with_a_new_name_and_position_is_never_split(site):
    site.run("calibrate", "current", "--from", date_of(0), "--to", date_of(0), "--factor", 1.02)
    site.edit({"site.name": "FSEC", "site.latitude": 28.3875})
    assert site.run("status").startswith("Cocoa")
    site.run("qa")
    assert "--rename Cocoa=FSEC" in site.start_daemon()
    assert "both a new name and a new position" in site.run("apply", status=1)
    assert "1.02" in site.run("calibrate")
    site.run("apply", "--rename", "Cocoa=FSEC")
    assert count(site.database, "sites") == 1
    assert [(row.site, row.latitude) for row in site.rows("deployments")] == [("FSEC", 28.3875)] * 2
    assert "1.02" in site.run("calibrate")
