"""Takes the windows that are not yet done through reconciliation and every stage."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime

import pandas as pd
from sqlalchemy import Connection

from diag.errors import StoreError
from diag.historian import progress as ledger
from diag.historian.database import Store
from diag.historian.extremes import add_extremes, forget_extremes
from diag.historian.plants import find_plant, lock_plant, register_plant
from diag.historian.progress import BEGINNING, Checkpoint, Period
from diag.historian.readings import peek_changes, take_changes
from diag.historian.results import forget_results, write_results
from diag.historian.run_lock import RunLock
from diag.plant.model import Plant
from diag.service import versions
from diag.service.batches import batches, results_of
from diag.service.diagnosing import DiagnosisStage
from diag.service.fouling import FoulingStage
from diag.service.heartbeat import beat, horizon
from diag.service.history import Piece, sensor_period
from diag.service.parallel import Pool
from diag.service.setpoints import SetpointStage
from diag.service.sizes import require_dense
from diag.service.stages import Batch, Stage
from diag.types import Progress, no_progress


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

    def add(self, batch: Batch) -> None:
        self.statuses.update(str(own).partition(":")[0] for own in batch.estimates.status)
        first, self.last = batch.windows.start[0], batch.windows.start[-1]
        self.first = min(self.first or first, first)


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

    def __post_init__(self) -> None:
        require_dense(self.plant, "diag run")

    def catch_up(
        self,
        redo: bool | datetime = False,
        progress: Progress = no_progress,
        following: bool = False,
    ) -> RunSummary:
        summary = RunSummary()
        while True:
            with self.store.begin() as connection:
                plant_id, periods = self._settle(connection, redo, summary)
                until = horizon(connection, plant_id, self.plant, whole_only=following)
            position = self._process(plant_id, periods, until, summary, progress)
            redo = False
            with self.store.begin() as connection:
                # An import that ran meanwhile may have changed what was just done.
                changed = peek_changes(connection, plant_id)
                if changed is None or changed >= position:
                    beat(connection, plant_id, "following" if following else "finished")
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
        if redo or not periods or periods[-1].versions != current:
            ledger.begin_period(connection, plant_id, Period(since, *current))
            periods = ledger.periods(connection, plant_id)
        earliest = min((time for time in changes if time is not None), default=None)
        if earliest is not None and earliest < ledger.position(connection, plant_id):
            summary.redone += self._rewind(connection, plant_id, earliest)
        summary.plant_version, summary.network_version = current
        if any(period.versions != current for period in periods):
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

    def _process(
        self,
        plant_id: int,
        periods: list[Period],
        until: pd.Timestamp | None,
        summary: RunSummary,
        progress: Progress,
    ) -> pd.Timestamp:
        """From the last checkpoint on. Returns the position reached."""
        with self.store.connect() as connection:
            checkpoint = ledger.last_checkpoint(connection, plant_id)
            span = sensor_period(connection, plant_id, self.plant, checkpoint.position, until)
        if span is None and checkpoint.position >= periods[-1].since:
            return checkpoint.position
        first, final = span or (checkpoint.position, periods[-1].since)
        for period, end in zip(periods, [*(own.since for own in periods[1:]), until], strict=True):
            if end is not None and end <= checkpoint.position:
                continue
            waiting = batches(self.store, self.pool, self.plant, plant_id, period, checkpoint, end)
            for batch, piece in waiting:
                batch.is_last &= end is until or piece.end >= final
                checkpoint = self._commit(batch, piece, checkpoint)
                summary.add(batch)
                progress("Processing windows", min((piece.end - first) / (final - first), 1), 1)
        return checkpoint.position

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
            results = results_of(batch)
            write_results(connection, batch.plant_id, results)
            add_extremes(connection, batch.plant_id, results)
            beat(connection, batch.plant_id, "working")
            state = {"signals": piece.state, "stages": states}
            reached = Checkpoint(piece.end, previous.windows + len(piece.windows), state)
            return ledger.save_checkpoint(connection, batch.plant_id, previous, reached)
