"""Every check of every folder in tests/cases, through the command line."""

from pathlib import Path

import pytest
import yaml

CASES = Path(__file__).parent / "cases"
CHECKS = [
    pytest.param(path.parent, check, id=f"{path.parent.name}-{number}-{check['method']}")
    for path in sorted(CASES.glob("*/expected.yaml"))
    for number, check in enumerate(yaml.safe_load(path.read_text()).get("checks", []))
]


def of_variables(key):
    def holds(line, wanted, tolerance):
        found = {name: line["variables"][name][key] for name in wanted}
        assert found == pytest.approx(wanted, abs=tolerance)

    return holds


def global_test(line, wanted, tolerance):
    assert {key: line["global_test"][key] for key in wanted} == pytest.approx(wanted, abs=tolerance)


def named(line, wanted, tolerance):
    assert set(line["faults"]) == set(wanted)


def explanations(line, wanted, tolerance):
    found = sorted([line["faults"], *line["equivalent"]], key=sorted)
    assert found == [pytest.approx(own, abs=tolerance) for own in sorted(wanted, key=sorted)]


def probability_between(line, wanted, tolerance):
    for name, (low, high) in wanted.items():
        assert low <= line["probabilities"].get(name, 0) <= high, name


RULES = {
    "values": of_variables("value"),
    "sigmas": of_variables("sigma"),
    "classes": of_variables("class"),
    "global_test": global_test,
    "named": named,
    "explanations": explanations,
    "probability_between": probability_between,
}


@pytest.mark.parametrize(("folder", "check"), CHECKS)
def test_case(cli, folder, check):
    files = folder / "plant.yaml", folder / "readings.csv"
    lines = cli("reconcile", *files, "--method", check["method"], "--json").lines
    line = lines[check.get("window", 0)]
    assert line["status"] == "ok"
    keys = check.keys() - {"origin", "method", "window", "tolerance", "note"}
    assert keys
    for key in keys:
        RULES[key](line, check[key], check.get("tolerance", 0))
