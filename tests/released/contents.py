"""Reads what a site holds as a user's own script would, without any of pvbed's code."""

import hashlib
import json
import math
import sqlite3
from contextlib import closing


def query(site, sql):
    """Return the rows as dictionaries, with each blob as hexadecimal text."""
    with closing(sqlite3.connect(site / "pvbed.db")) as connection:
        cursor = connection.execute(sql)
        names = [column[0] for column in cursor.description]
        return [
            {n: v.hex() if isinstance(v, bytes) else v for n, v in zip(names, row, strict=True)}
            for row in cursor
        ]


def read_columns(site, view, names):
    """Return the named columns of a view as lists, with the rows sorted by those columns."""
    listed = ", ".join(names)
    rows = query(site, f"SELECT {listed} FROM {view} ORDER BY {listed}")
    return {name: [row[name] for row in rows] for name in names}


def summarise(site, view, names):
    """Return a view's number of rows, and a digest of each of the named columns."""
    columns = read_columns(site, view, names)
    digests = {name: digest(json.dumps(values).encode()) for name, values in columns.items()}
    return {"rows": len(columns[names[0]]), "columns": digests}


def read_results(site, views):
    """Return the summarised columns of each view, except the recipe, which names the code."""
    return {
        view: read_columns(site, view, [n for n in summary["columns"] if n != "recipe_id"])
        for view, summary in views.items()
    }


def assert_same(found, wanted, where):
    """Compare columns, allowing for the last digits, which differ between processors."""
    for name, values in wanted.items():
        assert len(found[name]) == len(values), f"{where} has {len(found[name])} rows"
        for new, old in zip(found[name], values, strict=True):
            floats = isinstance(new, float) and isinstance(old, float)
            same = math.isclose(new, old, rel_tol=1e-9, abs_tol=1e-9) if floats else new == old
            assert same, f"{where}.{name} is {new!r}, and was {old!r}"


def file_digests(folder):
    """Return a digest of each file in a folder, by its name."""
    return {path.name: digest(path.read_bytes()) for path in sorted(folder.glob("[!.]*"))}


def digest(content):
    return hashlib.sha256(content).hexdigest()[:16]
