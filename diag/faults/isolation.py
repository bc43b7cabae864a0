"""Runs a method on a plant: solve, name the faults, compensate, and check that the names hold."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtri

from diag.faults.case import Case, Choice
from diag.faults.rescue import relinearized, worst_sensor
from diag.reconcile.fit import Fit, Observations, merge
from diag.reconcile.model import Model
from diag.reconcile.solve import solve
from diag.types import BoolArray, FloatArray, IntArray

Method = Callable[[Case], Choice]

_ROUNDS = 4
_FAR_OFF = 25.0  # spreads
_ABSURD = 1e7
_PRICE = 12.0  # chi-square that one more fault must save


@dataclass
class Isolation:
    """Filled in window by window. What a method does not give stays NaN."""

    model: Model
    observations: Observations
    method: Method
    alpha: float
    fit: Fit  # nothing free, as first solved
    linear: Fit  # nothing free, linearized near the truth
    estimates: Fit  # the faults free
    faults: BoolArray
    probabilities: FloatArray
    weights: FloatArray
    corrections: FloatArray

    @classmethod
    def start(
        cls, model: Model, observations: Observations, fit: Fit, method: Method, alpha: float
    ) -> "Isolation":
        shape = fit.errors.shape
        nothing = np.full((3, *shape), np.nan)
        faults = np.zeros(shape, dtype=bool)
        return cls(model, observations, method, alpha, fit, fit, fit, faults, *nothing)

    def case(self, rows: IntArray) -> Case:
        whole = Case(self.model, self.observations, self.linear, self.alpha)
        return whole if len(rows) == len(whole) else whole.take(rows)

    def run(self, tried: BoolArray) -> None:
        """Windows outside `tried` were skipped on purpose, and are left alone."""
        self._settle(np.flatnonzero(self.fit.ok))
        if self.model.is_linear:
            # Only an absurd reading with a sigma in % can make a linear plant lose a check.
            sigma = np.where(self.observations.sigma > 0, self.observations.sigma, np.nan)
            tried = tried & (
                np.fmax.reduce(sigma, axis=1) > _ABSURD * np.fmin.reduce(sigma, axis=1)
            )
        self._rescue(tried)
        if len(mended := np.flatnonzero(~self.fit.ok & self.estimates.ok)):
            self.fit = merge(self.fit, mended, self.linear.take(mended))

    def compensate(self, rows: IntArray) -> None:
        if len(rows):
            part = self.observations.take(rows)
            fit = solve(self.model, part, self.faults[rows], self.linear.state[rows])
            self.estimates = merge(self.estimates, rows, fit)

    def reported(self) -> Fit:
        """The estimates by the method's own rule, where that is not least squares."""
        channels = len(self.model.channels)
        weighted = (self.weights < 1).any(axis=1)
        replaced = (np.abs(self.corrections) > 0).any(axis=1)
        rows = np.flatnonzero((weighted | replaced) & self.estimates.ok)
        if not len(rows):
            return self.estimates
        part, plain = self.observations.take(rows), self.estimates.take(rows)
        if weighted.any():
            sigma = part.sigma / np.sqrt(self.weights[rows, :channels])
            fit = solve(self.model, replace(part, sigma=sigma), self.faults[rows], plain.state)
        else:
            values = part.values - self.corrections[rows, :channels]
            fit = solve(self.model, replace(part, values=values), start=plain.state)
            # A replaced reading is no new measurement, so the uncertainties stay as they were.
            fit = replace(plain, status=fit.status, values=fit.values, state=fit.state)
        return merge(self.estimates, rows[fit.ok], fit.take(fit.ok))

    def _settle(self, rows: IntArray) -> None:
        """A large fault bends the linearization, so choose again from the compensated point."""
        for round_ in range(_ROUNDS):
            rows = self._choose(rows)
            self.compensate(rows)
            rows = rows[self.estimates.ok[rows] & self.faults[rows].any(axis=1)]
            if self.model.is_linear or round_ == _ROUNDS - 1:
                return
            rows = self._relinearize(rows)

    def _choose(self, rows: IntArray) -> IntArray:
        """Returns the windows whose names have changed."""
        if not len(rows):
            return rows
        choice = self.method(self.case(rows))
        changed = (choice.faults != self.faults[rows]).any(axis=1)
        self.faults[rows] = choice.faults
        for name in ("probabilities", "weights", "corrections"):
            if (values := getattr(choice, name)) is not None:
                getattr(self, name)[rows] = values
        return np.asarray(rows[changed])

    def _relinearize(self, rows: IntArray) -> IntArray:
        if not len(rows):
            return rows
        part, estimates = self.observations.take(rows), self.estimates.take(rows)
        fit = relinearized(self.model, part, estimates, self.faults[rows])
        self.linear = merge(self.linear, rows[fit.ok], fit.take(fit.ok))
        return rows[fit.ok]

    def _rescue(self, tried: BoolArray) -> None:
        """Where the answer is missing or doubtful, start again with the worst sensor set free."""
        after = self.estimates
        several = self.faults.sum(axis=1) > 1
        unexplained = after.statistic > chdtri(np.maximum(after.dof, 1), 1e-6)
        far_off = self.model.is_linear | (self.fit.statistic > _FAR_OFF**2)
        rows = np.flatnonzero(tried & (~after.ok | (far_off & (several | unexplained))))
        if not len(rows):
            return
        free, state = worst_sensor(self.model, self.observations.take(rows), self.fit.take(rows))
        hopeful = free.any(axis=1) & (~after.ok[rows] | (free & ~self.faults[rows]).any(axis=1))
        rows, free, state = rows[hopeful], free[hopeful], state[hopeful]
        if not len(rows):
            return
        part = self.observations.take(rows)
        other = Isolation.start(self.model, part, self.fit.take(rows), self.method, self.alpha)
        other.faults, other.estimates = free, solve(self.model, part, free, state)
        near = other._relinearize(np.flatnonzero(other.estimates.ok))
        other._settle(near)
        better = other._cost() < self._cost()[rows]
        self._adopt(rows, other, better & np.isin(np.arange(len(rows)), near))

    def _cost(self) -> FloatArray:
        cost = self.estimates.statistic + _PRICE * self.faults.sum(axis=1)
        return np.where(self.estimates.ok, cost, np.inf)

    def _adopt(self, rows: IntArray, other: "Isolation", better: BoolArray) -> None:
        self.linear = merge(self.linear, rows[better], other.linear.take(better))
        self.estimates = merge(self.estimates, rows[better], other.estimates.take(better))
        for name in ("faults", "probabilities", "weights", "corrections"):
            getattr(self, name)[rows[better]] = getattr(other, name)[better]
