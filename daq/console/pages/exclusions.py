"""Serves the pages that list exclusions, exclude a period from release, and restore it."""

from flask import Blueprint, abort, flash, redirect, render_template, request, session, url_for
from flask.typing import ResponseReturnValue

from daq.console.context import console, current_site, local_site
from daq.console.forms import Form, day_asked, signed_form
from daq.core.location import DAY, Location
from daq.ops.exclusions import (
    ExclusionChange,
    end_exclusion,
    enter_exclusion,
    list_exclusions,
    undo_exclusion,
)
from daq.store.exclusions import Exclusion, Signature
from daq.store.queries.readings import read_modules
from daq.store.site import Site

routes = Blueprint("exclusions", __name__, url_prefix="/exclusions")

_MODULE = "module:"  # before a name, which might itself be "weather"


@routes.get("")
def listing() -> str:
    """List the exclusions, newest first."""
    return render_template("exclusions.html", exclusions=list_exclusions(current_site())[::-1])


@routes.route("/new", methods=["GET", "POST"])
def exclude() -> ResponseReturnValue:
    """Show and take the form that excludes a period."""
    site, change = local_site(), None
    with site.database.read() as connection:
        subjects = {"everything": "Everything", "weather": "Only the weather"}
        subjects |= {_MODULE + name: f"Only {name}" for name in read_modules(connection, site)}
    if request.method == "POST":
        form = Form.posted()
        with form.noting_errors({"end_time": "last_day", "module": "subject"}):
            if exclusion := _read_exclusion(form, site, subjects):
                change = enter_exclusion(site, exclusion)
        if change:
            return _finish(site, change)
    else:
        subject = _MODULE + request.args["module"] if "module" in request.args else "everything"
        day = str(day_asked() or "")
        form = Form({"first_day": day, "subject": subject, "by": session.get("by", "")})
    return render_template("exclude.html", form=form, subjects=subjects), form.status


@routes.route("/<int:number>/restore", methods=["GET", "POST"])
def restore(number: int) -> ResponseReturnValue:
    """Show and take the form that undoes an exclusion."""
    site, change = local_site(), None
    exclusion = _numbered(site, number)
    form = Form({"by": session.get("by", "")})
    if request.method == "POST":
        form = Form.posted()
        by, reason = _who_and_why(form)
        if not form.errors:
            with form.noting_errors():
                change = undo_exclusion(site, number, by, reason)
        if change:
            return _finish(site, change)
    return render_template("restore.html", form=form, exclusion=exclusion), form.status


@routes.route("/<int:number>/end", methods=["GET", "POST"])
def end(number: int) -> ResponseReturnValue:
    """Show and take the form that gives an open exclusion its end."""
    site = local_site()

    def act(form: Form, by: str, reason: str) -> ResponseReturnValue | None:
        time = form.optional_instant("end", site)
        if form.errors:
            return None
        return _finish(site, end_exclusion(site, number, time, by, reason))

    return signed_form("end_exclusion.html", act, exclusion=_numbered(site, number))


def _numbered(site: Site, number: int) -> Exclusion:
    by_number = {exclusion.number: exclusion for exclusion in list_exclusions(site)}
    return by_number.get(number) or abort(404, f"There is no exclusion {number}.")


def _read_exclusion(form: Form, site: Site, subjects: dict[str, str]) -> Exclusion | None:
    subject = form.choice("subject", subjects, "Choose what to exclude.") or ""
    start, end = _period(form, site.location)
    by, reason = _who_and_why(form)
    if form.errors or start is None:
        return None
    module = subject.removeprefix(_MODULE) if subject.startswith(_MODULE) else None
    signature = Signature(by, reason, site.clock())
    return Exclusion(start, end, signature, module, weather=subject == "weather")


def _period(form: Form, location: Location) -> tuple[float | None, float | None]:
    first = form.day("first_day")
    last = form.day("last_day") if form.text("last_day") else first
    start = location.start_of(first) if first else None
    end = location.start_of(last) + DAY if last else None
    if form.text("first_time"):
        start = form.instant("first_time", first, location)
    if form.text("last_time"):
        end = form.instant("last_time", last, location)
    if "open" not in form.values:
        return start, end
    if form.text("last_day") or form.text("last_time"):
        form.errors["last_day"] = "Give an end, or tick “until further notice”, but not both."
    return start, None


def _who_and_why(form: Form) -> tuple[str, str]:
    return form.text("by", "Give your name."), form.text("reason", "Give a reason.")


def _finish(site: Site, change: ExclusionChange) -> ResponseReturnValue:
    signature = change.exclusion.undone or change.exclusion.entered
    session.permanent, session["by"] = True, signature.by
    flash(change.message, "good")
    if outcome := console().judging.apply(site, *change.days):
        flash(outcome, "plain")
    return redirect(url_for(".listing"), 303)
