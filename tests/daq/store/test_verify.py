import hashlib
import struct

import pytest

from daq.process.day import judge_day
from daq.report.action_items import action_items
from daq.report.report_data import read_report_data
from daq.store.deployments import channel_id
from daq.store.digests import stored_digests
from daq.store.errors import DamagedError
from daq.store.sweeps import TimedPower, add_power_means
from daq.store.verify import check_day, verify_database
from drivers.contracts import PowerMean
from tests.archives import TUESDAY, measure, site_in, tamper
from tests.sites import (
    MONDAY,
    NOON,
    site_of,
    store_sweeps,
    store_weather,
    sweep_of,
    weather_of,
)

INSERT_MEAN = (
    "INSERT INTO power_means (channel_id, time, day, seconds, samples, p_mp) "
    "VALUES (1, '{} 15:00:00.000000', '{}', 300, 20, 99)"
)


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    folder = tmp_path_factory.mktemp("measured")
    with site_in(folder) as site:
        measure(site)
    return (folder / "pvbed.db").read_bytes()


@pytest.fixture
def site(measured, tmp_path):
    (tmp_path / "pvbed.db").write_bytes(measured)
    with site_in(tmp_path, now=NOON + 86400) as opened:
        yield opened


def store_late_data(site):
    store_sweeps(site, [(1, NOON + 7, sweep_of(temp_module=-0.0, poa_after=None))])
    store_weather(site, weather_of(site, [NOON + 1, NOON + 86400], 2 * 10**6))
    with site.database.write() as connection:
        channel = channel_id(connection, site.site_id, "mt5", 2)
        mean = PowerMean(
            samples=20, p_mp=1.0, v_mp=1.0, i_mp=1.0, poa_global=None, temp_module=None
        )
        late = [TimedPower(channel, NOON + 43200 + 60, 300, mean)]
        add_power_means(connection, site.site_id, site.location, late)


def test_late_and_repeated_data_pass(database):
    site = site_of(database)
    measure(site)
    for _ in range(2):
        store_late_data(site)
        verification = verify_database(database)
        assert (verification.days, verification.problems) == (2, [])


@pytest.mark.parametrize(
    ("statement", "table", "problem"),
    [
        ("UPDATE sweeps SET poa_before = poa_before + 1e-9 WHERE id = 5", "sweeps", "altered"),
        ("UPDATE sweeps SET temp_module = NULL WHERE id = 5", "sweeps", "altered"),
        ("UPDATE sweeps SET temp_module = 'warm' WHERE id = 5", "sweeps", "cannot be read"),
        ("UPDATE sweep_points SET current = voltage WHERE sweep_id = 5", "sweep_points", "altered"),
        ("UPDATE power_means SET channel_id = 3", "power_means", "altered"),
        ("UPDATE channels SET number = 9 WHERE id = 1", "sweeps", "altered"),
        (
            "UPDATE logger_runs SET fields = replace(fields, 'GHI', 'X')",
            "logger_records",
            "altered",
        ),
        ("UPDATE logger_records SET numbers = zeroblob(104) WHERE id = 9", "logger_records", "alt"),
        ("DELETE FROM sweep_points WHERE sweep_id = 5", "sweep_points", "missing rows: 1 of"),
        ("DELETE FROM day_digests WHERE table_name = 'sweeps'", "sweeps", "did not store"),
        (INSERT_MEAN.format(MONDAY, MONDAY), "power_means", "did not store: 1"),
    ],
)
def test_a_change_shows_and_later_data_does_not_hide_it(site, statement, table, problem):
    tamper(site, statement)
    for _ in range(2):
        findings = check_day(site.database, site.site_id, MONDAY)
        assert problem in {finding.table: finding.problem for finding in findings}[table]
        assert check_day(site.database, site.site_id, TUESDAY) == []
        if "logger_runs" not in statement:
            store_late_data(site)
    assert table in verify_database(site.database).describe()


def test_judging_again_does_not_hide_a_change(site):
    tamper(site, "UPDATE sweeps SET temp_module = 25")
    with pytest.raises(DamagedError, match="sweeps: at least one"):
        judge_day(site, MONDAY)
    assert [finding.table for finding in verify_database(site.database).findings] == ["sweeps"]


@pytest.mark.parametrize(("time", "day"), [("2012-01-01", "2012-01-01"), ("2012-01-01", MONDAY)])
def test_a_row_inserted_outside_the_known_days_shows(site, time, day):
    tamper(site, INSERT_MEAN.format(time, day))
    assert verify_database(site.database).problems == [
        f"Cocoa, {day}, power_means: rows that pvbed did not store: 1"
    ]


def test_damage_to_the_database_shows(site):
    tamper(site, "DELETE FROM modules WHERE name = 'A'")
    assert (
        "1 rows of mountings belong to no row of modules" in verify_database(site.database).damage
    )
    tamper(
        site,
        "PRAGMA writable_schema = ON; UPDATE sqlite_master "
        "SET sql = replace(sql, '(time)', '(day)') WHERE name = 'ix_sweeps_time'",
    )
    site.database.engine.dispose()
    assert "missing from index ix_sweeps_time" in verify_database(site.database).damage[0]


def test_the_digest_is_the_documented_one(site):
    """Stored digests outlive releases, so this must never change."""

    def row_hash(table, **values):
        text = table.encode()
        for name, value in sorted(values.items()):
            if not isinstance(value, bytes):
                value = (
                    struct.pack("<d", value) if isinstance(value, float) else str(value).encode()
                )
            text += f"{name} {len(value)} ".encode() + value
        return hashlib.sha256(text).digest()

    expected = row_hash(
        "power_means",
        channel_id=row_hash("channels", tracer="mt5", number=1),
        time=NOON,
        day="2011-03-21",
        seconds=300,
        samples=20,
        p_mp=120.0,
        v_mp=32.0,
        i_mp=3.75,
        poa_global=800.0,
        temp_module=30.0,
    )
    with site.database.read() as connection:
        digest = stored_digests(connection, site.site_id)[MONDAY]["power_means"]
    assert (digest.rows, digest.total.to_bytes(32)) == (1, expected)


def test_the_nightly_mail_reports_a_change(site):
    def titles():
        return [item.title for item in action_items(read_report_data(site, MONDAY), site.settings)]

    before = titles()
    tamper(site, "UPDATE power_means SET p_mp = 130")
    assert set(titles()) - set(before) == {"Measurements have been altered"}
