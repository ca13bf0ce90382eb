"""The point from which a simulation starts."""

import casadi as ca
import numpy as np

from dr_opt._base.errors import DataError, SolveError, listing
from dr_opt._base.types import Bools, Floats
from dr_opt._linalg.rank import independent_rows
from dr_opt._model.compiled import Compiled
from dr_opt._model.equations import Equations
from dr_opt._model.nlp import NlpData
from dr_opt._model.starts import starts
from dr_opt._problem.columns import TIME
from dr_opt._problem.setting import Setting
from dr_opt._problem.sizes import term_sizes
from dr_opt._problem.stage import Stage
from dr_opt._solve.integrate import Integrator
from dr_opt._solve.ipopt import Ipopt


def first_point(
    setting: Setting, integrator: Integrator, data: Floats, given: Floats, steady: bool, span: float
) -> Floats:
    """A point at which the equations hold. `given` has the values that the user set, or NaN.

    What those leave open is settled by the model's initial conditions, then by standing still if
    `steady`, then by the values that the model holds, then by the priors.
    """
    stage, compiled, dynamics = setting.stage, setting.compiled, setting.stage.dynamics
    stated = setting.guesses.copy()
    stated[[*compiled.biases.values(), *compiled.errors, *compiled.sensors.added.states]] = 0.0
    for position, (value, _) in compiled.prior.items():
        stated[position] = value if np.isnan(stated[position]) else stated[position]
    known = np.where(np.isnan(given), stated, given)
    lower, upper = setting.lower[stage.column], setting.upper[stage.column]
    generic = np.where(known == 0, np.nan, known)[None]
    for x in starts(generic, stated, np.ones(stage.size, dtype=bool), lower, upper):
        fixed, values, initial = _conditions(stage, x[0], data, given, stated, steady)
        point = np.where(fixed, values, x[0])[stage.source]
        setting.resize(point, data, span)
        trivial = fixed[dynamics.carried].all() and integrator.settle(point, data)
        if trivial or _solve(setting, point, data, fixed[stage.source[: stage.size]], initial):
            integrator.settle(point, data)
            setting.resize(point, data, span)
            _check_start(setting, point, given, steady)
            return point
    raise SolveError(
        f"No {'steady state' if steady else 'consistent start'} was found. Check the inputs, and "
        "give the variables initial values near it." + setting.compiled.complaints()
    )


def _conditions(
    stage: Stage, x: Floats, data: Floats, given: Floats, stated: Floats, steady: bool
) -> tuple[Bools, Floats, Bools]:
    """Which unknowns to fix, at what, and which initial conditions to impose."""
    compiled, dynamics, size = stage.compiled, stage.dynamics, stage.size

    def rows(equations: Equations) -> Floats:
        jacobian = equations.linearise(x[None], data[None, stage.constants], data[TIME])[1]
        return np.asarray(np.nan_to_num(equations.pattern.dense(jacobian)[0]))

    chosen = np.flatnonzero(~np.isnan(given))
    free, states = (one[~np.isnan(stated[one])] for one in (dynamics.free, dynamics.states))
    rates = dynamics.rates if steady else dynamics.rates[:0]
    later = np.concatenate([free, rates, states, dynamics.carried])
    first = np.vstack([rows(compiled.equations)[dynamics.rows], np.eye(size)[chosen]])
    # An initial condition is for the states: a parameter in it keeps the value that it has.
    parameters = free[~dynamics.varying[free]]
    blocks = [first, np.eye(size)[parameters], rows(compiled.initial), np.eye(size)[later]]
    matrix = np.vstack(blocks) * np.where(x != 0, np.abs(x), 1.0)
    matrix /= np.maximum(np.abs(matrix).max(axis=1, keepdims=True), 1e-300)
    kept = np.split(
        independent_rows(matrix, scaled=True), np.cumsum([len(one) for one in blocks[:-1]])
    )
    fixed, values = np.zeros(size, dtype=bool), np.where(np.isnan(given), stated, given)
    fixed[chosen[kept[0][len(dynamics.rows) :]]] = fixed[parameters[kept[1]]] = True
    fixed[later[kept[3]]] = True
    values[rates] = np.nan_to_num(given[rates])
    if (missing := fixed & np.isnan(values)).any():
        used = np.isin(
            np.arange(size), [*compiled.equations.pattern.columns, *compiled.sensors.read]
        )
        if (needed := missing & (used | np.isin(np.arange(size), dynamics.states))).any():
            raise DataError(
                f"The simulation needs a value for {listing(np.array(compiled.names)[needed])}. "
                "Give states in `start`, and feeds and parameters in `inputs`."
            )
        values[missing] = 0.0
    return fixed, values, kept[2]


def _solve(setting: Setting, point: Floats, data: Floats, fixed: Bools, initial: Bools) -> bool:
    stage, compiled, size = setting.stage, setting.compiled, setting.stage.size
    node = term_sizes(stage, compiled.equations, point, data, setting.scale)[1][stage.dynamics.rows]
    sizes = np.append(node, term_sizes(stage, compiled.initial, point, data, setting.scale)[1])
    keep = np.append(np.ones(len(node), dtype=bool), initial)
    # Bounds choose among the solutions; inequalities are for estimates, and do not bind the plant.
    for bounded in (stage.source[:size] < len(compiled.members), np.zeros(size, dtype=bool)):
        lower = np.where(fixed, point[:size], np.where(bounded, setting.lower[:size], -np.inf))
        upper = np.where(fixed, point[:size], np.where(bounded, setting.upper[:size], np.inf))
        frame = NlpData(point[:size], lower, upper, setting.scale[:size], sizes, keep)
        outcome = compiled.part(_solver).solve(frame, data)
        if outcome.converged:
            point[:size] = outcome.x
            return True
    return False


def _solver(compiled: Compiled) -> Ipopt:
    stage = compiled.part(Stage)
    point = stage.point[: stage.size, 0]
    equations = ca.vertcat(stage.node_equations(point), stage.opening_equations(point)[1])
    function = ca.Function("start", [point, stage.data], [ca.SX(0, 1), equations])
    return Ipopt(function, options={"tol": 1e-12, "constr_viol_tol": 1e-12})


def _check_start(setting: Setting, point: Floats, given: Floats, steady: bool) -> None:
    stage, names = setting.stage, np.array(setting.compiled.names)
    x, leeway = point[stage.column], 1e-6 * setting.scale[stage.column]
    if (differs := np.abs(x - given) > leeway).any():
        raise DataError(
            f"The equations determine {listing(names[differs])} from the other values given, and "
            "disagree with the one given for it. Leave it out."
        )
    rates = stage.dynamics.rates
    if steady and (moving := np.abs(x[rates]) > leeway[rates]).any():
        raise SolveError(
            f"With these inputs there is no steady state: "
            f"{listing(names[stage.dynamics.states[moving]])} keeps moving. Give `start` values."
        )
