"""Alarms: one mail when a trouble starts and one when it clears.

They are judged from memory, because the trouble may be that nothing can be read or written.
"""

import hashlib
import logging
import math
from contextlib import suppress
from dataclasses import dataclass, field, replace

from daq.acquire.writer import TaskWriter
from daq.core.sun import sun_at
from daq.daemon import alarm_conditions
from daq.daemon.alarm_conditions import HUNG, SILENT, when
from daq.daemon.heartbeat import Heartbeat
from daq.daemon.runner import Runner
from daq.report.mail.notices import notify
from daq.report.mail.outbox import Outbox
from daq.store.alarms import Alarm, open_alarms
from daq.store.database import UnavailableError
from daq.store.health import read_health
from daq.store.rows import Row

log = logging.getLogger(__name__)


@dataclass
class Alarms:
    heartbeat: Heartbeat
    outbox: Outbox
    pulses: list[TaskWriter]  # the tasks by which the instruments are known to be alive
    runners: list[Runner]
    _open: dict[str, Alarm] = field(default_factory=dict)
    _health: dict[tuple[str, str], Row] | None = None  # as the last daemon left it
    _hangs: dict[str, int] = field(default_factory=dict)  # that have been told, by job
    _night_at: float = -math.inf

    def __post_init__(self) -> None:
        self._open = {alarm.name: alarm for alarm in self.heartbeat.recorder.open_alarms([])}

    def watch(self) -> bool:
        try:
            self.heartbeat.beat()
        finally:
            self._recall()
            now = round(self.heartbeat.site.clock(), 3)
            found = self._own_troubles() | self._hung() | self._silent(now)
            # What is gone from the settings is in trouble no more.
            for name, trouble in (dict.fromkeys(self._open, "") | found).items():
                self._set(name, trouble, now)
        return True

    def _recall(self) -> None:
        if self._health is not None:
            return
        recorder = self.heartbeat.recorder
        with suppress(UnavailableError), recorder.database.read() as connection:  # till next time
            site_id = self.heartbeat.site.site_id
            stored = recorder.open_alarms(open_alarms(connection, site_id))
            self._health = read_health(connection, site_id)
            for alarm in stored:
                if self._open.setdefault(alarm.name, alarm).start_time != alarm.start_time:
                    recorder.write_event(replace(alarm, end_time=self._open[alarm.name].start_time))

    def _own_troubles(self) -> dict[str, str]:
        site, recorder, time = self.heartbeat.site, self.heartbeat.recorder, self.heartbeat.time
        return {
            alarm_conditions.DISK_FULL: alarm_conditions.full_disk(
                site, alarm_conditions.DISK_FULL in self._open
            ),
            alarm_conditions.UNWRITABLE: alarm_conditions.unwritable(
                site, recorder, alarm_conditions.UNWRITABLE in self._open
            ),
            alarm_conditions.SPOOL_FULL: alarm_conditions.full_spool(
                recorder, alarm_conditions.SPOOL_FULL in self._open
            ),
            alarm_conditions.NO_SPOOL: alarm_conditions.no_spool(recorder),
            alarm_conditions.CLOCK_WRONG: alarm_conditions.wrong_clock(site.location, time),
            alarm_conditions.CLOCK_JUMPED: alarm_conditions.jumped_clock(time),
        }

    def _hung(self) -> dict[str, str]:
        told, self._hangs = self._hangs, {runner.name: runner.hangs for runner in self.runners}
        return {
            runner.name + HUNG: alarm_conditions.hang(runner)
            for runner in self.runners
            if runner.is_hung or self._hangs[runner.name] > told.get(runner.name, 0)
        }

    def _silent(self, now: float) -> dict[str, str]:
        if now < self._night_at or not sun_at(self.heartbeat.site.location, now).is_up[0]:
            self._night_at = now
        errors = {(runner.instrument, runner.task): runner.error for runner in self.runners}
        found = {}
        for writer in self.pulses:
            name, key = writer.name + SILENT, (writer.name, writer.task.name)
            last = writer.heard_at or (self._health or {}).get(key, {}).get("last_success") or 0.0
            if alarm := self._open.get(name):
                found[name] = "" if last >= alarm.start_time else alarm.detail
            elif alarm_conditions.is_silent(
                writer, last, self.heartbeat.unbroken_since, self._night_at
            ):
                found[name] = alarm_conditions.silence(writer, last, errors[key])
        return found

    def _set(self, name: str, trouble: str, now: float) -> None:
        if bool(trouble) == (name in self._open):
            return
        location = self.heartbeat.site.location
        if trouble:
            alarm = Alarm(name, now, trouble)
            word, text = "ALARM", f"{when(location, now)}: {name}.\n\n{trouble}\n"
        else:
            alarm = replace(self._open[name], end_time=max(now, self._open[name].start_time))
            word = "CLEARED"
            text = (
                f"The alarm of {when(location, alarm.start_time)} cleared at "
                f"{when(location, now)}.\n\n"
                f"It said: {alarm.detail}\n"
            )
        key = hashlib.sha256(name.encode()).hexdigest()[:8]
        file = f"{location.local(alarm.start_time):%Y-%m-%dT%H%M%S}-{key}-{word.lower()}"
        subject = f"{word} {location.name}: {name}{'' if trouble else ' no longer'}"
        log.warning("%s. %s", subject, trouble)
        notify(self.outbox, file, subject, text, may_hold=True)
        if trouble:
            self._open[name] = alarm
        else:
            del self._open[name]
        self.heartbeat.recorder.write_event(alarm)
