"""Tests the pages that change nothing."""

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

from daq.console.plots import day_charts
from daq.console.svg_charts import ChartSeries, chart
from daq.process.day import judge_day
from daq.store.alarms import Alarm, save_alarms
from daq.store.daemon_lock import hold_daemon_lock
from daq.store.health import note_outcome, note_success
from daq.store.schema import day_checks, fitted_models, modules
from models import fit_adr
from tests.commands import site_folder
from tests.daq.console.past_days import add_past
from tests.daq.console.sample_site import DAYS, ODD_NAME, PAGES, SATURDAY_NOON
from tests.daq.console.user import user_of
from tests.sites import MIDNIGHT, rows, store_sweeps, sweep_of


def test_every_link_leads_to_a_page(user):
    """Follow one link of each kind, from the first page on."""
    waiting, seen = ["/", "/?" + urlencode({"site": "Cocoa"})], set()
    while waiting:
        path = waiting.pop()
        if (kind := re.sub(r"\d+|(?<=name=)[AB]", "", path)) not in seen:
            seen.add(kind)
            page = user.get(path).text
            assert "<i>" not in page and ">nan" not in page
            waiting += map(html.unescape, re.findall(r'<a [^>]*href="(/[^"]*)"', page))
    assert len(seen) > 20 and any(kind.startswith("/module?name=%") for kind in seen)


def test_a_site_without_data_says_what_comes_next(tmp_path):
    with site_folder(tmp_path) as site:
        user = user_of(site)
        pages = {path: user.read(path) for path in [*PAGES, "/metrics"]}
        with hold_daemon_lock(tmp_path):
            assert "Next sweep: 07:00, in 7 h" in user.read("/")
    assert "Start it with pvbed run" in pages["/"] and "No curve yet" in pages["/"]
    assert "judged after its midnight" in pages["/qa"]
    assert "pvbed run sweeps the module" in pages["/module?name=A"]
    assert 'age_seconds{site="Cocoa",instrument="mt5"} +Inf' in pages["/metrics"]


def test_a_wrong_address_is_explained(user):
    for path, status, explanation in [
        ("/qa?month=May", 400, "May is not a month such as 2026-03."),
        ("/module?name=A&day=2011-02-30", 400, "2011-02-30 is not a date such as 2026-03-01."),
        ("/module/history?name=A&days=7", 400, "The span of days is one of 30, 365, all."),
        ("/qa/9999-12-31", 404, "9999-12-31 is not in the years 1971 to 2200."),
        ("/module?name=Z", 404, "There is no module Z."),
        ("/?site=Eugene", 404, "There is no site Eugene."),
        ("/exclusions/1/restore", 404, "There is no exclusion 1."),
        (f"/curves/{10**30}", 404, f"There is no curve {10**30}."),
        (f"/maintenance/{10**30}", 404, f"The maintenance log has no entry {10**30}."),
        ("/x", 404, "URL was not found"),
    ]:
        page = user.read(path, status)
        assert explanation in page and "To the first page" in page, path


def test_the_extremes_of_an_address_have_pages(user):
    for path in ("/qa?month=1971-01", "/qa/2200-12-31", "/module?name=A&page=-7&day=1971-01-01"):
        user.get(path)


def test_now_says_when_the_last_curve_was_too_dim(site, user):
    assert "Too dim to release" not in user.read("/")
    store_sweeps(site, [(1, SATURDAY_NOON, sweep_of(10.0))])
    site.clock.now += 86400
    judge_day(site, site.location.day_of(SATURDAY_NOON))
    assert "Too dim to release" in user.read("/")


def test_now_and_monitoring_agree_on_what_is_wrong(site, user):
    def health():
        strict = user.client.get("/healthz?acquisition")
        assert user.get("/healthz").json == strict.json
        return strict.status_code, strict.json["acquisition"]

    assert health() == (503, "stopped")
    with hold_daemon_lock(site.folder):
        with site.database.write() as connection:
            note_success(connection, site.site_id, "mt5", "sweep", SATURDAY_NOON - 600)
        page = user.read("/")
        assert "Everything is working" in page and "Next sweep: 13:00, in 60 min" in page
        assert "A 122.1 W 800 W/m², 30.0 °C 18 h ago" in page
        assert "Air temperature 20.0 °C" in page and health() == (200, "ok")

        with site.database.write() as connection:
            note_outcome(connection, site.site_id, "cr1000", "collect", 1e9, "It timed out.")
            save_alarms(connection, site.site_id, [Alarm("cr1000 is silent", MIDNIGHT, "Look")])
        page = user.read("/")
        assert "Something needs attention" in page and "Silent" in page
        assert "Alarm since 2011-03-21 00:00: cr1000 is silent" in page
        assert health() == (503, "failing")
        lines = user.get("/metrics").text.splitlines()
    assert set(lines) >= {
        'pvbed_last_data_age_seconds{site="Cocoa",instrument="mt5"} 64800',
        'pvbed_last_data_age_seconds{site="Cocoa",instrument="cr1000"} 43200',
        r'pvbed_last_curve_age_seconds{site="Cocoa",module="<i>C</i> & \"x\"/..\\?"} 64800',
        'pvbed_job_failing{site="Cocoa",instrument="cr1000",task="collect"} 1',
        'pvbed_open_alarms{site="Cocoa"} 1',
        'pvbed_daemon_up{site="Cocoa"} 1',
    }


def test_a_broken_database_fails_the_health_check(site, user):
    with site.database.write() as connection:
        connection.exec_driver_sql("DROP TABLE health")
    assert user.get("/healthz", 503).json["console"] == "no database"
    assert "no such table" in user.read("/", 503)


def test_the_calendar_and_a_days_report(site, user):
    with site.database.write() as connection:  # constant readings earn every day a warning
        connection.execute(day_checks.delete().filter_by(day=DAYS[0], outcome="failed"))
    calendar = dict(re.findall(r'aria-label="([-\d]+): (.*?)"', user.get("/qa").text))
    assert [calendar[str(day)] for day in DAYS[:3]] == ["Released", "Partly excluded", "Warning"]
    assert "33 of 36" in user.read("/qa")
    report = user.read("/qa/2011-03-22")
    assert "22 of 36 curves released" in report and "B: module temperature out of range" in report


def test_a_modules_day_marks_its_excluded_curves(site, user):
    page = user.get("/module?name=A&day=2011-03-21").text
    drawn = re.findall(r'href="/curves/(\d+)" tabindex="-1">\s*<path class="(\w+)"', page)
    curves = rows(site.database, "curves", module="A", day=DAYS[0])
    styles = {"released": "thin", "excluded": "dashed"}
    assert sorted(drawn) == sorted(2 * [(str(c.curve_id), styles[c.verdict]) for c in curves])
    assert "Excluded: A.1 poa_lowest (too little light)" in user.read(
        f"/curves/{curves[2].curve_id}"
    )
    details = user.read(f"/curves/{curves[0].curve_id}")
    assert f"± {curves[0].u_p_mp:.2f} % (k = 2)" in details and "Uncertainty budgets" in details


def test_broken_and_unjudged_curves_have_pages(site, user):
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
            user.get(path)
        for curve in curves:
            user.get(f"/curves/{curve.curve_id}")
        site.clock.now += 86400
        judge_day(site, curves[0].day)


def test_model_against_measurement(site, user):
    measured = rows(site.database, "released_curves")[0].p_mp
    page = user.read("/module/model?name=A")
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
    page = user.read("/module/model?name=A")
    assert "the ADR model, from 18 points" in page
    assert float(re.search(r"Mean error (\S+) %", page)[1]) == pytest.approx(10, abs=0.05)

    with site.database.write() as connection:
        connection.execute(fitted_models.update().values(content={"kind": "other"}))
    assert "must be sapm, nrel or adr" in user.read("/module/model?name=A")


def test_downloads(user):
    def download(kind, status=200, **fields):
        query = {"name": ODD_NAME, "kind": kind, "first": DAYS[0], "last": DAYS[1]} | fields
        return user.get("/module/download", status, query_string=query)

    def table(*arguments, **fields):
        return list(csv.DictReader(io.StringIO(download(*arguments, **fields).text)))

    assert [row["module"] for row in table("curves")] == [ODD_NAME] * 22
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


def test_no_page_reads_more_as_the_years_go_by(site, user):
    """Count SQLite's instructions. A day's readings would take thousands."""
    steps = [0]

    def step():
        steps[0] += 100

    @sa.event.listens_for(site.database.engine, "checkout")
    def count_steps(connection, *_):
        connection.set_progress_handler(step, 100)

    def work():
        for path in [*PAGES, "/curves/1", "/metrics", "/healthz"]:
            steps[0] = 0
            user.get(path)
            yield path, steps[0]

    add_past(site.database, DAYS[0], 1, 400, every=13)
    before = dict(work())
    add_past(site.database, DAYS[0], 401, 600, every=2)
    growth = {path: (after - before[path]) / 200 for path, after in work()}
    assert max(growth.values()) < 25, growth


def test_a_chart_puts_values_where_its_ticks_say():
    drawing = chart("", [ChartSeries("", [0, 10, 20, 30, 40], [5, 2.5, np.nan, 1, 0])], "V", "A")
    assert drawing.x.marks[2] == (50, "20") and drawing.y.marks[-1] == (100, "5")
    assert drawing.drawn[0].path == "M0 0h0L250 500M750 800h0L1000 1000"
    narrow = chart("", [ChartSeries("", [1], [0.9871])], "", "", including=(0.98, 1))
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
