"""A site with five judged days, and the addresses of its pages."""

from datetime import timedelta

from daq.core.location import DAY
from daq.process.day import judge_day
from tests.sites import MIDNIGHT, MODULES, MONDAY, store_day, sweep_of

DAYS = [MONDAY + timedelta(n) for n in range(5)]
SATURDAY_NOON = MIDNIGHT + 5.5 * DAY
ODD_NAME = '<i>C</i> & "x"/..\\?'  # the third module's name
THREE_MODULES = {"A": MODULES["A"] | {"gamma_mp": -0.4}, "B": MODULES["B"], ODD_NAME: MODULES["C"]}
PAGES = [
    "/",
    "/sites",
    "/maintenance",
    "/maintenance/sheet?day=2011-03-21",
    "/qa",
    "/qa/2011-03-22",
    "/exclusions",
    "/exclusions/new",
    "/modules",
    "/module?name=A",
    "/module/history?name=A",
    "/module/model?name=A",
    "/module/download?name=A",
]
CONTROLS = [
    *(f"/module/{verb}?name=A" for verb in ("sweep", "pause", "resume", "load", "swap", "unmount")),
    "/module/mount",
    "/settings",
]


def store_five_days(site):
    """Store and judge the days. 9:00 is too dim, and on Tuesday B's thermocouple reads 90 C."""

    def sweep(channel, time):
        local = site.location.local(time)
        hot = channel == 2 and local.date() == DAYS[1]
        return sweep_of(10.0 if local.hour == 9 else 800.0, temp_module=90.0 if hot else 30.0)

    for day in DAYS:
        store_day(site, day, sweep)
        judge_day(site, day)
