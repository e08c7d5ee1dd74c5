"""Brings the site, its modules and their deployments into line with site.toml, keeping history."""

from typing import Any

import sqlalchemy as sa

from daq.config.settings import Datasheet, Module, Settings
from daq.core.errors import PvbedError
from daq.core.location import Location, instant_of
from daq.store.days import known_days, mark_period_stale
from daq.store.health import DAEMON, add_event
from daq.store.rows import Row, find_or_add
from daq.store.schema import channels, is_published, modules, mountings, sites, sweeps

_COORDINATES = ("latitude", "longitude", "elevation")


def find_site(connection: sa.Connection, location: Location) -> Row | None:
    """Return the row of the site with this name, or else of the local one at these coordinates.

    The latter is a site that has been renamed.
    """
    same_name = sites.select().filter_by(name=location.name)
    same_coordinates = sites.select().filter_by(
        local=True, latitude=location.latitude, longitude=location.longitude
    )
    for query in (same_name, same_coordinates):
        if row := connection.execute(query).mappings().first():
            return dict(row)
    return None


def register_site(connection: sa.Connection, location: Location, now: float) -> int:
    """Add or update the site's row, and return its id. New coordinates make every day stale."""
    wanted = location.model_dump(include={"name", "state", "utc_offset", *_COORDINATES}) | {
        "local": True
    }
    stored = find_site(connection, location)
    if stored is None:
        return find_or_add(
            connection, sites, {"name": location.name}, wanted | {"registered_at": now}
        )
    site_id: int = stored["id"]
    if stored["utc_offset"] != location.utc_offset and known_days(connection, site_id):
        raise PvbedError(
            f"site.toml: site.utc_offset is {location.utc_offset:g}, but the stored days were cut "
            f"at {stored['utc_offset']:g}. Set it back: it is standard time all year. For a site "
            "that has moved, give a new name and position. If it was wrong from the start, move "
            "pvbed.db aside and begin again."
        )
    if any(stored[name] != wanted[name] for name in _COORDINATES):
        mark_period_stale(connection, site_id)
        message = "The site's position was corrected, so every day is judged again"
        add_event(connection, site_id, now, DAEMON, "settings", message)
    connection.execute(sites.update().filter_by(id=site_id).values(wanted))
    return site_id


def registered_at(connection: sa.Connection, site_id: int) -> float:
    """Return when pvbed began to run the site. Older data are imports or a logger's backlog."""
    query = sa.select(sites.c.registered_at).filter_by(id=site_id)
    return float(connection.execute(query).scalar_one())


def channel_id(connection: sa.Connection, site_id: int, tracer: str, number: int) -> int:
    """Return the id of a tracer's channel, adding the channel if it is new."""
    return find_or_add(
        connection, channels, {"site_id": site_id, "tracer": tracer, "number": number}
    )


def register_modules(
    connection: sa.Connection, site_id: int, settings: Settings, now: float
) -> None:
    """Store the settings' modules. One that has moved or been removed ends its deployment."""
    current_ids = []
    for name, module in settings.modules.items():
        module_id = find_or_add(connection, modules, {"site_id": site_id, "name": name})
        datasheet = module.model_dump(include=set(Datasheet.model_fields))
        connection.execute(modules.update().filter_by(id=module_id).values(datasheet))
        wanted = {
            "module_id": module_id,
            "channel_id": channel_id(
                connection, site_id, settings.tracer_of(module), module.channel
            ),
            "tilt": settings.site.tilt if module.tilt is None else module.tilt,
            "azimuth": settings.site.azimuth if module.azimuth is None else module.azimuth,
            "twin": module.twin,
        }
        current_ids.append(_deploy(connection, site_id, settings.site, name, module, wanted, now))
    in_site = mountings.c.module_id.in_(sa.select(modules.c.id).filter_by(site_id=site_id))
    removed = in_site, mountings.c.end_time.is_(None), mountings.c.id.not_in(current_ids)
    connection.execute(mountings.delete().where(*removed, mountings.c.start_time >= now))
    for name in connection.scalars(sa.select(modules.c.name).join(mountings).where(*removed)).all():
        message = f"{name} is no longer in site.toml, so its deployment has ended"
        add_event(connection, site_id, now, DAEMON, "deployed", message)
    connection.execute(mountings.update().where(*removed).values(end_time=now))


def deployments_in(connection: sa.Connection, site_id: int, start: float, end: float) -> list[Row]:
    """Return the deployments that overlap the period, with module name, rating and channel."""
    query = (
        sa.select(
            mountings,
            modules.c.name.label("module"),
            modules.c.p_mp.label("rated_p_mp"),
            channels.c.tracer,
            channels.c.number.label("channel"),
        )
        .join_from(mountings, modules)
        .join_from(mountings, channels)
        .where(modules.c.site_id == site_id, mountings.c.start_time < end, _ends_after(start))
        .where(~is_published)
        .order_by(modules.c.id, mountings.c.start_time)
    )
    return [dict(row) for row in connection.execute(query).mappings()]


def _ends_after(instant: float) -> sa.ColumnElement[bool]:
    return mountings.c.end_time.is_(None) | (mountings.c.end_time > instant)


def _deploy(
    connection: sa.Connection,
    site_id: int,
    location: Location,
    name: str,
    module: Module,
    wanted: Row,
    now: float,
) -> int:
    since = None if module.since is None else instant_of(module.since, location.utc_offset)
    if since is not None and since > now:
        raise PvbedError(f"site.toml: modules.{name}.since is in the future.")
    module_and_channel = {key: wanted[key] for key in ("module_id", "channel_id")}
    current = connection.execute(
        mountings.select().filter_by(**module_and_channel, end_time=None)
    ).first()
    # A `since` that has been applied does not date a later change of plane or role.
    start = now if since is None or (current and current.since == since) else since
    if current and all(current._mapping[key] == value for key, value in wanted.items()):
        if since in (None, current.since, current.start_time):
            connection.execute(mountings.update().filter_by(id=current.id).values(since=since))
            return int(current.id)
        if start > current.start_time:
            _undo_early_start(connection, current, start)
            mark_period_stale(connection, site_id, location.day_of(current.start_time))

    for old in connection.execute(_conflicting(wanted).where(_ends_after(start))).all():
        if old.start_time < start:
            connection.execute(mountings.update().filter_by(id=old.id).values(end_time=start))
            continue
        elsewhere = (old.module_id, old.channel_id) != (wanted["module_id"], wanted["channel_id"])
        if elsewhere and _has_sweeps(connection, old):
            # Most likely a module was moved and its old `since` was not updated.
            raise PvbedError(
                f"site.toml: modules.{name} on channel {module.channel} since "
                f"{location.local(start):%Y-%m-%d %H:%M} would replace a whole "
                f"deployment that has curves and began "
                f"{location.local(old.start_time):%Y-%m-%d %H:%M:%S}. "
                f"Set modules.{name}.since to when it was moved."
            )
        connection.execute(mountings.delete().filter_by(id=old.id))
    mark_period_stale(connection, site_id, location.day_of(start))
    message = (
        f"{name} is on channel {module.channel} at tilt {wanted['tilt']:g} and azimuth "
        f"{wanted['azimuth']:g} since {location.local(start):%Y-%m-%d %H:%M}"
    ) + (f", as the {module.twin} twin" if module.twin else "")
    add_event(connection, site_id, now, DAEMON, "deployed", message)
    key = {"channel_id": wanted["channel_id"], "start_time": start}
    return find_or_add(connection, mountings, key, {**wanted, "since": since})


def _conflicting(mounting: Row) -> sa.Select[Any]:
    """Select the mountings that share this one's module or channel, and so cannot overlap it."""
    shared = (mountings.c[key] == mounting[key] for key in ("module_id", "channel_id"))
    return mountings.select().join(channels).where(~is_published, sa.or_(*shared))


def _undo_early_start(connection: sa.Connection, mounting: sa.Row[Any], until: float) -> None:
    """Delete a mounting that began too early, and extend those that it cut short.

    They go on to `until`, or to the start of a conflicting mounting if that is earlier.
    """
    connection.execute(mountings.delete().filter_by(id=mounting.id))
    began = mounting.start_time
    cut_short = _conflicting(mounting._asdict()).where(mountings.c.end_time == began)
    for old in connection.execute(cut_short).all():
        later = connection.execute(
            _conflicting(old._asdict()).where(mountings.c.start_time >= began)
        )
        end = min([until, *(row.start_time for row in later)])
        connection.execute(mountings.update().filter_by(id=old.id).values(end_time=end))


def _has_sweeps(connection: sa.Connection, mounting: sa.Row[tuple[object, ...]]) -> bool:
    query = sa.select(sweeps.c.id).where(
        sweeps.c.channel_id == mounting.channel_id, sweeps.c.time >= mounting.start_time
    )
    if mounting.end_time is not None:
        query = query.where(sweeps.c.time < mounting.end_time)
    return connection.scalar(query.limit(1)) is not None
