"""Records the edits of site.toml, and shows beforehand what they would change."""

import getpass
import math
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta

from daq.acquire.tasks import check_drivers
from daq.config.edits import Edit, plan_for_period
from daq.config.field_mapping import mapping_problems
from daq.config.history import INSTRUMENTS, EntryKind, SettingEntry
from daq.config.secret import Secret
from daq.core.errors import FieldError, PvbedError
from daq.core.location import Location
from daq.core.validation import check_name, check_note
from daq.ops.control import NoAnswerError
from daq.ops.live_settings import (
    check_with_daemon,
    have_taken_up,
    leave_for_daemon,
    move_renamed_files,
    record_by_daemon,
)
from daq.process.changes import Changes, total
from daq.process.reprocess import RunIn, judge_days
from daq.process.results import process_today
from daq.store.calibrations import read_calibrations, sensor_name
from daq.store.daemon_lock import daemon_running
from daq.store.records import find_bookmark
from daq.store.scratch import copy_days, scratch_database
from daq.store.settings_history import (
    affected_days,
    describe_entry,
    plan_change,
    read_history,
    record_entries,
)
from daq.store.site import Site
from daq.store.spool import peek_spool

_DAYS_PER_COPY = 10  # bounds the room that a preview takes on disk


@dataclass(frozen=True)
class SettingsChange:
    """Holds a change of settings, which is planned or has been recorded."""

    entries: Sequence[SettingEntry]
    lines: list[str]  # one for each setting, with the time for which it holds
    days: list[date]  # whose values or verdicts it can change
    notes: list[str]
    taken_up: bool = False  # by a running daemon, and in full


def login_name() -> str:
    """Return the name of the user who runs this program."""
    try:
        return getpass.getuser()
    except (OSError, KeyError):  # an account with no name, as in some containers
        return "unknown"


def plan_settings(site: Site, edit: Edit) -> SettingsChange:
    """Return what recording an edit would do, or raise PvbedError. Nothing is written."""
    if edit.start is not None and edit.start > edit.now:
        raise FieldError("from", "It is in the future. Apply a change when it has been made.")
    with site.database.read() as connection:
        entries = plan_change(connection, site.site_id, edit)
        days = affected_days(connection, site.site_id, entries)
    if any(entry.renames for entry in entries) and not daemon_running(site.folder):
        _require_empty_spool(site)
    return _change(site, edit, entries, days)


def preview_settings(site: Site, change: SettingsChange) -> Changes:
    """Return what a planned change would do to its finished days, by processing a copy of them."""
    finished = [day for day in change.days if day < site.today()]
    parts = []
    for first in range(0, len(finished), _DAYS_PER_COPY):
        days = finished[first : first + _DAYS_PER_COPY]
        # A curve near midnight, and a rain counter, look at the neighbouring day.
        copied = sorted({day + timedelta(step) for day in days for step in (-1, 0, 1)})
        with site.database.read() as source, scratch_database(source, site.site_id) as scratch:
            copy_days(source, scratch, site.site_id, copied)
            with scratch.write() as connection:
                record_entries(connection, site.site_id, change.entries, site.clock(), "", "")
            judgements = judge_days(replace(site, database=scratch), days, RunIn.THIS_PROCESS)
            parts += [judgement.changes for judgement in judgements]
    return total(parts)


def apply_settings(site: Site, edit: Edit, by: str, reason: str) -> SettingsChange:
    """Record an edit, and have a running daemon take it up. Its finished days wait to be judged."""
    check_name("by", by)
    check_note("reason", reason)
    with site.database.read() as connection:
        history = read_history(connection, site.site_id)
    entries = plan_settings(site, edit).entries
    silence = _check_instruments(site, edit, entries)
    if any(entry.renames for entry in entries) and daemon_running(site.folder):
        if silence:
            raise PvbedError(f"A renaming needs the daemon to answer, or to be stopped. {silence}")
        days = record_by_daemon(site.folder, entries, history, edit.now, by, reason)
    else:
        with site.database.write() as connection:
            entries = plan_change(connection, site.site_id, edit)  # now that none can intervene
            days = record_entries(connection, site.site_id, entries, edit.now, by, reason)
        move_renamed_files(site.folder, edit.settings, entries)
    notes = []
    if has_daemon := daemon_running(site.folder):
        unanswered = "The daemon did not answer."
        notes = (
            [leave_for_daemon(site.folder, unanswered)] if silence else have_taken_up(site.folder)
        )
    if site.today() in days:
        process_today(site)
    change = _change(site, edit, entries, days)
    return replace(change, notes=[*change.notes, *notes], taken_up=has_daemon and not notes)


def apply_to_period(site: Site, first: date | None, last: date | None) -> list[str]:
    """Apply the edits that nobody has dated to a period's days, and describe each."""
    location, now = site.location, round(site.clock(), 3)
    start = location.start_of(first) if first else -math.inf
    end = location.start_of(last + timedelta(1)) if last and last < site.today() else math.inf
    site.history()  # which records the first settings, if there are none
    with site.database.write() as connection:
        history = read_history(connection, site.site_id)
        entries = plan_for_period(history, site.edited or site.settings, start, end)
        reason = "Days were judged again by `pvbed qa` after an edit of site.toml"
        days = record_entries(connection, site.site_id, entries, now, login_name(), reason)
    if site.today() in days:
        process_today(site)
    return [describe_entry(entry, location) for entry in entries]


def _check_instruments(site: Site, edit: Edit, entries: Sequence[SettingEntry]) -> str:
    """Refuse a change that a driver would. Return why a daemon could not be asked, or ""."""
    silence = ""
    if daemon_running(site.folder):
        try:
            check_with_daemon(site.folder, entries)
            return ""
        except NoAnswerError as error:
            silence = str(error)
    changed = {
        entry.key[1]
        for entry in entries
        if entry.key[0] in INSTRUMENTS
        and entry.key[2:3] not in (("specs",), ("fields",))
        and entry.kind is not EntryKind.COMPLETED
    }
    # A variable that is not set here may be in the daemon's environment.
    changed -= {
        name
        for name, instrument in edit.settings.instruments.items()
        for _, value in instrument
        if isinstance(value, Secret) and value.env and not os.environ.get(value.env)
    }
    check_drivers(replace(site, settings=edit.settings), changed)
    return silence


def _require_empty_spool(site: Site) -> None:
    """Refuse a renaming while readings could still arrive under the old name."""
    with peek_spool(site.folder) as spool:
        if spool.readings:
            raise PvbedError(
                "Readings wait in the spool under the old names. Let `pvbed run` store them "
                "before a renaming."
            )


def _change(
    site: Site, edit: Edit, entries: Sequence[SettingEntry], days: list[date]
) -> SettingsChange:
    location = edit.settings.site
    lines = [describe_entry(entry, location) for entry in entries if entry.description]
    notes = _calibration_notes(site, entries, location) + _mapping_notes(site, edit, entries)
    return SettingsChange(entries, lines, days, notes)


def _mapping_notes(site: Site, edit: Edit, entries: Sequence[SettingEntry]) -> list[str]:
    """Warn of a newly mapped field that the logger's newest records lack, as after a typo."""
    notes = []
    for key in (e.key for e in entries if e.key[0] == "loggers" and e.key[2:3] == ("fields",)):
        logger = edit.settings.loggers.get(key[1])
        if logger is None:
            continue
        with site.database.read() as connection:
            newest = find_bookmark(connection, site.site_id, key[1], logger.table)
        problems = mapping_problems(newest.run.table, logger.sources) if newest else {}
        if problem := problems.get(key[-1]):
            notes.append(
                f"{'.'.join(key)}: {problem}. Until the logger has that field, the last mapping "
                "that fitted is used."
            )
    return notes


def _calibration_notes(
    site: Site, entries: Sequence[SettingEntry], location: Location
) -> list[str]:
    """Warn that a new sensitivity, which suggests a new sensor, inherits a calibration."""
    with site.database.read() as connection:
        calibrations = read_calibrations(connection, site.site_id)
    return [
        f"A calibration of {sensor_name(calibration)} goes on correcting its readings until "
        f"{location.local(calibration.end_time):%Y-%m-%d}. If the sensor is new, enter its own."
        for entry in entries
        for calibration in calibrations
        if entry.key[-2:] == (calibration.sensor, "sensitivity")
        and calibration.tracer in ("", entry.key[1])
        and calibration.end_time > entry.start
    ]
