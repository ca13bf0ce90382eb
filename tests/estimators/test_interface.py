"""Stepping, running, bad input and checkpoints."""

import copy
import json
import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from dynamic import Linear, lag, model, tank

import dr_opt as dr
from dr_opt_models import cstr

ESTIMATORS = [dr.MovingHorizon, dr.Recursive, dr.ExtendedKalman]
every_estimator = pytest.mark.parametrize("make", ESTIMATORS)


@pytest.fixture(scope="module")
def frame():
    return cstr.simulated(0).readings.iloc[:50]


class Hold(dr.Estimator):
    """A user's own estimator."""

    last = np.nan

    def step(self, time, readings):
        self.last = self.last if np.isnan(readings["y"]) else readings["y"]
        return dr.Estimate(time, {"x": self.last}, {"x": 0.1})


@every_estimator
def test_run_is_stepping_through_the_rows_and_can_be_repeated(make, frame):
    plant = cstr.plant()
    stepper, runner = make(plant), make(plant)
    stepped = [stepper.step(time, row).values for time, row in frame.iterrows()]
    for _ in range(2):
        assert runner.run(frame).values.to_dict("records") == stepped
    assert plant.model.A[0].value == 0.152475


@every_estimator
def test_time_stamps_give_what_their_numbers_do(make, frame):
    stamped = frame.set_axis(
        pd.Timestamp("2026-03-29 00:59", tz="UTC") + pd.to_timedelta(frame.index, "s")
    )
    ours, expected = (make(cstr.plant()).run(one) for one in (stamped, frame))
    np.testing.assert_allclose(ours.values, expected.values)
    assert ours.values.index.equals(stamped.index)


@every_estimator
def test_an_input_is_held_until_it_is_given_again_or_replaced(make):
    estimator = make(lag(prior={"x": (0.0, 1e-3)}))
    estimator.step(0, {"u": 1.0})
    assert estimator.step(1, {}).values == pytest.approx({"x": 1 - np.exp(-0.5), "u": 1.0})
    estimator.hold({"u": 0.0})
    assert estimator.step(2, {}).values["x"] == pytest.approx((1 - np.exp(-0.5)) * np.exp(-0.5))
    with pytest.raises(dr.DataError, match="'y' is not an input"):
        estimator.hold({"y": 0.0})


@every_estimator
def test_a_changed_param_counts_in_the_next_step(make):
    m = model(["x"])
    m.v = pyo.Param(initialize=1.0, mutable=True)
    m.move = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == m.v)
    estimator = make(dr.Plant(m, [dr.Meter("y", "x", 0.1)]))
    estimator.step(0, {"y": 0.0})
    m.v = 3.0
    assert estimator.step(1, {}).values["x"] == pytest.approx(3.0)
    m.x.fix(1.0)
    with pytest.raises(dr.ModelError, match="Make a new one"):
        estimator.step(2, {})


def test_a_changed_bound_counts_in_the_next_step():
    plant = lag(drift={"x": 1.0})
    estimator = dr.MovingHorizon(plant)
    estimator.step(0, {"y": 0.0, "u": 0.0})
    plant.model.x.setub(1.0)
    assert estimator.step(1, {"y": 3.0}).values["x"] == pytest.approx(1.0)


@every_estimator
@pytest.mark.parametrize(
    ("time", "readings", "message"),
    [
        (1.0, {"y": 1.0}, "backwards"),
        (0.5, {"y": 1.0}, "backwards"),
        (np.nan, {"y": 1.0}, "finite time"),
        (2.0, {"Y": 1.0}, "Did you mean 'y'"),
        (2.0, {"y": np.inf}, "y reads inf"),
        (2.0, {"y": 0.0}, "floor"),
    ],
)
def test_bad_input_is_refused_and_changes_nothing(make, time, readings, message):
    estimator, other = (make(lag(sigma="2%")) for _ in range(2))
    for one in (estimator, other):
        one.step(1.0, {"y": 1.0, "u": 2.0})
    with pytest.raises(dr.DataError, match=message):
        estimator.step(time, readings)
    assert estimator.step(2.0, {"y": 1.4}).values == other.step(2.0, {"y": 1.4}).values


@every_estimator
def test_a_missing_first_input_and_a_frame_out_of_order_are_refused(make):
    with pytest.raises(dr.DataError, match="input u has no value at the first sample"):
        make(lag()).step(0, {"y": 1.0})
    with pytest.raises(dr.DataError, match="1 comes after 2"):
        make(lag()).run(pd.DataFrame({"y": 1.0, "u": 1.0}, [0, 2, 1]))


@pytest.mark.parametrize(
    "options",
    [
        {"horizon": 0},
        {"horizon": 2.5},
        {"arrival": "no"},
        {"method": "x"},
        {"loss": "x"},
        {"time_limit": 0},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises(dr.DataError, match=next(iter(options))):
        dr.MovingHorizon(lag(), **options)


def test_a_higher_index_model_and_a_drift_on_a_determined_variable_are_refused():
    laws = {"move": lambda m, t: m.dx[t] == m.v[t], "push": lambda m, t: m.dv[t] == m.q[t]}
    m = model(["x", "v"], ["q"], **laws, level=lambda m, t: m.x[t] == 1)
    with pytest.raises(dr.ModelError, match="higher-index DAE: level"):
        dr.Plant(m, [dr.Meter("y", "x", 0.1)])
    m = model(["x"], ["q"], move=lambda m, t: m.dx[t] == -m.q[t], law=lambda m, t: m.q[t] == m.x[t])
    with pytest.raises(dr.ModelError, match="names q, which the equations determine"):
        dr.Plant(m, [dr.Meter("y", "x", 0.1)], drift={"q": 0.1})


@pytest.mark.parametrize("make", [*ESTIMATORS, lambda p: dr.MovingHorizon(p, 3, loss="huber")])
@pytest.mark.parametrize("cut", [0, 1, 5, 32])
@pytest.mark.parametrize("linear", [False, True])
def test_a_restored_estimator_goes_on_with_the_same_numbers(make, cut, linear, frame, tmp_path):
    plant, frame = (Linear(0).plant, Linear(0).frame) if linear else (cstr.plant, frame)
    first = make(plant())
    if cut:
        first.run(frame.iloc[:cut])
    first.save(tmp_path / "state.json")
    expected = first.run(frame.iloc[cut:])
    history = make(plant()).restore(tmp_path / "state.json").run(frame.iloc[cut:])
    assert history.values.equals(expected.values)
    assert history.sigmas.equals(expected.sigmas)
    assert history.steps.drop(columns="seconds").equals(expected.steps.drop(columns="seconds"))


@pytest.mark.parametrize("twin", [copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))])
def test_a_copy_goes_its_own_way(twin, frame):
    first = dr.MovingHorizon(cstr.plant(), 4)
    first.run(frame.iloc[:8])
    second = twin(first)
    assert second.run(frame.iloc[8:]).values.equals(first.run(frame.iloc[8:]).values)


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (lambda: dr.MovingHorizon(tank()), "another plant: its variables differ"),
        (lambda: dr.MovingHorizon(lag(rate=0.6)), r"equations differ \(balance\)"),
        (lambda: dr.MovingHorizon(lag(sigma=0.2)), r"meters differ \(y\)"),
        (lambda: dr.MovingHorizon(lag(drift={"x": 0.1})), "drifts differ"),
        (lambda: dr.MovingHorizon(lag(), 3), "horizon=10"),
        (lambda: dr.Recursive(lag()), "of a MovingHorizon, not of a Recursive"),
    ],
)
def test_a_checkpoint_of_something_else_is_refused(other, message, tmp_path):
    dr.MovingHorizon(lag()).save(tmp_path / "state")
    with pytest.raises(dr.DataError, match=message):
        other().restore(tmp_path / "state")


def test_a_damaged_missing_or_newer_checkpoint_is_refused(tmp_path):
    estimator, path = dr.MovingHorizon(lag()), tmp_path / "state"
    with pytest.raises(dr.DataError, match="Cannot read"):
        estimator.restore(path)
    estimator.step(0, {"y": 1.0, "u": 0.0})
    estimator.save(path)
    whole = path.read_bytes()
    for damaged in (
        b"",
        whole[:-40],
        whole.replace(b'"samples": 1', b'"samples": 2'),
        b"[1]",
        b"\xff",
    ):
        path.write_bytes(damaged)
        with pytest.raises(dr.DataError, match="cut off, damaged"):
            estimator.restore(path)
    path.write_text(json.dumps(json.loads(whole) | {"version": 99}))
    with pytest.raises(dr.DataError, match="version 99"):
        estimator.restore(path)


def test_the_state_does_not_grow(tmp_path):
    estimator, sizes = dr.MovingHorizon(lag(drift={"x": 0.1}), 5), []
    for time in range(3000):
        estimator.step(time, {"y": np.sin(time), "u": 0.0})
        if time in (1000, 2999):
            estimator.save(tmp_path / "state")
            sizes.append((tmp_path / "state").stat().st_size)
    assert sizes[1] < 1.1 * sizes[0]


def test_a_subclass_needs_only_step(tmp_path):
    first = Hold(lag())
    history = first.run(pd.DataFrame({"y": [1.0, np.nan, 3.0], "u": 0.0}))
    assert history.values["x"].tolist() == [1.0, 1.0, 3.0]
    assert "3 of 3 rows" in repr(history)
    first.save(tmp_path / "state")
    assert Hold(lag()).restore(tmp_path / "state").last == 3.0
    first.odd = object()
    with pytest.raises(dr.DataError, match="Define get_state"):
        first.save(tmp_path / "state")


def test_an_estimate_prints_as_a_table():
    estimate = dr.MovingHorizon(lag()).step(0, {"y": 1.5, "u": 0.0})
    assert repr(estimate).splitlines()[:3] == ["Status: ok.", "", "Estimate at 0"]
    assert "<td>1.500</td>" in estimate._repr_html_()
