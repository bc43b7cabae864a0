"""Takes the windows that are not yet done through reconciliation and every stage."""

import functools
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

import pandas as pd
from sqlalchemy import Connection

from diag.errors import StoreError
from diag.faults.methods import diagnose
from diag.historian import progress as ledger
from diag.historian.database import Store
from diag.historian.extremes import add_extremes, forget_extremes
from diag.historian.plants import find_plant, lock_plant, plant_text, register_plant
from diag.historian.progress import BEGINNING, Checkpoint, Period
from diag.historian.readings import peek_changes, take_changes
from diag.historian.results import Layout, Results, forget_results, write_results
from diag.historian.run_lock import RunLock
from diag.plant.loading import parse_plant
from diag.plant.model import Plant
from diag.reconcile.fit import Fit, Observations
from diag.reconcile.model import Model
from diag.service import versions
from diag.service.diagnosing import DiagnosisStage
from diag.service.fouling import FoulingStage
from diag.service.heartbeat import Activity, beat
from diag.service.history import Piece, pieces, sensor_period
from diag.service.parallel import Pool
from diag.service.setpoints import SetpointStage
from diag.service.stages import Batch, Stage
from diag.signals.windows import Windows
from diag.types import Json, Progress, no_progress


class StoppedError(Exception):
    """Raised by a `progress` callback to end a run. What was committed stays."""


@dataclass
class RunSummary:
    statuses: Counter[str] = field(default_factory=Counter)  # by what precedes any colon
    first: pd.Timestamp | None = None
    last: pd.Timestamp | None = None
    redone: int = 0  # windows that had been done before
    plant_version: int = 0
    network_version: int | None = None
    current_since: pd.Timestamp | None = None  # set if earlier windows keep other versions

    @property
    def windows(self) -> int:
        return self.statuses.total()


class _Solved(NamedTuple):
    """What a worker sends back: a diagnosis without its model."""

    observations: Observations
    fit: Fit
    linear: Fit
    estimates: Fit
    explanations: list[Json]


def run(
    store: Store,
    plant: Plant,
    *,
    redo: bool | datetime = False,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Progress = no_progress,
) -> RunSummary:
    """Processes the stored windows that are not yet done, or whose readings have changed.

    `redo` does them all again, or those from a time on, with this plant file and the networks
    in use. Otherwise a window keeps the versions that it was first done with.
    """
    with RunLock(store, plant.name), Pool(workers, scheduler) as pool:
        return Runner(store, plant, pool).catch_up(redo, progress)


def all_stages() -> list[Stage]:
    return [DiagnosisStage(), FoulingStage(), SetpointStage()]


@dataclass
class Runner:
    """Whoever makes one holds the plant's RunLock."""

    store: Store
    plant: Plant
    pool: Pool
    stages: list[Stage] = field(default_factory=all_stages)

    def catch_up(
        self,
        redo: bool | datetime = False,
        progress: Progress = no_progress,
        until: datetime | None = None,
        afterwards: Activity = "finished",
    ) -> RunSummary:
        summary = RunSummary()
        while True:
            with self.store.begin() as connection:
                plant_id, periods = self._settle(connection, redo, summary)
                checkpoint = ledger.last_checkpoint(connection, plant_id)
            ends = [*(period.since for period in periods[1:]), until]
            for period, end in zip(periods, ends, strict=True):
                if end is None or checkpoint.position < end:
                    checkpoint = self._do_period(
                        plant_id, period, end, checkpoint, summary, progress
                    )
            redo = False
            with self.store.begin() as connection:
                # An import that ran meanwhile may have changed what was just done.
                changed = peek_changes(connection, plant_id)
                if changed is None or changed >= checkpoint.position:
                    beat(connection, plant_id, afterwards)
                    return summary

    def sign_off(self) -> None:
        """Tells the app that the runner was stopped, if the database can still be told."""
        with suppress(StoreError), self.store.begin() as connection:
            plant_id = find_plant(connection, self.plant.name)
            if plant_id is not None:
                beat(connection, plant_id, "stopped")

    def _settle(
        self, connection: Connection, redo: bool | datetime, summary: RunSummary
    ) -> tuple[int, list[Period]]:
        """Decides which versions do which windows, and rewinds to before whatever has changed."""
        plant_id, version = register_plant(connection, self.plant)
        beat(connection, plant_id, "working")
        current = (version, versions.in_use(connection, plant_id))
        periods = ledger.periods(connection, plant_id)
        since = ledger.frontier(connection, plant_id)
        changes = [take_changes(connection, plant_id)]
        if redo:
            since = BEGINNING if redo is True else min(since, pd.Timestamp(redo))
            changes.append(since)
        if (
            redo
            or not periods
            or (periods[-1].plant_version, periods[-1].network_version) != current
        ):
            ledger.begin_period(connection, plant_id, Period(since, *current))
            periods = ledger.periods(connection, plant_id)
        earliest = min((time for time in changes if time is not None), default=None)
        if earliest is not None and earliest < ledger.position(connection, plant_id):
            summary.redone += self._rewind(connection, plant_id, earliest)
        summary.plant_version, summary.network_version = current
        if any((period.plant_version, period.network_version) != current for period in periods):
            summary.current_since = periods[-1].since
        return plant_id, periods

    def _rewind(self, connection: Connection, plant_id: int, changed: pd.Timestamp) -> int:
        ledger.drop_checkpoints(connection, plant_id, after=changed)
        since = ledger.position(connection, plant_id)
        for stage in reversed(self.stages):
            stage.forget(connection, plant_id, since)
        forgotten = forget_results(connection, plant_id, since)
        forget_extremes(connection, plant_id, since)
        return forgotten

    def _do_period(
        self,
        plant_id: int,
        period: Period,
        end: datetime | None,
        checkpoint: Checkpoint,
        summary: RunSummary,
        progress: Progress,
    ) -> Checkpoint:
        start = max(checkpoint.position, period.since)
        with self.store.connect() as connection:
            text = plant_text(connection, plant_id, period.plant_version)
            plant = _model(text, self.plant.origin).plant
            span = sensor_period(
                connection, plant_id, plant, None if start == BEGINNING else start, end
            )
            limits = versions.section(connection, plant_id, period.network_version, "screening")
        if span is None:
            return checkpoint
        waiting = pieces(
            self.store, plant_id, plant, span[0], end, limits, checkpoint.state.get("signals")
        )
        for piece, solved in self._diagnosed(plant, waiting):
            batch = _batch(plant, plant_id, period, piece, solved)
            checkpoint = self._commit(batch, piece, checkpoint)
            summary.statuses.update(str(own).partition(":")[0] for own in batch.estimates.status)
            first = piece.windows.start[0]
            summary.first, summary.last = (
                min(summary.first or first, first),
                piece.windows.start[-1],
            )
            progress("Processing windows", (piece.end - span[0]) / (span[1] - span[0]), 1.0)
        return checkpoint

    def _diagnosed(self, plant: Plant, waiting: Iterator[Piece]) -> Iterator[tuple[Piece, _Solved]]:
        """Only this step can be shared out: the stages carry evidence from window to window."""
        sent: deque[Piece] = deque()  # not itertools.tee, which lets go of items only in blocks

        def tasks() -> Iterator[tuple[str, str, Windows]]:
            for piece in waiting:
                sent.append(piece)
                yield plant.text, plant.origin, piece.windows

        for solved in self.pool.map(_diagnose, tasks()):
            yield sent.popleft(), solved

    def _commit(self, batch: Batch, piece: Piece, previous: Checkpoint) -> Checkpoint:
        """Rows and states go in together, so a kill leaves either the whole batch or none of it."""
        with self.store.begin() as connection:
            lock_plant(connection, batch.plant_id)
            if ledger.position(connection, batch.plant_id) != previous.position:
                raise StoreError(f"Another runner has taken over '{self.plant.name}'.")
            before = previous.state.get("stages", {})
            states = {
                stage.name: stage.advance(connection, batch, before.get(stage.name))
                for stage in self.stages
            }
            results = _results(batch)
            write_results(connection, batch.plant_id, results)
            add_extremes(connection, batch.plant_id, results)
            beat(connection, batch.plant_id, "working")
            state = {"signals": piece.state, "stages": states}
            reached = Checkpoint(piece.end, previous.windows + len(piece.windows), state)
            return ledger.save_checkpoint(connection, batch.plant_id, previous, reached)


@functools.lru_cache(maxsize=4)
def _model(text: str, origin: str) -> Model:
    return Model(parse_plant(text, origin))


def _diagnose(task: tuple[str, str, Windows]) -> _Solved:
    text, origin, windows = task
    found = diagnose(_model(text, origin), windows)
    keys = ("faults", "equivalent", "probabilities")
    explanations = [{k: v for k in keys if (v := getattr(own, k))} for own in found.explanations]
    return _Solved(found.observations, found.fit, found.linear, found.estimates, explanations)


def _batch(plant: Plant, plant_id: int, period: Period, piece: Piece, solved: _Solved) -> Batch:
    return Batch(
        plant=plant,
        plant_id=plant_id,
        plant_version=period.plant_version,
        model=_model(plant.text, plant.origin),
        windows=piece.windows,
        observations=solved.observations,
        fit=solved.fit,
        estimates=solved.estimates,
        suspicion=pd.DataFrame(index=piece.windows.start),
        network_version=period.network_version,
        is_last=piece.is_last,
        linear=solved.linear,
        explanations=solved.explanations,
    )


def _results(batch: Batch) -> Results:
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
