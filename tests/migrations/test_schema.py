import sqlite3
from contextlib import closing

import pytest
import sqlalchemy as sa
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext

from daq.store.database import open_database
from daq.store.errors import DatabaseError
from daq.store.schema import REVISION, metadata
from daq.store.views import view

CURVES = "site module time poa_global temp_module i_sc v_oc i_mp v_mp p_mp poa_change"
PROMISED = {
    "curves": f"{CURVES} poa_check_change soiling_derate verdict reasons",
    "released_curves": f"{CURVES} poa_check_change soiling_derate ghi temp_air u_p_mp u_poa_global",
    "curve_points": "curve_id points voltage current",
    "curve_verdicts": "curve_id rule value comparison limit_value outcome",
    "day_verdicts": "site day rule subject value comparison limit_value outcome excludes",
    "day_counts": "site module day expected measured bright stable fitted released",
    "weather": "site time ghi dni dhi temp_air wind_speed verdict",
    "mpp_power": "site module time p_mp poa_global temp_module released",
    "deployments": "site module latitude tilt azimuth start_time end_time area noct",
    "maintenance": "site day start_time end_time initials conditions sky surface tasks comments",
}


def test_the_migrations_give_the_tables_that_the_code_uses(database):
    with database.read() as connection:
        context = MigrationContext.configure(connection)
        assert context.get_current_revision() == REVISION
        assert compare_metadata(context, metadata) == []


def test_the_views_have_their_promised_columns(database):
    with database.read() as connection:
        for name, columns in PROMISED.items():
            assert set(columns.split()) <= set(view(connection, name).c.keys())


def test_sqlite_is_durable_and_lets_readers_run_beside_the_writer(tmp_path):
    with open_database(tmp_path / "pvbed.db") as database, database.read() as connection:
        pragmas = ("journal_mode", "synchronous", "page_size", "foreign_keys")
        assert [connection.scalar(sa.text(f"PRAGMA {p}")) for p in pragmas] == ["wal", 2, 16384, 1]


@pytest.mark.parametrize(
    ("script", "message"),
    [
        (
            "CREATE TABLE alembic_version AS SELECT '9999' AS version_num",
            "newer",
        ),
        ("CREATE TABLE recipes (dish)", "not a pvbed database"),
    ],
)
def test_a_newer_or_foreign_database_is_refused_untouched(tmp_path, script, message):
    path = tmp_path / "pvbed.db"
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)
    before = path.read_bytes()
    with pytest.raises(DatabaseError, match=message), open_database(path):
        pass
    assert path.read_bytes() == before


def test_a_file_that_is_no_database_is_named(tmp_path):
    (tmp_path / "pvbed.db").write_text("nothing of the kind " * 50)
    with (
        pytest.raises(DatabaseError, match=r"pvbed\.db: file is not a database"),
        open_database(tmp_path / "pvbed.db"),
    ):
        pass
