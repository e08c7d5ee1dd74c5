"""The settings of the tracers that pvbed commands."""

from collections.abc import Iterable
from typing import Annotated, ClassVar

from pydantic import Field, field_validator

from daq.config.instruments.base import BaudRate, CommandedTracerSettings, Timeout
from daq.uncertainty.specs import Accuracy, CurrentMeter, TracerSpecs, VoltageMeter
from drivers import opet
from drivers.mt5 import check_resource


class Mt5Settings(CommandedTracerSettings):
    driver: str = "mt5"
    resource: str
    baud_rate: BaudRate = 115200
    timeout: Timeout = 10.0

    @field_validator("resource")
    @classmethod
    def _check_resource(cls, resource: str) -> str:
        check_resource(resource)
        return resource


def _accuracy(table: Iterable[opet.RangeAccuracy]) -> list[list[float]]:
    return [[row.full_scale, row.of_reading, row.of_range] for row in table]


class OpetVoltageMeter(VoltageMeter):
    accuracy: Accuracy | None = Field(default_factory=lambda: _accuracy(opet.VOLTAGE_ACCURACY))


class OpetCurrentMeter(CurrentMeter):
    accuracy: Accuracy | None = Field(default_factory=lambda: _accuracy(opet.CURRENT_ACCURACY))


class OpetSpecs(TracerSpecs):
    voltage: OpetVoltageMeter = Field(default_factory=OpetVoltageMeter)
    current: OpetCurrentMeter = Field(default_factory=OpetCurrentMeter)


class OpetSettings(CommandedTracerSettings):
    highest_channel: ClassVar[int] = 31

    driver: str = "opet"
    link: str
    baud_rate: BaudRate = 200_000
    timeout: Timeout = 1.0
    points: Annotated[int, Field(ge=3, le=250)] = 100
    delay_ms: Annotated[int, Field(ge=4, le=1000)] = 5
    specs: OpetSpecs = Field(default_factory=OpetSpecs)

    @property
    def needs_sampling(self) -> bool:
        return True

    @field_validator("link")
    @classmethod
    def _check_link(cls, link: str) -> str:
        opet.parse_link(link)
        return link
