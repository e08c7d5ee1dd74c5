"""Excluding a period from release, and restoring it."""

from flask import Blueprint, abort, flash, redirect, render_template, request, session, url_for
from flask.typing import ResponseReturnValue

from daq.console.context import console, current_site, home
from daq.console.forms import Form, day_asked
from daq.core.location import DAY, Location
from daq.store.exclusions import (
    Exclusion,
    Signature,
    add_exclusion,
    read_exclusions,
    undo_exclusion,
)
from daq.store.queries.readings import read_modules
from daq.store.site import Site

routes = Blueprint("exclusions", __name__, url_prefix="/exclusions")

_MODULE = "module:"  # before a name, which might itself be "weather"


@routes.get("")
def listing() -> str:
    site = current_site()
    with site.database.read() as connection:
        found = read_exclusions(connection, site.site_id)
    return render_template("exclusions.html", exclusions=found[::-1])


@routes.route("/new", methods=["GET", "POST"])
def exclude() -> ResponseReturnValue:
    site, done = home(), None
    with site.database.read() as connection:
        subjects = {"everything": "Everything", "weather": "Only the weather"}
        subjects |= {_MODULE + name: f"Only {name}" for name in read_modules(connection, site)}
    if request.method == "POST":
        form = Form.posted()
        with form.noting_errors({"end_time": "last_day", "module": "subject"}):
            if wanted := _read(form, site, subjects):
                with site.database.write() as connection:
                    stored = add_exclusion(connection, site.site_id, site.location, wanted)
                done = stored
        if done:
            return _finish(site, done)
    else:
        subject = _MODULE + request.args["module"] if "module" in request.args else "everything"
        given = {"first_day": str(day_asked() or ""), "subject": subject}
        form = Form(given | {"by": session.get("by", "")})
    return render_template("exclude.html", form=form, subjects=subjects), form.status


@routes.route("/<int:number>/restore", methods=["GET", "POST"])
def restore(number: int) -> ResponseReturnValue:
    site, done = home(), None
    with site.database.read() as connection:
        known = {found.number: found for found in read_exclusions(connection, site.site_id)}
    exclusion = known.get(number) or abort(404, f"There is no exclusion {number}.")
    form = Form({"by": session.get("by", "")})
    if request.method == "POST":
        form = Form.posted()
        with form.noting_errors():
            if signature := _signature(form, site):
                with site.database.write() as connection:
                    stored = undo_exclusion(
                        connection, site.site_id, site.location, number, signature
                    )
                done = stored
        if done:
            return _finish(site, done)
    return render_template("restore.html", form=form, exclusion=exclusion), form.status


def _read(form: Form, site: Site, subjects: dict[str, str]) -> Exclusion | None:
    subject = form.choice("subject", subjects, "Choose what to exclude.") or ""
    start, end = _period(form, site.location)
    signature = _signature(form, site)
    if signature is None or start is None:
        return None
    module = subject.removeprefix(_MODULE) if subject.startswith(_MODULE) else None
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


def _signature(form: Form, site: Site) -> Signature | None:
    """None if the form has any error."""
    by, reason = form.text("by", "Give your name."), form.text("reason", "Give a reason.")
    return None if form.errors else Signature(by, reason, site.clock())


def _finish(site: Site, exclusion: Exclusion) -> ResponseReturnValue:
    session.permanent, session["by"] = True, (exclusion.undone or exclusion.entered).by
    state = "is undone" if exclusion.undone else "stands"
    what = f"{exclusion.subject}, {exclusion.period(site.location)}"
    flash(f"Exclusion {exclusion.number} {state}: {what}.", "good")
    first, last = exclusion.days(site.location)
    if outcome := console().judging.apply(site, first, last):
        flash(outcome, "plain")
    if last >= site.today():
        flash("A day that is not over gets its verdict after its midnight.", "plain")
    return redirect(url_for(".listing"), 303)
