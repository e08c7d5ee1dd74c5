"""Parses an instrument's address, and checks the settings of its link, without I/O."""

import re
from dataclasses import dataclass

MAX_TIMEOUT = 86_400.0  # s; far more would overflow the system's own timers
SERIAL_REMEDY = "Check that the port exists, this user may open it, and no program holds it"

_DEVICE = re.compile(r"/[^\x00-\x1f]*[^\s\x00/]|(\\\\\.\\)?COM[1-9][0-9]*", re.IGNORECASE)
_HOST = re.compile(
    r"(?:\[(?P<ipv6>[0-9a-f.]*:[0-9a-f:.]+)\]|(?P<name>(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?))"
    r"(?::(?P<port>[0-9]{1,5}))?",
    re.IGNORECASE | re.ASCII,
)


@dataclass(frozen=True)
class TcpLink:
    """Holds an instrument's address on a network."""

    host: str
    port: int


@dataclass(frozen=True)
class SerialLink:
    """Holds the name of an instrument's serial port."""

    device: str


Link = TcpLink | SerialLink


def parse_link(link: str, instrument: str, default_port: int | None) -> Link:
    """Parse `host`, `host:port`, `[IPv6]:port`, `/dev/ttyUSB0` or `COM3`, or raise ValueError."""
    if _DEVICE.fullmatch(link):
        return SerialLink(link)
    match = _HOST.fullmatch(link)
    port = match and (match["port"] or default_port)
    if not match or port is None or link.isdigit():
        raise ValueError(
            f"{link!r} is not a link to {instrument}: give {'host, ' if default_port else ''}"
            "host:port, or a serial device such as /dev/ttyUSB0 or COM3"
        )
    if not 1 <= int(port) <= 65535:
        raise ValueError(f"the port in {link!r} must be from 1 to 65535")
    return TcpLink(match["ipv6"] or match["name"], int(port))


def check_timing(baud_rate: int, timeout: float) -> None:
    """Raise ValueError unless the baud rate and the timeout, in seconds, are usable."""
    if baud_rate <= 0:
        raise ValueError(f"baud_rate must be more than 0, not {baud_rate}")
    if not 0 < timeout <= MAX_TIMEOUT:
        raise ValueError(f"timeout must be more than 0 s and at most a day, not {timeout}")
