"""Serves a simulated instrument's bytes on loopback TCP or on a pseudo-terminal."""

import os
import select
import socket
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

POLL = 0.05  # s between polls of the stop flag
WRITE_TIMEOUT = 10.0  # s that a client may leave a reply unread
JOIN_TIMEOUT = 5.0  # s


class LinkClosed(Exception):
    """The client has gone or the server is stopping. It ends the conversation."""


@dataclass(frozen=True)
class Link:
    """Carries one client's byte stream, as the instrument sees it."""

    descriptor: int
    receive: Callable[[int], bytes]
    send: Callable[[memoryview], int]
    stopping: threading.Event

    def read(self) -> bytes:
        """Wait for the next bytes to arrive, however few, and return them."""
        while not self.stopping.is_set():
            if select.select([self.descriptor], [], [], POLL)[0]:
                try:
                    data = self.receive(65536)
                except OSError as error:
                    raise LinkClosed from error
                if not data:
                    break
                return data
        raise LinkClosed

    def write(self, data: bytes) -> None:
        """Send all of `data`, or raise LinkClosed."""
        rest = memoryview(data)
        waited = 0.0
        while rest:
            if self.stopping.is_set() or waited > WRITE_TIMEOUT:
                raise LinkClosed
            if not select.select([], [self.descriptor], [], POLL)[1]:
                waited += POLL
                continue
            try:
                rest = rest[self.send(rest) :]
            except OSError as error:
                raise LinkClosed from error

    def pause(self, seconds: float) -> None:
        """Keep the client waiting, in real time."""
        if self.stopping.wait(seconds):
            raise LinkClosed


# Holds one conversation. To return is to hang up.
Conversation = Callable[[Link], None]


@contextmanager
def serve_tcp(converse: Conversation, port: int = 0) -> Iterator[int]:
    """Listen on 127.0.0.1, with a thread per client, and yield the port. 0 picks a free one."""
    stopping = threading.Event()
    clients: list[threading.Thread] = []

    def serve(client: socket.socket) -> None:
        with client, suppress(LinkClosed):
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            client.setblocking(False)
            converse(Link(client.fileno(), client.recv, client.send, stopping))

    def accept(listener: socket.socket) -> None:
        while not stopping.is_set():
            if select.select([listener], [], [], POLL)[0]:
                clients[:] = [thread for thread in clients if thread.is_alive()]
                clients.append(_start(serve, listener.accept()[0]))

    with socket.create_server(("127.0.0.1", port)) as listener:
        acceptor = _start(accept, listener)
        try:
            yield listener.getsockname()[1]
        finally:
            stopping.set()
            acceptor.join(JOIN_TIMEOUT)
            for thread in clients:
                thread.join(JOIN_TIMEOUT)


@contextmanager
def serve_pty(converse: Conversation) -> Iterator[str]:
    """Serve on a pseudo-terminal, and yield the name of the serial device that clients open."""
    if sys.platform == "win32":
        raise OSError("Windows has no pseudo-terminals: serve the simulator on TCP")
    import tty

    stopping = threading.Event()
    master, slave = os.openpty()
    tty.setraw(slave)
    os.set_blocking(master, False)
    link = Link(
        master, lambda size: os.read(master, size), lambda data: os.write(master, data), stopping
    )

    def serve() -> None:
        # A serial line cannot hang up, so the next conversation starts on the same one.
        while not stopping.is_set():
            with suppress(LinkClosed):
                converse(link)

    thread = _start(serve)
    try:
        yield os.ttyname(slave)
    finally:
        stopping.set()
        thread.join(JOIN_TIMEOUT)
        os.close(master)
        os.close(slave)


def _start(work: Callable[..., None], *arguments: object) -> threading.Thread:
    thread = threading.Thread(target=work, args=arguments, daemon=True)
    thread.start()
    return thread
