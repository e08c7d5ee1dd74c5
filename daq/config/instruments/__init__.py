"""The `[tracers.NAME]` and `[loggers.NAME]` tables. Each one's `driver` chooses its keys."""

from daq.config.instruments.base import (
    IRRADIANCES,
    FieldSource,
    InstrumentSettings,
    LoggerSettings,
    SensorBinding,
    TracerSettings,
)
from daq.config.instruments.loggers import Cr1000Settings, Toa5Settings
from daq.config.instruments.modbus import ModbusSettings
from daq.config.instruments.mt5_files import Mt5FilesSettings
from daq.config.instruments.tracers import Mt5Settings, OpetSettings
from daq.config.instruments.wiring import check_instruments

__all__ = [
    "IRRADIANCES",
    "Cr1000Settings",
    "FieldSource",
    "InstrumentSettings",
    "LoggerSettings",
    "ModbusSettings",
    "Mt5FilesSettings",
    "Mt5Settings",
    "OpetSettings",
    "SensorBinding",
    "Toa5Settings",
    "TracerSettings",
    "check_instruments",
]
