"""Provides links for drivers.streams: real ones, and one in memory that never waits."""

import sys
from contextlib import contextmanager

import pytest

from drivers import streams
from simulators.server import serve_pty, serve_tcp

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux")
both_links = pytest.mark.parametrize("kind", ["tcp", pytest.param("pty", marks=linux_only)])

NOWHERE = "127.0.0.1:9"  # the name of a link in memory, which is never dialled


@contextmanager
def served(converse, kind="tcp"):
    with (serve_tcp if kind == "tcp" else serve_pty)(converse) as position:
        yield f"127.0.0.1:{position}" if kind == "tcp" else position


class Wire:
    """Replaces both the stream and the `time` module, so that a timeout takes no time.

    `peer` maps the bytes written to the bytes that come back. They arrive `chunk` at a time.
    """

    def __init__(self, peer, chunk=4096):
        self.peer, self.chunk = peer, chunk
        self.sent = []
        self.incoming = b""
        self.now = 0.0
        self.is_open = False

    @contextmanager
    def under(self, *modules):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(streams, "open_stream", self.open)
            for module in modules:
                patch.setattr(module, "time", self)
            yield self

    def open(self, *_):
        self.is_open = True
        return self

    def write(self, data):
        self.sent.append(data)
        self.incoming += self.peer(data)

    def read(self, timeout):
        data, self.incoming = self.incoming[: self.chunk], self.incoming[self.chunk :]
        self.now += 1e-5 * len(data) if data else timeout + 1e-9
        return data

    def discard(self):
        self.incoming = b""

    def close(self):
        """What is on its way stays so, as on a bus."""
        self.is_open = False

    def monotonic(self):
        return self.now

    def sleep(self, seconds):
        self.now += seconds
