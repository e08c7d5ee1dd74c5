"""Shows an instrument whose link the daemon holds, by what the daemon stored last."""

from typing import Any

from daq.acquire.check import findings
from daq.acquire.check.findings import Finding
from daq.acquire.check.wired import check_clock
from daq.acquire.kind import Instrument
from daq.store.database import Connection
from daq.store.health import read_health
from daq.store.records import find_bookmark
from daq.store.site import Site
from daq.store.sweeps import newest_sweep


def show_stored(instrument: Instrument[Any], finding: Finding, site: Site) -> None:
    """Fill in a finding from the instrument's health row and its newest stored readings."""
    finding.probed = False
    with site.database.read() as connection:
        health = read_health(connection, site.site_id)
        is_tracer = finding.name in site.settings.tracers
        row = health.get((finding.name, "sweep" if is_tracer else "collect"), {})
        finding.identity = row.get("detail") or ""
        if row.get("clock_offset") is not None:
            check_clock(instrument, finding, row["clock_offset"])
        (_show_tracer if is_tracer else _show_logger)(finding, site, connection)
    if not finding.readings:
        finding.notes.append("The daemon has stored no mapped reading of it yet.")


def _show_tracer(finding: Finding, site: Site, connection: Connection) -> None:
    times = []
    for module in site.settings.modules_on(finding.name).values():
        if newest := newest_sweep(connection, site.site_id, finding.name, module.channel):
            times.append(newest[0])
            findings.add_sweep(finding, module.channel, *newest)
    finding.time = site.location.local(round(max(times))) if times else None
    remedy = f"Check the pyranometer, or borrow poa_global in tracers.{finding.name}.borrow."
    findings.require_irradiance(finding, remedy)


def _show_logger(finding: Finding, site: Site, connection: Connection) -> None:
    logger = site.settings.loggers[finding.name]
    if bookmark := find_bookmark(connection, site.site_id, finding.name, logger.table):
        finding.tables = [bookmark.run.table]
        findings.add_record(finding, logger, bookmark.run.table, bookmark.record)
        now = site.clock() + (finding.clock_offset or 0.0)
        remedy = "Check that the logger and its program are running."
        findings.check_age(finding, site.settings, bookmark.run.table, bookmark.record, now, remedy)
