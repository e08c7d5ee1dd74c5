"""Serves the page that shows a waiting edit of site.toml, and applies it."""

import hashlib

from flask import Blueprint, redirect, request, url_for
from flask.typing import ResponseReturnValue

from daq.config.edits import Edit
from daq.config.identities import AmbiguousNameError
from daq.config.versions import tables_of
from daq.console.context import console, local_site
from daq.console.forms import WHOLE_FORM, Form, signed_form, tell
from daq.core.errors import PvbedError
from daq.ops.settings import apply_settings, plan_settings
from daq.store.errors import DatabaseError

routes = Blueprint("settings", __name__)


@routes.route("/settings", methods=["GET", "POST"])
def apply() -> ResponseReturnValue:
    """Show what site.toml would change, and take the form that applies it.

    The address carries the answers to questions about renaming.
    """
    site, answers = local_site(), {key: request.args.getlist(key) for key in ("old", "to", "new")}
    renames = dict(zip(answers["old"], answers["to"], strict=False))
    now = round(site.clock(), 3)
    edit = Edit(site.edited or site.settings, now, renames=renames, new_names=answers["new"])
    digest = hashlib.sha256(repr(tables_of(edit.settings)).encode()).hexdigest()
    change, question, refusal = None, None, site.refusal
    try:
        change = None if refusal else plan_settings(site, edit)
    except AmbiguousNameError as ambiguity:
        question = ambiguity
    except DatabaseError:
        raise
    except PvbedError as error:
        refusal = str(error)

    def act(form: Form, by: str, reason: str) -> ResponseReturnValue | None:
        if change is None or form.text("shown") != digest:
            form.errors[WHOLE_FORM] = "The settings have changed since you opened this page."
            return None
        applied = apply_settings(site, edit, by, reason)
        tell("site.toml is applied." if applied.entries else "There was nothing to record.")
        if applied.notes:
            tell(" ".join(applied.notes), "warn")
        days = applied.days
        if days and (outcome := console().judging.apply(site, days[0], days[-1])):
            tell(outcome, "plain")
        return redirect(url_for("now.now"), 303)

    return signed_form(
        "settings.html",
        act,
        change=change,
        question=question,
        refusal=refusal,
        answers=answers,
        digest=digest,
    )
