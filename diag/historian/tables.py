"""The shared metadata, the type of every time column, and the tables of plants and readings."""

from datetime import datetime

import pandas as pd
import sqlalchemy as sa

# Named constraints can be dropped by a later migration, on SQLite too.
metadata = sa.MetaData(
    naming_convention={
        "pk": "pk_%(table_name)s",
        "fk": "fk_%(table_name)s_%(column_0_name)s",
        "uq": "uq_%(table_name)s_%(column_0_N_name)s",
        "ix": "ix_%(table_name)s_%(column_0_N_name)s",
    }
)


def to_micros(time: datetime) -> int:
    stamp = pd.Timestamp(time)
    if stamp.tzinfo is None:
        raise ValueError(f"{time} has no time zone")
    return int(stamp.as_unit("us").asm8.view("int64"))


def from_micros(micros: int) -> pd.Timestamp:
    return pd.Timestamp(int(micros), unit="us", tz="UTC")


class UtcTime(sa.TypeDecorator[pd.Timestamp]):
    """Microseconds since 1970 in UTC, which no database or session setting can shift."""

    impl = sa.BigInteger
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: sa.Dialect) -> int | None:
        return None if value is None or value is pd.NaT else to_micros(value)

    def process_result_value(self, value: int | None, dialect: sa.Dialect) -> pd.Timestamp | None:
        return None if value is None else from_micros(value)


plants = sa.Table(
    "plants",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("name", sa.Text, nullable=False, unique=True),
    sa.Column("version", sa.Integer, nullable=False),  # of the plant file last used
    sa.Column("changed_since", UtcTime),  # earliest reading written since the runner last looked
)

plant_versions = sa.Table(
    "plant_versions",
    metadata,
    sa.Column("plant_id", sa.ForeignKey("plants.id"), primary_key=True),
    sa.Column("version", sa.Integer, primary_key=True),
    sa.Column("digest", sa.Text, nullable=False),
    sa.Column("origin", sa.Text, nullable=False),
    sa.Column("text", sa.Text, nullable=False),
    sa.Column("created", UtcTime, nullable=False),
    sa.UniqueConstraint("plant_id", "digest"),
)

tags = sa.Table(
    "tags",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("plant_id", sa.ForeignKey("plants.id"), nullable=False),
    sa.Column("name", sa.Text, nullable=False),
    sa.Column("unit", sa.Text, nullable=False),  # of the stored values
    sa.UniqueConstraint("plant_id", "name", "unit"),
)

# No foreign key: it would be checked for each of many millions of rows.
readings = sa.Table(
    "readings",
    metadata,
    sa.Column("tag_id", sa.Integer, primary_key=True),
    sa.Column("time", UtcTime, primary_key=True),
    sa.Column("value", sa.Double),  # NULL is a bad reading
    sqlite_with_rowid=False,
)

reading_days = sa.Table(
    "reading_days",
    metadata,
    sa.Column("tag_id", sa.ForeignKey("tags.id"), primary_key=True),
    sa.Column("day", UtcTime, primary_key=True),
    sa.Column("good", sa.Integer, nullable=False),
    sa.Column("bad", sa.Integer, nullable=False),
    sqlite_with_rowid=False,
)

imports = sa.Table(
    "imports",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("plant_id", sa.ForeignKey("plants.id"), nullable=False, index=True),
    sa.Column("time", UtcTime, nullable=False),
    sa.Column("by", sa.Text, nullable=False),
    sa.Column("origin", sa.Text, nullable=False),
    sa.Column("added", sa.BigInteger, nullable=False),
    sa.Column("corrected", sa.BigInteger, nullable=False),
)

source_cursors = sa.Table(
    "source_cursors",
    metadata,
    sa.Column("plant_id", sa.ForeignKey("plants.id"), primary_key=True),
    sa.Column("source", sa.Text, primary_key=True),  # the variable that holds its URL
    sa.Column("position", UtcTime, nullable=False),
)
