"""Shows an instrument's reply in a message."""


def excerpt(heard: bytes | bytearray | str) -> str:
    """The start of what a peer sent, quoted so that it is safe in a log."""
    start = heard[:48] if isinstance(heard, str) else heard[:48].decode("latin-1")
    return ascii(start + "..." if len(heard) > 48 else start)
