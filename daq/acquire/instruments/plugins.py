"""Builds a kind for each driver that a package adds by an entry point. See docs/drivers.md."""

import inspect
from functools import cache, partial
from importlib.metadata import EntryPoint, entry_points
from typing import Any, get_type_hints

from pydantic import BaseModel, create_model

from daq.acquire.check.wired import probe_live, probe_records, probe_tracer
from daq.acquire.kind import Instrument, InstrumentKind
from daq.acquire.sources.logger import start_logger
from daq.acquire.sources.tracer import start_tracer
from daq.acquire.timing import plan_logger, plan_tracer
from daq.config.instruments import CommandedTracerSettings, InstrumentSettings, LoggerSettings
from daq.config.secret import Secret
from daq.core.settings_base import Section

LOADED: list[InstrumentKind[Any]] = []  # a package is imported only for a site that uses it

_CLOCK, _PASSWORD = "clock", "password"  # the two arguments that are not passed as they are written
_BASES: dict[str, type[BaseModel]] = {"tracer": CommandedTracerSettings, "logger": LoggerSettings}
# By role: the methods of each contract that a driver may meet.
_CONTRACTS: dict[str, list[tuple[str, ...]]] = {
    "tracer": [("connect", "sweep", "mean_power", "close")],
    "logger": [("connect", "read_clock", "collect", "close"), ("connect", "read", "close")],
}


def installed_drivers(role: str) -> dict[str, EntryPoint]:
    """Return the entry points of the installed tracers or loggers, by driver name."""
    return {entry.name: entry for entry in entry_points(group=f"pvbed.{role}s")}


@cache
def load_kind(role: str, entry: EntryPoint) -> InstrumentKind[InstrumentSettings]:
    """Import a driver and return its kind, or raise ValueError if it cannot be used."""
    try:
        driver = entry.load()
        settings = _settings_class(_BASES[role], entry.name, driver)
    except Exception as error:  # another package's import may raise anything
        raise ValueError(f"{entry.value} cannot be loaded: {error!r}. Fix its package") from error
    lacking = [[n for n in names if not hasattr(driver, n)] for names in _CONTRACTS[role]]
    if all(lacking):
        raise ValueError(f"{entry.value} is no {role}: it lacks {', '.join(lacking[0])}")
    make_driver = partial(_make_driver, driver)
    kind: InstrumentKind[Any]
    if role == "tracer":
        settings.needs_sampling = hasattr(driver, "sample_power")
        kind = InstrumentKind(settings, make_driver, plan_tracer, start_tracer, probe_tracer)
    else:
        settings.keeps_records = hasattr(driver, "collect")
        settings.reads_live = hasattr(driver, "read")
        probe = probe_records if settings.keeps_records else probe_live
        kind = InstrumentKind(settings, make_driver, plan_logger, start_logger, probe)
    LOADED.append(kind)
    return kind


class _PicklablePluginSettings(Section):
    """Pickles by driver name, because another process cannot import a class that is built here."""

    def __reduce__(self: Any) -> tuple[Any, ...]:
        return _empty_settings, (self.role, self.driver), self.__getstate__()


def _empty_settings(role: str, driver: str) -> InstrumentSettings:
    settings = load_kind(role, installed_drivers(role)[driver]).settings
    return settings.__new__(settings)


def _settings_class(base: type[BaseModel], name: str, driver: type[Any]) -> Any:
    """Return a subclass of `base` with a key for each argument of the driver's constructor."""
    hints = get_type_hints(driver.__init__, include_extras=True)
    keys: dict[str, Any] = {"driver": (str, name)}
    for key, argument in _arguments_of(driver).items():
        default = ... if argument.default is argument.empty else argument.default
        if key == _PASSWORD:
            keys[key] = (Secret, ...) if default is ... else (Secret | None, None)
        elif key != _CLOCK and key not in base.model_fields:
            keys[key] = (hints.get(key, Any), default)
    settings = create_model(driver.__name__, __base__=(base, _PicklablePluginSettings), **keys)
    settings.model_rebuild(force=True)
    return settings


def _make_driver(driver: type[Any], instrument: Instrument[Any]) -> Any:
    arguments: dict[str, Any] = {
        name: instrument.clock if name == _CLOCK else getattr(instrument.settings, name)
        for name in _arguments_of(driver)
    }
    if secret := arguments.pop(_PASSWORD, None):
        arguments[_PASSWORD] = secret.read(instrument.folder)
    return driver(**arguments)


def _arguments_of(driver: type[Any]) -> dict[str, inspect.Parameter]:
    return {
        name: argument
        for name, argument in inspect.signature(driver).parameters.items()
        if argument.kind not in (argument.VAR_POSITIONAL, argument.VAR_KEYWORD)
    }
