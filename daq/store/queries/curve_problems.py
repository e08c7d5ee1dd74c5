"""Counts the curves in whose shape the extraction detected a problem."""

import sqlalchemy as sa

from daq.store.views import view


def count_curves_with(connection: sa.Connection, problem: str) -> int:
    """Return how many curves in the database have a problem, such as "steps"."""
    curves = view(connection, "curves")
    query = sa.select(sa.func.count()).where(curves.c.problems.contains(problem))
    return connection.execute(query).scalar_one()
