"""The point at which a plant's instruments are judged."""

import numpy as np
from scipy import sparse

from dr_opt._base.errors import DataError, listing
from dr_opt._base.types import Floats
from dr_opt._faults.evidence import Evidence
from dr_opt._linalg.projection import Projection, project
from dr_opt._linalg.whitening import covariance_matrix
from dr_opt._model.compiled import Compiled
from dr_opt._model.readings import Readings
from dr_opt._problem.steady import ModelNumbers
from dr_opt._pyomo.lookup import resolve_one
from dr_opt._pyomo.plant import Plant
from dr_opt._steady.reconcile import checked_problem, reconcile_row, steady_form


def operating_point(plant: Plant, readings: "Readings | None") -> Evidence:
    """The balances linearised at the reconciled readings, or else at the model's own values."""
    compiled = steady_form(plant, "auto", "squares")
    if readings is not None:
        row = np.array([compiled.columns.row(readings)])
        analysis = reconcile_row(plant, row, "auto")._analysis
        return Evidence(analysis.problem, analysis.x)
    x, sensors = ModelNumbers.of(compiled).guesses, compiled.sensors
    needed = compiled.equations.nonlinear.copy()
    needed[sensors.read[sensors.share > 0]] = True
    lacking = [*compiled.inputs, *(compiled.names[i] for i in np.flatnonzero(needed & np.isnan(x)))]
    if lacking:
        raise DataError(
            f"The answer depends on the operating point, and the model has no value for "
            f"{listing(lacking)}. Give a typical set of readings."
        )
    x = np.nan_to_num(x)[None]
    problem = checked_problem(compiled, x[:, sensors.read])
    return Evidence(problem, x)


def coverage(plant: Plant, readings: "Readings | None") -> tuple[int, list[str]]:
    """The degrees of redundancy, and the names that the meters leave undetermined."""
    evidence = operating_point(plant, readings)
    seen, reported = evidence.factors.observable[0], evidence.problem.compiled.reported
    unseen = [name for name, place in reported.items() if place < len(seen) and not seen[place]]
    return int(evidence.factors.redundancy[0]), unseen


def position_of(compiled: Compiled, name: str, role: str) -> int:
    """The unknown that a reported name stands for."""
    position = compiled.reported[resolve_one(name, compiled.naming, compiled.reported, role)]
    if position >= len(compiled.unknowns):
        raise DataError(f"{role} {name}, which is a constant or an input. Choose an estimate.")
    return position


def with_trial_meter(evidence: Evidence, position: int, sigma: float) -> tuple[Projection, Floats]:
    """The factors with one more meter, and how every estimate moves with that meter's reading."""
    problem = evidence.problem
    jacobian = problem.compiled.equations.pattern.sparse(evidence.slopes[0])
    correlation = sparse.csr_array(sparse.block_diag([problem.correlation, sparse.eye_array(1)]))
    covariance = covariance_matrix(correlation, np.append(problem.sigma[0], sigma))
    factors = project(jacobian, np.append(problem.read, position), covariance, evidence.scale[0])
    reading = np.eye(1, len(problem.read) + 1, len(problem.read))
    return factors, factors.solve(0 * evidence.residuals, reading)[0]


def covariance_with(evidence: Evidence, position: int) -> Floats:
    """The covariance of every estimate with one that is observable."""
    variance = float(evidence.factors.variance[0, position])
    if variance <= (1e-13 * evidence.scale[0, position]) ** 2:
        return np.zeros(evidence.x.shape[1])
    return 2 * variance * with_trial_meter(evidence, position, variance**0.5)[1]
