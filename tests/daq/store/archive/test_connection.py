"""Tests a link that is down, breaks or hangs, and the archive's password."""

import logging
import re
from dataclasses import replace

import psycopg
import pytest
import sqlalchemy as sa
import trustme
from filelock import FileLock

from daq.core.errors import PvbedError
from daq.daemon.fast_clock import step_until
from daq.ops.site import parse_settings
from daq.ops.status import read_status
from daq.store.archive import sync_site
from daq.store.database import open_read_only
from tests.archives import SITE_TOML, TUESDAY, Relay, content, measure, site_in
from tests.postgresql import free_port, new_database, throwaway_cluster
from tests.processes import ROOT
from tests.sites import MIDNIGHT, count, settings_of

SECRET = "s3cr3t"


def with_archive(site, url, **options):
    return replace(site, settings=settings_of(archive={"url": url, **options}))


def sync_status(site):
    return next(task for task in read_status(site).tasks if task.task == "sync")


def test_a_link_that_breaks_anywhere_leaves_whole_days(site, archive):
    measure(site, TUESDAY)
    counts = set()
    with Relay(site.settings.archive.url) as relay:
        for relay.limit in range(1000, 2_000_000, 70_000):
            relay.passed = 0
            try:
                sync_site(with_archive(site, relay.url))
                break
            except PvbedError:
                assert sync_status(site).state == "failing"
                counts.add(count(archive, "weather_values"))
    assert {0, 288} <= counts <= {0, 288, 576}
    assert sync_site(site)[0].rows == {"events": 1}  # that it works again
    assert content(archive) == content(site.database)
    assert sync_status(site).error is None


@pytest.mark.parametrize("limit", [0, 3000, 100_000])
def test_a_link_that_hangs_times_out(site, archive, limit):
    with Relay(site.settings.archive.url) as relay:
        relay.limit, relay.hangs = limit, True
        with pytest.raises(PvbedError, match=r"no answer for 1 s|timeout expired"):
            sync_site(with_archive(site, relay.url, timeout="1s"))
    assert sync_status(site).state == "failing"


def test_the_daemon_works_on_while_the_link_is_down_and_catches_up(tmp_path, archive):
    bare = {"tracers": {}, "loggers": {}, "modules": {}}
    with Relay(archive.name) as relay, site_in(tmp_path, relay.url, **bare) as site:
        relay.limit = 0
        for now in step_until(site, site.clock, MIDNIGHT + 5400):
            if now > MIDNIGHT + 3600 and not relay.limit:
                tasks = {task.task: task.state for task in read_status(site).tasks}
                assert tasks == {"backup": "ok", "sync": "failing"}
                relay.limit = float("inf")
        assert sync_status(site).state == "ok" and count(archive, "sites") == 1
        site.clock.now += 4 * 3600
        assert sync_status(site).state == "overdue"


def test_the_documented_url_syncs_over_tls_and_checks_the_certificate(tmp_path):
    authority, manual = trustme.CA(), (ROOT / "docs" / "archive.md").read_text(encoding="utf-8")
    (query,) = re.findall(r'url = "postgresql://[^"?]*(\?[^"]*sslrootcert=)[^"]*"', manual)
    authority.cert_pem.write_to_path(tmp_path / "right.crt")
    trustme.CA().cert_pem.write_to_path(tmp_path / "wrong.crt")
    with throwaway_cluster(authority.issue_cert("localhost")) as cluster:
        by_number = f"{new_database(cluster)}{query}{tmp_path.as_posix()}"
        by_name = by_number.replace("127.0.0.1", "localhost")
        with site_in(tmp_path / "site", f"{by_name}/right.crt") as site:
            measure(site)
            for url, refusal in (
                (f"{by_name}/wrong.crt", "certificate verify failed"),
                (f"{by_number}/right.crt", "does not match host name"),
                (f"{by_name.partition('?')[0]}?sslmode=disable", "no encryption"),
            ):
                with pytest.raises(PvbedError, match=refusal):
                    sync_site(with_archive(site, url))
            assert sync_site(site)[0].days == 1
            with open_read_only(site.settings.archive.url) as archive:
                assert content(archive, only=["sweeps"]) == content(site.database, only=["sweeps"])


def test_a_second_sync_of_the_site_is_refused(tmp_path):
    with (
        site_in(tmp_path, f"postgresql://127.0.0.1:{free_port()}/none") as site,
        FileLock(tmp_path / "sync.lock"),
        pytest.raises(PvbedError, match="Another sync"),
    ):
        sync_site(site)


def test_the_password_is_used_and_shown_nowhere(site, archive, monkeypatch, caplog):
    url = sa.make_url(archive.name)
    with psycopg.connect(archive.name, autocommit=True) as admin:
        admin.execute(f"CREATE ROLE {url.database} LOGIN PASSWORD '{SECRET}@/'")
        for kind in ("TABLES", "SEQUENCES"):
            rights = "SELECT, INSERT, UPDATE, DELETE" if kind == "TABLES" else "USAGE"
            admin.execute(f"GRANT {rights} ON ALL {kind} IN SCHEMA public TO {url.database}")
        with open(admin.execute("SHOW hba_file").fetchone()[0], "r+") as rules:  # noqa: PTH123
            others = rules.read()
            rules.seek(0)
            rules.write(f"host all {url.database} 127.0.0.1/32 scram-sha-256\n{others}")
        admin.execute("SELECT pg_reload_conf(), pg_sleep(0.5)")
    site = with_archive(site, str(url.set(username=url.database)), password={"env": "KEY"})
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("KEY", f"{SECRET} but wrong")
    with pytest.raises(PvbedError, match="password authentication failed") as refusal:
        sync_site(site)
    monkeypatch.setenv("KEY", f"{SECRET}@/")
    assert sync_site(site)[0].days == 1
    assert SECRET not in f"{refusal.value} {caplog.text} {content(site.database)}"


@pytest.mark.parametrize(
    "text",
    [
        f'[archive]\nurl = "postgresql://me:{SECRET}@host/db"',
        f'[archive]\nurl = "postgresql://me:a/{SECRET}#@?@host/db"',
        f'[archive]\nurl = "postgresql://me@host/db?password={SECRET}"',
        f'[archive]\nurl = "postgresql://me:{SECRET}/db"',
        f'[archive]\nurl = "host=here password={SECRET}"',
        f'[archive]\nurl = "postgresql://me@host/db"\npassword = "{SECRET}"',
        f'archive = "postgresql://me:{SECRET}@host/db"',
    ],
)
def test_a_password_in_site_toml_is_refused_and_not_repeated(text):
    with pytest.raises(PvbedError, match="archive") as refusal:
        parse_settings(f"{text}\n{SITE_TOML}")
    assert SECRET not in str(refusal.value)


def test_what_is_switched_off_is_no_longer_reported(tmp_path):
    bare = {"tracers": {}, "loggers": {}, "modules": {}}
    with site_in(tmp_path, f"postgresql://127.0.0.1:{free_port()}/none", **bare) as site:
        with pytest.raises(PvbedError):
            sync_site(site)
        site = replace(site, settings=settings_of(**bare, backup={"nightly": False}))
        assert sync_status(site).state == "failing"
        list(step_until(site, site.clock, site.clock() + 1))
        assert read_status(site).tasks == []
