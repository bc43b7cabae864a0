"""What `diag run` hands to each kind of advice, a batch of windows at a time."""

from dataclasses import dataclass, field
from typing import Protocol

import pandas as pd
from sqlalchemy import Connection

from diag.plant.model import Plant
from diag.reconcile.fit import Fit, Observations
from diag.reconcile.model import Model
from diag.signals.windows import Windows
from diag.types import Json


@dataclass
class Batch:
    """Consecutive windows. One that was skipped or failed is here too, with `fit.ok` false."""

    plant: Plant
    plant_id: int
    plant_version: int
    model: Model
    windows: Windows
    observations: Observations
    fit: Fit  # before any fault is compensated
    estimates: Fit  # after; the diagnosis refines it for the stages that follow
    suspicion: pd.DataFrame  # set by the diagnosis: a row for each window, a probability by fault
    network_version: int | None = None  # to use; a replay keeps the one first used
    is_last: bool = False  # no later window is waiting
    linear: Fit | None = None  # `fit`, linearized with the window's own faults taken off
    # Stored beside `estimates`, for each window: faults, equivalent, probabilities.
    explanations: list[Json] = field(default_factory=list)


class Stage(Protocol):
    """A stage's rows and state are committed together with the batch's results.

    What it stores for a window depends on no later window, nor on where batches begin and end.
    Its state may come from an earlier version of the plant file or of the networks.
    """

    name: str

    def advance(self, connection: Connection, batch: Batch, state: Json | None) -> Json | None:
        """Stores its rows for the batch, and returns the state to start the next batch from."""

    def forget(self, connection: Connection, plant_id: int, since: pd.Timestamp) -> None:
        """Drops what it derived from `since` on, to be done again. What people entered stays."""
