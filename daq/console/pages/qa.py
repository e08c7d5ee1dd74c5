"""QA: the calendar, and a day's report."""

import calendar
from datetime import date, timedelta

from flask import Blueprint, abort, render_template, request

from daq.console.background import waiting_days
from daq.console.context import at_home, current_site
from daq.console.forms import YEARS, parse_day
from daq.console.plots import day_charts
from daq.core.location import DAY
from daq.report.nightly import report_of
from daq.report.report_data import gather
from daq.store.days import day_state
from daq.store.exclusions import exclusions_in
from daq.store.queries import readings
from daq.store.queries.verdicts import VERDICTS, day_verdicts

routes = Blueprint("qa", __name__, url_prefix="/qa")


@routes.get("")
def month() -> str:
    site, asked = current_site(), request.args.get("month")
    with site.database.read() as connection:
        shown = parse_day(f"{asked}-01") if asked else readings.last_day(connection, site)
        if shown is None:
            abort(400, f"{asked} is not a month such as 2026-03.")
        first = shown.replace(day=1)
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
        waiting=waiting_days(site) if at_home() else [],
    )


@routes.get("/<text>")
def day(text: str) -> str:
    site = current_site()
    shown = parse_day(text) or abort(404, f"{text} is not a date such as 2026-03-01.")
    start = site.location.start_of(shown)
    with site.database.read() as connection:
        judged = day_state(connection, site.site_id, shown).get("judged_at") is not None
        verdict = day_verdicts(connection, site, shown, shown).get(shown)
        exclusions = exclusions_in(connection, site.site_id, start, start + DAY)
        curves = readings.day_curves(connection, site, shown)
        modules = readings.read_modules(connection, site)
        swept = [name for name in modules if name in set(curves["module"])]
        charts = day_charts(curves, readings.day_weather(connection, site, shown), swept)
    report = report_of(gather(site, shown), site.settings, at_site=at_home()) if judged else None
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
        charts=[found for found in charts.values() if found.drawn],
    )
