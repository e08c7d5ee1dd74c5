"""Defines `pvbed run`."""

import logging
import os
import threading
from typing import Annotated

import typer

from daq.cli.logs import logging_failure, start_logging
from daq.cli.options import HERE, SiteFolder
from daq.cli.signals import stop_on_signal, wait_for

log = logging.getLogger(__name__)

STOP_TIMEOUT = 8.0  # s to wait for an instrument that does not answer


TrustClock = Annotated[
    bool,
    typer.Option(
        "--trust-clock",
        help="Believe the clock, however far it is from the last run.",
    ),
]


def run(folder: SiteFolder = HERE, trust_clock: TrustClock = False) -> None:
    """Sweep, collect and judge until stopped by Ctrl-C or SIGTERM."""
    stopping = stop_on_signal()

    # Only now, so that a signal during these slow imports is an orderly stop too.
    from daq.console.child_process import supervised_console
    from daq.core.code_digest import code_version
    from daq.daemon.wall_clock import running
    from daq.daemon.watchdog import notify, watchdog_jobs
    from daq.ops.site import open_site_lazy, settings_or_last_good
    from daq.store.daemon_lock import hold_daemon_lock

    settings, _ = settings_or_last_good(folder)
    with hold_daemon_lock(folder):
        start_logging(folder)
        with (
            logging_failure(),
            open_site_lazy(folder) as site,
            running(site, stopping, *watchdog_jobs(site.location), trust_clock=trust_clock),
            supervised_console(folder, settings.console is not None),
        ):
            notify("READY=1")
            log.info(
                "pvbed %s runs %s: %d modules, every %g s in daylight",
                code_version(),
                site.location.name,
                len(site.settings.mounted_modules),
                site.settings.sweep_interval,
            )
            wait_for(stopping)
            notify("STOPPING=1")
            log.info("Stopping")
            deadline = threading.Timer(STOP_TIMEOUT, _abandon)
            deadline.daemon = True
            deadline.start()
    log.info("Stopped")


def _abandon() -> None:
    """Exit at once. A reading is stored whole or not at all, and is tagged at the next start."""
    log.warning("Stopped without waiting longer for a job that had not finished")
    os._exit(0)
