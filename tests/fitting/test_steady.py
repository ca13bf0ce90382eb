"""Steady-state fits against closed forms and SciPy."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from fits import assert_same, by_scipy, curve, line, line_data, warned
from pytest import approx

import dr_opt as dr


def off_line(frame):
    return lambda p: p[0] + p[1] * frame["x"] - frame["y"]


@pytest.mark.parametrize("method", ["auto", "ipopt"])
def test_errors_in_variables_is_demings_regression(method):
    frame = line_data(x_sigma=1.5)
    (xx, xy), (_, yy) = frame.cov().to_numpy()
    ratio = 1 / 1.5**2
    slope = (yy - ratio * xx + np.hypot(yy - ratio * xx, 2 * ratio**0.5 * xy)) / (2 * xy)
    fit = dr.fit(line(x_sigma=1.5), frame, ["a", "b"], method=method)
    assert fit.parameters.loc["b", "value"] == approx(slope, rel=1e-6)
    assert fit.degrees_of_freedom == 28
    plain = dr.fit(line(x_sigma=1.5), frame, ["a", "b"], exact="x")
    assert plain.parameters.loc["b", "value"] == approx(xy / xx, rel=1e-6)


def test_curved_errors_in_variables_with_relative_sigmas():
    true, noise = np.linspace(1, 9, 15), np.random.default_rng(1).normal(size=(2, 15))
    x, y = true + 0.1 * noise[0], 4 * true**0.8 * (1 + 0.03 * noise[1])
    plant = curve(lambda m: m.a * m.x**m.b, "3%", 0.1, a=1.0, b=1.0)
    fit = dr.fit(plant, pd.DataFrame({"x": x, "y": y}), ["a", "b"])
    size = y
    for _ in range(5):  # a percentage is of the estimate

        def errors(p, sigma=0.03 * size):
            return np.append((p[2:] - x) / 0.1, (p[0] * p[2:] ** p[1] - y) / sigma)

        expected = by_scipy(errors, [4, 1, *x])
        size = expected[0][0] * expected[0][2:] ** expected[0][1]
    assert_same(fit, expected)
    np.testing.assert_allclose(fit.values["x"], expected[0][2:], rtol=1e-4)
    np.testing.assert_allclose(fit.sigmas["x"] ** 2, np.diag(expected[1])[2:], rtol=2e-3)


def splitter(**declared):
    """A share of the feed goes one way; all three streams are read."""
    m = pyo.ConcreteModel()
    m.F, m.share = pyo.Var([1, 2, 3]), pyo.Var(initialize=0.5)
    m.total = pyo.Constraint(expr=m.F[1] == m.F[2] + m.F[3])
    m.split = pyo.Constraint(expr=m.F[2] == m.share * m.F[1])
    biased = declared.pop("biased", None)
    meters = [dr.Meter(f"F{i}", m.F[i], 1.0, bias=i == biased) for i in (1, 2, 3)]
    true = np.outer(np.linspace(20, 100, 12), [1, 0.3, 0.7])
    noise = np.random.default_rng(2).normal(size=true.shape)
    return dr.Plant(m, meters, **declared), pd.DataFrame(true + noise, columns=["F1", "F2", "F3"])


def streams(share, feed):
    return np.outer(feed, [1, share, 1 - share])


def test_correlated_meters_and_gaps():
    plant, frame = splitter(correlations={("F1", "F2"): 0.7})
    frame.iloc[3, 0] = frame.iloc[5, 2] = np.nan
    frame.iloc[7, 1:] = np.nan
    correlation = np.array([[1, 0.7, 0], [0.7, 1, 0], [0, 0, 1]])

    def residuals(p):
        parts = []
        for errors in streams(p[0], p[1:]) - frame.to_numpy():
            read = ~np.isnan(errors)
            parts += [np.linalg.solve(np.linalg.cholesky(correlation[read][:, read]), errors[read])]
        return np.concatenate(parts)

    fit = dr.fit(plant, frame, "share")
    assert_same(fit, by_scipy(residuals, [0.5, *[50] * 12]))
    assert fit.degrees_of_freedom == 32 - 13


def test_a_bias_is_estimated_with_the_parameters():
    plant, frame = splitter(biased=2)
    frame["F2"] += 4
    expected = by_scipy(
        lambda p: (streams(p[0], p[2:]) + np.array([0, p[1], 0]) - frame.to_numpy()).ravel(),
        [0.5, 0, *frame["F1"]],
    )
    assert_same(dr.fit(plant, frame, "share"), expected, ["share", "bias[F2]"])


def test_two_steps_reconcile_and_then_regress():
    plant, frame = splitter()
    balance = np.array([1, -1, -1])
    reconciled = frame.to_numpy() - np.outer(frame @ balance / 3, balance)
    feed, first = reconciled[:, 0], reconciled[:, 1]
    fit = dr.fit(plant, frame, "share", two_step=True)
    assert fit.parameters.loc["share", "value"] == approx(feed @ first / (feed @ feed), rel=1e-6)
    assert warned(fit, "two steps")
    assert np.isnan(fit.p_value)


def test_an_uncertain_balance_adds_its_variance():
    frame = line_data()
    fit = dr.fit(line().replace(uncertain={"law": 2.0}), frame, ["a", "b"])
    assert_same(fit, by_scipy(lambda p: off_line(frame)(p) / 5**0.5, [0, 0]))


def test_a_prior_counts_once_however_many_rows():
    frame = line_data()
    fit = dr.fit(line(), [frame[:15], frame[15:]], ["a", "b"], prior={"a": (1.0, 0.2)})
    assert_same(fit, by_scipy(lambda p: np.append(off_line(frame)(p), (p[0] - 1) / 0.2), [0, 0]))
    assert fit.degrees_of_freedom == 29


def test_a_parameter_for_each_experiment():
    one, two = line_data(), line_data(12, seed=1)
    two["y"] += 5
    fit = dr.fit(line(), {"May": one, "June": two}, "b", per_experiment="a")
    assert fit.parameters.index.tolist() == ["b", "a@May", "a@June"]
    both = lambda p: np.append(off_line(one)(p[[1, 0]]), off_line(two)(p[[2, 0]]))  # noqa: E731
    assert_same(fit, by_scipy(both, [0, 0, 0]))


def test_a_parameter_on_its_bound_has_no_sigma():
    frame = line_data()
    fit = dr.fit(line(), frame, ["a", "b"], bounds={"b": (None, 2.5)})
    a, b = (row for _, row in fit.parameters.iterrows())
    assert (b["value"], b["at_bound"], np.isnan(b["sigma"])) == (2.5, True, True)
    assert [a["value"], a["sigma"]] == approx([(frame["y"] - 2.5 * frame["x"]).mean(), 30**-0.5])
    assert warned(fit, "On a bound, so without a sigma: b")
    assert fit.degrees_of_freedom == 29


def test_an_inequality_between_parameters_holds():
    frame, plant = line_data(), line()
    plant.model.order = pyo.Constraint(expr=plant.model.a >= plant.model.b)
    fit = dr.fit(plant.replace(), frame, ["a", "b"])
    common = by_scipy(lambda p: off_line(frame)([p[0], p[0]]), [1])[0][0]
    assert fit.parameters["value"].tolist() == approx([common, common], rel=1e-6)
    assert warned(fit, "order")


def test_huber_is_scipys_and_the_biweight_drops_outliers():
    frame = line_data()
    frame.loc[[25, 28], "y"] += 30
    huber = by_scipy(off_line(frame), [2, 3], loss="huber", f_scale=1.345)[0]
    fit = dr.fit(line(), frame, ["a", "b"], loss="huber")
    assert fit.parameters["value"].tolist() == approx(huber, abs=1e-4)
    fit = dr.fit(line(), frame, ["a", "b"], loss="biweight")
    clean, covariance, _ = by_scipy(off_line(frame.drop([25, 28])), [2, 3])
    assert (abs(fit.parameters["value"] - clean) < 0.3 * np.diag(covariance) ** 0.5).all()
    assert fit.residuals.query("weight < 0.01")["row"].tolist() == [25, 28]
    assert fit.degrees_of_freedom == 26


@pytest.mark.parametrize("size", [1e-12, 1e12])
def test_units_do_not_matter(size):
    frame = line_data(x_sigma=0.5)
    plain = dr.fit(line(1.0, 0.5), frame, ["a", "b"]).parameters[["value", "sigma"]]
    scaled = dr.fit(line(size, 0.5), frame * [1, size], ["a", "b"]).parameters[["value", "sigma"]]
    np.testing.assert_allclose(scaled / size, plain, rtol=1e-5)


def test_only_a_product_is_identifiable():
    frame = line_data()
    plant = curve(lambda m: m.a + m.U * m.area * m.x, a=1.0, U=1.0, area=2.0)
    fit = dr.fit(plant, frame, ["a", "U", "area"])
    assert fit.parameters["identifiable"].tolist() == [True, False, False]
    assert fit.parameters.loc[["U", "area"], ["sigma", "low", "high"]].isna().all(axis=None)
    assert_same(fit, by_scipy(off_line(frame), [0, 0]), "a")
    assert fit.degrees_of_freedom == 28


def test_a_misfit_and_patterned_residuals_are_warned_of():
    frame = line_data(60)
    assert dr.fit(line(), frame, ["a", "b"]).warnings == []
    fit = dr.fit(line(), frame.assign(y=frame["y"] + frame["x"] ** 2), ["a", "b"])
    assert warned(fit, "DOES NOT FIT")
    assert warned(fit, "autocorrelated")


def test_more_starts_find_a_twin_optimum_and_repeat():
    plant = curve(lambda m: m.a + (m.b - 3) ** 2 * m.x, a=1.0, b=4.0)
    fits = [dr.fit(plant, line_data(), ["a", "b"], starts=8, seed=1) for _ in range(2)]
    assert warned(fits[0], "Another optimum fits about as well")
    pd.testing.assert_frame_equal(fits[0].parameters, fits[1].parameters)


def test_the_members_of_a_parameter_come_in_the_order_of_its_index():
    m = pyo.ConcreteModel()
    m.c = pyo.Param([0, 1, 2], initialize=1.0, mutable=True)
    m.x, m.y = pyo.Var(initialize=1.0), pyo.Var(initialize=1.0)
    m.law = pyo.Constraint(expr=m.y == m.c[2] * m.x**2 + m.c[0] + m.c[1] * m.x)
    plant = dr.Plant(m, [dr.Meter("y", m.y, 0.1)], inputs=["x"])
    x = np.arange(6.0)
    frame = pd.DataFrame({"x": x, "y": 3 + 2 * x + 0.5 * x**2})
    for given in ("c", {"c": 2.0}, m.c):
        found = dr.fit(plant, frame, given).parameters["value"]
        assert found.index.tolist() == ["c[0]", "c[1]", "c[2]"]
        np.testing.assert_allclose(found, [3, 2, 0.5], rtol=1e-6)
