"""Solves the periods of a site together, from the solution of each by itself."""

import numpy as np
from scipy import sparse

from dr_opt._base.errors import SolveError
from dr_opt._base.tolerances import CLOSED, NEGLIGIBLE, ON_BOUND, PROXIMAL
from dr_opt._base.types import Floats
from dr_opt._linalg.bounded import bounded_least_squares
from dr_opt._linalg.iteration import Descent, gauss_newton
from dr_opt._linalg.projection import project
from dr_opt._linalg.whitening import covariance_whitener
from dr_opt._problem.periods import Periods

_MOST_STEPS = 100


def solve_periods(periods: Periods, start: Floats, scale: Floats) -> tuple[Floats, int]:
    """Return the unknowns of the whole, and the number of iterations."""
    descent = _Relinearised(periods, start, scale)
    ended = gauss_newton(descent, _MOST_STEPS)
    if not ended.converged:
        raise SolveError(
            "The periods could not be reconciled together. Look for a period whose readings are "
            "far off or mostly missing, and for a least or a most that the balances cannot meet."
        )
    return descent.x, ended.iterations


class _Relinearised(Descent):
    """Successive projections. A step that turns back on the one before it is shortened by the
    secant rule, which ends the oscillation that large adjustments cause in bilinear balances."""

    name = "Periods"

    def __init__(self, periods: Periods, start: Floats, scale: Floats) -> None:
        self._periods, self._scale, self.x = periods, scale, start
        self._step, self._length = np.zeros_like(start), 1.0
        self._whitened = np.zeros(len(periods.read))

    def linearise(self) -> float:
        periods, x, scale = self._periods, self.x, self._scale
        residuals, jacobian = periods.linearise(x)
        if not (np.isfinite(residuals).all() and np.isfinite(jacobian.data).all()):
            return np.inf
        covariance, misfit = periods.covariance(x), periods.readings - x[periods.read]
        factors = project(jacobian, periods.read, covariance, scale)
        step = factors.solve(-residuals[None], misfit[None])[0]
        lower, upper = (bound - x for bound in periods.bounds)
        if ((step < lower - ON_BOUND * scale) | (step > upper + ON_BOUND * scale)).any():
            loose = sparse.diags_array(PROXIMAL * ~factors.observable / scale)
            whitener, unit = covariance_whitener(covariance), scale.copy()
            design = sparse.vstack(
                [whitener @ sparse.eye_array(len(x), format="csr")[periods.read], loose]
            )
            target = np.concatenate([whitener @ misfit, np.zeros(len(x))])
            np.minimum.at(unit, periods.read, np.sqrt(covariance.diagonal()))
            within = bounded_least_squares(
                sparse.csr_array(design), target, jacobian, -residuals, (lower, upper), unit
            )
            if within is None:
                return np.inf
            step = within
        before, self._step = self._whitened, step
        self._whitened = now = step[periods.read] / np.sqrt(covariance.diagonal())
        turned = -min(float(now @ before), 0.0) / (float(before @ before) or 1.0)
        self._length = self._length / (1 + turned) if turned else min(2 * self._length, 1.0)
        sizes = abs(jacobian) @ scale
        closure = np.abs(residuals) / np.where(sizes > 0, sizes, 1.0)
        return float(
            max(np.abs(now).max(initial=0.0) / NEGLIGIBLE, closure.max(initial=0.0) / CLOSED)
        )

    def advance(self) -> bool:
        self.x = self.x + self._length * self._step
        return True

    def finish(self) -> None:
        self.x = np.clip(self.x + self._step, *self._periods.bounds)
