"""Serves a health check, and metrics in Prometheus's text format 0.0.4."""

import logging
import math
from collections.abc import Iterator

from flask import Blueprint, Response, request
from flask.typing import ResponseReturnValue

from daq.console.context import all_sites, console
from daq.ops.status import problems, read_status
from daq.store.alarms import open_alarms
from daq.store.errors import DatabaseError
from daq.store.queries import readings
from daq.store.site import Site

log = logging.getLogger(__name__)
routes = Blueprint("monitoring", __name__)

_GAUGES = {
    "last_data_age_seconds": "Age of the instrument's newest reading; +Inf if it has none.",
    "last_curve_age_seconds": "Age of the module's newest curve; +Inf if it has none.",
    "open_alarms": "Alarms that have not cleared.",
    "daemon_up": "1 if pvbed run is running.",
    "job_failing": "1 if the job is failing or overdue.",
    "night": "1 while the tracer waits for the sun.",
    "days_waiting": "Finished days that wait to be judged.",
    "mails_waiting": "Mail that waits in the outbox.",
}


@routes.get("/healthz")
def healthz() -> ResponseReturnValue:
    """Say whether the console and acquisition work, and no more: it needs no password."""
    try:
        site = console().local_site
        all_sites()
        status = read_status(site) if site else None
    except DatabaseError as error:
        log.error("%s", error)
        return {"console": "no database", "acquisition": None}, 503
    if status is None:
        return {"console": "ok", "acquisition": None}
    state = "stopped" if not status.running else "failing" if problems(status) else "ok"
    failed = state != "ok" and "acquisition" in request.args
    return {"console": "ok", "acquisition": state}, 503 if failed else 200


@routes.get("/metrics")
def metrics() -> Response:
    """Return every site's gauges."""
    samples: dict[str, list[str]] = {}
    for site in all_sites():
        for name, labels, value in _samples(site):
            named = {"site": site.location.name} | labels
            listed = ",".join(f'{label}="{_escaped(text)}"' for label, text in named.items())
            figure = "+Inf" if value == math.inf else f"{round(value, 3):.15g}"
            samples.setdefault(name, []).append(f"pvbed_{name}{{{listed}}} {figure}\n")
    text = "".join(
        f"# HELP pvbed_{name} {_GAUGES[name]}\n# TYPE pvbed_{name} gauge\n{''.join(lines)}"
        for name, lines in samples.items()
    )
    return Response(text, content_type="text/plain; version=0.0.4; charset=utf-8")


def _samples(site: Site) -> Iterator[tuple[str, dict[str, str], float]]:
    now, settings, local = site.clock(), site.settings, site is console().local_site
    with site.database.read() as connection:
        newest = readings.last_data(connection, site)
        modules = readings.read_modules(connection, site).values()
        curves = {
            module.name: readings.curve_time(connection, module, last=True)
            for module in modules
            if (module.name in settings.mounted_modules if local else module.deployed)
        }
        alarms = len(open_alarms(connection, site.site_id))
    used = [*filter(settings.modules_on, settings.tracers), *settings.loggers]
    for name in used if local else newest:
        yield "last_data_age_seconds", {"instrument": name}, now - newest.get(name, -math.inf)
    for name, time in curves.items():
        yield "last_curve_age_seconds", {"module": name}, now - (time or -math.inf)
    yield "open_alarms", {}, alarms
    if not local:
        return
    status = read_status(site)
    yield "daemon_up", {}, status.running
    for task in status.tasks:
        labels = {"instrument": task.instrument}
        yield "job_failing", labels | {"task": task.task}, task.state in ("failing", "overdue")
        if task.task == "sweep":
            yield "night", labels, task.next_sweep is not None
    yield "days_waiting", {}, len(status.days_waiting)
    yield "mails_waiting", {}, status.mail_waiting


def _escaped(text: str) -> str:
    return text.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n")
