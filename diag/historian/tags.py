"""Which stored series belongs to a tag of the plant file, and in what unit it is kept.

Readings stay in the unit that they were first stored in, so a later plant file cannot change
what they mean. A unit of another kind starts a new series beside the old one.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
import sqlalchemy as sa

from diag.errors import InputError
from diag.historian.tables import tags
from diag.plant.model import Plant, Tag
from diag.plant.units import Unit
from diag.types import FloatArray


@dataclass(frozen=True)
class StoredTag:
    id: int
    tag: Tag
    unit: Unit  # of the stored values


def convert(values: FloatArray, unit: Unit, to: Unit) -> FloatArray:
    """Rounded to 13 digits, so that 7.2 t/h is 2 kg/s and not 1.9999999999999998."""
    if (unit.factor, unit.offset) == (to.factor, to.offset):
        return values
    with np.errstate(all="ignore"):
        exact = unit.convert(values, to)
        size = np.abs(exact) + abs(unit.offset - to.offset) / to.factor
        scale = 10.0 ** np.clip(12 - np.floor(np.log10(size)), 0, 22)
        return np.asarray(np.round(exact * scale) / scale)


def stored_tags(connection: sa.Connection, plant_id: int, plant: Plant) -> dict[str, StoredTag]:
    """The plant's tags that have readings."""
    found, stranded = _match(connection, plant_id, plant)
    for name, unit in stranded.items():
        raise InputError(
            f"{plant.origin}: {name} is in {plant.tags[name].unit.name}, but its stored readings "
            f"are in {unit}, which cannot be converted. Put the unit back, or import them again."
        )
    return found


def tags_for_writing(
    connection: sa.Connection, plant_id: int, plant: Plant, names: list[str]
) -> dict[str, StoredTag]:
    found, _ = _match(connection, plant_id, plant)
    for name in names:
        tag = plant.tags[name]
        if name not in found:
            new = tags.insert().values(plant_id=plant_id, name=name, unit=tag.unit.name)
            found[name] = StoredTag(
                connection.execute(new.returning(tags.c.id)).scalar_one(), tag, tag.unit
            )
    for bare in connection.execute(tags.select().filter_by(plant_id=plant_id, unit="")).all():
        stored = found.get(bare.name)
        if stored and stored.id == bare.id and stored.unit.name:
            connection.execute(tags.update().filter_by(id=bare.id).values(unit=stored.unit.name))
    return found


def _match(
    connection: sa.Connection, plant_id: int, plant: Plant
) -> tuple[dict[str, StoredTag], dict[str, str]]:
    """Also the tags that are stored only in a unit of another kind, with that unit."""
    by_name = defaultdict(list)
    for row in connection.execute(tags.select().filter_by(plant_id=plant_id).order_by(tags.c.id)):
        by_name[row.name].append(row)
    found, stranded = {}, {}
    for name, tag in plant.tags.items():
        # A renamed tag keeps its history if the old name is among its aliases.
        rows = by_name[name] or [row for alias in tag.aliases for row in by_name[alias]]
        for row in rows:
            # A plain number takes whatever unit the plant file comes to give it.
            as_is = row.unit in ("", tag.unit.name) or not tag.unit.name
            unit = tag.unit if as_is else plant.units.parse(row.unit)
            if unit.dimension == tag.unit.dimension:
                found[name] = StoredTag(row.id, tag, unit)
        if rows and name not in found:
            stranded[name] = rows[-1].unit
    return found, stranded
