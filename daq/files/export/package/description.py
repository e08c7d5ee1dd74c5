"""Writes a data set's README.md and datapackage.json."""

import hashlib
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from daq.files.export.manifest import DESCRIPTOR, MANIFEST_KEY, Manifest
from daq.files.export.package.gaps import SiteCoverage, explained
from daq.files.export.package.tables import PACKAGE_TABLES, PackageColumn

README = "README.md"
_MOST_GAPS = 200  # of a site, in the README
_TYPES = {"time": "datetime", "date": "date", "bool": "boolean", "int": "integer"}
_TYPES |= {"float": "number", "text": "string"}

_READING = """\
## Reading the tables

The tables are CSV in UTF-8. An empty cell is a missing value. Times are in ISO 8601, with the
offset of the site's standard time, which has no daylight saving. C is degrees Celsius, and a unit
of 1 is a ratio. Text that starts with `=`, `+`, `-` or `@` has an apostrophe before it, so that
no spreadsheet runs it. `datapackage.json` describes the tables by the Data Package standard and
has their SHA-256, which `frictionless validate datapackage.json` checks.

## Uncertainty and QA

A column `u_NAME` is the expanded uncertainty of NAME, with the coverage factor k = 2 (about 95
%). It is in C for temperatures, in %RH for humidity, and in % of the reading for the rest. The
budgets are those of NREL/TP-5200-61610, appendix B, with the specifications in `instruments.csv`
and the certificates in `calibrations.csv`. Where the site has entered no specification, that
report's is used.

The QA rules are those of its appendix A. `qa_rules.csv` says what each means, and `qa_limits.csv`
which limits held when. Each record was processed with the settings of its own time. Curves whose
tracer is `published:...` came from NREL files: their values and uncertainties are as published,
and no rule was applied to them here.
"""


def write_description(folder: Path, manifest: Manifest, coverage: Sequence[SiteCoverage]) -> None:
    """Write the README and the descriptor beside the tables that the manifest lists."""
    days = [day for site in coverage for day in site.days or ()]
    title = f"Outdoor PV module measurements at {', '.join(s.name for s in manifest.sites)}"
    title += f", {min(days)} to {max(days)}" if days else ""
    readme = "\n".join(_readme(title, manifest, coverage)).encode()
    (folder / README).write_bytes(readme)
    about = {"name": "readme", "path": README, "format": "md", "mediatype": "text/markdown"}
    about |= {"hash": f"sha256:{hashlib.sha256(readme).hexdigest()}"}
    descriptor = {
        "name": "-".join(re.findall("[a-z0-9]+", title.lower())),
        "id": _identifier(manifest),
        "title": title,
        "description": "I-V curves and weather from an outdoor PV test bed. See README.md.",
        "created": manifest.created.isoformat(timespec="seconds"),
        "resources": [*_resources(manifest), about | {"encoding": "utf-8", "bytes": len(readme)}],
        MANIFEST_KEY: manifest.model_dump(mode="json"),
    }
    (folder / DESCRIPTOR).write_bytes(json.dumps(descriptor, indent=1).encode() + b"\n")


def _identifier(manifest: Manifest) -> str:
    """Return a checksum of all the tables, by which the data set can be cited."""
    listing = "".join(f"{f.sha256}  {name}\n" for name, f in sorted(manifest.files.items()))
    return f"sha256:{hashlib.sha256(listing.encode()).hexdigest()}"


def _resources(manifest: Manifest) -> Iterator[dict[str, Any]]:
    for path, file in manifest.files.items():
        name = path.removesuffix(".csv")
        table = PACKAGE_TABLES[name]
        yield {
            "name": name,
            "path": path,
            "profile": "tabular-data-resource",
            "description": table.description,
            "format": "csv",
            "mediatype": "text/csv",
            "encoding": "utf-8",
            "bytes": file.bytes,
            "hash": f"sha256:{file.sha256}",
            "dialect": {"delimiter": ",", "doubleQuote": True, "skipInitialSpace": False},
            "schema": {"fields": list(map(_field, table.columns)), "missingValues": [""]},
        }


def _field(column: PackageColumn) -> dict[str, str]:
    field = {"name": column.name, "type": _TYPES[column.type], "description": column.description}
    return field | ({"unit": column.unit} if column.unit else {})


def _readme(title: str, manifest: Manifest, coverage: Sequence[SiteCoverage]) -> Iterator[str]:
    yield f"# {_plain(title)}\n"
    yield "I-V curves of PV modules outdoors, with the weather, their uncertainties and their QA.\n"
    rows = "All, with their verdicts" if manifest.everything else "Only those that passed QA"
    libraries = ", ".join(" ".join(pair) for pair in manifest.computed_with.items())
    facts = {
        "Identifier": _identifier(manifest),
        "Created": manifest.created.isoformat(timespec="seconds"),
        "Code": f"pvbed {manifest.code_version}, with {libraries}",
        "Modules": ", ".join(manifest.modules) or "All",
        "Days": f"From {manifest.first or 'the first'} to {manifest.last or 'the last'}",
        "Records": rows,
    }
    yield from (f"- {name}: {_plain(fact)}" for name, fact in facts.items())
    yield (
        "\nCite it by its title and its identifier, which is a checksum of the tables. The site "
        "can make the same tables again with `pvbed export --like` and this folder.\n"
    )
    tables = {name: PACKAGE_TABLES[name.removesuffix(".csv")] for name in manifest.files}
    yield from _table(
        ("File", "Rows", "Holds"),
        ((name, f"{manifest.files[name].rows:,}", t.description) for name, t in tables.items()),
    )
    for site in coverage:
        yield from _gaps(site)
    yield _READING
    yield "## Columns\n"
    for name, table in tables.items():
        yield f"### {name}\n"
        columns = ((f"`{c.name}`", c.unit, c.description) for c in table.columns)
        yield from _table(("Column", "Unit", "Meaning"), columns)


def _gaps(coverage: SiteCoverage) -> Iterator[str]:
    yield f"## Gaps at {_plain(coverage.site['name'])}\n"
    if coverage.days is None:
        yield "The site has no curves or weather records in this period.\n"
        return
    curves = coverage.curves
    yield (
        f"Of {curves.total():,} curves, {curves['released']:,} are released, "
        f"{curves['excluded']:,} are excluded and {curves['pending']:,} were not yet judged. "
        f"Another {coverage.never_swept:,} were expected but not swept. Modules are swept only "
        "while the sun is up, and no curve is expected of one that is paused. A curve "
        "may be excluded for several reasons.\n"
    )
    if reasons := sorted(coverage.reasons.items(), key=lambda pair: (-pair[1], pair[0])):
        yield from _table(("Reason", "Curves"), ((explained(r), f"{n:,}") for r, n in reasons))
    if not coverage.gaps:
        yield "No day of a module or of the weather is missing or excluded.\n"
        return
    lines: dict[tuple[str, ...], list[str]] = {}
    for gap in coverage.gaps:
        days = " to ".join(map(str, dict.fromkeys((gap["first_day"], gap["last_day"]))))
        key = days, gap["data"], gap["released"], _plain(gap["reason"])
        lines.setdefault(key, []).append(_plain(gap["module"]))
    rows = [(*key[:2], ", ".join(modules), *key[2:]) for key, modules in lines.items()]
    yield from _table(("Days", "Data", "Modules", "Released", "Why"), rows[:_MOST_GAPS])
    more = f"These are the first {_MOST_GAPS} of {len(rows):,}. " if rows[_MOST_GAPS:] else ""
    yield (
        f"{more}`gaps.csv` has them all. `exclusions.csv` has the times of the exclusions, and "
        "`day_verdicts.csv` the values that failed a rule or raised a warning.\n"
    )


def _table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> Iterator[str]:
    for row in (headings, ["---"] * len(headings), *rows):
        yield f"| {' | '.join(row)} |"
    yield ""


def _plain(text: str) -> str:
    """Keep someone's text on one line, and from being read as Markdown or HTML."""
    text = re.sub(r"[\x00-\x1f\x7f-\x9f]+", " ", text)
    text = re.sub(r"[\\`*\[\]|~]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", text)
    return text.replace("&", "&amp;").replace("<", "&lt;")
