"""Writes the derived rows of curves and maximum-power means."""

from dataclasses import asdict

import numpy as np

from daq.core.location import DAY, days_between
from daq.process.curves import Assessment, assess
from daq.process.manual_entries import apply_exclusions
from daq.process.weather import weather_reach
from daq.process.weather_mapping import refresh_weather
from daq.qa.curve_rules import curve_rules
from daq.qa.rules import REASON_SEPARATOR
from daq.store.database import Connection
from daq.store.days import day_state
from daq.store.exclusions import exclusions_in
from daq.store.recipes import Recipe, save_recipe
from daq.store.results import save_curve_results, save_power_results
from daq.store.site import Site

_DAY_COLUMNS = (
    "soiling_derate",
    "maintenance_start",
    "maintenance_end",
    "precipitation_before_maintenance",
)
_RECIPE_SETTINGS = {
    "site": True,
    "qa": True,
    "weather_specs": True,
    "tracers": {"__all__": {"specs"}},
    "modules": {"__all__": {"p_mp", "twin"}},
}


def process_period(site: Site, start: float, end: float) -> None:
    """Process new curves, or those near new weather, unless their day has been judged.

    Such a day is judged again instead.
    """
    with site.database.read() as connection:
        reach = weather_reach(connection, site.site_id)
    start, end = start - reach, end + reach
    for day in days_between(site.location.day_of(start), site.location.day_of(end)):
        midnight = site.location.start_of(day)
        period = max(start, midnight), min(end, midnight + DAY)
        refresh_weather(site, *period)
        with site.database.read() as connection:
            exclusions = exclusions_in(connection, site.site_id, *period)
            assessment = apply_exclusions(assess(connection, site, *period), exclusions)
        with site.database.write() as connection:
            if day_state(connection, site.site_id, day).get("judged_at") is None:
                save_results(connection, site, assessment, judged=False)


def save_results(connection: Connection, site: Site, assessment: Assessment, judged: bool) -> int:
    """Store the results, and return their recipe's id. Nothing is released unless `judged`."""
    settings = site.settings.model_dump(mode="json", include=_RECIPE_SETTINGS)  # type: ignore[arg-type]
    settings["calibrations"] = [asdict(calibration) for calibration in assessment.calibrations]
    recipe_id = save_recipe(connection, Recipe(settings, curve_rules(site.settings.qa)))

    curves, power = assessment.curves, assessment.power
    count = len(curves["id"])
    reasons = np.array([REASON_SEPARATOR.join(names) for names in curves["reasons"]], dtype=object)
    keys = {
        "sweep_id": curves["id"],
        "recipe_id": np.full(count, recipe_id),
        "reasons": reasons,
        "verdict": np.where(reasons != "", "excluded", "released" if judged else "pending"),
    }
    unknown = dict.fromkeys(_DAY_COLUMNS, np.full(count, np.nan))
    save_curve_results(connection, unknown | curves | keys)

    count = len(power["id"])
    keys = {"power_id": power["id"], "recipe_id": np.full(count, recipe_id)}
    save_power_results(connection, {"released": np.zeros(count, bool)} | power | keys)
    return recipe_id
