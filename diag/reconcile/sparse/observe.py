"""One window's observations, with their correlation as a sparse matrix."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from diag.reconcile.fit import Observations
from diag.reconcile.model import Model
from diag.reconcile.observe import spreads
from diag.reconcile.sparse import Sparse
from diag.types import FloatArray

Pairs = dict[tuple[int, int], float]  # correlations by channel, the lower one first


@dataclass(frozen=True)
class Window:
    observations: Observations  # of one window, and without their correlation
    correlation: Sparse | None  # (N, N) of the state's columns


def steady_window(model: Model, values: FloatArray, count: FloatArray | float = 1) -> Window:
    """From (S,) means of so many readings each."""
    offset, noise = spreads(model, values[None])
    sigma = np.hypot(offset, noise / np.sqrt(np.maximum(count, 1)))
    steady = np.zeros((1, len(model.tanks)))
    observations = Observations(np.hstack([values[None], steady]), np.hstack([sigma, steady]))
    return Window(observations, correlation_of(model, stated_pairs(model)))


def stated_pairs(model: Model) -> Pairs:
    position = {channel: i for i, channel in enumerate(model.channels)}
    return {
        (min(position[a], position[b]), max(position[a], position[b])): value
        for a, b, value in model.plant.correlations
    }


def correlation_of(model: Model, pairs: Pairs) -> Sparse | None:
    if not pairs:
        return None
    size, cells = len(model.column_units), tuple(model.error_columns[np.array(list(pairs))].T)
    half = sparse.csr_array((list(pairs.values()), cells), shape=(size, size))
    return sparse.csr_array(half + half.T + sparse.eye_array(size))
