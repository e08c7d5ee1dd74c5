"""Protects a site against loss: backs it up, and syncs it with its archive."""

from dataclasses import dataclass
from pathlib import Path

from daq.ops.site import open_site
from daq.store.archive import Recovery, SyncError, SyncResult, recover_site, sync_site
from daq.store.backup.making import Backup, back_up
from daq.store.daemon_lock import hold_daemon_lock
from daq.store.lost_database import NONE_YET, has_database, note_identity
from daq.store.repair.restore import forget_damage
from daq.store.verify import Track


@dataclass(frozen=True)
class SyncReport:
    """Holds what was fetched from the archive and what was sent to it, for each site."""

    recovered: list[Recovery]
    sent: list[SyncResult]

    @property
    def conflicts(self) -> list[str]:
        """Return a sentence for each thing that could not be copied, in either direction."""
        results: list[Recovery | SyncResult] = [*self.recovered, *self.sent]
        return [f"{result.site}: {text}." for result in results for text in result.conflicts]


def back_up_site(folder: Path, out: Path | None = None) -> Backup:
    """Back up the site in `folder`, to its backup folder or to `out`. The daemon may be running."""
    with open_site(folder) as site:
        return back_up(site, out)


def sync_archive(
    folder: Path,
    *,
    recover: bool = False,
    migrate: bool = False,
    track_fetching: Track = iter,
    track_sending: Track = iter,
) -> SyncReport:
    """Send the archive what it lacks. Conflicts are returned, not raised.

    With `recover`, first fetch what the site has lost, which is refused while the daemon runs.
    With `migrate`, first bring an older archive to this release's schema.
    """
    recovered = []
    if recover and not has_database(folder):
        with hold_daemon_lock(folder):  # the site begins anew, to take back its old identity
            forget_damage(folder)
            note_identity(folder, NONE_YET)
    with open_site(folder) as site:
        if recover:
            with hold_daemon_lock(folder):
                recovered = recover_site(site, track_fetching)
                note_identity(folder, site.identity())
        try:
            sent = sync_site(site, migrate=migrate, track=track_sending)
        except SyncError as error:
            sent = error.results
    return SyncReport(recovered, sent)
