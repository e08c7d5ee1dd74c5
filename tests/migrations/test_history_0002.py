"""Tests the history that a site of release 0.1.0 gets. See `tests/released/0001-edited`."""

import shutil
import sqlite3
from contextlib import closing
from datetime import UTC, datetime, timedelta

import pytest
import sqlalchemy as sa
from alembic import command as alembic

from daq.config.edits import waiting_keys
from daq.daemon.fast_clock import FastClock
from daq.ops.site import load_settings, open_site
from daq.process.day import judge_day
from daq.store.database import _alembic_config, open_database
from daq.store.settings_history import read_history
from daq.store.verify import verify_database
from tests.archives import content
from tests.commands import command
from tests.released.contents import assert_same, query, read_results
from tests.released.sites import EDITED_SITE, unpack
from tests.sites import MIDNIGHT, MONDAY, rows

HOUR = 3600
NOW = MIDNIGHT + 84 * HOUR  # Thursday's noon


@pytest.fixture
def folder(tmp_path):
    unpack(EDITED_SITE, tmp_path)
    return tmp_path / "site"


def change(folder, script):
    with closing(sqlite3.connect(folder / "pvbed.db")) as connection:
        connection.executescript(script)


def edit(folder, old, new):
    path = folder / "site.toml"
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def views_of(folder):
    names = [row["name"] for row in query(folder, "SELECT * FROM sqlite_master WHERE type='view'")]
    columns = {name: query(folder, f"PRAGMA table_info({name})") for name in names}
    return {name: {"columns": [column["name"] for column in columns[name]]} for name in names}


def history_of(folder):
    with open_database(folder / "pvbed.db") as database, database.read() as connection:
        return read_history(connection, 1)


def waiting(folder):
    return waiting_keys(history_of(folder), load_settings(folder))


def copy_to_old_archive(path, url):
    """Make an archive of schema 0001 that has the rows of a file."""
    source = sa.create_engine(f"sqlite:///{path}", poolclass=sa.NullPool)
    target = sa.create_engine(url.replace(":", "+psycopg:", 1), poolclass=sa.NullPool)
    with source.connect() as reading, target.begin() as writing:
        config, tables = _alembic_config(), sa.MetaData()
        config.attributes["connection"] = writing
        alembic.upgrade(config, "0001")
        writing.exec_driver_sql("SET timezone = 'UTC'")
        tables.reflect(reading, only=lambda name, _: name != "alembic_version")
        for table in tables.sorted_tables:
            if stored := reading.execute(table.select()).mappings().all():
                writing.execute(table.insert(), stored)
            if "id" in table.c:
                writing.exec_driver_sql(f"SELECT setval('{table.name}_id_seq', 100000)")
        writing.exec_driver_sql("UPDATE logger_records SET texts = NULL")  # not JSON's null
        writing.exec_driver_sql("UPDATE sites SET local = false")


def test_days_that_were_judged_with_different_settings_each_keep_their_own(folder):
    views = views_of(folder)
    before = read_results(folder, views)
    with open_site(folder, FastClock(NOW)) as site:
        assert site.edited is None
        site.history()
        assert read_results(folder, views) == before
        for day in range(4):
            changes = judge_day(site, MONDAY + timedelta(day)).changes
            assert not changes.quantities, day
        assert not verify_database(site.database).problems
    for view, columns in read_results(folder, views).items():
        assert_same(columns, before[view], view)
    assert command(folder, "apply", "--json")["changes"] == []


def test_the_timeline_has_each_change_at_the_time_from_which_it_was_used(folder):
    entries = history_of(folder).entries
    assert {(entry.kind, entry.entered_at) for entry in entries} == {("migrated", MIDNIGHT)}
    hours = {entry.description: (entry.start - MIDNIGHT) / HOUR for entry in entries}
    assert {text: hour for text, hour in hours.items() if text and hour > 0} == {
        "site.horizon: [] -> [[90.0, 20.0], [270.0, 20.0]]": 24,
        "qa.poa_lowest: 20 -> 400": 24,
        "qa.pressure_min: not set -> 1020": 24,
        "weather_specs.ghi.calibration: 1.75 -> 3": 24,
        "tracers.mt5.specs.poa_global.calibration: 1.75 -> 0.8": 24,
        'loggers.cr1000.fields.wind_speed: "WindSpd" -> {"field": "WindSpd", "unit": "km/h"}': 24,
        "qa.pressure_min: 1020 -> not set": 48,
        "tracers.mt5: removed": 48,
        "tracers.mt5.specs: the defaults": 48,
        "tracers.rack1: added": 48,
        "loggers.mast: removed": 48,
        'loggers.cr1000.fields.relative_humidity: "RH" -> not set': 48,
        "A is on channel 1 of rack1 at tilt 28.5 and azimuth 180": 60,
        "B is on channel 2 of rack1 at tilt 10 and azimuth 180": 60,
        "qa.poa_lowest: 400 -> 300": 72,
        "tracers.mt5.specs: its own": 72,
        'loggers.cr1000.fields.ghi: "GHI_Avg" -> "DHI_Avg"': 81,
        'loggers.cr1000.fields.dhi: "DHI_Avg" -> "GHI_Avg"': 81,
    }
    ratings = [(e.key[1], e.value, e.start, e.end) for e in entries if e.key[2:] == ("p_mp",)]
    # Tuesday's recipe has 100 W for B, but its performance ratio was made with 150 W.
    tuesday, wednesday = MIDNIGHT + 24 * HOUR, MIDNIGHT + 48 * HOUR
    assert ratings == [("A", 150, MIDNIGHT, tuesday), ("B", 150, MIDNIGHT, wednesday)]


def test_an_edit_that_was_never_used_is_waiting(folder):
    edit(folder, '"poa_lowest" = 300', '"poa_lowest" = 200')
    edit(folder, '"p_mp" = 140', '"p_mp" = 145')
    edit(folder, '"km/h"', '"mph"')
    edit(folder, '"of_reading" = 0.3', '"of_reading" = 0.4')
    assert waiting(folder) == [
        "qa.poa_lowest",
        "tracers.rack1.specs.current.of_reading",
        "loggers.cr1000.fields.wind_speed",
        "modules.A.p_mp",
    ]


def test_the_recipe_that_was_used_last_holds_from_then_on(folder):
    later = datetime.fromtimestamp(NOW, UTC).strftime("%F %T.%f")
    change(folder, f"UPDATE days SET judged_at = '{later}' WHERE day = '2011-03-23'")
    history = history_of(folder)
    assert [history.tables_at(NOW + step)["qa"]["poa_lowest"] for step in (-1, 1)] == [300, 400]


def test_a_site_with_no_results_keeps_its_deployments(folder):
    derived = "curve_results", "weather_values", "day_checks", "module_days"
    change(folder, ";".join(f"DELETE FROM {table}" for table in derived))
    change(folder, "UPDATE days SET recipe_id = NULL, judged_at = NULL, judged_revision = NULL")
    views = {"deployments": views_of(folder)["deployments"]}
    before = read_results(folder, views)
    assert waiting(folder) == ["loggers.mast"]  # no judged day shows that it has left
    command(folder, "qa")
    assert read_results(folder, views) == before


def test_an_archive_gets_the_same_history_as_its_site(folder, postgresql_url):
    copy_to_old_archive(folder / "pvbed.db", postgresql_url)
    with (
        open_database(postgresql_url, migrate_shared=True) as archive,
        open_database(folder / "pvbed.db") as local,
    ):
        assert content(archive) == content(local) | {"derived_digests": []}  # a sync brings those
        assert len(content(archive)["settings_history"]) > 30


def test_a_backup_of_the_release_recovers_from_an_archive_that_is_ahead(folder, postgresql_url):
    edit(folder, "backup =", f'archive = {{ url = "{postgresql_url}" }}\nbackup =')
    command(folder, "sync")
    restored = folder.with_name("lagging")
    shutil.copy(folder / "site.toml", restored)
    command(restored, "sync", "--recover")
    assert history_of(restored).entries == history_of(folder).entries
    assert waiting(restored) == []
    sql = "SELECT module, tracer, tilt, start_time, end_time FROM deployments ORDER BY 1, 4"
    assert query(restored, sql) == query(folder, sql)


def test_the_history_of_an_archive_that_lagged_gives_way_to_the_sites(folder, postgresql_url):
    copy_to_old_archive(folder.with_name("lagging") / "pvbed.db", postgresql_url)
    edit(folder, "backup =", f'archive = {{ url = "{postgresql_url}" }}\nbackup =')
    edit(folder, '"cr1000"', '"met"')
    command(folder, "apply", "--rename", "cr1000=met")
    command(folder, "sync", "--migrate")
    with open_database(postgresql_url) as archive, open_database(folder / "pvbed.db") as local:
        assert content(archive) == content(local)
        assert {record.logger for record in rows(archive, "weather")} == {"met", "mast"}
        assert not verify_database(archive).problems
