"""The bundled steam cycle against least squares by SciPy, on CoolProp's own look-ups."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from CoolProp.CoolProp import PropsSI
from scipy.optimize import least_squares

import dr_opt as dr
from dr_opt_models import steam_cycle

# Flow, five pressures, five temperatures and the exhaust's enthalpy fix the cycle.
DESIGN = np.array([100, 100, 20, 5, 0.08, 120, 530, 315, 175, 209, 162, 2300])
FIGURES = ["heat_rate", "efficiency[HP]", "efficiency[IP]", "efficiency[LP]", "exhaust_quality"]


def look(wanted, p, given, value):
    return PropsSI(wanted, "P", p * 1e5, given, value + 273.15 * (given == "T"), "Water")


def cycle(free):
    """The true readings in the order of the meters, and the figures."""
    F, p0, p1, p2, p3, p4, T0, T1, T2, T_feed, T_drain, exhaust = free
    steam = [(p0, T0), (p1, T1), (p2, T2)]
    h = [look("H", p, "T", T) for p, T in steam] + [exhaust * 1e3]
    feed, drain = look("H", p4, "T", T_feed), look("H", p1, "T", T_drain)
    condensate, deaerator = look("H", p3, "Q", 0), look("H", p2, "Q", 0)
    pumped = deaerator + (look("H", p4, "S", look("S", p2, "Q", 0)) - deaerator) / 0.8
    F1 = F * (feed - pumped) / (h[1] - drain)
    F2 = (F * (deaerator - condensate) - F1 * (drain - condensate)) / (h[2] - condensate)
    F3 = F - F1 - F2
    power = 0.98e-6 * (F * h[0] - F1 * h[1] - F2 * h[2] - F3 * h[3])
    kelvin = [look("T", p3, "Q", 0), look("T", p2, "Q", 0), look("T", p4, "H", pumped)]
    read = [F, F, F3, F1, *free[1:9], *np.subtract(kelvin, 273.15), T_feed, T_drain, power]
    ideal = [look("H", free[i + 2], "S", look("S", p, "T", T)) for i, (p, T) in enumerate(steam)]
    sections = [(h[i] - h[i + 1]) / (h[i] - ideal[i]) for i in range(3)]
    rate = 3600e-6 * F * (h[0] - feed) / power
    return np.array(read), np.array([rate, *sections, look("Q", p3, "H", h[3])])


def sigmas_of(read):
    given = [sigma for _, sigma in steam_cycle.METERS.values()]
    pairs = zip(given, read, strict=True)
    return np.array([float(s[:-1]) * x / 100 if isinstance(s, str) else s for s, x in pairs])


def noisy(seed):
    true = cycle(DESIGN)[0]
    noise = sigmas_of(true) * np.random.default_rng(seed).normal(size=len(true))
    return pd.Series(true + noise, index=list(steam_cycle.METERS))


def slopes(function, x):
    return np.array(
        [(function(x + d) - function(x - d)) / (2 * d.sum()) for d in np.diag(1e-4 * x)]
    ).T


@pytest.fixture(scope="module")
def plant():
    return steam_cycle.plant()


@pytest.mark.parametrize("method", ["auto", "ipopt"])
def test_figures_and_sigmas_are_those_of_least_squares(plant, method):
    readings = dr.read_history(Path(steam_cycle.__file__).with_suffix(".csv")).iloc[0]
    np.testing.assert_allclose(readings, noisy(0), rtol=1e-4)
    read = readings.to_numpy()

    def misfit(x):
        return (cycle(x)[0] - read) / sigmas_of(read)

    best = least_squares(misfit, DESIGN, lambda x: slopes(misfit, x), x_scale=DESIGN)
    gain = slopes(lambda x: cycle(x)[1], best.x) @ np.linalg.pinv(best.jac)
    result = dr.reconcile(plant, readings, method=method)
    found = result.variables.loc[FIGURES]
    np.testing.assert_allclose(found["value"], cycle(best.x)[1], rtol=1e-5)
    np.testing.assert_allclose(found["sigma"], np.linalg.norm(gain, axis=1), rtol=1e-3)
    assert (result.objective, result.redundancy) == pytest.approx((2 * best.cost, 6), rel=1e-4)


def test_a_thermometer_that_reads_far_below_saturation_is_found(plant):
    readings = noisy(1)
    readings["TT_deaerator"] -= 8
    assert dr.diagnose(plant, readings).faults.index.tolist() == ["TT_deaerator"]
