"""Provides a logger that only follows a script, with no simulator between test and wire."""

import threading
from contextlib import closing, contextmanager

from drivers.cr1000 import Cr1000
from drivers.cr1000.framing import Packet, encode
from simulators.server import serve_tcp

WAKE = b"\xbd" * 6
HANG_UP = None


def capture(reference_data, name):
    return bytes.fromhex((reference_data / "pakbus" / f"{name}.hex").read_text())


def command(message, protocol=1, state=0xA, expect_more=1):
    return encode(Packet(state, 1, 2050, protocol, 1, 2050, bytes.fromhex(message), expect_more, 1))


def reply(message, protocol=1, state=0xA):
    return encode(Packet(state, 2050, 1, protocol, 2050, 1, bytes.fromhex(message), 0, 1))


def greeting(number):
    return (
        WAKE + command(f"09 {number:02x} 00 02 0708", protocol=0, state=9),
        reply(f"89 {number:02x} 00 02 0708", protocol=0),
    )


@contextmanager
def scripted(*steps, **options):
    """Yield a driver whose logger expects the first of each pair, and then sends the second."""
    steps = [[bytes.fromhex(s) if isinstance(s, str) else s for s in step] for step in steps]
    heard, done = [], threading.Event()

    def converse(link):
        data = b""
        while len(heard) < len(steps):
            wanted, answer = steps[len(heard)]
            while len(data) < len(wanted):
                data += link.read()
            heard.append(data[: len(wanted)])
            data = data[len(wanted) :]
            if answer is HANG_UP:
                return
            link.write(answer)
        done.set()
        while True:
            link.read()

    options = {"own_address": 2050, "timeout": 2.0} | options
    with serve_tcp(converse) as port, closing(Cr1000(f"127.0.0.1:{port}", **options)) as driver:
        yield driver
        done.wait(2)
    assert [data.hex(" ") for data in heard] == [wanted.hex(" ") for wanted, _ in steps]
