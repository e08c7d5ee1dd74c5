"""Finds a curve, and explains how its values and its verdict came about."""

from daq.core.errors import PvbedError
from daq.report.provenance import Provenance, curve_provenance
from daq.store.queries.provenance import nearest_curve
from daq.store.site import Site

SEARCH_WINDOW = 3600.0  # s on each side of the time asked for


def find_curve(site: Site, module: str, instant: float) -> int:
    """Return the id of the module's curve nearest to a time, or raise PvbedError."""
    with site.database.read() as connection:
        curve_id = nearest_curve(connection, site.location.name, module, instant, SEARCH_WINDOW)
    if curve_id is None:
        modules = site.settings.modules
        hint = "" if module in modules else f" The modules in site.toml: {', '.join(modules)}."
        when = f"{site.location.local(instant):%Y-%m-%d %H:%M}"
        raise PvbedError(f"{module} has no curve within an hour of {when}.{hint}")
    return curve_id


def explain_curve(site: Site, curve_id: int) -> Provenance:
    """Return the provenance of any curve in the site's database, or raise PvbedError."""
    with site.database.read() as connection:
        return curve_provenance(connection, curve_id)
