"""Seeded random flow networks against exact rational arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
import yaml
from scipy.optimize import nnls

from diag.plant.loading import parse_plant
from diag.reconcile.model import Model
from diag.reconcile.observe import observe_values
from diag.reconcile.solve import solve
from tests.reconcile.support import Solved


def random_network(random, decades):
    """Flows are sums of loops, so they balance. Node 0 is the outside world."""
    flows = {}
    for _ in range(random.integers(2, 6)):
        loop = random.choice(7, random.integers(2, 5), replace=False).tolist()
        size = 10 ** random.uniform(0, decades)
        for edge in zip(loop, loop[1:] + loop[:1], strict=True):
            flows[edge] = flows.get(edge, 0) + size
    incidence = np.array([[(to == n) - (of == n) for of, to in flows] for n in range(1, 7)])
    truth = np.array(list(flows.values()))
    streams = {
        f"S{i}": {key: f"N{node}" for key, node in zip(("from", "to"), edge, strict=True) if node}
        for i, edge in enumerate(flows)
    }
    return streams, incidence, truth


def plant_text(streams, sigma):
    sensors = {name: {"sigma": float(own)} for name, own in zip(streams, sigma, strict=True)}
    return yaml.safe_dump({"streams": streams, "sensors": sensors}, sort_keys=False)


def null_space(rows, width):
    """Exact, by Gauss-Jordan elimination."""
    rows, pivots = [[Fraction(x) for x in row] for row in rows], {}
    for column in range(width):
        pivot = next(
            (r for r in rows if r[column] and not any(r is p for p in pivots.values())), None
        )
        if pivot is not None:
            pivot[:] = [x / pivot[column] for x in pivot]
            for row in rows:
                if row is not pivot:
                    row[:] = [a - row[column] * b for a, b in zip(row, pivot, strict=True)]
            pivots[column] = pivot
    return [
        [-pivots[c][free] if c in pivots else Fraction(c == free) for c in range(width)]
        for free in range(width)
        if free not in pivots
    ]


def determined(incidence, measured):
    known = np.eye(len(measured), dtype=int)[measured]
    loose = null_space(np.vstack([incidence, known]).tolist(), len(measured))
    return np.array([not any(vector[i] for vector in loose) for i in range(len(measured))])


def exact_estimate(incidence, readings, sigma):
    """The Lagrange conditions, with the right-hand side as a last column."""
    count, nodes = len(sigma), len(incidence)
    weight = [
        0 if np.isnan(y) else 1 / Fraction(s) ** 2 for y, s in zip(readings, sigma, strict=True)
    ]
    rows = [[*row, *[0] * (nodes + 1)] for row in incidence.tolist()]
    for i, own in enumerate(weight):
        diagonal = [own * (i == j) for j in range(count)]
        rows.append(
            [*diagonal, *incidence[:, i].tolist(), -own * Fraction(np.nan_to_num(readings[i]))]
        )
    return np.array([float(x) for x in null_space(rows, count + nodes + 1)[-1][:count]])


@pytest.mark.parametrize("decades", [1, 6])
@pytest.mark.parametrize("seed", range(30))
def test_values_and_classes_with_any_sensors_missing(seed, decades):
    random = np.random.default_rng(seed)
    streams, incidence, truth = random_network(random, decades)
    sigma = 0.01 * truth
    readings = truth + sigma * random.standard_normal(len(truth))
    readings[random.random(len(truth)) < 0.35] = np.nan
    measured = np.isfinite(readings)
    solved = Solved(
        plant_text(streams, sigma), dict(zip(streams, readings, strict=True)), bounded=False
    )

    known, expected = determined(incidence, measured), exact_estimate(incidence, readings, sigma)
    assert solved.status == "ok"
    for i, name in enumerate(streams):
        if measured[i]:
            checked = determined(incidence, measured & (np.arange(len(truth)) != i))[i]
            assert solved.kind[name] == ("redundant" if checked else "nonredundant")
        else:
            assert solved.kind[name] == ("observable" if known[i] else "unobservable")
    assert solved.value.isna().tolist() == (~known).tolist()
    assert (abs(solved.value - expected) <= 1e-6 * solved.sigma + 1e-9)[known].all()
    squares = np.nansum(np.square((readings - expected) / sigma))
    assert solved.fit.statistic[0] == pytest.approx(squares, abs=1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_no_flow_comes_out_negative(seed):
    random = np.random.default_rng(seed)
    streams, incidence, truth = random_network(random, 1)
    readings = truth - 4 + 3 * random.standard_normal(len(truth))
    solved = Solved(plant_text(streams, truth * 0 + 1), dict(zip(streams, readings, strict=True)))
    penalized = np.vstack([np.eye(len(truth)), 1e5 * incidence])
    expected = nnls(penalized, np.r_[readings, np.zeros(len(incidence))], maxiter=10**4)[0]
    assert solved.status == "ok"
    assert solved.value.min() >= 0
    assert solved.value.to_numpy() == pytest.approx(expected, abs=1e-4)


def test_stated_uncertainty_is_the_scatter_of_the_estimates():
    random = np.random.default_rng(3)
    streams, _, truth = random_network(random, 1)
    model = Model(parse_plant(plant_text(streams, 0.02 * truth)))
    fit = solve(
        model,
        observe_values(model, truth * (1 + 0.02 * random.standard_normal((4000, len(truth))))),
    )
    assert fit.values.std(axis=0) == pytest.approx(fit.sigmas[0], rel=0.06)
    assert fit.statistic.mean() == pytest.approx(fit.dof[0], rel=0.06)
