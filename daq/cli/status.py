"""`pvbed status`."""

import time
from pathlib import Path
from typing import TYPE_CHECKING

from daq.cli.options import HERE, Json, SiteFolder
from daq.cli.output import print_json, print_table, say

if TYPE_CHECKING:
    from daq.ops.status import Status, TaskStatus

CLOCK_WORTH_TELLING = 5.0  # s; one weather record


def status(folder: SiteFolder = HERE, json: Json = False) -> None:
    """Show each instrument's last success and today's counts."""
    from daq.ops.status import quick_status

    found = quick_status(folder, time.time()) or _open_and_read(folder)
    if json:
        print_json(found)
        return
    daemon = "is running" if found.running else "is not running (start it with `pvbed run`)"
    say(f"{found.site}, {found.time:%Y-%m-%d %H:%M:%S} standard time. The daemon {daemon}.\n")
    for alarm in found.alarms:
        say(f"ALARM since {alarm.since:%Y-%m-%d %H:%M}: {alarm.name}. {alarm.detail}\n")
    print_table(
        ["Instrument", "Task", "State", "Last success", "Note"],
        [(t.instrument, t.task, t.state, t.last_success, _note(t)) for t in found.tasks],
    )
    print_table(
        ["Module", ">Sweeps today", ">Passed A.1"],
        [(module.module, module.sweeps, module.passed) for module in found.modules],
    )
    say(f"Weather records today: {found.weather_records:,}")
    for task in found.tasks:
        if task.missed:
            say(f"Slots that {task.instrument} has missed today: {task.missed:,}")
    if found.readings_waiting:
        say(f"Readings waiting in the spool: {found.readings_waiting:,}")
    if found.mail_waiting:
        say(f"Mail waiting in the outbox: {found.mail_waiting}")
    if found.days_waiting:
        say(f"Days waiting to be judged: {len(found.days_waiting)}, from {found.days_waiting[0]}")


def _open_and_read(folder: Path) -> "Status":
    from daq.ops.site import open_site
    from daq.ops.status import read_status
    from daq.ops.status.plan import fingerprint, keep_plan

    key = fingerprint(folder)
    with open_site(folder) as site:
        keep_plan(site, key)
        return read_status(site)


def _note(task: "TaskStatus") -> str:
    if task.error:
        return task.error
    if task.next_sweep:
        return f"next sweep {task.next_sweep:%Y-%m-%d %H:%M}"
    if task.clock_offset and abs(task.clock_offset) > CLOCK_WORTH_TELLING:
        way = "ahead" if task.clock_offset > 0 else "behind"
        return f"its clock is {abs(task.clock_offset):,.0f} s {way}"
    return ""
