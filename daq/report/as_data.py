"""People's entries as `--json` gives them: alike in every command, in local standard time."""

from datetime import datetime

from daq.core.location import local_time
from daq.store.calibrations import Calibration, CalibrationRow
from daq.store.exclusions import Exclusion, Signature
from daq.store.maintenance import LogEntry


def calibration_as_data(calibration: Calibration, utc_offset: float) -> dict[str, object]:
    times = _local(calibration, utc_offset, "start_time", "end_time", "entered_at")
    return vars(calibration) | times


def listed_as_data(listed: CalibrationRow, utc_offset: float) -> dict[str, object]:
    fate = {"number": listed.number, "undone": _signed(listed.undone, utc_offset)}
    return calibration_as_data(listed.calibration, utc_offset) | fate


def exclusion_as_data(exclusion: Exclusion, utc_offset: float) -> dict[str, object]:
    times = _local(exclusion, utc_offset, "start_time", "end_time")
    signatures = {
        "entered": _signed(exclusion.entered, utc_offset),
        "undone": _signed(exclusion.undone, utc_offset),
    }
    return vars(exclusion) | times | signatures


def entry_as_data(entry: LogEntry, utc_offset: float) -> dict[str, object]:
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
