"""Stops a command on Ctrl-C and SIGTERM."""

import signal
import threading


def stop_on_signal() -> threading.Event:
    """Return an event that the first signal sets. A second ends the process at once."""
    stopping = threading.Event()
    # SIGBREAK is what a Windows service manager sends.
    names = [name for name in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, name)]

    def stop(_number: int, _frame: object) -> None:
        for name in names:
            signal.signal(getattr(signal, name), signal.SIG_DFL)
        # On another thread: the interrupted one may be holding the event's lock.
        threading.Thread(target=stopping.set).start()

    for name in names:
        signal.signal(getattr(signal, name), stop)
    return stopping


def wait_for(stopping: threading.Event) -> None:
    """Wait until the event is set."""
    # In short waits, because Windows delivers Ctrl-C only between them.
    while not stopping.wait(0.5):
        pass
