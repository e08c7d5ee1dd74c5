"""A swap that answers a wiring alarm says what is still wrong, and its remedy works."""

from daq.store.alarms import WRONG_CURVES, Alarm, save_alarms
from tests.daq.history.edited_site import at, stamp


def test_a_swap_after_an_alarm_warns_of_the_earlier_curves(site):
    with site.database.write() as connection:
        save_alarms(connection, 1, [Alarm("A" + WRONG_CURVES, at(1, 13), "Crossed.")])
    assert "wrong from before 2011-03-22 13:00" in site.run("swap", "A", "B")
    site.run("apply", "--from", stamp(1, 12))
    curves = site.rows("curves", channel=1)
    assert {(c.module, c.time >= at(1, 12)) for c in curves} == {("A", False), ("B", True)}
