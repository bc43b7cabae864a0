"""Set-point advice."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    op.create_table(
        "setpoint_advice",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("plant_id", sa.Integer, sa.ForeignKey("plants.id"), nullable=False),
        sa.Column("time", sa.BigInteger, nullable=False),
        sa.Column("plant_version", sa.Integer, nullable=False),
        sa.Column("network_version", sa.Integer),
        sa.Column("advice", sa.Text, nullable=False),
        sa.Column("decision", sa.Text),
        sa.Column("decided", sa.BigInteger),
        sa.Column("by", sa.Text),
        sa.Column("note", sa.Text),
        sa.UniqueConstraint("plant_id", "time"),
        sqlite_autoincrement=True,
    )
