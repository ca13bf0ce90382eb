"""Moving-horizon estimators written with other tools, as their users would write them.

Each is a function `(time, readings) -> values by name`, over the last `samples` samples, with three
collocation points an interval. Their problem is a little easier than ours: no arrival cost, no
sigmas, and feeds that are constant over the window.
"""

import warnings
from collections import deque
from collections.abc import Callable

import casadi as ca
import numpy as np
import pyomo.dae as dae
import pyomo.environ as pyo
from peers import ipopt_executable

import dr_opt as dr
from dr_opt._model.dynamics import Dynamics
from dr_opt._pyomo.plant import compiled_form

Step = Callable[[float, dict[str, float]], dict[str, float]]
CSTR = {"A": 0.152475, "T": 4.609221, "A0": 6.5, "T0": 3.5}


def cstr_rates(A, T, A0, T0, exp):
    rate = 7.86e12 * exp(-140.90 / T) * A
    return 0.01 * (A0 - A) - rate, 0.01 * (T0 - T) + 0.27 * rate - 0.005 * (T - 3.4)


def with_do_mpc(
    plant: dr.Plant,
    samples: int,
    interval: float,
    start: dict[str, float],
    sigmas: dict[str, float] | None = None,
) -> Step:
    """Any of our plants, from its translated equations. `start` is a guess for every name.

    With `sigmas`, by name, the start of each window is drawn to its last estimate with those fixed
    sigmas, which is do-mpc's arrival cost. `step.centre` holds that estimate after each step.
    """
    with warnings.catch_warnings(action="ignore"):
        import do_mpc

    compiled = compiled_form(plant)
    dynamics, equations, names = compiled.part(Dynamics), compiled.equations, compiled.names
    model, x = do_mpc.model.Model("continuous"), ca.SX.zeros(len(names))
    label = {i: f"v{i}" for i in range(len(names))}
    groups = {"_x": dynamics.states, "_z": dynamics.algebraic, "_p_est": dynamics.free}
    for kind, group in groups.items():
        for i in group.tolist():
            x[i] = model.set_variable(kind[:2], label[i])
    inputs = [model.set_variable("_tvp", name) for name in compiled.inputs]
    constants = ca.vertcat(*inputs, compiled.constant_values()[len(inputs) :])
    residuals = ca.substitute(equations.residual, equations.c, constants)
    rates = equations.x[dynamics.rates.tolist()]
    moving = np.array(ca.which_depends(residuals, rates, 1, True))
    balances = residuals[np.flatnonzero(moving)]
    slopes = ca.substitute(-ca.solve(ca.jacobian(balances, rates), balances), equations.x, x)
    for i, slope in zip(dynamics.states.tolist(), ca.vertsplit(slopes), strict=True):
        model.set_rhs(label[i], slope)
    if len(dynamics.algebraic):
        model.set_alg("g", ca.substitute(residuals[np.flatnonzero(~moving)], equations.x, x))
    sensors = compiled.sensors
    for tag, i in zip(sensors.tags, sensors.read.tolist(), strict=True):
        model.set_meas(tag, x[i])
    model.setup()

    mhe = do_mpc.estimator.MHE(model, [label[i] for i in dynamics.free.tolist()])
    mhe.set_param(n_horizon=samples, t_step=interval, collocation_deg=3, meas_from_data=True)
    mhe.settings.supress_ipopt_output()
    P_x, P_p = (
        np.diag([sigmas[names[i]] ** -2 if sigmas else 0.0 for i in group])
        for group in (dynamics.states, dynamics.free)
    )
    mhe.set_default_objective(P_x=P_x, P_v=np.diag(sensors.least**-2.0), P_p=P_p)
    guess = _settled(plant, start)
    for kind, group in groups.items():
        for i in group.tolist():
            lower, upper = (bound[i] for bound in compiled.bounds())
            mhe.bounds["lower", kind, label[i]], mhe.bounds["upper", kind, label[i]] = lower, upper
            if kind != "_p_est":  # do-mpc does not apply that scaling in its meters
                mhe.scaling[kind, label[i]] = abs(guess[i]) or 1.0
    held: deque[list[float]] = deque(maxlen=samples + 1)
    if inputs:
        template = mhe.get_tvp_template()

        def given(_):
            for k in range(samples if held else 0):
                template["_tvp", k] = held[k]
            return template

        mhe.set_tvp_fun(given)
    mhe.setup()
    mhe.x0, mhe.z0, mhe.p_est0 = (guess[group] for group in groups.values())
    mhe.set_initial_guess()

    def step(time: float, readings: dict[str, float]) -> dict[str, float]:
        held.extend([[readings[name] for name in compiled.inputs]] * (1 if held else samples + 1))
        states = mhe.make_step(np.array([[readings[tag]] for tag in sensors.tags]))
        if sigmas:
            centre = ca.vertcat(mhe.opt_p_num["_x_prev"], mhe.opt_p_num["_p_est_prev"]).full()
            step.centre = {names[i]: c for i, c in zip(dynamics.carried, centre[:, 0], strict=True)}
        return {names[i]: value for i, value in zip(dynamics.states, states[:, 0], strict=True)}

    return step


def _settled(plant: dr.Plant, start: dict[str, float]) -> np.ndarray:
    """A value for every unknown, slacks included, at which the equations hold."""
    compiled = compiled_form(plant)
    x = np.array([start.get(name, 0.0) for name in compiled.names])
    constants = np.array([start.get(name, np.nan) for name in compiled.constants])
    constants = np.where(np.isnan(constants), compiled.constant_values(), constants)
    residuals, slopes = compiled.equations.linearise(x[None], constants[None], 0.0)
    unset = [name not in start for name in compiled.names]
    matrix = compiled.equations.pattern.dense(slopes)[0][:, unset]
    x[unset] = -np.linalg.lstsq(matrix, residuals[0])[0]
    return x


def with_pyomo(samples: int, interval: float) -> Step:
    """The stirred tank: one model, built once, and an IPOPT executable started for each solve."""
    m, times = pyo.ConcreteModel(), [interval * k for k in range(samples)]
    m.t = dae.ContinuousSet(initialize=times)
    m.A, m.T = (pyo.Var(m.t, bounds=(0, 20), initialize=CSTR[name]) for name in ("A", "T"))
    m.A0, m.T0 = (pyo.Var(bounds=(0, 20), initialize=CSTR[name]) for name in ("A0", "T0"))
    m.dA, m.dT = dae.DerivativeVar(m.A), dae.DerivativeVar(m.T)
    m.y = pyo.Param(list(CSTR), times, initialize=lambda _, name, t: CSTR[name], mutable=True)
    pyo.TransformationFactory("dae.collocation").apply_to(m, nfe=samples - 1, ncp=3)
    m.balances = pyo.ConstraintList()
    for t in list(m.t)[1:]:
        rates = cstr_rates(m.A[t], m.T[t], m.A0, m.T0, pyo.exp)
        m.balances.add(m.dA[t] == rates[0])
        m.balances.add(m.dT[t] == rates[1])
    read = {"A": m.A, "T": m.T, "A0": dict.fromkeys(times, m.A0), "T0": dict.fromkeys(times, m.T0)}
    m.misfit = pyo.Objective(expr=sum((read[name][t] - y) ** 2 for (name, t), y in m.y.items()))
    solver = pyo.SolverFactory("ipopt", executable=ipopt_executable())
    window: deque[dict[str, float]] = deque([CSTR] * samples, samples)

    def step(time: float, readings: dict[str, float]) -> dict[str, float]:
        window.append(readings)
        for t, row in zip(times, window, strict=True):
            for name in CSTR:
                m.y[name, t] = row[name]
        pyo.assert_optimal_termination(solver.solve(m))
        return {name: read[name][times[-1]].value for name in CSTR}

    return step


def with_gekko(samples: int, interval: float) -> Step:
    """The stirred tank, solved on this machine."""
    from gekko import GEKKO

    m = GEKKO(remote=False)
    m.time = interval * np.arange(samples)
    states = {name: m.Var(CSTR[name], 0, 20, fixed_initial=False) for name in ("A", "T")}
    feeds = {name: m.FV(CSTR[name], 0, 20, fixed_initial=False) for name in ("A0", "T0")}
    for feed in feeds.values():
        feed.STATUS = 1
    unknowns = states | feeds
    for state, rate in zip(states.values(), cstr_rates(*unknowns.values(), m.exp), strict=True):
        m.Equation(state.dt() == rate)
    y = {name: m.CV([value] * samples) for name, value in CSTR.items()}
    for name, meter in y.items():
        meter.FSTATUS, meter.WMODEL = 1, 0
        m.Equation(meter == unknowns[name])
    m.options.IMODE, m.options.NODES, m.options.TIME_SHIFT, m.options.EV_TYPE = 5, 4, 0, 2
    window: deque[dict[str, float]] = deque([CSTR] * samples, samples)

    def step(time: float, readings: dict[str, float]) -> dict[str, float]:
        window.append(readings)
        for name in CSTR:
            y[name].value = [row[name] for row in window]
        m.solve(disp=False)
        return {name: one.value[-1] for name, one in unknowns.items()}

    return step
