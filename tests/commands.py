"""The `pvbed` command within the tests' own process, which spares each call a second of imports."""

import json
import re
from contextlib import contextmanager
from datetime import date, datetime

from typer.testing import CliRunner

from daq.cli import app
from daq.core.errors import PvbedError
from daq.daemon.fast_clock import FastClock
from daq.ops.site import open_site
from tests.databases import empty_sqlite
from tests.sites import MIDNIGHT, record_settings, tables_of


def run(*arguments, status=0):
    """A PvbedError is raised. With `status=None`, any exit status will do."""
    result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert status in (None, result.exit_code), result.output
    return result


def run_json(*arguments, status=0):
    return json.loads(run(*arguments, "--json", status=status).stdout)


def command(folder, *arguments, status=0, **options):
    """For the site in `folder`: its JSON, or what it printed and its error on one line."""
    result = CliRunner().invoke(app, [*map(str, arguments), "--site", str(folder)], **options)
    if result.exception and not isinstance(result.exception, PvbedError | SystemExit):
        raise result.exception
    error = result.exception if isinstance(result.exception, PvbedError) else ""
    assert status in (None, result.exit_code), f"{result.output} {error}"
    if "--json" in arguments and result.stdout:
        return json.loads(result.stdout)
    return " ".join(re.sub("[│─]", "", f"{result.output} {error}").split())


def toml_value(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {toml_value(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list):
        return f"[{', '.join(map(toml_value, value))}]"
    return value.isoformat() if isinstance(value, date | datetime) else json.dumps(value)


@contextmanager
def site_folder(folder, now=MIDNIGHT, **tables):
    """The small site of `tests.sites`, with a site.toml that commands can open."""
    lines = (f"{key} = {toml_value(table)}" for key, table in tables_of(**tables).items())
    (folder / "site.toml").write_text("\n".join(lines), encoding="utf-8")
    empty_sqlite(folder)
    with open_site(folder, FastClock(now), durable=False) as site:
        record_settings(site)
        yield site
