from datetime import date, datetime

import pytest

from daq.core.errors import PvbedError
from daq.files.export import export_nrel
from daq.files.formats import nrel_reader
from daq.files.importers.request import ImportRequest, ImportResult
from daq.files.registry import import_file
from daq.process.day import judge_day
from daq.store.database import open_database
from daq.store.exclusions import Exclusion, Signature, add_exclusion, undo_exclusion
from daq.store.queries.export import Selection
from tests.files import PUBLISHED, import_counts, imported, nrel_head, nrel_row, write
from tests.sites import (
    LOCATION,
    MODULES,
    MONDAY,
    NOON,
    record_settings,
    rows,
    site_of,
    store_day,
    sweep_of,
)

FILE = nrel_head() + nrel_row() + nrel_row("2013-03-22T09:00:00")
COCOA = nrel_head("A,Cocoa,FL,-5,28.39,-80.46,12,28.5,180")
COCOA += nrel_row("2011-03-21T12:00:00", step=2) + nrel_row("2011-03-21T13:30:00")


def contents(files):
    return {path.name: path.read_bytes() for path in files}


def test_published_rows_are_released_as_published(database, tmp_path):
    site, path = site_of(database), write(tmp_path / "in.csv", FILE)
    assert import_counts(imported(site, path)) == (2, 0, 0)
    assert import_counts(imported(site, path)) == (0, 2, 0)
    record_settings(site)

    first, second = rows(database, "released_curves")
    assert (first.site, first.module, second.day) == ("Eugene", "xSi12922", date(2013, 3, 22))
    assert first.time == datetime.fromisoformat("2013-03-21T20:00Z").timestamp()
    assert (first.p_mp, first.u_p_mp, first.ff, first.dhi_std) == (119.2345, 0.409, 0.7452, None)
    (deployment,) = rows(database, "deployments", site="Eugene")
    assert (deployment.tilt, deployment.latitude, deployment.utc_offset) == (44, 44.05, -8)
    assert contents(export_nrel(database, tmp_path, Selection())) == {
        "Eugene_xSi12922.csv": FILE.encode()
    }


def test_two_curves_with_one_stamp_are_both_kept(sqlite, tmp_path):
    other = nrel_row(published=PUBLISHED.replace("31.2", "31.3"))
    path = write(tmp_path / "in.csv", nrel_head() + nrel_row() + other + nrel_row() + other)
    assert import_counts(imported(site_of(sqlite), path)) == (2, 2, 0)
    assert [curve.temp_module for curve in rows(sqlite, "released_curves")] == [31.2, 31.3]


def test_a_row_without_irradiance_is_kept_but_not_released(sqlite, tmp_path):
    row = nrel_row(published=PUBLISHED.replace("801.5", "-9999"))
    imported(site_of(sqlite), write(tmp_path / "in.csv", nrel_head() + row))
    (curve,) = rows(sqlite, "curves")
    assert (curve.verdict, curve.reasons) == ("excluded", "published without POA or a parameter")


def test_an_interrupted_import_is_finished_by_the_next(sqlite, tmp_path, monkeypatch):
    monkeypatch.setattr(nrel_reader, "_BATCH_CELLS", 5000)
    stamps = (f"2013-03-21T{8 + n // 60:02}:{n % 60:02}:00" for n in range(300))
    text = nrel_head() + "".join(nrel_row(stamp, step=18) for stamp in stamps)
    site, path, result = site_of(sqlite), write(tmp_path / "in.csv", text), ImportResult()

    def interrupt(part):
        if part > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        import_file(site, path, ImportRequest(), result, interrupt)
    assert 0 < result.added == len(rows(sqlite, "released_curves")) < 300
    assert import_counts(imported(site, path)) == (300 - result.added, result.added, 0)
    assert list(contents(export_nrel(sqlite, tmp_path, Selection())).values()) == [text.encode()]


def test_export_import_export_gives_the_same_bytes(database, tmp_path):
    modules = {'=x,"y': {"channel": 1}, "'-": {"channel": 2}, "7": {"channel": 3, "tilt": 10}}
    with open_database(tmp_path / "first.db", durable=False) as first:
        origin = site_of(first, modules=modules)
        store_day(origin, sweep=lambda n, time: sweep_of(current=(-1) ** n * sweep_of().current))
        judge_day(origin, MONDAY)
        files = export_nrel(first, tmp_path / "first", Selection())
        assert len(files) == 3
        # Its own curves are not added to it again.
        assert [import_counts(imported(origin, path)) for path in files] == [(0, 12, 0)] * 3

    # Of the same name, but without the state, and a few steps away.
    site = site_of(database, site=LOCATION | {"state": "", "latitude": 28.4, "elevation": 0})
    for path in files:
        imported(site, path)
    assert contents(export_nrel(database, tmp_path / "second", Selection())) == contents(files)


def test_judging_and_settings_leave_published_rows_alone(database, tmp_path):
    site = site_of(database)
    store_day(site)
    before = judge_day(site, MONDAY)
    assert import_counts(imported(site, write(tmp_path / "in.csv", COCOA))) == (2, 0, 0)
    published = rows(database, "released_curves", tracer="published:A")

    earlier = MODULES | {"A": MODULES["A"] | {"since": date(2011, 1, 1)}}
    site = site_of(database, site.clock(), modules=earlier)
    after = judge_day(site, MONDAY)
    assert (repr(after.checks), after.counts) == (repr(before.checks), before.counts)
    site_of(database, site.clock(), modules={})
    assert len(published) == 2
    assert rows(database, "released_curves", tracer="published:A") == published

    (path,) = export_nrel(database, tmp_path / "out", Selection(["A"]))
    stamps = [line[:19] for line in path.read_text().splitlines()[3:]]
    assert (len(stamps), stamps) == (14, sorted(stamps))


def test_an_engineer_can_exclude_published_rows(database, tmp_path):
    site = site_of(database)
    imported(site, write(tmp_path / "in.csv", COCOA))
    signed, where = Signature("AB", "Shaded", NOON), (site.site_id, site.location)

    def verdicts():
        return [(curve.verdict, curve.ghi, curve.p_mp) for curve in rows(database, "curves")]

    with database.write() as connection:
        add_exclusion(connection, *where, Exclusion(NOON, NOON + 5400, signed, module="A"))
        add_exclusion(connection, *where, Exclusion(NOON, None, signed, module="B"))
        add_exclusion(connection, *where, Exclusion(NOON + 60, None, signed, weather=True))
    assert verdicts() == [("excluded", 603.3, 119.2345), ("released", None, 119.2345)]
    assert rows(database, "curves")[0].reasons == "A.3 engineer's exclusion"
    with database.write() as connection:
        for number in (1, 3):
            undo_exclusion(connection, *where, number, signed)
    assert verdicts() == [("released", 603.3, 119.2345)] * 2


def test_another_location_of_the_same_name_needs_another_name(sqlite, tmp_path):
    site = site_of(sqlite, site=LOCATION | {"name": "Eugene"})
    path = write(tmp_path / "in.csv", FILE)
    with pytest.raises(PvbedError, match=r"at 44\.05, -123\.07, UTC-8, but .* --location"):
        imported(site, path)
    assert import_counts(imported(site, path, location="Eugene OR")) == (2, 0, 0)
    assert {curve.site for curve in rows(sqlite, "curves")} == {"Eugene OR"}
