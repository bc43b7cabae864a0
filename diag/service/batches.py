"""Stored windows, reconciled and ready for the stages, under the versions in force for them."""

import functools
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from diag.faults.methods import diagnose
from diag.historian.database import Store
from diag.historian.plants import plant_text
from diag.historian.progress import Checkpoint, Period
from diag.historian.results import Layout, Results
from diag.plant.loading import parse_plant
from diag.plant.model import Plant
from diag.reconcile.fit import Fit, Observations
from diag.reconcile.model import Model
from diag.service import versions
from diag.service.history import Piece, pieces
from diag.service.parallel import Pool
from diag.service.stages import Batch
from diag.signals.windows import Windows
from diag.types import Json


class _Solved(NamedTuple):
    """What a worker sends back: a diagnosis without its model."""

    observations: Observations
    fit: Fit
    linear: Fit
    estimates: Fit
    explanations: list[Json]


def batches(
    store: Store,
    pool: Pool,
    plant: Plant,
    plant_id: int,
    period: Period,
    checkpoint: Checkpoint,
    end: pd.Timestamp | None,
) -> Iterator[tuple[Batch, Piece]]:
    """The period's windows after the checkpoint that start before `end`.

    Only this step can be shared out: the stages carry evidence from window to window.
    """
    with store.connect() as connection:
        text = plant_text(connection, plant_id, period.plant_version)
        limits = versions.section(connection, plant_id, period.network_version, "screening")
    model = _model(text, plant.origin)
    start, state = max(checkpoint.position, period.since), checkpoint.state.get("signals")
    sent: deque[Piece] = deque()  # not itertools.tee, which lets go of items only in blocks

    def tasks() -> Iterator[tuple[str, str, Windows]]:
        for piece in pieces(store, plant_id, model.plant, start, end, limits, state):
            sent.append(piece)
            yield text, plant.origin, piece.windows

    for solved in pool.map(_solve, tasks()):
        piece = sent.popleft()
        batch = Batch(
            plant=model.plant,
            plant_id=plant_id,
            plant_version=period.plant_version,
            network_version=period.network_version,
            model=model,
            windows=piece.windows,
            suspicion=pd.DataFrame(index=piece.windows.start),
            is_last=piece.is_last,
            **solved._asdict(),
        )
        yield batch, piece


@functools.lru_cache(maxsize=4)
def _model(text: str, origin: str) -> Model:
    return Model(parse_plant(text, origin))


def _solve(task: tuple[str, str, Windows]) -> _Solved:
    text, origin, windows = task
    found = diagnose(_model(text, origin), windows)
    keys = ("faults", "equivalent", "probabilities")
    explanations = [{k: v for k in keys if (v := getattr(own, k))} for own in found.explanations]
    return _Solved(found.observations, found.fit, found.linear, found.estimates, explanations)


def results_of(batch: Batch) -> Results:
    """The global test is from before any fault is compensated, the estimates from after."""
    estimates = batch.estimates
    return Results(
        layout=Layout.of(batch.plant),
        plant_version=batch.plant_version,
        time=batch.windows.start,
        network_version=[batch.network_version] * len(estimates),
        status=estimates.status.tolist(),
        statistic=batch.fit.statistic,
        dof=batch.fit.dof,
        explanations=batch.explanations,
        values=estimates.values,
        means=batch.windows.mean,
        sigmas=estimates.sigmas,
        classes=estimates.classes,
    )
