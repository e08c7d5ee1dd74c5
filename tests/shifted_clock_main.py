"""Runs `pvbed` with a clock ahead by the seconds in the file that PVBED_TEST_SHIFT names."""

import datetime
import os
import time
from pathlib import Path

_true_time = time.time


def _shifted_time():
    return _true_time() + float(Path(os.environ["PVBED_TEST_SHIFT"]).read_text())


class _ShiftedDatetime(datetime.datetime):
    @classmethod
    def now(cls, tz=None):
        return datetime.datetime.fromtimestamp(_shifted_time(), tz)


if __name__ == "__main__":
    time.time = _shifted_time

    from apscheduler.executors import base as executors
    from apscheduler.schedulers import base as schedulers

    from daq.cli import main
    from daq.daemon import wall_clock

    executors.datetime = schedulers.datetime = wall_clock.datetime = _ShiftedDatetime
    main()
