"""Ctrl-C is a KeyboardInterrupt wherever it lands, and no library prints by itself."""

import os
import signal
import sys
import time
from contextlib import contextmanager, suppress

import casadi as ca
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo import dae

import dr_opt as dr
from dr_opt._base.interrupts import interruptibly
from dr_opt._linalg.native import Native
from dr_opt_models import cstr

pytestmark = pytest.mark.skipif(os.name == "nt", reason="Windows has no interval timer")


@contextmanager
def ctrl_c_after(seconds):
    """Runs whichever handler SIGINT has by then, as the key does."""

    def press(number, frame):
        signal.getsignal(signal.SIGINT)(signal.SIGINT, frame)

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = signal.signal(signal.SIGVTALRM, press)
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
        yield
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, timer)
        assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


def rosenbrock():
    x = ca.SX.sym("x", 100)
    cost = ca.sumsqr(1 - x) + 100 * ca.sumsqr(x[1:] - x[:-1] ** 2)
    quiet = {"ipopt": {"print_level": 0, "sb": "yes"}, "print_time": False}
    return ca.nlpsol("rosenbrock", "ipopt", {"x": x, "f": cost}, quiet)


def oscillator():
    x = ca.SX.sym("x", 2)
    problem = {"x": x, "ode": ca.vertcat(x[1], -x[0])}
    return ca.integrator("oscillator", "idas", problem, 0, 3000, {"max_num_steps": 10**7})


@pytest.mark.parametrize("solver", [rosenbrock, oscillator])
def test_a_solver_passes_the_interrupt_on_in_silence(solver, capfd):
    native, streams = Native(solver()), (sys.stdout, sys.stderr)
    native.inputs[0][:] = -1.2
    if solver is rosenbrock:
        native.inputs[2][:], native.inputs[3][:] = -np.inf, np.inf
    for _ in range(3):
        end = time.process_time() + 5
        with pytest.raises(KeyboardInterrupt), ctrl_c_after(0.02):
            while time.process_time() < end:
                native.run()
    assert (sys.stdout, sys.stderr) == streams
    assert capfd.readouterr() == ("", "")


def test_an_interrupt_that_is_swallowed_comes_back():
    def careless():
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt), ctrl_c_after(0):
        interruptibly(careless)


def test_a_handler_that_only_takes_note_is_respected():
    noted = []
    before = signal.signal(signal.SIGINT, lambda number, frame: noted.append(number))
    try:
        interruptibly(signal.raise_signal, signal.SIGINT)
    finally:
        signal.signal(signal.SIGINT, before)
    assert noted == [signal.SIGINT]


def interrupted(step, calls):
    """The step's estimate, or None if it makes so many calls of functions and is stopped there."""
    left = iter(range(calls, -1, -1))

    def trace(frame, event, argument):
        if "dr_opt" in frame.f_code.co_filename and next(left, 1) == 0:
            raise KeyboardInterrupt

    before = sys.gettrace()
    sys.settrace(trace)
    try:
        return step()
    except KeyboardInterrupt:
        return None
    finally:
        sys.settrace(before)


@pytest.mark.filterwarnings("ignore::pytest.PytestUnraisableExceptionWarning")
@pytest.mark.parametrize("kind", [dr.MovingHorizon, dr.Recursive, dr.ExtendedKalman])
def test_an_interrupted_step_can_be_taken_again(kind):
    plant, readings = cstr.plant(), cstr.simulated(0).readings[:45]
    expected, estimator, stopped = kind(plant).run(readings), kind(plant), 0
    for (now, row), calls in zip(readings.iterrows(), range(5, 500, 2), strict=False):
        estimate = interrupted(lambda now=now, row=row: estimator.step(now, row), calls)
        if estimate is None:
            stopped += 1
            try:
                estimate = estimator.step(now, row)
            except dr.DataError:  # the interrupt came after the sample was taken
                continue
        assert estimate.status == "ok"
        for name in ("A", "T"):
            sigma = expected.sigmas.loc[now, name]
            value = expected.values.loc[now, name]
            assert estimate.values[name] == pytest.approx(value, abs=0.01 * sigma)
            assert estimate.sigmas[name] == pytest.approx(sigma, rel=0.01)
    assert stopped


@pytest.mark.parametrize("rate", [lambda x: x**2, lambda x: pyo.log(x) - 1])
def test_a_simulation_that_fails_prints_nothing(rate, capfd):
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 5))
    m.x = pyo.Var(m.t, initialize=1)
    m.dx = dae.DerivativeVar(m.x)
    m.balance = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == rate(m.x[t]))
    with pytest.raises(dr.SolveError):
        dr.simulate(dr.Plant(m, [dr.Meter("x", m.x, 0.1)]), [0, 5], start={"x": 1})
    assert capfd.readouterr() == ("", "")
