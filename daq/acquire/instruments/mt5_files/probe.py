"""Probes a real MT5 by reading its newest files."""

import tempfile
from pathlib import Path

from daq.acquire.check import findings
from daq.acquire.check.findings import Finding, Value
from daq.acquire.instruments.mt5_files.folders import FileSource, matching, open_source
from daq.acquire.instruments.mt5_files.originals import Originals
from daq.acquire.instruments.mt5_files.parsing import read_averages, read_curve
from daq.acquire.instruments.mt5_files.settings import FileLayout, Mt5FilesSettings
from daq.acquire.kind import Instrument
from daq.core.durations import format_duration
from daq.core.errors import PvbedError
from daq.core.fileio import file_name
from daq.core.location import DAY
from daq.core.quantities import UNITS
from drivers.contracts import InstrumentError


def probe_newest_files(tracer: Instrument[Mt5FilesSettings], finding: Finding) -> None:
    """Check the newest curves and averages, and report any files that were set aside."""
    settings = tracer.settings
    finding.identity = f"files at {settings.source}"
    for layout in filter(None, (settings.curves, settings.averages)):
        key, is_curves = f"{tracer.key}.{layout.key}", layout is settings.curves
        with (
            open_source(settings, layout, tracer.folder) as source,
            tempfile.TemporaryDirectory() as scratch,
        ):
            # Enough for a round of curves, and one more: the last may still be being written.
            count = len(tracer.channels) + 1 if is_curves else 2
            paths = _fetch_newest(source, layout, count, Path(scratch))
            read = _read_curves if is_curves else _read_averages
            if not paths:
                finding.problems.append(f"No file fits {key}.folder and names. Check both.")
            elif failure := read(tracer, finding, paths):
                finding.problems.append(f"{failure.replace(scratch, '.')}. Fix {key}.")
        originals = Originals(tracer.folder, tracer.name, layout.key)
        if aside := originals.unreadable():
            finding.problems.append(
                f"{len(aside)} files are set aside in {aside[0].parent}, such as {aside[0].name}: "
                f"{originals.reason(aside[0])}. Fix {key} and restart, or move them elsewhere."
            )
    findings.require_irradiance(finding, f"Map poa_before in {tracer.key}.curves.fields.")


def _fetch_newest(source: FileSource, layout: FileLayout, count: int, scratch: Path) -> list[Path]:
    paths = []
    for file in sorted(matching(source, layout), key=lambda file: file.modified)[-count:]:
        paths.append(scratch / file_name(file.name))
        try:
            paths[-1].write_bytes(source.fetch(file.name))
        except OSError as error:
            raise InstrumentError(f"{file.name} cannot be kept: {error.strerror}.") from error
    return paths


def _read_curves(tracer: Instrument[Mt5FilesSettings], finding: Finding, paths: list[Path]) -> str:
    """Add each channel's newest curve, and return why the first unreadable file was so."""
    curves, failures, now = {}, [], tracer.clock()
    for path in paths:
        try:
            curve = read_curve(path, tracer, now)
            curves[curve.channel] = curve
        except PvbedError as error:
            if path != paths[-1] or not curves:
                failures.append(f"{path.name}: {str(error).rstrip('.')}")
    for channel, curve in sorted(curves.items()):
        findings.add_sweep(finding, channel, curve.time, curve.sweep)
    if curves:
        time = max(curve.time for curve in curves.values())
        finding.time = tracer.site_settings.site.local(time)
        if now - time > DAY:
            age = format_duration(now - time)
            finding.problems.append(f"Its newest curve is {age} old. Check its schedule and clock.")
    if unlisted := ", ".join(map(str, sorted(curves.keys() - tracer.channels))):
        finding.problems.append(
            f"It sweeps channel {unlisted}, which [modules] lacks. Add it there."
        )
    return failures[0] if failures else ""


def _read_averages(
    tracer: Instrument[Mt5FilesSettings], finding: Finding, paths: list[Path]
) -> str:
    """Add each channel's newest mean power, and return what could not be read."""
    for path in reversed(paths):
        try:
            averages = read_averages(path, tracer, tracer.clock())
        except PvbedError as error:
            return f"{path.name}: {str(error).rstrip('.')}"
        for channel, mean in {mean.channel: mean.mean for mean in averages.means}.items():
            finding.add(Value("mean_p_mp", mean.p_mp, UNITS["p_mp"], channel))
        if averages.damage or averages.means:
            return averages.damage and f"{path.name}, {averages.damage}"
    return ""
