"""Copies a site to the central PostgreSQL archive, and back after a restore."""

from daq.store.archive.recovery import Recovery, recover_station
from daq.store.archive.sync import Outcome, SyncError, sync_station

__all__ = ["Outcome", "Recovery", "SyncError", "recover_station", "sync_station"]
