"""Saturated readings, a laboratory's limits, and numbers that stand for no reading."""

from functools import partial

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy import optimize

import dr_opt as dr

from .lag import SIGMA, design, forced, lag_model, last_estimate, least_squares


def splitter(bounds=(None, None), **options):
    m = pyo.ConcreteModel()
    m.F = pyo.Var([1, 2, 3], bounds=bounds)
    m.split = pyo.Constraint(expr=m.F[1] == m.F[2] + m.F[3])
    meters = [dr.Meter(f"F{i}", m.F[i], "1% span", range=(0, 100)) for i in (1, 2, 3)]
    return dr.Plant(m, meters, **options)


def flow(result, i=1):
    return result.variables.loc[f"F[{i}]", ["value", "sigma"]].tolist()


def test_a_limit_that_is_kept_is_no_reading():
    result = dr.reconcile(splitter(), {"F1": 102.0, "F2": 70.0, "F3": 50.0})
    assert flow(result) == pytest.approx([120, 2**0.5])
    assert result.redundancy == 0
    assert "Read only as a limit: F1 >100.0." in result.verdict()


def test_a_limit_that_is_broken_is_a_reading():
    result = dr.reconcile(splitter(), {"F1": 100, "F2": 60, "F3": 34})
    assert flow(result) == pytest.approx([98, (2 / 3) ** 0.5])
    assert result.objective == pytest.approx(12)


def test_a_limit_alone_gives_no_value_unless_it_is_also_a_bound():
    assert np.isnan(flow(dr.reconcile(splitter(), {"F1": 50, "F3": "<2"}), 3)).all()
    shut = dr.reconcile(splitter(bounds=(0, None)), {"F1": 50, "F3": 0})
    assert flow(shut, 2)[0] == pytest.approx(50)


def test_limits_minimise_the_one_sided_squares():
    rng = np.random.default_rng(0)
    values = [60, 40, 20] + 3 * rng.normal(size=(20, 3))
    sides = np.column_stack([rng.integers(-1, 2, (20, 2)), np.zeros(20, int)])
    cells = np.char.add(np.array(["", ">", "<"])[sides], values.astype(str))
    history = dr.reconcile_history(splitter(), pd.DataFrame(cells, columns=["F1", "F2", "F3"]))
    for read, side, found in zip(values, sides, history.steps["objective"], strict=True):

        def cost(f, read=read, side=side):
            errors = read - [f.sum(), *f]
            return (np.where(side * errors >= 0, errors, 0) ** 2).sum()

        assert found == pytest.approx(optimize.minimize(cost, read[1:]).fun, abs=1e-6)


@pytest.mark.parametrize("number", [-9999, 3.4e38, -3.4028235e38, 150.0, 77.0])
def test_stand_ins_are_counted_and_left_out(number):
    plant, readings = splitter(stand_ins=[77]), {"F1": number, "F2": 60.0, "F3": 30.0}
    result = dr.reconcile(plant, readings)
    assert flow(result) == pytest.approx([90, 2**0.5])
    assert "1 number(s) are no readings" in str(result)
    with pytest.warns(dr.ResultWarning, match=r"F1 \(2 × "):
        history = dr.reconcile_history(plant, pd.DataFrame([readings] * 2))
    assert history.values["F[1]"].tolist() == pytest.approx([90, 90])


@pytest.mark.parametrize("options", [{}, {"range": (5, 1)}, {"range": 5}])
def test_a_share_of_span_needs_a_range(options):
    with pytest.raises(dr.ModelError, match="range"):
        dr.Meter("F", "F", "1% span", **options)


def test_a_saturated_lag_gives_the_closed_form(tmp_path):
    t, top = np.arange(24.0), 1.2
    u = 1 + 0.4 * np.sin(t / 2)
    free = forced(t, u)
    read = np.minimum(
        free + design(t) @ [0.5, 0.05] + np.random.default_rng(1).normal(0, SIGMA, 24), top
    )

    def errors(p):
        error = read - free - design(t) @ p
        return np.where(read == top, np.maximum(error, 0), error)

    counted = optimize.least_squares(errors, [0, 0]).fun != 0
    assert 0 < (counted & (read == top)).sum() < (read == top).sum()
    best, covariance = least_squares(design(t)[counted], (read - free)[counted])
    expected = pytest.approx([best[1], covariance[1, 1] ** 0.5], rel=1e-4)
    plant = dr.Plant(lag_model(), [dr.Meter("x", "x", SIGMA, range=(0, top))], inputs=["u"])
    frame = pd.DataFrame({"x": read, "u": u}, t)
    assert dr.fit(plant, frame, ["b"]).parameters.loc["b", ["value", "sigma"]].tolist() == expected
    values, sigmas = last_estimate(plant, frame, partial(dr.MovingHorizon, horizon=24), tmp_path)
    assert [values["b"], sigmas["b"]] == expected
    for estimator in (dr.Recursive, dr.ExtendedKalman):
        values, sigmas = last_estimate(plant, frame, estimator, tmp_path)
        assert values["b"] == pytest.approx(best[1], abs=sigmas["b"])
    assert dr.simulate(plant, t, inputs={"u": u}).readings["x"].max() == top
