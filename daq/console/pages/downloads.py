"""A module's data as files, by the functions of `pvbed export`."""

import shutil
import tempfile
import threading
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from flask import Blueprint, Response, render_template, request, send_file
from flask.typing import ResponseReturnValue

from daq.console.background import waiting_days
from daq.console.context import current_site
from daq.console.forms import Form
from daq.console.pages.modules import day_shown, module_asked
from daq.core.errors import FieldError, PvbedError
from daq.core.fileio import file_name
from daq.files.export import Selection, csv_text, export_nrel, export_parquet
from daq.store.site import Site

routes = Blueprint("downloads", __name__)

_preparing = threading.Lock()  # one at a time, so that pages still find a thread


@dataclass(frozen=True)
class DownloadKind:
    label: str
    longest: int  # days; the file is made on the disk that acquisition needs too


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
    site = current_site()
    with site.database.read() as connection:
        module = module_asked(connection, site)
        day = day_shown(connection, site, module)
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
    _check(site, kind, selection, everything)
    if not _preparing.acquire(timeout=2):
        raise PvbedError("Another download is being prepared. Try again in a moment.")
    # Whole before it is sent: a slow link must not keep the database's snapshot open.
    file = tempfile.TemporaryFile()  # noqa: SIM115  (the response closes it)
    try:
        suffix = _write(file, site, kind, selection, everything)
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


def _check(site: Site, kind: str, selection: Selection, everything: bool) -> None:
    days, longest = (selection.last - selection.first).days + 1, KINDS[kind].longest
    if days < 1:
        raise FieldError("last", "The last day is before the first.")
    if days > longest:
        raise FieldError(
            "last", f"This takes {longest} days at most. For more, use `pvbed export`."
        )
    if everything and kind == "nrel":
        raise FieldError(
            "kind", "An NREL file holds only released curves: it has no place for reasons."
        )
    # A file cannot carry the warning that `pvbed export` prints.
    if not everything and (waiting := waiting_days(site, selection.first, selection.last)):
        raise PvbedError(
            f"{waiting[0]} waits to be judged, so what is released may be out of date. Try again "
            "when the daemon or `pvbed qa` has judged it."
        )


def _write(file: IO[bytes], site: Site, kind: str, selection: Selection, everything: bool) -> str:
    """Returns the file's suffix."""
    nothing = "There is nothing of that kind in these days."
    if not everything:
        nothing = "Nothing of that kind is released in these days. A day is judged once it is over."
    if kind not in ("nrel", "parquet"):
        lines = 0
        for text in csv_text(site.database, kind, selection, everything=everything):
            file.write(text.encode())
            lines += text.count("\n")
        if lines < 2:
            raise PvbedError(nothing)
        return ".csv"
    with tempfile.TemporaryDirectory() as folder:
        if kind == "nrel":
            paths = list(export_nrel(site.database, Path(folder), selection))
        else:
            paths = list(
                export_parquet(site.database, Path(folder), selection, everything=everything)
            )
        if not paths:
            raise PvbedError(nothing)
        if kind == "nrel" and len(paths) == 1:
            with paths[0].open("rb") as only:
                shutil.copyfileobj(only, file)
            return ".csv"
        with zipfile.ZipFile(file, "w") as archive:
            for path in paths:
                archive.write(path, path.relative_to(folder))
    return ".zip"
