import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from dynamic import lag, model, tank
from scipy.integrate import solve_ivp

import dr_opt as dr


def test_inputs_are_held_from_their_sample_to_the_next():
    times = np.array([0.0, 0.4, 2.0, 3.0, 7.5])
    run = dr.simulate(lag(), times, inputs={"u": {0: 0.0, 2: 1.0}}, start={"x": 0.0}, noise=False)
    expected = 1 - np.exp(-0.5 * np.maximum(times - 2, 0))
    np.testing.assert_allclose(run.truth["x"], expected, atol=1e-8)
    assert run.readings.to_dict("list") == {"y": run.truth["x"].tolist(), "u": [0, 0, 1, 1, 1]}


@pytest.mark.parametrize(
    "course", [[1, 1, 4], lambda t: 1 + 3 * (t > 1), pd.Series({0: 1, 1.5: 4}), np.array([1, 1, 4])]
)
def test_a_course_may_be_given_in_several_ways(course):
    run = dr.simulate(lag(), range(3), inputs={"u": course}, start="steady")
    assert run.truth.to_numpy().tolist() == [pytest.approx(row) for row in ([1, 1], [1, 1], [1, 4])]


def test_robertsons_stiff_kinetics_as_a_dae():
    m = model(
        {"a": 1.0, "b": 0.0},
        ["c"],
        one=lambda m, t: m.da[t] == -0.04 * m.a[t] + 1e4 * m.b[t] * m.c[t],
        two=lambda m, t: m.db[t] == -m.da[t] - 3e7 * m.b[t] ** 2,
        total=lambda m, t: m.a[t] + m.b[t] + m.c[t] == 1,
    )

    def rates(_, y):
        first = -0.04 * y[0] + 1e4 * y[1] * y[2]
        return first, -first - 3e7 * y[1] ** 2, 3e7 * y[1] ** 2

    times = [0.4, 40.0, 4e3, 4e5]
    expected = solve_ivp(rates, (0, 4e5), [1, 0, 0], "LSODA", times, rtol=1e-11, atol=1e-16).y.T
    np.testing.assert_allclose(dr.simulate(dr.Plant(m, []), times).truth, expected, rtol=1e-6)


def test_initial_conditions_explicit_time_and_params():
    m = model(["x"], move=lambda m, t: m.dx[t] == pyo.cos(t))
    m.first = pyo.Param(initialize=2.0, mutable=True)
    m.start = pyo.Constraint(expr=m.x[0] ** 3 == m.first**3)
    plant, times = dr.Plant(m, []), np.array([1.0, 2.5])
    for inputs, start, first in (({}, None, 2), ({"first": 3}, None, 3), ({}, {"x": 5}, 5)):
        truth = dr.simulate(plant, times, inputs=inputs, start=start).truth
        np.testing.assert_allclose(truth["x"], first + np.sin(times), rtol=1e-7)
    assert m.first.value == 2.0


def test_noise_is_seeded_and_has_the_meters_sigmas_and_correlation():
    meters = [dr.Meter("V", "V", "2%"), dr.Meter("Fin", "Fin", 0.2), dr.Meter("Fout", "Fout", 0.3)]
    plant = tank(meters=meters, correlations={("Fin", "Fout"): -0.6})
    options = {"inputs": {"Fin": 5, "Fout": 5}, "start": {"V": 50}}
    readings = dr.simulate(plant, range(2000), **options).readings
    np.testing.assert_allclose(readings.std(), [1.0, 0.2, 0.3], rtol=0.05)
    assert readings["Fin"].corr(readings["Fout"]) == pytest.approx(-0.6, abs=0.05)
    assert dr.simulate(plant, range(5), **options).readings.equals(readings.iloc[:5])
    assert not dr.simulate(plant, range(5), seed=1, **options).readings.equals(readings.iloc[:5])


def test_drift_is_a_random_walk():
    plant = tank(drift={"Fin": 0.1})
    run = dr.simulate(plant, range(0, 4000, 4), start={"V": 0, "Fin": 5, "Fout": 5}, drift=True)
    assert run.truth["Fin"].diff().std() == pytest.approx(0.2, rel=0.07)


def test_time_stamps_start_at_the_first():
    times = pd.date_range("2026-01-01", periods=3, freq="120s")
    run = dr.simulate(lag(time_unit="min"), times, inputs={"u": 0}, start={"x": 1})
    np.testing.assert_allclose(run.truth["x"], np.exp([0, -1, -2]), rtol=1e-7)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"inputs": {}}, "input u has no value"),
        ({"start": None}, "needs a value for x"),
        ({"start": {"X": 1}}, "Did you mean 'x'"),
        ({"start": "stead"}, "'steady'"),
        ({"inputs": {"u": [1, 2]}}, "2 values for 3 times"),
        ({"inputs": {"u": {1: 1.0}}}, "no finite value at time 0"),
        ({"inputs": {"u": 1, "x": 1}}, "'x' follows from the equations"),
        ({"times": [-1, 0]}, "before that"),
        ({"times": [2, 1]}, "backwards"),
        ({"times": 100}, "range"),
        ({"seed": -1}, "seed"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(dr.DataError, match=message):
        dr.simulate(lag(), **{"times": range(3), "inputs": {"u": 1}, "start": {"x": 0}, **options})


def test_a_runaway_and_a_missing_steady_state_are_errors():
    m = model({"x": 1.0}, move=lambda m, t: m.dx[t] == m.x[t] ** 2)
    with pytest.raises(dr.SolveError, match=r"between time 0\.5 and 2"):
        dr.simulate(dr.Plant(m, []), [0.5, 2])
    tanked = tank()
    tanked.model.V.set_values(dict.fromkeys([0, 1], 1.0))
    with pytest.raises(dr.SolveError, match="V keeps moving"):
        dr.simulate(tanked, range(3), inputs={"Fin": 2, "Fout": 1}, start="steady")


def test_leaving_the_bounds_is_reported():
    m = model({"x": {"initialize": 1.0, "bounds": (0, None)}}, move=lambda m, t: m.dx[t] == -1)
    with pytest.warns(dr.ResultWarning, match="time 2 .* limits of x"):
        dr.simulate(dr.Plant(m, []), range(4))


def test_a_short_dose_between_samples_is_not_stepped_over():
    m = model({"x": 0.0}, dose=lambda m, t: m.dx[t] == pyo.Expr_if((t - 56) ** 2 <= 1, 1, 0))
    run = dr.simulate(dr.Plant(m, [dr.Meter("x", "x", 1)]), [0, 20, 40, 60], start={"x": 0})
    assert run.truth["x"][60] == pytest.approx(2, abs=1e-6)


def test_a_step_between_samples_is_reported_and_round_off_is_not():
    with pytest.warns(dr.ResultWarning, match="u is to change at 2, between two samples"):
        dr.simulate(lag(), [0, 10], inputs={"u": {0: 0, 2: 1}}, start={"x": 0})
    run = dr.simulate(lag(), 0.3 * np.arange(5), inputs={"u": {0: 0, 0.9: 1}}, start={"x": 0})
    assert run.truth["u"].tolist() == [0, 0, 0, 1, 1]
