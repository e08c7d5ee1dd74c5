"""Runs the application on waitress."""

import errno
import logging
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from ipaddress import ip_address
from typing import Any

from waitress import wasyncore
from waitress.server import create_server

from daq.console.app import LARGEST_REQUEST, make_app
from daq.console.context import Console
from daq.core.errors import PvbedError

_THREADS = 6
_STOP_TIMEOUT = 5.0  # s for a request in progress


@contextmanager
def serving(console: Console) -> Iterator[str]:
    """Serve the console on a thread, and yield its URL."""
    app = make_app(console)
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # a request that waits is no fault
    channels: dict[int, Any] = {}
    stopping = threading.Event()

    def loop() -> None:
        while not stopping.is_set():
            wasyncore.loop(0.2, map=channels, count=1)

    with _listen(console) as listener:
        server = create_server(
            app,
            channels,
            sockets=[listener],
            threads=_THREADS,
            ident="pvbed",
            channel_timeout=60,
            max_request_header_size=32_768,
            max_request_body_size=4 * LARGEST_REQUEST,  # below this, the page explains the refusal
        )
        thread = threading.Thread(target=loop, name="console", daemon=True)
        thread.start()
        try:
            yield _url(*listener.getsockname()[:2])
        finally:
            stopping.set()
            thread.join(_STOP_TIMEOUT)
            server.task_dispatcher.shutdown(timeout=int(_STOP_TIMEOUT))
            wasyncore.close_all(channels)


def _listen(console: Console) -> socket.socket:
    host, port = console.settings.host, console.settings.port
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except OSError as error:
        if error.errno == errno.EADDRNOTAVAIL:
            raise PvbedError(
                f"{host} is not an address of this computer. Fix --host, or console.host."
            ) from error
        if console.demo:
            return socket.create_server((host, 0), family=family)
        taken = error.errno == errno.EADDRINUSE
        cause = "it is in use, perhaps by the console of `pvbed run`" if taken else error.strerror
        raise PvbedError(
            f"The console cannot listen on port {port}: {cause}. Choose another with --port, or "
            "console.port."
        ) from error


def _url(host: str, port: int) -> str:
    if ip_address(host).is_unspecified:
        host = socket.gethostname()
    return f"http://[{host}]:{port}/" if ":" in host else f"http://{host}:{port}/"
