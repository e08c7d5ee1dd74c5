"""Serves the QA pages: the calendar, and a day's report."""

import calendar
from datetime import date, timedelta

from flask import Blueprint, abort, render_template, request

from daq.console.context import current_site, is_local
from daq.console.forms import day_in_address
from daq.console.plots import day_charts
from daq.core.location import DAY
from daq.core.typed_times import YEARS, parse_day
from daq.ops.reprocess import waiting_days
from daq.report.nightly import report_of
from daq.report.report_data import read_report_data
from daq.store.days import day_state
from daq.store.exclusions import exclusions_in
from daq.store.queries import readings
from daq.store.queries.verdicts import VERDICTS, day_verdicts

routes = Blueprint("qa", __name__, url_prefix="/qa")


@routes.get("")
def month() -> str:
    """Show a month's calendar, with each day's verdict."""
    site, asked = current_site(), request.args.get("month")
    with site.database.read() as connection:
        first = _parse_month(asked) if asked else readings.last_day(connection, site).replace(day=1)
        last = first.replace(day=calendar.monthrange(first.year, first.month)[1])
        verdicts = day_verdicts(connection, site, first, last)
    return render_template(
        "calendar.html",
        first=first,
        before=first - timedelta(1) if first > date(YEARS[0], 1, 1) else None,
        after=last + timedelta(1) if last < site.today() else None,
        weeks=calendar.Calendar(calendar.SUNDAY).monthdatescalendar(first.year, first.month),
        verdicts=verdicts,
        meanings=VERDICTS,
        waiting=waiting_days(site) if is_local() else [],
    )


@routes.get("/<text>")
def day(text: str) -> str:
    """Show a day's verdict, charts and report."""
    site = current_site()
    shown = day_in_address(text, 404)
    start = site.location.start_of(shown)
    with site.database.read() as connection:
        judged = day_state(connection, site.site_id, shown).get("judged_at") is not None
        verdict = day_verdicts(connection, site, shown, shown).get(shown)
        exclusions = exclusions_in(connection, site.site_id, start, start + DAY)
        curves = readings.day_curves(connection, site, shown)
        modules = readings.read_modules(connection, site)
        swept = [name for name in modules if name in set(curves["module"])]
        charts = day_charts(curves, readings.day_weather(connection, site, shown), swept)
    report = (
        report_of(read_report_data(site, shown), site.settings, at_site=is_local())
        if judged
        else None
    )
    return render_template(
        "day.html",
        day=shown,
        before=shown - timedelta(1),
        after=shown + timedelta(1) if shown < site.today() else None,
        verdict=verdict,
        meanings=VERDICTS,
        report=report.document if report else None,
        exclusions=exclusions,
        modules=swept,
        charts=[chart for chart in charts.values() if chart.drawn],
    )


def _parse_month(text: str) -> date:
    try:
        return parse_day(f"{text}-01").replace(day=1)
    except ValueError:
        abort(400, f"{text} is not a month such as 2026-03.")
