"""Has a running daemon check a change of settings, record a renaming, and take the change up."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from datetime import date
from pathlib import Path
from typing import Any

from daq.acquire.registry import kind_of
from daq.config.history import INSTRUMENTS, EntryKind, History, SettingEntry
from daq.config.settings import Settings
from daq.core.errors import PvbedError
from daq.ops.control import CONTROL_FOLDER, NoAnswerError, ask_daemon, write_message

CHECK, RECORD, TAKE_UP = "check settings", "record settings", "take up settings"
APPLIED_MARK = Path(CONTROL_FOLDER, "applied")  # for a daemon that did not answer
ANSWER_TIMEOUT = 15.0  # s
LONGEST_WAIT = 120.0  # s for which the daemon waits for a round of sweeps to end


def check_with_daemon(folder: Path, entries: Sequence[SettingEntry]) -> None:
    """Raise PvbedError if the daemon, whose secrets may be its own, could not run on a change."""
    ask_daemon(folder, CHECK, {"entries": [asdict(e) for e in entries]}, timeout=ANSWER_TIMEOUT)


def record_by_daemon(
    folder: Path, entries: Sequence[SettingEntry], after: History, now: float, by: str, reason: str
) -> list[date]:
    """Have the daemon record a change between two rounds, and return the days that it affects."""
    change = {"entries": [asdict(entry) for entry in entries], "after": newest_entry(after)}
    change |= {"now": now, "by": by, "reason": reason}
    answer = ask_daemon(folder, RECORD, change, timeout=LONGEST_WAIT + 4 * ANSWER_TIMEOUT)
    return [date.fromisoformat(day) for day in answer["days"]]


def have_taken_up(folder: Path) -> list[str]:
    """Have the daemon take up what is recorded, and return notes on all that it has not."""
    try:
        answer = ask_daemon(folder, TAKE_UP, {}, timeout=LONGEST_WAIT + ANSWER_TIMEOUT)
    except NoAnswerError:
        return [leave_for_daemon(folder, "The daemon did not answer.")]
    except PvbedError as error:
        return [leave_for_daemon(folder, str(error))]
    notes = [f"Restart the daemon for the change of [{name}]." for name in answer["need_restart"]]
    if not answer["is_done"]:
        notes.append("An instrument is still busy, and takes the change up when it has finished.")
    return notes


def leave_for_daemon(folder: Path, why: str) -> str:
    """Mark a change for the daemon's next poll, and return a note that says so."""
    note = f"The change is recorded, but not yet taken up. {why}"
    try:
        write_message(folder / APPLIED_MARK, b"")
    except OSError as error:  # the daemon polls the history anyway
        return (
            f"{note} It takes up what is recorded as soon as it can. A change of only a service, "
            f"such as [mail], could not be left for it ({error.strerror}): apply that again."
        )
    return f"{note} It takes the change up by itself as soon as it can."


def entries_of(plain: list[dict[str, Any]]) -> list[SettingEntry]:
    """Return the entries that a request holds."""
    entries = (SettingEntry(**keys) for keys in plain)
    return [replace(entry, kind=EntryKind(entry.kind), key=tuple(entry.key)) for entry in entries]


def newest_entry(history: History) -> float:
    """Return when the last change was entered, which tells one state of a history from another."""
    return max((entry.entered_at for entry in (*history.entries, *history.renames)), default=0.0)


def move_renamed_files(folder: Path, settings: Settings, entries: Sequence[SettingEntry]) -> None:
    """Move the files that are kept under the old name of a renamed instrument."""
    for entry in entries:
        if entry.renames and entry.key[0] in INSTRUMENTS:
            kind = kind_of(settings.instruments[entry.value])
            if kind.rename_files:
                kind.rename_files(folder, entry.key[1], entry.value)
