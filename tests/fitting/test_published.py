"""Fits whose answers other people have published."""

import nist
import numpy as np
import pandas as pd
import pytest
from fits import oxygen, rates, warned
from pytest import approx
from scipy.linalg import expm

import dr_opt as dr
from dr_opt_models import heater


@pytest.mark.parametrize("start", [1, 2])
@pytest.mark.parametrize("name", nist.NAMES)
def test_nist(shared, name, start):
    case = nist.read(shared / "data" / "nist", name)
    fit = dr.fit(case.plant, case.frame, case.table[start], absolute_sigma=False)
    np.testing.assert_allclose(fit.parameters["value"], case.table["value"], rtol=1e-5)
    assert fit.degrees_of_freedom == len(case.frame) - len(case.table)
    if name != "Lanczos1":  # its residuals are round-off
        np.testing.assert_allclose(fit.parameters["sigma"], case.table["sigma"], rtol=1e-4)
        assert fit.objective == approx(case.objective, rel=1e-6)


def test_oxygen_demand():
    """Rooney and Biegler (2001), AIChE Journal 47, 1794."""
    fit = oxygen()
    assert fit.parameters["value"].tolist() == approx([19.1426, 0.5311], rel=1e-4)
    expected = [[6.2296, -0.43227], [-0.43227, 0.041242]]
    np.testing.assert_allclose(fit.covariance(["a", "k"]), expected, rtol=1e-4)


@pytest.mark.parametrize("bounds", [None, (0, None)])
def test_pinene_from_zero(shared, bounds):
    frame = pd.read_csv(shared / "data" / "kinetics" / "pinene.csv", index_col=0)
    frame.columns = list("ABCDE")
    laws = {
        "A": lambda m, t: -(m.k1 + m.k2) * m.A[t],
        "B": lambda m, t: m.k1 * m.A[t],
        "C": lambda m, t: m.k2 * m.A[t] - (m.k3 + m.k4) * m.C[t] + m.k5 * m.E[t],
        "D": lambda m, t: m.k3 * m.C[t],
        "E": lambda m, t: m.k4 * m.C[t] - m.k5 * m.E[t],
    }
    starts = {f"k{i}": 0.0 for i in range(1, 6)}
    plant = rates(laws, starts, dict.fromkeys(laws, 1.0), dict.fromkeys(laws, 0) | {"A": 100})
    fit = dr.fit(plant, frame, list(starts), bounds=bounds and dict.fromkeys(starts, bounds))
    assert fit.objective == approx(19.8722, abs=5e-5)
    expected = [5.92585e-5, 2.96340e-5, 2.04729e-5, 2.74468e-4, 3.99795e-5]
    assert fit.parameters["value"].tolist() == approx(expected, rel=1e-4)


def heater_run(shared, name):
    frame = pd.read_csv(shared / "data" / "heater" / f"{name}.csv", index_col=0)[["T1", "Q1"]]
    return frame, {"Ta": frame["T1"].iloc[0]}


def heater_plant(Ub):
    plant = heater.plant()
    plant.model.Ub = Ub
    return dr.Plant(plant.model, [dr.Meter("T1", "TS", 1.0)], inputs=["Q1"])


def test_four_heater_constants_are_not_identifiable(shared):
    """The gain, 0.032 / Ua, fixes Ua; two time constants cannot fix the other three."""
    frame, initial = heater_run(shared, "sine")
    fit = dr.fit(heater_plant(0.01), frame, ["Ua", "Ub", "CH", "CS"], initial=initial)
    assert fit.parameters["identifiable"].tolist() == [True, False, False, False]
    assert fit.parameters["sigma"].isna().tolist() == [False, True, True, True]
    assert warned(fit, "NOT IDENTIFIABLE: Ub, CH, CS trade off")
    assert fit.degrees_of_freedom == 901 - 3
    assert fit.objective == approx(60.83286, abs=1e-5)


def test_more_starts_reveal_that_the_heaters_time_constants_can_swap(shared):
    frame, initial = heater_run(shared, "step")
    fit = dr.fit(heater_plant(0.0091), frame[::10], ["Ua", "CH", "CS"], initial=initial, starts=8)
    assert warned(fit, "Another optimum fits about as well, with CH = 0.7")


@pytest.mark.parametrize(
    ("name", "Ub", "expected", "objective"),
    [
        ("sine", 0.00944071, [0.041672, 6.14587, 0.157691], 60.83286),
        ("step", 0.0091, [0.041005, 5.97765, 0.138767], 22.28222),
    ],
)
def test_heater_with_one_constant_held(shared, name, Ub, expected, objective):
    frame, initial = heater_run(shared, name)
    fit = dr.fit(heater_plant(Ub), frame, {"Ua": 0.01, "CH": 20, "CS": 1}, initial=initial)
    assert fit.parameters["value"].tolist() == approx(expected, rel=2e-5)
    assert fit.objective == approx(objective, abs=1e-5)
    assert warned(fit, "autocorrelated")

    repeat, initial = heater_run(shared, f"{name}_repeat")
    Ua, CH, CS = expected
    flow = np.array([[-Ua - Ub, Ub, 0.032], [Ub, -Ub, 0], [0, 0, 0]]) / [[CH], [CS], [1]]
    rise = [np.zeros(3)]
    for step, power in zip(np.diff(repeat.index), repeat["Q1"], strict=False):
        rise.append(expm(flow * step) @ [*rise[-1][:2], power])
    exact = initial["Ta"] + np.array(rise)[:, 1]
    prediction = fit.predict(repeat, initial=initial)
    np.testing.assert_allclose(prediction.values["TS"], exact, atol=1e-3)
    rms = np.mean((repeat["T1"] - exact) ** 2) ** 0.5
    assert prediction.meters.loc["T1", "rms"] == approx(rms, abs=1e-3)
    assert rms < 0.05 * np.ptp(repeat["T1"])
