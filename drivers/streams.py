"""Opens byte streams to an instrument, by TCP or a serial port. A failure is an OSError."""

import socket
import sys
from contextlib import suppress

import serial

from drivers.links import Link, SerialLink, TcpLink

SERIAL_POLL = 0.05  # s; to change a port's timeout for each read would reconfigure it

if sys.platform == "win32":
    _SETUP_ERRORS = (ValueError,)
else:
    import termios

    _SETUP_ERRORS = (ValueError, termios.error)


class TcpStream:
    """Carries bytes over an open TCP connection."""

    def __init__(self, link: TcpLink, timeout: float) -> None:
        self._timeout = timeout
        self._socket = socket.create_connection((link.host, link.port), timeout)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def read(self, timeout: float) -> bytes:
        """Return what has arrived, or nothing if `timeout` seconds pass first."""
        self._socket.settimeout(timeout)
        try:
            data = self._socket.recv(4096)
        except TimeoutError:
            return b""
        if not data:
            raise ConnectionError("the other end hung up")
        return data

    def write(self, data: bytes) -> None:
        """Send all of `data`."""
        self._socket.settimeout(self._timeout)
        self._socket.sendall(data)

    def discard(self) -> None:
        """Drop what has arrived and was not read."""
        self._socket.setblocking(False)
        with suppress(BlockingIOError):
            self._socket.recv(65536)

    def close(self) -> None:
        """Close the connection."""
        self._socket.close()


class SerialStream:
    """Carries bytes over a serial port, which it holds exclusively."""

    def __init__(
        self,
        link: SerialLink,
        baud_rate: int,
        timeout: float,
        parity: str = "N",
        stop_bits: int = 1,
    ) -> None:
        try:
            self._port = serial.Serial(
                link.device,
                baud_rate,
                parity=parity,
                stopbits=stop_bits,
                timeout=SERIAL_POLL,
                write_timeout=timeout,
                exclusive=True,
            )
        except _SETUP_ERRORS as error:
            wanted = f"{baud_rate} baud" + ("" if parity == "N" else f", parity {parity}")
            raise OSError(f"cannot set the port to {wanted}: {error}") from error

    def read(self, timeout: float) -> bytes:
        """Return what has arrived, or nothing after a short wait that ignores `timeout`."""
        return self._port.read(self._port.in_waiting or 1)

    def write(self, data: bytes) -> None:
        """Send all of `data`."""
        self._port.write(data)

    def discard(self) -> None:
        """Drop what has arrived and was not read."""
        self._port.read(self._port.in_waiting)

    def close(self) -> None:
        """Close the port."""
        self._port.close()


Stream = TcpStream | SerialStream


def open_stream(
    link: Link,
    timeout: float,
    baud_rate: int,
    parity: str = "N",
    stop_bits: int = 1,
) -> Stream:
    """Open the stream that suits the link. TCP ignores the serial settings."""
    if isinstance(link, TcpLink):
        return TcpStream(link, timeout)
    return SerialStream(link, baud_rate, timeout, parity, stop_bits)
