import hashlib
import struct

import pytest

from daq.process.day import judge_day
from daq.report.action_items import attention
from daq.report.report_data import gather
from daq.store.deployments import channel_id
from daq.store.digests import stored_digests
from daq.store.sweeps import TimedPower, add_power_means
from daq.store.verify import audit, check_day
from drivers.contracts import PowerMean
from tests.archives import TUESDAY, measure, site_in, tamper
from tests.sites import (
    MONDAY,
    NOON,
    station_of,
    store_sweeps,
    store_weather,
    sweep_of,
    weather_of,
)

SLIP = (
    "INSERT INTO power_means (channel_id, time, day, seconds, samples, p_mp) "
    "VALUES (1, '{} 15:00:00.000000', '{}', 300, 20, 99)"
)


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    folder = tmp_path_factory.mktemp("measured")
    with site_in(folder) as station:
        measure(station)
    return (folder / "pvbed.db").read_bytes()


@pytest.fixture
def station(measured, tmp_path):
    (tmp_path / "pvbed.db").write_bytes(measured)
    with site_in(tmp_path, now=NOON + 86400) as opened:
        yield opened


def arrive_late(station):
    store_sweeps(station, [(1, NOON + 7, sweep_of(temp_module=-0.0, poa_after=None))])
    store_weather(station, weather_of(station, [NOON + 1, NOON + 86400], 2 * 10**6))
    with station.database.write() as connection:
        channel = channel_id(connection, station.site_id, "mt5", 2)
        mean = PowerMean(
            samples=20, p_mp=1.0, v_mp=1.0, i_mp=1.0, poa_global=None, temp_module=None
        )
        late = [TimedPower(channel, NOON + 43200 + 60, 300, mean)]
        add_power_means(connection, station.site_id, station.place, late)


def test_late_and_repeated_data_pass(database):
    station = station_of(database)
    measure(station)
    for _ in range(2):
        arrive_late(station)
        found = audit(database)
        assert (found.days, found.problems) == (2, [])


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
        (SLIP.format(MONDAY, MONDAY), "power_means", "did not store: 1"),
    ],
)
def test_a_change_shows_and_later_data_does_not_hide_it(station, statement, table, problem):
    tamper(station, statement)
    for _ in range(2):
        findings = check_day(station.database, station.site_id, MONDAY)
        assert problem in {finding.table: finding.problem for finding in findings}[table]
        assert check_day(station.database, station.site_id, TUESDAY) == []
        if "logger_runs" not in statement:
            arrive_late(station)
    assert table in audit(station.database).describe()


def test_judging_again_does_not_hide_a_change(station):
    tamper(station, "UPDATE sweeps SET temp_module = 25")
    judge_day(station, MONDAY)
    assert [finding.table for finding in audit(station.database).findings] == ["sweeps"]


@pytest.mark.parametrize(("time", "day"), [("2012-01-01", "2012-01-01"), ("2012-01-01", MONDAY)])
def test_a_row_slipped_in_beside_the_known_days_shows(station, time, day):
    tamper(station, SLIP.format(time, day))
    assert audit(station.database).problems == [
        f"Cocoa, {day}, power_means: rows that pvbed did not store: 1"
    ]


def test_damage_to_the_database_shows(station):
    tamper(station, "DELETE FROM modules WHERE name = 'A'")
    assert "1 rows of mountings belong to no row of modules" in audit(station.database).damage
    tamper(
        station,
        "PRAGMA writable_schema = ON; UPDATE sqlite_master "
        "SET sql = replace(sql, '(time)', '(day)') WHERE name = 'ix_sweeps_time'",
    )
    station.database.engine.dispose()
    assert "missing from index ix_sweeps_time" in audit(station.database).damage[0]


def test_the_digest_is_the_documented_one(station):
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
    with station.database.read() as connection:
        digest = stored_digests(connection, station.site_id)[MONDAY]["power_means"]
    assert (digest.rows, digest.total.to_bytes(32)) == (1, expected)


def test_the_nightly_mail_tells_of_a_change(station):
    def titles():
        return [item.title for item in attention(gather(station, MONDAY), station.settings)]

    before = titles()
    tamper(station, "UPDATE power_means SET p_mp = 130")
    assert set(titles()) - set(before) == {"Measurements have been altered"}
