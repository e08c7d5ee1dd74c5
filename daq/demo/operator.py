"""Simulates the demo's operator, who comes on weekday mornings."""

from datetime import date

from daq.config.checklist import checklist_of
from daq.core.checklist import MONTHLY, WEEKLY, Sky, Surface, Visit, all_good
from daq.ops.maintenance import record_visit
from daq.store.site import Site
from simulators.bed import Bed

VISIT_START, VISIT_END = 8 * 3600, 8 * 3600 + 600  # s after midnight


def visit(site: Site, bed: Bed, day: date, first: date) -> None:
    """Record the day's maintenance visit, unless it is a weekend. Call it after `VISIT_END`."""
    if day.weekday() > 4:
        return
    midnight = site.location.start_of(day)
    names = [field.name for field in bed.weather_table.fields]
    _, values = bed.weather_records(midnight + VISIT_START, midnight + VISIT_END)
    sunny = (values[:, names.index("DNI_Avg")] > 120).mean() if len(values) else 0  # WMO's W/m2
    sky = Sky.CLEAR if sunny > 0.95 else Sky.PARTLY_CLOUDY if sunny else Sky.OVERCAST
    weekly = day == first or day.weekday() == 0
    monthly = day == first or (weekly and day.day <= 7)
    tasks = WEEKLY * weekly + MONTHLY * monthly
    observations = all_good(sky, checklist_of(site.settings)), sky, Surface.NONE, tasks
    record_visit(site, Visit(midnight + VISIT_START, midnight + VISIT_END, "SIM", *observations))
