"""Adds the history of settings, and lets things outlive their names."""

from pathlib import Path

import sqlalchemy as sa
from alembic import op

from migrations.history_0002 import add_histories

revision = "0002"
down_revision = "0001"

KEY = sa.BigInteger().with_variant(sa.Integer, "sqlite")
INSTANT = sa.DateTime(timezone=True)


def upgrade() -> None:
    for name in ("serial_number", "maker", "notes"):
        op.add_column("modules", sa.Column(name, sa.Text))
    for table in ("channels", "logger_runs"):
        op.add_column(table, sa.Column("first_name", sa.Text))
    settings_history = op.create_table(
        "settings_history",
        sa.Column("id", KEY, primary_key=True),
        sa.Column("site_id", KEY, sa.ForeignKey("sites.id"), nullable=False),
        sa.Column("entered_at", INSTANT, nullable=False),
        sa.Column("position", sa.Integer, nullable=False),
        sa.Column("entered_by", sa.Text, nullable=False),
        sa.Column("reason", sa.Text, nullable=False),
        sa.Column("kind", sa.Text, nullable=False),
        sa.Column("description", sa.Text, nullable=False),
        sa.Column("setting", sa.Text, nullable=False),
        sa.Column("value", sa.Text, nullable=False),
        sa.Column("start_time", INSTANT),
        sa.Column("end_time", INSTANT),
        sa.UniqueConstraint(
            "site_id", "entered_at", "position", name="uq_settings_history_site_id"
        ),
    )
    op.create_table(
        "module_measurements",
        sa.Column("id", KEY, primary_key=True),
        sa.Column("module_id", KEY, sa.ForeignKey("modules.id"), nullable=False),
        sa.Column("position", sa.Integer, nullable=False),
        sa.Column("day", sa.Date, nullable=False),
        *(sa.Column(name, sa.Double) for name in ("p_mp", "i_sc", "v_oc", "i_mp", "v_mp")),
        sa.Column("uncertainty", sa.Double),
        sa.Column("laboratory", sa.Text),
        sa.Column("notes", sa.Text),
        sa.UniqueConstraint("module_id", "position", name="uq_module_measurements_module_id"),
    )
    op.create_table(
        "weather_periods",
        sa.Column("site_id", KEY, sa.ForeignKey("sites.id"), primary_key=True),
        sa.Column("day", sa.Date, primary_key=True),
        sa.Column("position", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("start_time", INSTANT, nullable=False),
        sa.Column("end_time", INSTANT, nullable=False),
        sa.Column("verdict", sa.Text, nullable=False),
    )
    add_histories(op.get_bind(), settings_history)
    op.drop_column("mountings", "since")
    views = Path(__file__).with_name("0002_views.sql").read_text(encoding="utf-8")
    for statement in views.split(";")[:-1]:
        op.execute(statement)
