"""Builds the Flask application."""

import logging
import math
from datetime import datetime
from typing import Any

import jinja2
from flask import Flask, g, render_template
from flask.typing import ResponseReturnValue
from werkzeug.exceptions import HTTPException

from daq import __version__
from daq.console import visit_form, wording
from daq.console.access import protect
from daq.console.context import Console, console
from daq.console.module_state import module_state
from daq.console.pages import (
    alarms,
    control,
    downloads,
    exclusions,
    maintenance,
    modules,
    monitoring,
    mounting,
    now,
    qa,
    settings,
)
from daq.core import checklist
from daq.core.errors import PvbedError
from daq.report.document import number
from daq.report.maintenance_sheet import describe

log = logging.getLogger(__name__)

LARGEST_REQUEST = 256_000  # B; the longest comment, in the longest encoding, takes half
_FAULT = "A fault in the console, which its log describes. Measuring is not affected."


def make_app(served: Console) -> Flask:
    """Return the application, with its pages, template filters and access checks."""
    app = Flask(__name__)
    app.extensions["pvbed"] = served
    app.config["MAX_CONTENT_LENGTH"] = LARGEST_REQUEST
    app.jinja_options = app.jinja_options | {
        "undefined": jinja2.StrictUndefined,
        "trim_blocks": True,
        "lstrip_blocks": True,
    }
    app.jinja_env.filters |= {
        "number": number,
        "kind": lambda block: type(block).__name__,
        "local": _local,
        "ago": lambda instant: wording.ago(served.clock() - instant),
        "prose": wording.prose,
        "explained": wording.explained,
        "too_dim": wording.too_dim,
        "label": wording.label,
        "unit": wording.unit,
        "column": lambda quantity: f">{wording.heading(quantity)}",
    }
    app.jinja_env.globals |= {"version": __version__, "console": served, "describe": describe}
    app.jinja_env.globals |= {"checklist": checklist, "visit_form": visit_form}
    app.jinja_env.globals["module_state"] = module_state
    app.jinja_env.tests["finite"] = math.isfinite
    protect(app, served)
    for page in (now, maintenance, qa, exclusions, modules, downloads, monitoring):
        app.register_blueprint(page.routes)
    for page in (control, mounting, settings, alarms):
        app.register_blueprint(page.routes)
    app.url_defaults(_keep_site)
    app.register_error_handler(HTTPException, _http_error_page)
    app.register_error_handler(PvbedError, _failure_page)
    return app


def _local(instant: float | datetime, form: str = "") -> str:
    """Format a time in standard time; by default with the date only if it is not today."""
    location = g.site.location
    stamp: datetime = instant if isinstance(instant, datetime) else location.local(instant)
    today = stamp.date() == g.site.today()
    return stamp.strftime(form or ("%H:%M" if today else "%Y-%m-%d %H:%M"))


def _keep_site(endpoint: str, values: dict[str, Any]) -> None:
    of_a_site = endpoint not in ("static", "now.sites") and not endpoint.startswith("access.")
    if of_a_site and "site" in g and g.site is not console().local_site:
        values.setdefault("site", g.site.location.name)


def _http_error_page(error: HTTPException) -> ResponseReturnValue:
    status = error.code or 500
    texts = {500: _FAULT, 413: "Nothing was stored: that is too much text. Go back and shorten it."}
    page = render_template(
        "error.html", title=error.name, text=texts.get(status, error.description)
    )
    return page, status, [pair for pair in error.get_headers() if pair[0] == "Allow"]


def _failure_page(error: PvbedError) -> ResponseReturnValue:
    log.error("%s", error)
    return render_template("error.html", title="This cannot be shown now", text=str(error)), 503
