"""Serves the forms that sweep a module now, pause it, resume it and set its load."""

from flask import Blueprint, redirect, url_for
from flask.typing import ResponseReturnValue

from daq.acquire.tracer_link import LoadOutcome
from daq.console.context import local_site
from daq.console.forms import Form, signed_form, tell
from daq.console.module_state import LOADS, module_state
from daq.console.pages.modules import module_asked
from daq.ops.live import LoadChange, pause_module, resume_module, set_load, sweep_now
from drivers.contracts import LoadMode

routes = Blueprint("control", __name__, url_prefix="/module")


@routes.route("/sweep", methods=["GET", "POST"])
def sweep() -> ResponseReturnValue:
    """Show and take the form that sweeps a module, and lead to the curve."""
    site, name = local_site(), module_asked()

    def act(form: Form, by: str, reason: str) -> ResponseReturnValue | None:
        swept = sweep_now(site, name, by, reason)
        tell(swept.message, "warn" if swept.problem else "plain")
        return redirect(url_for("modules.curve", number=swept.curve_id), 303)

    return signed_form("sweep.html", act, name=name)


@routes.route("/pause", methods=["GET", "POST"])
def pause() -> ResponseReturnValue:
    """Show and take the form that pauses a module."""
    site, name = local_site(), module_asked()

    def act(form: Form, by: str, reason: str) -> ResponseReturnValue | None:
        until = form.optional_instant("until", site)
        if form.errors:
            return None
        return _finish(pause_module(site, name, by, reason, until))

    return signed_form("pause.html", act, needs_reason=True, name=name)


@routes.route("/resume", methods=["GET", "POST"])
def resume() -> ResponseReturnValue:
    """Show and take the form that ends a pause."""
    site, name = local_site(), module_asked()

    def act(form: Form, by: str, reason: str) -> ResponseReturnValue | None:
        return _finish(resume_module(site, name, by, reason))

    return signed_form("resume.html", act, name=name, state=module_state(site, name))


@routes.route("/load", methods=["GET", "POST"])
def load() -> ResponseReturnValue:
    """Show and take the form that sets a module's load."""
    site, name = local_site(), module_asked()

    def act(form: Form, by: str, reason: str) -> ResponseReturnValue | None:
        mode = form.choice("mode", LOADS, "Choose a load.")
        fixed = mode == LoadMode.FIXED_VOLTAGE
        voltage = form.number("voltage", "Give a voltage such as 17.5.") if fixed else None
        if mode is None or form.errors:
            return None
        return _finish(set_load(site, name, mode, voltage, by, reason))

    state = module_state(site, name)
    values = {"mode": state.load, "voltage": "" if state.voltage is None else f"{state.voltage:g}"}
    return signed_form("load.html", act, values, name=name, loads=LOADS)


def _finish(change: LoadChange) -> ResponseReturnValue:
    # Not green, which beside "open circuit" could be read as safe to touch.
    tell(change.message, "plain" if change.outcome is LoadOutcome.CONFIRMED else "warn")
    return redirect(url_for("modules.day", name=change.module), 303)
