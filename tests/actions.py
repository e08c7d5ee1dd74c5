"""Stores what people do to a running site, without a daemon."""

from daq.store.actions import Action, ActionKind, add_action
from daq.store.deployments import channel_id
from daq.store.sweeps import TimedSweep, add_sweeps


def act(site, kind, time, module, reason="Indoors", **fields):
    action = Action(ActionKind(kind), time, "AB", reason, f"{module}: {kind}", module, **fields)
    with site.database.write() as connection:
        add_action(connection, site.site_id, action)


def sweep_on_request(site, channel, time, sweep):
    interval = site.settings.sweep_interval
    with site.database.write() as connection:
        key = channel_id(connection, site.site_id, "mt5", channel)
        timed = TimedSweep(key, time, site.location.slot_at(time, interval), interval, sweep, True)
        add_sweeps(connection, site.site_id, site.location, [timed])
