"""Limits and stand-ins in files reach the jobs as what they are."""

import numpy as np
import pandas as pd
import pytest

import dr_opt as dr
from dr_opt._cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::dr_opt.ResultWarning")
LINE = "stream,from,to,value,sigma\nA,,N,,1\nB,N,,,1\n"


@pytest.fixture
def plant(saved):
    return dr.read_flowsheet(saved(LINE, "line.csv"))[0]


@pytest.mark.parametrize(
    "text",
    [
        "time,A\n0,<0.01\n1,2.5\n2,> 100\n3,-9999\n",
        "time;A\n3;-9999\n0;< 0,01\n1;2,5\n2;≥100\n",
        "time,tag,value,quality\n0,A,<0.01,ok\n1,A,2.5,ok\n2,A,>=100,ok\n3,A,-9999,ok\n",
        "time,A,time,B\n0,<0.01,0,1\n1,2.5,,\n2,>100,,\n3,-9999,,\n",
    ],
)
@pytest.mark.parametrize("every", [None, 1])
def test_they_come_through_every_layout(saved, plant, text, every):
    frame = dr.read_history(saved(text), plant=plant, every=every)
    assert frame["A"].tolist() == ["<0.01", 2.5, ">100.0", -9999]
    assert dr.read_history(frame, plant=plant)["A"].tolist() == frame["A"].tolist()


def test_a_row_of_limits_is_no_header_and_a_limit_is_not_its_number(saved, plant):
    assert dr.read_history(saved("A,B\n<1,>5\n1,2\n"), plant=plant)["B"].tolist() == [">5.0", 2]
    with pytest.raises(dr.DataError, match="second, different"):
        dr.read_history(saved("time,A\n0,<1\n0,1\n"), plant=plant)
    with pytest.warns(dr.ResultWarning, match="give plant="):
        assert dr.read_history(saved("time,A\n0,<1\n"))["A"].isna().all()


def test_a_mean_keeps_a_limit_and_leaves_out_a_stand_in(saved, plant):
    plant = plant.replace(meters=[dr.Meter("A", "A", 1, range=(0, 50))], stand_ins=[7])
    cells = ["<1", 3, -9999, 4, 7, 6, 51, 40, "<1", ">9"]
    path = saved("time,A\n" + "".join(f"{n},{cell}\n" for n, cell in enumerate(cells, 1)))
    frame = dr.read_history(path, plant=plant, every=2, rule="mean")
    assert frame["A"].tolist()[:4] == ["<2.0", 4, 6, ">45.0"]
    assert np.isnan(frame["A"].iloc[4])
    assert frame.attrs["missing"] == {"A": 2}


def test_on_the_command_line(saved, tmp_path, capsys):
    sheet, out = str(saved(LINE, "line.csv")), str(tmp_path / "out.csv")
    data = str(saved("time,A,B\n0,10,<20\n1,10,-9999\n2,10,12\n3,10,<6\n"))
    assert main(["reconcile", sheet, data, "-o", out]) == 0
    written = pd.read_csv(out)
    np.testing.assert_allclose(written["A"][:3], [10, 10, 11], atol=1e-6)
    assert written["A"][3] == pytest.approx(8, abs=0.2)
    assert written.columns[-2:].tolist() == ["status", "p_value"]
    assert written["p_value"][2] == pytest.approx(0.157299, rel=1e-5)  # chi-square 2 on 1 degree
    for words in (["check", sheet, data], ["reconcile", sheet, data, "--diagnose"]):
        assert main(words) == 0, capsys.readouterr().err
    assert main(["reconcile", sheet, data, "--report", str(tmp_path / "page.html")]) == 0
