"""Writes released curves to NREL files."""

import heapq
from collections.abc import Iterator
from itertools import chain
from operator import itemgetter
from pathlib import Path

import sqlalchemy as sa

from daq.core.fileio import file_name, whole_file
from daq.core.location import local_time
from daq.files.export.selection import (
    POINT_COLUMNS,
    Selection,
    calibrated_points,
    chosen_sites,
    in_days,
)
from daq.files.formats import nrel
from daq.store.database import Connection, Database
from daq.store.rows import Row
from daq.store.views import view


def export_nrel(database: Database, out: Path, selection: Selection) -> dict[Path, int]:
    """A file for each module that has released curves."""
    written = {}
    with database.read() as connection:
        sites = {site["name"] for site in chosen_sites(connection, selection)}
        for name, deployments in _files(connection).items():
            site, module, utc_offset = itemgetter("site", "module", "utc_offset")(deployments[0])
            if site not in sites or (selection.modules and module not in selection.modules):
                continue
            each = (_curves(connection, deployment, selection) for deployment in deployments)
            curves = heapq.merge(*each, key=itemgetter("time", "curve_id"))
            first = next(curves, None)
            if first is None:
                continue
            path = out / name
            written[path] = 0
            with whole_file(path) as file:
                file.write(nrel.header(deployments[0]).encode())
                for curve in chain([first], curves):
                    stamp = local_time(curve["time"], utc_offset)
                    file.write(nrel.line(stamp, curve, *calibrated_points(curve)).encode())
                    written[path] += 1
    return written


def _files(connection: Connection) -> dict[str, list[Row]]:
    """Deployments by file name. A file has one header, so a new tilt is a new file.

    Files of one name are numbered by their first released curves, whatever is selected.
    """
    deployments, curves = view(connection, "deployments"), view(connection, "released_curves")
    by_header: dict[str, list[Row]] = {}
    starts: dict[str, float] = {}
    for row in connection.execute(deployments.select()).mappings().all():
        query = sa.select(curves.c.time).where(curves.c.deployment_id == row["deployment_id"])
        start = connection.scalar(query.order_by(curves.c.time).limit(1))
        if start is not None:
            header = nrel.header(dict(row))
            by_header.setdefault(header, []).append(dict(row))
            starts[header] = min(start // 1, starts.get(header, start))
    files: dict[str, list[Row]] = {}
    for header in sorted(by_header, key=lambda header: (starts[header], header)):
        group = by_header[header]
        stem = file_name(f"{group[0]['site']}_{group[0]['module']}")
        name, number = f"{stem}.csv", 1
        while name.casefold() in map(str.casefold, files):
            number += 1
            name = f"{stem}_{number}.csv"
        files[name] = group
    return dict(sorted(files.items()))


def _curves(connection: Connection, deployment: Row, selection: Selection) -> Iterator[Row]:
    curves, points = view(connection, "released_curves"), view(connection, "curve_points")
    query = (
        sa.select(curves, *points.c[POINT_COLUMNS])
        .join(points, points.c.curve_id == curves.c.curve_id)
        .where(curves.c.deployment_id == deployment["deployment_id"])
        .where(*in_days(curves, selection.first, selection.last))
        .order_by(curves.c.time, curves.c.curve_id)
    )
    with connection.execute(query.execution_options(yield_per=500)) as result:
        names = list(result.keys())
        yield from (dict(zip(names, row, strict=True)) for row in result)
