"""What must hold between a site's instruments."""

import re
from collections.abc import Mapping

from daq.config.instruments.base import LoggerSettings, TracerSettings


def check_instruments(
    tracers: Mapping[str, TracerSettings],
    loggers: Mapping[str, LoggerSettings],
    channels: Mapping[tuple[str, int], str],
) -> None:
    """`channels` gives the module on each tracer and channel. Raises ValueError."""
    for (name, channel), module in channels.items():
        if channel > (highest := tracers[name].highest_channel):
            raise ValueError(f"modules.{module}.channel: those of {name} are from 0 to {highest}")
    ports: dict[str, str] = {}
    for name, own in (*tracers.items(), *loggers.items()):
        link = getattr(own, "link", None)
        is_serial = isinstance(link, str) and re.fullmatch(r"/.*|COM\d+", link, re.I)
        if is_serial and (other := ports.setdefault(str(link), name)) != name:
            raise ValueError(
                f"{own.role}s.{name}.link: {other} has the port {link} already. Modbus devices on "
                "one line are one logger, with a device_id for each register"
            )
    readers = [name for name, logger in loggers.items() if logger.reads_live]
    for name, tracer in tracers.items():
        for index, binding in enumerate(tracer.bindings):
            key = f"tracers.{name}.borrow.{index}"
            if binding.logger not in readers:
                known = ", ".join(readers) or "there is none"
                raise ValueError(f"{key}.logger must name a logger that is read live: {known}")
            if binding.channel is not None and (name, binding.channel) not in channels:
                raise ValueError(f"{key}.channel: no module is on channel {binding.channel}")
