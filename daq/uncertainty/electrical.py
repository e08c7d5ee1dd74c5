"""Builds the budgets of the curve's parameters and the module's temperature (B.5 to B.8)."""

import numpy as np

from daq.core.arrays import Columns, Floats
from daq.uncertainty.budget import (
    EXPANDED,
    RESOLUTION,
    Budget,
    Term,
    certified,
    percent_of,
    smallest_holding,
)
from daq.uncertainty.specs import LoadMeter, Meter, TracerSpecs

UNKNOWN_CABINET = 30.0  # C; the edge of the manual's window of 25 +- 5


def cabinet_excursion(temp_cabinet: Floats, specs: TracerSpecs) -> Floats:
    """Return the most C by which the tracer may be off its reference temperature."""
    return np.abs(np.nan_to_num(temp_cabinet, nan=UNKNOWN_CABINET) - 25) + specs.temp_cabinet


def meter_error(reading: Floats, full_scale: Floats, excursion: Floats, meter: Meter) -> Floats:
    """Return a meter's error in percent of reading (equations 2 and 4)."""
    drift = excursion * meter.per_degree
    return (
        meter.of_reading + drift + percent_of((meter.of_range + drift) / 100 * full_scale, reading)
    )


def _meter_term(
    name: str, reading: Floats, full_scale: Floats, excursion: Floats, meter: LoadMeter
) -> Term:
    if meter.accuracy is None:
        return Term(f"{name} meter", meter_error(reading, full_scale, excursion, meter))
    ranges, *shares = zip(*meter.accuracy, strict=True)
    # A range that the tracer reports may be a little off the table's.
    of_reading, of_range = (smallest_holding(0.95 * full_scale, ranges, of) for of in shares)
    error = np.hypot(of_reading, percent_of(of_range / 100 * full_scale, reading))
    return Term(f"{name} meter", error, EXPANDED)


def electrical_budgets(curves: Columns, specs: TracerSpecs) -> dict[str, Budget]:
    """Return the budgets of the curve's parameters and the module temperature, by quantity."""
    excursion = cabinet_excursion(curves["temp_cabinet"], specs)

    def load_terms(
        name: str, meter: LoadMeter, end: str, at_maximum: str
    ) -> tuple[Budget, tuple[Term, Term]]:
        """Return the budget of Voc or Isc (equations 1 and 3), and the meter's terms in Pmp's."""
        reading, reported = curves[end], curves[f"{name}_range"]
        ranges = [row[0] for row in meter.accuracy] if meter.accuracy else meter.ranges
        fitting = smallest_holding(reading, ranges, ranges)
        full_scale = np.where(reported > 0, reported, fitting)
        calibrator = meter.calibrator_of_range + percent_of(meter.calibrator_offset, full_scale)
        calibration = certified(
            Term(f"{name} calibration", calibrator), curves[f"{name}_certificate"]
        )
        fit = percent_of(curves[f"{end}_error"], reading)
        terms = (
            _meter_term(name, reading, full_scale, excursion, meter),
            Term("line fit", fit, np.maximum(curves[f"{end}_points"], 1).astype(float)),
            Term("resolution", percent_of(full_scale / 2**meter.bits, reading), RESOLUTION),
            calibration,
        )
        loaded = _meter_term(name, curves[at_maximum], full_scale, excursion, meter)
        return Budget(reading, terms), (loaded, calibration)

    v_oc, voltage_terms = load_terms("voltage", specs.voltage, "v_oc", "v_mp")
    i_sc, current_terms = load_terms("current", specs.current, "i_sc", "i_mp")
    fit = Term("polynomial fit", specs.power_fit, EXPANDED)
    p_mp = Budget(curves["p_mp"], (*current_terms, *voltage_terms, fit))  # equation 5
    u_i_sc, u_v_oc, u_p_mp = i_sc.expanded(), v_oc.expanded(), p_mp.expanded()

    whole = (("Pmp", u_p_mp), ("Voc", u_v_oc), ("Isc", u_i_sc))  # equation 8
    thermocouple = specs.temp_module
    temperature_terms = (  # equation 9
        Term("mounting", thermocouple.mounting),
        Term("meter", thermocouple.meter),
        certified(Term("thermocouple", thermocouple.sensor), curves["temp_module_certificate"]),
    )
    return {
        "i_sc": i_sc,
        "v_oc": v_oc,
        "p_mp": p_mp,
        "i_mp": Budget(
            curves["i_mp"], (Term("midway, Isc to Pmp", (u_i_sc + u_p_mp) / 2, EXPANDED),)
        ),
        "v_mp": Budget(
            curves["v_mp"], (Term("midway, Voc to Pmp", (u_v_oc + u_p_mp) / 2, EXPANDED),)
        ),
        "ff": Budget(curves["ff"], tuple(Term(name, value, EXPANDED) for name, value in whole)),
        "temp_module": Budget(curves["temp_module"], temperature_terms, "C"),
    }
