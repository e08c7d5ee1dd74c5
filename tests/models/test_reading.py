from datetime import timedelta

import numpy as np
import pytest

import models
from daq.process.day import judge_day
from daq.store.deployments import channel_id
from daq.store.fitted_models import add_model
from daq.store.sweeps import TimedPower, add_power_means
from drivers.contracts import PowerMean, Table
from models import ModelError
from models.sql import connect
from tests import sites
from tests.models import synthetic
from tests.sites import MONDAY, NOON, sweep_of

TUESDAY = MONDAY + timedelta(1)


def source_of(database):
    url = database.engine.url
    return url.database if database.engine.name == "sqlite" else url.render_as_string(False)


def fill(database, gain=1.0, **location):
    """Store two days, of which Monday is judged and Tuesday is not."""
    site = sites.other_site_of(database, **location)
    for day in (MONDAY, TUESDAY):
        sites.store_day(site, day, lambda channel, time: sweep_of(gain=gain), temp_air=20 * gain)
    with database.write() as connection:
        key = channel_id(connection, site.site_id, "mt5", 1)
        mean = PowerMean(20, 120.0 * gain, poa_global=800.0, temp_module=30.0)
        means = [TimedPower(key, end, 300, mean) for end in (NOON, NOON + 86400)]
        add_power_means(connection, site.site_id, site.location, means)
    judge_day(site, MONDAY)
    return site


def test_the_views_on_both_databases(database):
    site, source = fill(database), source_of(database)
    curves = models.read_curves(source, "A", points=True)
    stored = sites.rows(database, "released_curves", module="A")
    assert len(curves) > 8 and str(curves.index.tz) == "UTC"
    assert [time.timestamp() for time in curves.index] == [row.time for row in stored]
    assert curves["p_mp"].tolist() == [row.p_mp for row in stored]
    assert curves["current"].iloc[0] == pytest.approx(sweep_of().current, abs=1e-6)
    everything = models.read_curves(source, "A", released=False)
    assert set(everything["verdict"]) == {"released", "pending"}
    assert len(models.read_curves(source, "A", released=False, last=MONDAY)) == len(curves)
    nothing = models.read_curves(source, "A", first=str(TUESDAY), points=True)
    assert nothing.empty and nothing.dtypes.equals(curves.dtypes)

    (power,) = models.read_power(source, "A").itertuples()
    assert (power.Index.timestamp(), power.p_mp, power.temp_air, power.dni) == (NOON, 120, 20, 700)
    assert power.u_p_mp == pytest.approx(curves["u_p_mp"].mean())
    assert len(models.read_power(source, "A", released=False)) == 2
    assert models.read_power(source, "B").empty
    weather = models.read_weather(source)
    assert (len(weather), set(weather["seconds"])) == (288, {300})
    assert models.read_weather(source, first="2030-01-01").empty

    deployment = models.read_deployment(source, "A")
    assert (deployment.site, deployment.tilt, deployment.p_mp, deployment.area) == (
        "Cocoa",
        28.5,
        150,
        None,
    )

    assert models.read_model(source, "A") is None
    first, second = (fit(synthetic.matrix()).to_dict() for fit in (models.fit_nrel, models.fit_adr))
    with database.write() as connection:
        numbers = [
            add_model(connection, site.site_id, "A", m, NOON + k)
            for k, m in enumerate((first, second, first))
        ]
    assert numbers[0] == numbers[2] != numbers[1]
    assert models.read_model(source, "A").to_dict() == second
    assert models.read_model(source, "A", kind="nrel").to_dict() == first
    assert models.read_model(source, "B") is None

    fill(database, gain=0.9, name="Cocoa's twin", latitude=28.4)
    for read in (lambda: models.read_curves(source, "A"), lambda: models.read_weather(source)):
        with pytest.raises(ModelError, match="sites Cocoa, Cocoa's twin"):
            read()
    twin = models.read_power(source, "A", site="Cocoa's twin")
    assert twin[["p_mp", "temp_air"]].to_numpy().tolist() == [[108, 18]]
    assert models.read_curves(source, "A", site="Cocoa")["p_mp"].equals(curves["p_mp"])
    assert models.read_model(source, "A", site="Cocoa's twin") is None
    with pytest.raises(ModelError, match=r"no module D\. The modules are: A, B, C"):
        models.read_curves(source, "D")


@pytest.mark.parametrize(
    ("interval", "ends", "seconds", "means"),
    [
        (60, [60, 120, 300, 360], [180, 60], [160, 360]),
        (600, [600, 1200], [300] * 4, [600, 600, 1200, 1200]),
    ],
)
def test_weather_comes_in_five_minutes_whatever_the_logger_stores(
    sqlite, interval, ends, seconds, means
):
    site, table = sites.site_of(sqlite), Table("Sec5", interval, sites.TABLE.fields)
    batch = sites.weather_of(site, NOON + np.array(ends), table=table, dni=lambda t: t - NOON)
    sites.store_weather(site, batch)
    result = models.read_weather(source_of(sqlite), released=False)
    assert (result["seconds"].tolist(), result["dni"].tolist()) == (seconds, means)
    assert result.index[0].timestamp() == NOON + 300


def test_a_module_that_was_turned_is_read_one_plane_at_a_time(sqlite):
    sites.site_of(sqlite)
    sites.site_of(sqlite, sites.MIDNIGHT + 86400, modules={"A": {"channel": 1, "tilt": 90}})
    source = source_of(sqlite)
    with pytest.raises(ModelError, match="from 2011-03-22 tilt 90"):
        models.read_deployment(source, "A")
    assert models.read_deployment(source, "A", last=MONDAY).tilt == 28.5
    assert models.read_deployment(source, "A", first=TUESDAY).tilt == 90


def test_what_is_no_pvbed_database_is_named_and_left_alone(tmp_path):
    with pytest.raises(ModelError, match="does not exist"):
        models.read_curves(tmp_path, "A")
    (tmp_path / "notes.txt").write_text("not a database")
    with pytest.raises(ModelError, match="cannot be read as a pvbed database"):
        models.read_curves(tmp_path / "notes.txt", "A")
    assert [path.name for path in tmp_path.iterdir()] == ["notes.txt"]


def test_a_password_stays_out_of_errors(postgresql_url):
    for url in (postgresql_url.replace("@", ":hunter2@"), f"{postgresql_url}?password=hunter2"):
        with pytest.raises(ModelError, match="cannot be read as a pvbed database") as refusal:
            models.read_curves(url, "A")
        assert "hunter2" not in str(refusal.value)


def test_a_dead_link_to_the_archive_would_be_noticed_in_a_minute(postgresql_url):
    with connect(postgresql_url) as connection:
        set_to = connection.connection.driver_connection.info.get_parameters()
    idle, interval, count = (int(set_to[f"keepalives_{k}"]) for k in ("idle", "interval", "count"))
    assert idle + interval * count <= 60
