"""Verifies a site's code and data, and accepts the installed code."""

import tempfile
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from daq.config.settings import Settings
from daq.core.errors import PvbedError
from daq.ops.site import open_site, settings_or_last_good
from daq.report.code_check import CodeCheck, accept_code, check_code
from daq.store.backup.files import backup_folder, damaged_files, list_backups
from daq.store.daemon_lock import daemon_running
from daq.store.damage_notes import Notes, read_notes, write_notes
from daq.store.database import DATABASE_FILE, open_read_only
from daq.store.errors import REPAIR, UNREADABLE
from daq.store.lost_database import (
    has_database,
    lost_ending,
    noted_identity,
    require_database,
    require_own_database,
)
from daq.store.repair.salvage import salvage
from daq.store.spool import SPOOL_FILE, peek_spool
from daq.store.verify import Track, Verification, verify_database

_NOTHING = Verification(0, 0, [], [])


@dataclass(frozen=True)
class VerifyReport:
    """Holds the result of each check, or None for a check that was not made."""

    code: CodeCheck | None
    data: Verification | None
    damaged_backups: list[Path] = field(default_factory=list)

    @property
    def failed(self) -> bool:
        """Say whether the code differs from the accepted code, or the data have problems."""
        code_failed = self.code is not None and self.code.outcome == "failed"
        return code_failed or bool(self.data and self.data.problems) or bool(self.damaged_backups)


def verify_site(
    folder: Path,
    *,
    database: Path | str | None = None,
    accepted_by: str | None = None,
    track: Track = iter,
) -> VerifyReport:
    """Check the code, data and backups of the site in `folder`, or only another `database`.

    With `accepted_by`, first accept the installed code in that name, and do not check the data.
    """
    if database is not None:
        return VerifyReport(None, _verify(database, track))
    if accepted_by is not None:  # the check reads every row, which takes minutes after some years
        with open_site(folder) as site:
            accept_code(site, accepted_by)
            return VerifyReport(check_code(site), None)
    settings, _ = settings_or_last_good(folder)
    code, identity = None, noted_identity(folder)
    with suppress(*UNREADABLE), open_site(folder, create=False) as site:  # the data will say why
        code, identity = check_code(site), site.identity()
    data = _verify_own(folder, settings, track)
    write_notes(folder, Notes.DATABASE, data.problems)
    beside = read_notes(folder, Notes.LOST)
    if not daemon_running(folder):  # which may be halfway through a write
        with peek_spool(folder) as spool:
            beside += [f"{SPOOL_FILE}: damaged messages: {spool.damaged}"] * bool(spool.damaged)
    backups = list_backups(backup_folder(folder, settings.backup), identity)
    damaged = [backup for backup in backups if damaged_files(backup)]
    write_notes(folder, Notes.BACKUPS, (backup.absolute() for backup in damaged))
    return VerifyReport(code, replace(data, damage=data.damage + beside), damaged)


def damage_of_site(folder: Path, settings: Settings, track: Track = iter) -> list[str]:
    """Return what is wrong with a site's database, without changing or creating it."""
    return _verify_own(folder, settings, track).problems


def _verify_own(folder: Path, settings: Settings, track: Track) -> Verification:
    path, damage = folder / DATABASE_FILE, []
    try:
        require_database(folder, settings)
        if has_database(folder):
            with open_read_only(path) as database:
                require_own_database(database, folder, settings)
                damage += lost_ending(database, folder, settings)
    except UNREADABLE as error:
        damage.append(_cause(error))
    found = _verify(path, track) if has_database(folder) else _NOTHING
    return replace(found, damage=list(dict.fromkeys(damage + found.damage)))


def _cause(error: Exception) -> str:
    return str(error).removesuffix(REPAIR).strip()


def _verify(where: Path | str, track: Track) -> Verification:
    """Check a database. A malformed file is also read page by page, to name the days it harms."""
    try:
        with open_read_only(where) as database:
            found = verify_database(database, track)
        if found.days or not found.damage:
            return found
    except UNREADABLE as error:
        found = replace(_NOTHING, damage=[_cause(error)])
    if isinstance(where, str):
        return found
    with tempfile.TemporaryDirectory(prefix="pvbed-") as scratch:
        try:
            salvage(where, salvaged := Path(scratch, DATABASE_FILE))
            with open_read_only(salvaged) as database:
                return replace(verify_database(database, track), damage=found.damage)
        except PvbedError as error:
            return replace(found, damage=[*found.damage, str(error)])
