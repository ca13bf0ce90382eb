"""`dr-opt tune` writes a table that the other commands take."""

import pandas as pd
import pytest
from lag import lag_plant, lag_record

import dr_opt as dr
from dr_opt._cli.main import main

MODEL = "from lag import lag_plant\n\ndef plant():\n    return lag_plant(0.2, 5.0, 3.0)\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "model.py").write_text(MODEL)
    lag_record(0, 80).rename_axis("time").to_csv("log.csv")


@pytest.mark.parametrize("table", ["noise.csv", "noise.xlsx", "noise.json"])
def test_another_command_uses_the_tuned_plant(table):
    assert main(["tune", "model.py", "log.csv", "--sigma", "*", "-o", table]) == 0
    assert main(["reconcile", "model.py", "log.csv", "--tuning", table, "-o", "out.csv"]) == 0
    frame = lag_record(0, 80)
    tuned = dr.tune(lag_plant(0.2, 5.0, 3.0), frame, sigmas=["x"]).plant
    expected = dr.Recursive(tuned).run(frame).sigmas["x"].to_numpy()
    assert pd.read_csv("out.csv")["x sigma"].to_numpy() == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize(
    "row, message",
    [
        ("sigma[y],1,", "no meter 'y'"),
        ("noise,1,", "none of drift"),
        ("drift[x],-1,", "above zero"),
        ("sigma[x],2,%", "percentage"),
    ],
)
def test_a_table_that_does_not_suit_is_refused(row, message, tmp_path, capsys):
    (tmp_path / "noise.csv").write_text(f"name,used,unit\n{row}\n")
    assert main(["reconcile", "model.py", "log.csv", "--tuning", "noise.csv"]) == 2
    assert message in capsys.readouterr().err
