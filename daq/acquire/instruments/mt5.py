"""Describes the kind "mt5": a tracer that takes MT5-style commands over VISA."""

from pydantic import field_validator

from daq.acquire.check.wired import probe_tracer
from daq.acquire.kind import Instrument, InstrumentKind
from daq.acquire.sources.tracer import start_tracer
from daq.acquire.timing import plan_tracer
from daq.config.instruments import BaudRate, CommandedTracerSettings, Timeout
from drivers.mt5 import Mt5, check_resource
from drivers.mt5.codec import Refusal


class Mt5Settings(CommandedTracerSettings):
    """Holds the settings of a tracer that takes MT5-style commands."""

    driver: str = "mt5"
    resource: str
    baud_rate: BaudRate = 115200
    timeout: Timeout = 10.0

    @field_validator("resource")
    @classmethod
    def _check_resource(cls, resource: str) -> str:
        check_resource(resource)
        return resource


def _make_driver(tracer: Instrument[Mt5Settings]) -> Mt5:
    settings = tracer.settings
    return Mt5(settings.resource, baud_rate=settings.baud_rate, timeout=settings.timeout)


KIND = InstrumentKind(
    Mt5Settings,
    _make_driver,
    plan_tracer,
    start_tracer,
    probe_tracer,
    refusals=(ValueError, Refusal),
)
