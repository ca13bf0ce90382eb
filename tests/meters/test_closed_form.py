"""Each kind of meter gives generalised least squares on a linear plant, in every job."""

import numpy as np
import pytest
from metered_lag import TIMES, drawn, frame_of, integral, lag, least_squares, mean, value

import dr_opt as dr

SIGMA, COUNT = 0.05, len(TIMES)
WHITE = SIGMA**2 * np.eye(COUNT)


def case(design, covariance=None, rows=slice(None), **declared):
    """A meter A that is read in some rows, beside a poor plain one."""
    covariance = SIGMA**2 * np.eye(len(design)) if covariance is None else covariance
    readings, column = drawn(design, covariance, 1), np.full(COUNT, np.nan)
    column[rows] = readings
    plain = value(TIMES), 100 * WHITE, drawn(value(TIMES), 100 * WHITE, 2)
    plant = lag(dr.Meter("A", "x", SIGMA, **declared), dr.Meter("P", "x", 10 * SIGMA))
    return (
        plant,
        frame_of(A=column, P=plain[2]),
        least_squares((design, covariance, readings), plain),
    )


def persistent(times, time=6.0):
    return SIGMA**2 * np.exp(-np.abs(times[:, None] - times) / time)


def with_gaps():
    rows = np.array([0, 1, 2, 5, 6, 11, 12, 13, 20, 24])
    return case(value(TIMES[rows]), persistent(TIMES[rows]), rows, persistence=6.0)


def counter(delay=0.0):
    rows = delay <= TIMES
    stretch = (TIMES[rows, None] >= 14) == [False, True]
    plant, frame, known = case(
        np.hstack([integral(TIMES[rows] - delay), stretch]), rows=rows, total=True, delay=delay
    )
    frame["A"] += np.where(TIMES < 14, 950.0, -50.0)  # it rolls over at 1000
    return plant, frame, known


def held():
    plant, frame, known = case(
        value(TIMES[3::4] - 2.5), rows=slice(3, None, 4), held=True, delay=2.5
    )
    return plant, frame.ffill(), known


def stated():
    sigma = np.where(TIMES % 3 == 0, np.nan, 0.01 + TIMES / 100)
    plant, frame, known = case(value(TIMES), np.diag(np.nan_to_num(sigma, nan=SIGMA) ** 2))
    return plant, frame.assign(**{"A sigma": sigma}), known


def triplicates():
    times = np.repeat(TIMES[::2], 3)
    part = value(times), SIGMA**2 * np.eye(len(times))
    readings = drawn(*part, 3)
    return (
        lag(dr.Meter("A", "x", SIGMA)),
        frame_of(times, A=readings),
        least_squares((*part, readings)),
    )


def everything():
    ends = TIMES[5::2] - 1.5
    covariance = persistent(ends) + 0.1**2
    kinds = {"delay": 1.5, "average": 3, "persistence": 6.0, "systematic": 0.1}
    return case(mean(ends - 3, ends), covariance, slice(5, None, 2), **kinds)


CASES = {
    "systematic": lambda: case(value(TIMES), WHITE + 0.1**2, systematic=0.1),
    "persistence": with_gaps,
    "whole delay": lambda: case(value(TIMES[5:] - 5), rows=slice(5, None), delay=5),
    "short delay": lambda: case(value(TIMES[1:] - 0.3), rows=slice(1, None), delay=0.3),
    "since the row before": lambda: case(
        mean(TIMES[:-1], TIMES[1:]), rows=slice(1, None), average=True
    ),
    "composite": lambda: case(
        mean(TIMES[6::6] - 6, TIMES[6::6]), rows=slice(6, None, 6), average=6
    ),
    "rolling mean": lambda: case(
        mean(TIMES[4:] - 3.5, TIMES[4:]), rows=slice(4, None), average=3.5
    ),
    "counter": counter,
    "late counter": lambda: counter(1.5),
    "held": held,
    "a sigma for each row": stated,
    "triplicates": triplicates,
    "everything": everything,
}


def agrees(found, known, share=2e-3):
    assert found[0] == pytest.approx(known[0], abs=share * known[1])
    assert found[1] == pytest.approx(known[1], rel=share / 10)


def last(history):
    assert (history.steps["status"] == "ok").all()
    return history.values["b"].iloc[-1], history.sigmas["b"].iloc[-1]


@pytest.mark.parametrize("kind", CASES)
def test_a_fit(kind):
    plant, frame, known = CASES[kind]()
    fit = dr.fit(plant, frame, ["b"])
    agrees(fit.parameters.loc["b", ["value", "sigma"]].tolist(), known)
    residuals = fit.residuals.set_index("tag").loc["A"]
    assert (residuals["residual"].abs() < 4.5 * residuals["sigma"]).all()


@pytest.mark.parametrize("kind", CASES)
def test_the_moving_horizon_through_a_checkpoint(kind, tmp_path):
    plant, frame, known = CASES[kind]()
    first = dr.MovingHorizon(plant, 2)
    first.run(frame.loc[:13])
    first.save(tmp_path / "state.json")
    second = dr.MovingHorizon(plant, 2).restore(tmp_path / "state.json")
    agrees(last(second.run(frame.loc[14:])), known)


@pytest.mark.parametrize("kind", ["everything", "late counter", "triplicates"])
@pytest.mark.parametrize("estimator", [dr.Recursive, dr.ExtendedKalman])
def test_the_filters(kind, estimator):
    plant, frame, known = CASES[kind]()
    agrees(last(estimator(plant).run(frame)), known)


@pytest.mark.parametrize("kind", ["everything", "counter"])
def test_ipopt_and_the_smoother(kind):
    plant, frame, known = CASES[kind]()
    history = dr.MovingHorizon(plant, 2, method="ipopt").run(frame, smooth=True)
    agrees((history.values["b"].iloc[3], history.sigmas["b"].iloc[3]), known)


def test_an_estimator_finds_out_step_by_step_that_periods_overlap():
    plant, frame, known = CASES["rolling mean"]()
    estimator = dr.MovingHorizon(plant, 2)
    for time, row in frame.iterrows():
        estimate = estimator.step(time, row)
    agrees((estimate.values["b"], estimate.sigmas["b"]), known)


def test_a_composite_sample_may_come_late():
    plant, frame, known = CASES["composite"]()
    estimator = dr.MovingHorizon(plant, 20)
    estimator.run(frame.assign(A=frame["A"].drop(18.0)))
    estimate = estimator.late(18.0, {"A": frame["A"][18.0]})
    agrees((estimate.values["b"], estimate.sigmas["b"]), known)
