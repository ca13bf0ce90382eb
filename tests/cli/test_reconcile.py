"""dr-opt reconcile, against answers worked by hand or published."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import dr_opt as dr
from dr_opt._cli.bundled import bundled
from dr_opt_models import cstr, steam_network

SPLITTER = "stream,from,to,value,sigma\nfeed,,S,103,1\ntop,S,,60,1\nbottom,S,,40,1\n"
MODEL = """\
import pyomo.environ as pyo
import dr_opt as dr

def plant():
    m = pyo.ConcreteModel()
    m.a, m.b = pyo.Var(), pyo.Var()
    m.pipe = pyo.Constraint(expr=m.a == m.b)
    print("built")
    return dr.Plant(m, [dr.Meter("A", m.a, 1), dr.Meter("B", m.b, "10%")])
"""
CONFLICT = MODEL.replace('print("built")', "m.clash = pyo.Constraint(expr=m.a == m.b + 1)")


def write(**texts):
    for name, text in texts.items():
        Path(name.replace("_", ".")).write_text(text)


def steam(rows, **offsets):
    """Save the steam network's true flows, some of them offset."""
    true = pd.Series(steam_network.TRUE_FLOWS, [f"F{n}" for n in range(1, 29)])
    read = true.add(pd.Series(offsets, dtype=float), fill_value=0)
    pd.DataFrame([read] * rows).rename_axis("time").to_csv("steam.csv")
    return true


@pytest.mark.parametrize("method", ["auto", "ipopt"])
def test_a_bundled_plant_that_fails_the_test_is_still_done(run, method):
    done = run(f"reconcile cooling_water --method {method} -o out.csv")
    assert done.status == 0
    assert done.out.startswith("The data do not fit")
    assert "sample data" in done.err
    table = pd.read_csv("out.csv")
    assert table.columns.tolist()[:4] == ["name", "value", "sigma", "kind"]
    assert table["value"].round(2).tolist() == [103.24, 65.42, 37.82, 65.42, 37.82, 103.24]


def test_a_flowsheet_to_json_and_a_report(run):
    write(site_csv=SPLITTER)
    assert run("reconcile site.csv -o out.json --report out.html").status == 0
    stored = json.loads(Path("out.json").read_text())
    assert [row["value"] for row in stored["tables"]["variables"]] == pytest.approx([102, 61, 41])
    assert stored["summary"]["objective"] == pytest.approx(3)
    assert "bottom" in Path("out.html").read_text(encoding="utf-8")


def test_a_meter_list_and_a_history_in_one_workbook_with_the_flowsheet(run):
    write(site_csv=SPLITTER, meters_csv="tag,variable,half-width\nFI-1,feed,1.96\nFI-2,top,1.96\n")
    with pd.ExcelWriter("book.xlsx") as book:
        pd.read_csv("site.csv").to_excel(book, sheet_name="streams", index=False)
        for month, feed in (("March", 90), ("April", 80)):
            rows = pd.DataFrame({"time": [0, 1], "FI-1": [feed, 100], "FI-2": [60, 65]})
            rows.to_excel(book, sheet_name=month, index=False)
    assert (
        run("reconcile book.xlsx book.xlsx --sheet April --meters meters.csv -o x.xlsx").status == 0
    )
    table = pd.read_excel("x.xlsx")
    assert table["bottom"].tolist() == pytest.approx([20, 35])
    assert table["bottom sigma"].tolist() == pytest.approx([2**0.5] * 2)


def test_a_row_that_fails_is_marked_and_the_rest_go_on(run):
    write(pipe_py=MODEL, data_csv="time,A,B\n0,12,10\n1,5,0\n2,Bad,7\n")
    done = run("reconcile pipe.py data.csv -o out.csv")
    assert done.status == 0
    assert "1 of 3 rows were not solved" in done.err
    assert "1 × 'Bad'" in done.err
    assert "built" not in done.out
    table = pd.read_csv("out.csv")
    np.testing.assert_allclose(table["a"], [11, np.nan, 7])
    assert (table["status"] == "ok").tolist() == [True, False, True]


def test_a_model_file_reaches_other_processes(run):
    write(pipe_py=MODEL, data_csv="time,A,B\n" + "".join(f"{n},{n},10\n" for n in range(30)))
    assert run("reconcile pipe.py data.csv --method ipopt --jobs 2 -o out.csv").status == 0
    assert pd.read_csv("out.csv")["b"].tolist() == pytest.approx(np.arange(30) / 2 + 5)


@pytest.mark.parametrize("rows", [1, 30])
def test_diagnosis_names_the_meter_and_stores_the_values_without_it(run, rows):
    true = steam(rows, F3=40)
    done = run("reconcile steam_network steam.csv --diagnose -o out.csv")
    assert done.status == 0
    assert "F3" in done.out.split("\n\n")[0]
    table = pd.read_csv("out.csv", index_col=0)
    values = table["value"] if rows == 1 else table.iloc[-1][true.index]
    assert values.to_dict() == pytest.approx(true.to_dict())
    run("reconcile steam_network steam.csv --diagnose -o out.json")
    (fault,) = json.loads(Path("out.json").read_text())["tables"]["faults"]
    assert (fault["name"], fault["size"]) == ("F3", pytest.approx(40))


def test_a_leak_is_looked_for_where_asked(run):
    streams = "a,,A,100,1\nb,A,B,100,1\nc,B,C,80,1\nd,C,,80,1\n"
    write(site_csv="stream,from,to,value,sigma\n" + streams)
    run("reconcile site.csv --diagnose --leak all --strategy glr --alpha 0.01 -o out.json")
    stored = json.loads(Path("out.json").read_text())
    assert [(row["name"], row["kind"]) for row in stored["tables"]["faults"]] == [("B", "leak")]
    assert (stored["summary"]["strategy"], stored["summary"]["alpha"]) == ("glr", 0.01)


def test_a_robust_loss_discounts_an_outlier(run):
    true = steam(1, F3=40)
    run("reconcile steam_network steam.csv --loss biweight -o out.csv")
    assert pd.read_csv("out.csv")["value"].tolist() == pytest.approx(true.tolist(), rel=1e-4)


@pytest.mark.parametrize(
    ("flags", "make"),
    [
        ("", lambda plant: dr.MovingHorizon(plant, 10)),
        ("--horizon 2", lambda plant: dr.MovingHorizon(plant, 2)),
        ("--estimator kalman", lambda plant: dr.ExtendedKalman(plant)),
        ("--estimator recursive", lambda plant: dr.Recursive(plant)),
    ],
)
def test_a_dynamic_plant_is_followed_by_the_estimator_asked_for(run, flags, make):
    frame = dr.read_history(bundled()["cstr"].with_suffix(".csv")).head(15)
    frame.to_csv("data.csv")
    assert run(f"reconcile cstr data.csv {flags} -o out.csv").status == 0
    expected = make(cstr.plant()).run(frame).values
    stored = pd.read_csv("out.csv", index_col="time")
    np.testing.assert_allclose(stored[expected.columns], expected, rtol=1e-12)


@pytest.mark.parametrize("data", ["tag,value\nA,1\nB,2\n", "time,A,B\n0,1,2\n1,1,2\n"])
def test_balances_in_conflict_are_a_failed_solve(run, data):
    write(pipe_py=CONFLICT, data_csv=data)
    done = run("reconcile pipe.py data.csv")
    assert done.status == 1
    assert "clash" in done.err


@pytest.mark.parametrize(
    ("words", "texts", "message"),
    [
        ("cooling_watr", {}, "Did you mean 'cooling_water'"),
        ("nowhere.py", {}, "neither a file nor"),
        ("cooling_water nowhere.csv", {}, "Cannot read nowhere.csv"),
        ("cooling_water .", {}, "is a directory"),
        ("cooling_water d.csv", {"d_csv": ""}, "is empty"),
        ("cooling_water d.csv", {"d_csv": "tag,value\nF1,inf\nF2,1\n"}, "F1 reads 'inf'"),
        ("cooling_water d.csv", {"d_csv": "tag,value\nF1,1\nFF2,1\n"}, "Did you mean 'F2'"),
        ("cooling_water d.csv", {"d_csv": "time,F1\n03/04/2026,1\n"}, "--dates dmy"),
        ("cooling_water --meters m.csv", {"m_csv": "tag,of,sigma\nF1,G1,1\n"}, "G1"),
        ("cooling_water --loss cubes", {}, "huber"),
        ("cooling_water --jobs 0", {}, "--jobs"),
        ("cooling_water --leak plant1", {}, "--leak cannot be used without --diagnose"),
        ("cooling_water --diagnose --leak plant9", {}, "plant9"),
        ("cooling_water --diagnose --loss huber", {}, "--loss cannot be used"),
        ("cooling_water --report nowhere/r.html", {}, "does not exist"),
        ("cooling_water -o out.txt", {}, "must end in"),
        ("cstr --horizon -1", {}, "--horizon"),
        ("cstr --diagnose", {}, "needs a steady-state plant"),
        ("cstr --estimator kalman --horizon 3", {}, "--horizon cannot be used"),
        ("cstr d.csv", {"d_csv": "tag,value\nA,1\n"}, "no column of times"),
        ("cstr d.csv", {"d_csv": "A,T\n1,2\n1,2\n"}, "--interval 4s"),
        ("heater d.csv", {"d_csv": "time,T1,Q1\n0,22,\n1,22,50\n"}, "Q1"),
        ("m.py", {"m_py": MODEL}, "comes with no readings"),
        ("m.py", {"m_py": "x = 1\n"}, "must define a function plant()"),
        ("m.py", {"m_py": "def plant():\n    return 1\n"}, "returned int"),
        ("m.py", {"m_py": "def plant(:\n"}, "m.py, line 1"),
        ("m.py", {"m_py": MODEL.replace("== m.b", "== m.c")}, "m.py, line 7: AttributeError"),
        ("m.py", {"m_py": MODEL.replace("m.a, 1", "m.a, -1")}, "line 9: The sigma of 'A'"),
        ("s.csv", {"s_csv": SPLITTER.replace("60,1", "60,-1")}, "row 3"),
        ("s.csv -o ./s.csv", {"s_csv": SPLITTER}, "is an input"),
        ("m.py -o m.csv", {"m_py": MODEL, "m_csv": "A,B\n1,2\n"}, "is an input"),
    ],
)
def test_bad_input_is_named_and_changes_no_file(run, words, texts, message):
    write(out_csv="earlier", **texts)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    done = run(f"reconcile -o out.csv {words}")
    assert (done.status, done.out) == (2, "")
    assert message in done.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_warnings_about_the_data_reach_the_report(run, tmp_path):
    (tmp_path / "site.csv").write_text("stream,from,to,value,sigma\nA,,N,,1\nB,N,,,1\n")
    (tmp_path / "data.csv").write_text("time,A,B\n0,10,Bad\n1,10,11\n")
    assert run("reconcile site.csv data.csv --report page.html").status == 0
    assert "Bad" in (tmp_path / "page.html").read_text().partition('id="notes"')[2]
