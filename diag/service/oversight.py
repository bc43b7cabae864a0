"""How far the diagnosis can be trusted: what nothing checks, and how its probabilities held."""

import functools
from bisect import bisect_right
from dataclasses import dataclass

import pandas as pd

from diag.advice.causes.suspects import error_of
from diag.faults.methods import blind_spots
from diag.historian.database import Store
from diag.historian.diagnoses import diagnosis_at
from diag.historian.plants import require_plant
from diag.plant.model import Plant
from diag.reconcile.model import Model
from diag.service.advisories import verdicts
from diag.service.checking import Check, check_plant
from diag.service.downloads import solving
from diag.service.results import WindowResult
from diag.service.storage import daily_coverage
from diag.service.trends import Trend

_EDGES = (0.0, 0.3, 0.7, 0.9, 1.0)


@dataclass(frozen=True)
class Reliability:
    """The suspects to which a version gave a probability between `low` and `high`."""

    version: int  # 0 is the shipped one
    low: float
    high: float
    suspects: int
    stated: float  # their mean probability
    found: float  # the share that people found to be the culprit


def reliability(store: Store, plant: Plant) -> list[Reliability]:
    """From the advisories that people have closed, as they stood before that."""
    cases: dict[tuple[int, int], list[tuple[float, bool]]] = {}
    with store.connect() as connection:
        plant_id = require_plant(connection, plant.name)
        for verdict in verdicts(connection, plant_id):
            if (then := diagnosis_at(connection, plant_id, verdict.time)) is None:
                continue
            for error in set(verdict.suspected):
                faults = then.beliefs["probabilities"].items()
                stated = min(sum(p for name, p in faults if error_of(name) == error), 1.0)
                key = (then.network_version or 0, bisect_right(_EDGES[1:-1], stated))
                cases.setdefault(key, []).append((stated, verdict.culprit == error))
    return [
        Reliability(
            version,
            _EDGES[band],
            _EDGES[band + 1],
            len(own),
            sum(stated for stated, _ in own) / len(own),
            sum(found for _, found in own) / len(own),
        )
        for (version, band), own in sorted(cases.items())
    ]


def unchecked(result: WindowResult) -> dict[str, str]:
    """The sensors whose error no balance would have shown in this window, and why."""
    reasons = {}
    for tag, row in result.sensors.iterrows():
        if pd.isna(row["measured"]):
            reasons[tag] = "No good reading"
        elif result.variables.loc[row["measures"], "class"] == "nonredundant":
            reasons[tag] = "No second sensor and no balance"
    return reasons


@functools.lru_cache(maxsize=8)
def tank_blind_spots(plant: Plant) -> list[str]:
    if not any(node.holdup for node in plant.nodes.values()):
        return []
    with solving:
        return blind_spots(Model(plant))


@functools.lru_cache(maxsize=2)
def checked(plant: Plant) -> Check:
    with solving:
        return check_plant(plant)


def deviation(plant: Plant, tag: str, trend: Trend) -> pd.Series:
    """A sensor's reading minus the reconciled value, in the sensor's unit."""
    sensor = plant.sensors[tag]
    scale = plant.variables[sensor.measures].unit.factor / sensor.unit.factor
    return (trend.measured[tag] - trend.reconciled["value"]) * scale


def coverage_grid(
    store: Store, plant: Plant, start: pd.Timestamp, end: pd.Timestamp
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Good readings by tag and UTC day, and as shares of each tag's best day. The worst first."""
    daily = daily_coverage(store, plant, start, end)
    days = pd.date_range(start.floor("D"), end, freq="D")
    counts = daily.pivot_table("good", "tag", "day", "sum").reindex(
        index=list(plant.tags), columns=days
    )
    counts = counts.astype(float).fillna(0.0)
    shares = counts.div(counts.max(axis=1).clip(lower=1), axis=0)
    order = shares.mean(axis=1).sort_values(kind="stable").index
    return counts.loc[order], shares.loc[order]
