import json
import os
import shlex
import shutil
import subprocess
import sys
import tomllib

import pytest
from defusedxml import ElementTree
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from daq.ops.site import load_settings
from tests.processes import ROOT, background, pvbed

DEPLOY = ROOT / "deploy"
posix = pytest.mark.skipif(sys.platform == "win32", reason="for Linux")


def run(*command, status=0, **options):
    done = subprocess.run(command, capture_output=True, text=True, timeout=3000, **options)
    assert done.returncode == status, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.mark.parametrize(("profile", "interval"), [("mpert", 300), ("pert", 900)])
def test_the_example_sites_load(profile, interval):
    settings = load_settings(DEPLOY / "examples" / profile)
    assert (settings.qa.profile, settings.sweep_interval) == (profile, interval)


def test_every_dependency_is_pinned_within_its_range():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    extras = project["optional-dependencies"]
    lines = (DEPLOY / "requirements.txt").read_text().splitlines()
    pins = {}
    for pin in (Requirement(line) for line in lines if not line.startswith("#")):
        (exact,) = pin.specifier
        assert exact.operator == "=="
        pins[pin.name] = exact.version
    for wanted in map(
        Requirement, project["dependencies"] + extras["parquet"] + extras["postgresql"]
    ):
        assert pins[canonicalize_name(wanted.name)] in wanted.specifier


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")
def test_systemd_accepts_the_unit(tmp_path):
    unit = (DEPLOY / "pvbed.service").read_text()
    # It looks for the program, which is not installed here.
    path = tmp_path / "pvbed.service"
    path.write_text(unit.replace("/opt/pvbed/current/bin/pvbed", sys.executable))
    assert "pvbed.service" not in run("systemd-analyze", "verify", "--man=no", path)


def test_the_windows_services_arguments_start_a_daemon(tmp_path):
    """WinSW cannot run here, but its command line can, with %BASE% filled in."""
    service = ElementTree.parse(DEPLOY / "windows" / "pvbed-service.xml")
    line = service.findtext("arguments").replace("\\", "/").replace("%BASE%", tmp_path.as_posix())
    flag, package, *arguments = shlex.split(line)
    assert (flag, package) == ("-m", "daq")
    pvbed("init", tmp_path / "site", "--simulated")
    with background(*arguments, until="11 modules"):
        assert json.loads(pvbed("status", "--site", tmp_path / "site", "--json").stdout)["running"]


@posix
@pytest.mark.parametrize("wrong", ["relative", "/with space", "/100%"])
def test_the_installer_refuses_a_folder_that_the_unit_would_misread(wrong, tmp_path):
    options = "--no-service", "--prefix", tmp_path / "opt", "--site", wrong
    assert "absolute path" in run("sh", DEPLOY / "install.sh", *options, status=2)
    assert not list(tmp_path.iterdir())


@posix
def test_the_installer_refuses_a_python_that_the_service_cannot_see(tmp_path):
    link = tmp_path / "python"
    link.write_text(
        "#!/bin/sh\ncase $2 in *_base_executable*) echo /home/me/.pyenv/bin/python ;; "
        f'*) exec {shlex.quote(sys.executable)} "$@" ;; esac\n'
    )
    link.chmod(0o755)
    options = "--prefix", "/dev/null/opt", "--site", "/dev/null/site"  # nothing can be made there
    environment = os.environ | {"PYTHON": str(link)}
    said = run("sh", DEPLOY / "install.sh", *options, status=2, env=environment)
    assert "cannot see /home/me/.pyenv/bin/python" in said


@posix
def test_the_installer_refuses_an_old_sqlite(tmp_path):
    (tmp_path / "sqlite3.py").write_text('sqlite_version = "3.34.1"')
    environment = os.environ | {"PYTHON": sys.executable, "PYTHONPATH": str(tmp_path)}
    options = "--no-service", "--prefix", tmp_path / "opt", "--site", tmp_path / "site"
    said = run("sh", DEPLOY / "install.sh", *options, status=1, env=environment)
    assert "SQLite 3.35 or later, and this Python has 3.34.1" in said
    assert not (tmp_path / "opt").exists()


@posix
@pytest.mark.soak
def test_the_installer_installs_upgrades_and_survives_a_failure(tmp_path):
    """It downloads the pinned requirements."""
    prefix, site = tmp_path / "opt", tmp_path / "site"
    install = "sh", DEPLOY / "install.sh", "--no-service", "--prefix", prefix, "--site", site
    environment = {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}
    options = {"env": environment | {"PYTHON": sys.executable}, "cwd": tmp_path}
    pvbed = prefix / "current" / "bin" / "pvbed"
    run(*install, **options)
    first = pvbed.resolve()
    run(pvbed, "init", site, "--simulated", **options)
    run(pvbed, "backup", "--site", site, **options)
    run(*install, **options)
    second = pvbed.resolve()
    assert second != first == (prefix / "previous" / "bin" / "pvbed").resolve()
    if shutil.which("systemd-analyze"):
        run("systemd-analyze", "verify", "--man=no", prefix / "current" / "pvbed.service")
    (site / "site.toml").write_text("[site]")
    assert "refuses site.toml" in run(*install, status=1, **options)
    assert pvbed.resolve() == second and len(list((prefix / "releases").iterdir())) == 2
