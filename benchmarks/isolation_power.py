"""Faults named by each method when all are allowed 0.03 wrong names a window. Simulated.

On the published flow networks, each sensor is biased by 3 to 12 sigma with a probability that
gives 1.5 biases a window. Thresholds are set on one run and measured on another.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml
from isolation_support import enumerated, independent_sets

from diag.faults.bayes import bayes, beam_for, evidence_of
from diag.faults.case import Case
from diag.faults.methods import METHODS
from diag.faults.search import log_odds_of, search
from diag.plant.loading import load_plant
from diag.reconcile.model import Model
from diag.reconcile.solve import solve
from diag.simulate.trials import Design, simulate
from diag.simulate.trials_scores import Calibration

CASES = Path(__file__).parents[1] / "tests" / "cases"
NETWORKS = [
    "bypass",
    "rosenberg_recycle",
    "dovi_recycle",
    "mandel",
    "atmospheric_tower",
    "steam_metering",
]
OTHERS = [name for name in METHODS if name not in ("bayes", "none", "window")]
WRONG_NAMES = 0.03
TRIALS = int(sys.argv[1]) if len(sys.argv) > 1 else 2000
SETS_ENUMERATED = 3_000_000  # over all windows of a network


def simulated(name, seed, trials):
    model = Model(load_plant(CASES / name / "plant.yaml"))
    flows = yaml.safe_load((CASES / name / "expected.yaml").read_text())["true_flows"]
    point = np.array([flows[tag] for tag in model.plant.sensors], dtype=float)
    model.fault_rates[:] = 1.5 / len(point)
    run = simulate(model, point, Design(), range(trials), seed)
    return Case(model, run.observations, solve(model, run.observations)), run.faults


def rates(named, real):
    return (named & real).sum() / real.sum(), (named & ~real).sum() / len(real)


def probability_limit(probabilities, real):
    wrong = np.sort(probabilities[~real])[::-1]
    return wrong[int(WRONG_NAMES * len(real))] + 1e-9


def level(method, case, real):
    """By bisection on log(-log(alpha)), since the level may have to be astronomically small."""
    low, high = np.log(0.1), np.log(200.0)
    for _ in range(7):
        middle = (low + high) / 2
        named = method(replace(case, alpha=np.exp(-np.exp(middle)))).faults
        low, high = (middle, high) if rates(named, real)[1] > WRONG_NAMES else (low, middle)
    return np.exp(-np.exp((low + high) / 2))


def against_enumeration(case, real):
    """The beam's power over enumeration's, both cut at the same number of wrong names."""
    seen = np.flatnonzero(case.checks.testable[0])
    most = min(int(case.fit.dof[0]), 6 if len(seen) < 20 else 4)
    sets = independent_sets(case.fit.signatures[0][:, seen], most)
    sets = np.where(sets < 0, sets, seen[sets])
    count = min(len(case), SETS_ENUMERATED // len(sets))
    case, real = case.take(slice(count)), real[:count]
    evidence, log_odds = evidence_of(case), log_odds_of(case.model.fault_rates)
    full = np.array([enumerated(evidence, log_odds, w, sets) for w in range(count)])
    beam = search(evidence, log_odds, beam_for(len(log_odds))).probabilities()
    powers = [rates(p > probability_limit(p, real), real)[0] for p in (beam, full)]
    return f"{powers[0] / powers[1]:.3f} ({count} windows, sets of up to {most})"


def main():
    table, notes, calibration = {name: [] for name in ["bayes", "bayes at 0.02", *OTHERS]}, [], []
    for name in NETWORKS:
        (tuning, known), (case, real) = simulated(name, 1, TRIALS), simulated(name, 2, TRIALS)
        for other in OTHERS:
            alpha = level(METHODS[other], tuning, known)
            table[other].append(rates(METHODS[other](replace(case, alpha=alpha)).faults, real))
        calibration.append(Calibration.of(bayes(case).probabilities, real))
        notes.append(
            f"{name}: calibration error {calibration[-1].error:.3f}; "
            f"power over enumeration {against_enumeration(case, real)}"
        )
        for label in ("bayes", "bayes at 0.02"):
            limit = probability_limit(bayes(replace(tuning)).probabilities, known)
            table[label].append(rates(bayes(replace(case)).probabilities > limit, real))
            tuning.model.fault_rates[:] = case.model.fault_rates[:] = 0.02

    print("Power (wrong names a window)\n\n| method |", " | ".join(NETWORKS), "| mean |")
    for label, row in table.items():
        cells = " | ".join(f"{power:.2f} ({wrong:.3f})" for power, wrong in row)
        print(f"| {label} | {cells} | {np.mean([power for power, _ in row]):.2f} |")
    ratios = np.array(table["bayes"])[:, 0] / np.array(table["imt"])[:, 0]
    print(f"\nbayes over imt: {ratios.round(2)}, mean {ratios.mean():.2f}", *notes, sep="\n")
    pooled = sum(calibration[1:], calibration[0])
    real_at_70 = pooled.real[6:8].sum() / pooled.count[6:8].sum()
    print(f"All: calibration error {pooled.error:.3f}; given 60 to 80%, {real_at_70:.0%} were real")


if __name__ == "__main__":
    main()
