"""Adds the record of imports, and the views of who changed what."""

from pathlib import Path

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

KEY = sa.BigInteger().with_variant(sa.Integer, "sqlite")
INSTANT = sa.DateTime(timezone=True)

# The two things for which the databases have no common SQL.
JSON_ELEMENT = {"sqlite": "json_extract({}, '$[{}]')", "postgresql": "(CAST({} AS JSON) ->> {})"}
NUMBER_AS_TEXT = {
    "sqlite": "printf('%.15g', ROUND({}, 6))",
    "postgresql": "CAST(CAST(ROUND(CAST({} AS NUMERIC), 6) AS DOUBLE PRECISION) AS TEXT)",
}


def upgrade() -> None:
    op.create_table(
        "imports",
        sa.Column("id", KEY, primary_key=True),
        sa.Column("site_id", KEY, sa.ForeignKey("sites.id"), nullable=False),
        sa.Column("identity", sa.Text, nullable=False),
        sa.Column("file_name", sa.Text, nullable=False),
        sa.Column("sha256", sa.Text, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("module_id", KEY, sa.ForeignKey("modules.id")),
        sa.Column("rows_added", sa.Integer, nullable=False),
        sa.Column("remapped", sa.Boolean, nullable=False),
        sa.Column("finished", sa.Boolean, nullable=False),
        sa.Column("start_time", INSTANT, nullable=False),
        sa.Column("end_time", INSTANT, nullable=False),
        sa.Column("entered_at", INSTANT, nullable=False),
        sa.Column("entered_by", sa.Text, nullable=False),
        sa.Column("reason", sa.Text, nullable=False),
        sa.UniqueConstraint("site_id", "identity", name="uq_imports_site_id"),
    )
    dialect = op.get_bind().dialect.name
    template = Path(__file__).with_name("0003_views.sql").read_text(encoding="utf-8")
    views = template.format(
        table=JSON_ELEMENT[dialect].format("h.setting", 0),
        name=JSON_ELEMENT[dialect].format("h.setting", 1),
        factor=NUMBER_AS_TEXT[dialect].format("c.factor"),
        shift=NUMBER_AS_TEXT[dialect].format("c.shift"),
    )
    for statement in views.split(";")[:-1]:
        op.execute(statement)
