"""Repairs a site's database from all that survives, or restores a backup in its place."""

import shutil
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path

from daq.acquire.recorder import Recorder, store_refused
from daq.config.loader import SETTINGS_FILE
from daq.config.settings import Settings
from daq.core.decoding import read_text
from daq.core.errors import PvbedError
from daq.core.fileio import file_name, write_whole
from daq.ops.reprocess import waiting_days
from daq.ops.site import open_site, parse_settings, settings_or_last_good
from daq.ops.verify import damage_of_site
from daq.process.reprocess import judge_days
from daq.process.results import process_today
from daq.store.alarms import DAMAGED, open_alarms, save_alarms
from daq.store.archive import sync_site
from daq.store.archive.connection import archived_identity, connect_to_archive
from daq.store.backup.files import DAMAGE_FILE, backup_folder, check_backup, list_backups
from daq.store.daemon_lock import hold_daemon_lock
from daq.store.damage_notes import Notes, read_notes
from daq.store.database import DATABASE_FILE, open_read_only
from daq.store.errors import DamagedError
from daq.store.health import DAEMON, add_event
from daq.store.lost_database import (
    NONE_YET,
    earlier_files,
    has_database,
    has_had_database,
    known_until,
    noted_identity,
)
from daq.store.repair.copies import Copy, Origin, open_copy
from daq.store.repair.plan import Plan
from daq.store.repair.rebuild import copies_of_site, rebuild
from daq.store.repair.restore import (
    bring_back,
    copy_in_place,
    forget_damage,
    missing_files,
    put_in_place,
    read_again,
)
from daq.store.site import Clock, Site
from daq.store.snapshot import check_room
from daq.store.spool import SPOOL_FILE, open_spool, peek_spool
from daq.store.verify import Track


@dataclass
class Repair:
    """Holds the plan of a repair or a restore, and what came of it."""

    plan: Plan
    replaces_database: bool = True  # or else the database is sound, and lacks nothing
    dropped: list[str] = field(default_factory=list)  # by a restore that discards what is newer
    readings_in_spool: int = 0
    files: int = 0  # originals and refused messages that come back from backups
    done: bool = False
    set_aside: Path | None = None  # the folder with the database that was replaced
    settings_differ: bool = False  # the site's site.toml was kept, and differs from the backup's
    warnings: list[str] = field(default_factory=list)


Approve = Callable[[Repair], bool]  # is shown the plan before anything is changed


def repair_site(
    folder: Path,
    approve: Approve,
    other_backups: Sequence[Path] = (),
    track: Track = iter,
    clock: Clock = time.time,
) -> Repair:
    """Rebuild the database from itself, the backups, the archive and the spool.

    It is refused while the daemon runs. The file that was there is kept.
    """
    settings, _ = settings_or_last_good(folder)
    for backup in other_backups:
        if not (backup / DATABASE_FILE).is_file():
            raise PvbedError(f"{backup} is not a backup: it has no {DATABASE_FILE}.")
    has_copies = other_backups or settings.archive or _backups_of(folder, settings, [])
    if not (has_database(folder) or has_had_database(folder, settings) or has_copies):
        raise PvbedError(f"The site in {folder} has never run, so there is nothing to repair.")
    with hold_daemon_lock(folder), _work_folder(folder) as work:
        repair = Repair(plan := Plan(damage=damage_of_site(folder, settings, track)))
        with ExitStack() as stack:
            own = _open_own(stack, folder, work, plan)
            ran_on = noted_identity(folder).removeprefix(NONE_YET)
            identities = [ran_on, *(row["identity"] for copy in own for row in copy.local_sites())]
            backups = list(
                dict.fromkeys([*_backups_of(folder, settings, identities), *other_backups])
            )
            if settings.backup.folder and not (place := folder / settings.backup.folder).is_dir():
                plan.unusable.append(f"backup.folder, {place}, does not exist. Mount it first")
            databases = [backup / DATABASE_FILE for backup in backups]
            copies = own + _open_all(stack, databases, Origin.BACKUP, work, plan)
            copies += _open_all(stack, earlier_files(folder), Origin.SET_ASIDE, work, plan)
            copies += _open_archive(stack, folder, settings, plan)
            identity = _identity(copies, ran_on, settings)
            copies = copies_of_site(copies, identity, settings.site, plan, ran_on)
            rebuild(copies, identity, settings.site, work / DATABASE_FILE, plan, clock(), track)
        is_from_own = bool(own) and copies[:1] == own
        repair.replaces_database = bool(plan.damage or plan.taken or not is_from_own)
        if not repair.replaces_database:  # what other copies have lost, an earlier repair has told
            plan.lost, plan.doubtful, plan.lost_days = [], [], []
        lost_since = _note_lost_ending(folder, settings, work / DATABASE_FILE, plan, is_from_own)
        files = missing_files(backups, folder)
        if _is_approved(repair, folder, files, approve):
            if repair.replaces_database:
                repair.set_aside = put_in_place(work / DATABASE_FILE, folder)
            forget_damage(folder)
            bring_back(files, folder)
            read_again(folder, plan.lost_days, lost_since)
            _finish(repair, folder, "The database was repaired", track, clock)
    return repair


def restore_site(
    folder: Path,
    backup: Path,
    approve: Approve = lambda _: True,
    *,
    discard_newer: bool = False,
    track: Track = iter,
    clock: Clock = time.time,
) -> Repair:
    """Replace the site's database with a backup's, and carry over what the backup lacks.

    It is refused while the daemon runs. The file that was there is kept.
    """
    check_backup(backup)
    location = parse_settings(read_text(backup / SETTINGS_FILE), str(backup / SETTINGS_FILE)).site
    folder.mkdir(parents=True, exist_ok=True)
    repair = Repair(plan := Plan(copies=[str(backup)]))
    with hold_daemon_lock(folder), _work_folder(folder) as work:
        with ExitStack() as stack:
            own, is_damaged = _open_own(stack, folder, work, plan), (backup / DAMAGE_FILE).exists()
            if own or is_damaged:
                copies = [open_copy(stack, backup / DATABASE_FILE, Origin.BACKUP, work), *own]
                identity = next((row["identity"] for row in copies[0].local_sites()), "")
                copies = copies_of_site(copies, identity, location, plan)
                used = copies[:1] if discard_newer and is_damaged else copies
                rebuild(used, identity, location, work / DATABASE_FILE, plan, clock(), track)
        if discard_newer and not is_damaged:
            repair.dropped = list(plan.describe_taken())
            plan = repair.plan = Plan(copies=[str(backup)], unusable=plan.unusable)
        repair.dropped += [f"all of {line}" for line in plan.unusable]
        plan.unusable = []
        files, text = missing_files([backup], folder), (backup / SETTINGS_FILE).read_bytes()
        path = folder / SETTINGS_FILE
        repair.settings_differ = path.exists() and path.read_bytes() != text
        if _is_approved(repair, folder, files, approve):
            if plan.taken or plan.lost or is_damaged:
                repair.set_aside = put_in_place(work / DATABASE_FILE, folder)
            else:
                repair.set_aside = copy_in_place(backup, folder)
            if not path.exists():
                write_whole(path, text)
            bring_back(files, folder)
            summary = " ".join(
                [
                    f"The backup {backup.name} was restored.",
                    *(f"Dropped: {line}" for line in repair.dropped),
                ]
            )
            _finish(repair, folder, summary.removesuffix("."), track, clock, syncs=False)
    return repair


@contextmanager
def _work_folder(folder: Path) -> Iterator[Path]:
    for left in folder.glob(".repair-*"):  # by a power cut
        shutil.rmtree(left)
    with tempfile.TemporaryDirectory(prefix=".repair-", dir=folder) as work:
        yield Path(work)


def _open_own(stack: ExitStack, folder: Path, work: Path, plan: Plan) -> list[Copy]:
    """Open the site's database, if it holds anything. One that is locked or newer ends the work."""
    path = folder / DATABASE_FILE
    if not path.is_file():
        return []
    check_room(work, path.stat().st_size, 0)
    try:
        return [open_copy(stack, path, Origin.SITE, work)]
    except DamagedError as error:
        plan.unusable.append(str(error).rstrip("."))
        return []


def _open_all(
    stack: ExitStack, paths: Iterable[Path], origin: Origin, work: Path, plan: Plan
) -> list[Copy]:
    copies = []
    for path in filter(Path.is_file, paths):
        try:
            copies.append(open_copy(stack, path, origin, work))
        except (PvbedError, OSError) as error:
            plan.unusable.append(str(error).rstrip("."))
    return copies


def _open_archive(stack: ExitStack, folder: Path, settings: Settings, plan: Plan) -> list[Copy]:
    if settings.archive is None:
        return []
    try:
        archive = stack.enter_context(connect_to_archive(folder, settings.archive))
    except (PvbedError, OSError) as error:
        plan.unusable.append(f"the archive: {str(error).rstrip('.')}")
        return []
    return [Copy("the archive", Origin.ARCHIVE, archive, shares_ids=False)]


def _backups_of(folder: Path, settings: Settings, identities: Sequence[str]) -> list[Path]:
    """Return the backups, the newest first, but for those that are named as another site's."""
    place, name = backup_folder(folder, settings.backup), f"{file_name(settings.site.name)}_"
    marks = [f"_{identity[:8]}" for identity in identities if identity]
    named = list_backups(place)
    own = [b for b in named if b.name.startswith(name) or any(mark in b.name for mark in marks)]
    others = sorted(path.parent for path in place.glob(f"[!.]*/{DATABASE_FILE}"))
    return own[::-1] + [backup for backup in others if backup not in named]


def _identity(copies: Sequence[Copy], ran_on: str, settings: Settings) -> str:
    """Return the identity of the site's database. If it was begun anew, that of the older one."""
    rows = [(copy.origin, row) for copy in copies for row in copy.local_sites()]
    # Backups are in the site's own folder, but any file may have been put in the database's place.
    trusted = (Origin.BACKUP,) if ran_on else (Origin.BACKUP, Origin.SITE)
    candidates = [
        row
        for origin, row in rows
        if row["identity"] == ran_on or (origin in trusted and row["name"] == settings.site.name)
    ] or [row for _, row in rows[:1]]
    if candidates:
        # Of two that are equally old, one has a damaged identity, and a backup's is the true one.
        return str(min(reversed(candidates), key=lambda row: row["registered_at"])["identity"])
    archives = (copy.database for copy in copies if copy.origin is Origin.ARCHIVE)
    return next((archived_identity(archive, settings.site) for archive in archives), "")


def _note_lost_ending(
    folder: Path, settings: Settings, rebuilt: Path, plan: Plan, is_from_own: bool
) -> date | None:
    """Report the time of which no copy knows, and return the day on which it begins."""
    plan.lost += read_notes(folder, Notes.LOST)
    with peek_spool(folder) as spool, open_read_only(rebuilt) as database:
        taken, known = spool.last_heartbeat(stored=True), known_until(database)
    if is_from_own if taken is None else known is not None and known > taken - 0.01:
        return None
    first, last = (t and f"{settings.site.local(t):%Y-%m-%d %H:%M:%S}" for t in (known, taken))
    period = f"from {first or 'the beginning'} to {last or 'the loss of the database'}"
    plan.lost.append(f"whatever was stored {period}, but for what a logger still holds")
    return settings.site.day_of(known) if known else date.min


def _is_approved(repair: Repair, folder: Path, files: dict[str, Path], approve: Approve) -> bool:
    with peek_spool(folder) as spool:
        repair.readings_in_spool, repair.files = spool.readings, len(files)
        repair.plan.lost += [f"damaged messages of the spool: {spool.damaged}"] * bool(
            spool.damaged
        )
    repair.plan.days_to_judge = sorted(set(repair.plan.days_to_judge)) * repair.replaces_database
    repair.done = approve(repair)
    return repair.done


def _finish(
    repair: Repair, folder: Path, summary: str, track: Track, clock: Clock, *, syncs: bool = True
) -> None:
    """Record what was done, store what waits, and judge and send the days that have changed."""
    try:
        with open_site(folder, clock) as site:
            if (folder / SPOOL_FILE).exists():
                _drain_spool(site)
            _record(site, repair, summary)
            repair.warnings += store_refused(site)
            days = waiting_days(site)
            for _ in zip(track(days), judge_days(site, days), strict=True):
                pass
            if site.today() in repair.plan.days_to_judge or repair.readings_in_spool:
                process_today(site)
            if syncs and site.settings.archive:
                sync_site(site)
    except PvbedError as error:
        repair.warnings.append(f"The database is in place, but not all is done. {error}")


def _drain_spool(site: Site) -> None:
    with open_spool(site.folder, round(site.settings.spool.size_mb * 1e6)) as spool:
        Recorder(site, spool, lambda *_: None).drain(threading.Event())
        if spool.is_empty:
            spool.clear()  # of damaged messages, which have been reported


def _record(site: Site, repair: Repair, summary: str) -> None:
    plan, now = repair.plan, site.clock()
    events = [("unsaved", f"Could not be saved: {line}") for line in plan.lost]
    events += [("unsaved", f"Kept, but not confirmed: {line}") for line in plan.doubtful]
    if repair.replaces_database:
        events.append(("restored", " ".join([f"{summary}.", *plan.describe_taken()])))
    with site.database.write() as connection:
        ended = [a for a in open_alarms(connection, site.site_id) if a.name == DAMAGED]
        save_alarms(
            connection, site.site_id, (replace(a, end_time=max(now, a.start_time)) for a in ended)
        )
        for kind, message in events:
            add_event(connection, site.site_id, now, DAEMON, kind, message)
