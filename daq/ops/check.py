"""Checks that each of a site's instruments answers, and that its readings can be right."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from daq.acquire.check.findings import Finding
from daq.acquire.check.stored import show_stored
from daq.acquire.registry import instrument_of
from daq.config.settings import Settings
from daq.core.errors import PvbedError
from daq.ops.site import load_settings, open_site
from daq.ops.status import read_status
from daq.store.daemon_lock import daemon_running
from daq.store.site import Clock, Site
from drivers.contracts import InstrumentError


@dataclass(frozen=True)
class SiteCheck:
    """Holds the result of checking a site."""

    site: str
    daemon_running: bool
    findings: list[Finding]

    @property
    def problem_count(self) -> int:
        """Return the number of problems of all instruments."""
        return sum(len(finding.problems) for finding in self.findings)


def check_site(folder: Path, warn: Callable[[str], None]) -> SiteCheck:
    """Check the settings and each instrument. Nothing is stored, and no clock is set."""
    settings = load_settings(folder)
    if settings.site.zone_warning:
        warn(settings.site.zone_warning)
    if not daemon_running(folder):
        return SiteCheck(settings.site.name, False, probe_site(settings, folder, time.time))
    with open_site(folder) as site:
        findings = probe_site(settings, folder, time.time, site)
        tasks = read_status(site).tasks
    for finding in findings:
        finding.problems += [
            f"{task.task}: {task.error or 'no new data is coming. See `pvbed status`.'}"
            for task in tasks
            if task.instrument == finding.name and task.state in ("failing", "overdue")
        ]
    return SiteCheck(settings.site.name, True, findings)


def probe_site(
    settings: Settings, folder: Path, clock: Clock, running: Site | None = None
) -> list[Finding]:
    """Return a finding for each instrument.

    Pass the site as `running` if its daemon runs. The daemon holds the links, so none is opened.
    """
    findings = []
    for name, table in settings.instruments.items():
        instrument = instrument_of(name, settings, folder, clock)
        finding = Finding(name, table.role, table.driver)
        try:
            if running and instrument.kind.has_link:
                show_stored(instrument, finding, running)
            else:
                instrument.kind.probe(instrument, finding)
        except (InstrumentError, PvbedError) as error:
            finding.problems.append(str(error))
        findings.append(finding)
    return findings
