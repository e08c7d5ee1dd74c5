import sqlite3
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from daq.acquire.instruments.mt5_files import folders
from daq.acquire.instruments.mt5_files.parsing import read_averages, read_curve
from daq.acquire.registry import instrument_of
from daq.core.errors import PvbedError
from daq.store import database as databases
from tests.daq.acquire.rig import by_ftp, ftp_server, rig, tables_of
from tests.sites import NOON, count, rows, validate_settings

FIRST = "20110321_120000_ch01.xml"
MAPPING = {
    "time": "When",
    "channel": "Ch",
    "fields": {"voltage": "V", "current": "I", "temp_module": "T"},
}
XML = "<c><When>2011-03-21 12:00</When><Ch>1</Ch><T>25</T>{}</c>"
POINTS = "<p><V>0</V><I>5.5</I></p><p><V>20.5</V><I>0</I></p>"
CSV = "When,2011-03-21 12:00\nCh,1\nT,25\nV,I\n0,5.5\n20.5,0\n"
AVERAGES = "Time,Channel,Watts,Volts,Amps,Irradiance,ModuleTemp\n" + "".join(
    f"2011-03-21 11:{minute}:00,1,1{minute}.5,30,4,,40\n" for minute in (45, 50, 55)
)


def read(folder, content, name="curve", reader=read_curve, now=NOON, **changes):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    tables = tables_of("daystar", daystar={"curves": MAPPING | changes, "channels": {"East": 1}})
    if reader is read_averages:
        tracer_table = tables["tracers"]["daystar"]
        tracer_table["averages"] = {
            k: v for k, v in (tracer_table["averages"] | changes).items() if v
        }
        tracer_table["curves"] = MAPPING
    tracer = instrument_of("daystar", validate_settings(tables), folder, lambda: now)
    return reader(folder / name, tracer, now)


def fields(**changes):
    return {"fields": MAPPING["fields"] | changes}


@pytest.mark.parametrize(
    ("content", "changes"),
    [
        (XML.format(POINTS), {}),
        (('<?xml version="1.0" encoding="UTF-16"?>' + XML.format(POINTS)).encode("utf-16"), {}),
        (XML.format(POINTS).replace("<c>", '<c xmlns="urn:x">'), {}),
        (XML.format("<V>0 20.5</V><I>5.5,0</I>"), {}),
        (XML.format('<V>0, 20.5</V><I unit="mA">5500;0</I>'), {}),
        (XML.format("<V>0 20,5</V><I>5,5 0</I>"), {"decimal": ","}),
        (
            XML.format('<p v="0" i="5.5"/><p v="20.5" i="0"/><a n="x">1</a><a n="back">77</a>'),
            fields(
                voltage="p/@v", current="@i", temp_module={"field": "a[@n='back']", "unit": "F"}
            ),
        ),
        (XML.format(POINTS).replace("<Ch>1", "<Ch>East"), {}),
        (XML.format(POINTS).replace("12:00", "17:00Z"), {}),
        (CSV, {}),
        (CSV.replace("2011-03-21 12:00", "2011-W12-1T12"), {}),
        (CSV.replace("2011-03-21 12:00", "21 Mar 2011 12:00 PM"), {}),
        (CSV.replace("2011-03-21 12:00", "2011/03/21 10:00 UTC-7"), {}),
        (CSV.replace("Ch,1", "Ch,1.0"), {}),
        (CSV.replace(",", ";").replace(".", ",").replace("\n", "\r\n"), {"decimal": ","}),
        (CSV.replace("T,25", "T (F): 77").replace("V,I\n0,5.5", "V [V],I [mA]\n0,5500"), {}),
        (CSV.replace("T,25", "T,298.15,K"), {}),
        ("When,Ch,T,V,I\n2011-03-21 12:00,1,25,0,5.5\n2011-03-21 12:00,1,25,20.5,0\n", {}),
        (
            CSV.replace("When,2011-03-21 12:00", "Date,3/21/2011\nTime,12:00 PM"),
            {"time": ["Date", "Time"], "time_format": "%m/%d/%Y %I:%M %p"},
        ),
        (
            "T,25\nV,I\n0,5.5\n20.5,0\n",
            {"name_fields": r"(?P<Ch>\d+)_(?P<When>\d+)", "time_format": "%y%m%d%H%M"},
        ),
    ],
)
def test_a_curve_in_any_layout(tmp_path, content, changes):
    curve = read(tmp_path, content, "ch01_1103211200.ivc", **changes)
    assert (curve.channel, curve.time, curve.sweep.temp_module) == (1, NOON, pytest.approx(25))
    np.testing.assert_allclose([curve.sweep.voltage, curve.sweep.current], [[0, 20.5], [5.5, 0]])


@pytest.mark.parametrize(
    ("content", "why"),
    [
        ("", "no table"),
        (XML.format(POINTS)[:-9], "not whole XML"),
        ('<!DOCTYPE c [<!ENTITY a "1">]>' + XML.format("&a;"), "declares entities"),
        (XML.format(POINTS + "<V>3</V>"), "3 voltages and 2 currents"),
        (XML.format(POINTS + "<T>26</T>"), "T has 2 different values"),
        (XML.format(POINTS).replace("20.5", "20,5"), "'20,5' in V is not a number"),
        (XML.format(POINTS).replace("V>", "Volts>"), "no field V; it has When, Ch, T, Volts, I"),
        (XML.format(POINTS).replace("<T>", '<T unit="ohm">'), "'ohm' is not a unit"),
        (CSV.replace("2011-03-21", "03/04/2011"), "set time_format"),
        (CSV.replace(" 12:00", ""), "set time_format"),
        (CSV.replace("12:00", "13:00"), "in the future"),
        (CSV.replace("Ch,1", "Ch,West"), "give it one in `channels`"),
        (CSV + "21\n22,0\n", "line 7"),
    ],
)
def test_a_curve_that_does_not_fit_says_why(tmp_path, content, why):
    with pytest.raises(PvbedError, match=why):
        read(tmp_path, content)


def test_a_curve_from_a_real_daystar(tmp_path, reference_data):
    path = reference_data / "curves" / "IV_daystar.csv"
    changes = {
        "name_fields": r"(?P<Ch>\d)_(?P<When>.*)",
        "fields": {"voltage": "V", "current": "I"},
    }
    sweep = read(tmp_path, path.read_bytes(), "1_20110321T1200", **changes).sweep
    assert np.array_equal(
        [sweep.voltage, sweep.current], np.loadtxt(path, delimiter=",", skiprows=1).T
    )


def averages(tmp_path, content, **changes):
    result = read(tmp_path, content, reader=read_averages, **changes)
    return [(mean.time - NOON, mean.mean.p_mp) for mean in result.means], result.damage


def test_averages_long_or_wide_and_stamped_at_either_end(tmp_path):
    expected = [(-900, 145.5), (-600, 150.5), (-300, 155.5)]
    assert averages(tmp_path, AVERAGES) == (expected, "")
    wide = {"channel": None, "fields": {"p_mp": "W{channel}"}, "stamped": "start"}
    assert averages(tmp_path, AVERAGES.replace("Watts", "W1"), **wide)[0][2] == (0, 155.5)
    assert averages(tmp_path, AVERAGES[:30]) == ([], "")


def test_a_last_line_with_no_end_waits_for_a_day(tmp_path):
    assert len(averages(tmp_path, AVERAGES[:-2])[0]) == 2
    assert len(averages(tmp_path, AVERAGES[:-1], now=NOON + 86400)[0]) == 3


def test_a_damaged_average_spares_the_others_and_a_wrong_period_is_refused(tmp_path):
    means, damage = averages(tmp_path, AVERAGES.replace("150.5", "1S0.5"))
    assert (len(means), damage[:27]) == (2, "line 3: '1S0.5' in Watts is")
    with pytest.raises(PvbedError, match="300 s apart, but period is 900 s"):
        averages(tmp_path, AVERAGES, period="15min")


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=80)
@given(
    st.sampled_from([XML.format(POINTS), CSV, AVERAGES]),
    st.integers(0, 200),
    st.integers(0, 200),
    st.binary(max_size=12) | st.text('<>/",;.\n\0 e9-', max_size=8).map(str.encode),
)
def test_any_bytes_give_a_value_or_our_own_error(tmp_path, valid, index, cut, noise):
    data = valid.encode()
    with suppress(PvbedError):
        reader = read_averages if valid is AVERAGES else read_curve
        assert read(
            tmp_path,
            data[:index] + noise + data[index + cut % 7 * (cut > 99) :],
            reader=reader,
        )


@pytest.fixture
def site(sqlite, tmp_path):
    with rig(sqlite, tmp_path, tables_of("daystar")) as site:
        site.skip_to(0)
        yield site


def originals(tmp_path, state, kind="curves"):
    paths = (tmp_path / "originals" / "daystar" / kind / state).rglob("*.*")
    return {path.name: path.read_bytes() for path in paths}


def test_a_file_that_is_being_written_is_waited_for(site, sqlite, tmp_path):
    path = tmp_path / "simulated" / "mt5" / "curves" / FIRST
    whole = path.read_bytes()
    path.write_bytes(whole[:900])
    site.run(40, at=[(0, lambda: path.write_bytes(whole))], write=False)
    assert (count(sqlite, "sweeps"), originals(tmp_path, "")) == (0, {})
    site.run(340, write=False)
    assert (count(sqlite, "sweeps"), originals(tmp_path, "read")) == (1, {FIRST: whole})
    assert site.events("set aside") == []


def test_a_file_that_stalled_half_written_is_taken_when_it_is_whole(site, sqlite, tmp_path):
    path = tmp_path / "simulated" / "mt5" / "curves" / FIRST
    whole = path.read_bytes()
    path.write_bytes(whole[:900])
    site.run(640, at=[(30, lambda: path.write_bytes(whole))], write=False)
    assert (count(sqlite, "sweeps"), originals(tmp_path, "unreadable")) == (1, {})
    assert site.task("daystar", "sweep").state == "ok"


def test_an_unreadable_file_is_set_aside_and_read_once_the_mapping_is_fixed(site, sqlite, tmp_path):
    wrong = tables_of("daystar")
    wrong["tracers"]["daystar"]["curves"]["fields"]["current"] = "Amp"
    site.using(wrong).run(340, write=False)
    reason = b"it has no field Amp; of its 13 fields, the nearest in name: Amps\n"
    assert originals(tmp_path, "unreadable")[f"{FIRST}.reason.txt"] == reason
    assert f"{FIRST} was set aside" in site.task("daystar", "sweep").error
    (tmp_path / "simulated" / "mt5" / "curves" / FIRST).unlink()
    site.run(341, write=False)
    assert [curve.time for curve in rows(sqlite, "curves")] == [NOON]
    assert (originals(tmp_path, "unreadable"), list(originals(tmp_path, "read"))) == ({}, [FIRST])


def test_a_touched_file_is_not_taken_again_but_a_name_used_twice_is(site, sqlite, tmp_path):
    path = tmp_path / "simulated" / "mt5" / "curves" / FIRST
    first = path.read_bytes()
    site.run(40, write=False)
    path.write_bytes(first)
    other = tables_of("daystar")
    del other["tracers"]["daystar"]["curves"]["fields"]["i_sc"]  # which would make it another curve
    site.using(other).run(340, write=False)
    assert count(sqlite, "sweeps") == 1
    second = first.replace(b"12:00:00", b"12:05:00")
    path.write_bytes(second)
    site.run(640, write=False)
    assert (count(sqlite, "sweeps"), set(originals(tmp_path, "read").values())) == (
        2,
        {first, second},
    )


def test_a_file_waits_while_the_database_cannot_be_written(tmp_path, monkeypatch):
    monkeypatch.setattr(databases, "LOCK_TIMEOUT", 0.01)
    with (
        databases.open_database(tmp_path / "pvbed.db", durable=False) as database,
        rig(database, tmp_path, tables_of("daystar")) as site,
    ):
        site.skip_to(0)
        other, seen = sqlite3.connect(tmp_path / "pvbed.db", isolation_level=None), []
        steps = [(0, lambda: other.execute("BEGIN IMMEDIATE")), (30, other.close)]
        steps += [(30, lambda: seen.extend(originals(tmp_path, "waiting")))]
        site.run(340, at=steps, write=False)
        assert (seen, count(database, "sweeps")) == ([FIRST], 1)


@pytest.mark.parametrize("without", [(), ("MLSD",)])
def test_ftp_only_reads_and_one_bad_file_spares_the_rest(
    site, sqlite, tmp_path, monkeypatch, without
):
    served = tmp_path / "simulated"
    (served / "mt5" / "curves" / "0 large").write_bytes(bytes(3_000_000))
    (served / "mt5" / "curves" / "a folder").mkdir()
    (served / "mt5" / "curves" / FIRST).rename(served / "mt5" / "curves" / "süd 1.xml")
    monkeypatch.setattr(folders, "MAX_BYTES", 100_000)
    with ftp_server(served, without) as (address, commands):
        site = site.using(tables_of("daystar", daystar=by_ftp(f"{address}/mt5", tmp_path)))
        site.run(50, write=False)
    assert (count(sqlite, "sweeps"), count(sqlite, "power_means")) == (1, 1)
    assert rows(sqlite, "mpp_power")[0].samples is None
    assert "0 large is over 100,000 bytes" in site.task("daystar", "sweep").error
    assert commands <= {"USER", "PASS", "CWD", "TYPE", "PASV", "MLSD", "LIST", "RETR"}


def test_a_wrong_password_is_named_but_not_shown(site, tmp_path):
    with ftp_server(tmp_path) as (address, _):
        site = site.using(tables_of("daystar", daystar=by_ftp(address, tmp_path, "barley")))
        site.run(1, write=False)
    error = site.task("daystar", "sweep").error
    assert "Check user and password" in error and "barley" not in error
