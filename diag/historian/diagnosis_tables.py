"""The tables of root causes, advisories, maintenance and the networks' versions."""

import sqlalchemy as sa

from diag.historian.tables import UtcTime, metadata

# A row for each window that gave evidence.
diagnoses = sa.Table(
    "diagnoses",
    metadata,
    sa.Column("plant_id", sa.ForeignKey("plants.id"), primary_key=True),
    sa.Column("time", UtcTime, primary_key=True),
    sa.Column("plant_version", sa.Integer, nullable=False),
    sa.Column("network_version", sa.Integer),
    sa.Column("beliefs", sa.Text, nullable=False),  # JSON: probabilities and sizes
    sa.Column("evidence", sa.Text),  # JSON; NULL if nothing is suspected
)

advisories = sa.Table(
    "advisories",
    metadata,
    sa.Column("plant_id", sa.ForeignKey("plants.id"), primary_key=True),
    sa.Column("number", sa.Integer, primary_key=True),
    sa.Column("key", sa.Text, nullable=False),
    # Its windows are being done again. It keeps its number and its actions in case it comes back.
    sa.Column("withdrawn", sa.Boolean, nullable=False),
    sa.Column("raised", UtcTime, nullable=False),
    sa.Column("cleared", UtcTime),
    sa.Column("since", UtcTime, nullable=False),
    sa.Column("seen", UtcTime, nullable=False),
    sa.Column("faults", sa.Text, nullable=False),  # JSON list, likeliest first
    sa.Column("probability", sa.Double, nullable=False),
    sa.Column("size", sa.Double),
    sa.UniqueConstraint("plant_id", "key"),
    sa.Index(None, "plant_id", "cleared"),
)

advisory_actions = sa.Table(
    "advisory_actions",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("plant_id", sa.ForeignKey("plants.id"), nullable=False),
    sa.Column("number", sa.Integer, nullable=False),
    sa.Column("time", UtcTime, nullable=False),
    sa.Column("by", sa.Text, nullable=False),
    sa.Column("action", sa.Text, nullable=False),  # acknowledge, shelve or close
    sa.Column("until", UtcTime),
    sa.Column("verdict", sa.Text),  # JSON
    sa.Column("note", sa.Text, nullable=False),
    sa.Index(None, "plant_id", "number"),
)

maintenance = sa.Table(
    "maintenance",
    metadata,
    sa.Column("plant_id", sa.ForeignKey("plants.id"), primary_key=True),
    sa.Column("kind", sa.Text, primary_key=True),  # calibration or cleaning
    sa.Column("subject", sa.Text, primary_key=True),
    sa.Column("time", UtcTime, primary_key=True),
    sa.Column("recorded", UtcTime, nullable=False),
    sa.Column("by", sa.Text, nullable=False),
    sa.Column("note", sa.Text, nullable=False),
)

network_versions = sa.Table(
    "network_versions",
    metadata,
    sa.Column("plant_id", sa.ForeignKey("plants.id"), primary_key=True),
    sa.Column("version", sa.Integer, primary_key=True),
    sa.Column("created", UtcTime, nullable=False),
    sa.Column("by", sa.Text, nullable=False),
    sa.Column("start", UtcTime),
    sa.Column("end", UtcTime),
    sa.Column("report", sa.Text, nullable=False),  # JSON: scores and notes
)

network_sections = sa.Table(
    "network_sections",
    metadata,
    sa.Column("plant_id", sa.ForeignKey("plants.id"), primary_key=True),
    sa.Column("version", sa.Integer, primary_key=True),
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("content", sa.Text, nullable=False),  # JSON
)

# The newest row of a plant says which version is in use.
network_adoptions = sa.Table(
    "network_adoptions",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("plant_id", sa.ForeignKey("plants.id"), nullable=False, index=True),
    sa.Column("version", sa.Integer),  # NULL for the shipped networks
    sa.Column("time", UtcTime, nullable=False),
    sa.Column("by", sa.Text, nullable=False),
    sa.Column("rollback", sa.Boolean, nullable=False),
)
