"""Raises alarms, with one mail when a fault starts and one when it clears.

They are kept in memory, because the fault may be that nothing can be read or written.
"""

import hashlib
import logging
import math
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass, field, replace

from daq.acquire.writer import TaskWriter
from daq.core.sun import sun_at
from daq.daemon import alarm_conditions as conditions
from daq.daemon.alarm_conditions import (
    CLOCK_JUMPED,
    CLOCK_WRONG,
    DISK_FULL,
    HUNG,
    NO_SPOOL,
    SPOOL_FULL,
    UNWRITABLE,
    local_minute,
)
from daq.daemon.heartbeat import Heartbeat
from daq.daemon.runner import Runner
from daq.daemon.wiring_alarms import WiringAlarms
from daq.report.mail.notices import notify
from daq.report.mail.outbox import Outbox
from daq.store.actions import ActionKind, paused_at, read_actions
from daq.store.alarms import DAMAGED, SILENT, Alarm, open_alarms
from daq.store.errors import BAD_CELL, UnavailableError
from daq.store.health import read_health
from daq.store.rows import Row

log = logging.getLogger(__name__)


@dataclass
class Alarms:
    """Opens and clears the site's alarms."""

    heartbeat: Heartbeat
    outbox: Outbox
    writers: Callable[[], list[TaskWriter]]  # of the present instruments
    runners: Callable[[], list[Runner]]
    _open: dict[str, Alarm] = field(default_factory=dict)
    _health: dict[tuple[str, str], Row] | None = None  # as the last daemon left it
    _hangs: dict[str, int] = field(default_factory=dict)  # the number already reported, by job
    _paused: Collection[str] = ()  # modules, as last read
    _shelved_until: dict[str, float] = field(default_factory=dict)  # by alarm, as last read
    _night_at: float = -math.inf
    _put_back: tuple[float, str] = (-math.inf, "")  # when the database last was, and how
    _wiring: WiringAlarms = field(default_factory=WiringAlarms)

    def __post_init__(self) -> None:
        self._open = {alarm.name: alarm for alarm in self.heartbeat.recorder.open_alarms([])}

    def watch(self) -> bool:
        """Beat the heartbeat, and check every condition even if that fails."""
        try:
            self.heartbeat.beat()
        finally:
            self._load_stored()
            now = round(self.heartbeat.site.clock(), 3)
            self._load_actions(now)
            details = self._system_faults() | self._hung() | self._silent(now)
            details |= self._wiring.details(self.heartbeat.site, self._open, self._paused)
            # The alarm of an instrument that is gone from the settings clears.
            for name, detail in (dict.fromkeys(self._open, "") | details).items():
                self._set(name, detail, now)
        return True

    def note_put_back(self, text: str) -> None:
        """Have an alarm say that the database was deleted, although it is there again."""
        self._put_back = self.heartbeat.site.clock(), text

    def _load_stored(self) -> None:
        if self._health is not None:
            return
        recorder = self.heartbeat.recorder
        with (
            suppress(UnavailableError, *BAD_CELL),
            recorder.database.read() as connection,
        ):  # or next time
            site_id = self.heartbeat.site.site_id
            stored = recorder.open_alarms(open_alarms(connection, site_id))
            self._health = read_health(connection, site_id)
            for alarm in stored:
                if self._open.setdefault(alarm.name, alarm).start_time != alarm.start_time:
                    end = max(alarm.start_time, self._open[alarm.name].start_time)
                    recorder.write_event(replace(alarm, end_time=end))

    def _load_actions(self, now: float) -> None:
        with (
            suppress(UnavailableError, *BAD_CELL),
            self.heartbeat.recorder.database.read() as connection,
        ):
            site_id = self.heartbeat.site.site_id
            self._paused = paused_at(connection, site_id, now)
            # The last word on an alarm holds. An acknowledgement has no end, and ends a shelving.
            notes = read_actions(connection, site_id, ActionKind.ACKNOWLEDGE, ActionKind.SHELVE)
            self._shelved_until = {note.alarm or "": note.until or -math.inf for note in notes}

    def _system_faults(self) -> dict[str, str]:
        site, recorder, time = self.heartbeat.site, self.heartbeat.recorder, self.heartbeat.time
        put_back_at, how = self._put_back
        is_recent = abs(site.clock() - put_back_at) < conditions.PUT_BACK_LASTS
        return {
            DAMAGED: conditions.damaged(site, recorder, self.runners()),
            conditions.PUT_BACK: how if is_recent else "",
            conditions.BACKUP_DAMAGED: conditions.damaged_backup(site),
            DISK_FULL: conditions.full_disk(site, DISK_FULL in self._open),
            UNWRITABLE: conditions.unwritable(site, recorder, UNWRITABLE in self._open),
            SPOOL_FULL: conditions.full_spool(recorder, SPOOL_FULL in self._open),
            NO_SPOOL: conditions.no_spool(recorder),
            CLOCK_WRONG: conditions.wrong_clock(site.location, time),
            CLOCK_JUMPED: conditions.jumped_clock(time),
            conditions.SETTINGS_REFUSED: conditions.refused_settings(site),
        }

    def _hung(self) -> dict[str, str]:
        runners = self.runners()
        reported, self._hangs = self._hangs, {runner.name: runner.hangs for runner in runners}
        return {
            runner.name + HUNG: conditions.hang(runner)
            for runner in runners
            if runner.is_hung or self._hangs[runner.name] > reported.get(runner.name, 0)
        }

    def _silent(self, now: float) -> dict[str, str]:
        if now < self._night_at or not sun_at(self.heartbeat.site.location, now).is_up[0]:
            self._night_at = now
        errors = {(runner.instrument, runner.task): runner.error for runner in self.runners()}
        details = {}
        for writer in (writer for writer in self.writers() if writer.task.shows_liveness):
            name, key = writer.name + SILENT, (writer.name, writer.task.name)
            last = (
                writer.last_data_at or (self._health or {}).get(key, {}).get("last_success") or 0.0
            )
            modules = writer.site.settings.modules_on(writer.name)
            if modules and all(module in self._paused for module in modules):
                writer.excuse()
            elif alarm := self._open.get(name):
                details[name] = "" if last >= alarm.start_time else alarm.detail
            elif conditions.is_silent(writer, last, self.heartbeat.unbroken_since, self._night_at):
                details[name] = conditions.silence(writer, last, errors.get(key))
        return details

    def _set(self, name: str, detail: str, now: float) -> None:
        shelved_until = self._shelved_until.get(name, -math.inf)
        if detail and name in self._open and self._open[name].start_time < shelved_until <= now:
            # It has outlasted its shelving, and is raised again.
            self.heartbeat.recorder.write_event(replace(self._open.pop(name), end_time=now))
        if bool(detail) == (name in self._open):
            return
        location = self.heartbeat.site.location
        if detail:
            alarm = Alarm(name, now, detail)
            word, text = "ALARM", f"{local_minute(location, now)}: {name}.\n\n{detail}\n"
        else:
            alarm = replace(self._open[name], end_time=max(now, self._open[name].start_time))
            word = "CLEARED"
            text = (
                f"The alarm of {local_minute(location, alarm.start_time)} cleared at "
                f"{local_minute(location, now)}.\n\n"
                f"It said: {alarm.detail}\n"
            )
        key = hashlib.sha256(name.encode()).hexdigest()[:8]
        file = f"{location.local(alarm.start_time):%Y-%m-%dT%H%M%S}-{key}-{word.lower()}"
        subject = f"{word} {location.name}: {name}{'' if detail else ' no longer'}"
        log.warning("%s. %s", subject, detail)
        if now >= shelved_until:
            notify(self.outbox, file, subject, text, may_hold=True)
        if detail:
            self._open[name] = alarm
        else:
            del self._open[name]
        self.heartbeat.recorder.write_event(alarm)
