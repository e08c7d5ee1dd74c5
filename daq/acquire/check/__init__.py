"""Looks at each instrument for `pvbed check`. It stores nothing, and sets no clock."""

from pathlib import Path

from daq.acquire.check.files import probe_mt5_files, probe_toa5
from daq.acquire.check.findings import Finding
from daq.acquire.check.stored import show_stored
from daq.acquire.check.wired import probe_logger, probe_tracer
from daq.config.instruments import Mt5FilesSettings, Toa5Settings
from daq.config.settings import Settings
from daq.core.errors import PvbedError
from daq.store.site import Clock, Site
from drivers.contracts import InstrumentError

__all__ = ["Finding", "probe_site"]


def probe_site(
    settings: Settings, folder: Path, clock: Clock, running: Site | None = None
) -> list[Finding]:
    """Give the station if its daemon is `running`: that holds the links, so none is opened."""
    findings = []
    for name, own in (*settings.tracers.items(), *settings.loggers.items()):
        finding = Finding(name, own.role, own.driver)
        try:
            if isinstance(own, Toa5Settings):
                probe_toa5(finding, settings, own, folder, clock)
            elif isinstance(own, Mt5FilesSettings):
                probe_mt5_files(finding, settings, own, folder, clock)
            elif running:
                show_stored(finding, running)
            elif name in settings.tracers:
                probe_tracer(finding, settings, folder, clock)
            else:
                probe_logger(finding, settings, folder, clock)
        except (InstrumentError, PvbedError) as error:
            finding.problems.append(str(error))
        findings.append(finding)
    return findings
