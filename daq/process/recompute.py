"""Computes a site's days anew in a scratch database, as they were at an earlier moment."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from pathlib import Path

from daq.config.settings import Settings
from daq.core.errors import PvbedError
from daq.core.location import DAY, Location
from daq.process.changes import compare
from daq.process.reprocess import RunIn, judge_days
from daq.process.results import process_period
from daq.process.weather import weather_reach
from daq.process.weather_mapping import _LOOK_BACK, refresh_weather
from daq.store.database import Connection, Database
from daq.store.days import day_state
from daq.store.queries.export import Selection, selected_sites
from daq.store.queries.export_metadata import ids_of_day
from daq.store.results import read_curve_results, read_power_results, read_weather_values
from daq.store.rows import Row
from daq.store.settings_history import read_history
from daq.store.site import Site
from daq.store.site_state import SiteState, copy_of_state, read_state
from daq.store.verify import Track

_RESULTS = (
    (read_curve_results, "sweep_id"),
    (read_power_results, "power_id"),
    (read_weather_values, "record_id"),
)


def site_states(connection: Connection, selection: Selection) -> list[SiteState]:
    """Return the state of each selected site, from which its days can be computed again."""
    return [
        read_state(connection, site, selection.first, selection.last, _LOOK_BACK)
        for site in selected_sites(connection, selection)
    ]


@contextmanager
def recomputed(
    database: Database, site_id: int, state: SiteState, now: float, parent: Path, track: Track
) -> Iterator[Database]:
    """Yield a scratch database in `parent`, with the state's days processed as at `now`."""
    with copy_of_state(database, site_id, state, parent, track) as scratch:
        if state.days:
            _process(scratch, site_id, state, now, track)
        yield scratch


def differing_days(
    database: Database, scratch: Database, site: Row, days: list[date]
) -> Iterator[date]:
    """Yield the days on which the stored values or verdicts are not the recomputed ones."""
    for day in days:
        with database.read() as stored, scratch.read() as new:
            of_new, of_stored = (day_state(c, site["id"], day) for c in (new, stored))
            if of_new.get("judged_at") is None:
                continue
            results = [
                compare(read(stored, ids), read(new, ids), key)
                for (read, key), ids in zip(_RESULTS, ids_of_day(new, site, day), strict=True)
            ]
        same_weather = of_new["weather_verdict"] == of_stored.get("weather_verdict")
        if not same_weather or any(verdicts or changes.values for verdicts, changes in results):
            yield day


def _process(scratch: Database, site_id: int, state: SiteState, now: float, track: Track) -> None:
    with scratch.read() as connection:
        recorded = read_history(connection, site_id).latest
        reach = weather_reach(connection, site_id)
    if "site" not in recorded:
        raise PvbedError(
            f"No settings of {state.name} were recorded, so its days cannot be computed. Run "
            "`pvbed apply` at that site and export again, or leave it out with --location."
        )
    # Processing reads only the history, and site.toml must add nothing to it.
    location = Location.model_validate(recorded["site"])
    site = Site(Path(), Settings(site=location), scratch, site_id, lambda: now)

    def with_weather() -> Iterator[date]:
        for day in track(state.days):
            start = location.start_of(day)
            # A curve near midnight takes its weather from the neighbouring day.
            refresh_weather(site, start - reach, start + DAY + reach)
            if now < start + DAY:
                process_period(site, start, start + DAY)
            else:
                yield day

    for _ in judge_days(site, with_weather(), RunIn.THIS_PROCESS):
        pass
