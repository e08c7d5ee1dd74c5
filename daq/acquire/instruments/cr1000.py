"""Describes the kind "cr1000": a Campbell Scientific logger that is reached by PakBus."""

from functools import partial
from pathlib import Path
from typing import Annotated, ClassVar, Self

from pydantic import Field, field_validator, model_validator

from daq.acquire.check.findings import Finding
from daq.acquire.check.wired import Newest, probe_records
from daq.acquire.kind import Instrument, InstrumentKind
from daq.acquire.sources.logger import start_logger
from daq.acquire.timing import plan_logger
from daq.config.instruments import BaudRate, LoggerSettings, Timeout
from daq.config.secret import Secret
from daq.core.errors import PvbedError
from drivers.cr1000 import Cr1000, parse_link

PakBusAddress = Annotated[int, Field(ge=1, le=4094)]


class Cr1000Settings(LoggerSettings):
    """Holds the settings of a CR1000."""

    reads_live: ClassVar[bool] = True

    driver: str = "cr1000"
    link: str
    baud_rate: BaudRate = 115200
    timeout: Timeout = 10.0
    address: PakBusAddress = 1
    own_address: PakBusAddress = 4088
    router: PakBusAddress | None = None
    security_code: Secret | None = None
    set_clock: bool = False

    @field_validator("link")
    @classmethod
    def _check_link(cls, link: str) -> str:
        parse_link(link)
        return link

    @model_validator(mode="after")
    def _check_addresses(self) -> Self:
        if self.own_address in (self.address, self.router):
            raise ValueError(f"own_address ({self.own_address}) is also the logger's or router's")
        return self


def security_code(name: str, settings: Cr1000Settings, folder: Path) -> int:
    """Return the logger's security code, or 0 if it has none."""
    text = settings.security_code.read(folder).strip() if settings.security_code else "0"
    if not text.removeprefix("-").isdecimal() or not -32768 <= int(text) <= 65535:
        raise PvbedError(f"loggers.{name}.security_code is not a whole number up to 65535.")
    return int(text) % 65536  # a logger's keypad shows the upper half as negative


def _make_driver(logger: Instrument[Cr1000Settings]) -> Cr1000:
    settings, keys = logger.settings, {"baud_rate", "address", "own_address", "router", "timeout"}
    code = security_code(logger.name, settings, logger.folder)
    return Cr1000(settings.link, security_code=code, **settings.model_dump(include=keys))


def _read_newest(driver: Cr1000, name: str, finding: Finding) -> Newest:
    """Ask for the newest record alone, since collecting a whole table may take hours."""
    finding.tables = list(driver.tables())
    record = driver.newest(name)
    return next(table for table in finding.tables if table.name.lower() == name.lower()), record


KIND = InstrumentKind(
    Cr1000Settings,
    _make_driver,
    plan_logger,
    start_logger,
    partial(probe_records, read_newest=_read_newest),
    sets_clock=lambda settings: settings.set_clock,
)
