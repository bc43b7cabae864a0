"""The default method: the probability of each fault, from the joint likelihood of their sets."""

from dataclasses import replace

import numpy as np

from diag.faults.case import Case, Choice
from diag.faults.checks import Checks
from diag.faults.likelihood import Evidence
from diag.faults.search import log_odds_of, search
from diag.faults.serial import eliminate, significant
from diag.reconcile.observe import spreads
from diag.types import BoolArray, FloatArray

_CERTAIN = 1e3  # spreads; a larger fault adds no knowledge, and would swamp the arithmetic
_DEAD = 0.05  # a meter that shows less than this share of its flow
_IMPOSSIBLE = np.log(1e-4)  # not -inf: the bound may have been crossed for another fault's sake
_ENTRIES_AT_A_TIME = 1_500_000


def bayes(case: Case) -> Choice:
    """Names the most probable set. Equivalent faults share their probability."""
    faults, probabilities = np.zeros(case.rates.shape, dtype=bool), np.zeros(case.rates.shape)
    step = max(1, _ENTRIES_AT_A_TIME // len(case.model.errors) ** 2)
    for at in range(0, len(case), step):
        rows = slice(at, at + step)
        faults[rows], probabilities[rows] = _weigh(case.take(rows))
    return Choice(faults, probabilities)


def evidence_of(case: Case) -> Evidence:
    checks = tamed(case.checks)
    return Evidence(checks.projections, checks.gram, size_scales(case))


def size_scales(case: Case) -> FloatArray:
    """(W, E) the "one sigma" of each fault's size: its sensor's, or for a leak its estimate's.

    A sigma in % is next to nothing for a meter that is dead, so it is then taken of the flow.
    """
    checks, sensors = tamed(case.checks), len(case.model.measured)
    information = np.where(checks.information > 0, checks.information, np.inf)
    scales = np.where(case.sigma > 0, case.sigma, 1.0 / np.sqrt(information))
    readings = case.readings[:, :sensors]
    implied = readings - (checks.projections / information)[:, :sensors]
    dead = (np.abs(readings) < _DEAD * np.abs(implied)) & (np.abs(checks.scores[:, :sensors]) > 4)
    if dead.any():
        alive = np.hypot(*spreads(case.model, np.where(dead, implied, readings)))
        at_reading = np.hypot(*spreads(case.model, readings))
        scales[:, :sensors] *= np.where(dead, alive / at_reading, 1.0)
    return scales


def _weigh(case: Case) -> tuple[BoolArray, FloatArray]:
    log_odds = log_odds_of(case.rates)
    found = search(evidence_of(case), log_odds)
    faults, probabilities = found.best(), found.probabilities()
    rows = np.flatnonzero(faults.any(axis=1))
    for _ in range(3):
        impossible = _out_of_bounds(case.take(rows), faults[rows])
        rows, impossible = rows[impossible.any(axis=1)], impossible[impossible.any(axis=1)]
        if not len(rows):
            break
        log_odds[rows] += _IMPOSSIBLE * impossible
        found = search(evidence_of(case.take(rows)), log_odds[rows])
        faults[rows], probabilities[rows] = found.best(), found.probabilities()
    return faults, probabilities


def _out_of_bounds(case: Case, faults: BoolArray) -> BoolArray:
    """Biases that would clearly make a flow negative, or cross another bound."""
    model = case.model
    low, high = np.full((2, len(model.errors)), [[-np.inf], [np.inf]])
    for error, sensor in enumerate(model.plant.sensors.values()):
        variable = model.plant.variables[sensor.measures]
        low[error] = variable.unit.convert(variable.lower, sensor.unit)
        high[error] = variable.unit.convert(variable.upper, sensor.unit)
    sizes, margins = case.checks.sizes(faults)
    truth = case.readings - sizes
    crossed = ((truth < low - 4 * margins) & (sizes > 0)) | (truth > high + 4 * margins) & (
        sizes < 0
    )
    return np.asarray(faults & crossed)


def tamed(checks: Checks) -> Checks:
    """With absurd faults, such as a reading of 1e12, cut down to merely huge ones."""
    rows = np.flatnonzero(np.abs(checks.scores).max(axis=1, initial=0.0) > 10 * _CERTAIN)
    if not len(rows):
        return checks
    part = checks.take(rows)
    found = eliminate(part, 0.05, least=_CERTAIN)
    found = significant(part, found, np.full((len(rows), 1), _CERTAIN))
    sizes, margins = part.sizes(found)
    excess = sizes - np.clip(sizes, -_CERTAIN * margins, _CERTAIN * margins)
    residual = checks.residual.copy()
    residual[rows] -= (part.signatures @ excess[:, :, None])[:, :, 0]
    return replace(checks, residual=residual)
