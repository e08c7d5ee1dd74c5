"""Holds a stored curve against its module's nameplate."""

from daq.ops.wiring import compare_with_nameplates
from daq.qa.wiring import NameplatePercents
from daq.store.queries.readings import read_modules
from daq.store.queries.wiring import newest_sweeps
from daq.store.site import Site


def percent_of_rated(site: Site, module: str, curve_id: int, time: float) -> NameplatePercents:
    """Return a curve's values in percent of the ratings, as far as its light allows."""
    if module in site.settings.modules:
        period, ids = (time - 1, time + 1), (curve_id - 1, curve_id)
        with site.database.read() as connection:
            for stay in read_modules(connection, site)[module].deployments:
                for timed in newest_sweeps(connection, stay["channel_id"], period, 1, ids=ids):
                    sweeps = {module: timed.sweep}
                    return compare_with_nameplates(site.settings, sweeps, time).percents[module]
    return NameplatePercents()
