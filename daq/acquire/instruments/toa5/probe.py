"""Probes a followed logger by reading the end of its newest file."""

import tempfile
from pathlib import Path

from daq.acquire.check import findings
from daq.acquire.check.findings import Finding
from daq.acquire.instruments.toa5 import records
from daq.acquire.instruments.toa5.settings import Toa5Settings
from daq.acquire.kind import Instrument
from daq.core.errors import PvbedError
from daq.files import tables

_END_BYTES = 200_000  # read at each end of a file


def probe_newest_file(logger: Instrument[Toa5Settings], finding: Finding) -> None:
    """Check the header and the last record of the newest file."""
    settings = logger.settings
    path = records.find_files(logger.folder / settings.file)[-1][0]
    file = tables.open_table(path)
    finding.identity = records.origin_of(file, settings.table)
    interval = records.interval_of(file) or 0.0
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
    batch = records.batch_of(growth.table, chunks[-1], settings.table, interval)
    table, record = batch.table, batch.records[-1]
    finding.tables = [table]
    findings.add_record(finding, settings, table, record)
    remedy = f"Check that LoggerNet collects it, and {logger.key}.every and utc_offset."
    findings.check_age(finding, logger.site_settings, table, record, logger.clock(), remedy)


def _ends_of(path: Path) -> bytes:
    """Return a file's start and end. Years of rows may lie between the header and the newest."""
    with path.open("rb") as file:
        head = file.read(_END_BYTES)
        skipped = file.seek(max(path.stat().st_size - _END_BYTES, len(head))) - len(head)
        tail = file.read(_END_BYTES)
    return head[: head.rfind(b"\n")] + tail[tail.find(b"\n") :] if skipped else head + tail
