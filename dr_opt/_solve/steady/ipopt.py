"""States one steady-state row for IPOPT."""

import casadi as ca
import numpy as np
from scipy import sparse

from dr_opt._base.types import Bools
from dr_opt._linalg.whitening import Whitening
from dr_opt._model.compiled import Compiled
from dr_opt._model.nlp import NlpData, NlpResult
from dr_opt._problem.steady import SteadyProblem
from dr_opt._solve.ipopt import Ipopt


def solve_with_ipopt(problem: SteadyProblem, frame: NlpData, loose: Bools) -> NlpResult:
    """`loose` marks the unobservable variables."""
    whitening, solver = problem.compiled.part(_build)
    given = np.concatenate(
        [problem.used, np.arange(len(problem.compiled.sensors.read), whitening.size)]
    )
    readings, sigma = np.zeros(whitening.size), np.full(whitening.size, np.nan)
    readings[given], sigma[given] = problem.readings[0], problem.sigma[0]
    weights = np.ones(whitening.size)
    if problem.weights is not None:
        weights[given] = problem.weights[0]
    if problem.random is not None:
        weights[given] *= problem.random[0] ** 2
    parameters = [problem.constants[0], readings, whitening.entries(sigma, weights)]
    return solver.solve(frame, np.concatenate(parameters), unobservable=loose)


def _build(compiled: Compiled) -> tuple[Whitening, Ipopt]:
    equations, sensors = compiled.equations, compiled.sensors
    read = [*sensors.read.tolist(), *compiled.prior]
    blocks = [sensors.correlation, sparse.eye_array(len(compiled.prior))]
    whitening = Whitening(sparse.csr_array(sparse.block_diag(blocks)))
    x = equations.x
    readings, entries = ca.SX.sym("y", len(read)), ca.SX.sym("w", len(whitening.rows))
    errors = ca.mtimes(whitening.symbolic(entries), x[read, 0] - readings)
    function = ca.Function(
        "steady",
        [x, ca.vertcat(equations.c, readings, entries)],
        [errors, equations.residual],
    )
    return whitening, Ipopt(function)
