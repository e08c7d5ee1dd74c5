"""Installs the lowest version that pyproject.toml allows of each dependency, and uses pvbed."""

import os
import subprocess
import sys
import tomllib

import pytest
from packaging.requirements import Requirement

from tests.postgresql import new_database
from tests.processes import ROOT

CONSOLE = """
from pathlib import Path
from daq.config.services import ConsoleSettings
from daq.console.app import make_app
from daq.console.context import Console
from daq.ops.site import open_site

with open_site(Path("pvbed-demo")) as site:
    client = make_app(Console.of(site, ConsoleSettings())).test_client()
    print({client.get(page).status_code for page in ("/", "/modules", "/maintenance")})
"""


def lowest_versions():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    for line in project["dependencies"] + extras["parquet"] + extras["postgresql"]:
        wanted = Requirement(line)
        (lowest,) = (bound.version for bound in wanted.specifier if bound.operator == ">=")
        yield f"{line.partition('>=')[0]}=={lowest}"


@pytest.mark.soak
def test_the_lowest_versions_work(tmp_path, postgresql_cluster):
    """It downloads them."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    python = tmp_path / "venv" / ("Scripts" if sys.platform == "win32" else "bin") / "python"

    def run(*command, status=0):
        done = subprocess.run(
            command, capture_output=True, text=True, timeout=1500, cwd=tmp_path, env=environment
        )
        assert done.returncode == status, done.stdout + done.stderr
        return done.stdout + done.stderr

    def pvbed(*arguments):
        return run(python, "-m", "daq", *arguments, "--site", "pvbed-demo")

    run(sys.executable, "-m", "venv", "venv")
    run(python, "-m", "pip", "install", "--quiet", ROOT, *lowest_versions())
    assert "Missing argument" in run(python, "-m", "daq", "init", status=2)
    run(python, "-m", "daq", "demo", "--days", "1")
    assert (tmp_path / "pvbed-demo" / "export" / "Cocoa_xSi12922.csv").stat().st_size
    with (tmp_path / "pvbed-demo" / "site.toml").open("a") as settings:
        settings.write(f'\n[archive]\nurl = "{new_database(postgresql_cluster)}"\n')
    pvbed("export", "--format", "parquet", "--out", "parquet")
    pvbed("model", "fit", "adr", "--module", "xSi12922")
    for command in ("apply", "sync", "backup", "verify", "status"):
        pvbed(command)
    assert "{200}" in run(python, "-c", CONSOLE)
