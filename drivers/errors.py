"""Defines the errors that several drivers use internally, and quotes replies in their messages."""

from drivers.contracts import InstrumentError


class LinkError(InstrumentError):
    """The link failed, so a command may or may not have been carried out."""


class ProtocolError(Exception):
    """A line was damaged, breaks the protocol or answers another request."""


def excerpt(received: bytes | bytearray | str) -> str:
    """Return the start of what a peer sent, quoted so that it is safe in a log."""
    start = received[:48] if isinstance(received, str) else received[:48].decode("latin-1")
    return ascii(start + "..." if len(received) > 48 else start)
