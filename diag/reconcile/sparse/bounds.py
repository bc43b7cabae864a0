"""The least further adjustment that brings every estimate within its bounds.

This is the dual problem, which has an unknown only for each bound that is crossed, and is a
non-negative least squares (Lawson and Hanson, 1974). Bounds that repeat one another do no harm.
"""

import numpy as np

from diag.reconcile.bounds import violation
from diag.reconcile.model import Model
from diag.reconcile.sparse import Sparse
from diag.reconcile.sparse.linear import Linear
from diag.types import FloatArray

MOST_BOUNDS = 2500
_ROUNDS = 30


def bounded_step(model: Model, linear: Linear) -> FloatArray | None:
    """None if the bounds contradict the equations, or too many are crossed."""
    scale = np.where(linear.unobservable, np.nan, linear.scale)
    step = linear.step(linear.scores)
    unbounded = linear.state + step
    side = np.zeros(len(step))  # 1 where a lower bound is in play, -1 an upper one
    for _ in range(_ROUNDS):
        target = linear.state + step
        crossed = violation(model, target, scale) > 0
        if not crossed.any():
            return step
        wanted = np.where(target < model.lower, 1.0, -1.0)
        if (side == wanted)[crossed].all():
            return None
        side[crossed] = wanted[crossed]
        columns = np.flatnonzero(side)
        if len(columns) > MOST_BOUNDS:
            return None
        gap = np.where(side > 0, model.lower - unbounded, unbounded - model.upper)[columns]
        weights = (linear.terms(columns) @ linear.root).multiply(side[columns, None]).tocsr()
        push = _multipliers(_covariance(linear, weights), gap)
        pushed = linear.unchecked(weights.multiply(push[:, None]).sum(axis=0)[None])[:, 0]
        step = linear.step(linear.scores - pushed)
    return None


def _covariance(linear: Linear, weights: Sparse) -> FloatArray:
    batches = linear.batches(weights.shape[0])
    return np.hstack([weights @ linear.unchecked(weights[batch].toarray()) for batch in batches])


def _multipliers(covariance: FloatArray, gap: FloatArray) -> FloatArray:
    """The m >= 0 that minimizes m' covariance m / 2 - m' gap."""
    from scipy.optimize import nnls  # slow to import, and seldom needed

    spread = np.sqrt(np.where(np.diagonal(covariance) > 0, np.diagonal(covariance), np.inf))
    strengths, directions = np.linalg.eigh(covariance / spread / spread[:, None])
    strengths = np.sqrt(np.maximum(strengths, 1e-13))
    right = directions.T @ (gap / spread) / strengths
    try:
        return np.asarray(
            nnls((directions * strengths).T, right, maxiter=30 * len(gap))[0] / spread
        )
    except RuntimeError:
        return np.zeros(len(gap))
