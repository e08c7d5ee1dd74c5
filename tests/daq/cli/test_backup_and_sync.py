"""Tests `sync`, `backup` and `verify` as the manual uses them."""

import json

import pytest

from daq.core.errors import PvbedError
from daq.store.archive import sync_site
from daq.store.daemon_lock import hold_daemon_lock
from tests.archives import TUESDAY, measure, site_in, tamper
from tests.commands import run, run_json
from tests.sites import LOCATION, sweep_of


def test_a_site_is_backed_up_lost_restored_and_recovered(tmp_path, postgresql_url):
    old, new = tmp_path / "old", tmp_path / "new"
    with site_in(old, postgresql_url) as site:
        measure(site)
        backup = run_json("backup", "--site", old)["path"]
        measure(site, TUESDAY)
        assert "2 days" in run("sync", "--site", old).stdout
        assert "nothing new" in run("sync", "--site", old).stdout
        original = run_json("verify", "--site", old)["data"]
        tamper(site, "UPDATE power_means SET p_mp = 130")
    assert "2011-03-22, power_means: at" in run("verify", "--site", old, status=1).stdout

    run("backup", "--restore", backup, "--site", new)
    assert "--recover" in run("sync", "--site", new, status=1).stderr
    with hold_daemon_lock(new), pytest.raises(PvbedError, match="Stop it first"):
        run("backup", "--restore", backup, "--site", new)
    assert "fetched" in run("sync", "--recover", "--site", new).stdout
    for source in (
        ("--site", new),
        ("--database", postgresql_url),
        ("--database", new / "pvbed.db"),
    ):
        assert run_json("verify", *source)["data"] == original


@pytest.mark.parametrize("url", ["postgresql://me:s3cr3t@host/db", "host=h password=s3cr3t"])
def test_a_password_on_the_command_line_is_refused_and_not_repeated(url):
    done = run("verify", "--database", url, status=2)
    assert "PGPASSWORD" in done.output and "s3cr3t" not in done.output


def test_sync_without_an_archive_says_what_to_add(tmp_path):
    with site_in(tmp_path), pytest.raises(PvbedError, match=r"Add \[archive\]"):
        run("sync", "--site", tmp_path)


def test_export_and_the_models_read_an_archive_of_two_sites(tmp_path, postgresql_url, monkeypatch):
    def sweep(channel, time):
        return sweep_of(300 + time % 86400 / 120, temp_module=20 + time // 3600 % 5 * 6)

    for name in ("Cocoa", "Other"):
        with site_in(tmp_path / name, postgresql_url, site=LOCATION | {"name": name}) as site:
            measure(site, sweep=sweep)
            sync_site(site)
    monkeypatch.chdir(tmp_path)
    archive = "--database", postgresql_url
    run("export", *archive, "--out", "all")
    run("export", "--site", "Cocoa", "--out", "local")
    assert len(list(tmp_path.glob("all/*.csv"))) == 6
    assert (tmp_path / "all/Cocoa_A.csv").read_bytes() == (
        tmp_path / "local/Cocoa_A.csv"
    ).read_bytes()

    fit = "model", "fit", "adr", "--module", "A", "--json"
    with pytest.raises(PvbedError, match=r"needs --location\. It has Cocoa, Other"):
        run(*fit, *archive)
    from_archive = json.loads(run(*fit, *archive, "--location", "Cocoa").stdout)
    from_site = json.loads(run(*fit, "--site", "Cocoa").stdout)
    assert (from_archive["number"], from_site["number"]) == (None, 1)
    assert from_archive["coefficients"] == pytest.approx(from_site["coefficients"])
