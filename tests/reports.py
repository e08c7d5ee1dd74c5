"""Simulated days, stored without the wire, for tests of what the mail says."""

from daq.core.location import DAY
from daq.demo.bulk import store_day
from daq.demo.serving import make_bed
from daq.process.day import judge_day
from daq.report.code_check import accept_code
from simulators.bed import Fault
from tests.sites import MONDAY, station_of


def small_site(database, folder, **tables):
    quiet = {"schedule": {"sweep_every": "15min"}, "reminders": {"disk_free_min": 0}}
    station = station_of(database, folder=folder, **quiet | tables)
    accept_code(station, "AB")
    return station


def clean_day(station, *faults, day=MONDAY, judged=True):
    """But for `faults`: each a Fault, or a key of RULE_FAULTS and a channel."""
    start, settings = station.place.start_of(day), station.settings
    planted = [
        fault
        if isinstance(fault, Fault)
        else Fault.for_rule(fault[0], start, start + DAY, fault[1])
        for fault in faults
    ]
    store_day(station, make_bed(settings, settings.modules, faults=planted, record_every=300), day)
    station.clock.now = max(station.clock.now, start + DAY)
    if judged:
        judge_day(station, day)
