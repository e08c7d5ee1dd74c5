"""Builds the budgets of plane-of-array irradiance and the logger's three components (B.9)."""

import numpy as np

from daq.core.arrays import Columns, Floats
from daq.uncertainty.budget import EXPANDED, Budget, Term, percent_of, smallest_holding
from daq.uncertainty.electrical import cabinet_excursion, meter_error
from daq.uncertainty.specs import Radiometer, TracerSpecs, WeatherSpecs

OBLIQUE = 60.0  # degrees of incidence
BEYOND_CALIBRATION = 80.0


def mounting_error(incidence: Floats, misalignment: float) -> Floats:
    """Return the percent of the beam lost by a sensor `misalignment` degrees out of plane."""
    seen = np.cos(np.radians(incidence + misalignment)) / np.cos(np.radians(incidence))
    error: Floats = 100 * np.abs(1 - seen)
    return error


def poa_budget(curves: Columns, specs: TracerSpecs) -> Budget:
    """Return the budget of the plane-of-array irradiance."""
    sensor, meter = specs.poa_global, specs.auxiliary
    volts = curves["poa_global"] * sensor.sensitivity * 1e-6
    full_scale = smallest_holding(volts, meter.ranges, meter.ranges)
    error = meter_error(volts, full_scale, cabinet_excursion(curves["temp_cabinet"], specs), meter)
    return _budget(curves, "poa_global", sensor, error, curves["aoi"])


def component_budgets(curves: Columns, specs: WeatherSpecs) -> dict[str, Budget]:
    """Return the budgets of GHI, DHI and DNI, by quantity."""
    ranges, resolutions = zip(*specs.logger_ranges, strict=True)

    def budget(name: str, sensor: Radiometer, incidence: Floats | None) -> Budget:
        microvolts = curves[name] * sensor.sensitivity
        resolution = smallest_holding(microvolts / 1000, ranges, resolutions)
        error = specs.logger_of_reading + percent_of(resolution, microvolts)
        return _budget(curves, name, sensor, error, incidence)

    zenith = curves["solar_zenith"]
    dni = budget("dni", specs.dni, None)
    calibrated = np.where(zenith <= specs.dni.largest_zenith, dni.reading, np.nan)
    return {
        "ghi": budget("ghi", specs.ghi, zenith),
        "dhi": budget("dhi", specs.dhi, None),
        "dni": Budget(calibrated, dni.terms),
    }


def _budget(
    curves: Columns, name: str, sensor: Radiometer, meter: Floats, incidence: Floats | None
) -> Budget:
    """Apply equation 12. `incidence` is None for a sensor that is shaded or follows the sun."""
    reading = curves[name]
    calibration = np.nan_to_num(curves[f"{name}_certificate"], nan=sensor.calibration)
    mounting: tuple[Term, ...] = ()
    if incidence is not None:
        calibration = np.select(
            [incidence <= OBLIQUE, incidence <= BEYOND_CALIBRATION],
            [calibration, np.maximum(calibration, sensor.calibration_oblique)],
            np.nan,
        )
        mounting = (Term("mounting angle", mounting_error(incidence, sensor.mounting_angle)),)
    terms = (
        Term("meter", meter),
        Term("calibration", calibration, EXPANDED),
        *mounting,
        Term("temperature response", sensor.temperature),
        Term("linearity", sensor.linearity),
        Term("stability", sensor.stability),
        Term("thermal offset", percent_of(sensor.thermal_offset, reading)),
    )
    return Budget(reading, terms)
