"""Fits in time against closed forms and separate integration."""

import numpy as np
import pandas as pd
import pytest
from fits import assert_same, by_scipy, decay, decay_data, rates
from pytest import approx
from scipy.integrate import odeint

import dr_opt as dr
from dr_opt_models import batch_reactor, pickling


def off_decay(frame, k, first):
    return (first * np.exp(-k * frame.index.to_numpy()) - frame["A"].to_numpy()) / 0.05


@pytest.mark.parametrize("method", ["auto", "ipopt"])
@pytest.mark.parametrize("times", [None, [2.0, 2.1, 5.0, 20.0]])
def test_the_covariance_includes_an_estimated_initial_state(times, method):
    frame = decay_data(times=times)
    fit = dr.fit(decay(), frame, "k", method=method)
    assert_same(fit, by_scipy(lambda p: off_decay(frame, *p), [1, 1]), ["k", "A"])
    assert fit.degrees_of_freedom == len(frame) - 2


def test_a_known_initial_state_from_the_model_or_the_call():
    frame = decay_data()
    expected = by_scipy(lambda p: off_decay(frame, p[0], 2.0), [1])
    assert_same(dr.fit(decay(known={"A": 2.0}), frame, "k"), expected)
    assert_same(dr.fit(decay(known={"A": 7.0}), frame, "k", initial={"A": 2.0}), expected)


def test_experiments_with_their_own_initial_states():
    frames = [decay_data(first, seed=seed) for seed, first in enumerate([1.0, 2.0, 5.0])]
    fit = dr.fit(decay(), frames, "k", initial=[{}, {"A": 2.0}, {}])
    assert fit.others.index.tolist() == ["A@0", "A@2"]

    def residuals(p):
        firsts = zip(frames, [p[1], 2.0, p[2]], strict=True)
        return np.concatenate([off_decay(frame, p[0], first) for frame, first in firsts])

    assert_same(fit, by_scipy(residuals, [1, 1, 1]))


def test_time_stamps():
    frame = decay_data()
    stamped = frame.set_axis(pd.Timestamp("2026-03-01") + pd.to_timedelta(frame.index, "min"))
    fit = dr.fit(decay(time_unit="min"), stamped, "k")
    assert_same(fit, by_scipy(lambda p: off_decay(frame, *p), [1, 1]))
    assert fit.values.index.equals(stamped.index)


def test_each_tag_has_its_own_times():
    def exact(p, t):
        first = np.exp(-p[0] * t)
        return first, p[0] / (p[1] - p[0]) * (first - np.exp(-p[1] * t))

    early, late = np.array([0.2, 0.5, 1.0, 3.0]), np.array([0.7, 1.0, 4.0, 9.0, 15.0])
    noise = 0.01 * np.random.default_rng(0).normal(size=9)
    A, B = exact([1, 0.2], early)[0] + noise[:4], exact([1, 0.2], late)[1] + noise[4:]
    frame = pd.DataFrame({"A": pd.Series(A, early), "B": pd.Series(B, late)})
    laws = {"A": lambda m, t: -m.p * m.A[t], "B": lambda m, t: m.p * m.A[t] - m.q * m.B[t]}
    plant = rates(laws, {"p": 50.0, "q": 1e-3}, {"A": 0.01, "B": 0.01}, {"A": 1, "B": 0})
    expected = by_scipy(
        lambda p: np.append(exact(p, early)[0] - A, exact(p, late)[1] - B) / 0.01, [1, 0.2]
    )
    assert_same(dr.fit(plant, frame, ["p", "q"]), expected)


def test_a_noisy_feed_is_reconciled_with_the_fit():
    def levels(k, first, feed):
        found = [first]
        for u in feed[:-1]:
            found.append(u / k + (found[-1] - u / k) * np.exp(-k))
        return np.array(found)

    feed, noise = np.sin(np.arange(20.0)) + 2, np.random.default_rng(0).normal(size=(2, 20))
    u, h = feed + 0.3 * noise[0], levels(0.5, 1.0, feed) + 0.05 * noise[1]
    laws = {"h": lambda m, t: m.u[t] - m.k * m.h[t]}
    plant = rates(laws, {"k": 2.0}, {"u": 0.3, "h": 0.05}, feeds=["u"])
    expected = by_scipy(
        lambda p: np.append((p[2:] - u) / 0.3, (levels(p[0], p[1], p[2:]) - h) / 0.05), [1, 1, *u]
    )
    fit = dr.fit(plant, pd.DataFrame({"u": u, "h": h}), "k")
    assert_same(fit, expected)
    np.testing.assert_allclose(fit.sigmas["u"] ** 2, np.diag(expected[1])[2:], rtol=1e-3)


def test_a_drifting_state_gives_generalised_least_squares():
    times, noise = np.arange(40) * 0.5, np.random.default_rng(0).normal(size=(2, 40))
    level = 1 + 0.4 * times + np.cumsum(0.2 * 0.5**0.5 * noise[0]) + 0.1 * noise[1]
    root = np.linalg.cholesky(0.2**2 * np.minimum.outer(times, times) + 0.1**2 * np.eye(40))
    plant = rates({"h": lambda m, t: m.rise}, {"rise": 1.0}, {"h": 0.1}, drift={"h": 0.2})
    fit = dr.fit(plant, pd.DataFrame({"h": level}, times), "rise")
    assert_same(fit, by_scipy(lambda p: np.linalg.solve(root, p[1] + p[0] * times - level), [1, 1]))
    assert fit.degrees_of_freedom == 38


def integrated(slopes, first, times):
    return odeint(slopes, first, [0, *times], rtol=1e-11, atol=1e-15, mxstep=50_000)[1:]


def test_stiff_kinetics_with_samples_decades_apart():
    """Robertson's reactions, whose rate constants span nine decades."""

    def model(p):
        def slopes(y, _):
            made, back, gone = p[0] * y[0], p[1] * y[1] * y[2], 3e7 * y[1] ** 2
            return [back - made, made - back - gone, gone]

        return integrated(slopes, [1, 0, 0], times)[:, [0, 2]]

    times = np.logspace(-1, 4, 6)
    read = model([0.04, 1e4]) + 1e-3 * np.random.default_rng(0).normal(size=(6, 2))
    laws = {
        "A": lambda m, t: m.q * m.B[t] * m.C[t] - m.p * m.A[t],
        "B": lambda m, t: m.p * m.A[t] - m.q * m.B[t] * m.C[t] - 3e7 * m.B[t] ** 2,
        "C": lambda m, t: 3e7 * m.B[t] ** 2,
    }
    plant = rates(laws, {"p": 0.5, "q": 1e3}, {"A": 1e-3, "C": 1e-3}, {"A": 1, "B": 0, "C": 0})
    fit = dr.fit(plant, pd.DataFrame(read, times, ["A", "C"]), ["p", "q"])
    expected = by_scipy(
        lambda p: (model(p) - read).ravel() / 1e-3, [0.04, 1e4], diff_step=1e-4, xtol=1e-7
    )
    assert_same(fit, expected)


def test_an_oscillation_from_a_start_that_misleads_a_simulation():
    times = np.linspace(0.25, 20, 80)
    true = integrated(lambda y, _: [y[0] * (1.5 - y[1]), y[1] * (y[0] - 3)], [1, 1], times)
    read = true + 0.05 * np.random.default_rng(0).normal(size=true.shape)
    laws = {
        "x": lambda m, t: m.x[t] * (m.p - m.y[t]),
        "y": lambda m, t: m.y[t] * (m.x[t] - m.q),
    }
    plant = rates(laws, {"p": 0.3, "q": 0.5}, {"x": 0.05, "y": 0.05}, {"x": 1, "y": 1})
    table = dr.fit(plant, pd.DataFrame(read, times, ["x", "y"]), ["p", "q"]).parameters
    assert (abs(table["value"] - [1.5, 3]) < 3 * table["sigma"]).all()
    assert (table["sigma"] < 0.01).all()


@pytest.mark.parametrize(
    ("module", "true"),
    [
        (batch_reactor, {"k[1]": 1.916717e-3, "k[2]": 6.953258e-4, "U": 40.842}),
        (pickling, {"k": 0.003267, "q": 5e-4}),
    ],
)
def test_bundled_plants_from_half_their_constants(module, true):
    starts = {name: value / 2 for name, value in true.items()}
    fit = dr.fit(module.plant(), module.simulated(1).readings, starts)
    table = fit.parameters
    assert (abs(table["value"] - pd.Series(true)) < 3.5 * table["sigma"]).all()
    assert table["value"].to_dict() == approx(true, rel=0.03)
    assert fit.warnings == []
