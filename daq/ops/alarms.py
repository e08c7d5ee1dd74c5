"""Lists the open alarms, and acknowledges or shelves one."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import datetime

from daq.acquire.messages import waiting_alarms
from daq.core.errors import FieldError, PvbedError
from daq.core.location import Location
from daq.core.validation import check_note
from daq.report.explained import signed
from daq.store.actions import Action, ActionKind, acknowledgement_of, add_action, shelved_alarms
from daq.store.alarms import SILENT, WRONG_CURVES, Alarm, alarm_starts, open_alarms
from daq.store.site import Site
from daq.store.spool import peek_spool


@dataclass(frozen=True)
class Acknowledgement:
    """Holds who acknowledged or shelved an alarm, when, and with what note."""

    by: str
    note: str
    time: datetime
    shelved_until: datetime | None  # None if it is acknowledged

    def describe(self) -> str:
        """Return it as a sentence."""
        until = self.shelved_until
        state = f"Shelved until {until:%Y-%m-%d %H:%M}" if until else "Acknowledged"
        return f"{state} {signed(self.by, self.note)}"


@dataclass(frozen=True)
class OpenAlarm:
    """Holds an alarm that has not cleared."""

    name: str
    since: datetime
    detail: str
    number: int = 0  # among all that the site has had, so it stays when another clears
    acknowledgement: Acknowledgement | None = None


@dataclass(frozen=True)
class AlarmList:
    """Holds the open alarms, and by name those that are shelved, open or not."""

    alarms: list[OpenAlarm]
    shelved: dict[str, Acknowledgement]


@dataclass(frozen=True)
class AlarmChange:
    """Holds an alarm that was acknowledged or shelved, and what to say of it."""

    alarm: str
    acknowledgement: Acknowledgement
    message: str


def list_alarms(site: Site) -> AlarmList:
    """Return the open alarms, oldest first, and those that are shelved."""
    location, now, alarms = site.location, site.clock(), []
    numbered, _ = _read_alarms(site)
    with site.database.read() as connection:
        for number, alarm in numbered.items():
            action = acknowledgement_of(connection, site.site_id, alarm, now)
            since = location.local(alarm.start_time)
            word = _acknowledgement(action, location) if action else None
            alarms.append(OpenAlarm(alarm.name, since, alarm.detail, number, word))
        shelved = shelved_alarms(connection, site.site_id, now)
    return AlarmList(alarms, {name: _acknowledgement(a, location) for name, a in shelved.items()})


def acknowledge_alarm(
    site: Site, name: str, by: str, note: str, shelve_until: float | None = None
) -> AlarmChange:
    """Acknowledge an open alarm until it clears, or shelve one, open or not, until a time.

    `name` is the alarm's number, its name, or a part of its name that no other has.
    """
    check_note("note", note)
    location, now, settings = site.location, site.clock(), site.settings
    numbered, earlier = _read_alarms(site)
    with site.database.read() as connection:
        shelved = shelved_alarms(connection, site.site_id, now)
    possible = [
        *(instrument + SILENT for instrument in (*settings.tracers, *settings.loggers)),
        *(module + WRONG_CURVES for module in settings.mounted_modules),
        *earlier,
    ]
    name = _full_name(name, numbered, possible if shelve_until else shelved)
    start = next((alarm.start_time for alarm in numbered.values() if alarm.name == name), None)
    kind = ActionKind.ACKNOWLEDGE if shelve_until is None else ActionKind.SHELVE
    action = Action(kind, now, by, note, "", alarm=name, until=shelve_until, alarm_start_time=start)
    if shelve_until is not None:
        state = f"shelved until {location.local(shelve_until):%Y-%m-%d %H:%M}"
        effect = "Until then it sends no mail and asks for no action."
    elif start is None:
        state, effect = "no longer shelved", "It is not open."
    else:
        state = "acknowledged, and no longer shelved" if name in shelved else "acknowledged"
        effect = "It asks for no action, unless it clears and comes back."
    description = f'The alarm "{name}" is {state}'
    with site.database.write() as connection:
        add_action(connection, site.site_id, replace(action, description=description))
    return AlarmChange(name, _acknowledgement(action, location), f"{description}. {effect}")


def _read_alarms(site: Site) -> tuple[dict[int, Alarm], list[str]]:
    """Return the open alarms by number, and the names of all that the site has had."""
    with site.database.read() as connection:
        stored = open_alarms(connection, site.site_id)
        starts = alarm_starts(connection, site.site_id)
    with peek_spool(site.folder) as spool:  # it has the alarms that could not be stored
        by_start = {(a.start_time, a.name): a for a in waiting_alarms(spool, stored)}
    every = sorted(starts | by_start.keys())
    numbered = {number: by_start[key] for number, key in enumerate(every, 1) if key in by_start}
    return numbered, [name for _, name in every]


def _full_name(text: str, numbered: dict[int, Alarm], others: Iterable[str]) -> str:
    """Return the name that the text stands for. An open alarm goes before the `others`."""
    wanted = " ".join(text.split()).casefold()
    if not wanted:
        raise FieldError("alarm", "Give the alarm's number, its name or a part of it.")
    by_number = {str(number): alarm.name for number, alarm in numbered.items()}
    open_names, others = list(by_number.values()), list(dict.fromkeys(others))
    if text in (*open_names, *others):
        return text
    if wanted in by_number:
        return by_number[wanted]
    # A small number is meant as one, and must not pass for a part of "mt5 is silent".
    for names in () if wanted.isdigit() and len(wanted) < 4 else (open_names, others):
        matches = [name for name in names if wanted in name.casefold()]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise PvbedError(f'"{text}" fits several alarms: {"; ".join(matches)}.')
    listed = "; ".join(f"{number}, {name}" for number, name in by_number.items())
    message = (
        f'There is no open alarm "{text}". {f"Open: {listed}." if listed else "None is open."}'
    )
    if others:
        message += f" Others that can be named: {'; '.join(others)}."
    raise PvbedError(message)


def _acknowledgement(action: Action, location: Location) -> Acknowledgement:
    until = location.local(action.until) if action.until else None
    return Acknowledgement(action.by, action.reason, location.local(action.time), until)
