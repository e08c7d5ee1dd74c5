"""Defines the settings of a logger that is followed through its TOA5 files."""

from pydantic import field_validator

from daq.config.instruments import LoggerSettings, Text


class Toa5Settings(LoggerSettings):
    """Holds the settings of a logger that is followed through its TOA5 files."""

    driver: str = "toa5"
    file: Text  # from the site's folder; its last part may hold * and ?

    @field_validator("file")
    @classmethod
    def _check_file(cls, file: str) -> str:
        if not file.isprintable():
            raise ValueError("holds a control character. Put a Windows path in single quotes")
        return file
