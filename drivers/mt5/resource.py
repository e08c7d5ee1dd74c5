"""Parses VISA resource names without pyvisa, which is slow to import."""

import re

from drivers.links import Link, SerialLink, TcpLink

_SOCKET = re.compile(r"TCPIP[0-9]*::([a-z0-9_.-]+)::([0-9]{1,9})::SOCKET", re.I | re.A)
_SERIAL = re.compile(r"ASRL([1-9][0-9]*|/(?:(?!::)[!-~])*[^\s:])::INSTR", re.I | re.A)


def parse_resource(resource: str) -> Link:
    """Return the link that a name means. A serial device is a path, or a COM port's number."""
    if match := _SERIAL.fullmatch(resource):
        return SerialLink(match[1])
    if match := _SOCKET.fullmatch(resource):
        if not 1 <= int(match[2]) <= 65535:
            raise ValueError(f"{resource!r} names port {match[2]}: a port is from 1 to 65535")
        return TcpLink(match[1], int(match[2]))
    raise ValueError(f"{resource!r} is not a tracer's VISA resource name: {_advice(resource)}")


def check_resource(resource: str) -> None:
    """Raise ValueError, with the right spelling, unless `Mt5` accepts this resource name."""
    parse_resource(resource)


def _advice(resource: str) -> str:
    name = resource.strip()
    if match := re.fullmatch(r"(?:ASRL)?COM([1-9][0-9]*)(?:::INSTR)?", name, re.I):
        return f'write "ASRL{match[1]}::INSTR"'
    if match := re.fullmatch(r"(?:ASRL)?(/[^\s:]+)", name):
        return f'write "ASRL{match[1]}::INSTR"'
    if match := re.fullmatch(r"(?:tcp://)?([A-Za-z0-9_.-]+):([0-9]+)", name):
        return f'write "TCPIP::{match[1]}::{match[2]}::SOCKET"'
    return (
        'write "TCPIP::host::port::SOCKET" with a host name or an IPv4 address, '
        '"ASRL/dev/ttyUSB0::INSTR", or "ASRL3::INSTR" for COM3'
    )
