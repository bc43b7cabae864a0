from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import seuif97
from scipy.optimize import least_squares

from diag.plant.loading import load_plant
from diag.reconcile.model import Model
from diag.reconcile.observe import observe_values
from diag.reconcile.solve import solve
from tests.reconcile.support import Solved

CASES = Path(__file__).parents[1] / "cases"
MIXER = """
streams: {a: {to: M}, b: {to: M}, c: {from: M}}
variables: {ta: {}, tb: {}, tc: {}}
equations: {heat: a*ta + b*tb = c*tc}
sensors: {a: {sigma: 0.1}, b: {sigma: 0.1}, c: {sigma: 0.1}, ta: {sigma: 1}, tb: {sigma: 1}, tc: {sigma: 1}}
"""
SPRAY = """
variables:
  steam: {unit: t/h}
  spray: {unit: kg/s}
  p: {unit: bar}
  t_in: {unit: degC}
  t_water: {unit: degC}
  t_out: {unit: degC}
equations:
  heat: steam * h_water(p, t_in) + spray * h_water(p, t_water) = (steam + spray) * h_water(p, t_out)
sensors:
  steam: {sigma: 2}
  spray: {sigma: 0.1}
  PT: {measures: p, unit: barg, sigma: 0.5}
  t_in: {sigma: 2}
  t_water: {sigma: 2}
  TT: {measures: t_out, unit: degF, sigma: 3.6}
"""
READINGS = {"steam": 100, "spray": 1.5, "PT": 99, "t_in": 480, "t_water": 200, "TT": 824}


def test_steam_tables_and_units_against_an_independent_fit():
    def heat(steam, spray, p, t_in, t_water, t_out):
        h_in, h_water, h_out = (seuif97.pt2h(p / 10, t) for t in (t_in, t_water, t_out))
        return steam / 3.6 * (h_in - h_out) + spray * (h_water - h_out)

    read, sigma = np.array([100, 1.5, 100.01325, 480, 200, 440]), np.array([2, 0.1, 0.5, 2, 2, 2])
    fit = least_squares(
        lambda x: np.r_[(x - read) / sigma, 30 * heat(*x)], read, method="lm", x_scale=sigma
    )
    solved = Solved(SPRAY, READINGS)
    assert solved.value.to_numpy() == pytest.approx(fit.x, rel=1e-5)
    expected = np.sqrt(np.diag(np.linalg.inv(fit.jac.T @ fit.jac)))
    assert solved.sigma.to_numpy() == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("missing", list(READINGS))
def test_any_one_sensor_can_be_done_without(missing):
    whole = Solved(SPRAY, READINGS)
    exact = dict(zip(READINGS, whole.value, strict=True))
    exact |= {"PT": exact["PT"] - 1.01325, "TT": exact["TT"] * 1.8 + 32, missing: np.nan}
    assert Solved(SPRAY, exact).value.to_numpy() == pytest.approx(whole.value.to_numpy(), rel=1e-4)


def test_a_reading_outside_the_steam_tables_fails_its_window_alone_and_is_named():
    model = Solved(SPRAY, READINGS).model
    values = np.tile(np.array(list(READINGS.values()), dtype=float), (3, 1))
    values[1, 3] = 9999
    fit = solve(model, observe_values(model, values))
    assert fit.ok.tolist() == [True, False, True]
    assert "'heat'" in fit.status[1] and "t_in (9999)" in fit.status[1]
    assert np.isnan(fit.values[1]).all()


def test_equations_that_contradict_one_another_get_no_number():
    text = "variables: {x: {}}\nequations: {one: x = 1, two: x = 2}\nsensors: {x: {sigma: 1}}"
    for each in (text, text.replace("x = 2", "x*x = -4")):
        solved = Solved(each, {"x": 1.2})
        assert solved.status.startswith("not converged") and "equation '" in solved.status
        assert solved.value.isna().all()


@pytest.mark.parametrize("reading", [0.0, -0.3])
def test_a_zero_flow_carries_no_temperature(reading):
    solved = Solved(MIXER, {"a": 5, "b": reading, "c": 5, "ta": 80, "tc": 80})
    assert solved.status == "ok"
    assert solved.value["b"] == 0
    assert solved.kind["tb"] == "unobservable"
    assert solved.value["tc"] == pytest.approx(80)


def test_a_meter_at_zero_with_its_sigma_in_percent():
    text = "streams: {a: {to: M}, b: {to: M}, c: {from: M}}\nsensors: {a: &s {sigma: 1%}, b: *s, c: *s}"
    solved = Solved(text, {"a": 10, "b": 0, "c": 10})
    assert solved.value.tolist() == pytest.approx([10, 0, 10])
    assert Solved(text, {"a": 0, "b": 0, "c": 0}).value.tolist() == [0, 0, 0]


def test_a_redundant_nonlinear_equation_changes_nothing():
    readings = {"a": 5.1, "b": 3.05, "c": 7.9, "ta": 80, "tb": 20, "tc": 58.5}
    twice = MIXER.replace(
        "c*tc}", "c*tc, rest: a*(100-ta) + b*(100-tb) = c*(100-tc), ratio: a*ta + b*tb = (a+b)*tc}"
    )
    once, again = Solved(MIXER, readings), Solved(twice, readings)
    assert again.fit.dof[0] == once.fit.dof[0] == 2
    assert again.value.to_numpy() == pytest.approx(once.value.to_numpy(), rel=1e-7)
    assert again.sigma.to_numpy() == pytest.approx(once.sigma.to_numpy(), rel=1e-5)


def test_rough_equations_and_twins_by_hand():
    text = """
variables: {fuel: {unit: t/h}, steam: {unit: kg/s}}
equations: {firing: {equation: fuel = 0.25 * steam, sigma: 2%}}
sensors: {A: {measures: fuel, sigma: 0.5}, B: {measures: fuel, unit: kg/h, sigma: 500}, steam: {sigma: 0.4}}
"""
    solved = Solved(text, {"A": 19.5, "B": 20500, "steam": 21})
    variance = 0.5**2 / 2 + (0.02 * 20) ** 2 + (0.9 * 0.4) ** 2
    assert solved.fit.statistic[0] == pytest.approx(1 / (2 * 0.5**2) + (20 - 18.9) ** 2 / variance)
    assert solved.value["fuel"] == pytest.approx(20 - 1.1 * 0.125 / variance)


def test_bounds_with_correlated_sensors():
    text = """
streams: {a: {to: M}, b: {to: M}, c: {from: M}}
sensors: {a: {sigma: 1}, b: {sigma: 1}, c: {sigma: 1}}
correlations: [[a, b, 0.5]]
"""
    # With b = 0 and a = c = x: (4/3)((x-10)² - 2(x-10)) + (x-8)² is least at x = 68/7.
    assert Solved(text, {"a": 10, "b": -2, "c": 8}).value.tolist() == pytest.approx(
        [68 / 7, 0, 68 / 7]
    )


def test_a_window_does_not_depend_on_its_batch():
    model = Model(load_plant(CASES / "swartz_exchangers" / "plant.yaml"))
    row = pd.read_csv(CASES / "swartz_exchangers" / "readings.csv")[list(model.plant.sensors)]
    random = np.random.default_rng(0)
    values = row.to_numpy() + random.standard_normal((500, row.shape[1]))
    values[random.random(values.shape) < 0.01] = np.nan
    together = solve(model, observe_values(model, values))
    assert together.ok.all()
    for window in range(0, 500, 25):
        alone = solve(model, observe_values(model, values[window : window + 1]))
        np.testing.assert_allclose(alone.values[0], together.values[window], rtol=1e-12)
