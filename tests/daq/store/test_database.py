"""Tests databases with an older or newer schema, and opening one only to read."""

import shutil
import sqlite3
import tempfile
from contextlib import closing
from importlib import resources
from types import SimpleNamespace

import psycopg
import pytest
import sqlalchemy as sa

from daq.store import database as database_module
from daq.store.database import open_database, open_read_only
from daq.store.errors import DatabaseError
from daq.store.schema import REVISION
from tests.sites import NOON, count, rows, site_of, store_sweeps, sweep_of

NEXT = f"""\
import sqlalchemy as sa
from alembic import op
revision, down_revision = "9999", "{REVISION}"
def upgrade():
    op.add_column("sweeps", sa.Column("added", sa.Double))
    op.execute("{{}}")
"""


@pytest.fixture
def next_release(tmp_path, monkeypatch):
    def install(statement="SELECT 1"):
        folder = shutil.copytree(resources.files("migrations"), tmp_path / "migrations")
        (folder / "versions" / "9999.py").write_text(NEXT.format(statement))
        monkeypatch.setattr(database_module, "resources", SimpleNamespace(files=lambda _: folder))
        monkeypatch.setattr(database_module, "REVISION", "9999")

    return install


@pytest.fixture
def where(database, tmp_path):
    """Return the path or URL of a database with one sweep."""
    store_sweeps(site_of(database), [(1, NOON, sweep_of())])
    return tmp_path / "pvbed.db" if database.engine.name == "sqlite" else database.name


def schema_state(database):
    with database.read() as connection:
        columns = [column["name"] for column in sa.inspect(connection).get_columns("sweeps")]
        revision = connection.scalar(sa.text("SELECT version_num FROM alembic_version"))
    return revision, "added" in columns


def test_an_older_one_is_backed_up_then_migrated_and_a_newer_refused(
    database, where, next_release, monkeypatch, tmp_path
):
    next_release()
    if isinstance(where, str):
        with pytest.raises(DatabaseError, match="pvbed sync --migrate"), open_read_only(where):
            pass
        with pytest.raises(DatabaseError, match="pg_dump"), open_database(where):
            pass
    assert schema_state(database) == (REVISION, False)
    with open_database(where, migrate_shared=True) as migrated:
        assert schema_state(migrated) == ("9999", True) and count(migrated, "sweeps") == 1
    monkeypatch.undo()
    for opener in (open_database, open_read_only):
        with pytest.raises(DatabaseError, match="newer"), opener(where):
            pass
    if not isinstance(where, str):
        with open_read_only(tmp_path / f"pvbed-schema-{REVISION}.db") as kept:
            assert schema_state(kept) == (REVISION, False) and count(kept, "sweeps") == 1


def test_a_migration_that_fails_changes_nothing(database, where, next_release):
    next_release("SELECT * FROM nowhere")
    with pytest.raises(DatabaseError, match="nowhere"), open_database(where, migrate_shared=True):
        pass
    assert schema_state(database) == (REVISION, False)


def test_without_room_for_the_backup_nothing_is_migrated(
    sqlite, next_release, tmp_path, monkeypatch
):
    next_release()
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    with (
        pytest.raises(DatabaseError, match="its backup failed"),
        open_database(tmp_path / "pvbed.db"),
    ):
        pass
    assert schema_state(sqlite) == (REVISION, False) and not list(tmp_path.glob("*schema*"))


def test_an_older_file_is_read_through_a_copy_that_is_then_removed(
    sqlite, next_release, tmp_path, monkeypatch
):
    store_sweeps(site_of(sqlite), [(1, NOON, sweep_of())])  # still in the write-ahead log
    next_release()
    temporary = tmp_path / "temporary"
    temporary.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(temporary))
    with open_read_only(tmp_path / "pvbed.db") as reader:
        assert schema_state(reader) == ("9999", True) and count(reader, "sweeps") == 1
        with pytest.raises(DatabaseError, match="readonly"), reader.write() as connection:
            connection.execute(sa.text("DELETE FROM events"))
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    with pytest.raises(DatabaseError, match="Make room"), open_read_only(tmp_path / "pvbed.db"):
        pass
    assert schema_state(sqlite) == (REVISION, False)
    assert not [*temporary.iterdir(), *tmp_path.glob("*schema*")]


def test_a_reader_reads_and_cannot_write(where):
    with open_read_only(where) as reader:
        assert len(rows(reader, "curves")) == 1
        with pytest.raises(DatabaseError, match=r"read-?only"), reader.write() as connection:
            connection.execute(sa.text("DELETE FROM events"))


def test_a_reader_creates_nothing_and_needs_no_right_but_select(postgresql_url, tmp_path):
    with closing(sqlite3.connect(tmp_path / "empty.db")):
        pass
    for where in (postgresql_url, tmp_path / "empty.db", tmp_path / "absent.db"):
        with pytest.raises(DatabaseError, match=r"is empty|is not a file"), open_read_only(where):
            pass
    assert [path.stat().st_size for path in tmp_path.iterdir()] == [0]
    url = sa.make_url(postgresql_url)
    with open_database(postgresql_url), psycopg.connect(postgresql_url) as admin:
        admin.execute(f"CREATE ROLE {url.database} LOGIN")
        admin.execute(f"GRANT SELECT ON ALL TABLES IN SCHEMA public TO {url.database}")
    with open_read_only(str(url.set(username=url.database))) as reader:
        assert rows(reader, "released_curves") == []
