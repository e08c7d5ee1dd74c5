import csv
from datetime import date

import numpy as np
import pandas as pd
import pyarrow.dataset
import pytest

from daq.core.checklist import Sky, Visit, all_good
from daq.core.errors import PvbedError
from daq.files.export import export_csv, export_nrel, export_parquet
from daq.process.day import judge_day
from daq.store.database import open_database
from daq.store.maintenance import add_entry
from daq.store.queries.export import Selection
from daq.store.queries.export_tables import TABLES
from tests.files import EUGENE, import_counts, imported, nrel_head, nrel_row, write
from tests.sites import MONDAY, NOON, rows, site_of, store_day, sweep_of

VISIT = Visit(NOON, NOON + 600, "@B", all_good(Sky.OVERCAST), Sky.OVERCAST, None, ("domes",), "=A1")
AWKWARD = "../Eu=gene %."


def fill(database, folder):
    """Store Cocoa's Monday, dark until noon, and a published curve in each of two months."""
    site = site_of(database, modules={"A": {"channel": 1}, "=B": {"channel": 2}})
    store_day(site, sweep=lambda channel, time: sweep_of(10 if time < NOON else 800))
    with database.write() as connection:
        add_entry(connection, site.site_id, site.location, VISIT, NOON)
    judge_day(site, MONDAY)
    text = nrel_head(EUGENE.replace("Eugene", AWKWARD))
    text += nrel_row("2013-03-31T17:00:00") + nrel_row("2013-04-01T09:00:00")
    imported(site, write(folder / "in.txt", text))
    return site


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("filled")
    with open_database(folder / "pvbed.db", durable=False) as database:
        fill(database, folder)
        yield database


def counts(written):
    return {path.stem: rows for path, rows in written.items()}


def parquet(folder):
    return pyarrow.dataset.dataset(folder, partitioning="hive").to_table().to_pandas()


def test_csv_and_parquet_hold_what_the_views_hold(database, tmp_path):
    fill(database, tmp_path)
    assert counts(export_csv(database, tmp_path, Selection(), tables=TABLES)) == {
        "deployments": 3,
        "maintenance": 1,
        "curves": 16,
        "weather": 288,
        "mpp_power": 0,
        "curve_points": 16 * 180,
    }
    export_parquet(database, tmp_path, Selection(), tables=TABLES)
    stored = pd.DataFrame(rows(database, "released_curves")).sort_values("curve_id")
    text = pd.read_csv(tmp_path / "curves.csv")
    for frame in (text, parquet(tmp_path / "curves")):
        frame = frame.sort_values("curve_id")
        assert set(frame.columns) - {"month"} == set(stored.columns)
        times = [time.timestamp() for time in pd.to_datetime(frame["time"], utc=True)]
        assert (times, list(frame["site"])) == (list(stored["time"]), list(stored["site"]))
        for name in ("p_mp", "u_p_mp", "dhi_std", "points"):
            np.testing.assert_allclose(frame[name], stored[name].astype(float), rtol=1e-15)
    for frame in (pd.read_csv(tmp_path / "curve_points.csv"), parquet(tmp_path / "curve_points")):
        first = frame[frame["curve_id"] == stored["curve_id"].iloc[0]]
        assert first["point"].tolist() == list(range(1, 181))
        np.testing.assert_allclose(first["current"], sweep_of().current, rtol=1e-6, atol=1e-12)


def test_parquet_is_partitioned_by_site_and_local_month(filled, tmp_path):
    written = export_parquet(filled, tmp_path, Selection())
    assert {
        path.parent.relative_to(tmp_path / "curves").as_posix(): rows
        for path, rows in written.items()
        if path.is_relative_to(tmp_path / "curves")
    } == {
        "site=%2E%2E%2FEu%3Dgene%20%25%2E/month=2013-03": 1,
        "site=%2E%2E%2FEu%3Dgene%20%25%2E/month=2013-04": 1,
        "site=Cocoa/month=2011-03": 14,
    }


def test_everything_comes_with_its_reasons_and_text_stays_text(filled, tmp_path):
    (path,) = export_csv(filled, tmp_path, Selection(["=B"]), everything=True, tables=["curves"])
    curves = list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))
    assert {row["module"] for row in curves} == {"'=B"} and len(curves) == 12
    dark = curves[0]
    assert (dark["verdict"], dark["time"]) == ("excluded", "2011-03-21T07:00:00.000-05:00")
    assert "A.1 poa_lowest" in dark["reasons"] and float(dark["i_sc_slope"]) < 0


def test_the_log_can_be_read_back(sqlite, tmp_path):
    site = fill(sqlite, tmp_path)
    export_csv(sqlite, tmp_path, Selection())
    (visit,) = csv.DictReader((tmp_path / "maintenance.csv").read_text().splitlines())
    assert (visit["comments"], visit["shading_ball"], visit["domes"]) == (
        "'=A1",
        "too-cloudy",
        "true",
    )
    assert import_counts(imported(site, tmp_path / "maintenance.csv")) == (0, 1, 0)


@pytest.mark.parametrize(
    ("selection", "curves", "weather"),
    [
        (Selection(sites=["Cocoa"]), 14, 288),
        (Selection(["A"]), 7, 288),
        (Selection(["xSi12922"]), 2, 0),
        (Selection(first=date(2013, 4, 1)), 1, 0),
        (Selection(first=date(2011, 3, 22), last=date(2013, 3, 31)), 1, 0),
    ],
)
def test_a_selection_is_the_same_in_every_format(filled, tmp_path, selection, curves, weather):
    written = counts(export_csv(filled, tmp_path, selection))
    assert (written["curves"], written["weather"]) == (curves, weather)
    assert sum(export_nrel(filled, tmp_path, selection).values()) == curves


@pytest.mark.parametrize("export", [export_nrel, export_csv, export_parquet])
def test_a_wrong_selection_writes_nothing(filled, tmp_path, export):
    with pytest.raises(PvbedError, match=r"no site Golden\. The sites: .*Cocoa"):
        export(filled, tmp_path, Selection(sites=["Golden"]))
    with pytest.raises(PvbedError, match="no module xSi12922"):
        export(filled, tmp_path, Selection(["xSi12922"], sites=["Cocoa"]))
    assert not list(tmp_path.iterdir())
