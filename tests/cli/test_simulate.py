"""dr-opt simulate, on a tank whose level has a closed form."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

TANK = """\
import pyomo.dae as dae
import pyomo.environ as pyo
import dr_opt as dr

def plant():
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 10))
    m.k = pyo.Param(initialize=0.5, mutable=True)
    m.h, m.q = pyo.Var(m.t, initialize=2), pyo.Var(m.t, initialize=0)
    m.dh = dae.DerivativeVar(m.h)
    m.fill = pyo.Constraint(m.t, rule=lambda m, t: m.dh[t] == m.q[t] - m.k * m.h[t])
    return dr.Plant(m, [dr.Meter("LI", "h", 0.1)], inputs={"q": "FC"}, time_unit="min")
"""


@pytest.fixture(autouse=True)
def tank(run):
    Path("tank.py").write_text(TANK)


def stored(name):
    return pd.read_csv(name, index_col=0)


def test_by_default_the_time_set_is_spanned_and_the_noise_is_the_meters(run):
    assert run("simulate tank.py --set q=0 -o read.csv --truth true.csv").status == 0
    read, true = stored("read.csv"), stored("true.csv")
    np.testing.assert_allclose(true.index, np.linspace(0, 10, 101))
    np.testing.assert_allclose(true["h"], 2 * np.exp(-0.5 * true.index), rtol=1e-5)
    assert read.columns.tolist() == ["LI", "FC"]
    assert (read["LI"] - true["h"]).std() == pytest.approx(0.1, rel=0.25)


@pytest.mark.parametrize(
    "words",
    ["--every 1 --samples 5 --set q=0:0,2:3", "--every 1 --samples 5 --set FC=0:0,2:3", "in.csv"],
)
def test_a_step_in_an_input(run, words):
    Path("in.csv").write_text("time (s),FC,LI\n0,0,9\n60,,9\n120,3,9\n180,,9\n240,3,9\n")
    assert run(f"simulate tank.py {words} --set k=1 --start h=0 --truth true.csv").status == 0
    expected = [0, 0, 0, 3 * (1 - np.exp(-1)), 3 * (1 - np.exp(-2))]
    np.testing.assert_allclose(stored("true.csv")["h"], expected, atol=1e-5)


def test_a_steady_start_stays(run):
    run("simulate tank.py --every 2.5 --set q=3 --start steady --truth true.csv")
    assert stored("true.csv")["h"].to_dict() == pytest.approx(
        dict.fromkeys([0, 2.5, 5, 7.5, 10], 6)
    )


def test_a_seed_repeats_and_the_readings_are_data(run):
    for name, seed in (("a", 1), ("b", 1), ("c", 2)):
        run(f"simulate tank.py --samples 12 --set q=1 --seed {seed} -o {name}.csv")
    assert Path("a.csv").read_text() == Path("b.csv").read_text() != Path("c.csv").read_text()
    done = run("reconcile tank.py a.csv")
    assert (done.status, "Warning" in done.err) == (0, False)
    assert "12 of 12 rows were solved" in done.out


def test_a_model_without_values_is_simulated_at_its_reconciled_readings(run):
    assert run("simulate cooling_water --samples 2 --truth true.csv").status == 0
    published = [103.24, 65.42, 37.82, 65.42, 37.82, 103.24]
    assert stored("true.csv").round(2).to_numpy().tolist() == [published] * 2


def test_a_steady_plant_gives_rows_that_balance(run):
    assert run("simulate steam_network --samples 3 -o read.csv --truth true.csv").status == 0
    true = stored("true.csv")
    assert true["F3"].tolist() == pytest.approx([111.82] * 3)
    assert stored("read.csv")["F3"].nunique() == 3


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--set q", "NAME=VALUE"),
        ("--set q=1 --set q=2", "each name once"),
        ("--set q=much", "'much' is not a finite number"),
        ("--set q=0:1,2", "is not a finite number"),
        ("--set q=1 --set kk=1", "Did you mean 'k'"),
        ("--set q=1 --start hh=1", "Did you mean 'h'"),
        ("--every 0", "above zero"),
        ("--every nan", "not a finite number"),
        ("--every 1e-300", "Give --samples"),
        ("in.csv --every 1", "--every cannot be used with DATA"),
        ("--truth out.csv", "another output"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(run, words, message):
    done = run(f"simulate tank.py -o out.csv {words}")
    assert (done.status, done.out) == (2, "")
    assert message in done.err
    assert not Path("out.csv").exists()
