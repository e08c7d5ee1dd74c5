"""What a command works on: a module of the site, or one that the options describe."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, fields, replace
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd
import typer

import models
from daq.cli.model.options import Scope, numbers
from daq.cli.options import database_of, open_for_reading, pairs
from daq.cli.output import warn
from daq.config.settings import Datasheet
from daq.core.errors import PvbedError
from daq.ops.site import open_site
from daq.store.schema import sites
from models.frames import timed

_FACTS = [f.name for f in fields(models.Deployment) if f.type in (float, float | None)]


@contextmanager
def explained() -> Iterator[None]:
    """Shows the library's refusals as the command's errors."""
    try:
        yield
    except models.DeploymentError as error:
        raise PvbedError(f"{error} Give each in site.toml, or as --set NAME=NUMBER.") from error
    except models.ModelError as error:
        raise PvbedError(str(error)) from error


def facts_of(given: Sequence[str] | None) -> dict[str, Any]:
    found = pairs("--set", given, [*_FACTS, "cells_in_series"])
    facts = {name: numbers(f"--set {name}", text, 1)[0] for name, text in found.items()}
    try:
        models.Deployment(**facts)
    except models.ModelError as error:
        raise typer.BadParameter(str(error), param_hint="--set") from None
    if facts.get("cells_in_series", 0) % 1:
        raise typer.BadParameter("cells_in_series must be a whole number.", param_hint="--set")
    return facts


@dataclass(frozen=True)
class ModuleSelection:
    """A module of a site, in a period."""

    database: Path | str
    site: str
    site_id: int
    module: str
    first: date | None
    last: date | None
    sensor_plane: tuple[float, float] | None  # unknown for another site
    datasheet: Mapping[str, Any]  # from site.toml, which may be newer than the database

    @property
    def keywords(self) -> dict[str, Any]:
        return {"site": self.site, "first": self.first, "last": self.last}

    def deployment(self, facts: Mapping[str, Any], *, measured: bool = True) -> models.Deployment:
        """`measured` says that the site's POA pyranometer will be used."""
        stored = models.read_deployment(self.database, self.module, **self.keywords)
        if measured and self.sensor_plane not in (None, (stored.tilt, stored.azimuth)):
            warn(
                f"{self.module} does not lie in the site's plane. Unless its tracer's pyranometer "
                "lies in the module's, poa_global is not the light that it gets."
            )
        return replace(stored, **{**self.datasheet, **facts})

    def read(self, reader: Callable[..., pd.DataFrame], **options: Any) -> pd.DataFrame:
        """By `read_curves` or `read_power`."""
        return reader(self.database, self.module, **self.keywords, **options)

    def released(self, *readers: Callable[..., pd.DataFrame], **options: Any) -> pd.DataFrame:
        """From the first reader that finds anything."""
        for reader in readers:
            if len(rows := self.read(reader, **options)):
                first, last = rows["day"].min().date(), rows["day"].max().date()
                if (self.first or first, self.last or last) != (first, last):
                    warn(f"{self.module} has released data only from {first} to {last}.")
                return rows
        what = "curves" if models.read_curves in readers else "maximum-power tracking data"
        span = "".join(f" {w} {d}" for w, d in (("from", self.first), ("to", self.last)) if d)
        raise PvbedError(
            f"{self.module} has no released {what}{span}: the period is empty. A day is released "
            "after its midnight; `pvbed qa` shows what was excluded."
        )


def subjects_of(scope: Scope, named: Sequence[str] | None) -> list[ModuleSelection]:
    """The modules named, or else all that the site has had."""
    folder, database = scope.folder, scope.database
    site = None
    with ExitStack() as stack:
        if database is None:
            site = stack.enter_context(open_site(folder))
        with open_for_reading(folder, database) as opened, opened.read() as connection:
            numbers_of = {row.name: row.id for row in connection.execute(sites.select())}
    own = next((n for n, key in numbers_of.items() if site and key == site.site_id), None)
    site_name = scope.location or own or (next(iter(numbers_of)) if len(numbers_of) == 1 else "")
    if site_name not in numbers_of:
        wanted = f"has no site {site_name}" if site_name else "needs --location"
        raise PvbedError(f"The database {wanted}. It has {', '.join(numbers_of) or 'no site'}.")
    source = database_of(folder, database)
    known = models.read_deployments(source, site=site_name)["module"].unique().tolist()
    others = ", ".join(name for name in numbers_of if name != site_name)
    hint = f" --location chooses another site: {others}." if others else ""
    if not known:
        raise PvbedError(
            f"{site_name} has no modules on record until `pvbed run` has started.{hint}"
        )
    if unknown := [name for name in named or () if name not in known]:
        raise PvbedError(
            f"{site_name} has no module {unknown[0]}. It has {', '.join(known)}.{hint}"
        )
    sheets, plane = {}, None
    if site and site_name == own:
        plane = site.location.tilt, site.location.azimuth
        for name, module in site.settings.modules.items():
            sheets[name] = module.model_dump(include=set(Datasheet.model_fields), exclude_none=True)
    return [
        ModuleSelection(
            source,
            site_name,
            numbers_of[site_name],
            name,
            scope.first,
            scope.last,
            plane,
            sheets.get(name, {}),
        )
        for name in dict.fromkeys(named or known)
    ]


def subject_of(scope: Scope, module: str | None) -> ModuleSelection:
    found = subjects_of(scope, None if module is None else [module])
    if len(found) > 1:
        names = ", ".join(subject.module for subject in found)
        raise typer.BadParameter(f"Choose a module with --module: {names}.")
    return found[0]


def described(
    subject: ModuleSelection | None, location: Mapping[str, Any], facts: Mapping[str, Any]
) -> models.Deployment:
    """For a file's data. Its own place overrules the site's, and --set overrules both."""
    if subject is None:
        return models.Deployment(**{**location, **facts})
    elsewhere = {"utc_offset": None, "elevation": None} if "longitude" in location else {}
    return subject.deployment({**elsewhere, **location, **facts}, measured=False)


def site_zone(subject: ModuleSelection | None, facts: Mapping[str, Any]) -> float | None:
    """For a file's times that state none."""
    return described(subject, {}, facts).utc_offset


def within(rows: pd.DataFrame, deployment: models.Deployment, scope: Scope) -> pd.DataFrame:
    """A file's rows from --from to --to."""
    first, last = scope.first, scope.last
    if first is None and last is None:
        return rows
    rows = rows.sort_index(kind="stable")
    days = timed(rows, deployment, summed=False)["day"].dt.date
    return rows[days.between(first or date.min, last or date.max).to_numpy()]
