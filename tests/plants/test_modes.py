"""Balances that hold only at times, and plants that stop."""

from functools import partial

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy.linalg import block_diag

import dr_opt as dr

from .lag import SIGMA, design, forced, lag_model, last_estimate, least_squares

T = np.arange(30.0)
U, ON = 1 + 0.5 * (T % 7 > 3), (T < 12) | (T >= 18)
NOISE = np.random.default_rng(0).normal(0, SIGMA, 30)
ESTIMATORS = partial(dr.MovingHorizon, horizon=4), dr.Recursive, dr.ExtendedKalman


def pipe(**options):
    m = pyo.ConcreteModel()
    m.F = pyo.Var([1, 2])
    m.same = pyo.Constraint(expr=m.F[1] == m.F[2])
    return dr.Plant(m, [dr.Meter(f"F{i}", m.F[i], 1.0) for i in (1, 2)], **options)


@pytest.mark.parametrize("states", [[0, 1], [False, True], ["Closed", "OPEN"]])
def test_a_balance_holds_only_in_its_mode(states):
    frame = pd.DataFrame({"F1": 100.0, "F2": [98.0, 60.0], "drain": states})
    history = dr.reconcile_history(pipe(modes={"same": "not drain"}), frame)
    assert history.values.to_numpy() == pytest.approx(np.array([[99, 99], [100, 60]]))
    assert history.sigmas["F[1]"].tolist() == pytest.approx([0.5**0.5, 1])
    assert history.steps["redundancy"].tolist() == [1, 0]


def test_a_mode_is_one_of_two_states():
    with pytest.raises(dr.DataError, match="operating mode"):
        dr.reconcile(pipe(modes={"same": "valve"}), {"F1": 1, "F2": 1, "valve": 0.5})


def test_stopped_rows_are_marked_and_left_out():
    frame = pd.DataFrame({"F1": [100.0, 3, 100], "F2": [99.0, 40, 101], "pump": [1, 0, 1]})
    history = dr.reconcile_history(pipe(running="pump"), frame)
    assert history.steps["status"].tolist() == ["ok", "stopped", "ok"]
    assert history.values["F[1]"].mean() == pytest.approx(100)
    assert history.verdict()[0].startswith("2 of 2 rows were solved")
    with pytest.raises(dr.DataError, match="stopped"):
        dr.reconcile(pipe(running="pump"), frame.iloc[1])


@pytest.mark.parametrize("size", [1.0, 1e8])
@pytest.mark.parametrize("options", [{"running": "on"}, {"modes": {"lag": "on"}}])
def test_a_stop_leaves_the_closed_form_of_the_running_stretches(options, size, tmp_path):
    # The balance holds up to the first sample that is off, but a stopped plant is not read there.
    stretches = [np.arange(12 + ("modes" in options)), np.arange(18, 30)]
    read, free = np.full(30, 7.0), np.zeros(30)
    for rows, start in zip(stretches, (1, 4), strict=True):
        free[rows] = forced(T[rows], U[rows])
        read[rows] = free[rows] + design(T[rows]) @ [start, 0.1] + NOISE[rows]
    starts, gains = zip(*(np.hsplit(design(T[rows]), 2) for rows in stretches), strict=True)
    matrix = np.hstack([np.vstack(gains), block_diag(*starts)])
    best, covariance = least_squares(matrix, (read - free)[np.concatenate(stretches)])
    expected = pytest.approx(size * np.array([best[0], covariance[0, 0] ** 0.5]), rel=1e-3)
    plant = dr.Plant(lag_model(), [dr.Meter("x", "x", SIGMA * size)], inputs=["u"], **options)
    frame = pd.DataFrame({"x": read * size, "u": U * size, "on": ON}, T)
    for estimator in ESTIMATORS:
        values, sigmas = last_estimate(plant, frame, estimator, tmp_path)
        assert [values["b"], sigmas["b"]] == expected
    assert dr.fit(plant, frame, ["b"]).parameters.loc["b", ["value", "sigma"]].tolist() == expected


def test_a_plant_that_starts_stopped_keeps_its_prior():
    meters, prior = [dr.Meter("x", "x", SIGMA)], {"b": (0.2, 0.01)}
    plant = dr.Plant(lag_model(), meters, inputs=["u"], running="on", prior=prior)
    frame = dr.simulate(plant, range(3), inputs={"u": 1, "on": [0, 0, 1]}).readings
    history = dr.MovingHorizon(plant).run(frame, smooth=True)
    assert history.steps["status"].tolist() == ["stopped", "stopped", "ok"]
    assert history.sigmas["b"].iloc[-1] == pytest.approx(0.01)
