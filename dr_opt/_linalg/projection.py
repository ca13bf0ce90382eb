"""The closed-form projection of readings onto linear balances.

    minimise (x[read] - y)' V⁻¹ (x[read] - y)   subject to   J x = b

J may have dependent rows, several readings may share a variable, and the readings need not
determine every variable. Small problems use dense factors and large ones sparse factors.
"""

from typing import Protocol

from scipy import sparse

from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._linalg.dense_projection import DenseProjection

DENSE_LIMIT = 150
"""The number of variables up to which dense factors are used."""
_EQUATIONS_A_FREEDOM = 4
"""A network has two streams or so a degree of freedom: its null space is better kept sparse."""


class Projection(Protocol):
    """The factors for one J (m by n), one set of k readings and one V."""

    @property
    def redundancy(self) -> int:
        """The degrees of freedom of the objective."""

    @property
    def observable(self) -> Bools:
        """(n) Whether balances and readings determine each variable."""

    @property
    def redundant(self) -> Bools:
        """(k) Whether each reading could be deduced from the others."""

    @property
    def independent(self) -> Bools:
        """(m) A largest set of linearly independent rows of J."""

    @property
    def variance(self) -> Floats:
        """(n) The variance of each estimate; NaN where unobservable."""

    @property
    def adjustment_variance(self) -> Floats:
        """(k) The variance of each adjustment x[read] - y."""

    def solve(self, b: Floats, y: Floats) -> Floats:
        """(r, n) The estimates for r right-hand sides, b (r, m) and y (r, k).

        Unobservable variables get some finite values that satisfy the balances. Where dependent
        rows contradict each other, J x = b does not hold: the caller checks.
        """

    def adjustment_covariance(self, readings: Ints) -> Floats | None:
        """The dense covariance of a few adjustments; None if solving for each is the better way."""

    def covariance(self, variables: Ints) -> Floats:
        """The dense covariance of a few estimates; NaN where unobservable."""

    def sensitivity(self, variables: Ints) -> Floats:
        """(those, k) The derivatives of a few estimates with respect to the readings."""


def is_network(height: int, width: int, readings: int) -> bool:
    """Whether a problem is large, and has too many freedoms or readings for a dense null space."""
    few = 0 < width - height <= min(DENSE_LIMIT, width // _EQUATIONS_A_FREEDOM)
    return width > DENSE_LIMIT and not (few and 0 < readings <= DENSE_LIMIT)


def project(
    jacobian: sparse.csr_array, read: Ints, covariance: sparse.csr_array, scale: Floats
) -> Projection:
    """Factorise the problem. `scale` is each variable's typical size, for decisions on rank."""
    if jacobian.shape[1] <= DENSE_LIMIT:
        return DenseProjection(jacobian, read, covariance, scale)
    from dr_opt._linalg.null_space import null_space_projection
    from dr_opt._linalg.sparse_projection import SparseProjection

    found = None
    if not is_network(*jacobian.shape, len(read)):
        found = null_space_projection(jacobian, read, covariance, scale)
    return found or SparseProjection(jacobian, read, covariance, scale)
