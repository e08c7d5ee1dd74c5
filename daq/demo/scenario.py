"""The demo: the daemon's own jobs, drivers and sockets, against simulators on a fast clock."""

import logging
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import pandas as pd

from daq.cli.output import progress_bar, say
from daq.config.loader import SETTINGS_FILE
from daq.core.errors import PvbedError
from daq.core.fileio import write_whole
from daq.core.location import DAY, Location, days_between
from daq.daemon.fast_clock import FastClock, step_until
from daq.daemon.reporting import report_day
from daq.demo import operator
from daq.demo.bulk import store_day
from daq.demo.cocoa import simulated_settings
from daq.demo.folder import make_room, mark_begun, mark_finished
from daq.demo.planted_faults import plant_faults
from daq.demo.serving import make_bed, serve_site
from daq.demo.summary import print_summary
from daq.files.export import Selection, export_nrel
from daq.ops.site import open_site
from daq.process.day import judge_day
from daq.report.code_check import accept_code
from daq.report.mail.outbox import Outbox
from daq.store.database import DATABASE_FILE
from daq.store.days import mark_reported, unreported_days
from daq.store.health import DAEMON, read_health
from daq.store.site import Site
from daq.store.spool import SPOOL_FILE
from simulators.bed import Bed

WIRE_DAYS = 7
REPORTED_DAYS = 31  # the last ones; `pvbed report` writes any other
AFTER_MIDNIGHT = 600.0  # s that the daemon runs on, to judge the last day by itself


@dataclass(frozen=True)
class Scenario:
    location: Location
    first: date
    days: int
    seed: int
    faults: bool = False
    measured: pd.DataFrame | None = None

    @property
    def last(self) -> date:
        return self.first + timedelta(self.days - 1)

    @classmethod
    def replaying(
        cls,
        location: Location,
        measured: pd.DataFrame,
        first: date | None,
        days: int | None,
        seed: int,
    ) -> "Scenario":
        """By default all of the data. A record stamped at midnight closes the day before."""
        begins = location.day_of(measured.index[0].timestamp())
        ends = max(begins, location.day_of(measured.index[-1].timestamp() - 1))
        first = first or begins
        if not begins <= first <= ends or (days and first + timedelta(days - 1) > ends):
            raise PvbedError(f"The replay's files hold {begins} to {ends}. Mend --start or --days.")
        return cls(location, first, days or (ends - first).days + 1, seed, measured=measured)


def run_demo(folder: Path, scenario: Scenario) -> None:
    location = scenario.location
    make_room(folder)
    # What a replay's files lack is no sensor of the site, so it is not reported as silent.
    logged = None if scenario.measured is None else list(scenario.measured.columns)
    text = (simulated_settings(location, "5min", logged) + "\n[backup]\nnightly = false\n").encode()
    mark_begun(folder, text)
    write_whole(folder / SETTINGS_FILE, text)
    # The planted outage is in the summary; its log lines would only break up the progress bar.
    logging.getLogger("daq").setLevel(logging.ERROR)

    wired = max(scenario.first, scenario.last - timedelta(WIRE_DAYS - 1))
    planted = plant_faults(location, max(wired, scenario.last - timedelta(2)), scenario.last)
    planted = planted if scenario.faults else []
    weather = "simulated" if scenario.measured is None else "measured"
    say(
        f"{location.name}, {scenario.first} to {scenario.last}: simulated modules, "
        f"{weather} weather."
    )
    if wired > scenario.first:
        say(f"The days before {wired} come from the bulk generator, not over the wire.")

    clock = FastClock(location.start_of(scenario.first))
    with open_site(folder, clock, durable=False) as site:
        faults = [fault for fault, _ in planted]
        options = {"seed": scenario.seed, "faults": faults, "measured": scenario.measured}
        bed = make_bed(site.settings, site.settings.modules, **options)
        _run(site, clock, bed, scenario, wired)
        (folder / SPOOL_FILE).unlink()  # empty, and only its room
        written = export_nrel(site.database, folder / "export", Selection())
        print_summary(site, scenario.first, scenario.last, [story for _, story in planted])
    mark_finished(folder)
    say(f"The site is in {folder}: {DATABASE_FILE}, and {len(written)} NREL files in export.")
    say(f"The last night's QA mail: {folder / 'reports' / f'{scenario.last}.html'}")


def _run(site: Site, clock: FastClock, bed: Bed, scenario: Scenario, wired: date) -> None:
    settings, location = site.settings, site.location
    site.register()
    accept_code(site, "pvbed demo")
    with progress_bar() as bar:
        if earlier := days_between(scenario.first, wired - timedelta(1)):
            for day in bar.track(earlier, description="Bulk generator  "):
                store_day(site, bed, day)
                clock.now = location.start_of(day) + DAY
                operator.visit(site, bed, day, scenario.first)
                judge_day(site, day)
                if (scenario.last - day).days < REPORTED_DAYS:
                    report_day(Outbox(site), day)
                else:
                    with site.database.write() as connection:
                        mark_reported(connection, site.site_id, day, clock.now)
        start, end = clock.now, location.start_of(scenario.last) + DAY + AFTER_MIDNIGHT
        task = bar.add_task("", total=1)
        with serve_site(
            settings, dict.fromkeys([*settings.tracers, *settings.loggers], bed), clock
        ):
            unvisited = days_between(wired, scenario.last)
            for now in step_until(site, clock, end):
                if unvisited and now >= location.start_of(unvisited[0]) + operator.ENDS:
                    operator.visit(site, bed, unvisited.pop(0), scenario.first)
                label = f"{location.local(now):%Y-%m-%d %H:%M}"
                bar.update(task, completed=(now - start) / (end - start), description=label)
        # A replayed logger may have fallen silent, and the last mail be waiting for it.
        with site.database.read() as connection:
            waiting = unreported_days(connection, site.site_id, scenario.first)
        for day in waiting:
            report_day(Outbox(site), day)
        bar.update(task, completed=1)
    with site.database.read() as connection:
        for (instrument, name), row in read_health(connection, site.site_id).items():
            if row["error"] and (instrument == DAEMON or name == "collect"):
                raise PvbedError(f"The demo's {name} job failed: {row['error']}")
