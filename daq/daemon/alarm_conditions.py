"""Decides what is worth an alarm. Each condition returns its text, or "" while all is well."""

import shutil
from collections.abc import Sequence

from daq.acquire.clock_monitor import ClockMonitor
from daq.acquire.recorder import Recorder
from daq.acquire.writer import TaskWriter
from daq.core.location import DAY, Location
from daq.daemon.runner import Runner
from daq.ops.status import allowed_silence
from daq.store.damage_notes import Notes, read_notes
from daq.store.errors import REPAIR
from daq.store.site import Site
from daq.store.verify import summary_of

DISK_FULL = "the disk is full"
UNWRITABLE = "the database cannot be written"
PUT_BACK = "the database was deleted or replaced"
BACKUP_DAMAGED = "a backup is damaged"
SPOOL_FULL = "the spool is full"
NO_SPOOL = "the spool has no room on disk"
SETTINGS_REFUSED = "site.toml is refused"
CLOCK_WRONG = "the clock is wrong"
CLOCK_JUMPED = "the clock has jumped"
HUNG = " has hung"  # after a job's name

DISK_CLEARS_AT = 1.2  # times the limit, so that a disk on the edge does not mail all day
LONGEST_LOCK = 30.0  # s; a shorter one may be pvbed's nightly work
LARGEST_STEP = 60.0  # s
PUT_BACK_LASTS = 3600.0  # s


def full_disk(site: Site, is_open: bool) -> str:
    """Return the alarm's text if the site's disk has too little room."""
    limit = site.settings.alarms.disk_free_min
    free = shutil.disk_usage(site.folder).free / 1e6
    if free >= limit * (DISK_CLEARS_AT if is_open else 1):
        return ""
    return (
        f"The site's disk has {free:,.0f} MB free, and should have {limit:,.0f} MB. Move old "
        "backups, exports and reports elsewhere. Never delete a pvbed.db or pvbed.spool file."
    )


def unwritable(site: Site, recorder: Recorder, is_open: bool) -> str:
    """Return the alarm's text if writes to the database have been failing for a while."""
    lasting = recorder.failing_for >= min(LONGEST_LOCK, 3 * site.settings.sweep_interval)
    if recorder.is_damaged or not (recorder.is_behind and (is_open or lasting)):
        return ""
    return (
        f"{recorder.error or 'It is being caught up'}. Readings wait in the spool, and are stored "
        "when it can be written again. Close any program that holds it, or make room on its disk."
    )


def damaged(site: Site, recorder: Recorder, runners: Sequence[Runner]) -> str:
    """Return the alarm's text if a write, a job or a check has met damage."""
    if recorder.is_damaged:
        return (
            f"{recorder.error} Do it soon: sweeps go on into the spool until that is full, and a "
            "logger keeps its records only for some days."
        )
    if noted := [*read_notes(site.folder, Notes.LOST), *read_notes(site.folder, Notes.DATABASE)]:
        return f"Measuring goes on, but: {summary_of(noted)} {REPAIR}"
    return next((f"{r.name}: {r.error}" for r in runners if r.met_damage and r.error), "")


def damaged_backup(site: Site) -> str:
    """Return the alarm's text if a backup that is still there has failed its check."""
    if not (paths := read_notes(site.folder, Notes.BACKUPS)):
        return ""
    return (
        f"These no longer match their checksums: {summary_of(paths)} Their disk may be failing. "
        "Run `pvbed verify`, make a new backup, and only then delete them."
    )


def full_spool(recorder: Recorder, is_open: bool) -> str:
    """Return the alarm's text if readings are being dropped."""
    if not (recorder.dropped or (is_open and recorder.is_behind)):
        return ""
    remedy = (
        "Make the database writable now: close any program that holds it, or make room on its disk."
    )
    return (
        "New sweeps and live readings are being lost. Those that wait are safe. "
        f"{REPAIR if recorder.is_damaged else remedy}"
    )


def no_spool(recorder: Recorder) -> str:
    """Return the alarm's text if the spool is only in memory."""
    if recorder.is_durable:
        return ""
    return (
        "Readings that cannot be stored wait in memory, where a restart loses them. Make room on "
        "the disk, and restart pvbed once the database can be written."
    )


def refused_settings(site: Site) -> str:
    """Describe why the daemon runs on the recorded settings, and not on site.toml."""
    return site.refusal and (
        f"{site.refusal} Until that is settled and `pvbed apply` has been run, the daemon "
        "measures with the settings from before."
    )


def wrong_clock(location: Location, time: ClockMonitor) -> str:
    """Return the alarm's text if the host's time cannot be right."""
    if (host := time.implausible_time()) is None:
        return ""
    return (
        f"This computer's clock says {local_minute(location, host)}, but pvbed last knew it to be "
        f"about {local_minute(location, time())}. Nothing is measured until it is set. If it is "
        "right, start once with `pvbed run --trust-clock`."
    )


def jumped_clock(time: ClockMonitor) -> str:
    """Return the alarm's text if the host's clock has lately made a large step."""
    if abs(step := time.recent_step()) < LARGEST_STEP:
        return ""
    return (
        f"This computer's clock moved by {step:+,.0f} s, so the curves either before or since have "
        "a wrong time. Check its time service, and `pvbed exclude` the wrong period."
    )


def hang(runner: Runner) -> str:
    """Return the text of the alarm for a job that has hung."""
    return (
        f"A run gave no sign of life for {max(runner.hung_after, 2 * runner.interval) / 60:.0f} "
        "minutes. It was abandoned, and the job restarted. If this alarm stays or returns, "
        "restart pvbed and report it with the log."
    )


def is_silent(writer: TaskWriter, last: float, unbroken_since: float, night_at: float) -> bool:
    """Return whether an instrument has given no data for longer than it may.

    The night excuses a logger too, but for no more than a day of a polar one.
    """
    site = writer.site
    since = max(last, writer.excused_at, unbroken_since)
    is_logger = writer.name in site.settings.loggers
    since = max(since, min(night_at, since + DAY) if is_logger else night_at)
    return site.clock() - since > allowed_silence(site.settings, writer.task.fresh_every)


def silence(writer: TaskWriter, last: float, error: str | None) -> str:
    """Return the text of the alarm for a silent instrument."""
    since = f"since {local_minute(writer.site.location, last)}" if last else "yet"
    return (
        f"{writer.name} has given no data {since}. Check its power and cables, then run "
        f"`pvbed check`.{f' The last error: {error}' if error else ''}"
    )


def local_minute(location: Location, instant: float) -> str:
    """Return an instant as the site's date and time, to the minute."""
    return f"{location.local(instant):%Y-%m-%d %H:%M}"
