import numpy as np
import pytest

from tests.faults.plants import CASES, model_of, run

JUNCTIONS = (CASES / "junctions_clogged_meter" / "plant.yaml").read_text().replace("10min", "30min")


def swinging(windows, amplitude=1.0):
    t = np.arange(30.0 * windows)
    s1, s2, s4, s6 = (
        level + amplitude * np.sin(2 * np.pi * t / period)
        for level, period in [(4, 15), (4, 10), (3, 30), (3, 6)]
    )
    flows = {
        "S1": s1,
        "S2": s2,
        "S3": s1 + s2,
        "S4": s4,
        "S5": s1 + s2 + s4,
        "S6": s6,
        "S7": s1 + s2 + s4 + s6,
    }
    return flows, np.random.default_rng(0).normal(0, 0.1, (7, len(t)))


def explained(flows, noise, text=JUNCTIONS):
    table = {tag: flow + own for (tag, flow), own in zip(flows.items(), noise, strict=True)}
    return [explanation.faults for explanation in run(model_of(text), table, "window").explanations]


@pytest.mark.parametrize("tag", ["S1", "S3", "S4", "S5", "S7"])
def test_bias_and_damping_are_both_estimated(tag):
    flows, noise = swinging(1)
    flows[tag] = flows[tag].mean() + 0.6 * (flows[tag] - flows[tag].mean())
    flows["S5"] = flows["S5"] + 1.0
    wanted = {f"damping:{tag}": 0.4, "bias:S5": 1.0}
    assert explained(flows, noise)[0] == pytest.approx(wanted, abs=0.1)


def test_a_frozen_sensor_has_lost_all_of_its_swing():
    flows, noise = swinging(1)
    flows["S3"], noise[2] = np.full(30, 8.0), 0
    assert explained(flows, noise)[0] == pytest.approx({"damping:S3": 1.0})


@pytest.mark.parametrize("amplitude", [0, 0.2, 1])
@pytest.mark.parametrize("stated", ["0.1", "0.3"])
def test_healthy_sensors_are_seldom_called_damped(amplitude, stated):
    faults = explained(*swinging(100, amplitude), JUNCTIONS.replace("0.1", stated))
    assert sum(any(name.startswith("damping") for name in own) for own in faults) <= 8
