"""Defines instrument specifications. Defaults are appendix B's; plain numbers are percent."""

from typing import Annotated

from pydantic import AfterValidator, Field

from daq.core.settings_base import NonNegative, Positive, Section

Ranges = Annotated[list[Positive], Field(min_length=1), AfterValidator(sorted)]
Accuracy = Annotated[
    list[Annotated[list[Positive], Field(min_length=3, max_length=3)]],
    Field(min_length=1),
    AfterValidator(sorted),
]


class Meter(Section):
    """Specifies an input of the tracer (B.5, equation 2)."""

    ranges: Ranges  # full scale, in V or A
    of_reading: NonNegative = 0.1
    of_range: NonNegative = 0.02
    per_degree: NonNegative = 0.005  # added to both, for each C of cabinet temperature off 25


class LoadMeter(Meter):
    """Specifies a meter of the curve itself, with its converter and calibrator."""

    bits: Annotated[int, Field(ge=8, le=32)] = 15
    # Rows of full scale, % of reading and % of range: k = 2, combined in quadrature. If given,
    # they take the place of `ranges`, `of_reading`, `of_range` and `per_degree`.
    accuracy: Accuracy | None = None
    calibrator_of_range: NonNegative
    calibrator_offset: NonNegative  # V or A


class VoltageMeter(LoadMeter):
    """Specifies the tracer's voltmeter (B.5)."""

    ranges: Ranges = Field(default_factory=lambda: [5.0, 20.0, 80.0, 320.0])
    calibrator_of_range: NonNegative = 0.0065
    calibrator_offset: NonNegative = 0.00448


class CurrentMeter(LoadMeter):
    """Specifies the tracer's ammeter (B.6)."""

    ranges: Ranges = Field(default_factory=lambda: [0.15, 0.6, 2.5, 10.0, 20.0])
    calibrator_of_range: NonNegative = 0.055
    calibrator_offset: NonNegative = 0.00094


class AuxiliaryMeter(Meter):
    """Specifies the tracer's input for the pyranometer (B.9)."""

    ranges: Ranges = Field(default_factory=lambda: [0.05])
    of_reading: NonNegative = 0.2
    of_range: NonNegative = 0.04


class Radiometer(Section):
    """Specifies a pyranometer or pyrheliometer (B.9)."""

    sensitivity: Positive = 9.02  # uV per W/m2
    calibration: NonNegative = 1.75  # k = 2, up to 60 degrees of incidence
    calibration_oblique: NonNegative = 3.54  # k = 2, from 60 to 80 degrees
    mounting_angle: Annotated[float, Field(ge=0, le=5)] = 0.5  # degrees
    temperature: NonNegative = 0.5
    linearity: NonNegative = 0.3
    stability: NonNegative = 0.5
    thermal_offset: NonNegative = 3.0  # W/m2


class LevelledRadiometer(Radiometer):
    """Specifies a horizontal pyranometer, which a bubble level aligns closely."""

    mounting_angle: Annotated[float, Field(ge=0, le=5)] = 0.1


class Pyrheliometer(Radiometer):
    """Specifies the sensor of direct normal irradiance."""

    thermal_offset: NonNegative = 0.0
    largest_zenith: Annotated[float, Field(gt=0, le=90)] = 72.0  # degrees


class Thermocouple(Section):
    """Specifies a module's thermocouple, in C (B.8)."""

    mounting: NonNegative = 0.5
    meter: NonNegative = 1.5
    sensor: NonNegative = 0.5


class TracerSpecs(Section):
    """Specifies a tracer and the sensors that it reads."""

    voltage: VoltageMeter = Field(default_factory=VoltageMeter)
    current: CurrentMeter = Field(default_factory=CurrentMeter)
    auxiliary: AuxiliaryMeter = Field(default_factory=AuxiliaryMeter)
    poa_global: Radiometer = Field(default_factory=Radiometer)
    temp_module: Thermocouple = Field(default_factory=Thermocouple)
    temp_cabinet: NonNegative = 1.76  # C
    power_fit: NonNegative = 0.06  # k = 2


class WeatherSpecs(Section):
    """Specifies the logger's inputs and the weather sensors (end of B.9, and B.10)."""

    ghi: LevelledRadiometer = Field(default_factory=LevelledRadiometer)
    dhi: Radiometer = Field(default_factory=Radiometer)
    dni: Pyrheliometer = Field(default_factory=Pyrheliometer)
    logger_of_reading: NonNegative = 0.06
    # Pairs of full scale in mV and resolution in uV.
    logger_ranges: Annotated[
        list[Annotated[list[Positive], Field(min_length=2, max_length=2)]],
        Field(min_length=1),
        AfterValidator(sorted),
    ] = Field(default_factory=lambda: [[2.5, 1.33], [7.5, 2.0], [25.0, 4.33]])
    # A polynomial in the temperature, constant first, giving C.
    temp_air: Annotated[list[float], Field(min_length=1)] = Field(
        default_factory=lambda: [0.257, 4.7e-5, 4.3e-5, 1.3e-6]
    )
    relative_humidity: NonNegative = 3.0  # %RH, up to 90 %
    relative_humidity_wet: NonNegative = 5.0
    pressure: NonNegative = 0.5  # mbar, strictly between 0 and 30 C
    pressure_extreme: NonNegative = 1.0
    precipitation: NonNegative = 5.0
