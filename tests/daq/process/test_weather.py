import math
from dataclasses import replace

import pytest

from daq.config.field_mapping import mapping_problems
from daq.process.results import process_period
from daq.process.weather_mapping import refresh_weather
from drivers.contracts import Field
from tests.sites import (
    MIDNIGHT,
    NOON,
    TABLE,
    rows,
    site_of,
    store_sweeps,
    store_weather,
    sweep_of,
    weather_of,
)

FIVE_SECONDS = replace(TABLE, interval=5.0)


def logger(**fields):
    return {"cr1000": {"link": "127.0.0.1:6785", "fields": fields}}


def renamed(old, new, unit=""):
    return replace(
        TABLE, fields=tuple(Field(new, unit) if f.name == old else f for f in TABLE.fields)
    )


def processed(site, *times):
    store_sweeps(site, [(1, time, sweep_of()) for time in times])
    process_period(site, min(times), max(times))
    return rows(site.database, "curves")


def test_a_curve_gets_the_nearest_record_and_none_across_a_gap(database):
    site = site_of(database)
    times = [NOON, NOON + 5, NOON + 60]
    store_weather(site, weather_of(site, times, table=FIVE_SECONDS, temp_air=lambda t: t - NOON))
    curves = processed(site, *(NOON + offset for offset in (-5.1, 2.4, 2.6, 10, 10.1, 58)))
    assert [row.temp_air for row in curves] == [None, 0, 5, 5, None, 60]


def test_the_residual_is_the_components_less_ghi(database):
    site = site_of(database)
    store_weather(site, weather_of(site, [NOON], dhi=130))
    assert processed(site, NOON)[0].solar_residual == pytest.approx(30, abs=1e-3)


def test_rain_adds_up_from_midnight(database):
    site = site_of(database)
    times, wet = (
        [MIDNIGHT + 300 * n for n in range(146)],
        (MIDNIGHT, MIDNIGHT + 300, NOON, NOON + 300),
    )
    store_weather(site, weather_of(site, times, precipitation=lambda t: 0.5 * (t in wet)))
    assert processed(site, NOON)[0].precipitation_today == 1


def test_a_rain_counter_survives_a_gap_and_a_reset(database):
    site = site_of(
        database, loggers=logger(precipitation={"field": "Rain_Tot", "cumulative": True})
    )
    for number, total in enumerate([7, 7.5, math.nan, 9, 0.25]):
        store_weather(site, weather_of(site, [NOON + 300 * number], number, precipitation=total))
    assert [row.precipitation for row in rows(database, "weather")] == [None, 0.5, None, 1.5, 0.25]


def test_units_are_converted_and_an_unknown_one_is_never_assumed(database):
    site = site_of(database)
    store_weather(
        site, weather_of(site, [NOON], 0, renamed("AirP", "airp", "kPa"), pressure_mbar=101.3)
    )
    odd = renamed("AirP", "AirP", "mV")
    store_weather(site, weather_of(site, [NOON + 300], 1, odd))
    assert [(row.pressure_mbar, row.temp_air) for row in rows(database, "weather")] == [
        (1013, 20),
        (None, 20),
    ]
    assert "mV" in mapping_problems(odd, site.settings.loggers["cr1000"].sources)["pressure_mbar"]


def test_a_wrong_mapping_can_be_fixed_afterwards(database):
    site = site_of(database, loggers=logger(dni="DHI_Avg"))
    store_weather(site, weather_of(site, [NOON]))
    refresh_weather(site_of(database, loggers=logger(dni="DNI_Avg", dhi="DHI_Avg")), 0, 4e9)
    assert [(row.dni, row.dhi) for row in rows(database, "weather")] == [(700, 100)]


def test_an_old_program_keeps_its_own_mapping(database):
    site = site_of(database)
    store_weather(site, weather_of(site, [NOON]))
    store_weather(site, weather_of(site, [NOON + 300], 0, renamed("DNI_Avg", "Beam")))
    refresh_weather(site_of(database, NOON + 200, loggers=logger(dni="Beam")), 0, 4e9)
    assert [(row.dni, row.dhi) for row in rows(database, "weather")] == [(700, 100), (700, None)]


def test_two_loggers_each_give_what_they_measure(database):
    mast = {"mast": {"link": "127.0.0.1:6786", "fields": {"temp_air": "AirT"}}}
    site = site_of(database, loggers=logger(dni="DNI_Avg") | mast)
    store_weather(site, weather_of(site, [NOON], table=FIVE_SECONDS))
    store_weather(site, weather_of(site, [NOON + 100], temp_air=17), "mast")
    assert [(row.dni, row.temp_air) for row in processed(site, NOON)] == [(700, 17)]
