"""The global, nodal and measurement tests."""

import numpy as np
import pandas as pd
from scipy import sparse

from dr_opt._base.statistics import chi_square_tail, critical_z
from dr_opt._base.types import Floats
from dr_opt._faults.candidates import CONSTANT, LEAK, PRIOR, Candidates, balance_rows
from dr_opt._faults.evidence import Evidence
from dr_opt._faults.levels import normal_tails
from dr_opt._linalg.whitening import covariance_matrix


def classical_tests(
    candidates: Candidates, evidence: Evidence, objective: float, alpha: float
) -> pd.DataFrame:
    """By test and name: `statistic`, `critical`, `p_value` and `passed`.

    Each kind of test has the level alpha as a whole, and its p-values are corrected to match.
    """
    from scipy.special import chdtri

    degrees = int(evidence.factors.redundancy[0])
    information = candidates.spread(evidence, evidence.information)[0]
    z = candidates.spread(evidence, evidence.score)[0] / np.sqrt(
        np.where(information > 0, information, np.nan)
    )
    meters, labels = len(candidates.compiled.sensors.tags), candidates.labels
    parts = {
        "global": pd.DataFrame(
            {
                "statistic": objective,
                "critical": chdtri(degrees, alpha) if degrees else np.nan,
                "p_value": float(chi_square_tail(objective, degrees)),
            },
            index=["all"],
        ),
        "nodal": _family(*nodal_statistics(evidence), alpha),
        "measurement": _family(labels[:meters], -z[:meters], alpha),
    }
    for kind in (LEAK, PRIOR, CONSTANT):
        own = [one for one in range(meters, len(labels)) if candidates.kind(one) == kind]
        parts[kind] = _family([labels[one] for one in own], z[own], alpha)
    table = pd.concat(parts, names=["test", "name"])
    table["passed"] = ~(table["p_value"] < alpha)
    return table


def _family(names: list[str], z: Floats, alpha: float) -> pd.DataFrame:
    made = np.flatnonzero(~np.isnan(z))
    with np.errstate(divide="ignore"):
        corrected = -np.expm1(len(made) * np.log1p(-normal_tails(z[made])))
    columns = {"statistic": z[made], "critical": critical_z(alpha, len(made)), "p_value": corrected}
    return pd.DataFrame(columns, index=pd.Index([names[i] for i in made], dtype=str))


def nodal_statistics(evidence: Evidence) -> tuple[list[str], Floats]:
    """The imbalance over its sigma, for the balances in which everything is measured."""
    problem, compiled = evidence.problem, evidence.problem.compiled
    sensors, width, sigma = compiled.sensors, evidence.x.shape[1], problem.sigma[0]
    target, factor, offset = problem.read.copy(), np.ones(len(sigma)), np.zeros(len(sigma))
    biased = [sensors.position[tag] for tag in compiled.biases]
    direct = np.flatnonzero((sensors.target[problem.used] < width) & ~np.isin(problem.used, biased))
    for own, theirs in (
        (target, sensors.target),
        (factor, sensors.factor),
        (offset, sensors.offset),
    ):
        own[direct] = theirs[problem.used[direct]]
    weight = (factor / sigma) ** 2
    total = np.bincount(target, weight, width)
    share = weight / total[target] / factor
    mean = sparse.csr_array((share, (target, np.arange(len(sigma)))), shape=(width, len(sigma)))
    jacobian = compiled.equations.pattern.sparse(evidence.slopes[0])
    moved = np.where(total > 0, mean @ (problem.readings[0] - offset) - evidence.x[0], 0.0)
    imbalance = evidence.residuals[0] + jacobian @ moved
    mix = jacobian @ mean
    variance = (mix @ covariance_matrix(problem.correlation, sigma) * mix).sum(axis=1)
    complete = (abs(jacobian) @ (total == 0).astype(float) == 0) & (variance > 0)
    rows = balance_rows(compiled)
    return list(rows), (imbalance / np.sqrt(np.where(complete, variance, np.nan)))[
        list(rows.values())
    ]
