"""Results, and the runner's progress."""

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"


def _plant_key() -> sa.Column[int]:
    return sa.Column("plant_id", sa.Integer, sa.ForeignKey("plants.id"), primary_key=True)


def upgrade() -> None:
    op.create_table(
        "result_layouts",
        _plant_key(),
        sa.Column("plant_version", sa.Integer, primary_key=True),
        sa.Column("layout", sa.Text, nullable=False),
    )
    op.create_table(
        "results",
        _plant_key(),
        sa.Column("time", sa.BigInteger, primary_key=True),
        sa.Column("plant_version", sa.Integer, nullable=False),
        sa.Column("network_version", sa.Integer),
        sa.Column("status", sa.Text, nullable=False),
        sa.Column("statistic", sa.Double),
        sa.Column("dof", sa.Integer, nullable=False),
        sa.Column("explanation", sa.Text, nullable=False),
        sa.Column("numbers", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "result_extremes",
        _plant_key(),
        sa.Column("start", sa.BigInteger, primary_key=True),
        sa.Column("plant_version", sa.Integer, primary_key=True),
        sa.Column("last", sa.BigInteger, nullable=False),
        sa.Column("windows", sa.Integer, nullable=False),
        sa.Column("extremes", sa.LargeBinary, nullable=False),
    )
    op.create_table(
        "checkpoints",
        _plant_key(),
        sa.Column("position", sa.BigInteger, primary_key=True),
        sa.Column("windows", sa.BigInteger, nullable=False),
        sa.Column("lasting", sa.Boolean, nullable=False),
        sa.Column("state", sa.LargeBinary, nullable=False),
    )
    op.create_index("ix_checkpoints_plant_id_lasting", "checkpoints", ["plant_id", "lasting"])
    op.create_table(
        "run_periods",
        _plant_key(),
        sa.Column("since", sa.BigInteger, primary_key=True),
        sa.Column("plant_version", sa.Integer, nullable=False),
        sa.Column("network_version", sa.Integer),
    )
    op.create_table(
        "runners",
        _plant_key(),
        sa.Column("frontier", sa.BigInteger),
        sa.Column("activity", sa.Text, nullable=False),
        sa.Column("beat", sa.BigInteger, nullable=False),
        sa.Column("due", sa.BigInteger, nullable=False),
        sa.Column("problem", sa.Text, nullable=False),
    )
    op.create_table(
        "followed_files",
        _plant_key(),
        sa.Column("path", sa.Text, primary_key=True),
        sa.Column("signature", sa.Text, nullable=False),
    )
