"""Checks a module and its channel by its daytime curves, in time order (W.10 to W.13)."""

from collections import Counter
from collections.abc import Iterator, Mapping

import numpy as np

from daq.core.arrays import Columns, Floats, take
from daq.qa import definitions
from daq.qa.day_rules import FEWEST_TO_COMPARE, Check, highest, lowest
from daq.qa.definitions import CURVE_RULES, Definition
from daq.qa.limits import Limits
from daq.qa.rules import Rule
from daq.qa.windows import percent, warning, window_means

GOOD_LIGHT = 200.0  # W/m2, from which a valid curve is fitted and keeps its shape
SUNNY = 500.0  # W/m2; in less, sensors and modules differ with the spectrum and the angle
USUAL_BETA_OC = -0.33  # %/C
_SPAN = 7200.0  # s; many times a module's thermal lag
_FEWEST = 3  # curves
_FEWEST_FOR_A_SHARE = 8
_NIGHT_COOLING = 3.0  # C that a module can really be below the air
_RED_SUN = 70.0  # degrees of zenith, from which amorphous silicon loses over a tenth
_DUSK = 50.0  # W/m2, which warms a module by under 2 C
_STEADY = 1.0  # W/m2 of change, or of standard deviation


def check_thermocouple(module: str, curves: Columns, limits: Limits) -> Check:
    """Check the least that the module ran above the air in two sunny hours, per kW/m2."""
    rule = Rule.of(definitions.THERMOCOUPLE_DETACHED, limits.temp_module_rise_lowest)
    rise, light = curves["temp_module"] - curves["temp_air"], _light(curves)
    # A module far colder than the air shows an offset in one of the sensors, not a loose one.
    rise = rise - np.fmin(lowest(rise) + _NIGHT_COOLING, 0)
    present = ~np.isnan(rise + light)
    rise, light = (
        window_means(curves["time"][present], values[present], _SPAN, _FEWEST)
        for values in (rise, light)
    )
    sunny = light >= SUNNY
    return warning(rule, lowest(1000 * rise[sunny] / light[sunny]), module)


def check_dusk(modules: Mapping[str, Columns], limits: Limits) -> Iterator[Check]:
    """Repeat A.2.2's dawn check at dusk, to find an offset that began during the day."""
    rule = Rule.of(definitions.THERMOCOUPLE_OFFSET, limits.temp_module_dusk_spread)
    last = max(
        (highest(curves["slot"]) for curves in modules.values() if len(curves["slot"])),
        default=np.nan,
    )
    temperatures = {}
    for name, curves in modules.items():
        dusk = (curves["slot"] == last) & (curves["poa_global"] < _DUSK)
        # A dark cloud at noon leaves the modules unequally warm.
        temperatures[name] = highest(curves["temp_module"][dusk & (curves["solar_zenith"] > 80)])
    present = [value for value in temperatures.values() if not np.isnan(value)]
    median = float(np.median(present)) if len(present) >= FEWEST_TO_COMPARE else np.nan
    for name, value in temperatures.items():
        yield warning(rule, abs(value - median), name, f"{value:.1f} against {median:.1f} C")


def check_steps(module: str, curves: Columns, limits: Limits) -> Check:
    """Check the time with stepped curves, in steady light: a cloud's edge also makes a step."""
    rule = Rule.of(definitions.STEPS, limits.steps_minutes_max)
    steady = take(curves, curves["stable"] & ~np.isnan(curves["p_mp"]))
    if not len(steady["time"]):
        return warning(rule, np.nan, module)
    stepped = np.array(["steps" in problems.split(", ") for problems in steady["problems"]])
    # On a slow schedule, one curve is still only a moment.
    minutes = np.minimum(steady["slot_seconds"], 900)[stepped].sum() / 60
    return warning(rule, minutes, module, f"{stepped.sum()} of {len(stepped)} steady curves")


def v_oc_at_stc(v_oc: Floats, light: Floats, temp_module: Floats, beta_oc: float) -> Floats:
    """Correct Voc to STC by IEC 60891, procedure 2, with a typical irradiance factor.

    `beta_oc` is in %/C.
    """
    at_stc: Floats = v_oc / (1 + beta_oc / 100 * (temp_module - 25) + 0.05 * np.log(light / 1000))
    return at_stc


def check_voltage(
    module: str, curves: Columns, usual_v_oc: float, beta_oc: float, limits: Limits
) -> Check:
    """Check for a loss of Voc. A shorted bypass diode takes its share, and makes no step."""
    rule = Rule.of(definitions.V_OC_LOW, limits.v_oc_loss_percent_max)
    light = _light(curves)
    usable = (light >= GOOD_LIGHT) & ~np.isnan(curves["v_oc"] + curves["temp_module"])
    lit = take(curves, usable)
    at_stc = v_oc_at_stc(lit["v_oc"], light[usable], lit["temp_module"], beta_oc)
    levels = window_means(lit["time"], at_stc, _SPAN, _FEWEST)
    return _check_drop(rule, module, levels, usual_v_oc, "V at STC")


def check_current(module: str, curves: Columns, usual_i_sc: float, limits: Limits) -> Check:
    """Check for a loss of Isc, for a module in the pyranometers' plane.

    `usual_i_sc` is in A at 1000 W/m2.
    """
    rule = Rule.of(definitions.I_SC_LOW, limits.i_sc_loss_percent_max)
    high = curves["solar_zenith"] < _RED_SUN
    lit = take(curves, curves["fitted"] & (curves["poa_global"] >= SUNNY) & high)
    levels = window_means(lit["time"], 1000 * lit["i_sc"] / lit["poa_global"], _SPAN, _FEWEST)
    return _check_drop(rule, module, levels, usual_i_sc, "A at 1000 W/m2")


def _check_drop(rule: Rule, module: str, levels: Floats, usual: float, unit: str) -> Check:
    """Check the percent by which the lowest level is below the usual one, or else the highest."""
    low, usual = lowest(levels), highest(levels) if np.isnan(usual) else usual
    return warning(rule, 100 * (1 - low / usual), module, f"{low:.3g} against {usual:.3g} {unit}")


def check_losses(module: str, curves: Columns, limits: Limits) -> Iterator[Check]:
    """Check the share of curves lost at each stage of A.1 that the weather does not explain."""

    def lost(definition: Definition, stage: str, among: np.ndarray, note: str = "") -> Check:
        rule = Rule.of(definition, limits.curves_lost_percent_max)
        failed = ~curves[stage][among]
        counted = f"{failed.sum()} of {len(failed)} curves{note}"
        return warning(rule, percent(failed, _FEWEST_FOR_A_SHARE), module, counted)

    # Even a wall sees half of the sky.
    other_light = np.fmax(curves["poa_check"], np.minimum(curves["ghi"], curves["dhi"]) / 2)
    lit = (other_light >= 2 * limits.poa_lowest + 40) & ~np.isnan(curves["poa_global"])
    yield lost(definitions.LOST_AS_DARK, "bright", lit)

    changes = np.abs([curves["poa_change"], curves["poa_check_change"]])
    steady = (changes.min(axis=0) <= _STEADY) | (curves["ghi_std"] <= _STEADY)
    yield lost(definitions.LOST_AS_UNSTABLE, "stable", curves["bright"] & steady)

    good = curves["stable"] & (curves["poa_global"] >= GOOD_LIGHT)
    yield lost(
        definitions.LOST_IN_FITTING, "fitted", good, _causes(take(curves, good & ~curves["fitted"]))
    )


def _light(curves: Columns) -> Floats:
    """Return the W/m2 that reached the cells, which snow, shade or another plane put below POA."""
    by_power = 1000 * curves["p_mp"] / curves["rated_p_mp"]
    return np.where(np.isnan(curves["p_mp"]), np.nan, np.fmin(curves["poa_global"], by_power))


def _causes(lost: Columns) -> str:
    """Return the meanings of the rules that most of these curves failed."""
    counts = Counter(
        cause
        for mask in lost["failed"].tolist()
        for cause in dict.fromkeys(
            rule.definition.meaning for bit, rule in enumerate(CURVE_RULES) if mask >> bit & 1
        )
    )
    most = [cause for cause, count in counts.most_common() if 2 * count >= len(lost["failed"])]
    return f": {'; '.join(most)}" if most else ""
