"""Probes the instruments that deliver files, by reading their newest."""

import tempfile
from pathlib import Path

from daq.acquire.check import findings
from daq.acquire.check.findings import Finding, Value
from daq.acquire.sources import toa5
from daq.acquire.sources.mt5_files.fetching import kind_of
from daq.acquire.sources.mt5_files.folders import FileSource, matching, open_source
from daq.acquire.sources.mt5_files.originals import Originals
from daq.acquire.sources.mt5_files.parsing import read_averages, read_curve
from daq.config.instruments import Mt5FilesSettings, Toa5Settings
from daq.config.instruments.mt5_files import FileLayout
from daq.config.settings import Settings
from daq.core.errors import PvbedError
from daq.core.fileio import file_name
from daq.core.location import DAY
from daq.core.quantities import UNITS
from daq.files import tables
from daq.store.site import Clock
from drivers.contracts import InstrumentError

_END_BYTES = 200_000  # of a TOA5 file, at each end


def probe_toa5(
    finding: Finding, settings: Settings, own: Toa5Settings, folder: Path, clock: Clock
) -> None:
    path = toa5.find_files(folder / own.file)[-1][0]
    file = tables.open_table(path)
    finding.identity = toa5.origin_of(file, own.table)
    interval = toa5.interval_of(file) or 0.0
    with tempfile.TemporaryDirectory() as scratch:
        ends = Path(scratch, path.name)
        ends.write_bytes(_ends_of(path))
        try:
            growth = tables.follow(ends)
        except PvbedError as error:
            raise PvbedError(str(error).replace(str(ends), f"The end of {path}")) from error
    chunks = [chunk for chunk in growth.chunks if len(chunk)]
    if not growth.table or not chunks:
        raise PvbedError(f"{path} holds no record yet. Check that LoggerNet collects this table.")
    batch = toa5.batch_of(growth.table, chunks[-1], own.table, interval)
    finding.tables = [batch.table]
    findings.add_record(finding, own, batch.table, batch.records[-1])
    remedy = f"Check that LoggerNet collects it, and loggers.{finding.name}.every and utc_offset."
    findings.judge_age(finding, settings, batch.table, batch.records[-1], clock(), remedy)


def _ends_of(path: Path) -> bytes:
    """Years of rows may lie between the header and the newest."""
    with path.open("rb") as file:
        head = file.read(_END_BYTES)
        skipped = file.seek(max(path.stat().st_size - _END_BYTES, len(head))) - len(head)
        tail = file.read(_END_BYTES)
    return head[: head.rfind(b"\n")] + tail[tail.find(b"\n") :] if skipped else head + tail


def probe_mt5_files(
    finding: Finding, settings: Settings, own: Mt5FilesSettings, folder: Path, clock: Clock
) -> None:
    finding.identity = f"files at {own.source}"
    for layout in filter(None, (own.curves, own.averages)):
        key = f"tracers.{finding.name}.{kind_of(layout)}"
        with open_source(own, layout, folder) as source, tempfile.TemporaryDirectory() as scratch:
            # Enough for a round of curves, and one more: the last may still be being written.
            count = len(settings.modules_on(finding.name)) + 1 if layout is own.curves else 2
            paths = _newest(source, layout, count, Path(scratch))
            read = _read_curves if layout is own.curves else _read_averages
            if not paths:
                finding.problems.append(f"No file fits {key}.folder and names. Check both.")
            elif trouble := read(finding, settings, paths, clock()):
                finding.problems.append(f"{trouble.replace(scratch, '.')}. Mend {key}.")
        originals = Originals(folder, finding.name, kind_of(layout))
        if aside := originals.unreadable():
            finding.problems.append(
                f"{len(aside)} files are set aside in {aside[0].parent}, such as {aside[0].name}: "
                f"{originals.reason(aside[0])}. Mend {key} and restart, or move them elsewhere."
            )
    findings.require_irradiance(finding, f"Map poa_before in tracers.{finding.name}.curves.fields.")


def _newest(source: FileSource, layout: FileLayout, count: int, scratch: Path) -> list[Path]:
    paths = []
    for entry in sorted(matching(source, layout), key=lambda entry: entry.modified)[-count:]:
        paths.append(scratch / file_name(entry.name))
        try:
            paths[-1].write_bytes(source.fetch(entry.name))
        except OSError as error:
            raise InstrumentError(f"{entry.name} cannot be kept: {error.strerror}.") from error
    return paths


def _read_curves(finding: Finding, settings: Settings, paths: list[Path], now: float) -> str:
    curves, failures = {}, []
    for path in paths:
        try:
            curve = read_curve(path, settings, finding.name, now)
            curves[curve.channel] = curve
        except PvbedError as error:
            if path != paths[-1] or not curves:
                failures.append(f"{path.name}: {str(error).rstrip('.')}")
    for channel, curve in sorted(curves.items()):
        findings.add_sweep(finding, channel, curve.sweep)
    if curves:
        time = max(curve.time for curve in curves.values())
        finding.time = settings.site.local(time)
        if now - time > DAY:
            age = findings.span(now - time)
            finding.problems.append(f"Its newest curve is {age} old. Check its schedule and clock.")
    mounted = {module.channel for module in settings.modules_on(finding.name).values()}
    if bare := ", ".join(map(str, sorted(curves.keys() - mounted))):
        finding.problems.append(f"It sweeps channel {bare}, which [modules] lacks. Add it there.")
    return failures[0] if failures else ""


def _read_averages(finding: Finding, settings: Settings, paths: list[Path], now: float) -> str:
    for path in reversed(paths):
        try:
            found = read_averages(path, settings, finding.name, now)
        except PvbedError as error:
            return f"{path.name}: {str(error).rstrip('.')}"
        for channel, mean in {mean.channel: mean.mean for mean in found.means}.items():
            finding.add(Value("mean_p_mp", mean.p_mp, UNITS["p_mp"], channel))
        if found.damage or found.means:
            return found.damage and f"{path.name}, {found.damage}"
    return ""
