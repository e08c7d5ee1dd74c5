"""Counts what a site has stored in a period, for its status."""

import sqlalchemy as sa

from daq.store.schema import sites
from daq.store.views import view


def count_curves(
    connection: sa.Connection, site_id: int, start: float, end: float
) -> dict[str, tuple[int, int]]:
    """Return, by module, how many scheduled curves were swept and how many have passed so far."""
    curves = view(connection, "curves").c
    passed = sa.func.count(sa.case((curves.reasons == "", 1)))
    query = (
        sa.select(curves.module, sa.func.count(), passed)
        .where(curves.site == _site_name(site_id), curves.time >= start, curves.time < end)
        .where(~curves.on_request)
        .group_by(curves.module)
    )
    return {module: (swept, valid) for module, swept, valid in connection.execute(query)}


def count_weather_records(connection: sa.Connection, site_id: int, start: float, end: float) -> int:
    """Return the number of weather records in a period. Each is stamped at its interval's end."""
    weather = view(connection, "weather").c
    query = sa.select(sa.func.count()).where(
        weather.site == _site_name(site_id), weather.time > start, weather.time <= end
    )
    return connection.execute(query).scalar_one()


def _site_name(site_id: int) -> sa.ScalarSelect[str]:
    return sa.select(sites.c.name).filter_by(id=site_id).scalar_subquery()
