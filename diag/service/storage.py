"""What the historian holds, and copies of it."""

from datetime import datetime
from pathlib import Path

import pandas as pd

from diag.historian import coverage, journal
from diag.historian.backup import copy_database
from diag.historian.database import Store
from diag.historian.plants import require_plant
from diag.plant.model import Plant


def tag_coverage(store: Store, plant: Plant) -> pd.DataFrame:
    """tag, first, last, good, bad: a row for each tag of the plant, from daily counts."""
    with store.connect() as connection:
        return coverage.tag_totals(connection, require_plant(connection, plant.name), plant)


def daily_coverage(store: Store, plant: Plant, start: datetime, end: datetime) -> pd.DataFrame:
    """tag, day, good, bad: a row for each UTC day on which the tag has readings."""
    with store.connect() as connection:
        plant_id = require_plant(connection, plant.name)
        return coverage.daily_counts(connection, plant_id, plant, start, end)


def gaps(store: Store, plant: Plant, start: datetime, end: datetime) -> pd.DataFrame:
    """tag, start, end, longest first. It reads the period's readings, so keep that short."""
    with store.connect() as connection:
        plant_id = require_plant(connection, plant.name)
        return coverage.find_gaps(connection, plant_id, plant, start, end)


def recent_imports(store: Store, plant: Plant, limit: int = 20) -> pd.DataFrame:
    """time, by, origin, added, corrected: the imports that changed something, newest first."""
    with store.connect() as connection:
        return journal.recent_imports(connection, require_plant(connection, plant.name), limit)


def backup(store: Store, target: Path | None = None) -> Path:
    """Into `target`; under a name with the time if that is a folder, or beside the database."""
    if target is None or target.is_dir():
        source = store.path or Path("diag")
        name = f"{source.stem}-{pd.Timestamp.now('UTC'):%Y%m%dT%H%M%SZ}.db"
        target = (target or source.parent) / name
    copy_database(store, target)
    return target
