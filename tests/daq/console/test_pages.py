"""The pages that only show."""

import csv
import html
import io
import re
import zipfile
from urllib.parse import urlencode

import numpy as np
import pandas as pd
import pyarrow.parquet
import pytest
import sqlalchemy as sa

from daq.console.charts import ChartSeries, chart
from daq.console.plots import day_charts
from daq.process.day import judge_day
from daq.store.alarms import Alarm, save_alarms
from daq.store.daemon_lock import sole_daemon
from daq.store.health import note_outcome, note_success
from daq.store.schema import day_checks, fitted_models, modules
from models import fit_adr
from tests.commands import site_folder
from tests.daq.console.history import add_past
from tests.daq.console.visiting import DAYS, ODD, PAGES, SATURDAY_NOON, visitor_of
from tests.sites import MIDNIGHT, rows, store_sweeps, sweep_of


def test_every_link_leads_to_a_page(visitor):
    """One of each kind, from the first page on."""
    waiting, seen = ["/", "/?" + urlencode({"site": "Cocoa"})], set()
    while waiting:
        path = waiting.pop()
        if (kind := re.sub(r"\d+|(?<=name=)[AB]", "", path)) not in seen:
            seen.add(kind)
            page = visitor.get(path).text
            assert "<i>" not in page and ">nan" not in page
            waiting += map(html.unescape, re.findall(r'<a [^>]*href="(/[^"]*)"', page))
    assert len(seen) > 20 and any(kind.startswith("/module?name=%") for kind in seen)


def test_a_site_without_data_says_what_comes_next(tmp_path):
    with site_folder(tmp_path) as site:
        visitor = visitor_of(site)
        pages = {path: visitor.read(path) for path in [*PAGES, "/metrics"]}
        with sole_daemon(tmp_path):
            assert "Next sweep: 07:00, in 7 h" in visitor.read("/")
    assert "Start it with pvbed run" in pages["/"] and "No curve yet" in pages["/"]
    assert "judged after its midnight" in pages["/qa"]
    assert "pvbed run sweeps the module" in pages["/module?name=A"]
    assert 'age_seconds{site="Cocoa",instrument="mt5"} +Inf' in pages["/metrics"]


def test_a_wrong_address_is_explained(visitor):
    for path in ("/qa?month=May", "/module?name=A&day=2011-02-30", "/module/history?name=A&days=7"):
        visitor.get(path, 400)
    missing = ["/qa/9999-12-31", "/module?name=Z", "/?site=Eugene", "/exclusions/1/restore", "/x"]
    for path in [*missing, f"/curves/{10**30}", f"/maintenance/{10**30}"]:
        visitor.get(path, 404)
    for path in ("/qa?month=1971-01", "/qa/2200-12-31", "/module?name=A&page=-7&day=1971-01-01"):
        visitor.get(path)


def test_now_and_the_machines_agree_on_what_is_wrong(site, visitor):
    def health():
        strict = visitor.client.get("/healthz?acquisition")
        assert visitor.get("/healthz").json == strict.json
        return strict.status_code, strict.json["acquisition"]

    assert health() == (503, "stopped")
    with sole_daemon(site.folder):
        with site.database.write() as connection:
            note_success(connection, site.site_id, "mt5", "sweep", SATURDAY_NOON - 600)
        page = visitor.read("/")
        assert "Everything is working" in page and "Next sweep: 13:00, in 60 min" in page
        assert "A 122.1 W 800 W/m², 30.0 °C 18 h ago" in page
        assert "Air 20.0 °C" in page and health() == (200, "ok")

        with site.database.write() as connection:
            note_outcome(connection, site.site_id, "cr1000", "collect", 1e9, "It timed out.")
            save_alarms(connection, site.site_id, [Alarm("cr1000 is silent", MIDNIGHT, "Look")])
        page = visitor.read("/")
        assert "Something needs attention" in page and "Failing It timed out." in page
        assert "Alarm since 2011-03-21 00:00: cr1000 is silent" in page
        assert health() == (503, "failing")
        lines = visitor.get("/metrics").text.splitlines()
    assert set(lines) >= {
        'pvbed_last_data_age_seconds{site="Cocoa",instrument="mt5"} 64800',
        'pvbed_last_data_age_seconds{site="Cocoa",instrument="cr1000"} 43200',
        r'pvbed_last_curve_age_seconds{site="Cocoa",module="<i>C</i> & \"x\"/..\\?"} 64800',
        'pvbed_job_failing{site="Cocoa",instrument="cr1000",task="collect"} 1',
        'pvbed_open_alarms{site="Cocoa"} 1',
        'pvbed_daemon_up{site="Cocoa"} 1',
    }


def test_a_broken_database_fails_the_health_check(site, visitor):
    with site.database.write() as connection:
        connection.exec_driver_sql("DROP TABLE health")
    assert visitor.get("/healthz", 503).json["console"] == "no database"
    assert "no such table" in visitor.read("/", 503)


def test_the_calendar_and_a_days_report(site, visitor):
    with site.database.write() as connection:  # constant readings earn every day a warning
        connection.execute(day_checks.delete().filter_by(day=DAYS[0], outcome="failed"))
    calendar = dict(re.findall(r'aria-label="([-\d]+): (.*?)"', visitor.get("/qa").text))
    assert [calendar[str(day)] for day in DAYS[:3]] == ["Released", "Partly excluded", "Warning"]
    assert "33 of 36" in visitor.read("/qa")
    report = visitor.read("/qa/2011-03-22")
    assert "22 of 36 curves released" in report and "B: module temperature out of range" in report


def test_a_modules_day_marks_its_excluded_curves(site, visitor):
    page = visitor.get("/module?name=A&day=2011-03-21").text
    drawn = re.findall(r'href="/curves/(\d+)" tabindex="-1">\s*<path class="(\w+)"', page)
    curves = rows(site.database, "curves", module="A", day=DAYS[0])
    styles = {"released": "thin", "excluded": "dashed"}
    assert sorted(drawn) == sorted(2 * [(str(c.curve_id), styles[c.verdict]) for c in curves])
    assert "Excluded: A.1 poa_lowest (too little light)" in visitor.read(
        f"/curves/{curves[2].curve_id}"
    )
    story = visitor.read(f"/curves/{curves[0].curve_id}")
    assert f"± {curves[0].u_p_mp:.2f} % (k = 2)" in story and "Uncertainty budgets" in story


def test_broken_and_unjudged_curves_have_pages(site, visitor):
    good, nothing = sweep_of(), np.full(3, np.nan)
    odd = [
        sweep_of(current=-good.current),
        sweep_of(voltage=nothing, current=nothing),
        sweep_of(voltage=np.zeros(3), current=np.zeros(3), poa_before=None, poa_after=None),
        sweep_of(current=good.current * 1e30),
    ]
    store_sweeps(site, [(n % 4 + 1, SATURDAY_NOON, sweep) for n, sweep in enumerate(odd + odd[1:])])
    for _ in ("as received", "judged"):
        curves = [c for c in rows(site.database, "curves") if c.time == SATURDAY_NOON]
        for path in ["/", "/qa/2011-03-26", "/module?name=B", "/module/model?name=B"]:
            visitor.get(path)
        for curve in curves:
            visitor.get(f"/curves/{curve.curve_id}")
        site.clock.now += 86400
        judge_day(site, curves[0].day)


def test_model_against_measurement(site, visitor):
    measured = rows(site.database, "released_curves")[0].p_mp
    page = visitor.read("/module/model?name=A")
    rated = 150 * 0.8 * (1 - 0.004 * 5)
    assert "pvbed model fit sapm" in page and "Curves 11 those not" in page
    assert f"Mean error {100 * (rated / measured - 1):.2f} %" in page

    grid = [(light, heat) for light in (100, 200, 400, 600, 800, 1000) for heat in (15, 25, 50)]
    matrix = pd.DataFrame(grid, columns=["irradiance", "temperature"])
    model = fit_adr(matrix.assign(p_mp=1.1 * measured * matrix["irradiance"] / 800))
    with site.database.write() as connection:
        key = connection.scalar(sa.select(modules.c.id).filter_by(name="A"))
        row = {"module_id": key, "kind": "adr", "digest": "", "code_version": "", "fitted_at": 1e9}
        connection.execute(fitted_models.insert().values(**row, content=model.to_dict()))
    page = visitor.read("/module/model?name=A")
    assert "the ADR model, from 18 points" in page
    assert float(re.search(r"Mean error (\S+) %", page)[1]) == pytest.approx(10, abs=0.05)

    with site.database.write() as connection:
        connection.execute(fitted_models.update().values(content={"kind": "other"}))
    assert "must be sapm, nrel or adr" in visitor.read("/module/model?name=A")


def test_downloads(visitor):
    def download(kind, status=200, **more):
        query = {"name": ODD, "kind": kind, "first": DAYS[0], "last": DAYS[1]} | more
        return visitor.get("/module/download", status, query_string=query)

    def table(*arguments, **more):
        return list(csv.DictReader(io.StringIO(download(*arguments, **more).text)))

    assert [row["module"] for row in table("curves")] == [ODD] * 22
    assert len(table("curves", everything="on")) == 24 and len(table("curve_points")) == 22 * 180
    assert not set("/\\<") & set(download("weather").headers["Content-Disposition"])
    with zipfile.ZipFile(io.BytesIO(download("parquet").data)) as archive:
        part = archive.read("curves/site=Cocoa/month=2011-03/data.parquet")
    assert pyarrow.parquet.read_metadata(io.BytesIO(part)).num_rows == 22
    assert "31 days at most" in download("weather", 422, last="2011-05-01").text
    assert "before the first" in download("curves", 422, last="2011-03-01").text
    assert "no place for reasons" in download("nrel", 422, everything="on").text
    assert "Nothing of that kind" in download("nrel", 422, name="B", first=DAYS[1]).text
    assert "Nothing of that kind" in download("mpp_power", 422).text


def test_no_page_reads_more_as_the_years_go_by(site, visitor):
    """Counts SQLite's instructions. A day's own readings would take thousands."""
    steps = [0]

    def step():
        steps[0] += 100

    @sa.event.listens_for(site.database.engine, "checkout")
    def count_steps(connection, *_):
        connection.set_progress_handler(step, 100)

    def work():
        for path in [*PAGES, "/curves/1", "/metrics", "/healthz"]:
            steps[0] = 0
            visitor.get(path)
            yield path, steps[0]

    add_past(site.database, DAYS[0], 1, 400, every=13)
    before = dict(work())
    add_past(site.database, DAYS[0], 401, 600, every=2)
    growth = {path: (after - before[path]) / 200 for path, after in work()}
    assert max(growth.values()) < 25, growth


def test_a_chart_puts_values_where_its_ticks_say():
    found = chart("", [ChartSeries("", [0, 10, 20, 30, 40], [5, 2.5, np.nan, 1, 0])], "V", "A")
    assert found.x.marks[2] == (50, "20") and found.y.marks[-1] == (100, "5")
    assert found.drawn[0].path == "M0 0h0L250 500M750 800h0L1000 1000"
    narrow = chart("", [ChartSeries("", [1], [0.9871])], "", "", holding=(0.98, 1))
    assert [text for _, text in narrow.y.ticks] == ["0.980", "0.985", "0.990", "0.995", "1.000"]


def test_a_thinned_day_keeps_its_spike_and_its_gap():
    hour = np.arange(6, 18, 5 / 3600)
    ghi = np.where((hour > 10) & (hour < 11), np.nan, 500.0)
    ghi[6000] = 1900
    weather = {"hour": hour, **dict.fromkeys(("ghi", "dni", "dhi", "temp_air"), ghi)}
    none = dict.fromkeys(("hour", "module", "poa_global"), np.array([]))
    line = day_charts(none, weather, [])["irradiance"].drawn[0]
    assert len(line.series.y) < 700 and np.nanmax(line.series.y) == 1900
    assert line.path.count("M") == 2
