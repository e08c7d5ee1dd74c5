"""Maintenance: the checklist, the week's sheet, and corrections."""

from datetime import timedelta

from flask import Blueprint, abort, flash, redirect, render_template, request, session, url_for
from flask.typing import ResponseReturnValue

from daq.console import visit_form
from daq.console.background import mail_engineer
from daq.console.context import at_home, console, current_site, home
from daq.console.forms import Form, day_asked
from daq.core.checklist import Surface
from daq.core.errors import PvbedError
from daq.ops import maintenance
from daq.ops.maintenance import Recorded
from daq.report import reminders
from daq.report.maintenance_sheet import describe, sheet_columns, sheet_rows, week_of
from daq.store.deployments import registered_at
from daq.store.maintenance import LogEntry, find_entry, read_entries
from daq.store.site import Site

routes = Blueprint("maintenance", __name__, url_prefix="/maintenance")


@routes.route("", methods=["GET", "POST"])
def log_visit() -> ResponseReturnValue:
    if request.method != "POST" and not at_home():
        return redirect(url_for(".sheet"))
    site, form = home(), Form.posted()
    if request.method == "POST" and (recorded := _record(site, form)):
        session.permanent, session["initials"] = True, recorded.entry.visit.initials
        return _finish(site, recorded)
    today = site.today()
    with site.database.read() as connection:
        entries = read_entries(connection, site.site_id, today - reminders.LOG_REACH)
        since = site.location.day_of(registered_at(connection, site.site_id))
    bad = reminders.still_bad(entries)
    if request.method != "POST":
        form = visit_form.new_form(site, entries, bad, session.get("initials", ""))
    duties = reminders.duties(entries, today, since, site.settings.reminders)
    page = render_template(
        "visit.html",
        form=form,
        earlier=None,
        bad=bad,
        duties={duty.name: duty for duty in duties},
        logged=[entry for entry in entries if entry.day == today],
    )
    return page, form.status


@routes.route("/<int:number>", methods=["GET", "POST"])
def correct(number: int) -> ResponseReturnValue:
    site = home()
    earlier = _entry(site, number)
    form = visit_form.form_of(earlier.visit, site.location)
    if request.method == "POST":
        form = Form.posted()
        if recorded := _record(site, form, earlier):
            return _finish(site, recorded)
    page = render_template("visit.html", form=form, earlier=earlier, bad={}, duties={}, logged=[])
    return page, form.status


@routes.route("/<int:number>/withdraw", methods=["GET", "POST"])
def withdraw(number: int) -> ResponseReturnValue:
    site, recorded = home(), None
    earlier, form = _entry(site, number), Form({"initials": session.get("initials", "")})
    if request.method == "POST":
        form = Form.posted()
        initials = form.text("initials", "Give your initials.")
        comments = form.text("comments", "Say why.")
        if not form.errors:
            with form.noting_errors():
                recorded = maintenance.withdraw_visit(site, number, initials, comments)
        if recorded:
            return _finish(site, recorded)
    return render_template("withdraw.html", form=form, earlier=earlier), form.status


@routes.get("/sheet")
def sheet() -> str:
    site = current_site()
    days = week_of(day_asked() or site.today())
    with site.database.read() as connection:
        entries = read_entries(connection, site.site_id, days[0], days[-1], history=True)
    columns = sheet_columns([entry for entry in entries if entry.stands], days)
    return render_template(
        "sheet.html",
        days=days,
        before=days[0] - timedelta(7),
        after=days[-1] + timedelta(1) if days[-1] < site.today() else None,
        columns=columns,
        rows=sheet_rows([entry.visit if entry else None for _, entry in columns], site.location),
        entries=entries,
    )


def _entry(site: Site, number: int) -> LogEntry:
    with site.database.read() as connection:
        try:
            return find_entry(connection, site.site_id, min(number, 2**31 - 1))
        except PvbedError:
            abort(404, f"The maintenance log has no entry {number}.")


def _record(site: Site, form: Form, earlier: LogEntry | None = None) -> Recorded | None:
    with form.noting_errors():
        if visit := visit_form.read_visit(form, site.location, earlier.visit if earlier else None):
            return maintenance.record_visit(site, visit, earlier.number if earlier else None)
    return None


def _finish(site: Site, recorded: Recorded) -> ResponseReturnValue:
    entry = recorded.entry
    if entry.withdrawn:
        flash(f"The visit of {entry.day} is withdrawn.", "good")
    else:
        state = "is saved" if recorded.new else "was there already"
        flash(
            f"Entry {entry.number} {state}: {entry.day}, {describe(entry.visit, site.location)}",
            "good",
        )
    if recorded.notified:
        sent, outcome = mail_engineer(site)
        flash(outcome, "good" if sent else "warn")
    if entry.visit.surface is Surface.SNOW and not entry.withdrawn:
        flash("Snow excludes the day from release.", "warn")
    for day in recorded.days:
        if outcome := console().judging.apply(site, day, day):
            flash(outcome, "plain")
    return redirect(url_for(".sheet", day=entry.day), 303)
