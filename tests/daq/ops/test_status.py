from daq.ops.status import quick_status, read_status
from daq.store.alarms import Alarm, save_alarms
from daq.store.health import note_outcome, note_success
from tests.commands import command, site_folder
from tests.sites import MIDNIGHT, MODULES, MONDAY, NOON, store_day


def test_the_quick_way_gives_the_same_until_the_settings_or_the_database_change(tmp_path):
    with site_folder(tmp_path) as site:
        store_day(site)
        with site.database.write() as connection:
            note_success(connection, site.site_id, "mt5", "sweep", NOON)
            note_outcome(connection, site.site_id, "", "mail", NOON, "Refused")
            save_alarms(connection, site.site_id, [Alarm("silent", NOON, "Check it")])
        assert quick_status(tmp_path, NOON) is None
        command(tmp_path, "status")
        for now in (NOON + 60, MIDNIGHT + 90000):
            site.clock.now = now
            assert quick_status(tmp_path, now) == read_status(site)
    today, later = quick_status(tmp_path, NOON + 60), quick_status(tmp_path, now)
    assert (today.modules[0].sweeps, today.weather_records, today.tasks[0].state) == (12, 288, "ok")
    assert (later.modules[0].sweeps, later.days_waiting, later.tasks[0].state) == (
        0,
        [MONDAY],
        "overdue",
    )

    with site_folder(tmp_path, modules={"A": MODULES["A"]}):
        assert len(command(tmp_path, "status", "--json")["modules"]) == 1
    (tmp_path / "pvbed.db").unlink()
    assert quick_status(tmp_path, NOON) is None
    with site_folder(tmp_path, modules={"A": MODULES["A"]}):
        assert quick_status(tmp_path, NOON) is None
