"""Copies a site to the central PostgreSQL archive, and back after a restore."""

from daq.store.archive.recovery import Recovery, recover_site
from daq.store.archive.sync import SyncError, SyncResult, sync_site

__all__ = ["Recovery", "SyncError", "SyncResult", "recover_site", "sync_site"]
