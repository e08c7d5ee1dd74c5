"""The settings of the loggers."""

from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from daq.config.instruments.base import BaudRate, LoggerSettings, Text, Timeout
from daq.config.secret import Secret
from drivers.cr1000 import parse_link

PakBusAddress = Annotated[int, Field(ge=1, le=4094)]


class Cr1000Settings(LoggerSettings):
    driver: str = "cr1000"
    link: str
    baud_rate: BaudRate = 115200
    timeout: Timeout = 10.0
    address: PakBusAddress = 1
    own_address: PakBusAddress = 4088
    router: PakBusAddress | None = None
    security_code: Secret | None = None
    set_clock: bool = False

    @property
    def reads_live(self) -> bool:
        return True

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


class Toa5Settings(LoggerSettings):
    driver: str = "toa5"
    file: Text  # from the site's folder; its last part may hold * and ?

    @field_validator("file")
    @classmethod
    def _check_file(cls, file: str) -> str:
        if not file.isprintable():
            raise ValueError("holds a control character. Put a Windows path in single quotes")
        return file
