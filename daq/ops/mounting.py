"""Mounts, unmounts and swaps modules: edits site.toml, applies it, and takes a first sweep."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import date, datetime
from typing import Any

from pydantic import ValidationError

from daq.acquire.check.nameplates import compare_with_nameplates
from daq.config.editing import edit_modules, encode_like, hold_settings_lock, replace_file
from daq.config.edits import Edit, waiting_keys
from daq.config.history import LISTED, History
from daq.config.loader import SETTINGS_FILE
from daq.config.settings import Datasheet, Module, Settings
from daq.config.stays import Stay
from daq.core.decoding import read_text
from daq.core.errors import FieldError, PvbedError
from daq.core.location import instant_of
from daq.core.validation import check_name, check_note
from daq.ops.live import SweepResult, sweep_now
from daq.ops.settings import SettingsChange, apply_settings, plan_settings
from daq.ops.site import parse_settings
from daq.store.actions import Action, ActionKind, add_action, paused_at
from daq.store.alarms import WRONG_CURVES, open_alarms
from daq.store.site import Site

_Edits = dict[str, dict[str, Any]]  # by module and key; None removes the key
_PLACE = ("tracer", "channel", "tilt", "azimuth")  # a channel's pyranometers fix its plane


@dataclass(frozen=True)
class MountingChange:
    """Holds what to say of modules that were mounted, unmounted or swapped."""

    message: str
    lines: list[str]  # as the history has them
    days: list[date]  # whose values or verdicts it can change
    warnings: list[str]
    sweeps: list[SweepResult]  # the first of each module that was put up


def mount_module(
    site: Site,
    name: str,
    channel: int | None,
    by: str,
    reason: str = "",
    *,
    tracer: str | None = None,
    like: str | None = None,
    keys: Mapping[str, Any] | None = None,
    at: float | None = None,
) -> MountingChange:
    """Put up a new module, or put a known one back, by default on its old channel.

    `keys` are of its table, such as `p_mp`, `tilt` and `serial_number`. `like` names a module whose
    ratings it shares. `at` is when it was done, if not now.
    """
    given = {key: value for key, value in (keys or {}).items() if value is not None}
    return _carry_out(
        site, by, reason, at, lambda bed: _plan_mount(bed, name, channel, tracer, like, given)
    )


def unmount_module(
    site: Site, name: str, by: str, reason: str = "", *, at: float | None = None
) -> MountingChange:
    """Take a module down, now or at the time `at`. It keeps its table, and its pause ends."""
    return _carry_out(site, by, reason, at, lambda bed: _plan_unmount(bed, name))


def swap_modules(
    site: Site, one: str, other: str, by: str, reason: str = "", *, at: float | None = None
) -> MountingChange:
    """Give each of two modules the other's channel and plane, now or from the time `at`."""
    with site.database.read() as connection:
        alarms = open_alarms(connection, site.site_id)
    change = _carry_out(site, by, reason, at, lambda bed: _plan_swap(bed, one, other))
    names = one + WRONG_CURVES, other + WRONG_CURVES
    starts = [alarm.start_time for alarm in alarms if alarm.name in names]
    if not starts or (at is not None and at < min(starts)):
        return change
    warning = (
        f"The curves were wrong from before {site.location.local(min(starts)):%Y-%m-%d %H:%M}. If "
        "the cables were crossed then, those curves are still under the wrong module: correct that "
        "with `pvbed apply --from TIME`."
    )
    return replace(change, warnings=[*change.warnings, warning])


@dataclass(frozen=True)
class _Bed:
    """Holds the site as it is before the change, and when the change was made."""

    settings: Settings
    history: History
    time: float
    is_earlier: bool  # than now

    @property
    def since(self) -> datetime | None:
        """Return the `since` of a module that is put up. An old one would date this change too."""
        return self.stamp if self.is_earlier else None

    @property
    def stamp(self) -> datetime:
        return self.settings.site.local(self.time).replace(tzinfo=None)

    def shown(self, time: float) -> str:
        return f"{self.settings.site.local(time):%Y-%m-%d %H:%M:%S}"

    def last_stay(self, name: str) -> Stay | None:
        own = (stay for stay in self.history.stays if stay.module == name)
        return max(own, key=lambda stay: stay.start, default=None)

    def place(self, tracer: str, channel: int) -> str:
        return f"channel {channel}" + (f" of {tracer}" if len(self.settings.tracers) > 1 else "")

    def mounted(self, field: str, name: str) -> Module:
        """Return a module that has been where it is since before the change."""
        mounted = self.settings.mounted_modules
        if name not in mounted:
            known = name in self.history.latest["modules"]
            cause = f"{name} is not mounted" if known else f"There is no module {name}"
            raise FieldError(field, f"{cause}. Mounted: {', '.join(mounted) or 'none'}.")
        if (stay := self.last_stay(name)) and self.time <= stay.start:
            raise FieldError(
                "at", f"{name} came to its place at {self.shown(stay.start)}. Give a later time."
            )
        return mounted[name]


@dataclass(frozen=True)
class _Plan:
    edits: _Edits
    message: str
    put_up: tuple[str, ...] = ()
    taken_down: str = ""
    warnings: tuple[str, ...] = ()


def _carry_out(
    site: Site, by: str, reason: str, at: float | None, make_plan: Callable[[_Bed], _Plan]
) -> MountingChange:
    check_name("by", by)
    check_note("reason", reason)
    path = site.folder / SETTINGS_FILE
    with hold_settings_lock(site.folder):
        # Read anew: `site` may have been opened before someone else's change.
        content, text = path.read_bytes(), read_text(path)
        site = replace(site, settings=parse_settings(text, str(path)), edited=None)
        history = site.history()
        if waiting := waiting_keys(history, site.settings):
            raise PvbedError(
                f"Another edit of site.toml is waiting ({', '.join(waiting[:5])}), and would be "
                "recorded under your name. Run `pvbed apply`, or undo that edit, and try again."
            )
        now = _as_written(site, site.clock())
        time = now if at is None else _as_written(site, at)
        if time > now:
            raise FieldError("at", "It is in the future. Enter a change when it has been made.")
        plan = make_plan(_Bed(site.settings, history, time, at is not None))
        edited = edit_modules(text, plan.edits)
        try:
            edit = Edit(parse_settings(edited), now)
        except PvbedError as error:
            raise PvbedError(f"Nothing was changed, because of this:\n{error}") from None
        site = replace(site, settings=edit.settings)
        change = _write_and_apply(
            site, edit, content, encode_like(content, text, edited), by, reason
        )
        ended = _end_pause(site, plan.taken_down, by, reason) if plan.taken_down else ""
    warnings, sweeps = [*plan.warnings, *change.notes], []
    for name in plan.put_up:
        try:
            sweeps.append(sweep_now(site, name, by, "Its first sweep in this place"))
        except PvbedError as error:
            warnings.append(f"The change is recorded, but {name} has no first sweep. {error}")
    warnings += _seen_only_together(site.settings, sweeps)
    return MountingChange(plan.message + ended, change.lines, change.days, warnings, sweeps)


def _seen_only_together(settings: Settings, sweeps: list[SweepResult]) -> list[str]:
    """Return the problems that no one of the sweeps shows alone, such as crossed cables."""
    if len(sweeps) < 2:
        return []
    by_module = {result.module: result.sweep for result in sweeps}
    comparison = compare_with_nameplates(settings, by_module, sweeps[0].time.timestamp())
    return sorted(set(comparison.problem_of.values()) - {result.problem for result in sweeps})


def _as_written(site: Site, time: float) -> float:
    """Return a time as it reads back from site.toml, where it has milliseconds at most."""
    return instant_of(site.location.local(round(time, 3)), site.location.utc_offset)


def _write_and_apply(
    site: Site, edit: Edit, old: bytes, new: bytes, by: str, reason: str
) -> SettingsChange:
    """Write site.toml and record it. If it is not recorded, the file is put back."""
    path, planned = site.folder / SETTINGS_FILE, plan_settings(site, edit)
    replace_file(path, old, new)
    is_recorded = False
    try:
        return apply_settings(site, edit, by, reason)
    except BaseException as error:
        try:
            is_recorded = not waiting_keys(site.history(), edit.settings)
        finally:
            if not is_recorded:
                replace_file(path, new, old)
        if not is_recorded or not isinstance(error, PvbedError):
            raise
        return replace(planned, notes=[f"The change is recorded, but then this failed: {error}"])


def _end_pause(site: Site, name: str, by: str, reason: str) -> str:
    now = site.clock()
    with site.database.write() as connection:
        if name not in paused_at(connection, site.site_id, now):
            return ""
        text = f"The pause of {name} ends, as it is unmounted"
        add_action(connection, site.site_id, Action(ActionKind.RESUME, now, by, reason, text, name))
    return " Its pause has ended."


def _plan_mount(
    bed: _Bed,
    name: str,
    channel: int | None,
    tracer: str | None,
    like: str | None,
    given: Mapping[str, Any],
) -> _Plan:
    settings, known = bed.settings, _known_table(bed, name)
    if module := settings.mounted_modules.get(name):
        place = bed.place(settings.tracer_of(module), module.channel)
        raise FieldError("name", f"{name} is on {place} already. Unmount it first, or swap it.")
    if (last := bed.last_stay(name)) and bed.time <= last.end:
        raise FieldError(
            "at", f"{name} was taken down at {bed.shown(last.end)}. Give a later time."
        )
    if (channel := known.get("channel") if channel is None else channel) is None:
        raise FieldError("channel", f"{name} is a new module, so give its channel.")
    tracers = list(settings.tracers)
    wired_to = tracer or (tracers[0] if len(tracers) == 1 else known.get("tracer"))
    if wired_to is None or wired_to not in tracers:
        raise FieldError("tracer", f"Name one of the tracers: {', '.join(tracers) or 'none'}.")
    _require_free(bed, wired_to, channel)
    _check_serial_number(bed, name, given.get("serial_number"))
    keys: dict[str, Any] = {} if name in settings.modules else dict(known)
    keys |= {"channel": channel} | ({"tracer": wired_to} if len(tracers) > 1 else {})
    if like is not None:
        if not (model := _known_table(bed, like)):
            raise FieldError("like", f"There is no module {like}.")
        keys |= {key: model[key] for key in Datasheet.model_fields if key in model}
    keys |= {**given, "since": bed.since, "until": None}
    table = {key: value for key, value in (known | keys).items() if value is not None}
    _check_table(table)
    edits, warnings = {name: keys}, []
    if not table.get("p_mp"):
        warnings.append(f"{name} has no p_mp, so its power cannot be held against its nameplate.")
    if role := known.get("twin"):
        warnings += _pair_again(bed, name, role, edits)
    verb = "is back" if known else "is mounted"
    message = f"{name} {verb} on {bed.place(wired_to, channel)} from {bed.shown(bed.time)}."
    return _Plan(edits, message, (name,), warnings=tuple(warnings))


def _plan_unmount(bed: _Bed, name: str) -> _Plan:
    module, warnings = bed.mounted("name", name), []
    edits: _Edits = {name: {"until": bed.stamp}}
    for other, twin in bed.settings.mounted_modules.items():
        if module.twin and twin.twin and other != name:
            edits[other] = {"twin": None, "since": None}
            warnings.append(
                f"{other} has no twin, and the site no soiling derate, until it is back."
            )
    place = bed.place(bed.settings.tracer_of(module), module.channel)
    message = f"{name} is unmounted from {bed.shown(bed.time)}, and {place} is free."
    return _Plan(edits, message, taken_down=name, warnings=tuple(warnings))


def _plan_swap(bed: _Bed, one: str, other: str) -> _Plan:
    if one == other:
        raise FieldError("other", "Name two different modules.")
    first, second = bed.mounted("one", one), bed.mounted("other", other)
    edits, places = {}, []
    for name, place in ((one, second), (other, first)):
        edits[name] = {key: getattr(place, key) for key in _PLACE} | {"since": bed.since}
        places.append(bed.place(bed.settings.tracer_of(place), place.channel))
    message = f"{one} is on {places[0]} and {other} on {places[1]} from {bed.shown(bed.time)}."
    if (first.tilt, first.azimuth) != (second.tilt, second.azimuth):
        message += " Each has the tilt and azimuth that the other had."
    return _Plan(edits, message, (one, other))


def _known_table(bed: _Bed, name: str) -> dict[str, Any]:
    """Return a module's table, from the history if site.toml no longer has it. It may be empty."""
    settings = bed.settings
    if name in settings.modules:
        return settings.modules[name].model_dump(exclude_none=True)
    if not (recorded := bed.history.latest["modules"].get(name)):
        return {}
    plane = ("tilt", "azimuth")
    implied = [key for key in plane if recorded.get(key) == getattr(settings.site, key)]
    implied += [LISTED, "since", "until", "twin", *["tracer"] * (len(settings.tracers) == 1)]
    table = {key: value for key, value in recorded.items() if key not in implied}
    return Module.model_validate(table, strict=False).model_dump(exclude_none=True)


def _check_table(table: Mapping[str, Any]) -> None:
    try:
        Module.model_validate(table)
    except ValidationError as error:
        problem = error.errors()[0]
        message = problem["msg"].removeprefix("Value error, ").replace("Input", "It") + "."
        if problem["loc"]:
            raise FieldError(str(problem["loc"][0]), message) from None
        raise PvbedError(message) from None


def _require_free(bed: _Bed, tracer: str, channel: int) -> None:
    place = bed.place(tracer, channel)
    for stay in sorted(bed.history.stays, key=lambda stay: -stay.end):
        if (stay.mounting.tracer, stay.mounting.channel) != (tracer, channel):
            continue
        if stay.end == math.inf:
            raise FieldError(
                "channel", f"{stay.module} is on {place}. Unmount it, or give another channel."
            )
        if stay.end > bed.time:
            raise FieldError(
                "at",
                f"{stay.module} was on {place} until {bed.shown(stay.end)}. Give a later time.",
            )


def _check_serial_number(bed: _Bed, name: str, serial_number: str | None) -> None:
    """Refuse what would put two modules' curves under one name, or one's under two."""
    for other, keys in bed.history.latest["modules"].items() if serial_number else ():
        if other != name and keys.get("serial_number") == serial_number:
            raise FieldError("serial_number", f"It is that of {other}. Mount it by that name.")
        if other == name and (own := keys.get("serial_number", serial_number)) != serial_number:
            raise FieldError(
                "serial_number", f"That of {name} is {own}. Another module needs another name."
            )


def _pair_again(bed: _Bed, name: str, role: str, edits: _Edits) -> list[str]:
    """Give a twin that comes back its last partner, or else take away its role with a warning."""
    mounted = bed.settings.mounted_modules
    partners = (s for s in bed.history.stays if s.mounting.twin not in (None, role))
    partner = max(partners, key=lambda stay: stay.end, default=None)
    if partner and partner.module in mounted and not any(m.twin for m in mounted.values()):
        edits[partner.module] = {"twin": partner.mounting.twin, "since": None}
        return []
    edits[name]["twin"] = None
    return [f"{name} is no longer the {role} twin: it has no partner. Set `twin` in site.toml."]
