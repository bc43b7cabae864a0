"""Writes a database as this release leaves it, for all later releases to open.

Run `python -m tests.historian.stored_database` at each release, and never change an older dump.
The plant and its readings are simulated.
"""

import sqlite3
import tempfile
from contextlib import closing
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

from diag.historian.database import open_store
from diag.plant.loading import parse_plant
from diag.service.importing import import_readings
from diag.service.run import run
from diag.service.training import train

FOLDER = Path(__file__).with_name("stored")
PLANT = """name: Stored
window: 1h
streams:
  F1: {to: A, unit: kg/s}
  F2: {from: A, to: B, unit: kg/s}
  F3: {from: B, unit: kg/s}
sensors:
  F1: {sigma: 0.1}
  F2: {sigma: 0.1}
  F3: {sigma: 0.1}
"""
HOURS, BIASED_FROM = 72, 60


def simulated(hours):
    """F2 reads 3 too high from BIASED_FROM on, and one reading of F3 is bad."""
    hour = np.arange(hours)
    index = pd.date_range("2025-01-06", periods=hours, freq="h", tz="UTC")
    frame = pd.DataFrame(
        {f"F{n}": 10 + (hour * (2 * n + 1) % 11 - 5) / 64 for n in (1, 2, 3)}, index
    )
    frame["F2"] += 3 * (hour >= BIASED_FROM)
    frame.iloc[5, 2] = np.nan
    return frame


def main():
    plant = parse_plant(PLANT, "plant.yaml")
    target = FOLDER / f"{version('plant-diag')}.sql"
    with tempfile.TemporaryDirectory() as folder:
        with open_store(f"{folder}/diag.db") as store:
            import_readings(store, plant, dict(simulated(BIASED_FROM).items()), "first.csv")
            train(store, plant)
            import_readings(store, plant, dict(simulated(HOURS).items()), "second.csv")
            run(store, plant)
        with closing(sqlite3.connect(f"{folder}/diag.db")) as connection:
            FOLDER.mkdir(exist_ok=True)
            target.write_text("\n".join(connection.iterdump()) + "\n")
    print(f"wrote {target}")


if __name__ == "__main__":
    main()
