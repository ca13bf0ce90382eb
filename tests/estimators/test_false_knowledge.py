"""What the readings do not determine must not come to look determined as the window slides."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from dynamic import model

import dr_opt as dr

every_estimator = pytest.mark.parametrize(
    "make", [dr.MovingHorizon, dr.Recursive, dr.ExtendedKalman]
)
NOISE = np.random.default_rng(0).normal(size=200)


def product(**options):
    m = model(["x"], [], {"a": 1.0, "b": 1.0}, rate=lambda m, t: m.dx[t] == m.a * m.b - m.x[t])
    return dr.Plant(m, [dr.Meter("X", "x", 0.02)], **options)


def arrhenius(temperatures):
    """A stirred tank with E = 2000 K and a rate constant of 1 at 350 K, and its exact readings."""
    m = model(
        ["c"],
        ["T"],
        {"k0": 1e3, "E": 2500.0},
        rate=lambda m, t: m.dc[t] == 1 - m.c[t] - m.k0 * pyo.exp(-m.E / m.T[t]) * m.c[t],
    )
    c = [0.5]
    for pace in 1 + np.exp(2000 / 350 - 2000 / temperatures[:-1]):
        c.append(1 / pace + (c[-1] - 1 / pace) * np.exp(-pace))
    frame = pd.DataFrame({"C": c + 0.01 * NOISE, "T": temperatures})
    return dr.Plant(m, [dr.Meter("C", "c", 0.01)], inputs=["T"]), frame


@every_estimator
def test_factors_of_a_known_product_stay_unobservable(make):
    history = make(product()).run(pd.DataFrame({"X": 2 + 0.02 * NOISE}))
    assert history.values[["a", "b"]].isna().all(axis=None)
    assert history.values["x"].iloc[-1] == pytest.approx(2, abs=0.01)
    assert history.sigmas["x"].iloc[-1] == pytest.approx(0.02 / 40**0.5, rel=0.1)


@pytest.mark.parametrize("make", [dr.MovingHorizon, dr.Recursive])
def test_with_priors_they_keep_what_the_priors_leave_open(make):
    plant = product(prior={"a": (2**0.5, 0.5), "b": (2**0.5, 0.5)})
    history = make(plant).run(pd.DataFrame({"X": 2 + 0.02 * NOISE}))
    assert history.sigmas["a"].iloc[-1] == pytest.approx(0.5 / 2**0.5, rel=0.02)


@every_estimator
@pytest.mark.parametrize("course", ["still", "one step", "swinging"])
def test_an_activation_energy_is_right_or_not_given(make, course):
    k = np.arange(200)
    rise = {"still": 0 * k, "one step": 10 * (k >= 100), "swinging": 40 * (k // 5 % 2)}[course]
    plant, frame = arrhenius(350.0 + rise)
    history = make(plant).run(frame)
    z = ((history.values["E"] - 2000) / history.sigmas["E"]).iloc[20:].dropna()
    assert (z.abs() < 3.5).all()
    given = history.values["E"].notna()
    assert not given.iloc[: {"still": 200, "one step": 101, "swinging": 0}[course]].any()
    assert given.iloc[110:].all() == (course != "still")
    assert (history.steps["status"] == "ok").all()
    assert history.values["c"].to_numpy() == pytest.approx(frame["C"] - 0.01 * NOISE, abs=0.035)


def test_the_bias_of_a_steady_tanks_flow_meter_is_not_told_from_its_valve():
    m = model(
        {"h": 1.0},
        ["f"],
        {"Cv": 0.4},
        mass=lambda m, t: 2 * m.dh[t] == m.f[t] - m.Cv * pyo.sqrt(m.h[t]),
    )
    meters = [dr.Meter("L", "h", 0.02), dr.Meter("F", "f", 0.02, bias=True)]
    frame = pd.DataFrame({"L": 4 + 0.02 * NOISE[:100], "F": 1.2 + 0.02 * NOISE[100:]})
    history = dr.MovingHorizon(dr.Plant(m, meters, drift={"f": 0.002})).run(frame)
    assert not (history.sigmas["bias[F]"].iloc[10:] < 0.3).any()
    assert (history.steps["status"] == "ok").all()
    assert history.values["h"].iloc[10:].to_numpy() == pytest.approx(4, abs=0.04)
    assert history.sigmas["h"].iloc[10:].between(0.002, 0.02).all()


def test_a_restart_while_the_window_is_long_changes_nothing(tmp_path):
    plant, frame = arrhenius(350.0 + 10 * (np.arange(200) >= 50))
    first = dr.MovingHorizon(plant, 3)
    first.run(frame.iloc[:60])
    first.save(tmp_path / "state")
    resumed = dr.MovingHorizon(plant, 3).restore(tmp_path / "state").run(frame.iloc[60:110])
    assert resumed.values.notna().all(axis=None)
    pd.testing.assert_frame_equal(resumed.values, first.run(frame.iloc[60:110]).values)
