"""Defines `pvbed status`."""

from daq.cli.ack import say_alarms
from daq.cli.options import HERE, Json, SiteFolder
from daq.cli.output import print_json, print_table, say
from daq.ops.status import TaskStatus, status_of
from daq.report.explained import signed
from daq.store.verify import summary_of

SMALLEST_OFFSET_SHOWN = 5.0  # s; one weather record


def status(folder: SiteFolder = HERE, json: Json = False) -> None:
    """Show each instrument's last success and today's counts."""
    current = status_of(folder)
    if json:
        print_json(current)
        return
    daemon = "is running" if current.running else "is not running (start it with `pvbed run`)"
    say(f"{current.site}, {current.time:%Y-%m-%d %H:%M:%S} standard time. The daemon {daemon}.\n")
    say_alarms(current.alarms, current.shelved)
    if current.damage:
        say(f"Damage has been found: {summary_of(current.damage)} Run `pvbed verify`.\n")
    for pause in current.paused:
        until = f"{pause.until:%Y-%m-%d %H:%M}" if pause.until else "further notice"
        say(
            f"{pause.module} is paused since {pause.since:%Y-%m-%d %H:%M}, until {until}, "
            f"{signed(pause.by, pause.reason)}\n"
        )
    for load in current.loads:
        say(
            f"{load.module} is held at {load.description} since {load.since:%Y-%m-%d %H:%M}, "
            f"{signed(load.by, load.reason)}\n"
        )
    print_table(
        ["Instrument", "Task", "State", "Last success", "Note"],
        [(t.instrument, t.task, t.state, t.last_success, _note(t)) for t in current.tasks],
    )
    print_table(
        ["Module", ">Sweeps today", ">Passed A.1"],
        [(module.module, module.sweeps, module.passed) for module in current.modules],
    )
    say(f"Weather records today: {current.weather_records:,}")
    for task in current.tasks:
        if task.missed:
            say(f"Slots that {task.instrument} has missed today: {task.missed:,}")
    if current.readings_waiting:
        say(f"Readings waiting in the spool: {current.readings_waiting:,}")
    if current.mail_waiting:
        say(f"Mail waiting in the outbox: {current.mail_waiting}")
    if current.days_waiting:
        days = current.days_waiting
        say(f"Days waiting to be judged: {len(days)}, from {days[0]}")


def _note(task: TaskStatus) -> str:
    if task.error:
        return task.error
    if task.next_sweep:
        return f"next sweep {task.next_sweep:%Y-%m-%d %H:%M}"
    if task.clock_offset and abs(task.clock_offset) > SMALLEST_OFFSET_SHOWN:
        way = "ahead" if task.clock_offset > 0 else "behind"
        return f"its clock is {abs(task.clock_offset):,.0f} s {way}"
    return ""
