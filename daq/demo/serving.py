"""Serves a simulator at each of a site's instrument addresses."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from daq.config.instruments import (
    Cr1000Settings,
    InstrumentSettings,
    ModbusSettings,
    Mt5FilesSettings,
    OpetSettings,
    Toa5Settings,
)
from daq.config.settings import Datasheet, Module, Settings
from daq.core.errors import PvbedError
from daq.core.sun import sun_at
from daq.store.site import Clock
from simulators import bed
from simulators.cr1000 import Cr1000Simulator, SimulatedTable
from simulators.loggernet import LoggerNet
from simulators.modbus import ModbusSimulator, Source
from simulators.mt5 import Mt5Simulator
from simulators.mt5_files import Mt5Files
from simulators.opet import OpetSimulator
from simulators.server import Conversation, Link, serve_tcp

SIMULATED_FOLDER = "simulated"


def make_bed(settings: Settings, modules: Mapping[str, Module], **options: Any) -> bed.Bed:
    """`options` are those of `Bed`. Beds with one seed stand under one sky."""
    location = bed.BedLocation(**settings.site.model_dump(exclude={"name", "state", "horizon"}))
    try:
        return bed.Bed(location, [_mount(*named) for named in modules.items()], **options)
    except ValueError as error:
        raise PvbedError(f"This site cannot be simulated: {error}.") from error


def make_beds(settings: Settings, seed: int) -> dict[str, bed.Bed]:
    """One for each instrument, by name."""
    names = (*settings.tracers, *settings.loggers)
    return {name: make_bed(settings, settings.modules_on(name), seed=seed) for name in names}


def logger_simulator(
    weather: bed.Bed, table: str, clock: Clock, since: float, **options: Any
) -> Cr1000Simulator:
    """With room for a week of records, or for all since `since` if that is more."""
    layout = replace(weather.weather_table, name=table)
    capacity = round(max(7 * 86400, clock() - since) / layout.interval)
    tables = [SimulatedTable(layout, weather.weather_records, capacity)]
    return Cr1000Simulator(tables, clock, since=since, **options)


@contextmanager
def serve_site(
    settings: Settings,
    beds: Mapping[str, bed.Bed],
    clock: Clock,
    codes: Mapping[str, int] = {},
    folder: Path = Path(),
) -> Iterator[dict[str, Any]]:
    """`beds` has one for each instrument, by name. Yields the simulators, by the same names.

    Another package's driver has none. Those that deliver files do so in `write_files`.
    """
    simulators: dict[str, Any] = {}
    with ExitStack() as servers:
        for name, own in (*settings.tracers.items(), *settings.loggers.items()):
            if own.plugin:
                continue
            key, address = address_of(own)
            key = f"{own.role}s.{name}.{key}"
            try:
                if isinstance(own, Toa5Settings | Mt5FilesSettings):
                    path = _simulated_path(key, address, folder)
                    simulators[name] = _file_writer(settings, own, beds[name], clock, path)
                    continue
                simulators[name] = _wired(name, own, settings, beds, clock, codes.get(name, 0))
            except ValueError as error:
                raise PvbedError(f"{name} cannot be simulated: {error}.") from error
            converse = simulators[name].converse
            if isinstance(own, Cr1000Settings):
                converse = partial(_unless_out, converse, beds[name], clock)
            servers.enter_context(listening(converse, _loopback_port(key, address)))
        write_files(simulators)
        yield simulators


def write_files(simulators: Mapping[str, Any]) -> None:
    """Bring the simulated files up to the present."""
    for simulator in simulators.values():
        if isinstance(simulator, LoggerNet | Mt5Files):
            simulator.write()


def address_of(instrument: InstrumentSettings) -> tuple[str, str]:
    """The key that says where an instrument is, and its value."""
    key = next(key for key in ("resource", "link", "file", "source") if hasattr(instrument, key))
    return key, getattr(instrument, key)


def _wired(
    name: str,
    own: InstrumentSettings,
    settings: Settings,
    beds: Mapping[str, bed.Bed],
    clock: Clock,
    code: int,
) -> Any:
    if isinstance(own, OpetSettings):
        channels = [module.channel for module in settings.modules_on(name).values()]
        return OpetSimulator(beds[name], clock, channels=channels)
    lent = {
        binding.field: (
            tracer,
            binding.quantity,
            modules[0] if binding.channel is None else binding.channel,
        )
        for tracer, borrower in settings.tracers.items()
        if (modules := [module.channel for module in settings.modules_on(tracer).values()])
        for binding in borrower.bindings
        if binding.logger == name
    }
    if isinstance(own, ModbusSettings):
        sources: dict[str, Source] = {
            source.field: "rain_counter" if source.cumulative else quantity
            for quantity, source in own.fields.items()
            if not quantity.endswith("_std")
        }
        sources |= {field: (quantity, channel) for field, (_, quantity, channel) in lent.items()}
        # All beds stand under one sky, but only a tracer's has its modules.
        wired_to = beds[next((tracer for tracer, _, _ in lent.values()), name)]
        return ModbusSimulator(wired_to, clock, own.register_map, sources, framing=own.framing)
    if isinstance(own, Cr1000Settings):
        return logger_simulator(
            beds[name],
            own.table,
            clock,
            since=clock(),
            utc_offset=own.clock_zone(settings.site.utc_offset),
            address=own.address,
            security_code=code,
            public={f: partial(_at_module, beds[t], q, n) for f, (t, q, n) in lent.items()},
        )
    return Mt5Simulator(beds[name], clock)


def _at_module(modules: bed.Bed, quantity: str, channel: int, time: float) -> float:
    in_sweep = {"poa_global": "poa_before", "poa_check": "poa_check_before"}
    value = getattr(modules.sweep(channel, time), in_sweep.get(quantity, quantity))
    return math.nan if value is None else float(value)


def _file_writer(
    settings: Settings, own: Toa5Settings | Mt5FilesSettings, on: bed.Bed, clock: Clock, path: Path
) -> LoggerNet | Mt5Files:
    zone = settings.site.utc_offset if own.utc_offset is None else own.utc_offset
    if isinstance(own, Toa5Settings):
        table = SimulatedTable(replace(on.weather_table, name=own.table), on.weather_records)
        return LoggerNet(path.with_name(re.sub("[*?]", "0", path.name)), table, clock, zone)

    def is_day(time: float) -> bool:
        return bool(sun_at(settings.site, time).is_up[0])

    return Mt5Files(path, on, clock, zone, settings.sweep_interval, is_day)


def _simulated_path(key: str, address: str, folder: Path) -> Path:
    """Simulated readings must never land among an instrument's own."""
    path = (folder / address).resolve()
    if not path.is_relative_to((folder / SIMULATED_FOLDER).resolve()):
        raise PvbedError(
            f"site.toml: {key} is {address}, but a simulator writes only below the site's folder "
            f'"{SIMULATED_FOLDER}".'
        )
    return path


@contextmanager
def listening(converse: Conversation, port: int) -> Iterator[int]:
    with ExitStack() as server:
        try:
            port = server.enter_context(serve_tcp(converse, port))
        except OSError as error:
            raise PvbedError(
                f"Cannot listen on port {port}: {error.strerror}. Is another simulator running?"
            ) from error
        yield port


def _unless_out(converse: Conversation, weather: bed.Bed, clock: Clock, link: Link) -> None:
    """Hangs up during a planted outage of the logger."""

    def receive(size: int) -> bytes:
        return b"" if weather.silent("logger", clock()) else link.receive(size)

    converse(replace(link, receive=receive))


def _loopback_port(key: str, address: str) -> int:
    match = re.fullmatch(
        r"(?:TCPIP\d*::)?(?:127\.0\.0\.1|localhost)::?(\d+)(?:::SOCKET)?", address, re.I
    )
    if not match:
        raise PvbedError(
            f"site.toml: {key} is {address}, but a simulator listens only on a port of 127.0.0.1. "
            "Make a site for simulators with `pvbed init --simulated`."
        )
    return int(match[1])


def _mount(name: str, module: Module) -> bed.Mount:
    known = module.model_dump(include=set(Datasheet.model_fields) - {"p_mp", "cells_in_series"})
    known["cells"] = module.cells_in_series
    sheet = (
        bed.Datasheet.from_power(name, module.p_mp, **known)
        if module.p_mp
        else bed.Datasheet(name, **known)
    )
    return bed.Mount(module.channel, sheet, module.tilt, module.azimuth, module.twin == "cleaned")
