"""Overflowing tanks: the real ones of Schoukens et al. (2016), and random ones against SciPy."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from dynamic import model
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import dr_opt as dr


def spill(level, net, brim=10):
    return pyo.Expr_if(level >= brim, pyo.Expr_if(net >= 0, net, 0), 0)


def cascade():
    level = {"initialize": 5.0, "bounds": (0, None)}
    m = model({"a": level, "b": level}, ["u"])
    start = {1: 0.05, 2: 0.05, 3: 0.05, 4: 0.05, 5: 0.5}
    m.k = pyo.Param(list(start), initialize=start, mutable=True)
    m.offset = pyo.Param(initialize=0.0, mutable=True)
    m.y = pyo.Expression(m.t, rule=lambda m, t: m.b[t] + m.offset)
    m.to_a = pyo.Expression(m.t, rule=lambda m, t: m.k[4] * m.u[t] - m.k[1] * pyo.sqrt(m.a[t]))
    m.spill = pyo.Expression(m.t, rule=lambda m, t: spill(m.a[t], m.to_a[t]))
    m.to_b = pyo.Expression(
        m.t,
        rule=lambda m, t: m.k[2] * m.a[t] ** 0.5 - m.k[3] * m.b[t] ** 0.5 + m.k[5] * m.spill[t],
    )
    m.upper = pyo.Constraint(m.t, rule=lambda m, t: m.da[t] == m.to_a[t] - m.spill[t])
    m.lower = pyo.Constraint(m.t, rule=lambda m, t: m.db[t] == m.to_b[t] - spill(m.y[t], m.to_b[t]))
    return dr.Plant(m, [dr.Meter("y", m.y, 0.02)], inputs=["u"])


def test_a_fit_to_the_real_tanks_predicts_their_validation_run(shared):
    table = pd.read_csv(shared / "data" / "tanks" / "dataBenchmark.csv")
    estimation, validation = (
        pd.DataFrame({"u": table[f"u{run}"], "y": table[f"y{run}"]}).set_axis(4.0 * table.index)
        for run in ("Est", "Val")
    )
    fit = dr.fit(cascade(), estimation, ["k", "offset"])
    by_scipy = [0.0494, 0.0453, 0.0417, 0.0430, 1.07, -1.55]
    np.testing.assert_allclose(fit.parameters["value"], by_scipy, rtol=0.01)
    predicted = fit.predict(validation, initial=fit.others["value"].to_dict())
    assert predicted.meters["rms"]["y"] < 0.41


def one_tank(size, valve):
    """A tank of height `size`, whose equation is the same in any unit of level."""

    def balance(m, t):
        net = size * (m.u[t] - valve * pyo.sqrt(m.h[t] / size))
        return m.dh[t] == net - spill(m.h[t], net, size)

    m = model({"h": size / 2}, ["u"], balance=balance)
    return dr.Plant(m, [dr.Meter("h", "h", size / 100)], inputs=["u"])


def by_scipy(feeds, valve):
    """The level as a share of the height. Under a constant feed it is monotonic, so is clipped."""
    levels = [0.5]
    for u in feeds[:-1]:
        run = solve_ivp(
            lambda _, h, u=u: u - valve * np.sqrt(np.maximum(h, 0)),
            (0, 1),
            levels[-1:],
            rtol=1e-10,
            atol=1e-12,
        )
        levels.append(float(np.clip(run.y[0, -1], 0, 1)))
    return np.array(levels)


@settings(max_examples=12)
@given(
    st.lists(st.sampled_from([0.0, 0.0, 0.3, 1.0, 4.0]), min_size=8, max_size=8),
    st.floats(0.5, 2.5),
    st.sampled_from([1e-5, 1.0, 1e5]),
)
def test_a_tank_that_overflows_and_runs_dry_in_any_unit(feeds, valve, size):
    plant, expected = one_tank(size, valve), by_scipy(feeds, valve)
    truth = dr.simulate(plant, range(8), inputs={"u": feeds}).truth["h"]
    np.testing.assert_allclose(truth / size, expected, atol=1e-5)
    frame = pd.DataFrame({"u": feeds, "h": [size / 2] + [np.nan] * 7})
    values = dr.MovingHorizon(plant, 3).run(frame).values["h"]
    np.testing.assert_allclose(values / size, expected, atol=3e-4)


@pytest.mark.filterwarnings("ignore::dr_opt.ResultWarning")
def test_threads_and_processes_share_a_plant_with_events():
    plant, feeds = one_tank(1.0, 1.0), [4.0, 0.3, 0.0, 0.0, 1.0, 4.0]
    frame = pd.DataFrame({"u": feeds, "h": by_scipy(feeds, 1.0)})

    def values(_):
        return dr.MovingHorizon(plant).run(frame).values["h"].to_numpy()

    with ThreadPoolExecutor(3) as pool:
        np.testing.assert_array_equal(list(pool.map(values, range(3))), [values(0)] * 3)
    fit = dr.fit(
        cascade(),
        pd.DataFrame({"u": [20.0] * 6, "y": range(5, 11)}, range(0, 60, 10)),
        ["k[2]"],
        initial={"a": 9.0},
    )
    pd.testing.assert_frame_equal(fit.profile(jobs=2), fit.profile())
