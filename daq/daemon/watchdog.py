"""Tells systemd that the daemon has started, and that its scheduler still runs (sd_notify(3))."""

import logging
import os
import socket
import sys

from daq.core.location import Location
from daq.daemon.jobs import Job
from daq.daemon.triggers import SlotTrigger

log = logging.getLogger(__name__)

_BEATS = 4  # in each of the watchdog's periods
_SEND_TIMEOUT = 5.0  # s


def notify(message: str) -> None:
    """Send systemd a message, if it started this process."""
    address = os.environ.get("NOTIFY_SOCKET")
    if sys.platform != "win32" and address:
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as link:
                link.settimeout(_SEND_TIMEOUT)
                abstract = address.startswith("@")
                link.sendto(message.encode(), "\0" + address[1:] if abstract else address)
        except OSError as error:
            log.warning("%s could not be sent to systemd: %s", message, error)


def watchdog_jobs(location: Location) -> list[Job]:
    """Return the watchdog's job, if systemd asks for one. Its beats end when the scheduler does."""
    period, pid = os.environ.get("WATCHDOG_USEC", ""), str(os.getpid())
    if not period.isdecimal() or not int(period) or os.environ.get("WATCHDOG_PID", pid) != pid:
        return []
    slots = SlotTrigger(location, max(int(period) // 1_000_000 // _BEATS, 1))
    return [Job("watchdog", slots, lambda: notify("WATCHDOG=1"), at_start=True)]
