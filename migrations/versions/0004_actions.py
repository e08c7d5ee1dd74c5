"""Adds what people do to a running site: actions, sweeps on request, and ends of exclusions."""

from pathlib import Path

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"

KEY = sa.BigInteger().with_variant(sa.Integer, "sqlite")
INSTANT = sa.DateTime(timezone=True)

# The two things for which the databases have no common SQL.
JSON_ELEMENT = {"sqlite": "json_extract({}, '$[{}]')", "postgresql": "(CAST({} AS JSON) ->> {})"}
NUMBER_AS_TEXT = {
    "sqlite": "printf('%.15g', ROUND({}, 6))",
    "postgresql": "CAST(CAST(ROUND(CAST({} AS NUMERIC), 6) AS DOUBLE PRECISION) AS TEXT)",
}


def upgrade() -> None:
    op.add_column("sweeps", sa.Column("on_request", sa.Boolean))
    op.add_column("exclusions", sa.Column("before_day_rules", sa.Boolean))
    op.create_table(
        "exclusion_ends",
        sa.Column("exclusion_id", KEY, sa.ForeignKey("exclusions.id"), primary_key=True),
        sa.Column("end_time", INSTANT, nullable=False),
        sa.Column("entered_at", INSTANT, nullable=False),
        sa.Column("entered_by", sa.Text, nullable=False),
        sa.Column("reason", sa.Text, nullable=False),
    )
    op.create_table(
        "actions",
        sa.Column("id", KEY, primary_key=True),
        sa.Column("site_id", KEY, sa.ForeignKey("sites.id"), nullable=False),
        sa.Column("entered_at", INSTANT, nullable=False),
        sa.Column("position", sa.Integer, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("entered_by", sa.Text, nullable=False),
        sa.Column("reason", sa.Text, nullable=False),
        sa.Column("description", sa.Text, nullable=False),
        sa.Column("module_id", KEY, sa.ForeignKey("modules.id")),
        sa.Column("alarm", sa.Text),
        sa.Column("load_mode", sa.Text),
        sa.Column("alarm_start_time", INSTANT),
        sa.Column("end_time", INSTANT),
        sa.Column("load_voltage", sa.Double),
        sa.UniqueConstraint("site_id", "entered_at", "position", name="uq_actions_site_id"),
    )
    dialect = op.get_bind().dialect.name
    template = Path(__file__).with_name("0004_views.sql").read_text(encoding="utf-8")
    views = template.format(
        table=JSON_ELEMENT[dialect].format("h.setting", 0),
        name=JSON_ELEMENT[dialect].format("h.setting", 1),
        factor=NUMBER_AS_TEXT[dialect].format("c.factor"),
        shift=NUMBER_AS_TEXT[dialect].format("c.shift"),
    )
    for statement in views.split(";")[:-1]:
        op.execute(statement)
