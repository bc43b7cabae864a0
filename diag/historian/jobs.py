"""Work that the screens have handed to a process of its own."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
import sqlalchemy as sa

from diag.historian.tables import UtcTime, metadata

jobs = sa.Table(
    "jobs",
    metadata,
    sa.Column("id", sa.Integer, primary_key=True),
    sa.Column("plant_id", sa.ForeignKey("plants.id"), nullable=False),
    sa.Column("kind", sa.Text, nullable=False),
    sa.Column("by", sa.Text, nullable=False),
    sa.Column("start", UtcTime),  # of the period to work on
    sa.Column("end", UtcTime),
    sa.Column("created", UtcTime, nullable=False),
    sa.Column("beat", UtcTime, nullable=False),
    sa.Column("state", sa.Text, nullable=False),
    sa.Column("share", sa.Double, nullable=False),
    sa.Column("message", sa.Text, nullable=False),
)


@dataclass(frozen=True)
class Job:
    id: int
    plant_id: int
    kind: str  # train or run
    by: str
    start: pd.Timestamp | None
    end: pd.Timestamp | None
    created: pd.Timestamp
    beat: pd.Timestamp
    state: str  # running, done, failed or cancelled
    share: float  # of the present task
    message: str  # the task, and in the end the outcome


def add_job(connection: sa.Connection, **values: Any) -> int:
    return int(connection.execute(jobs.insert().values(values).returning(jobs.c.id)).scalar_one())


def update_running(connection: sa.Connection, job_id: int, **values: Any) -> bool:
    """False if the job is no longer running."""
    update = jobs.update().where(jobs.c.id == job_id, jobs.c.state == "running")
    return bool(connection.execute(update.values(values)).rowcount)


def read_job(connection: sa.Connection, job_id: int) -> Job:
    return Job(*connection.execute(sa.select(jobs).filter_by(id=job_id)).one())


def latest_job(connection: sa.Connection, plant_id: int, kind: str) -> Job | None:
    query = sa.select(jobs).filter_by(plant_id=plant_id, kind=kind).order_by(jobs.c.id.desc())
    row = connection.execute(query.limit(1)).first()
    return None if row is None else Job(*row)
