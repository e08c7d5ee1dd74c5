"""Makes the driver that an instrument's settings ask for."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from daq.acquire.schedule import POLL_EVERY
from daq.config.instruments import (
    Cr1000Settings,
    InstrumentSettings,
    LoggerSettings,
    ModbusSettings,
    Mt5Settings,
    OpetSettings,
)
from daq.config.instruments.plugins import CLOCK, PASSWORD, arguments_of
from daq.config.settings import Settings
from daq.core.errors import PvbedError
from daq.store.site import Clock
from drivers.contracts import Tracer
from drivers.cr1000 import Cr1000
from drivers.modbus import Modbus
from drivers.mt5 import Mt5
from drivers.opet import Opet


def make_tracer(name: str, settings: Settings, folder: Path, clock: Clock) -> Tracer:
    tracer = settings.tracers[name]
    with _naming(f"tracers.{name}"):
        if isinstance(tracer, Mt5Settings):
            return Mt5(tracer.resource, baud_rate=tracer.baud_rate, timeout=tracer.timeout)
        if isinstance(tracer, OpetSettings):
            channels = [module.channel for module in settings.modules_on(name).values()]
            line = tracer.model_dump(include={"baud_rate", "timeout", "points", "delay_ms"})
            return Opet(tracer.link, channels, clock=clock, **line)
        plugin: Tracer = _make_plugin(tracer, folder, clock)
        return plugin


def make_logger(name: str, logger: LoggerSettings, folder: Path, clock: Clock) -> Any:
    """A `Logger` if it `keeps_records`, and a `Sensor` if it `reads_live`."""
    with _naming(f"loggers.{name}"):
        if isinstance(logger, Cr1000Settings):
            keys = {"baud_rate", "address", "own_address", "router", "timeout"}
            code = security_code(name, logger, folder)
            return Cr1000(logger.link, security_code=code, **logger.model_dump(include=keys))
        if isinstance(logger, ModbusSettings):
            keys = {"framing", "baud_rate", "parity", "stop_bits", "timeout"}
            line = logger.model_dump(include=keys)
            line["interval"] = logger.every or POLL_EVERY
            return Modbus(logger.link, logger.register_map, clock=clock, **line)
        return _make_plugin(logger, folder, clock)


def security_code(name: str, settings: Cr1000Settings, folder: Path) -> int:
    text = settings.security_code.read(folder).strip() if settings.security_code else "0"
    if not text.removeprefix("-").isdecimal() or not -32768 <= int(text) <= 65535:
        raise PvbedError(f"loggers.{name}.security_code is not a whole number up to 65535.")
    return int(text) % 65536  # a logger's keypad shows the upper half as negative


def _make_plugin(settings: InstrumentSettings, folder: Path, clock: Clock) -> Any:
    assert settings.plugin is not None
    given: dict[str, Any] = {
        name: clock if name == CLOCK else getattr(settings, name)
        for name in arguments_of(settings.plugin)
    }
    if secret := given.pop(PASSWORD, None):
        given[PASSWORD] = secret.read(folder)
    return settings.plugin(**given)


@contextmanager
def _naming(key: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise PvbedError(f"site.toml: {key}: {error}.") from error
