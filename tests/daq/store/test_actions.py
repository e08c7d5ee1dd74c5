import math

import pytest

from daq.core.errors import FieldError
from daq.store.actions import Pause, loads_in_force, paused_at, pauses
from daq.store.renames import apply_rename
from daq.store.rounds import has_round
from daq.store.verify import verify_database
from drivers.contracts import LoadMode
from tests.actions import act, sweep_on_request
from tests.sites import NOON, count, rows, site_of, store_sweeps, sweep_of


def test_pauses_and_loads_follow_from_the_actions_and_outlive_a_name(database):
    site = site_of(database)
    for _ in range(2):
        act(site, "pause", NOON, "A")
    act(site, "pause", NOON + 60, "A", "Longer", until=NOON + 900)
    act(site, "resume", NOON + 600, "A", "")
    act(site, "pause", NOON + 600, "B")
    act(site, "load", NOON + 700, "A", load_mode=LoadMode.OPEN_CIRCUIT)
    act(site, "load", NOON + 700, "A", load_mode=LoadMode.FIXED_VOLTAGE, voltage=12.5)
    with database.write() as connection:
        apply_rename(connection, site.site_id, "modules", "A", "A2")
        assert pauses(connection, site.site_id) == [
            Pause("A2", NOON, NOON + 60, "AB", "Indoors"),
            Pause("A2", NOON + 60, NOON + 600, "AB", "Longer"),
            Pause("B", NOON + 600, math.inf, "AB", "Indoors"),
        ]
        paused = [list(paused_at(connection, site.site_id, NOON + s)) for s in (-1, 599, 600)]
        assert paused == [[], ["A2"], ["B"]]
        assert loads_in_force(connection, site.site_id) == {"A2": ("fixed-voltage", 12.5)}
    assert [
        (row.module, row.entered_by, row.reason, row.end_time)
        for row in rows(database, "history", kind="pause")
    ] == [
        ("A2", "AB", "Indoors", None),
        ("A2", "AB", "Longer", NOON + 900),
        ("B", "AB", "Indoors", None),
    ]


@pytest.mark.parametrize(
    ("module", "until", "words"),
    [("Z", None, "no module Z"), ("A", NOON, "in the future"), ("A", 1e18, "ten years")],
)
def test_a_wrong_action_is_refused(sqlite, module, until, words):
    with pytest.raises(FieldError, match=words):
        act(site_of(sqlite), "pause", NOON, module, until=until)
    assert count(sqlite, "actions") == 0


def test_a_sweep_on_request_is_marked_and_makes_no_round(database):
    site = site_of(database)
    store_sweeps(site, [(1, NOON - 3600, sweep_of())])
    sweep_on_request(site, 1, NOON + 5, sweep_of())
    assert [row.on_request for row in rows(database, "curves")] == [False, True]
    with database.read() as connection:
        assert not has_round(connection, site.site_id, "mt5", NOON)
    assert not verify_database(database).problems
