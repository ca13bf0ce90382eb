"""How far an estimate can be trusted: its error, its coverage, and what the run's verdict says."""

import pandas as pd

import dr_opt as dr
from dr_opt_models.studies._study import Row
from dr_opt_models.studies._tracking import rms

RIGHT, WRONG = "right model", "wrong model"
NOTICED = "verdict warns, % of runs"
_WARNINGS = (
    "The first that was not",
    "DO NOT FIT",
    "do not rely",
    "too narrow",
    "too small",
    "shift in time",
)
"""The words in which a verdict says that estimates are worse than their sigmas."""


def warns(history: dr.History) -> bool:
    """Whether the run's verdict, which knows no truth, warns against relying on the estimates."""
    return any(words in line for line in history.verdict() for words in _WARNINGS)


def reliability(
    case: str,
    history: dr.History,
    truth: pd.DataFrame,
    quantities: dict[str, tuple[list[str], str]],
    since: float = 0.0,
) -> list[Row]:
    """The rms error and the coverage of the 95 % intervals from a time on, and the verdict.

    `quantities` gives, by title, the names that are pooled and the error's unit. The unit "%" is
    of the true value. A missing estimate covers nothing, and leaves the error without a figure.
    """
    rows = []
    for title, (names, unit) in quantities.items():
        values, sigmas = history.values.loc[since:, names], history.sigmas.loc[since:, names]
        true = truth.loc[values.index, names]
        errors = values - true
        covered = (errors.abs() <= 1.96 * sigmas).to_numpy().mean()
        error = rms(100 * errors / true if unit == "%" else errors)
        rows.append(Row(case, f"rms error of {title}, {unit}", error))
        rows.append(Row(case, f"95 % intervals of {title} cover, %", 100 * float(covered)))
    return [*rows, Row(case, NOTICED, 100.0 * warns(history))]
