"""When a fit or a history searches further, and what a fit says while it runs or as it gives up."""

import itertools
import logging

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pytest import approx
from scipy.optimize import curve_fit
from scipy.stats import chi2

import dr_opt as dr
from dr_opt._base import deadline
from dr_opt._inference.likelihood_ratio import critical_ratio
from dr_opt._inference.reweighting import reweight
from dr_opt._solve.steady import optima

X = np.linspace(0, 4, 60)
NOISE = np.random.default_rng(0).normal(size=len(X))


def curve(law, sigma):
    m = pyo.ConcreteModel()
    m.a, m.b, m.x = (pyo.Param(initialize=1.0, mutable=True) for _ in range(3))
    m.y = pyo.Var()
    m.law = pyo.Constraint(expr=m.y == law(m))
    return dr.Plant(m, [dr.Meter("y", m.y, sigma)], inputs=["x"])


def decay(sigma):
    return curve(lambda m: m.a * pyo.exp(-m.b * m.x), sigma)


@pytest.mark.parametrize("error", [0.2 * NOISE, 0.2 * np.sin(5 * X)], ids=["noise", "misfit"])
def test_a_factor_on_the_sigmas_changes_neither_the_fit_nor_its_work(error):
    frame, work = pd.DataFrame({"x": X, "y": 3 * np.exp(-0.7 * X) + error}), []
    expected = curve_fit(lambda x, a, b: a * np.exp(-b * x), X, frame["y"])[0]
    for sigma in (2.0, 0.2, 0.002):
        ticks = {}
        fit = dr.fit(decay(sigma), frame, ["a", "b"], progress=ticks.__setitem__)
        assert fit.parameters["value"].tolist() == approx(expected, rel=1e-4)
        assert list(ticks) == list(range(1, len(ticks) + 1)) and ticks[len(ticks)] == len(ticks)
        work.append(len(ticks))
    assert max(work) < 1.2 * min(work) + 2


def test_white_residuals_start_no_search(caplog):
    frame = pd.DataFrame({"x": X, "y": 3 * np.exp(-0.7 * X) + 0.3 * NOISE})
    with caplog.at_level(logging.INFO, "dr_opt.solve"):
        fit = dr.fit(decay(0.001), frame, ["a", "b"])
    assert fit.objective > 1e6 and "Start 2" not in caplog.text


@pytest.mark.parametrize("sigma", [0.05, 0.7, 10.0])
def test_a_poor_optimum_is_left_even_if_it_passes_the_global_test(sigma):
    frame = pd.DataFrame({"x": X, "y": np.sin(4 * X) + 0.05 * NOISE})
    fit = dr.fit(curve(lambda m: m.a * pyo.sin(m.b * m.x), sigma), frame, ["a", "b"])
    assert fit.parameters["value"].abs().tolist() == approx([1, 4], rel=0.03)


def test_a_fit_out_of_time_says_where_it_stopped(monkeypatch):
    frame = pd.DataFrame({"x": X, "y": 300 * np.exp(-0.7 * X)})
    clock = type("Clock", (), {"perf_counter": itertools.count().__next__})
    monkeypatch.setattr(deadline, "time", clock)
    with pytest.raises(dr.SolveError, match="time limit") as caught:
        dr.fit(decay(0.1), frame, ["a", "b"], time_limit=8)
    stopped = caught.value.iterate
    assert 1 < stopped["a"] < 299 and stopped["y"] == approx(stopped["a"])
    assert caught.value.residuals == {"law": approx(0, abs=1e-8)}
    assert dr.fit(decay(0.1), frame, {"a": stopped["a"], "b": stopped["b"]}).objective < 1e-12


@pytest.mark.parametrize("limit", [0, -1, "soon", np.nan, True])
def test_a_bad_time_limit_is_refused(limit):
    with pytest.raises(dr.DataError, match="time_limit"):
        dr.fit(decay(1), pd.DataFrame({"x": X, "y": X}), ["a"], time_limit=limit)


@pytest.mark.parametrize("factor", [0.01, 1, 1000])
def test_a_steady_row_is_searched_for_its_roots_and_not_for_its_sigmas(factor, monkeypatch):
    def plant(guess):
        m = pyo.ConcreteModel()
        m.a, m.b, m.u = pyo.Var(), pyo.Var(), pyo.Var(initialize=guess)
        m.even, m.odd = pyo.Constraint(expr=m.a == m.u**2), pyo.Constraint(expr=m.b == 100 + m.u)
        return dr.Plant(m, [dr.Meter("a", m.a, 0.01 * factor), dr.Meter("b", m.b, 0.1 * factor)])

    found = dr.reconcile(plant(None), {"a": 9, "b": 97})
    assert found.variables.loc["u", "value"] == approx(-3)
    monkeypatch.delattr(optima, "_leads")
    found = dr.reconcile(plant(-2.5), {"a": 9, "b": 96})
    assert found.variables.loc["u", "value"] == approx(-3, abs=0.01)


def test_weights_that_never_settle_are_reported():
    flips = itertools.cycle([3.0, 30.0, 9.0])

    def solve(_weights, rows):
        return np.array([[next(flips)], [5.0]])[rows]

    settled = reweight("huber", solve, np.ones((2, 1)), np.array([True]), None, 1e-6)
    assert settled.tolist() == [False, True]


@pytest.mark.parametrize("tests", [1, 400, 10**6])
def test_the_threshold_of_a_change_keeps_its_level(tests):
    assert tests * chi2.sf(critical_ratio(tests), 1) == approx(0.0027)
