"""What every tracer's and every logger's settings hold, and how `driver` chooses the rest."""

import difflib
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from daq.config.instruments.plugins import installed_drivers, plugin_settings
from daq.core import units
from daq.core.quantities import DEFAULT_FIELDS, WeatherQuantity
from daq.core.settings_base import Duration, Section, UtcOffset
from daq.uncertainty.specs import TracerSpecs

BaudRate = Annotated[int, Field(ge=300, le=4_000_000)]
Channel = Annotated[int, Field(ge=0, le=9999)]
Text = Annotated[str, Field(min_length=1)]
Timeout = Annotated[Duration, Field(le=300)]

IRRADIANCES = ("poa_global", "poa_check")


class InstrumentSettings(Section):
    """Validating `TracerSettings` or `LoggerSettings` gives the subclass that `driver` names."""

    role: ClassVar[str]
    built_in: ClassVar[dict[str, type[Any]]]  # by `driver`; filled as the subclasses are defined
    plugin: ClassVar[type[Any] | None] = None  # the driver's class, if it is another package's

    driver: str

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        if "role" not in vars(cls) and "driver" in cls.__annotations__:
            cls.built_in[cls.model_fields["driver"].default] = cls

    @classmethod
    def kind_for(cls, given: object) -> type[Self]:
        """The class whose keys a table may hold. ValueError if its driver is unknown."""
        if "role" not in vars(cls) or not isinstance(given, dict):
            return cls
        name = given.get("driver", cls.model_fields["driver"].default)
        if not isinstance(name, str):
            raise ValueError("should be text in quotes")
        if name in cls.built_in:
            return cls.built_in[name]
        installed = installed_drivers(cls.role)
        if name in installed:
            kind: type[Self] = plugin_settings(cls._plugin_base(), installed[name])
            return kind
        known = sorted({*cls.built_in, *installed})
        close = difflib.get_close_matches(name.lower(), known, 1)
        advice = f"Did you mean {close[0]}? " if close else ""
        raise ValueError(f"no {cls.role} has this driver. {advice}There are: {', '.join(known)}")

    @classmethod
    def _plugin_base(cls) -> Any:
        return cls

    @model_validator(mode="wrap")
    @classmethod
    def _as_its_kind(cls, given: Any, validate: Callable[[Any], Self]) -> Self:
        try:
            kind = cls.kind_for(given)
        except ValueError as error:
            problem: Any = {"type": "value_error", "loc": ("driver",), "ctx": {"error": error}}
            problem["input"] = given["driver"]
            raise ValidationError.from_exception_data(cls.__name__, [problem]) from None
        return validate(given) if kind is cls else kind.model_validate(given)


class NamedField(Section):
    """The instrument's own name for a quantity. A bare string stands for `{ field = ... }`."""

    field: Text
    unit: str | None = None  # overrides the unit that the instrument states

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: object) -> object:
        return {"field": given} if isinstance(given, str) else given


class FieldSource(NamedField):
    cumulative: bool = False  # a running total, such as the WXT520's rain counter


class SensorBinding(Section):
    """A sensor of a logger that stands in for one of the tracer's."""

    quantity: Literal["poa_global", "poa_check", "temp_module", "temp_cabinet"]
    logger: Text
    field: Text
    unit: str | None = None
    channel: Channel | None = None  # otherwise every channel that has no loan of its own
    max_age: Annotated[Duration, Field(le=600)] | None = None

    @property
    def oldest(self) -> float:
        """Seconds beyond which a reading counts as missing."""
        return self.max_age or (2.0 if self.quantity in IRRADIANCES else 60.0)

    @model_validator(mode="after")
    def _check_unit(self) -> Self:
        units.conversion(self.quantity, self.unit or "")
        return self


class TracerSettings(InstrumentSettings):
    role: ClassVar[str] = "tracer"
    built_in: ClassVar[dict[str, type[Any]]] = {}
    highest_channel: ClassVar[int] = 9999

    driver: str = "mt5"
    specs: TracerSpecs = Field(default_factory=TracerSpecs)

    @property
    def bindings(self) -> list[SensorBinding]:
        return []

    @property
    def needs_sampling(self) -> bool:
        """Whether its power means are made here, from samples that must be asked for."""
        return False

    @classmethod
    def _plugin_base(cls) -> Any:
        return CommandedTracerSettings


class CommandedTracerSettings(TracerSettings):
    """A tracer that sweeps when it is told to, so that other sensors can be read around a sweep."""

    borrow: list[SensorBinding] = Field(default_factory=list)

    @property
    def bindings(self) -> list[SensorBinding]:
        return self.borrow

    @property
    def needs_sampling(self) -> bool:
        return hasattr(self.plugin, "sample_power")

    @field_validator("borrow")
    @classmethod
    def _check_bindings(cls, bindings: list[SensorBinding]) -> list[SensorBinding]:
        keys = [(binding.quantity, binding.channel) for binding in bindings]
        for quantity, channel in keys:
            if keys.count((quantity, channel)) > 1:
                raise ValueError(f"{quantity} is borrowed twice; give each its own channel")
        return bindings


class LoggerSettings(InstrumentSettings):
    role: ClassVar[str] = "logger"
    built_in: ClassVar[dict[str, type[Any]]] = {}

    driver: str = "cr1000"
    table: Text = "Sec5"
    utc_offset: UtcOffset | None = None  # of the logger's clock; the site's if not given
    every: Annotated[Duration, Field(ge=1, le=86400)] | None = None  # how often new records come
    fields: dict[WeatherQuantity, FieldSource] = Field(
        default_factory=lambda: {name: FieldSource(field=f) for name, f in DEFAULT_FIELDS.items()}
    )

    @property
    def sources(self) -> dict[str, Any]:
        """The field mapping, in the form in which it is stored."""
        return {quantity: source.model_dump() for quantity, source in self.fields.items()}

    @property
    def keeps_records(self) -> bool:
        """If it does not, each live reading becomes a record."""
        return self.plugin is None or hasattr(self.plugin, "collect")

    @property
    def reads_live(self) -> bool:
        return hasattr(self.plugin, "read")

    def clock_zone(self, site_offset: float) -> float:
        return site_offset if self.utc_offset is None else self.utc_offset

    @field_validator("fields")
    @classmethod
    def _check_sources(
        cls, fields: dict[WeatherQuantity, FieldSource]
    ) -> dict[WeatherQuantity, FieldSource]:
        for quantity, source in fields.items():
            if source.cumulative and quantity != "precipitation":
                raise ValueError(f"only precipitation can be cumulative, not {quantity}")
            units.conversion(quantity, source.unit or "")
        return fields
