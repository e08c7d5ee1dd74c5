"""Lays out what people entered for `--json`, alike in every command, in local standard time."""

from datetime import datetime

from daq.core.location import local_time
from daq.process.changes import Changes
from daq.store.calibrations import Calibration, CalibrationRow
from daq.store.exclusions import Exclusion, Signature
from daq.store.maintenance import LogEntry


def calibration_as_data(calibration: Calibration, utc_offset: float) -> dict[str, object]:
    """Return a calibration's fields."""
    times = _local(calibration, utc_offset, "start_time", "end_time", "entered_at")
    return vars(calibration) | times


def calibration_row_as_data(row: CalibrationRow, utc_offset: float) -> dict[str, object]:
    """Return a calibration's fields, with its number and who undid it, if anyone."""
    state = {"number": row.number, "undone": _signed(row.undone, utc_offset)}
    return calibration_as_data(row.calibration, utc_offset) | state


def exclusion_as_data(exclusion: Exclusion, utc_offset: float) -> dict[str, object]:
    """Return an exclusion's fields, with who entered it and who undid it."""
    times = _local(exclusion, utc_offset, "start_time", "end_time")
    signatures = {
        "entered": _signed(exclusion.entered, utc_offset),
        "undone": _signed(exclusion.undone, utc_offset),
    }
    return vars(exclusion) | times | signatures


def entry_as_data(entry: LogEntry, utc_offset: float) -> dict[str, object]:
    """Return the fields of a maintenance log entry and of its visit."""
    return {
        "number": entry.number,
        "day": entry.day,
        **vars(entry.visit),
        **_local(entry.visit, utc_offset, "start_time", "end_time"),
        **_local(entry, utc_offset, "entered_at"),
        "withdrawn": entry.withdrawn,
        "corrected_by": entry.corrected_by,
    }


def _signed(signature: Signature | None, utc_offset: float) -> dict[str, object] | None:
    return vars(signature) | _local(signature, utc_offset, "time") if signature else None


def _local(holder: object, utc_offset: float, *names: str) -> dict[str, datetime | None]:
    instants = {name: getattr(holder, name) for name in names}
    return {name: None if t is None else local_time(t, utc_offset) for name, t in instants.items()}


def changes_as_data(changes: Changes, *, largest: bool = False) -> dict[str, object]:
    """Return the counts of what judging days again changed, and perhaps each quantity's largest."""
    counts = {
        "days_judged": changes.days,
        "verdicts_changed": changes.curve_verdicts,
        "other_verdicts_changed": changes.other_verdicts,
        "values_changed": changes.values,
    }
    quantities = [{"quantity": name, **vars(one)} for name, one in changes.quantities.items()]
    return {**counts, **({"largest_changes": quantities} if largest else {})}
