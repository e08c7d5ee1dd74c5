"""Imports NREL files, and single I-V curves."""

from dataclasses import replace

import numpy as np

from daq.core.arrays import Floats
from daq.core.errors import PvbedError
from daq.core.location import instant_of
from daq.files.formats.curve import TURNS_BACK, CurveTable, count_turns, read_curve
from daq.files.formats.nrel_reader import read_nrel
from daq.files.formats.options import InputFile
from daq.files.importers.request import ImportRequest, ImportResult
from daq.files.tables import Chunk, TableFile
from daq.store.deployments import deployments_in
from daq.store.published import add_published
from daq.store.site import Site
from daq.store.sweeps import TimedSweep, add_sweeps
from drivers.contracts import Sweep

_LONGEST_SWEEP = 120.0  # s, unless the voltage shows it to be one scan
_LONGEST_SCAN = 3600.0  # s


def import_nrel(site: Site, file: InputFile, request: ImportRequest, result: ImportResult) -> None:
    """Store an NREL file's curves with their published values, one batch per transaction."""
    read_options = request.read_options
    if read_options.columns or read_options.units or read_options.utc_offset is not None:
        result.warn("an NREL file has its own columns, units and zone: those given were not used")
    for curves in read_nrel(file.path, read_options.table_options, file.progress):
        result.add_problems(curves.chunk)
        if not curves.points:
            continue
        header = replace(curves.header, site=request.location or curves.header.site)
        times = _instants(curves.chunk, None)
        with site.database.write() as connection:
            added = add_published(
                connection, header, times, curves.values, curves.points, site.clock()
            )
        result.count(len(times), added, float(times.min()), float(times.max()))
        result.module = header.module if header.site == site.location.name else None


def import_curve(site: Site, file: InputFile, request: ImportRequest, result: ImportResult) -> None:
    """Store one curve as a raw sweep of the module that the request names."""
    table = file.table
    if request.module is None:
        raise PvbedError(f"{table.path} is an I-V curve. Name its module with --module.")
    curve = read_curve(table, request.read_options)
    for chunk in curve.chunks:
        result.add_problems(chunk)
        result.warn(chunk.unused_offset(request.read_options.utc_offset))
    voltage, current = curve.values["voltage"], curve.values["current"]
    if not (np.isfinite(voltage) & np.isfinite(current)).any():
        raise PvbedError(f"{table.path} has no points. Check that this is the right file.")
    if any((np.abs(values) > 1e30).any() for values in (voltage, current)):
        raise PvbedError(f"{table.path} has impossibly large points. Fix or delete them.")
    if count_turns(voltage):
        result.warn(TURNS_BACK)
    time = _time(site, table, curve, request)
    poa, check = _before_and_after(curve, "poa_global"), _before_and_after(curve, "poa_check")
    if request.poa is not None:
        poa = request.poa, None
    if poa[0] is None:
        result.warn("without irradiance the curve will not be released; --poa gives it")
    temp_module = request.temp_module
    sweep = Sweep(
        voltage,
        current,
        poa_before=poa[0],
        poa_after=poa[1],
        poa_check_before=check[0],
        poa_check_after=check[1],
        temp_module=_before_and_after(curve, "temp_module")[0]
        if temp_module is None
        else temp_module,
        temp_cabinet=_before_and_after(curve, "temp_cabinet")[0],
    )
    site.record_dated_mountings()
    location, interval = site.location, site.settings.sweep_interval
    with site.database.write() as connection:
        deployed = deployments_in(connection, site.site_id, time, time + 0.001)
        channels = [row["channel_id"] for row in deployed if row["module"] == request.module]
        if not channels:
            raise PvbedError(
                f"{request.module} was not deployed at {location.local(time):%Y-%m-%d %H:%M:%S}. "
                f"In site.toml, set modules.{request.module}.since to when it was mounted."
            )
        reading = TimedSweep(channels[0], time, location.slot_at(time, interval), interval, sweep)
        added = add_sweeps(connection, site.site_id, location, [reading])
    result.count(1, added, time, time)
    result.module = request.module


def _instants(chunk: Chunk, utc_offset: float | None) -> Floats:
    return np.asarray(chunk.utc(utc_offset).astype(np.int64) / 1e6)


def _time(site: Site, table: TableFile, curve: CurveTable, request: ImportRequest) -> float:
    chunks = curve.chunks if table.time_columns else []
    offset = 0 if request.at else request.read_options.utc_offset
    times = np.concatenate([[], *(_instants(chunk, offset) for chunk in chunks)])
    voltage = curve.values["voltage"]
    steps = np.diff(voltage[np.isfinite(voltage)])
    is_one_scan = abs(steps.sum()) > 0.8 * np.abs(steps).sum() and (np.diff(times) >= 0).all()
    if len(times) and np.ptp(times) > (_LONGEST_SCAN if is_one_scan else _LONGEST_SWEEP):
        raise PvbedError(
            f"{table.path} spans {np.ptp(times):,.0f} s, too long for one curve. That may take "
            f"{_LONGEST_SWEEP:g} s, or {_LONGEST_SCAN:,.0f} s if its voltage moves one way. Give "
            "each curve a file of its own, or delete the column of times; or, if this is weather, "
            "name its columns with --column."
        )
    if request.at:
        return instant_of(request.at, site.location.utc_offset)
    if not len(times) or all(column.kind == "date" for column in table.time_columns):
        raise PvbedError(f"{table.path} does not say when it was measured. Give that with --at.")
    return float(times.min())


def _before_and_after(curve: CurveTable, sensor: str) -> tuple[float | None, float | None]:
    """Return the readings before and after. One value, however often repeated, shows no change."""
    values = curve.values.get(sensor, np.empty(0))
    readings = values[np.isfinite(values)].tolist()
    return (readings[0] if readings else None), (readings[-1] if len(set(readings)) > 1 else None)
