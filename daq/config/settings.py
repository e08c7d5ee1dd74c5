"""Defines the whole of site.toml."""

import unicodedata
from collections import Counter
from collections.abc import Iterable
from datetime import date, datetime, time
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from daq.config.instruments import (
    InstrumentSettings,
    LoggerSettings,
    TracerSettings,
    check_instruments,
)
from daq.config.services import (
    AlarmSettings,
    ArchiveSettings,
    BackupSettings,
    ChecklistSettings,
    ConsoleSettings,
    MailSettings,
    Reminders,
    SpoolSettings,
)
from daq.core.location import Azimuth, Location, Tilt, instant_of
from daq.core.settings_base import Duration, Name, Positive, Section
from daq.qa.limits import SWEEP_INTERVALS, Limits
from daq.uncertainty.specs import WeatherSpecs

Coefficient = Annotated[float, Field(ge=-2, le=2)]  # %/C


def _check_year(stamp: datetime) -> datetime:
    if not 1900 <= stamp.year <= 2200:
        raise ValueError("the year must be from 1900 to 2200")
    return stamp


def _at_midnight(value: object) -> object:
    return datetime.combine(value, time()) if type(value) is date else value


def _composed(text: str) -> str:
    return unicodedata.normalize("NFC", text)


LocalTime = Annotated[datetime, BeforeValidator(_at_midnight), AfterValidator(_check_year)]
# An accent is one character or two, depending on the editor.
Note = Annotated[str, Field(max_length=10_000, pattern=r"^[^\x00]*$"), AfterValidator(_composed)]


class Datasheet(Section):
    """Holds a module's ratings at standard test conditions."""

    technology: str | None = None
    area: Positive | None = None  # m2
    cells_in_series: Annotated[int, Field(ge=1)] | None = None
    p_mp: Positive | None = None  # W
    i_sc: Positive | None = None  # A
    v_oc: Positive | None = None  # V
    i_mp: Positive | None = None
    v_mp: Positive | None = None
    alpha_sc: Coefficient | None = None
    beta_oc: Coefficient | None = None
    gamma_mp: Coefficient | None = None
    noct: Annotated[float, Field(ge=20, le=90)] | None = None  # C

    @model_validator(mode="after")
    def _maximum_within_ends(self) -> Self:
        for inner, outer in (("i_mp", "i_sc"), ("v_mp", "v_oc")):
            low, high = getattr(self, inner), getattr(self, outer)
            if low and high and low >= high:
                raise ValueError(f"{inner} ({low:g}) must be below {outer} ({high:g})")
        if self.p_mp and self.i_sc and self.v_oc and self.p_mp >= self.i_sc * self.v_oc:
            raise ValueError(f"p_mp ({self.p_mp:g}) must be below i_sc times v_oc")
        return self


class ModuleDescription(Section):
    """Holds what identifies one module among others of its type."""

    serial_number: Note | None = None
    maker: Note | None = None
    notes: Note | None = None


class IndoorMeasurement(Section):
    """Holds a laboratory's measurement of a module at standard test conditions."""

    date: date
    p_mp: Positive  # W
    i_sc: Positive | None = None  # A
    v_oc: Positive | None = None  # V
    i_mp: Positive | None = None
    v_mp: Positive | None = None
    uncertainty: Annotated[float, Field(gt=0, lt=100)] | None = None  # % of p_mp, k = 2
    laboratory: Note | None = None
    notes: Note | None = None


class Module(ModuleDescription, Datasheet):
    """Holds a module's ratings, its channel and how it is mounted."""

    channel: Annotated[int, Field(ge=0, le=9999)]
    tracer: str | None = None  # needed only where the site has several
    tilt: Tilt | None = None  # the site's if not given
    azimuth: Azimuth | None = None
    twin: Literal["cleaned", "uncleaned"] | None = None
    since: LocalTime | None = None
    until: LocalTime | None = None  # when it was taken down
    indoor: Annotated[list[IndoorMeasurement], Field(min_length=1)] | None = None


class Schedule(Section):
    """Holds the `[schedule]` table."""

    sweep_every: Duration | None = None  # the QA profile's if not given

    @field_validator("sweep_every")
    @classmethod
    def _check_interval(cls, seconds: float) -> float:
        if not 2 <= seconds <= 3600 or seconds != int(seconds):
            raise ValueError("sweep every 2 s to 1 h, in whole seconds")
        return seconds


class Settings(Section):
    """Holds a site's settings. `daq.ops.site.parse_settings` makes them from site.toml."""

    site: Location
    schedule: Schedule = Field(default_factory=Schedule)
    qa: Limits = Field(default_factory=Limits)
    tracers: dict[Name, TracerSettings] = Field(default_factory=dict)
    loggers: dict[Name, LoggerSettings] = Field(default_factory=dict)
    modules: dict[Name, Module] = Field(default_factory=dict)
    weather_specs: WeatherSpecs = Field(default_factory=WeatherSpecs)
    mail: MailSettings | None = None
    console: ConsoleSettings | None = None
    alarms: AlarmSettings = Field(default_factory=AlarmSettings)
    reminders: Reminders = Field(default_factory=Reminders)
    checklist: ChecklistSettings = Field(default_factory=ChecklistSettings)
    spool: SpoolSettings = Field(default_factory=SpoolSettings)
    backup: BackupSettings = Field(default_factory=BackupSettings)
    archive: ArchiveSettings | None = None

    @property
    def sweep_interval(self) -> float:
        """Return the seconds between two rounds of sweeps."""
        return self.schedule.sweep_every or SWEEP_INTERVALS[self.qa.profile]

    @property
    def instruments(self) -> dict[str, InstrumentSettings]:
        """Return the tracers and then the loggers, by name."""
        return {**self.tracers, **self.loggers}

    @property
    def mounted_modules(self) -> dict[str, Module]:
        """Return the modules that have not been taken down, by name."""
        return {name: module for name, module in self.modules.items() if module.until is None}

    def tracer_of(self, module: Module) -> str:
        """Return the name of the tracer that a module is wired to."""
        return module.tracer or next(iter(self.tracers))

    def modules_on(self, tracer: str) -> dict[str, Module]:
        """Return a tracer's mounted modules, by name."""
        return {name: m for name, m in self.mounted_modules.items() if self.tracer_of(m) == tracer}

    @model_validator(mode="after")
    def _check_wiring(self) -> Self:
        channels: dict[tuple[str, int], str] = {}
        for name, module in self.modules.items():
            if module.tracer not in self.tracers and (module.tracer or len(self.tracers) != 1):
                known = ", ".join(self.tracers) or "there is none"
                raise ValueError(f"modules.{name}.tracer must name one of [tracers]: {known}")
            if module.until:
                offset = self.site.utc_offset
                if module.since and instant_of(module.since, offset) >= instant_of(
                    module.until, offset
                ):
                    raise ValueError(f"modules.{name}.until must be after its since")
                continue
            other = channels.setdefault((self.tracer_of(module), module.channel), name)
            if other != name:
                raise ValueError(f"modules.{name}.channel: {other} is on channel {module.channel}")
        twins = sorted(module.twin for module in self.mounted_modules.values() if module.twin)
        if twins not in ([], ["cleaned", "uncleaned"]):
            raise ValueError('modules: twin must be "cleaned" on one and "uncleaned" on one other')
        if name := _repeated(name.casefold() for name in self.modules):
            raise ValueError(f"modules: two names differ only in letter case: {name}")
        if name := _repeated([*self.tracers, *self.loggers]):
            raise ValueError(f"{name} names both a tracer and a logger")
        if name := _repeated(q for logger in self.loggers.values() for q in logger.fields):
            raise ValueError(f"loggers: {name} is in the fields of two loggers; keep it in one")
        # A sensor stays wired to its channel while the module is down.
        vacated = {(self.tracer_of(m), m.channel): name for name, m in self.modules.items()}
        check_instruments(self.tracers, self.loggers, vacated | channels)
        return self


def _repeated(names: Iterable[str]) -> str:
    return next((name for name, count in Counter(names).items() if count > 1), "")
