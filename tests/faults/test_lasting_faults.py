import numpy as np
import pandas as pd
import pytest
from cases import series_plant, simulated_frame, small_plant
from scipy import signal

import dr_opt as dr

LINE = series_plant([1, 1, 1, 1])


def line_frame(rows=600, seed=0):
    """Simulated readings of one flow that itself swings far more than the errors."""
    swing = 20 * np.sin(np.arange(rows) / 40)
    return simulated_frame(dict.fromkeys("abcd", 100), 1, rows, seed).add(swing, axis=0)


def test_a_small_bias_and_when_it_began():
    frame = line_frame().set_axis(pd.date_range("2026", periods=600, freq="h"))
    frame.iloc[400:, 1] += 0.8
    frame = frame.mask(np.random.default_rng(1).random(frame.shape) < 0.02)
    found = dr.diagnose_history(LINE, frame)
    assert found.faults.index.tolist() == ["b"]
    fault = found.faults.loc["b"]
    assert fault["sigma"] == pytest.approx((4 / 3 / 200) ** 0.5, rel=0.1)
    assert fault["size"] == pytest.approx(0.8, abs=3 * fault["sigma"])
    assert fault["earliest"] <= frame.index[400] <= fault["latest"]
    assert found.result.steps["discounted"].iloc[[0, -1]].tolist() == ["", "b"]
    assert found.result.readings.equals(frame)


def test_onset_ranges_cover_and_clean_histories_are_seldom_accused():
    covered = accused = 0
    for seed in range(40):
        frame = line_frame(300, seed)
        accused += len(dr.diagnose_history(LINE, frame).faults)
        frame.loc[120:, "c"] -= 1
        fault = dr.diagnose_history(LINE, frame).faults.loc["c"]
        covered += fault["earliest"] <= 120 <= fault["latest"]
    assert accused <= 4 and covered >= 35


def test_a_leak_and_a_bias_that_ends():
    frame = line_frame()
    frame.loc[300:, ["c", "d"]] -= 1.5
    frame.loc[50:149, "a"] += 3
    found = dr.diagnose_history(LINE, frame, leaks=["bc"])
    assert found.faults["size"].to_dict() == pytest.approx({"bc": 1.5, "a": 0}, abs=0.25)
    assert "is sound since" in str(found)
    assert (found.result.steps["p_value"] < 0.05).mean() < 0.09


def test_a_meter_that_drifts():
    frame = line_frame(3000)
    frame["d"] += np.linspace(0, 30, 3000)
    found = dr.diagnose_history(LINE, frame)
    assert found.faults.index.tolist() == ["d"] and found.explained
    assert found.faults.loc["d", "size"] == pytest.approx(30, abs=3)
    assert "has kept changing" in str(found)
    frame.loc[1000:, "a"] += 0.5
    faults = dr.diagnose_history(LINE, frame).faults
    assert faults.index.tolist() == ["d", "a"]
    assert faults.loc["a", "size"] == pytest.approx(0.5, abs=0.1)


def test_spikes_and_persistent_errors_are_not_taken_for_a_bias():
    frame = line_frame()
    frame.loc[[100, 599], "a"] += 200
    found = dr.diagnose_history(LINE, frame)
    assert found.faults.empty and found.left_out.tolist() == [100, 599]
    accused = 0
    for seed in range(10):
        errors = np.random.default_rng(seed).normal(size=(2000, 4)) * 0.6
        frame = pd.DataFrame(100 + signal.lfilter([1], [1, -0.8], errors, 0), columns=LINE.tags)
        found = dr.diagnose_history(LINE, frame)
        accused += len(found.faults)
        assert found.inflation > 4
    assert accused <= 2


def test_two_meters_alone_cannot_be_told_apart():
    frame = line_frame()[["a", "b"]] + [0.5, 0]
    (name, fault), *others = dr.diagnose_history(LINE, frame).faults.iterrows()
    assert {name, *fault["alternatives"]} == {"a", "b"} and not others


@pytest.mark.parametrize("jobs", [1, 2])
def test_nonlinear_plant_with_percentages(jobs):
    equations = {"line": "a == b", "orifice": "p == b**2 / 100"}
    plant = small_plant(equations, dict.fromkeys("abp", "3%"))
    frame = simulated_frame(dict.fromkeys("abp", 100), 3, 1500)
    frame.loc[700:, "p"] += 3
    found = dr.diagnose_history(plant, frame, jobs=jobs)
    assert found.faults["size"].to_dict() == pytest.approx({"p": 3}, abs=0.6)


def test_rows_out_of_order_are_refused():
    frame = line_frame(3).set_axis([0.0, 2.0, 1.0])
    with pytest.raises(dr.DataError, match="order of time"):
        dr.diagnose_history(LINE, frame)


def test_a_ramp_and_an_error_of_gain():
    frame = line_frame()
    load = 100 + 20 * np.sin(np.arange(600) / 40)
    frame.loc[200:, "a"] += np.linspace(0, 4, 400)
    frame.loc[300:, "c"] -= 0.05 * load[300:]
    found = dr.diagnose_history(LINE, frame)
    assert found.faults["shape"].to_dict() == {"a": "ramp", "c": "gain"}
    errors = found.faults["size"] - pd.Series({"a": 4, "c": -0.05 * load[-1]})
    assert (errors / found.faults["sigma"]).abs().max() < 3
    assert found.faults.loc["c", "gain"] == pytest.approx(-0.05, abs=0.003)


def test_a_slow_ramp_is_covered():
    z = []
    for seed in range(20):
        frame = line_frame(300, seed)
        frame["b"] += np.linspace(0, 1, 300)
        fault = dr.diagnose_history(LINE, frame).faults.loc["b"]
        z.append((fault["size"] - 1) / fault["sigma"])
    assert np.mean(np.abs(z) < 1.96) >= 0.85


def test_a_swing_in_hold_up_is_no_leak():
    frame = line_frame()
    frame[["c", "d"]] += np.sin(np.arange(600) / 30)[:, None]
    found = dr.diagnose_history(LINE, frame, leaks="all")
    assert found.faults.empty and found.explained and found.inflation > 10


def test_declared_errors_widen_the_sigma_as_in_closed_form():
    frame = pd.DataFrame(100.0, range(400), LINE.tags).assign(b=108.0)
    rho, lags = np.exp(-1 / 5), np.arange(1, 400)
    mean = (1 + 2 * (1 - lags / 400) @ rho**lags) / 400
    meters = [dr.Meter(tag, tag, 1, systematic=0.5, persistence=5) for tag in LINE.tags]
    faults = dr.diagnose_history(LINE.replace(meters=meters), frame).faults
    assert faults["sigma"].to_dict() == pytest.approx({"b": (4 / 3 * (0.25 + mean)) ** 0.5}, 0.01)
    assert dr.diagnose_history(LINE.replace(meters=meters), frame - [0, 7.2, 0, 0]).faults.empty


def test_an_onset_in_a_gap_may_lie_anywhere_in_it():
    frame = line_frame(100)
    frame.loc[45:, ["c", "d"]] -= 10
    frame.loc[40:49] = np.nan
    fault = dr.diagnose_history(LINE, frame, leaks="all").faults.loc["bc"]
    assert fault[["earliest", "latest"]].tolist() == [40, 50]
