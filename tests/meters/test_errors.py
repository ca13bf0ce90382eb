"""Systematic, persistent and percent errors, and gaps."""

import numpy as np
import pandas as pd
import pyomo.dae as dae
import pyomo.environ as pyo
import pytest
from scipy.linalg import block_diag

import dr_opt as dr


def pipe(*meters, **options):
    m = pyo.ConcreteModel()
    m.F, m.G = pyo.Var(initialize=90), pyo.Var(initialize=90)
    m.pipe = pyo.Constraint(expr=m.F == m.G)
    return dr.Plant(m, meters, **options)


def pooled(plant, frame):
    """(value, sigma) of a constant flow, by a fit and by two estimators."""
    still = plant.replace(drift={"G": 0})
    histories = [kind(still).run(frame) for kind in (dr.MovingHorizon, dr.Recursive)]
    return [
        tuple(dr.fit(plant, frame, ["G"]).parameters.loc["G", ["value", "sigma"]]),
        *((one.values["G"].iloc[-1], one.sigmas["G"].iloc[-1]) for one in histories),
    ]


def weighted_mean(readings, covariance):
    weights = np.linalg.solve(covariance, np.ones(len(readings)))
    return weights @ readings / weights.sum(), weights.sum() ** -0.5


def noisy(count, sigma, seed=0):
    return 100 + sigma * np.random.default_rng(seed).normal(size=count)


@pytest.mark.parametrize("method", ["auto", "ipopt"])
def test_one_row_has_both_errors_and_correlates_only_the_random_ones(method):
    meters = dr.Meter("A", "F", 3, systematic=4), dr.Meter("B", "G", 2, systematic="1%")
    plant = pipe(*meters, correlations={("A", "B"): 0.5})
    frame = pd.DataFrame({"A": [104.0, 310.0], "B": [100.0, 300.0]})
    history = dr.reconcile_history(plant, frame, method=method)
    for row, (a, b) in frame.iterrows():
        known = weighted_mean([a, b], [[25, 3], [3, 4 + (b / 100) ** 2]])
        result = dr.reconcile(plant, {"A": a, "B": b}, method=method)
        assert tuple(result.variables.loc["F", ["value", "sigma"]]) == pytest.approx(known)
        assert (history.values["F"][row], history.sigmas["F"][row]) == pytest.approx(known)
        assert result.meters["sigma"]["A"] == pytest.approx(5)


def test_an_error_of_gain_does_not_average_away():
    frame = pd.DataFrame({"A": noisy(100, 2)})
    mean = frame["A"].mean()
    for found in pooled(pipe(dr.Meter("A", "F", 2, systematic="1%")), frame):
        assert found == pytest.approx((mean, np.hypot(0.2, mean / 100)), rel=2e-3)


def test_correlated_errors_persist_together():
    meters = dr.Meter("A", "F", 1, persistence=4), dr.Meter("B", "G", 3, persistence=4)
    frame = pd.DataFrame({"A": noisy(20, 1), "B": noisy(20, 3, 1)}, 2.0 * np.arange(20))
    in_time = np.exp(-np.abs(np.subtract.outer(*[frame.index.to_numpy()] * 2)) / 4)
    known = weighted_mean(frame.to_numpy().T.ravel(), np.kron([[1, 1.8], [1.8, 9]], in_time))
    for found in pooled(pipe(*meters, correlations={("A", "B"): 0.6}), frame):
        assert found == pytest.approx(known, rel=1e-5)
    with pytest.raises(dr.ModelError, match="A, B are correlated, but persist"):
        pipe(meters[0], dr.Meter("B", "G", 3), correlations={("A", "B"): 0.6})


def test_the_error_of_a_balance_persists():
    plant = pipe(dr.Meter("A", "F", 1), uncertain={"pipe": 2}, persistence={"pipe": 5})
    frame, rows = pd.DataFrame({"A": noisy(30, 2)}), np.arange(30)
    covariance = np.eye(30) + 4 * np.exp(-np.abs(rows[:, None] - rows) / 5)
    for found in pooled(plant, frame):
        assert found == pytest.approx(weighted_mean(frame["A"], covariance), rel=1e-5)
    with pytest.raises(dr.ModelError, match="pipe, which has no error"):
        plant.replace(uncertain={})


def test_persistent_errors_are_tested_by_their_innovations():
    plant = pipe(dr.Meter("A", "F", 1, persistence=20), drift={"G": 0})
    frame = dr.simulate(plant, range(300), inputs={"G": 100.0}).readings
    errors = frame["A"].to_numpy() - 100
    assert np.diff(errors).std() == pytest.approx((2 - 2 * np.exp(-1 / 20)) ** 0.5, rel=0.15)
    steps = dr.Recursive(plant).run(frame).steps.iloc[1:]
    assert (steps["redundancy"] == 1).all()
    assert steps["statistic"].mean() == pytest.approx(1, abs=0.25)
    assert "autocorrelated" not in " ".join(dr.fit(plant, frame, ["G"]).verdict())


def test_a_spike_in_persistent_noise_is_discounted():
    plant = pipe(dr.Meter("A", "F", 1, persistence=10), drift={"G": 0})
    frame = dr.simulate(plant, range(40), inputs={"G": 100.0}).readings
    clean = dr.Recursive(plant).run(frame.drop(30))
    frame.loc[30, "A"] += 15
    history = dr.MovingHorizon(plant, loss="biweight").run(frame)
    assert history.steps["discounted"][30] == "A"
    assert history.values["G"].iloc[-1] == pytest.approx(clean.values["G"].iloc[-1], abs=0.1)


def test_a_percentage_is_of_the_estimate_where_readings_are_pooled():
    frame = pd.DataFrame({"A": noisy(400, 20)})  # weights from the readings would give about 92
    mean = frame["A"].mean()
    for value, sigma in pooled(pipe(dr.Meter("A", "F", "20%")), frame):
        assert value == pytest.approx(mean, abs=0.3)
        assert sigma == pytest.approx(0.2 * mean / 20, rel=0.03)


@pytest.mark.parametrize("loss", ["huber", "biweight"])
@pytest.mark.parametrize("wrong", [0.3, 640.0])
def test_a_robust_loss_judges_a_suspect_as_if_it_were_sound(loss, wrong):
    plant = pipe(*(dr.Meter(tag, "F", "2%") for tag in "ABC"))
    readings = {"A": 64.0, "B": wrong, "C": 64.0}
    result = dr.reconcile(plant, readings, loss=loss)
    assert result.meters["discounted"].tolist() == [False, True, False]
    assert result.meters["sigma"].tolist() == pytest.approx([1.28] * 3, rel=0.02)
    frame = pd.DataFrame([dict.fromkeys("ABC", 64.0), readings])
    for history in (
        dr.reconcile_history(plant, frame, loss=loss),
        dr.MovingHorizon(plant, loss=loss).run(frame),
    ):
        assert history.steps["discounted"].tolist() == ["", "B"]
        assert history.values["F"][1] == pytest.approx(64, abs=1)


def mixing_tank(sigma=0.2):
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.T, m.feed = pyo.Var(m.t, initialize=20), pyo.Var(m.t, initialize=20)
    m.dT, m.tau = dae.DerivativeVar(m.T), pyo.Param(initialize=5.0, mutable=True)
    m.heat = pyo.Constraint(m.t, rule=lambda m, t: m.tau * m.dT[t] == m.feed[t] - m.T[t])
    return dr.Plant(m, [dr.Meter(name, name, sigma) for name in ("T", "feed")], drift={"feed": 0.3})


def test_the_recursion_takes_percentages_as_the_window_does():
    plant = mixing_tank("3%")
    frame = dr.simulate(plant, range(30), drift=True).readings
    fast, general = (kind(plant).run(frame) for kind in (dr.Recursive, dr.MovingHorizon))
    np.testing.assert_allclose(fast.values, general.values, rtol=1e-6)
    np.testing.assert_allclose(fast.sigmas, general.sigmas, rtol=1e-5)


def test_a_gap_gives_what_blank_rows_would(tmp_path):
    plant = mixing_tank()
    frame = dr.simulate(plant, range(70), drift=True).readings
    gap, blank = frame.drop(range(20, 50)), frame.drop(range(20, 50)).reindex(range(70))
    for kind in (dr.MovingHorizon, dr.Recursive, dr.ExtendedKalman):
        first, known = kind(plant), kind(plant).run(blank)
        first.run(gap.loc[:19])
        first.save(tmp_path / "state.json")
        found = kind(plant).restore(tmp_path / "state.json").run(gap.loc[50:])
        np.testing.assert_allclose(found.values, known.values.loc[50:], rtol=1e-6)
        np.testing.assert_allclose(found.sigmas, known.sigmas.loc[50:], rtol=1e-5)
    found, known = (dr.MovingHorizon(plant).run(one, smooth=True) for one in (gap, blank))
    np.testing.assert_allclose(found.values, known.values.loc[gap.index], rtol=1e-6)
    found, known = (dr.fit(plant, one, ["tau"]) for one in (gap, blank))
    np.testing.assert_allclose(found.sigmas, known.sigmas.loc[gap.index], rtol=1e-5)


def test_a_very_long_gap_takes_a_bounded_number_of_rows():
    from dr_opt._model.gaps import blank_times

    assert blank_times(0, 5, 1).size == 0
    assert blank_times(0, 6, 1) == pytest.approx([1, 2, 3, 4, 5])
    times = blank_times(0, 1e6, 1)
    assert len(times) < 700
    assert (np.diff([0, *times]) <= np.maximum(0.0501 * (1e6 - times), 1.001)).all()


def test_a_simulated_systematic_error_stays():
    plant = pipe(dr.Meter("A", "F", 1e-6, systematic=2), dr.Meter("B", "G", 1e-6, systematic="3%"))
    runs = [dr.simulate(plant, range(3), inputs={"G": 100.0}, seed=k).readings for k in range(60)]
    assert max(run.std().max() for run in runs) < 1e-5
    assert pd.concat(runs).std().tolist() == pytest.approx([2, 3], rel=0.25)
    exact = dr.simulate(plant, range(2), inputs={"G": 100.0}, noise=False).readings
    np.testing.assert_allclose(exact, 100)


def test_several_experiments_share_one_systematic_error():
    frames = [pd.DataFrame({"A": noisy(5, 1, seed)}) for seed in (0, 1)]
    fit = dr.fit(pipe(dr.Meter("A", "F", 1, systematic=2, persistence=3)), frames, ["G"])
    own = np.exp(-np.abs(np.subtract.outer(*[np.arange(5)] * 2)) / 3)
    known = weighted_mean(pd.concat(frames)["A"], block_diag(own, own) + 4)
    assert tuple(fit.parameters.loc["G", ["value", "sigma"]]) == pytest.approx(known)
    assert fit.plant.meters[0].systematic == 2


def test_a_run_does_not_take_errors_that_persist_for_a_sigma_too_large():
    lasting = pipe(dr.Meter("A", "F", 1, persistence=30), drift={"G": 0})
    frames = (dr.simulate(lasting, range(100), inputs={"G": 100.0}, seed=k) for k in range(6))
    for run in frames:
        history = dr.Recursive(pipe(dr.Meter("A", "F", 1), drift={"G": 0})).run(run.readings)
        assert "too narrow" in " ".join(history.verdict())
