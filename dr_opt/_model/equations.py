"""Residuals and their exact sparse derivatives."""

from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np
from scipy import sparse

from dr_opt._base.types import Bools, Floats, Ints, Symbolic
from dr_opt._linalg.native import ThreadLocalNative, to_casadi
from dr_opt._linalg.pattern import Pattern


@dataclass(frozen=True, eq=False)
class Equations:
    """`matrix @ x + numbers + rest(x, c, t) = 0`.

    Terms with constant coefficients stay plain numbers, so a large linear network is never
    turned into an expression graph unless IPOPT needs it.
    """

    names: list[str]
    matrix: sparse.csr_array
    numbers: Floats
    rest: Symbolic
    """A sparse column."""
    x: Symbolic
    c: Symbolic
    t: Symbolic
    switches: Symbolic

    @cached_property
    def residual(self) -> Symbolic:
        """All of it as one expression."""
        linear = ca.mtimes(to_casadi(self.matrix), self.x) + self.numbers
        return ca.densify(linear + self.rest) if self.names else ca.SX(0, 1)

    @cached_property
    def function(self) -> Symbolic:
        """(x, c, t) -> residual."""
        return ca.Function("equations", [self.x, self.c, self.t], [self.residual])

    @cached_property
    def nonlinear(self) -> Bools:
        """Whether each unknown enters nonlinearly."""
        if self.rest.nnz() == 0:
            return np.zeros(self.x.numel(), dtype=bool)
        bent = ca.vertcat(ca.SX(0, 1), ca.vec(self._jacobian.nz[:]), self.switches)
        if bent.numel() == 0:
            return np.zeros(self.x.numel(), dtype=bool)
        return np.array(ca.which_depends(bent, self.x), dtype=bool)

    @cached_property
    def linear(self) -> bool:
        return not self.nonlinear.any()

    @cached_property
    def pattern(self) -> Pattern:
        """Where the Jacobian has entries."""
        return self._layout[0]

    def take(self, rows: Ints) -> "Equations":
        """Some of the equations."""
        return replace(
            self,
            names=[self.names[i] for i in rows],
            matrix=self.matrix[rows],
            numbers=self.numbers[rows],
            rest=self.rest[rows.tolist(), 0] if len(rows) else ca.SX(0, 1),
        )

    def differentiated(
        self, jacobian: Symbolic, multipliers: Symbolic, hessian: Symbolic
    ) -> "Equations":
        """The same equations, given the derivatives of `rest` that they would otherwise find."""
        equations = replace(self)
        vars(equations).update(_jacobian=jacobian, hessian=(multipliers, hessian))
        return equations

    def residuals(self, x: Floats, c: Floats) -> Floats:
        """The residuals (r, m) alone, at steady state."""
        return self.linearise(x, c)[0] if self.rest.nnz() else (self.matrix @ x.T).T + self.numbers

    def linearise(self, x: Floats, c: Floats, t: float | Floats = 0.0) -> tuple[Floats, Floats]:
        """The residuals (r, m) and the Jacobian's entries (r, nnz) for r points x and c."""
        _, fixed, places = self._layout
        residuals = (self.matrix @ x.T).T + self.numbers
        entries = np.tile(fixed, (len(x), 1))
        if self.rest.nnz():
            rest, jacobian = self._native.rows(x, c, np.full((len(x), 1), t))
            with np.errstate(invalid="ignore"):
                residuals += rest
            entries[:, places] += jacobian
        return residuals, entries

    @cached_property
    def curved(self) -> Pattern:
        """Where the second derivatives of the equations have entries."""
        columns, rows = np.array(self.hessian[1].sparsity().get_triplet(), dtype=np.intp)
        return Pattern(rows, columns, (self.x.numel(), self.x.numel()))

    def curvature(self, x: Floats, c: Floats, multipliers: Floats) -> Floats:
        """Those entries, for the sum of the equations times their multipliers, at steady state."""
        return self._curvature(x, c, 0.0, multipliers)[0].copy()

    @cached_property
    def hessian(self) -> tuple[Symbolic, Symbolic]:
        """A multiplier for each equation, and the Hessian of the sum of their products."""
        multipliers = ca.SX.sym("multipliers", self.rest.numel())
        return multipliers, ca.hessian(ca.dot(multipliers, ca.densify(self.rest)), self.x)[0]

    @cached_property
    def bent(self) -> Bools:
        """Whether each equation is nonlinear."""
        varying = ca.which_depends(ca.vec(self._jacobian.nz[:]), self.x, 1, True)
        return np.bincount(self._jacobian.row(), varying, len(self.names)) > 0

    @cached_property
    def _curvature(self) -> ThreadLocalNative:
        multipliers, hessian = self.hessian
        inputs = [self.x, self.c, self.t, multipliers]
        return ThreadLocalNative(ca.Function("curvature", inputs, [hessian]))

    @cached_property
    def _jacobian(self) -> Symbolic:
        return ca.jacobian(self.rest, self.x) if self.rest.nnz() else ca.SX(*self.matrix.shape)

    @cached_property
    def _native(self) -> ThreadLocalNative:
        outputs = [ca.densify(self.rest), self._jacobian]
        return ThreadLocalNative(ca.Function("rest", [self.x, self.c, self.t], outputs))

    @cached_property
    def _layout(self) -> tuple[Pattern, Floats, np.ndarray[tuple[int], np.dtype[np.intp]]]:
        """The pattern, the constant part of its entries, and the places of the varying part."""
        width = max(self.matrix.shape[1], 1)
        known = self.matrix.tocoo()
        rows, columns = np.array(self._jacobian.sparsity().get_triplet(), dtype=np.intp)
        keys = np.concatenate(
            [known.row.astype(np.intp) * width + known.col, rows * width + columns]
        )
        unique, places = np.unique(keys, return_inverse=True)
        fixed = np.zeros(len(unique))
        fixed[places[: known.nnz]] = known.data
        pattern = Pattern(unique // width, unique % width, (len(self.names), self.x.numel()))
        return pattern, fixed, places[known.nnz :]
