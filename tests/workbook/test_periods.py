"""Periods that share their stocks and their meters' calibration: totals, tests and leaks."""

import pickle

import numpy as np
import pandas as pd
import pytest
from workbooks import read, template

import dr_opt as dr

DAYS = pd.date_range("2026-03-01", periods=30)


def tank(outlet="", header="value,sigma,systematic", inlet=",2,"):
    streams = f"stream,from,to,{header}\nin,,T,{inlet}\nout,T,,{outlet}"
    return read(Streams=streams, Units="unit,type,opening,closing,stock sigma\nT,tank,,,5")[0]


def days(**columns):
    frame = pd.DataFrame({"in": 100.0, "T closing": 500.0, **columns}, DAYS)
    frame.loc[DAYS[0], "T opening"] = 500.0
    return frame


def test_a_stock_reading_counts_once_and_a_calibration_error_does_not_average_away():
    history = dr.reconcile_history(tank(inlet=",2,1%"), days())
    assert history.totals.loc["out", "value"] == pytest.approx(3000)
    assert history.totals.loc["out", "sigma"] == pytest.approx(np.sqrt(30 * 4 + 30**2 + 2 * 25))
    assert history.sigmas["out"].tolist() == pytest.approx([np.sqrt(4 + 1 + 2 * 25)] * 30)
    assert pickle.loads(pickle.dumps(history)).totals.equals(history.totals)


def test_a_total_is_known_though_the_days_between_two_dips_are_not():
    frame = days(**{"T closing": [np.nan] * 29 + [440.0]})
    history = dr.reconcile_history(tank(), frame)
    assert history.values["out"].isna().all()
    assert history.totals.loc["out", ["value", "sigma"]].tolist() == pytest.approx([3060, 170**0.5])


def test_the_first_row_may_hold_the_opening_stock_and_an_opening_may_be_repeated():
    frame = days().drop(columns="T opening")
    frame.iloc[0] = np.nan, 470.0
    assert dr.reconcile_history(tank(), frame).totals.loc["out", "value"] == pytest.approx(2870)
    repeated = days().assign(**{"T opening": 500.0})
    assert dr.reconcile_history(tank(), repeated).totals.loc["out", "sigma"] == pytest.approx(
        170**0.5
    )
    repeated.loc[DAYS[4], "T opening"] = 501
    with pytest.raises(dr.DataError, match="2026-03-05, T opening is 501, but T closing was 500"):
        dr.reconcile_history(tank(), repeated)


def test_no_stock_is_carried_over_a_missing_day():
    frame = days(out=100.0)
    frame.loc[DAYS[10] :, "T closing"] = 900.0
    history = dr.reconcile_history(tank(",2,"), frame.drop(DAYS[10]))
    assert history.objective == pytest.approx(0, abs=1e-9)
    assert "missing before 2026-03-12" in " ".join(history.verdict())


def test_a_months_recovery_is_that_of_its_totals():
    plant, _ = read(
        Streams="stream,from,to,value,sigma,Cu,Cu sigma\nf,,n,,1,,0.1\nc,n,,,,,0.1\nt,n,,,,,0.1",
        Results="result,formula\nrecovery,100 * c * Cu[c] / (f * Cu[f])",
    )
    frame = pd.DataFrame({"f": [100, 300], "Cu[f]": [2.9, 2], "Cu[c]": [20, 21], "Cu[t]": 1.0})
    history = dr.reconcile_history(plant, frame)
    assert history.totals.loc["recovery", "value"] == pytest.approx(100 * (200 + 315) / (290 + 600))
    assert history.totals.loc["Cu[f]", "value"] == pytest.approx(890 / 400)
    alone = dr.reconcile(plant, frame.iloc[1])["recovery"]
    assert history["recovery"].iloc[1].tolist() == pytest.approx(alone[["value", "sigma"]].tolist())


def test_the_assay_of_a_stock_is_carried_over_too():
    plant, _ = read(
        Streams="""stream,from,to,value,sigma,Cu,Cu sigma
        in,,T,,1,,0.1
        T opening,,T,,1,,0.1
        T closing,T,,,1""",
        Units="unit,type\nT,tank",
    )
    frame = pd.DataFrame({"in": 100.0, "Cu[in]": [3.0, 5.0], "T closing": [200.0, 300.0]})
    frame.loc[0, ["T opening", "Cu[T opening]"]] = 100.0, 1.0
    assert dr.reconcile_history(plant, frame).values["Cu[T closing]"].tolist() == pytest.approx(
        [2, 3]
    )


def test_bounds_hold_in_every_period():
    plant = tank(",,0", "value,sigma,least")
    history = dr.reconcile_history(plant, days(**{"T closing": [610.0] + [500.0] * 29}))
    assert history.values["out"].iloc[0] == pytest.approx(0, abs=1e-6)
    assert history.objective == pytest.approx(100 / 54, rel=1e-4)
    assert "At a limit: out" in " ".join(history.verdict())


def test_the_templates_leak_is_named_with_its_day():
    plant, _ = dr.read_flowsheet(template("tank_farm"))
    diagnosis = dr.diagnose_history(plant, plant.periods, leaks="all")
    (name, fault), leak = next(diagnosis.faults.iterrows()), diagnosis.result.totals.loc["leak[T2]"]
    assert (len(diagnosis.faults), name, fault["kind"]) == (1, "T2", "leak")
    assert fault["earliest"] <= pd.Timestamp("2026-03-18") <= fault["latest"]
    assert leak["low"] < 14 * 4 < leak["high"]
    assert diagnosis.result.p_value > 0.05


def test_a_leak_is_named_before_the_meters_that_would_look_the_same():
    frame = days(**{"out": 100.0, "T closing": 500 - 8.0 * np.maximum(np.arange(30) - 14, 0)})
    faults = dr.diagnose_history(tank(",2,"), frame, leaks="all").faults
    assert faults.index.tolist() == ["T"]
    assert {"in", "out"} <= set(faults.loc["T", "alternatives"])


def test_a_mistyped_dip_is_set_aside_and_is_no_leak():
    frame = days(out=100.0)
    frame.loc[DAYS[12], "T closing"] = 590.0
    diagnosis = dr.diagnose_history(tank(",2,"), frame, leaks="all")
    assert diagnosis.faults.empty
    assert "T closing at 2026-03-13" in " ".join(diagnosis.verdict())
    assert diagnosis.result.values["T closing"].tolist() == pytest.approx([500] * 30)


@pytest.mark.slow
def test_the_intervals_of_monthly_totals_cover_95_percent():
    plant, random, z, chances = tank(",2%,1%", inlet=",2%,1%"), np.random.default_rng(0), [], []
    for _ in range(200):
        flows = random.uniform(50, 150, (2, 30))
        stocks = 2000 + np.cumsum(np.append(0, flows[0] - flows[1]))
        read = flows * (1 + random.normal(0, 0.01, (2, 1)) + random.normal(0, 0.02, (2, 30)))
        dips = stocks + random.normal(0, 5, 31)
        frame = days(**{"in": read[0], "out": read[1], "T closing": dips[1:]})
        frame.loc[DAYS[0], "T opening"] = dips[0]
        history = dr.reconcile_history(plant, frame)
        totals = history.totals.loc[["in", "out", "T closing"]]
        z.append((totals["value"] - [*flows.sum(axis=1), stocks[-1]]) / totals["sigma"])
        chances.append(history.p_value)
    np.testing.assert_allclose((np.abs(z) < 1.96).mean(axis=0), 0.95, atol=0.04)
    np.testing.assert_allclose(np.mean(z, axis=0), 0, atol=0.2)
    assert np.mean(np.less(chances, 0.05)) == pytest.approx(0.05, abs=0.04)
