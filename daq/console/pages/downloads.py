"""Serves a module's data as files, exported as `pvbed export` does."""

import shutil
import tempfile
import threading
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from flask import Blueprint, Response, render_template, request, send_file
from flask.typing import ResponseReturnValue

from daq.console.context import current_site
from daq.console.forms import Form
from daq.console.pages.modules import displayed_day, requested_module
from daq.core.errors import FieldError, PvbedError
from daq.core.fileio import file_name
from daq.ops.export import ExportFormat, ExportRequest, damage_in, export_data
from daq.store.queries.export import Selection, days_waiting
from daq.store.site import Site
from daq.store.verify import require_intact

routes = Blueprint("downloads", __name__)

_preparing = threading.Lock()  # one at a time, so that pages still find a thread


@dataclass(frozen=True)
class DownloadKind:
    """Describes one choice of the download form."""

    label: str
    max_days: int  # the file is made on the disk that acquisition needs too


KINDS = {
    "curves": DownloadKind("Curves' values (CSV)", 366),
    "nrel": DownloadKind("Curves and points (NREL)", 366),
    "curve_points": DownloadKind("Curves' points (CSV)", 31),
    "mpp_power": DownloadKind("Power means (CSV)", 366),
    "weather": DownloadKind("Weather (CSV)", 31),
    "parquet": DownloadKind("All but the points (Parquet)", 31),
}


@routes.get("/module/download")
def download() -> ResponseReturnValue:
    """Show the download form, or send the file that it asks for."""
    site = current_site()
    with site.database.read() as connection:
        module = requested_module(connection, site)
        day = displayed_day(connection, site, module)
    form = Form({"kind": "curves", "first": str(day), "last": str(day)})
    if "kind" in request.args:
        form = Form(request.args.to_dict())
        kind = form.choice("kind", KINDS, "Choose what to download.")
        first, last = form.day("first"), form.day("last")
        if kind and first and last:
            with form.noting_errors():
                selection = Selection([module.name], first, last, [site.location.name])
                return _send(site, kind, selection, "everything" in form.values)
    labels = {name: kind.label for name, kind in KINDS.items()}
    page = render_template("module_download.html", module=module, day=day, form=form, kinds=labels)
    return page, form.status


def _send(site: Site, kind: str, selection: Selection, everything: bool) -> Response:
    export = _export_request(site, kind, selection, everything)
    require_intact(damage_in(site.database, selection))
    if not _preparing.acquire(timeout=2):
        raise PvbedError("Another download is being prepared. Try again in a moment.")
    # Written in full before it is sent: a slow link must not keep the database's snapshot open.
    file = tempfile.TemporaryFile()  # noqa: SIM115  (the response closes it)
    try:
        suffix = _write(file, site, export)
    except BaseException:
        file.close()
        raise
    finally:
        _preparing.release()
    parts = site.location.name, *selection.modules, kind, selection.first, selection.last
    size = file.tell()
    file.seek(0)
    name = file_name("_".join(map(str, parts))) + suffix
    response = send_file(file, as_attachment=True, download_name=name)
    response.content_length = size
    return response


def _export_request(site: Site, kind: str, selection: Selection, everything: bool) -> ExportRequest:
    """Return the export that the form asks for, or raise why it cannot be downloaded."""
    days, max_days = (selection.last - selection.first).days + 1, KINDS[kind].max_days
    if days < 1:
        raise FieldError("last", "The last day is before the first.")
    if days > max_days:
        raise FieldError(
            "last", f"This takes {max_days} days at most. For more, use `pvbed export`."
        )
    # A file cannot carry the warning that `pvbed export` prints.
    if not everything and (waiting := days_waiting(site.database, selection, site.clock())):
        raise PvbedError(
            f"{waiting[0]} waits to be judged, so what is released may be out of date. Try again "
            "when the daemon or `pvbed qa` has judged it."
        )
    if kind not in ("nrel", "parquet"):
        return ExportRequest(ExportFormat.CSV, selection, everything, tables=[kind])
    try:
        return ExportRequest(ExportFormat(kind), selection, everything)
    except FieldError as error:
        raise FieldError("kind", str(error)) from error


def _write(file: IO[bytes], site: Site, export: ExportRequest) -> str:
    """Write the export to `file`, as one CSV file or a zip archive, and return the suffix."""
    with tempfile.TemporaryDirectory() as folder:
        written = export_data(site.database, export, Path(folder)).files
        paths = [path for path, rows in written.items() if rows]
        if not paths:
            raise PvbedError(
                "There is nothing of that kind in these days."
                if export.everything
                else "Nothing of that kind is released in these days. A day is judged once it is "
                "over."
            )
        if export.format is not ExportFormat.PARQUET and len(paths) == 1:
            with paths[0].open("rb") as exported:
                shutil.copyfileobj(exported, file)
            return ".csv"
        with zipfile.ZipFile(file, "w") as archive:
            for path in paths:
                archive.write(path, path.relative_to(folder))
    return ".zip"
