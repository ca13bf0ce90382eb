"""The neural filter on simulated lags, whose best filter is known in closed form."""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pyomo.dae as dae
import pyomo.environ as pyo
import pytest

import dr_opt as dr
from dr_opt._estimators.network.companion import CompanionNetwork, Rollout
from dr_opt._estimators.network.examples import TrainingRun
from dr_opt._estimators.network.training import _derivatives, _flat, _with, untrained

POLE, NOISE, JOLT = np.exp(-0.1), 0.5, 0.05


def lag(sigma=NOISE):
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.x, m.double, m.u = pyo.Var(m.t, initialize=5), pyo.Var(m.t), pyo.Var(m.t, initialize=5)
    m.dx = dae.DerivativeVar(m.x)
    m.lag = pyo.Constraint(m.t, rule=lambda m, t: 10 * m.dx[t] == m.u[t] - m.x[t])
    m.sum = pyo.Constraint(m.t, rule=lambda m, t: m.double[t] == 2 * m.x[t] + m.u[t])
    return dr.Plant(m, [dr.Meter("XI", "x", sigma)], inputs=["u"], time_unit="s")


def pair(samples, seed, levels=(2, 8)):
    """The exact discrete lag, with a random jolt at each sample."""
    random = np.random.default_rng(seed)
    u = np.repeat(random.uniform(*levels, samples // 25), 25)
    x = np.full(samples, u[0])
    for k in range(1, samples):
        x[k] = POLE * x[k - 1] + (1 - POLE) * u[k - 1] + JOLT * random.normal()
    readings = pd.DataFrame({"XI": x + NOISE * random.normal(size=samples), "u": u})
    return readings, pd.DataFrame({"x": x, "double": 2 * x + u})


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


@pytest.fixture(scope="module")
def trained():
    return dr.NeuralFilter.train(lag(), pair(4000, 0), names=["x", "double"], hidden=3)


@pytest.fixture
def net(trained):
    trained.reset()
    return trained


@pytest.fixture(scope="module")
def unseen():
    return pair(3000, 1, (2.5, 7.5))


def test_it_nears_the_optimal_filter_and_its_sigma_is_its_error(net, unseen):
    variance = 1.0
    for _ in range(200):
        variance = 1 / (1 / (POLE**2 * variance + JOLT**2) + 1 / NOISE**2)
    history = net.run(unseen[0])
    errors = (history.values - unseen[1])[50:]
    assert (history.steps["status"] == "ok").all()
    assert rms(errors["x"]) == pytest.approx(variance**0.5, rel=0.15)
    assert rms(errors["double"]) == pytest.approx(2 * variance**0.5, rel=0.2)
    assert net.validation["x"] == pytest.approx(rms(errors["x"]), rel=0.25)
    assert history.sigmas["x"].iloc[-1] == pytest.approx(net.validation["x"])


def test_the_sigma_covers_a_cold_start(net, unseen):
    starts = range(10, 2900, 20)
    first = []
    for k in starts:
        net.reset()
        first.append(net.step(k, unseen[0].iloc[k]))
    errors = np.array([one.values["x"] for one in first]) - unseen[1]["x"][starts]
    assert first[0].sigmas["x"] > 2 * net.validation["x"]
    assert first[0].sigmas["x"] == pytest.approx(rms(errors), rel=0.35)


def test_gaps_are_bridged_with_a_larger_sigma(net, unseen):
    readings, blind = unseen[0].copy(), np.arange(3000) % 60 >= 40
    readings.loc[blind, "XI"] = np.nan
    history = net.run(readings)
    errors, sigmas = (history.values - unseen[1])["x"], history.sigmas["x"]
    assert (history.steps["status"] == "ok").all()
    assert rms(errors[blind]) < 0.35 * NOISE
    assert rms((errors / sigmas)[blind]) == pytest.approx(1, abs=0.3)
    assert sigmas[2999] > sigmas[2979]


def test_a_skipped_row_is_a_gap_and_an_absent_input_is_held(net, unseen):
    readings = unseen[0][:50].copy()
    sparse = readings.drop(index=[30, 31, 32])
    sparse.loc[33:, "u"] = np.nan
    readings.loc[30:32, "XI"] = np.nan
    pd.testing.assert_frame_equal(
        net.run(sparse).values, net.run(readings).values.loc[sparse.index]
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"XI": 30.0}, "Outside the training range: XI"),
        ({"u": 9.0}, "Outside the training range: u"),
        ({"XI": None}, "Unread for longer than in training: XI"),
        ({"XI": 8.0}, "Further from the estimate than ever in training: XI"),
    ],
)
def test_what_training_did_not_cover_is_flagged_until_it_ends(net, change, words):
    steady = {"XI": 5.0, "u": 5.0}
    found = [net.step(k, steady | (change if 20 <= k < 60 else {})) for k in range(120)]
    assert found[19].status == found[-1].status == "ok"
    assert found[59].status == "extrapolated"
    assert words in found[59].message
    assert np.isnan(found[59].sigmas["x"])
    assert found[-1].values["x"] == pytest.approx(5, abs=0.1)


def test_another_interval_is_flagged(net):
    net.step(0, {"XI": 5.0, "u": 5.0})
    assert "in training after 1" in net.step(0.5, {"XI": 5.0}).message


def test_a_held_move_acts_on_the_next_estimate(net):
    net.step(0, {"XI": 5.0, "u": 5.0})
    for k in range(1, 30):
        before = net.step(k, {"XI": 5.0}).values["x"]
    net.hold({"u": 7.0})
    assert net.step(30, {}).values["x"] - before == pytest.approx(2 * (1 - POLE), rel=0.2)


def test_load_starts_cold_and_restore_goes_on(net, unseen, tmp_path):
    readings = unseen[0][:40].set_axis(pd.date_range("2026-03-04", periods=40, freq="s"))
    whole = net.run(readings)
    net.run(readings[:25])
    net.save(tmp_path / "net.json")
    loaded = dr.NeuralFilter.load(lag(), tmp_path / "net.json")
    pd.testing.assert_frame_equal(loaded.run(readings).values, whole.values, check_exact=True)
    for again in (loaded.restore(tmp_path / "net.json"), copy.deepcopy(net)):
        rest = again.run(readings[25:])
        pd.testing.assert_frame_equal(rest.values, whole.values[25:], check_exact=True)
        pd.testing.assert_frame_equal(rest.sigmas, whole.sigmas[25:], check_exact=True)
    with pytest.raises(dr.DataError, match="another plant"):
        dr.NeuralFilter.load(lag(sigma=2.0), tmp_path / "net.json")


def test_a_bad_sample_changes_nothing(net):
    with pytest.raises(dr.DataError, match="input u has no value"):
        net.step(0, {"XI": 5.0})
    net.step(0, {"XI": 5.0, "u": 5.0})
    twin = copy.deepcopy(net)
    for time, readings in ((0, {"XI": 6.0}), (1, {"XJ": 6.0}), (1, {"u": 6.0, "XI": "Bad"})):
        with pytest.raises(dr.DataError):
            net.step(time, readings)
    assert net.step(1, {"XI": 5.5}).values == twin.step(1, {"XI": 5.5}).values


def test_it_learns_from_a_simulation_of_the_plant():
    net = dr.NeuralFilter.train_on_simulation(lag(), {"u": (2, 8)}, 1.0, samples=1500, hidden=2)
    run = dr.simulate(lag(), range(150), inputs={"u": {0: 5, 40: 7, 90: 3}}, seed=5)
    assert rms((net.run(run.readings).values - run.truth)["x"][20:]) < 0.15 * NOISE
    assert "held-out" in str(net)


def test_it_learns_a_bias_from_several_runs_and_for_a_name_without_a_meter():
    runs = [pair(150, seed) for seed in range(10)]
    runs = [(readings.assign(XI=readings["XI"] + 3), truth) for readings, truth in runs]
    net = dr.NeuralFilter.train(lag(), runs[1:], names="double", delays=2, hidden=2)
    assert rms((net.run(runs[0][0]).values - runs[0][1])["double"][20:]) < NOISE


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda y, x: (y[:100], x[:100]), "too short"),
        (lambda y, x: (y, x[1:]), "different times"),
        (lambda y, x: (y, x.rename(columns={"x": "X"})), "Did you mean 'X'"),
        (lambda y, x: (y, x.assign(x=1.0)), "never varies"),
        (lambda y, x: (y.drop(columns="XI"), x), "readings of XI"),
        (lambda y, x: [one.set_axis(np.arange(500) ** 1.5) for one in (y, x)], "even sampling"),
        (lambda y, x: y, "pair of frames"),
    ],
)
def test_unusable_runs_are_explained(spoil, words):
    with pytest.raises(dr.DataError, match=words):
        dr.NeuralFilter.train(lag(), spoil(*pair(500, 0)))


def test_an_untrained_filter_says_how_to_get_one():
    with pytest.raises(dr.DataError, match="must be trained"):
        dr.NeuralFilter(lag())


@pytest.mark.parametrize(("delays", "inputs"), [(1, 0), (2, 2), (3, 1)])
def test_derivatives_through_time_match_finite_differences(delays, inputs):
    random = np.random.default_rng(delays)
    y, u, x = (random.normal(size=(2, 8, width)) for width in (3, inputs, 2))
    y[0, 3, 1] = np.nan
    shape = CompanionNetwork(
        random.normal(size=(3, 2)), np.r_[0.3, 0.5], np.eye(2 + inputs), delays, y, y
    )
    network = untrained(shape, 3, [TrainingRun(y[0], u[0], x[0])], random)
    network = replace(network, outer=0.1 * random.normal(size=network.outer.shape))
    run, weights = Rollout(network, y, u), _flat(network)
    way = random.normal(size=len(weights))
    found = np.stack([one @ way for one in _derivatives(network, run, run.run(network)[1])], axis=1)
    up, down = (run.run(_with(network, weights + h * way))[0] for h in (1e-6, -1e-6))
    np.testing.assert_allclose(found, (up - down) / 2e-6, rtol=1e-3, atol=1e-3)
