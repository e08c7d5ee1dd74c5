"""Writes released curves to NREL files."""

import heapq
from itertools import chain
from operator import itemgetter
from pathlib import Path

from daq.core.fileio import file_name, whole_file
from daq.core.location import local_time
from daq.files.formats import nrel
from daq.store.database import Connection, Database
from daq.store.queries.export import (
    Selection,
    calibrated_points,
    released_curves,
    released_deployments,
    selected_sites,
)
from daq.store.rows import Row


def export_nrel(database: Database, out: Path, selection: Selection) -> dict[Path, int]:
    """Write a file for each selected module that has released curves."""
    written = {}
    with database.read() as connection:
        sites = {site["name"] for site in selected_sites(connection, selection)}
        for name, deployments in _deployments_by_file(connection).items():
            site, module, utc_offset = itemgetter("site", "module", "utc_offset")(deployments[0])
            if site not in sites or (selection.modules and module not in selection.modules):
                continue
            streams = (released_curves(connection, row, selection) for row in deployments)
            curves = heapq.merge(*streams, key=itemgetter("time", "curve_id"))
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


def _deployments_by_file(connection: Connection) -> dict[str, list[Row]]:
    """Group deployments by file name. A file has one header, so a new tilt is a new file.

    Files of one name are numbered by their first released curves, whatever is selected.
    """
    by_header: dict[str, list[Row]] = {}
    starts: dict[str, float] = {}
    for deployment, start in released_deployments(connection):
        header = nrel.header(deployment)
        by_header.setdefault(header, []).append(deployment)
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
