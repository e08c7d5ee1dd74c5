"""Serves the form that acknowledges or shelves an alarm."""

from flask import Blueprint, abort, redirect, request, url_for
from flask.typing import ResponseReturnValue

from daq.console.context import local_site
from daq.console.forms import Form, signed_form, tell
from daq.ops.alarms import acknowledge_alarm
from daq.ops.status import read_status

routes = Blueprint("alarms", __name__)


@routes.route("/alarm", methods=["GET", "POST"])
def acknowledge() -> ResponseReturnValue:
    """Show and take the form for the alarm of `?name=`. With `?shelve`, it asks for an end."""
    site, name, shelve = local_site(), request.args.get("name", ""), "shelve" in request.args
    alarms = {alarm.name: alarm for alarm in read_status(site).alarms}
    alarm = alarms.get(name) or abort(404, f"The alarm “{name}” is not open. It may have cleared.")

    def act(form: Form, by: str, note: str) -> ResponseReturnValue | None:
        until = form.optional_instant("until", site) if shelve else None
        if shelve and until is None and not form.errors:
            form.errors["until"] = "Say until when."
        if form.errors:
            return None
        tell(acknowledge_alarm(site, name, by, note, until).message)
        return redirect(url_for("now.now"), 303)

    return signed_form("alarm.html", act, needs_reason=True, alarm=alarm, shelve=shelve)
