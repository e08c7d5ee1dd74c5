"""Defines a real MT5's settings: where its files are, and what they call each quantity."""

import re
from typing import Annotated, ClassVar, Literal, Self
from urllib.parse import urlsplit

from pydantic import BeforeValidator, Field, field_validator, model_validator

from daq.config.field_mapping import measured_as
from daq.config.instruments import Channel, NamedField, Text, Timeout, TracerSettings
from daq.config.secret import Secret
from daq.config.services import as_list
from daq.core import units
from daq.core.settings_base import Duration, FilePath, Section, UtcOffset

CurveQuantity = Literal[
    "voltage",
    "current",
    "i_sc",
    "v_oc",
    "p_mp",
    "poa_before",
    "poa_after",
    "poa_check_before",
    "poa_check_after",
    "temp_module",
    "temp_cabinet",
]
AverageQuantity = Literal["p_mp", "v_mp", "i_mp", "poa_global", "temp_module"]

EACH_CHANNEL = "{channel}"  # stands in a field's name for the channel's number


class FileLayout(Section):
    """Says where one kind of file is, and how its time and channel are written."""

    key: ClassVar[str]  # of its table in site.toml, and of its folder among the originals
    needed: ClassVar[tuple[str, ...]]

    folder: FilePath
    names: Text = "*"
    name_fields: str | None = None  # a regular expression, whose named groups are fields too
    time: Annotated[list[Text], BeforeValidator(as_list), Field(min_length=1)]
    time_format: Text | None = None  # for strptime; needed unless the date is unambiguous
    channel: Text | None = None
    decimal: Literal[".", ","] = "."

    @field_validator("name_fields")
    @classmethod
    def _check_pattern(cls, pattern: str) -> str:
        try:
            groups = re.compile(pattern).groupindex
        except re.error as error:
            raise ValueError(f"is not a regular expression: {error}") from None
        if not groups:
            raise ValueError(r"names no field. Write one as in 'ch(?P<number>\d+)'")
        return pattern

    @field_validator("time_format")
    @classmethod
    def _check_format(cls, text: str) -> str:
        parts = ("Yy", "mbBj", "dj", "HI", "M", "p" if "%I" in text else "H")
        if not all(re.search(f"%[{letters}]", text) for letters in parts):
            raise ValueError('must hold a date and a time of day, as "%m/%d/%Y %I:%M:%S %p" does')
        return text

    @field_validator("fields", check_fields=False)
    @classmethod
    def _check_fields(cls, fields: dict[str, NamedField]) -> dict[str, NamedField]:
        if missing := [name for name in cls.needed if name not in fields]:
            raise ValueError(f"must name the field for {' and '.join(missing)}")
        for quantity, source in fields.items():
            units.conversion(measured_as(quantity), source.unit or "")
        return fields


class CurveLayout(FileLayout):
    """Maps the files that each hold one curve."""

    key: ClassVar[str] = "curves"
    needed: ClassVar[tuple[str, ...]] = ("voltage", "current")

    folder: FilePath = "curves"
    channel: Text
    fields: dict[CurveQuantity, NamedField]


class AverageLayout(FileLayout):
    """Maps the files that hold mean powers."""

    key: ClassVar[str] = "averages"
    needed: ClassVar[tuple[str, ...]] = ("p_mp",)

    folder: FilePath = "mtd"
    period: Annotated[Duration, Field(ge=1, le=3600)] = 300.0
    stamped: Literal["end", "start"] = "end"
    fields: dict[AverageQuantity, NamedField]

    @model_validator(mode="after")
    def _check_channels(self) -> Self:
        if self.channel is None and EACH_CHANNEL not in self.fields["p_mp"].field:
            raise ValueError(
                f"name the column that holds the channel, or put {EACH_CHANNEL} in p_mp's field"
            )
        return self


class Mt5FilesSettings(TracerSettings):
    """Holds the settings of a real MT5."""

    driver: str = "mt5-files"
    source: Text  # an ftp:// address, or a folder from the site's
    user: Text = "anonymous"
    password: Secret | None = None
    timeout: Timeout = 30.0
    utc_offset: UtcOffset | None = None  # of the tracer's clock; the site's if not given
    channels: dict[str, Channel] = Field(default_factory=dict)  # by the name that files give
    curves: CurveLayout
    averages: AverageLayout | None = None

    @property
    def by_ftp(self) -> bool:
        """Say whether the source is an FTP server, not a folder."""
        return "://" in self.source

    # Of the whole table, so that the message does not repeat an address with a password in it.
    @model_validator(mode="after")
    def _check_source(self) -> Self:
        if not self.source.isprintable():
            raise ValueError("source holds a control character. Put a path in single quotes")
        if self.by_ftp:
            if "@" in self.source:
                raise ValueError("source must hold no login: set user and password")
            try:
                address = urlsplit(self.source)
                is_valid = address.scheme == "ftp" and address.hostname and address.port != 0
            except ValueError:
                is_valid = False
            if not is_valid:
                raise ValueError('source must be a folder, or "ftp://host", "ftp://host:21/path"')
        return self
