"""Faults so large that a non-linear plant's first solution is far off, or is not found."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from diag.faults.checks import Checks
from diag.reconcile.fit import Fit, Observations
from diag.reconcile.linearize import linearize, patterns
from diag.reconcile.model import Model
from diag.reconcile.newton import Point, iterate
from diag.reconcile.observe import spreads
from diag.reconcile.problem import pose, starting_point, weigh
from diag.reconcile.solve import solve
from diag.types import BoolArray, FloatArray

_TRIES = 12


def relinearized(model: Model, observations: Observations, estimates: Fit, free: BoolArray) -> Fit:
    """The fit of the same readings with nothing free, but linearized near the truth.

    The biases are taken off, the plant is solved, and they are put back along their signatures.
    """
    sensors = len(model.measured)
    biases = np.where(free, np.nan_to_num(estimates.errors), 0.0)
    biases[:, len(model.channels) :] = 0.0
    values = observations.values - biases[:, : len(model.channels)]
    sigma = observations.sigma.copy()
    before, after = (
        np.hypot(*spreads(model, v[:, :sensors])) for v in (observations.values, values)
    )
    sigma[:, :sensors] *= np.divide(
        after, before, out=np.ones(after.shape), where=free[:, :sensors] & (before * after > 0)
    )
    fit = solve(model, replace(observations, values=values, sigma=sigma), start=estimates.state)
    moved = (fit.gain @ biases[:, :, None])[:, :, 0]
    errors = fit.errors + biases
    errors[:, :sensors] -= (moved / model.stretch)[:, model.measured] * (
        model.factor[model.measured] / model.factor[model.error_columns[:sensors]]
    )
    residual = fit.residual + (fit.signatures @ biases[:, :, None])[:, :, 0]
    return replace(fit, values=fit.values + moved, residual=residual, errors=errors)


def worst_sensor(
    model: Model, observations: Observations, fit: Fit
) -> tuple[BoolArray, FloatArray]:
    """(W, E) the one sensor without which each window fits best, and the state that it then has.

    The likeliest few are tried, until the rest agree. A window that none of them mends has none.
    """
    count = len(observations)
    suspicion = _suspicion(model, observations, fit)
    order = np.argsort(-suspicion, axis=1, kind="stable")
    free = np.zeros((count, len(model.errors)), dtype=bool)
    state, best = np.full(fit.state.shape, np.nan), np.full(count, np.inf)
    settled = np.zeros(count, dtype=bool)
    for number, sensors in enumerate(order.T[:_TRIES]):
        hopeful = (suspicion[np.arange(count), sensors] > 0) & ~(fit.ok & (number >= _TRIES // 3))
        rows = np.flatnonzero(hopeful & ~settled)
        trial = np.eye(len(model.errors), dtype=bool)[sensors[rows]]
        statistic, dof, reached = _try(model, observations.take(rows), trial)
        better = statistic < best[rows]
        free[rows[better]], state[rows[better]] = trial[better], reached[better]
        best[rows[better]] = statistic[better]
        settled[rows] = statistic < chdtri(np.maximum(dof, 1), 1e-3)
    return free, state


def _try(
    model: Model, observations: Observations, free: BoolArray
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Newton's method alone, from a start that ignores the free reading, and then from one that
    does not. A failure is cheap, and so is a state out of bounds or with that reading unchecked."""
    statistic, dof = np.full(len(free), np.inf), np.zeros(len(free))
    state = np.full((len(free), len(model.column_units)), np.nan)
    columns = model.error_columns[free.argmax(axis=1)]
    for attempt in (1, 2, 0):
        if not len(rows := np.flatnonzero(np.isinf(statistic))):
            break
        with np.errstate(all="ignore"):
            problem = pose(model, observations.take(rows), free[rows])
            solution = iterate(model, problem, starting_point(model, problem, attempt))
        for windows, ended, linear in solution.pieces:
            blind = linear.unobservable[:, np.searchsorted(linear.free, columns[rows[windows[0]]])]
            at, margin = solution.state[windows], 4 * linear.scale
            outside = (at < model.lower - margin) | (at > model.upper + margin)
            outside[:, linear.free] &= ~linear.unobservable
            good = ended & ~blind & ~outside.any(axis=1)
            found = rows[windows[good]]
            statistic[found] = np.square(linear.residual[good]).sum(axis=1)
            dof[found], state[found] = linear.dof[good], at[good]
    return statistic, dof, state


def _suspicion(model: Model, observations: Observations, fit: Fit) -> FloatArray:
    """(W, S) how badly each sensor disagrees at the readings themselves; 0 if it is no suspect."""
    sensors = len(model.measured)
    columns, functions = model.error_columns[:sensors], model.functions
    with np.errstate(all="ignore"):
        problem = pose(model, observations, None)
        point = Point.at(model, starting_point(model, problem))
        undefined = ~np.isfinite(point.imbalance + functions.by_row(np.add, point.entries, 0.0))
        # In an equation without a value, first try the sensors that the status names.
        inside = functions.by_column(np.add, undefined[:, functions.rows] * 1.0, 0.0)
        suspicion = inside[:, model.measured] + 1e-3
        for row in np.flatnonzero(~fit.ok):
            suspicion[row] += [3.0 * (tag in fit.status[row]) for tag in model.plant.sensors]
        for group in patterns(problem.known):
            if len(rows := group[~undefined[group].any(axis=1)]):
                part = weigh(model, problem.take(rows), point.state[rows])
                linear = linearize(model, part, *point.take(rows))
                everyone = np.ones((len(rows), len(linear.known)), dtype=bool)
                scores = np.zeros((len(rows), problem.known.shape[1]))
                scores[:, linear.known] = Checks(
                    linear.residual, linear.signatures, everyone
                ).scores
                suspicion[rows] += np.nan_to_num(np.abs(scores[:, columns]))
    return np.asarray(suspicion * (problem.known[:, columns] & (model.fault_rates[:sensors] > 0)))
