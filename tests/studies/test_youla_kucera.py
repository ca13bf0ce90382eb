"""The self-tuning LQ controller, against SciPy's Riccati solution and linear simulations."""

import numpy as np
import pytest
from pytest import approx
from scipy import linalg, signal

import dr_opt as dr
from dr_opt_models.studies import _youla_kucera as yk


def riccati(q0):
    """The least cost of a unit step in the set point, and the optimal loop's poles.

    The plant is (-3.7 + q0 s) / (840 s + 1 + 0.117 q0) = d + b / (s + a). The states are the error
    and the rate of change of the lag's output; the input is du/dt.
    """
    a, d = (1 + 0.117 * q0) / 840, q0 / 840
    F, G = np.array([[0, -1], [0, -a]]), np.array([[-d], [-3.7 / 840 - a * d]])
    P = linalg.solve_continuous_are(F, G, np.diag([0.003, 0]), np.eye(1))
    return P[0, 0], np.linalg.eigvals(F - G @ G.T @ P)


def squared_norm(numerator, denominator):
    """The integral of the square of an impulse response."""
    F, G, H, _ = signal.tf2ss(numerator.coef[::-1], denominator.coef[::-1])
    return (H @ linalg.solve_continuous_lyapunov(F, -G @ G.T) @ H.T).item()


@pytest.mark.parametrize("q0", [0.0, -6.0, 3.0, 40.0])
def test_the_design_has_the_least_cost(q0):
    B, A = yk.perturbed_plant(q0)
    X, Y, _ = yk.lq_design(B, A)
    loop = A * yk.s * X + B * Y
    cost = squared_norm(A * Y, loop) + 0.003 * squared_norm(A * X, loop)
    assert cost == approx(riccati(q0)[0], rel=1e-7)


@pytest.mark.parametrize("q0", [0.0, 3.0, -1 / 0.117, -20.0])
def test_the_poles_are_riccatis_and_the_plants_own_made_stable(q0):
    B, A = yk.perturbed_plant(q0)
    X, Y, _ = yk.lq_design(B, A)
    expected = np.sort_complex([*riccati(q0)[1], -abs(1 + 0.117 * q0) / 840])
    assert np.sort_complex((A * yk.s * X + B * Y).roots()) == approx(expected, abs=1e-8)


def run(controller, q0, setpoint, duration):
    """The cost and the temperatures of a sampled loop round G(q0), integrated exactly."""
    a, d, dt = (1 + 0.117 * q0) / 840, q0 / 840, controller.interval
    lag, u, rest, cost, course = 0.0, 0.0, controller.coolant, 0.0, []
    for time in np.arange(0, duration, dt):
        y = lag + d * u
        estimate = dr.Estimate(time, {"T": 300 + y}, {"T": 0.0})
        moved = (
            controller.step(time, estimate, {"T": 300 + setpoint(time)})["coolant"] - rest
        ) / 60
        cost += (moved - u) ** 2 / dt + 0.003 * (setpoint(time) - y) ** 2 * dt
        u = moved
        lag += (1 - np.exp(-a * dt)) * ((-3.7 / 840 / a - d) * u - lag)
        course.append(y)
    return cost, np.array(course)


def test_the_sampled_law_reaches_the_riccati_cost():
    cost, _ = run(yk.FixedLQ(0.5, 1e3, 2e3), 0.0, lambda _: 1.0, 1500)
    assert cost == approx(riccati(0.0)[0], rel=0.01)


@pytest.mark.parametrize("q0", [-4.0, 12.0])
def test_the_dual_parameter_of_a_linear_plant_is_found(q0):
    controller = yk.SelfTuningLQ(4.0, 1e3, 2e3)
    run(controller, q0, lambda _: 2.0, 1200)
    assert controller.identified[1196] == approx(q0, rel=0.02)


@pytest.mark.slow
def test_self_tuning_pays_on_a_plant_far_from_the_nominal_one():
    fixed, tuned = (
        run(kind(4.0, 2e3, 4e3), 100.0, lambda time: 1.0 if time < 1000 else -1.0, 2000)[0]
        for kind in (yk.FixedLQ, yk.SelfTuningLQ)
    )
    assert tuned < 0.9 * fixed


def test_a_limit_does_not_wind_the_law_up():
    controller = yk.FixedLQ(10.0, 10.0, 140.0)  # with no coolant the plant gains only 0.62 K
    _, course = run(controller, 0.0, lambda time: 3.0 if time < 4000 else 0.0, 4600)
    assert course[399] == approx(3.7 / 6, rel=0.02)
    assert np.abs(course[430:]).max() < 0.05
