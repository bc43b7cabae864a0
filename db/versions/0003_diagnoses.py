"""Root causes, advisories, maintenance and the networks' versions."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.create_table(
        "diagnoses",
        sa.Column("plant_id", sa.Integer, sa.ForeignKey("plants.id"), primary_key=True),
        sa.Column("time", sa.BigInteger, primary_key=True),
        sa.Column("plant_version", sa.Integer, nullable=False),
        sa.Column("network_version", sa.Integer),
        sa.Column("beliefs", sa.Text, nullable=False),
        sa.Column("evidence", sa.Text),
    )
    op.create_table(
        "advisories",
        sa.Column("plant_id", sa.Integer, sa.ForeignKey("plants.id"), primary_key=True),
        sa.Column("number", sa.Integer, primary_key=True),
        sa.Column("key", sa.Text, nullable=False),
        sa.Column("withdrawn", sa.Boolean, nullable=False),
        sa.Column("raised", sa.BigInteger, nullable=False),
        sa.Column("cleared", sa.BigInteger),
        sa.Column("since", sa.BigInteger, nullable=False),
        sa.Column("seen", sa.BigInteger, nullable=False),
        sa.Column("faults", sa.Text, nullable=False),
        sa.Column("probability", sa.Double, nullable=False),
        sa.Column("size", sa.Double),
        sa.UniqueConstraint("plant_id", "key"),
    )
    op.create_index("ix_advisories_plant_id_cleared", "advisories", ["plant_id", "cleared"])
    op.create_table(
        "advisory_actions",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("plant_id", sa.Integer, sa.ForeignKey("plants.id"), nullable=False),
        sa.Column("number", sa.Integer, nullable=False),
        sa.Column("time", sa.BigInteger, nullable=False),
        sa.Column("by", sa.Text, nullable=False),
        sa.Column("action", sa.Text, nullable=False),
        sa.Column("until", sa.BigInteger),
        sa.Column("verdict", sa.Text),
        sa.Column("note", sa.Text, nullable=False),
    )
    op.create_index(
        "ix_advisory_actions_plant_id_number", "advisory_actions", ["plant_id", "number"]
    )
    op.create_table(
        "maintenance",
        sa.Column("plant_id", sa.Integer, sa.ForeignKey("plants.id"), primary_key=True),
        sa.Column("kind", sa.Text, primary_key=True),
        sa.Column("subject", sa.Text, primary_key=True),
        sa.Column("time", sa.BigInteger, primary_key=True),
        sa.Column("recorded", sa.BigInteger, nullable=False),
        sa.Column("by", sa.Text, nullable=False),
        sa.Column("note", sa.Text, nullable=False),
    )
    op.create_table(
        "network_versions",
        sa.Column("plant_id", sa.Integer, sa.ForeignKey("plants.id"), primary_key=True),
        sa.Column("version", sa.Integer, primary_key=True),
        sa.Column("created", sa.BigInteger, nullable=False),
        sa.Column("by", sa.Text, nullable=False),
        sa.Column("start", sa.BigInteger),
        sa.Column("end", sa.BigInteger),
        sa.Column("report", sa.Text, nullable=False),
    )
    op.create_table(
        "network_sections",
        sa.Column("plant_id", sa.Integer, sa.ForeignKey("plants.id"), primary_key=True),
        sa.Column("version", sa.Integer, primary_key=True),
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("content", sa.Text, nullable=False),
    )
    op.create_table(
        "network_adoptions",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("plant_id", sa.Integer, sa.ForeignKey("plants.id"), nullable=False),
        sa.Column("version", sa.Integer),
        sa.Column("time", sa.BigInteger, nullable=False),
        sa.Column("by", sa.Text, nullable=False),
        sa.Column("rollback", sa.Boolean, nullable=False),
    )
    op.create_index("ix_network_adoptions_plant_id", "network_adoptions", ["plant_id"])
