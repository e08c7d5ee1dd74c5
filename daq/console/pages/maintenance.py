"""Serves the maintenance pages: the checklist, the week's sheet, and corrections."""

from datetime import timedelta

from flask import Blueprint, flash, redirect, render_template, request, session, url_for
from flask.typing import ResponseReturnValue

from daq.config.checklist import checklist_of
from daq.console import visit_form
from daq.console.background import wait_for_mail
from daq.console.context import console, current_site, is_local, local_site, or_not_found
from daq.console.forms import Form, day_asked
from daq.core.checklist import ITEMS, TASKS, Checklist
from daq.ops import maintenance
from daq.ops.maintenance import LogChange
from daq.report import reminders
from daq.store.deployments import registered_at
from daq.store.maintenance import LogEntry
from daq.store.site import Site

routes = Blueprint("maintenance", __name__, url_prefix="/maintenance")

_LONGEST_FLASH = 400  # characters; it travels in a cookie


@routes.route("", methods=["GET", "POST"])
def log_visit() -> ResponseReturnValue:
    """Show and take the checklist of a visit."""
    if request.method != "POST" and not is_local():
        return redirect(url_for(".sheet"))
    site, form = local_site(), Form.posted()
    today, entries = site.today(), maintenance.recent_entries(site)
    bad, own = reminders.still_bad(entries), checklist_of(site.settings)
    asked = own.plus(bad)  # what was left bad is asked about until it is put right
    if request.method == "POST" and (change := _record(site, form, asked)):
        session.permanent, session["initials"] = True, change.entry.visit.initials
        return _finish(site, change)
    with site.database.read() as connection:
        since = site.location.day_of(registered_at(connection, site.site_id))
    if request.method != "POST":
        form = visit_form.new_form(site, entries, bad, session.get("initials", ""))
    duties = reminders.duties(entries, today, since, site.settings.reminders, own)
    page = render_template(
        "visit.html",
        form=form,
        asked=asked,
        earlier=None,
        bad=bad,
        duties={duty.name: duty for duty in duties},
        logged=[entry for entry in entries if entry.day == today],
    )
    return page, form.status


@routes.route("/<int:number>", methods=["GET", "POST"])
def correct(number: int) -> ResponseReturnValue:
    """Show and take the checklist that replaces an entry."""
    site = local_site()
    earlier = _entry(site, number)
    asked = checklist_of(site.settings).plus(earlier.visit.conditions, earlier.visit.tasks)
    form = visit_form.form_of(earlier.visit, site.location, asked)
    if request.method == "POST":
        form = Form.posted()
        if change := _record(site, form, asked, earlier):
            return _finish(site, change)
    page = render_template(
        "visit.html", form=form, asked=asked, earlier=earlier, bad={}, duties={}, logged=[]
    )
    return page, form.status


@routes.route("/<int:number>/withdraw", methods=["GET", "POST"])
def withdraw(number: int) -> ResponseReturnValue:
    """Show and take the form that withdraws an entry."""
    site, change = local_site(), None
    earlier, form = _entry(site, number), Form({"initials": session.get("initials", "")})
    if request.method == "POST":
        form = Form.posted()
        initials = form.text("initials", "Give your initials.")
        comments = form.text("comments", "Say why.")
        if not form.errors:
            with form.noting_errors():
                change = maintenance.withdraw_visit(site, number, initials, comments)
        if change:
            return _finish(site, change)
    return render_template("withdraw.html", form=form, earlier=earlier), form.status


@routes.get("/sheet")
def sheet() -> str:
    """Show a week as the paper sheet does."""
    site = current_site()
    week = maintenance.week_sheet(site, day_asked() or site.today(), history=True)
    return render_template(
        "sheet.html",
        asked=checklist_of(site.settings),
        days=week.days,
        before=week.days[0] - timedelta(7),
        after=week.days[-1] + timedelta(1) if week.days[-1] < site.today() else None,
        columns=week.columns,
        rows=week.rows,
        entries=week.entries,
    )


def _entry(site: Site, number: int) -> LogEntry:
    with or_not_found():
        return maintenance.read_entry(site, number)


def _record(
    site: Site, form: Form, asked: Checklist, earlier: LogEntry | None = None
) -> LogChange | None:
    # A script, or a page from before the checklist changed, may post other standard ones.
    items = [item for item in ITEMS if form.values.get(item, visit_form.USUAL) != visit_form.USUAL]
    asked = asked.plus(items, TASKS)
    with form.noting_errors():
        if visit := visit_form.read_visit(
            form, site.location, asked, earlier.visit if earlier else None
        ):
            return maintenance.record_visit(site, visit, earlier.number if earlier else None)
    return None


def _finish(site: Site, change: LogChange) -> ResponseReturnValue:
    flash(change.message, "good")
    if change.mail_queued:
        sent, outcome = maintenance.mail_engineer(site, wait_for_mail)
        flash(outcome[:_LONGEST_FLASH], "good" if sent else "warn")
    if change.warning:
        flash(change.warning, "warn")
    for day in change.days:
        if outcome := console().judging.apply(site, day, day):
            flash(outcome, "plain")
    return redirect(url_for(".sheet", day=change.entry.day), 303)
