"""Describes the kind "opet": NREL's OPET boards on one bus, one board to a channel."""

from collections.abc import Iterable
from typing import Annotated, ClassVar

from pydantic import Field, field_validator

from daq.acquire.check.wired import probe_tracer
from daq.acquire.kind import Instrument, InstrumentKind
from daq.acquire.sources.tracer import start_tracer
from daq.acquire.timing import plan_tracer
from daq.config.instruments import BaudRate, CommandedTracerSettings, Timeout
from daq.uncertainty.specs import Accuracy, CurrentMeter, TracerSpecs, VoltageMeter
from drivers import opet


def _accuracy(table: Iterable[opet.RangeAccuracy]) -> list[list[float]]:
    return [[row.full_scale, row.of_reading, row.of_range] for row in table]


class OpetVoltageMeter(VoltageMeter):
    """Describes a voltmeter whose accuracy defaults to the OPET's."""

    accuracy: Accuracy | None = Field(default_factory=lambda: _accuracy(opet.VOLTAGE_ACCURACY))


class OpetCurrentMeter(CurrentMeter):
    """Describes an ammeter whose accuracy defaults to the OPET's."""

    accuracy: Accuracy | None = Field(default_factory=lambda: _accuracy(opet.CURRENT_ACCURACY))


class OpetSpecs(TracerSpecs):
    """Holds a tracer's specifications, with the OPET's meters as defaults."""

    voltage: OpetVoltageMeter = Field(default_factory=OpetVoltageMeter)
    current: OpetCurrentMeter = Field(default_factory=OpetCurrentMeter)


class OpetSettings(CommandedTracerSettings):
    """Holds the settings of the OPET boards on one bus."""

    highest_channel: ClassVar[int] = 31
    needs_sampling: ClassVar[bool] = True

    driver: str = "opet"
    link: str
    baud_rate: BaudRate = 200_000
    timeout: Timeout = 1.0
    points: Annotated[int, Field(ge=3, le=250)] = 100
    delay_ms: Annotated[int, Field(ge=4, le=1000)] = 5
    specs: OpetSpecs = Field(default_factory=OpetSpecs)

    @field_validator("link")
    @classmethod
    def _check_link(cls, link: str) -> str:
        opet.parse_link(link)
        return link


def _make_driver(tracer: Instrument[OpetSettings]) -> opet.Opet:
    options = tracer.settings.model_dump(include={"baud_rate", "timeout", "points", "delay_ms"})
    return opet.Opet(tracer.settings.link, tracer.channels, clock=tracer.clock, **options)


KIND = InstrumentKind(OpetSettings, _make_driver, plan_tracer, start_tracer, probe_tracer)
