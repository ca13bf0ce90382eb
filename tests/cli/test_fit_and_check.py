import json

import numpy as np
import pandas as pd
import pytest

LINE = """
import pyomo.environ as pyo
import dr_opt as dr

def plant():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.a, m.b = pyo.Param(initialize=1.0, mutable=True), pyo.Param(initialize=1.0, mutable=True)
    m.law = pyo.Constraint(expr=m.y == m.a + m.b * m.x)
    return dr.Plant(m, [dr.Meter("y", m.y, 0.5)], inputs=["x"])
"""


@pytest.fixture
def points(run, tmp_path):
    """A model of a straight line, and two files of points about y = 2 + 3 x."""
    (tmp_path / "line.py").write_text(LINE)
    x, random = np.arange(12.0), np.random.default_rng(0)
    frames = [pd.DataFrame({"x": x, "y": 2 + 3 * x + random.normal(0, 0.5, 12)}) for _ in range(2)]
    for name, frame in zip(("one", "two"), frames, strict=True):
        frame.to_csv(tmp_path / f"{name}.csv", index=False)
    return frames


def test_fit_gives_the_regression_and_its_checks(run, points):
    checks = "--profile --bootstrap 10 --predict two.csv --report fit.html"
    done = run(f"fit line.py one.csv -p b=10 -p a {checks} -o fit.csv")
    assert done.status == 0
    found = pd.read_csv("fit.csv", index_col="name")
    values, covariance = np.polyfit(*points[0].T.to_numpy(), 1, w=np.full(12, 2), cov="unscaled")
    assert found["value"].tolist() == pytest.approx(values)
    assert found["sigma"].tolist() == pytest.approx(np.sqrt(covariance.diagonal()))
    assert found["profile_low"].tolist() == pytest.approx(found["low"].tolist(), rel=1e-3)
    assert "So few make them too narrow" in done.out
    assert "Predicted 12 samples" in done.out


def test_each_file_is_an_experiment(run, points):
    run("fit line.py one.csv two.csv -p a -p b --per-experiment a --bounds b=:2.5 -o fit.csv")
    found = pd.read_csv("fit.csv", index_col="name")
    assert sorted(found.index) == ["a@one", "a@two", "b"]
    assert found.loc["b", ["value", "at_bound"]].tolist() == [2.5, True]
    assert found.loc["a@two", "value"] == pytest.approx((points[1].y - 2.5 * points[1].x).mean())


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("one.csv", "--parameter"),
        ("one.csv -p bb", "Did you mean 'b'"),
        ("one.csv -p a=x", "not a number"),
        ("one.csv -p a -p a", "given twice"),
        ("one.csv one.csv -p a", "count twice"),
        ("one.csv -p a --bounds a=1", "a=LOW:HIGH"),
        ("one.csv -p a --initial b", "b=VALUE"),
        ("one.csv -p a --predict two.csv -o two.csv", "is an input"),
    ],
)
def test_fit_refuses_bad_input(run, points, words, message):
    done = run(f"fit line.py {words}")
    assert (done.status, done.out) == (2, "")
    assert message in done.err


def test_check_names_weak_meters_and_suggests_one(run, tmp_path):
    rows = "A,,N,100,1\nB,N,,99,1\nC,N,,1,0.01\nD,,M,5,1\nE,M,,,\nF,M,,,\n"
    (tmp_path / "site.csv").write_text("stream,from,to,value,sigma\n" + rows)
    done = run("check site.csv --target E --sigma 0.5 -o advice.json")
    assert "may well be missed in C" in done.out
    assert "A meter on E would determine E, to ± 0.5." in done.out
    summary = json.loads((tmp_path / "advice.json").read_text())["summary"]
    assert (summary["redundancy"], summary["unobservable"]) == (1, ["E", "F"])


def test_check_estimates_the_sigmas_of_a_history(run, tmp_path):
    run("check cstr -o advice.csv")
    sigmas = pd.read_csv("advice.csv", index_col="tag")["sigma"]
    assert sigmas.tolist() == pytest.approx([0.05] * 4, rel=0.3)
    assert run("check cstr --target A").status == 2


def test_check_takes_the_sigmas_of_a_moving_plant_from_the_balances(run, tmp_path):
    random = np.random.default_rng(0)
    truth = np.outer(random.uniform(0.5, 1.5, 400), [100, 64, 36, 64, 36, 100])
    tags = [f"F{i}" for i in range(1, 7)]
    frame = pd.DataFrame(truth + random.normal(size=truth.shape), columns=tags)
    frame.rename_axis("time").to_csv("moving.csv")
    assert "The plant moves" in run("check cooling_water moving.csv -o advice.xlsx").out
    sigmas = pd.read_excel(tmp_path / "advice.xlsx", "sigmas")["sigma"]
    assert sigmas.tolist() == pytest.approx([1] * 6, rel=0.25)
