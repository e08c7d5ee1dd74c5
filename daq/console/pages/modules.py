"""A module: its day, one curve's story, its history, and its model."""

from datetime import date, timedelta

import numpy as np
from flask import Blueprint, abort, render_template, request, url_for

from daq.console import plots
from daq.console.context import current_site
from daq.console.forms import day_asked
from daq.core.arrays import Columns
from daq.core.errors import PvbedError
from daq.core.location import DAY
from daq.ops.modelling.comparison import compare
from daq.report.explanation import explanation
from daq.report.provenance import curve_story
from daq.store.database import Connection
from daq.store.queries import readings
from daq.store.queries.readings import ModuleRow
from daq.store.rows import Row
from daq.store.site import Site
from daq.store.views import view
from models import ModelError

routes = Blueprint("modules", __name__)

DRAWN = 30  # curves at most, of those excluded and of the others
LISTED = 200  # curves on a page
SPANS = {"30": "30 days", "365": "A year", "all": "All"}


def module_asked(connection: Connection, site: Site) -> ModuleRow:
    """From the query, since a name may hold anything that a path may not."""
    name = request.args.get("name", "")
    known = readings.read_modules(connection, site)
    return known.get(name) or abort(404, f"There is no module {name}.")


def day_shown(connection: Connection, site: Site, module: ModuleRow) -> date:
    newest = readings.curve_time(connection, module, last=True)
    return day_asked() or site.location.day_of(newest or site.clock())


@routes.get("/modules")
def listing() -> str:
    site = current_site()
    with site.database.read() as connection:
        modules = readings.read_modules(connection, site).values()
        rows = [(module, readings.curve_time(connection, module, last=True)) for module in modules]
    return render_template("modules.html", rows=rows)


@routes.get("/module")
def day() -> str:
    site = current_site()
    with site.database.read() as connection:
        module = module_asked(connection, site)
        shown = day_shown(connection, site, module)
        curves = readings.day_curves(connection, site, shown, module.name)
        out = curves["verdict"] == "excluded"
        groups = np.flatnonzero(~out), np.flatnonzero(out)
        drawn = [_row(site, curves, n) for g in groups for n in g[plots.spread(len(g), DRAWN)]]
        points = readings.curve_points(connection, [row["curve_id"] for row in drawn])
        around = _days_around(connection, site, module, shown)
    pages = max(-(-len(out) // LISTED), 1)
    page = min(max(request.args.get("page", 1, int), 1), pages)
    charts = plots.curve_charts([(row, points[row["curve_id"]]) for row in drawn])
    return render_template(
        "module_day.html",
        module=module,
        day=shown,
        around=around,
        count=len(out),
        excluded=int(out.sum()),
        drawn=len(drawn),
        charts=[*charts, plots.power_chart(curves)],
        rows=[_row(site, curves, n) for n in range(len(out))[(page - 1) * LISTED : page * LISTED]],
        page=page,
        pages=pages,
    )


@routes.get("/module/history")
def history() -> str:
    site, span = current_site(), request.args.get("days", "365")
    if span not in SPANS:
        abort(400, f"The span of days is one of {', '.join(SPANS)}.")
    with site.database.read() as connection:
        module = module_asked(connection, site)
        last = day_shown(connection, site, module)
        first = date.min if span == "all" else last - timedelta(int(span) - 1)
        table = view(connection, "day_counts")
        query = table.select().filter_by(site=site.location.name, module=module.name)
        query = query.where(table.c.day.between(first, last)).order_by(table.c.day)
        counts = [dict(row) for row in connection.execute(query).mappings()]
    return render_template(
        "module_history.html",
        module=module,
        day=last,
        span=span,
        spans=SPANS,
        counts=counts[:-32:-1],
        charts=plots.trend_charts(counts, counts[0]["day"], counts[-1]["day"]) if counts else [],
    )


@routes.get("/module/model")
def model() -> str:
    site, found, problem, charts = current_site(), None, "", []
    with site.database.read() as connection:
        module = module_asked(connection, site)
        shown = day_shown(connection, site, module)
        curves = readings.day_curves(connection, site, shown, module.name)
        around = _days_around(connection, site, module, shown)
    try:
        found = compare(site, module, shown, curves)
    except ModelError as error:
        problem = str(error)
    if found and len(found.modelled):
        charts = plots.comparison_charts(found.curves, found.modelled, found.label)
    return render_template(
        "module_model.html",
        module=module,
        day=shown,
        around=around,
        comparison=found,
        problem=problem,
        charts=charts,
    )


@routes.get("/curves/<int:number>")
def curve(number: int) -> str:
    site = current_site()
    with site.database.read() as connection:
        try:
            story = curve_story(connection, number)
        except PvbedError as error:
            abort(404, str(error))
        if story.site != site.location.name:
            abort(404, f"Curve {number} is one of {story.site}, not of {site.location.name}.")
        points = readings.curve_points(connection, [number])[number]
        curves = view(connection, "curves")
        values = connection.execute(curves.select().filter_by(curve_id=number)).mappings().one()
        ids = readings.day_curves(connection, site, story.time.date(), story.module)["curve_id"]
    at = ids.tolist().index(number)
    return render_template(
        "curve.html",
        story=story,
        values=values,
        document=explanation(story),
        charts=plots.one_curve_charts(points, dict(values)),
        before=ids[at - 1] if at else None,
        after=ids[at + 1] if at + 1 < len(ids) else None,
    )


def _row(site: Site, curves: Columns, index: int) -> Row:
    row = {name: values.item(index) for name, values in curves.items()}
    tip = f"{site.location.local(row['time']):%H:%M:%S}, {row['verdict']}"
    return row | {"link": url_for(".curve", number=row["curve_id"]), "tip": tip}


def _days_around(
    connection: Connection, site: Site, module: ModuleRow, shown: date
) -> list[date | None]:
    """The nearest days before and after on which the module has curves."""
    start = site.location.start_of(shown)
    before = readings.curve_time(connection, module, end=start, last=True)
    after = readings.curve_time(connection, module, start + DAY, last=False)
    return [site.location.day_of(time) if time else None for time in (before, after)]
