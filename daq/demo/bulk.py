"""Stores a simulated day without the wire: the same readings, for months and years of data."""

from dataclasses import replace
from datetime import date

import numpy as np

from daq.acquire.timing import POWER_PERIOD
from daq.core.location import DAY
from daq.core.sun import daylight_slots
from daq.store.deployments import channel_id
from daq.store.records import Run, add_batch, find_bookmark
from daq.store.site import Site
from daq.store.sweeps import TimedPower, TimedSweep, add_power_means, add_sweeps
from drivers.contracts import Batch, Record
from simulators.bed import Bed

BULK = "bulk generator"  # as the table's name, so that the logger's own numbering is left alone


def store_day(site: Site, bed: Bed, day: date) -> None:
    """Store one day of the bed's readings, at a site with one tracer and one logger."""
    settings, location, site_id = site.settings, site.location, site.site_id
    start, interval = location.start_of(day), settings.sweep_interval
    slots = [
        t for t in daylight_slots(location, start, interval).tolist() if not bed.silent("tracer", t)
    ]
    lit = daylight_slots(location, start, POWER_PERIOD)
    ends = np.union1d(lit, lit + POWER_PERIOD).tolist()
    (tracer,), (logger,) = settings.tracers, settings.loggers

    stamps, values = bed.weather_records(start, start + DAY)
    table = replace(bed.weather_table, name=BULK)
    local = (stamps + location.utc_offset * 3600).astype("datetime64[s]").tolist()
    numbers = (stamps // table.interval).astype(int).tolist()
    records = tuple(map(Record, numbers, local, map(tuple, values.astype("f4").tolist())))

    with site.database.write() as connection:
        for number in bed.channels:
            key = channel_id(connection, site_id, tracer, number)
            swept = zip(slots, bed.sweeps(number, slots), strict=True)
            add_sweeps(
                connection,
                site_id,
                location,
                [TimedSweep(key, t, t, interval, s) for t, s in swept],
            )
            means = zip(ends, bed.mean_powers(number, ends, POWER_PERIOD), strict=True)
            power = [TimedPower(key, end, POWER_PERIOD, mean) for end, mean in means if mean]
            add_power_means(connection, site_id, location, power)
        if records:
            run = Run(logger, table, BULK, location.utc_offset, settings.loggers[logger].sources)
            after = find_bookmark(connection, site_id, logger, BULK)
            add_batch(connection, site_id, location, run, Batch(table, BULK, records), after)
