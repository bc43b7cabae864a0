"""The state of fouling surfaces, and their blows."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.create_table(
        "fouling",
        sa.Column("plant_id", sa.Integer, sa.ForeignKey("plants.id"), primary_key=True),
        sa.Column("time", sa.BigInteger, primary_key=True),
        sa.Column("surface", sa.Text, primary_key=True),
        sa.Column("network_version", sa.Integer),
        sa.Column("advice", sa.Text, nullable=False),
        sa.Column("ground", sa.Text, nullable=False),
        sa.Column("probability", sa.Double),
        sa.Column("belief", sa.LargeBinary, nullable=False),
        sa.Column("conditions", sa.Text, nullable=False),
    )
    op.create_table(
        "blows",
        sa.Column("plant_id", sa.Integer, sa.ForeignKey("plants.id"), primary_key=True),
        sa.Column("known", sa.BigInteger, primary_key=True),
        sa.Column("surface", sa.Text, primary_key=True),
        sa.Column("time", sa.BigInteger, nullable=False),
        sa.Column("inferred", sa.Boolean, nullable=False),
        sa.Column("removed", sa.Double, nullable=False),
        sa.Column("after_blow", sa.Double, nullable=False),
    )
