"""The adsorption plant against a separate integration, and what its study must show."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import dr_opt as dr
from dr_opt_models import psa
from dr_opt_models.studies import _psa_control as control
from dr_opt_models.studies import psa as study

N = psa.CELLS
AFFINITY, UPTAKE = (np.array([[one["O2"]], [one["N2"]]]) for one in (psa.AFFINITY, psa.UPTAKE))


def equilibrium(partial):
    """By bed, gas and cell."""
    terms = AFFINITY * partial
    return psa.SATURATION * terms / (1 + terms.sum(axis=-2, keepdims=True))


def mixture(flow, behind, ahead):
    """Each gas's flow, by a weighted mean of the two sides."""
    weight = 1 / (1 + np.exp(-2 * flow / psa.TURNING))
    return flow * (weight * behind + (1 - weight) * ahead)


def rates(_, x, fed):
    """In seconds and partial pressures, with the flows between cells summed up from the feed."""
    (partial, held), tank = x[:-2].reshape(2, 2, 2, N), x[-2:]
    p, share = partial.sum(axis=1).mean(axis=1), partial / partial.sum(axis=1, keepdims=True)
    uptake, valves = UPTAKE * (equilibrium(partial) - held), psa.VALVES
    filling, into_tank = np.zeros((2, 2, N)), -psa.NORMAL * psa.TAKEOFF * tank / tank.sum()
    for b, other in ((0, 1), (1, 0)):
        link = valves["purge"] + valves["equalise"] * (fed is None)
        top = mixture(link * (p[b] - p[other]), share[b, :, -1], share[other, :, -1])
        bottom = np.zeros(2)
        if fed == b:
            bottom = valves["feed"] * (psa.SUPPLY - p[b]) * np.array([0.21, 0.79])
            flow = valves["product"] * (p[b] - tank.sum())
            product = mixture(flow, share[b, :, -1], tank / tank.sum())
            top, into_tank = top + product, into_tank + product
        if fed == other:
            bottom = valves["vent"] * (psa.AMBIENT - p[b]) * share[b, :, 0]
        sinks = psa.ZEOLITE * uptake[b] / N
        stored = (bottom.sum() - top.sum() - sinks.sum()) / N
        between = bottom.sum() - np.cumsum(sinks.sum(axis=0) + stored)[:-1]
        faces = np.column_stack([bottom, mixture(between, share[b, :, :-1], share[b, :, 1:]), top])
        filling[b] = (-np.diff(faces) - sinks) * N / psa.VOIDS
    return np.concatenate([filling.ravel(), uptake.ravel(), into_tank / psa.TANK])


def amounts(state):
    """The moles of each gas in the plant."""
    tank = psa.TANK * state["p_tank"]
    total = np.array([state["y_tank"], 1 - state["y_tank"]]) * tank
    for b, j in np.ndindex(2, N):
        y, gas = state[f"y[{b + 1},{j + 1}]"], psa.VOIDS * state[f"p[{b + 1}]"]
        held = np.array([state[f"q[{b + 1},{j + 1},{one}]"] for one in psa.GASES])
        total += (gas * np.array([y, 1 - y]) + psa.ZEOLITE * held) / N
    return total


CYCLES = [50.0, 35.0]


@pytest.fixture(scope="module")
def start_up():
    """Two unequal cycles from air, with a mean of each stream."""
    plant = psa.plant()
    names = [f"stream[{stream},{gas}]" for t, stream, gas in plant.model.stream if t == 0]
    meters = [*plant.meters, *(dr.Meter(name, name, 1, average=True) for name in names)]
    return control.run_cycles(plant.replace(meters=meters), None, CYCLES)


def test_the_simulation_agrees_with_scipy(start_up):
    air = psa.FILLED * np.array([0.21, 0.79])
    partial = np.broadcast_to(air[:, None], (2, 2, N))
    x = np.concatenate([partial.ravel(), equilibrium(partial).ravel(), air])
    for k, cycle in enumerate(CYCLES):
        oxygen = 0.0
        for end, length, fed in [(0.4, 0.4, 0), (0.5, 0.1, None), (0.9, 0.4, 1), (1, 0.1, None)]:
            times = np.linspace(0, length * cycle, 401)
            run = solve_ivp(rates, times[[0, -1]], x, "LSODA", times, args=(fed,), rtol=1e-7)
            x, ours = run.y[:, -1], start_up.truth.loc[k + end]
            purity = 100 * run.y[-2] / run.y[-2:].sum(axis=0)
            oxygen += (purity[1:] + purity[:-1]).mean() / 2 * length
            partial, held = x[:-2].reshape(2, 2, 2, N)
            shares = (partial[:, 0] / partial.sum(axis=1)).ravel()
            assert ours.filter(regex=r"^y\[").to_numpy() == approx(shares, abs=1e-4)
            assert ours.filter(regex=r"^q\[.*N2").to_numpy() == approx(held[:, 1].ravel(), abs=1e-4)
            pressures = [*partial.sum(axis=1)[:, 0], x[-2:].sum()]
            assert ours[["p[1]", "p[2]", "p_tank"]].to_numpy() == approx(pressures, abs=1e-4)
        assert control.cycle_means(start_up.readings["AI"].iloc[1:])[k] == approx(oxygen, abs=5e-3)
    assert purity[-1] > 50


def test_both_gases_are_conserved(start_up):
    gained = amounts(start_up.truth.iloc[-1]) - amounts(start_up.truth.iloc[0])
    for gas, gain in zip(psa.GASES, gained, strict=True):
        fed, vented, delivered = (
            control.cycle_means(start_up.readings[f"stream[{stream},{gas}]"].iloc[1:]) @ CYCLES
            for stream in ("fed", "vented", "delivered")
        )
        assert min(abs(gain), vented, delivered) > 1e-3 * fed
        assert fed - vented - delivered == approx(gain, abs=1e-6 * fed)


def test_a_purity_out_of_reach_is_refused():
    model, state = study.settled(3, 1e-2)
    with pytest.raises(dr.SolveError, match=r"purity of 99.00 % from cycle 1"):
        control.feedforward(model, state, psa.CYCLE, [99.0])


@pytest.mark.slow
def test_the_settled_plant_follows_the_feedforward_and_feedback_removes_the_step():
    assert max(abs(row.ours) for row in study.play(study.STEADY, 0, False).rows) < 1  # ppm
    wanted = study.plan(False)[0]
    planned, opened, closed = (
        study.true_purity(study.operate(run, 0).readings) - wanted
        for run in (study.PLANNED, study.OPEN, study.RIGHT)
    )
    assert np.ptp(wanted) == approx(3)
    assert np.abs(planned).max() < 0.2
    assert opened[-3:].max() < -2
    assert np.abs(closed[-3:]).max() < 0.2


@pytest.mark.slow
def test_the_filter_finds_a_front_that_the_model_alone_misses():
    found = {row.metric: row.ours for row in study.play(study.RIGHT, 0, True).rows}
    alone = found["rms error of the front by the model alone, % of the bed"]
    assert found["rms error of the front, % of the bed"] < alone / 2
