"""What the commands that work on a stored plant begin with."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from diag.historian.database import Store
    from diag.plant.model import Plant


@contextmanager
def opened(plant_file: Path, db: str | None) -> Iterator[tuple["Store", "Plant"]]:
    from diag.historian.database import open_store
    from diag.plant.loading import load_plant

    plant = load_plant(plant_file)
    with open_store(db, create=False) as store:
        yield store, plant


def local_times(plant: "Plant", value: Any) -> Any:
    """A record for JSON, with every time in it on the plant's clock."""
    from diag.service.times import iso_time

    if isinstance(value, datetime):
        return iso_time(plant, value)
    if isinstance(value, dict):
        return {key: local_times(plant, item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [local_times(plant, item) for item in value]
    return value
