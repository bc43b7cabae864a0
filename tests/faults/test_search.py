import itertools

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from diag.faults.likelihood import NOBODY, SIZES, Evidence
from diag.faults.search import log_odds_of, search


def evidence_of(signatures, residuals):
    return Evidence(residuals @ signatures, signatures.T @ signatures, np.ones(signatures.shape[1]))


def full_mixture(signatures, residual, members):
    """The sum over every choice of a normal for each fault, from the density of the residuals."""
    columns, identity = signatures[:, list(members)], np.eye(len(residual))
    terms = []
    for choice in itertools.product(range(4), repeat=len(members)):
        covariance = identity + (columns * np.take(SIZES.spreads, choice) ** 2) @ columns.T
        weight = np.log(np.take(SIZES.weights, choice)).sum()
        terms.append(weight + multivariate_normal.logpdf(residual, cov=covariance))
    return logsumexp(terms) - multivariate_normal.logpdf(residual, cov=identity)


def random_problem(seed, windows=1, checks=6, suspects=10):
    random = np.random.default_rng(seed)
    signatures = np.linalg.qr(random.normal(size=(suspects, checks)))[0].T
    sizes = random.uniform(3, 12, (windows, suspects)) * (random.random((windows, suspects)) < 0.15)
    return signatures, sizes @ signatures.T + random.normal(size=(windows, checks))


@pytest.mark.parametrize("members", [(0,), (0, 3), (1, 2, 3)])
@pytest.mark.parametrize("size", [0, 8, 300])
def test_the_closed_form_is_the_density_of_the_residuals(members, size):
    signatures, residuals = random_problem(1)
    residuals += size * signatures[:, members[0]]
    padded = np.array([[NOBODY, *members]])
    found = evidence_of(signatures, residuals).log_likelihood(np.array([0]), padded)
    assert found[0] == pytest.approx(full_mixture(signatures, residuals[0], members), abs=0.05)


def test_the_beam_agrees_with_enumeration():
    signatures, residuals = random_problem(2, windows=60)
    evidence, odds = evidence_of(signatures, residuals), np.log(0.05 / 0.95)
    sets = [s for k in range(6) for s in itertools.combinations(range(10), k)]
    members = np.array([(NOBODY,) * (5 - len(s)) + s for s in sets])
    holds = np.array([[e in s for e in range(10)] for s in sets])
    found = search(evidence, np.full(10, odds))
    same, misses = 0, []
    for w in range(60):
        score = evidence.log_likelihood(np.full(len(sets), w), members) + odds * holds.sum(axis=1)
        same += (holds[score.argmax()] == found.best()[w]).all()
        misses.append(np.abs(np.exp(score - logsumexp(score)) @ holds - found.probabilities()[w]))
    assert same >= 59
    assert np.mean(misses) < 0.01


@pytest.mark.parametrize("size", [30, 1e3, 3e4])
def test_a_huge_fault_is_not_split(size):
    signatures, _ = random_problem(3)
    found = search(evidence_of(signatures, size * signatures[:, [4]].T), np.full(10, -4.0))
    assert np.flatnonzero(found.best()[0]).tolist() == [4]


def test_twins_share_by_their_priors_and_the_unseen_keeps_its_own():
    signatures = np.array([[0.7, 0.7, 0, 0, 0.7], [0, 0, 0.7, 0, 0]])
    odds = log_odds_of(np.array([0.02, 0.01, 0.02, 0.03, 0.0]))
    found = search(evidence_of(signatures, np.array([[9.0, 0.0]])), odds)
    assert found.groups.tolist() == [[0, 0, 2, NOBODY, NOBODY]]
    assert found.probabilities()[0] == pytest.approx([0.669, 0.331, 0.004, 0.03, 0], abs=1e-3)


def test_a_window_does_not_depend_on_its_batch():
    signatures, residuals = random_problem(4, windows=30)
    odds = np.full(10, -3.0)
    together = search(evidence_of(signatures, residuals), odds).probabilities()
    alone = [search(evidence_of(signatures, r[None]), odds).probabilities()[0] for r in residuals]
    np.testing.assert_allclose(together, alone, atol=1e-9)


@pytest.mark.parametrize("shape", [(0, 3), (2, 0), (2, 3)])
def test_nothing_to_search(shape):
    evidence = Evidence(np.zeros(shape), np.zeros((shape[1],) * 2), np.ones(shape[1]))
    found = search(evidence, np.full(shape[1], -4.0))
    assert found.best().shape == shape
    assert not found.best().any()
