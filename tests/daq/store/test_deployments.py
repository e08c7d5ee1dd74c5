from dataclasses import replace
from datetime import datetime

import pytest

from daq.core.errors import PvbedError
from daq.process.day import judge_day
from daq.store.days import known_days
from tests.sites import (
    LOCATION,
    MIDNIGHT,
    MODULES,
    MONDAY,
    NOON,
    count,
    record_settings,
    rows,
    settings_of,
    site_of,
    store_day,
)

LATER = MIDNIGHT + 3 * 86400
AT_NOON = datetime.fromisoformat("2011-03-21T12:00")


@pytest.fixture
def judged(database):
    site = site_of(database)
    store_day(site)
    judge_day(site, MONDAY)
    return database


def stale(site):
    with site.database.read() as connection:
        return known_days(connection, site.site_id, stale=True)


def history(database, channel):
    return [
        (d.module, d.start_time, d.end_time) for d in rows(database, "deployments", channel=channel)
    ]


def test_the_same_settings_change_nothing(judged):
    assert stale(site_of(judged, LATER)) == []
    assert count(judged, "mountings") == 3


def test_history_survives_a_swap_and_a_removal(judged):
    site_of(judged, LATER, modules={"A": {"channel": 2}, "B": {"channel": 1}})
    assert history(judged, 1) == [("A", MIDNIGHT, LATER), ("B", LATER, None)]
    assert history(judged, 2) == [("B", MIDNIGHT, LATER), ("A", LATER, None)]
    assert history(judged, 3) == [("C", MIDNIGHT, LATER)]
    assert {row.channel for row in rows(judged, "released_curves", module="A")} == {1}


def test_a_swap_recorded_late_gives_the_curves_to_the_right_module(judged):
    modules = {"D": {"channel": 1, "since": AT_NOON}, "B": MODULES["B"], "C": MODULES["C"]}
    site = site_of(judged, LATER, modules=modules)
    assert history(judged, 1) == [("A", MIDNIGHT, NOON), ("D", NOON, None)]
    assert [row.module for row in rows(judged, "curves", channel=1)] == ["A"] * 5 + ["D"] * 7
    assert stale(site) == [MONDAY]
    counts = {c["module"]: (c["expected"], c["measured"]) for c in judge_day(site, MONDAY).counts}
    assert (counts["A"], counts["D"]) == ((5, 5), (7, 7))


def test_an_outdated_since_cannot_rewrite_history(judged):
    with pytest.raises(PvbedError, match=r"modules\.A\.since to when it was moved"):
        site_of(judged, LATER, modules=MODULES | {"A": {"channel": 9, "since": MONDAY}})
    assert history(judged, 1) == [("A", MIDNIGHT, None)]


def test_a_new_tilt_is_a_new_deployment_and_replaces_an_old_one_only_if_it_reaches_back(judged):
    site = site_of(judged, LATER, modules=MODULES | {"A": {"channel": 1, "tilt": 10}})
    assert [row.tilt for row in rows(judged, "deployments", module="A")] == [28.5, 10]
    modules = MODULES | {"A": {"channel": 1, "tilt": 10, "since": MONDAY}}
    with pytest.raises(PvbedError, match="would replace a whole deployment of A"):
        site_of(judged, LATER + 1, modules=modules)
    record_settings(replace(site, settings=settings_of(modules=modules)), start=MIDNIGHT)
    assert [(row.tilt, row.start_time) for row in rows(judged, "deployments", module="A")] == [
        (10, MIDNIGHT)
    ]


def test_a_renamed_site_keeps_its_data(judged):
    site_of(judged, LATER, site=LOCATION | {"name": "FSEC"})
    assert {row.site for row in rows(judged, "curves")} == {"FSEC"}


def test_a_corrected_position_makes_every_day_stale(judged):
    assert stale(site_of(judged, LATER, site=LOCATION | {"latitude": 28.4})) == [MONDAY]


def test_the_utc_offset_cannot_change_under_stored_days(judged):
    with pytest.raises(PvbedError, match=r"site\.utc_offset is -4"):
        site_of(judged, LATER, site=LOCATION | {"utc_offset": -4})


def test_a_swap_dated_too_early_is_corrected_by_a_later_since(judged):
    def swapped(since):
        one, two = {"channel": 1, "since": since}, {"channel": 2, "since": since}
        return site_of(
            judged, LATER, modules={"A": two, "B": one, "D": {"channel": 3, "since": since}}
        )

    judge_day(swapped(AT_NOON.replace(hour=9)), MONDAY)
    assert stale(swapped(AT_NOON)) == [MONDAY]
    for channel, (old, new) in enumerate(("AB", "BA", "CD"), 1):
        assert history(judged, channel) == [(old, MIDNIGHT, NOON), (new, NOON, None)]


@pytest.mark.parametrize(
    "change",
    [
        {"site": LOCATION | {"tilt": 45}},
        {
            "modules": {
                "A": {"channel": 1, "since": MONDAY, "twin": "uncleaned"},
                "B": {"channel": 2, "twin": "cleaned"},
            }
        },
    ],
)
def test_a_new_plane_or_role_under_an_old_since_leaves_the_past_alone(database, change):
    modules = {
        "A": {"channel": 1, "since": MONDAY, "twin": "cleaned"},
        "B": {"channel": 2, "twin": "uncleaned"},
    }
    site_of(database, modules=modules)
    for now in (LATER, LATER + 1):
        site_of(database, now, **{"modules": modules} | change)
    assert history(database, 1) == [("A", MIDNIGHT, LATER), ("A", LATER, None)]
    first = rows(database, "deployments", module="A")[0]
    assert (first.tilt, first.twin) == (28.5, "cleaned")
