"""Makes a data set that can be cited, and makes it again from the database later."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

from daq.core.code_digest import code_version
from daq.core.errors import PvbedError
from daq.core.fileio import file_name
from daq.files.export import export_nrel
from daq.files.export.manifest import (
    DESCRIPTOR,
    ExportedFile,
    Manifest,
    altered_files,
    computed_with,
    describe_files,
    read_manifest,
    write_manifest,
)
from daq.files.export.package.description import write_description
from daq.files.export.package.rows import PackageWriter
from daq.files.export.staging import is_zip, staged
from daq.ops.export import ExportRequest
from daq.ops.manifests import new_manifest
from daq.process.recompute import differing_days, recomputed
from daq.store.database import Database
from daq.store.queries.export import Selection
from daq.store.queries.export_metadata import module_rows
from daq.store.rows import Row
from daq.store.site_state import SiteState, find_site_of
from daq.store.verify import EXPORTED_ENTRIES, Track, check_entry_tables, require_intact

_DATABASES = {"sqlite": "a site's own pvbed.db", "postgresql": "a PostgreSQL archive"}


@dataclass(frozen=True)
class DataSet:
    """Describes a data set that has been written."""

    files: dict[Path, int]  # the number of rows in each table
    manifest: Path  # the file to give to `pvbed export --like`
    warnings: list[str]


def export_package(
    database: Database, request: ExportRequest, out: Path, now: float, track: Track = iter
) -> DataSet:
    """Compute the requested days from their raw rows, and write them as a folder or zip file."""
    require_intact(check_entry_tables(database, EXPORTED_ENTRIES))  # the days are checked later
    with staged(out) as folder:
        manifest = new_manifest(database, request, now)
        if not manifest.sites:
            raise PvbedError("The database has no site to export.")
        writer = PackageWriter(folder, everything=manifest.everything, points=manifest.points)
        warnings = []
        for site, state in _find_sites(database, manifest):
            with _as_it_was(database, site, state, manifest, folder, track) as (scratch, selection):
                writer.add_site(scratch, selection, manifest.created.timestamp())
                if days := list(differing_days(database, scratch, site, state.days)):
                    warnings.append(_differs_from_stored(state.name, days))
        manifest.files = describe_files(folder, writer.rows)
        write_description(folder, manifest, writer.coverage)
    if not manifest.files["curves.csv"].rows:
        warnings.append("The data set has no curves. Its README.md says why.")
    return _data_set(manifest, out, DESCRIPTOR, warnings)


def export_like(database: Database, earlier: Path, out: Path, track: Track = iter) -> DataSet:
    """Compute an earlier export's tables again, or raise PvbedError and write nothing."""
    manifest = read_manifest(earlier)
    with staged(out) as folder:
        try:
            name = _write_again(database, manifest, folder, track)
        except PvbedError as error:
            raise PvbedError(f"{earlier} cannot be made again. {error}") from error
    warnings = []
    if manifest.code_version != code_version():
        warnings.append(
            f"The tables are the same, although pvbed {manifest.code_version} made them first and "
            f"this is {code_version()}."
        )
    if earlier.is_dir() and (altered := altered_files(earlier, manifest)):
        warnings.append(
            f"In {earlier}, {', '.join(altered)} changed after the export. The new files are as "
            "they were exported."
        )
    return _data_set(manifest, out, name, warnings)


def _write_again(database: Database, manifest: Manifest, folder: Path, track: Track) -> str:
    """Write the files and check them against the manifest, then write that and return its name."""
    if manifest.format not in ("package", "nrel"):
        raise PvbedError(
            f"Files of --format {manifest.format} hold the database's ids of recipes and "
            "deployments, which processing does not keep. A data set of --format package can be."
        )
    if manifest.database != database.engine.name:
        raise PvbedError(
            f"It came from {_DATABASES.get(manifest.database, manifest.database)}, and this is "
            f"{_DATABASES[database.engine.name]}, which numbers its rows differently. Name that "
            "database with --site or --database."
        )
    copies = [
        _as_it_was(database, site, state, manifest, folder, track)
        for site, state in _find_sites(database, manifest)
    ]
    if manifest.format == "nrel":
        files: dict[str, ExportedFile] = {}
        for copy in copies:
            with copy as (scratch, selection):
                files |= _write_nrel(scratch, selection, manifest, folder)
        _require_same(manifest, files)
        return write_manifest(folder, manifest).name
    writer = PackageWriter(folder, everything=manifest.everything, points=manifest.points)
    for copy in copies:
        with copy as (scratch, selection):
            writer.add_site(scratch, selection, manifest.created.timestamp())
    _require_same(manifest, describe_files(folder, writer.rows))
    write_description(folder, manifest, writer.coverage)
    return DESCRIPTOR


def _find_sites(database: Database, manifest: Manifest) -> list[tuple[Row, SiteState]]:
    with database.read() as connection:
        return [(find_site_of(connection, state), state) for state in manifest.sites]


@contextmanager
def _as_it_was(
    database: Database, site: Row, state: SiteState, manifest: Manifest, folder: Path, track: Track
) -> Iterator[tuple[Database, Selection]]:
    """Yield a scratch database with one site recomputed, and its part of the selection."""
    now = manifest.created.timestamp()
    with recomputed(database, site["id"], state, now, folder.parent, track) as scratch:
        with scratch.read() as connection:
            names = [row["name"] for row in module_rows(connection, site["id"])]
        own = [name for name in names if name in manifest.modules]
        yield scratch, replace(manifest.selection, modules=own)


def _write_nrel(
    scratch: Database, selection: Selection, manifest: Manifest, folder: Path
) -> dict[str, ExportedFile]:
    """Write a site's NREL files under their earlier names, whose numbers depended on other days."""
    names = {f.sha256: name for name, f in manifest.files.items() if name == file_name(name)}
    unnamed, files = folder.parent / "nrel", {}
    for name, file in describe_files(unnamed, export_nrel(scratch, unnamed, selection)).items():
        earlier_name = names.get(file.sha256, name)
        (unnamed / name).replace(folder / earlier_name)
        files[earlier_name] = file
    return files


def _require_same(manifest: Manifest, files: dict[str, ExportedFile]) -> None:
    differences = []
    for name in manifest.files | files:
        then, now = manifest.files.get(name), files.get(name)
        if then is None or now is None:
            differences.append(f"{name} ({'new' if now else 'no longer written'})")
        elif then != now:
            rows = f" ({now.rows:,} rows, not {then.rows:,})" if now.rows != then.rows else ""
            differences.append(name + rows)
    if differences:
        raise PvbedError(
            f"Its raw rows, entries and settings are all there, but these tables differ: "
            f"{', '.join(differences)}. {_cause(manifest)}"
        )


def _cause(manifest: Manifest) -> str:
    versions = {"pvbed": manifest.code_version} | manifest.computed_with
    here = {"pvbed": code_version()} | computed_with()
    if changed := [name for name in versions if versions[name] != here.get(name)]:
        then, now = (", ".join(f"{n} {side.get(n)}" for n in changed) for side in (versions, here))
        return f"It was made with another version: {then}, and this is {now}. Use that version."
    stored = " Or its days were last judged by other code." if manifest.format == "nrel" else ""
    return (
        "The code version is the same. Either its manifest was edited, or it was made on another "
        f"kind of processor, which changes the last digits of a fit.{stored}"
    )


def _differs_from_stored(site: str, days: list[date]) -> str:
    return (
        f"The data set was computed anew, and differs from what the database holds for {site} on "
        f"{len(days):,} of its days. To bring that up to date, run `pvbed qa --from {days[0]} "
        f"--to {days[-1]}` at that site."
    )


def _data_set(manifest: Manifest, out: Path, name: str, warnings: list[str]) -> DataSet:
    files = {out / path: file.rows for path, file in manifest.files.items()}
    return DataSet(files, out if is_zip(out) else out / name, warnings)
