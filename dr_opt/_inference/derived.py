"""Sigmas of functions of the estimates, and the share of each meter in them (the delta method).

Each function becomes an unknown with one linear equation. So it is found to be observable even
where its arguments are not, as is the sum of two unmetered flows in parallel.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from dr_opt._base.tolerances import ROUND_OFF
from dr_opt._base.types import Floats, Ints
from dr_opt._linalg.dual import Dual
from dr_opt._linalg.projection import Projection, project

_MAIN, _LEAST_SHARE = 3, 0.05
"""How many meters are named for a figure, and the least share of its variance that counts."""


@dataclass(frozen=True, eq=False)
class Linearised:
    """A solved problem: the arguments of `project`, and the meter or prior behind each reading."""

    jacobian: sparse.csr_array
    read: Ints
    covariance: sparse.csr_array
    scale: Floats
    sources: Sequence[str]

    @cached_property
    def factors(self) -> Projection:
        return project(self.jacobian, self.read, self.covariance, self.scale)


class Derived:
    """Functions of the estimates.

    Attributes:
        values, sigmas: NaN where the readings do not determine one, or where it is undefined.
    """

    def __init__(self, problem: Linearised, functions: Dual) -> None:
        size = abs(functions.jacobian) @ problem.scale
        defined = np.isfinite(functions.value + size)
        self._problem, self._varying = problem, defined & (size > 0)
        self.values = np.where(defined, functions.value, np.nan)
        self.sigmas = np.where(defined, 0.0, np.nan)
        count, width = int(self._varying.sum()), len(problem.scale)
        self._columns = width + np.cumsum(self._varying) - 1
        if not count:
            return
        rows = functions.jacobian[np.flatnonzero(self._varying)]
        blocks: list[list[Any]] = [[problem.jacobian, None], [rows, -sparse.eye_array(count)]]
        scale = np.concatenate([problem.scale, size[self._varying]])
        jacobian = sparse.csr_array(sparse.block_array(blocks))
        self._factors = project(jacobian, problem.read, problem.covariance, scale)
        sigmas = np.sqrt(np.maximum(self._factors.variance[width:], 0.0))
        self.sigmas[self._varying] = np.where(sigmas < ROUND_OFF * scale[width:], 0.0, sigmas)
        self.values[np.isnan(self.sigmas)] = np.nan

    def main_meters(self, chosen: Ints) -> list[str]:
        """Return for each of these the meters with the largest shares of its variance, as text.

        For the derivatives s with respect to the readings, that variance is s'Vs, and a reading's
        share is its term of that sum.
        """
        texts, uncertain = [""] * len(chosen), np.flatnonzero(self.sigmas[chosen] > 0)
        names, source = np.unique(np.array(self._problem.sources, dtype=str), return_inverse=True)
        for part in np.array_split(uncertain, len(uncertain) // 64 + 1) if len(uncertain) else ():
            slopes = self._factors.sensitivity(self._columns[chosen[part]])
            terms = slopes * (self._problem.covariance @ slopes.T).T
            for place, own in zip(part.tolist(), terms, strict=True):
                shares = np.bincount(source, own) / own.sum()
                first, *rest = np.argsort(-shares.round(9), kind="stable")[:_MAIN]
                main = [first, *(one for one in rest if shares[one] >= _LEAST_SHARE)]
                texts[place] = ", ".join(f"{names[one]} {shares[one]:.0%}" for one in main)
        return texts
