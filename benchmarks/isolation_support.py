"""Networks and an exhaustive search, for the benchmarks of gross error isolation."""

import itertools

import numpy as np

from diag.faults.likelihood import NOBODY, Evidence
from diag.plant.loading import parse_plant
from diag.reconcile.model import Model


def generated_network(streams, seed=0):
    """Random paths from a feed to a product, so that every flow is positive. Sigma is 2.5%."""
    random, nodes, flows = np.random.default_rng(seed), round(0.45 * streams), {}

    def add(path):
        amount = random.uniform(5, 50)
        for ends in itertools.pairwise([None, *path, None]):
            flows[ends] = flows.get(ends, 0.0) + amount

    add(range(nodes))
    while len(flows) < streams:
        before = dict(flows)
        path = random.integers(nodes) + np.cumsum(random.integers(1, 5, size=3))
        add(list(dict.fromkeys((path % nodes).tolist())))
        if len(flows) > streams:
            flows = before
    lines = ["streams:"]
    for number, ends in enumerate(flows):
        given = [
            f"{key}: N{n}" for key, n in zip(("from", "to"), ends, strict=True) if n is not None
        ]
        lines.append(f"  S{number}: {{{', '.join(given)}}}")
    lines.append("sensors:")
    lines += [f"  S{n}: {{sigma: {0.025 * flow:.6f}}}" for n, flow in enumerate(flows.values())]
    return Model(parse_plant("\n".join(lines))), np.array(list(flows.values()))


def independent_sets(signatures, most):
    """(N, most) every linearly independent set of up to `most` columns, padded with NOBODY."""
    directions = signatures / np.linalg.norm(signatures, axis=0)
    gram, parts = directions.T @ directions, [np.full((1, most), NOBODY)]
    for size in range(1, most + 1):
        sets = np.array(list(itertools.combinations(range(len(gram)), size)))
        sets = sets[np.linalg.det(gram[sets[:, :, None], sets[:, None, :]]) > 1e-12]
        parts.append(np.pad(sets, ((0, 0), (most - size, 0)), constant_values=NOBODY))
    return np.vstack(parts)


def enumerated(evidence: Evidence, log_odds, window, sets):
    """(E,) the probabilities in one window, from the same likelihood over all of `sets`."""
    score = np.concatenate(
        [
            evidence.log_likelihood(np.full(len(part), window), part)
            for part in np.array_split(sets, 1 + len(sets) // 20_000)
        ]
    )
    score += np.append(log_odds, 0.0)[sets].sum(axis=1)
    weight = np.exp(score - score.max())
    totals = np.bincount(sets.ravel() + 1, np.repeat(weight, sets.shape[1]), len(log_odds) + 1)
    return totals[1:] / weight.sum()
