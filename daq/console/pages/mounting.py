"""Serves the forms that mount, unmount and swap modules."""

from flask import Blueprint, redirect, request, url_for
from flask.typing import ResponseReturnValue

from daq.console.context import console, local_site
from daq.console.forms import Form, signed_form, tell
from daq.console.pages.modules import module_asked
from daq.ops.mounting import MountingChange, mount_module, swap_modules, unmount_module
from daq.store.site import Site

routes = Blueprint("mounting", __name__, url_prefix="/module")

_NUMBERS = ("p_mp", "i_sc", "v_oc", "tilt", "azimuth")  # keys of the module's table


@routes.route("/mount", methods=["GET", "POST"])
def mount() -> ResponseReturnValue:
    """Show and take the form that mounts a new module, or that of `?name=` again."""
    site = local_site()
    settings, values = site.settings, {"like": "", "name": request.args.get("name", "")}
    if known := settings.modules.get(values["name"]):
        values |= {"channel": str(known.channel), "tracer": settings.tracer_of(known)}

    def act(form: Form, by: str, reason: str) -> ResponseReturnValue | None:
        name, channel = form.text("name", "Give its name."), form.text("channel")
        if not (channel.isascii() and channel.isdigit() and len(channel) < 5):
            form.errors["channel"] = "Give the channel's number."
        keys: dict[str, object] = {"serial_number": form.text("serial_number") or None}
        keys |= {key: form.number(key, "Give a number.") for key in _NUMBERS if form.text(key)}
        at = form.optional_instant("at", site)
        if form.errors:
            return None
        tracer, like = form.text("tracer") or None, form.text("like") or None
        change = mount_module(
            site, name, int(channel), by, reason, tracer=tracer, like=like, keys=keys, at=at
        )
        return _finish(site, change, name)

    tracers = {name: name for name in settings.tracers}
    types = {"": "No other module"} | {name: name for name in settings.modules}
    return signed_form("mount.html", act, values, tracers=tracers, types=types)


@routes.route("/unmount", methods=["GET", "POST"])
def unmount() -> ResponseReturnValue:
    """Show and take the form that takes a module down."""
    site, name = local_site(), module_asked()

    def act(form: Form, by: str, reason: str) -> ResponseReturnValue | None:
        at = form.optional_instant("at", site)
        if form.errors:
            return None
        return _finish(site, unmount_module(site, name, by, reason, at=at), name)

    return signed_form("unmount.html", act, name=name)


@routes.route("/swap", methods=["GET", "POST"])
def swap() -> ResponseReturnValue:
    """Show and take the form that gives two modules each other's place."""
    site, name = local_site(), module_asked()
    others = {
        other: f"{other}, on channel {module.channel}"
        for other, module in site.settings.mounted_modules.items()
        if other != name
    }

    def act(form: Form, by: str, reason: str) -> ResponseReturnValue | None:
        other = form.choice("other", others, "Choose the other module.")
        at = form.optional_instant("at", site)
        if other is None or form.errors:
            return None
        return _finish(site, swap_modules(site, name, other, by, reason, at=at), name)

    return signed_form("swap.html", act, name=name, others=others)


def _finish(site: Site, change: MountingChange, name: str) -> ResponseReturnValue:
    """Lead to the first curve if there is just one, and else to the module's page."""
    tell(change.message)
    if change.warnings:
        tell(" ".join(change.warnings), "warn")
    for sweep in change.sweeps:
        tell(sweep.message, "warn" if sweep.problem else "plain")
    days = change.days
    if days and (outcome := console().judging.apply(site, days[0], days[-1])):
        tell(outcome, "plain")
    if len(change.sweeps) == 1:
        return redirect(url_for("modules.curve", number=change.sweeps[0].curve_id), 303)
    return redirect(url_for("modules.day", name=name), 303)
