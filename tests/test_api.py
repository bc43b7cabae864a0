from pathlib import Path

import pandas as pd
import pytest

import diag

EXAMPLES = Path(__file__).parents[1] / "examples"
PLANT, DATA = EXAMPLES / "junctions.yaml", EXAMPLES / "junctions.csv"


def test_frames_in_and_out_agree_with_the_command(cli):
    plant = diag.load_plant(PLANT)
    wide = pd.read_csv(DATA, index_col="time", parse_dates=True)
    long = wide.reset_index().melt("time", var_name="tag")
    printed = [
        line["variables"]["F5"]["value"] for line in cli("reconcile", PLANT, DATA, "--json").lines
    ]
    for readings in (wide, long, DATA):
        result = diag.reconcile_readings(plant, readings)
        assert result.values["F5"].tolist() == pytest.approx(printed)
    assert result.faults["fault"].tolist() == ["bias:F5"] * 6
    assert result.faults["size"].mean() == pytest.approx(-1, abs=0.05)
    assert result.windows.columns.tolist() == ["status", "statistic", "dof", "p_value"]


def test_the_historian(db_url):
    with diag.Historian(diag.load_plant(PLANT), db_url) as historian:
        assert [historian.import_readings(DATA) for _ in range(2)] == [36 * 7, 0]
        assert historian.run() == 12
        assert historian.why().index[0] == "bias:F5"
        assert historian.why(at="2025-03-14T02:00")["probability"].sum() < 0.3
        assert "bias:F5" not in historian.why(given="F5=good").query("probability > 0.5").index
        assert len(historian.export("results")) == 12
        assert historian.train() is None
        with pytest.raises(diag.InputError, match="surfaces"):
            historian.advise()


def test_a_gap_or_a_frozen_link_does_not_pass_for_a_healthy_plant(tmp_path):
    readings = pd.read_csv(DATA, index_col="time", parse_dates=True)
    readings.iloc[15:] = readings.iloc[14].to_numpy()
    with diag.Historian(diag.load_plant(PLANT), f"sqlite:///{tmp_path}/diag.db") as historian:
        historian.import_readings(readings)
        historian.run()
        assert historian.why(at="2025-03-14T02:10").attrs["warnings"] == []
        assert "may have frozen" in historian.why().attrs["warnings"][0]
        assert "no window at 2026" in historian.why(at="2026-03-14").attrs["warnings"][0]


@pytest.mark.parametrize("temperature", ["460.0", "12.34"])
def test_an_unknown_column_called_t_is_not_the_time_of_day(tmp_path, temperature):
    (tmp_path / "r.csv").write_text(f"time,F1,t\n2025-01-20,2.0,{temperature}\n")
    result = diag.reconcile_readings(diag.load_plant(PLANT), tmp_path / "r.csv")
    assert result.values.index.tolist() == [pd.Timestamp("2025-01-20", tz="UTC")]
