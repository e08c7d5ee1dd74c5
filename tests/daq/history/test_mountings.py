"""A module's stays follow site.toml, and no edit erases one by accident."""

from datetime import date

import pytest

from tests.daq.history.edited_site import MEASURED, at, date_of, on_both_databases, stamp

A = {"channel": 1, "p_mp": 150}


def modules_on_channel_one(site):
    return "".join(module or "-" for module in site.column("curves", "module", channel=1))


@pytest.mark.parametrize("command", ["apply", "qa"])
def test_a_late_swap_passes_the_curves_over(site, command):
    site.edit({"modules.A": None, "modules.C": A | {"since": stamp(1, 12)}}).run(command)
    assert modules_on_channel_one(site) == "A" * 17 + "C" * 7
    assert site.stays("A") == [(at(0), at(1, 12))]
    assert site.column("day_counts", "released", day=date_of(1)) == [5, 12, 7]


def test_a_swap_can_be_dated_after_it_was_recorded(site):
    site.edit({"modules.A": None, "modules.C": A | {"p_mp": 151}}).start_daemon()
    site.run("apply", "--from", stamp(1, 12))
    assert modules_on_channel_one(site) == "A" * 17 + "C" * 7


def test_a_tilt_holds_from_its_since(site):
    before = site.cells(MEASURED, before=at(1, 12))
    site.edit({"modules.A.tilt": 10, "modules.A.since": stamp(1, 12)}).run("qa")
    assert site.stays("A", "tilt") == [(28.5, at(0), at(1, 12)), (10, at(1, 12), None)]
    assert site.cells(MEASURED, before=at(1, 12)) == before
    noon = {row.module: row.aoi for row in site.rows("curves", time=at(1, 12))}
    assert noon == pytest.approx({"A": 19.1, "B": 7.2}, abs=0.2)


def test_twins_are_exchanged_from_now(site):
    site.edit({"modules.A.twin": "cleaned", "modules.B.twin": "uncleaned"})
    site.run("apply", "--from", date_of(0))
    before = site.cells(MEASURED)
    site.edit({"modules.A.twin": "uncleaned", "modules.B.twin": "cleaned"}).run("apply")
    site.touch(1)
    assert site.stays("A", "twin") == [("cleaned", at(0), at(2)), ("uncleaned", at(2), None)]
    assert site.cells(MEASURED) == before


def test_a_module_that_is_put_back_has_a_second_stay(site):
    table = A | {"since": stamp(0, 12)}
    site.edit({"modules.A": table}).run("apply")
    before = site.cells(MEASURED)
    assert "A is not mounted from 2011-03-23" in site.edit({"modules.A": None}).run("apply")
    site.measure(at(3)).run("qa")
    site.edit({"modules.A": table})
    assert "No finished day is waiting" in site.run("qa")
    assert site.run("apply", "--json")["days"] == []
    assert site.stays("A") == [(at(0, 12), at(2)), (at(3), None)]
    assert site.cells(MEASURED, before=at(2)) == before

    site.edit({"modules.A.since": stamp(0, 11)})
    assert "would erase its absence from 2011-03-23 00:00:00" in site.run("apply", status=1)


def test_a_since_does_not_swallow_earlier_stays_unless_that_is_asked_for(site):
    for tilt, since in ((10, stamp(0, 12)), (15, stamp(1, 12))):
        site.edit({"modules.A.tilt": tilt, "modules.A.since": since}).run("apply")
    content = site.content()
    site.edit({"modules.A.since": stamp(0)})
    for command in ("apply", "qa"):
        assert "would replace a whole deployment of A that has" in site.run(command, status=1)
    assert site.content() == content
    site.run("apply", "--from", date_of(0))
    assert site.stays("A", "tilt") == [(15, at(0), None)]


def test_a_since_does_not_swallow_another_module(site):
    site.edit({"modules.A": None, "modules.C": A | {"since": stamp(0)}})
    assert "would replace a whole deployment of A that has curves" in site.run("apply", status=1)


@pytest.mark.parametrize("recorded_first", [False, True])
def test_a_mistyped_tilt_is_corrected_under_its_true_since(site, recorded_first):
    site.edit({"modules.A.tilt": 10, "modules.A.since": stamp(1)}).run("apply")
    site.edit({"modules.A.tilt": 15})
    if recorded_first:
        site.run("apply")
        assert site.stays("A", "tilt")[1:] == [(10, at(1), at(2)), (15, at(2), None)]
    site.run("apply", "--from", date_of(1))
    assert site.stays("A", "tilt") == [(28.5, at(0), at(1)), (15, at(1), None)]


def test_a_since_that_was_too_early_gives_the_time_back(site):
    site.edit({"modules.A": None, "modules.C": A | {"since": stamp(0, 12)}}).run("apply")
    site.edit({"modules.C.since": stamp(1, 12)}).run("apply")
    assert modules_on_channel_one(site) == "A" * 17 + "C" * 7


def test_an_old_since_does_not_date_a_later_move(site):
    site.edit({"modules.A.tilt": 10, "modules.A.since": stamp(1, 12)}).run("apply")
    site.edit({"modules.A.channel": 3})
    assert "Set modules.A.since to when it was moved" in site.run("apply", status=1)
    site.edit({"modules.A.channel": 1}).run("apply", "--from", date_of(1))
    site.edit({"modules.A.channel": 3}).run("apply")
    assert modules_on_channel_one(site) == "A" * 24


def test_a_mistyped_channel_without_curves_is_corrected_if_the_other_was_free(site):
    site.edit({"modules.C": {"channel": 5, "since": stamp(1)}}).run("apply")
    site.edit({"modules.C.channel": 4}).run("apply")
    assert site.stays("C", "channel") == [(4, at(1), None)]
    site.edit({"modules.A": None, "modules.C.channel": 1}).start_daemon()
    assert modules_on_channel_one(site) == "A" * 24


def test_until_ends_a_stay_and_frees_the_channel(site):
    site.edit({"modules.A.until": stamp(1, 12)}).run("qa")
    assert modules_on_channel_one(site) == "A" * 17 + "-" * 7
    assert site.column("day_counts", "expected", module="A", day=date_of(1)) == [5]
    site.edit({"modules.A.until": stamp(1, 14), "modules.C": A | {"since": stamp(1, 16)}})
    site.run("apply")
    assert modules_on_channel_one(site) == "A" * 19 + "--" + "C" * 3
    assert [module["module"] for module in site.run("status", "--json")["modules"]] == ["B", "C"]

    site.edit({"modules.A.until": None, "modules.A.channel": 3}).run("apply")
    assert site.stays("A", "channel") == [(1, at(0), at(1, 14)), (3, at(2), None)]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"until": stamp(3)}, "modules.A.until is in the future"),
        ({"since": stamp(3)}, "modules.A.since is in the future"),
        ({"until": stamp(-1)}, "modules.A.until is before it was mounted"),
        ({"since": stamp(1), "until": stamp(1)}, "modules.A.until must be after its since"),
    ],
)
def test_impossible_dates_are_refused(site, keys, message):
    assert message in site.edit({"modules.A": A | keys}).run("apply", status=1)


def test_a_module_that_was_taken_down_keeps_its_plane_and_tracer(site):
    site.edit({"modules.A.since": stamp(0), "modules.A.until": stamp(1, 12)}).run("apply")
    site.edit({"site.tilt": 20}).rename("tracers", "mt5", "rack").run("apply", "--new", "rack")
    site.edit({"qa.poa_lowest": 30}).run("apply", "--from", date_of(1))
    assert site.stays("A", "tracer", "tilt") == [("mt5", 28.5, at(0), at(1, 12))]
    assert site.stays("B", "tracer", "tilt") == [
        ("mt5", 28.5, at(0), at(2)),
        ("rack", 20, at(2), None),
    ]


@on_both_databases
def test_a_modules_description_and_indoor_measurements_are_in_the_views(site):
    before = site.cells(MEASURED)
    described = {"serial_number": "0012", "maker": "Söl & Co", "notes": "=1+1\nChipped 'frame'"}
    first = {"date": date(2011, 1, 5), "p_mp": 149.5, "uncertainty": 1.6, "laboratory": "NREL"}
    second = {"date": date(2011, 3, 1), "p_mp": 148, "i_sc": 5.0}
    site.edit({"modules.A": A | described | {"indoor": [first, second]}})
    assert site.run("apply", "--json")["days"] == []
    (row,) = site.rows("deployments", module="A")
    assert {name: getattr(row, name) for name in described} == described
    rows = site.rows("indoor_measurements")
    assert sorted((r.module, r.day, r.p_mp, r.i_sc, r.uncertainty, r.laboratory) for r in rows) == [
        ("A", date(2011, 1, 5), 149.5, None, 1.6, "NREL"),
        ("A", date(2011, 3, 1), 148, 5, None, None),
    ]
    assert "recorded already" in site.run("apply")

    site.edit({"modules.A.indoor": [second], "modules.A.notes": None}).run("apply")
    site.edit({"modules.A": None}).run("apply")
    assert site.column("indoor_measurements", "p_mp") == [148]
    assert site.stays("A", "serial_number", "notes") == [("0012", None, at(0), at(2))]
    assert site.cells(MEASURED) == before
