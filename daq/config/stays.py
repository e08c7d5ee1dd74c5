"""Works out where each module was and when, from what site.toml says of it."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from itertools import pairwise
from typing import Any

from daq.core.errors import PvbedError
from daq.core.location import Location

ModuleKeys = Mapping[str, Any]  # a module's table, with `since` and `until` in Unix seconds


@dataclass(frozen=True)
class Mounting:
    """Holds a module's channel, plane and role."""

    tracer: str
    channel: int
    tilt: float
    azimuth: float
    twin: str | None = None

    def shares_channel(self, other: "Mounting") -> bool:
        """Say whether the other is on the same channel of the same tracer."""
        return (self.tracer, self.channel) == (other.tracer, other.channel)


MOUNTING_KEYS = tuple(field.name for field in fields(Mounting))


@dataclass(frozen=True)
class Stay:
    """Holds one unbroken period of a module in one mounting. An open one ends at infinity."""

    module: str
    mounting: Mounting
    start: float
    end: float


def assign(
    stays: Sequence[Stay], module: str, mounting: Mounting | None, start: float, end: float
) -> list[Stay]:
    """Return the stays with a module in a mounting, or in none, for a period.

    Whatever else had the module or the channel in that period is cut back.
    """
    if start >= end:
        return list(stays)
    kept = []
    for stay in stays:
        if stay.module == module or (mounting and mounting.shares_channel(stay.mounting)):
            before = replace(stay, end=min(stay.end, start))
            after = replace(stay, start=max(stay.start, end))
            kept += [part for part in (before, after) if part.start < part.end]
        else:
            kept.append(stay)
    if mounting:
        for stay in [s for s in kept if (s.module, s.mounting) == (module, mounting)]:
            if stay.end == start or stay.start == end:
                kept.remove(stay)
                start, end = min(start, stay.start), max(end, stay.end)
        kept.append(Stay(module, mounting, start, end))
    return sorted(kept, key=lambda stay: stay.start)


def changed_periods(
    old: Sequence[Stay], new: Sequence[Stay]
) -> Iterator[tuple[str, Mounting | None, float, float]]:
    """Yield each module and period in which the stays differ, with the new mounting."""
    for module in dict.fromkeys(stay.module for stay in (*old, *new)):
        before, after = ([s for s in stays if s.module == module] for stays in (old, new))
        edges = sorted({time for s in (*before, *after) for time in (s.start, s.end)})
        periods: list[tuple[str, Mounting | None, float, float]] = []
        for start, end in pairwise(edges):
            was, now = (_mounting_at(stays, start) for stays in (before, after))
            if was != now:
                follows = periods and (periods[-1][1], periods[-1][3]) == (now, start)
                periods.append((module, now, periods.pop()[2] if follows else start, end))
        yield from periods


@dataclass(frozen=True)
class StayPlanner:
    """Applies an edit of `[modules]` to the stays, and refuses one that would erase history."""

    stays: Sequence[Stay]
    recorded: Mapping[str, ModuleKeys]  # every module that the site has had
    wanted: Mapping[str, ModuleKeys]  # those of site.toml
    location: Location
    now: float
    has_curves: Callable[[Stay], bool]
    start: float | None = None  # the time to which the user has said that the edit reaches back
    redated: Collection[str] = ()  # modules whose last recorded change reaches back to it too

    def plan(self) -> list[Stay]:
        """Return the stays as they are after the edit."""
        stays = list(self.stays)
        for name in self.recorded.keys() - self.wanted.keys():
            last = self._last(name)
            if last and (last.end == math.inf or name in self.redated):
                stays = assign(stays, name, None, self._default_start, math.inf)
        starts = {name: self._start_of(name) for name in self.wanted}
        stays = self._undo_early_starts(stays, starts)
        for name, keys in self.wanted.items():
            if "until" in keys:
                stays = assign(stays, name, None, keys["until"], math.inf)
        edited = {name for name, start in starts.items() if start is not None}
        edited |= self.recorded.keys() - self.wanted.keys()
        for name, start in starts.items():
            if start is not None:
                keys = self.wanted[name]
                stay = Stay(name, _mounting_of(keys), start, keys.get("until", math.inf))
                self._refuse_erasure(stay, edited)
                stays = assign(stays, name, stay.mounting, stay.start, stay.end)
        return stays

    @property
    def _default_start(self) -> float:
        return self.now if self.start is None else self.start

    def _last(self, name: str) -> Stay | None:
        own = (stay for stay in self.stays if stay.module == name)
        return max(own, key=lambda stay: stay.start, default=None)

    def _new_since(self, name: str) -> float | None:
        """Return the module's `since`, unless it has been applied: it dates only one change."""
        since = self.wanted[name].get("since")
        return None if since == self.recorded.get(name, {}).get("since") else since

    def _start_of(self, name: str) -> float | None:
        """Return the time from which the module's table must be applied, if it must."""
        keys, last, since = self.wanted[name], self._last(name), self._new_since(name)
        until = keys.get("until")
        for key in ("since", "until"):
            if keys.get(key, 0) > self.now and keys[key] != self.recorded.get(name, {}).get(key):
                raise PvbedError(f"site.toml: modules.{name}.{key} is in the future.")
        if since is not None:
            return since
        if until is not None and (last is None or until <= last.start):
            raise PvbedError(
                f"site.toml: modules.{name}.until is before it was mounted. Set "
                f"modules.{name}.since to when that was."
            )
        if last is None or (last.end < math.inf and until is None):
            return self._default_start
        mounting = _mounting_of(keys)
        # A module that is down still inherits the site's plane and its only tracer, to no effect.
        is_edited = mounting != (_mounting_of(self.recorded[name]) if until else last.mounting)
        if self.start is not None and (is_edited or name in self.redated):
            return self.start
        if is_edited and until is None:
            moved = not mounting.shares_channel(last.mounting)
            return self._start_of_move(last, mounting) if moved else self.now
        is_new = until != self.recorded[name].get("until")
        return last.end if until and is_new and until > last.end else None

    def _start_of_move(self, last: Stay, mounting: Mounting) -> float:
        """Return when a module came to another channel, if its `since` has been left standing."""
        since: float = self.wanted[last.module].get("since", math.inf)
        if since > last.start:
            return self.now
        moved = replace(last, mounting=mounting)
        is_free = all(s == last or s.end <= since for s in self.stays if _conflict(s, moved))
        # With curves it is refused. Without, the channel was mistyped.
        return since if is_free or self.has_curves(last) else self.now

    def _undo_early_starts(
        self, stays: list[Stay], starts: Mapping[str, float | None]
    ) -> list[Stay]:
        """Where a `since` is moved later, give the time between back to what it cut short."""
        early = []
        for name, since in starts.items():
            last = self._last(name)
            if not last or last.mounting != _mounting_of(self.wanted[name]):
                continue
            if since and since == self._new_since(name) and last.start < since < last.end:
                early.append(replace(last, end=since))
                stays = assign(stays, name, None, last.start, since)
        for gap in early:
            for stay in [s for s in stays if s.end == gap.start and _conflict(s, gap)]:
                later = (s.start for s in stays if _conflict(s, stay) and s.start >= gap.start)
                stays = assign(stays, stay.module, stay.mounting, gap.start, min([gap.end, *later]))
        return stays

    def _refuse_erasure(self, new: Stay, edited: Collection[str]) -> None:
        name, was_named = new.module, self.start is not None
        if new.start >= self.now:
            return
        what = (
            f"site.toml: modules.{name} on channel {new.mounting.channel} since "
            f"{self._stamp(new.start)} would"
        )
        remedy = (
            f"Set modules.{name}.since to when it was moved. If the record is wrong, "
            "`pvbed apply --from TIME` corrects it."
        )
        own_starts = {stay.start for stay in self.stays if stay.module == name}
        for old in self.stays:
            if not _conflict(old, new) or (was_named and old.module in edited):
                continue
            is_own = old.module == name and old.mounting.shares_channel(new.mounting)
            # A module's last stay is the one that its table describes, so the table may correct it.
            is_described = is_own and (old == self._last(name) or old.mounting == new.mounting)
            is_covered = new.start <= old.start and min(old.end, self.now) <= new.end
            if is_covered and not is_described and self.has_curves(old):
                raise PvbedError(
                    f"{what} replace a whole deployment of {old.module} that has curves and began "
                    f"{self._stamp(old.start)}. {remedy}"
                )
            if old.module == name and new.start < old.end < new.end and old.end not in own_starts:
                raise PvbedError(f"{what} erase its absence from {self._stamp(old.end)}. {remedy}")

    def _stamp(self, time: float) -> str:
        return f"{self.location.local(time):%Y-%m-%d %H:%M:%S}"


def _mounting_of(keys: ModuleKeys) -> Mounting:
    return Mounting(**{key: keys[key] for key in MOUNTING_KEYS if key in keys})


def _mounting_at(stays: Sequence[Stay], time: float) -> Mounting | None:
    return next((stay.mounting for stay in stays if stay.start <= time < stay.end), None)


def _conflict(one: Stay, other: Stay) -> bool:
    """Say whether two stays could not overlap, because they share a module or a channel."""
    return one.module == other.module or one.mounting.shares_channel(other.mounting)
