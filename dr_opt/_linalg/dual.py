"""Forward differentiation of a vector of numbers, with a sparse Jacobian."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from dr_opt._base.types import Floats, Ints


@dataclass(frozen=True, eq=False)
class Dual:
    """Values (k) and their derivatives (k, n) with respect to n unknowns."""

    value: Floats
    jacobian: sparse.csr_array

    @classmethod
    def of(cls, x: Floats, chosen: Ints) -> "Dual":
        """Return some of the unknowns themselves."""
        entries = np.ones(len(chosen)), chosen, np.arange(len(chosen) + 1)
        return cls(x[chosen], sparse.csr_array(entries, (len(chosen), len(x))))

    @classmethod
    def constant(cls, value: Floats, width: int) -> "Dual":
        return cls(value, sparse.csr_array((len(value), width)))

    @classmethod
    def stacked(cls, parts: Sequence["Dual"]) -> "Dual":
        jacobian = sparse.csr_array(sparse.vstack([one.jacobian for one in parts]))
        return cls(np.concatenate([one.value for one in parts]), jacobian)

    def mapped(self, matrix: sparse.csr_array) -> "Dual":
        """Return `matrix @ self`."""
        return Dual(np.asarray(matrix @ self.value), sparse.csr_array(matrix @ self.jacobian))

    def __neg__(self) -> "Dual":
        return Dual(-self.value, -self.jacobian)

    def __add__(self, other: "Dual") -> "Dual":
        return Dual(self.value + other.value, self.jacobian + other.jacobian)

    def __sub__(self, other: "Dual") -> "Dual":
        return self + -other

    def __mul__(self, other: "Dual") -> "Dual":
        return Dual(self.value * other.value, self._by(other.value) + other._by(self.value))

    def __truediv__(self, other: "Dual") -> "Dual":
        ratio = self.value / other.value
        return Dual(ratio, self._by(1 / other.value) - other._by(ratio / other.value))

    def __pow__(self, other: "Dual") -> "Dual":
        power = self.value**other.value
        slope = other.value * self.value ** (other.value - 1)
        return Dual(power, self._by(slope) + other._by(power * np.log(self.value)))

    def _by(self, factors: Floats) -> sparse.csr_array:
        return sparse.csr_array(sparse.diags_array(factors) @ self.jacobian)


def _function(
    value: Callable[[Floats], Floats], slope: Callable[[Floats], Floats]
) -> Callable[[Dual], Dual]:
    return lambda one: Dual(value(one.value), one._by(slope(one.value)))


FUNCTIONS = {
    "sqrt": _function(np.sqrt, lambda x: 0.5 / np.sqrt(x)),
    "exp": _function(np.exp, np.exp),
    "ln": _function(np.log, np.reciprocal),
    "log10": _function(np.log10, lambda x: 1 / (np.log(10) * x)),
    "abs": _function(np.abs, lambda x: np.copysign(1.0, x)),
}
