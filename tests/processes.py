"""The real `pvbed` command, in processes of its own."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[1]


def _launch(arguments, env_extra):
    environment = {k: v for k, v in os.environ.items() if k != "PVBED_SITE"}
    environment |= {"PYTHONPATH": str(ROOT), "PYTHONUNBUFFERED": "1", **(env_extra or {})}
    main = "tests.shifted_clock_main" if "PVBED_TEST_SHIFT" in environment else "daq"
    return {"args": [sys.executable, "-m", main, *map(str, arguments)], "env": environment}


def pvbed(*arguments, status=0, env_extra=None, timeout=170, **options):
    launch = _launch(arguments, env_extra)
    done = subprocess.run(**launch, capture_output=True, text=True, timeout=timeout, **options)
    assert done.returncode == status, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done


def eventually(condition, timeout=60):
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.1)
    return result


@dataclass
class Background:
    process: subprocess.Popen
    output: Path
    last_log: str = ""

    @property
    def log(self):
        return self.output.read_text() if self.output.exists() else self.last_log

    def stop(self, signal):
        self.process.send_signal(signal)
        return self.process.wait(60)


@contextmanager
def background(*arguments, until, env_extra=None):
    """Yields once the command has printed `until`."""
    with tempfile.TemporaryDirectory() as folder, Path(folder, "log").open("w") as log:
        process = subprocess.Popen(**_launch(arguments, env_extra), stdout=log, stderr=log)
        running = Background(process, Path(log.name))
        try:
            eventually(lambda: until in running.log or process.poll() is not None)
            assert until in running.log, running.log
            yield running
        finally:
            process.kill()
            process.wait(60)
            running.last_log = running.log


def sunny_site(folder, every="2s"):
    """A simulated site on the equator, where it is now about noon."""
    longitude = round((360 - time.time() % 86400 / 240) % 360 - 180)
    pvbed(
        "init",
        folder,
        "--simulated",
        "--latitude",
        0,
        "--longitude",
        longitude,
        "--sweep-every",
        every,
    )
    return folder
