"""Shows an instrument whose link the daemon holds, by what the daemon stored last."""

from daq.acquire.check import findings
from daq.acquire.check.findings import Finding
from daq.acquire.check.wired import judge_clock
from daq.store.database import Connection
from daq.store.health import read_health
from daq.store.records import find_bookmark
from daq.store.site import Site
from daq.store.sweeps import newest_sweep


def show_stored(finding: Finding, site: Site) -> None:
    finding.probed = False
    with site.database.read() as connection:
        health = read_health(connection, site.site_id)
        is_tracer = finding.name in site.settings.tracers
        row = health.get((finding.name, "sweep" if is_tracer else "collect"), {})
        finding.identity = row.get("detail") or ""
        if row.get("clock_offset") is not None:
            judge_clock(finding, site.settings, row["clock_offset"])
        (_show_tracer if is_tracer else _show_logger)(finding, site, connection)
    if not finding.readings:
        finding.notes.append("The daemon has stored no mapped reading of it yet.")


def _show_tracer(finding: Finding, site: Site, connection: Connection) -> None:
    times = []
    for module in site.settings.modules_on(finding.name).values():
        if found := newest_sweep(connection, site.site_id, finding.name, module.channel):
            times.append(found[0])
            findings.add_sweep(finding, module.channel, found[1])
    finding.time = site.location.local(round(max(times))) if times else None
    remedy = f"Check the pyranometer, or borrow poa_global in tracers.{finding.name}.borrow."
    findings.require_irradiance(finding, remedy)


def _show_logger(finding: Finding, site: Site, connection: Connection) -> None:
    own = site.settings.loggers[finding.name]
    if mark := find_bookmark(connection, site.site_id, finding.name, own.table):
        finding.tables = [mark.run.table]
        findings.add_record(finding, own, mark.run.table, mark.record)
        now = site.clock() + (finding.clock_offset or 0.0)
        remedy = "Check that the logger and its program are running."
        findings.judge_age(finding, site.settings, mark.run.table, mark.record, now, remedy)
