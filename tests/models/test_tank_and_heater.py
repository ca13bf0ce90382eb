"""The stirred tank and the heater, against SciPy's integration of their published equations."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import dr_opt as dr
from dr_opt_models import cstr, heater


def integrated(rates, start, times, inputs):
    """The states at each time, with each input held until the next."""
    states = [start]
    for span, held in zip(np.column_stack([times[:-1], times[1:]]), inputs, strict=False):
        states.append(
            solve_ivp(rates, span, states[-1], args=(held,), rtol=1e-9, atol=1e-11).y[:, -1]
        )
    return np.array(states)


def tank_rates(_time, state, feed):
    A, T = state
    k = 7.86e12 * np.exp(-140.90 / T)
    return 0.01 * (feed - A) - k * A, 0.01 * (3.5 - T) + 0.27 * k * A - 0.005 * (T - 3.4)


def test_the_tank_rests_until_its_feed_steps():
    truth = cstr.simulated(0).truth
    feed = np.where(np.arange(100) < 30, 6.5, 7.5)
    expected = integrated(tank_rates, [0.152475, 4.609221], 2.5 * np.arange(100), feed)
    np.testing.assert_allclose(truth[["A", "T"]], expected, rtol=1e-5)
    np.testing.assert_array_equal(truth["A0"], feed)
    assert np.ptp(expected[:31], axis=0).max() < 1e-4


def test_the_heater_with_published_constants_fits_the_real_sine_run(shared):
    plant = heater.plant()
    with pytest.warns(dr.ResultWarning, match="T2, Q2"):
        frame = dr.read_history(shared / "data/heater/sine.csv", plant=plant)
    constants = {"Ua": 0.041672, "Ub": 0.00944071, "CH": 6.14587, "CS": 0.157691}
    for name, value in constants.items():
        plant.model.component(name).set_value(value)
    plant.model.Ta.fix(frame["T1"].iloc[0])
    truth = dr.simulate(plant, frame.index, inputs=frame[["Q1"]], noise=False).truth
    assert ((truth["TS"] - frame["T1"]) ** 2).sum() == pytest.approx(60.83286, rel=1e-4)
