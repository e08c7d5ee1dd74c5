"""Describes the kind "modbus": the Modbus devices on one link, polled as one logger."""

from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from daq.acquire.check.findings import Finding
from daq.acquire.check.wired import probe_live
from daq.acquire.kind import Instrument, InstrumentKind
from daq.acquire.sources.logger import start_logger
from daq.acquire.timing import POLL_EVERY, plan_logger
from daq.config.instruments import BaudRate, LoggerSettings, Text, Timeout
from daq.core.quantities import WEATHER_QUANTITIES
from daq.core.settings_base import Duration, Name, Section
from drivers.modbus import Modbus, Register, cr1000_registers, parse_link
from drivers.modbus.registers import DataType, WordOrder

DeviceId = Annotated[int, Field(ge=0, le=255)]

LONGEST_WATCH = 10.0  # s for which a probe watches a counter

# The fields of `cr1000_registers`.
_CR1000_FIELDS = {
    "ghi": "GHI",
    "dni": "DNI",
    "dhi": "DHI",
    "temp_air": "AirT",
    "relative_humidity": "RH",
    "pressure_mbar": "AirP",
    "wind_speed": "WindSpd",
    "wind_direction": "WindDir",
    "precipitation": {"field": "RainCounter", "cumulative": True},
    "battery_voltage": "BattV",
}


class RegisterSettings(Section):
    """Holds the arguments of `drivers.modbus.Register`."""

    address: Annotated[int, Field(ge=0, le=65535)]
    function: Literal[3, 4] = 3
    type: DataType = "float32"
    word_order: WordOrder | None = None  # this and the next are the link's if not given
    device_id: DeviceId | None = None
    scale: float = 1.0
    offset: float = 0.0
    unit: str = ""
    missing: float | None = None
    expect: float | None = None
    changes_within: Duration | None = None


class ModbusSettings(LoggerSettings):
    """Holds the settings of the Modbus devices on one link."""

    keeps_records: ClassVar[bool] = False
    reads_live: ClassVar[bool] = True

    driver: str = "modbus"
    link: str
    framing: Literal["tcp", "rtu"] | None = None
    baud_rate: BaudRate = 19200
    parity: Literal["N", "E", "O"] = "N"
    stop_bits: Literal[1, 2] = 1
    timeout: Timeout = 1.0
    table: Text = "Modbus"
    device_id: DeviceId = 1
    word_order: WordOrder = "big"
    registers: dict[Name, RegisterSettings] | None = None  # deploy/weather.CR1's if not given

    @property
    def register_map(self) -> tuple[Register, ...]:
        """Return the registers to read, with the link's defaults filled in."""
        if self.registers is None:
            return cr1000_registers(self.device_id, self.word_order)
        shared: dict[str, Any] = {"device_id": self.device_id, "word_order": self.word_order}
        return tuple(
            Register(name, **shared | register.model_dump(exclude_none=True))
            for name, register in self.registers.items()
        )

    @model_validator(mode="before")
    @classmethod
    def _default_fields(cls, table: Any) -> Any:
        """Map each register that is named after a weather quantity to that quantity."""
        if not isinstance(table, dict):
            return table
        registers = table.get("registers")
        if not isinstance(registers, dict):
            return {"fields": _CR1000_FIELDS} | table
        return {"fields": {name: name for name in registers if name in WEATHER_QUANTITIES}} | table

    @field_validator("link")
    @classmethod
    def _check_link(cls, link: str) -> str:
        parse_link(link)
        return link

    @model_validator(mode="after")
    def _check_map(self) -> Self:
        Modbus(self.link, self.register_map, framing=self.framing)  # which does no I/O
        return self


def _make_driver(logger: Instrument[ModbusSettings]) -> Modbus:
    settings = logger.settings
    options = settings.model_dump(
        include={"framing", "baud_rate", "parity", "stop_bits", "timeout"}
    )
    options["interval"] = settings.every or POLL_EVERY
    return Modbus(settings.link, settings.register_map, clock=logger.clock, **options)


def _probe(logger: Instrument[ModbusSettings], finding: Finding) -> None:
    """Read twice if there are counters, since one reading cannot show that one has stalled."""
    periods = (register.changes_within for register in logger.settings.register_map)
    waits = [period + 0.2 for period in periods if period and period <= LONGEST_WATCH]
    probe_live(logger, finding, watch_for=max(waits, default=0.0))


KIND = InstrumentKind(ModbusSettings, _make_driver, plan_logger, start_logger, _probe)
