"""Finds what someone has explained, which the mail names without asking for action."""

import math
from collections.abc import Iterator

import numpy as np

from daq.config.settings import Settings
from daq.core.location import DAY, Location
from daq.core.sun import daylight_slots
from daq.qa.day_rules import Check, Excludes
from daq.qa.definitions import SWEEPS_MISSING, WEATHER_MISSING
from daq.report.document import Block, Text
from daq.report.report_data import ReportData
from daq.store.alarms import SILENT, WRONG_CURVES, Alarm
from daq.store.exclusions import EVER, Exclusion

_INTERVALS_TO_ALARM = 4  # the most by which a silence comes before its alarm, unless that is set


def signed(by: str, reason: str) -> str:
    """Return who and why on one line, to end a sentence."""
    return " ".join((f"by {by}: {reason}" if reason.strip() else f"by {by}.").split())


def unexplained_alarms(data: ReportData, settings: Settings) -> list[Alarm]:
    """Return the day's alarms that are not acknowledged, shelved or covered by an exclusion."""
    return [alarm for alarm in data.alarms if not _explanation(alarm, data, settings)]


def silence_is_explained(instrument: str, data: ReportData, settings: Settings) -> bool:
    """Say whether an instrument was silent at the day's end, for a reason that someone gave."""
    end = settings.site.start_of(data.day) + DAY
    return any((a.end_time or end) >= end for a in _silences(instrument, data, settings))


def is_explained(check: Check, data: ReportData, settings: Settings) -> bool:
    """Say whether a failed check is of what is excluded all day, or of an explained silence."""
    start = settings.site.start_of(data.day)
    for exclusion in data.exclusions:
        of_all = exclusion.before_day_rules and not (exclusion.module or exclusion.weather)
        concerned = exclusion.module == check.subject or (of_all and check.excludes is Excludes.DAY)
        if concerned and exclusion.span.start <= start and exclusion.span.end >= start + DAY:
            return True
    return _is_gap_of_silence(check, data, settings)


def may_be_forgotten(exclusion: Exclusion, data: ReportData, location: Location) -> bool:
    """Say whether an exclusion has no end, and was not meant for all of a module's data."""
    if exclusion.end_time is not None or exclusion.module is None:
        return exclusion.end_time is None
    entered_by_then = exclusion.entered.time < location.start_of(data.day) + DAY
    return entered_by_then and exclusion.module in data.mounted and exclusion.start_time > EVER


def explanations(data: ReportData, settings: Settings) -> Iterator[Block]:
    """Yield the explained alarms and gaps, and what goes on by someone's choice."""
    location = settings.site

    def minute(time: float) -> str:
        return f"{location.local(time):%Y-%m-%d %H:%M}"

    notes = []
    for alarm in data.alarms:
        if explanation := _explanation(alarm, data, settings):
            end = f"cleared {minute(alarm.end_time)}" if alarm.end_time else "not cleared"
            text = f"Alarm: {alarm.name}. From {minute(alarm.start_time)}, {end}. {explanation[0]}"
            notes.append((text, explanation[1]))
    notes += [
        (f"{check.describe()} The alarm accounts for that.", "")
        for check in data.checks
        if check.failed and _is_gap_of_silence(check, data, settings)
    ]
    notes += [
        (f"{p.module} is paused {p.period(location.utc_offset)}, by {p.by}.", p.reason)
        for p in data.pauses
        if math.isfinite(p.end)
    ]
    notes += [
        (
            f"{a.module} is not tracking: held at {a.load} since {minute(a.time)}, by {a.by}.",
            a.reason,
        )
        for a in data.loads
    ]
    notes += [
        (f"{x.module} is excluded until further notice, by exclusion {x.number}.", x.entered.reason)
        for x in data.exclusions
        if x.end_time is None
        and x.module in data.mounted
        and not may_be_forgotten(x, data, location)
    ]
    for text, reason in notes:
        yield Text(text)
        if reason:
            yield Text(reason, quoted=True)


def _explanation(alarm: Alarm, data: ReportData, settings: Settings) -> tuple[str, str] | None:
    """Return a sentence on who explained an alarm, and that person's words."""
    location = settings.site
    if action := data.acknowledgements.get(alarm):
        if action.until is None:
            return f"Acknowledged by {action.by}.", action.reason
        until = f"{location.local(action.until):%Y-%m-%d %H:%M}"
        return f"Shelved until {until} by {action.by}.", action.reason
    midnight = location.start_of(data.day)
    for exclusion in data.exclusions:
        _, start, end = exclusion.span
        # An alarm clears some time after its cause is gone.
        lasts = end >= midnight + DAY or (alarm.end_time or math.inf) <= end + _delay(settings)
        covers = start <= max(alarm.start_time, midnight) < end and lasts
        if covers and exclusion.before_day_rules and alarm.name in _alarms_of(exclusion, settings):
            entered = exclusion.entered
            return f"Covered by exclusion {exclusion.number}, by {entered.by}.", entered.reason
    return None


def _alarms_of(exclusion: Exclusion, settings: Settings) -> list[str]:
    """Return the names of the alarms that concern only what an exclusion withholds."""
    if exclusion.module:
        return [exclusion.module + WRONG_CURVES]
    names = [logger + SILENT for logger in settings.loggers]
    if not exclusion.weather:
        names += [tracer + SILENT for tracer in settings.tracers]
        names += [module + WRONG_CURVES for module in settings.modules]
    return names


def _silences(instrument: str, data: ReportData, settings: Settings) -> list[Alarm]:
    named = (alarm for alarm in data.alarms if alarm.name == instrument + SILENT)
    return [alarm for alarm in named if _explanation(alarm, data, settings)]


def _delay(settings: Settings) -> float:
    return max(settings.alarms.silent_after or 0, _INTERVALS_TO_ALARM * settings.sweep_interval)


def _is_gap_of_silence(check: Check, data: ReportData, settings: Settings) -> bool:
    """Say whether W.1 or W.2 finds no more missing than acknowledged silences account for."""
    silences = [a for a in data.acknowledgements if a.name == check.subject + SILENT]
    if check.rule.definition not in (SWEEPS_MISSING, WEATHER_MISSING) or not silences:
        return False
    minutes = daylight_slots(settings.site, settings.site.start_of(data.day), 60.0)
    silent = np.zeros(len(minutes), dtype=bool)
    for alarm in silences:
        begun = minutes >= alarm.start_time - _delay(settings)
        silent |= begun & (minutes < (alarm.end_time or math.inf))
    return bool(silent.any() and check.value <= 100 * silent.mean() + check.rule.limit)
