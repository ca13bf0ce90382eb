"""Columns that a historian has filled between the readings of a meter whose sigma is one."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import dr_opt as dr

ROWS = np.arange(1500)
READ = 50 + np.random.default_rng(0).normal(size=1500)
FILLED = {
    "held": READ[ROWS // 5],
    "held for two rows, and rounded": READ[ROWS // 2].round(2),
    "interpolated": np.interp(ROWS / 5, ROWS, READ),
    "interpolated between rows, and rounded": np.interp(ROWS / 6.37, ROWS, READ).round(3),
}


def sigmas(column, method="differences"):
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    plant = dr.Plant(m, [dr.Meter("x", m.x, 1.0)])
    return dr.estimate_sigmas(plant, pd.DataFrame({"x": column}), method=method)


@pytest.mark.parametrize("kind", FILLED)
def test_a_filled_column_gives_the_meters_sigma_and_one_steady_period(kind):
    for method in ("direct", "differences"):
        table = sigmas(FILLED[kind], method)
        assert table.loc["x", "low"] < 1 < table.loc["x", "high"]
        assert table.attrs["filled"] == {"x": kind.split()[0].strip(",")}
    assert dr.steady_periods(pd.DataFrame({"x": FILLED[kind]}))["rows"].tolist() == [1500]


@pytest.mark.parametrize(
    "column",
    [READ, READ.round(), (READ / 4 + ROWS / 50).round(), READ * (ROWS > 900), np.sin(ROWS / 30)],
)
def test_rounding_a_shutdown_and_smoothness_are_no_filling(column):
    assert sigmas(column).loc["x", "rows"] == 1500


def test_a_step_in_a_held_column_ends_its_period():
    frame = pd.DataFrame({"x": FILLED["held"] + 5 * (ROWS >= 700)})
    assert dr.steady_periods(frame)["start"].tolist() == pytest.approx([0, 700], abs=5)
