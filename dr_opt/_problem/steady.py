"""The numbers of a steady-state solve, for any number of rows that have the same meters read."""

from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy import sparse

from dr_opt._base.errors import SolveError
from dr_opt._base.tolerances import CLOSED, NEGLIGIBLE
from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._linalg.scaling import equation_sizes, spread_scales, variable_sizes
from dr_opt._linalg.stack import Stack, project_rows
from dr_opt._linalg.whitening import decorrelator, diluted
from dr_opt._model.compiled import Compiled


@dataclass(frozen=True, eq=False)
class ModelNumbers:
    """What is read from the model, once for each call."""

    constants: Floats
    guesses: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, compiled: Compiled) -> "ModelNumbers":
        return cls(compiled.constant_values(), compiled.guesses(), *compiled.bounds())


@dataclass(frozen=True, eq=False)
class SteadyProblem:
    """r rows of k readings: those of the sensors in `used`, followed by the plant's priors."""

    compiled: Compiled
    model: ModelNumbers
    used: Ints
    readings: Floats
    sigma: Floats
    constants: Floats
    weights: Floats | None = None
    """Those of a robust loss, by which `sigma` and `correlation` are already changed."""
    held: Bools | None = None
    """The unknowns that no step may move."""
    random: Floats | None = None
    """(r, k) Where there are systematic errors and correlations, the share of each sigma to which
    the correlations apply. Rows in which it differs must be solved apart."""

    @classmethod
    def of(
        cls, compiled: Compiled, model: ModelNumbers, rows: Floats, alone: bool = True
    ) -> "SteadyProblem":
        """From rows as `Columns.parts` takes them, all with the gaps of the first.

        If each row stands `alone`, a sigma includes the meter's systematic error.
        """
        sensors, (readings, inputs, random) = compiled.sensors, compiled.columns.parts(rows)
        used = np.flatnonzero(~np.isnan(readings[0]))
        if sensors.total[used].any() and rows.shape[1] == len(compiled.columns.blank):
            raise sensors.uncounted(used)
        prior = np.tile(np.reshape(list(compiled.prior.values()), (-1, 2)), (len(rows), 1, 1))
        constants = np.tile(model.constants, (len(rows), 1))
        constants[:, : inputs.shape[1]] = inputs
        sigma = np.hstack([random[:, used], prior[:, :, 1]])
        values, share = np.hstack([readings[:, used], prior[:, :, 0]]), None
        if alone and sensors.has_systematic:
            whole = sigma.copy()
            whole[:, : len(used)] = np.hypot(random, sensors.systematic(readings))[:, used]
            sigma, share = whole, sigma / whole if compiled.declared.correlations else None
        return cls(compiled, model, used, values, sigma, constants, random=share)

    def __len__(self) -> int:
        return len(self.readings)

    def take(self, rows: Ints | Bools | list[int]) -> "SteadyProblem":
        """Some of the rows."""
        part = replace(
            self,
            readings=self.readings[rows],
            sigma=self.sigma[rows],
            constants=self.constants[rows],
            weights=None if self.weights is None else self.weights[rows],
            random=None if self.random is None else self.random[rows],
        )
        vars(part).update(read=self.read)
        if self.random is None or self.weights is not None:
            vars(part).update(correlation=self.correlation)
        return part

    def weighted(self, weights: Floats) -> "SteadyProblem":
        """With each variance divided by its weight. What that adds is an independent error, so
        correlations shrink; a problem that has them must be of one row."""
        problem = replace(self, sigma=self.sigma / np.sqrt(weights), weights=weights)
        correlation = self.correlation
        if self.correlated:
            correlation = diluted(correlation, np.sqrt(weights[0]))
        vars(problem).update(read=self.read, correlation=correlation)
        return problem

    def holding(self, held: Bools, x: Floats) -> "SteadyProblem":
        """With some unknowns held at these values."""
        lower, upper = (np.where(held, x, bound) for bound in (self.model.lower, self.model.upper))
        return self.bounded_by(lower, upper, held)

    def bounded_by(
        self, lower: Floats, upper: Floats, held: Bools | None = None
    ) -> "SteadyProblem":
        """With other bounds."""
        model = replace(self.model, lower=lower, upper=upper)
        problem = replace(self, model=model, held=self.held if held is None else held)
        vars(problem).update(read=self.read, correlation=self.correlation)
        return problem

    @property
    def declared_sigma(self) -> Floats:
        """Before any weights."""
        return self.sigma if self.weights is None else self.sigma * np.sqrt(self.weights)

    @property
    def metered(self) -> Bools:
        """(k) Whether each reading is a meter's, and not a prior or a balance's error."""
        count = np.count_nonzero(self.used < len(self.compiled.sensors.tags))
        return np.arange(len(self.read)) < count

    @property
    def correlated(self) -> bool:
        return bool(self.correlation.nnz > len(self.read))

    @cached_property
    def read(self) -> Ints:
        """The unknown behind each reading."""
        priors = np.array(list(self.compiled.prior), dtype=np.intp)
        return np.concatenate([self.compiled.sensors.read[self.used], priors])

    @cached_property
    def correlation(self) -> sparse.csr_array:
        full = self.compiled.sensors.correlation
        if full.nnz == full.shape[0]:
            return _identity(len(self.read))
        blocks = [full[self.used][:, self.used], _identity(len(self.compiled.prior))]
        declared = sparse.csr_array(sparse.block_diag(blocks))
        return declared if self.random is None else diluted(declared, self.random[0])

    def objective(self, x: Floats) -> Floats:
        """(r) a' V⁻¹ a."""
        errors = (x[:, self.read] - self.readings) / self.sigma
        if self.correlated:
            errors = (decorrelator(self.correlation) @ errors.T).T
        return np.asarray((errors**2).sum(axis=1))

    def linearise(self, x: Floats) -> tuple[Floats, Floats]:
        return self.compiled.equations.linearise(x, self.constants)

    def residuals(self, x: Floats) -> Floats:
        return self.compiled.equations.residuals(x, self.constants)

    def defined(self, x: Floats) -> Bools:
        """For a single row, which equations and their derivatives can be evaluated."""
        residuals, jacobian = self.linearise(x)
        defined = np.isfinite(residuals[0])
        defined[self.compiled.equations.pattern.rows[~np.isfinite(jacobian[0])]] = False
        return np.asarray(defined)

    def scale(self, x: Floats, residuals: Floats, jacobian: Floats) -> Floats:
        """(r, n) The size of each unknown near x: from its reading, or else from the equations."""
        pattern, known = self.compiled.equations.pattern, np.zeros_like(x)
        value, sigma = np.abs(x[:, self.read]), self.declared_sigma
        if (vague := value < NEGLIGIBLE * sigma).any():  # such a sigma may be no guide to a size
            known[:, self.read] = np.where(vague, 0.0, np.maximum(value, sigma))
            beside = spread_scales(pattern, jacobian, known)[:, self.read] / NEGLIGIBLE
            sigma = np.where(vague & (beside > 0), np.minimum(sigma, beside), sigma)
        known[:, self.read] = np.maximum(value, sigma)
        bounds = self.model.lower, self.model.upper
        return variable_sizes(pattern, jacobian, known, x, bounds, residuals)

    def sizes(self, jacobian: Floats, scale: Floats) -> Floats:
        return equation_sizes(self.compiled.equations.pattern, jacobian, scale)

    def closes(self, residuals: Floats, jacobian: Floats, scale: Floats) -> Bools:
        """(r) Whether every equation holds."""
        return np.asarray((np.abs(residuals) <= CLOSED * self.sizes(jacobian, scale)).all(axis=1))

    def within_bounds(self, x: Floats, margin: Floats | float = 0.0) -> Bools:
        """(r) Whether no bound is broken by more than the margin."""
        inside = (x >= self.model.lower - margin) & (x <= self.model.upper + margin)
        return np.asarray(inside.all(axis=1))

    def error(self, x: Floats, message: str) -> SolveError:
        """The error for a single row, with the last iterate x (n) and its residuals by name."""
        residuals: dict[str, float] = {}
        for name, value in zip(
            self.compiled.equations.names, self.linearise(x[None])[0][0], strict=True
        ):
            if not abs(value) < abs(residuals.get(name, 0.0)):  # a range has two rows of one name
                residuals[name] = value
        iterate = dict(zip(self.compiled.names, x, strict=True))
        return SolveError(
            message + self.compiled.complaints(), iterate=iterate, residuals=residuals
        )

    def factorise(self, jacobian: Floats, scale: Floats, sigma: Floats | None = None) -> Stack:
        sigma = self.sigma if sigma is None else sigma
        pattern = self.compiled.equations.pattern
        if self.held is not None:
            jacobian = jacobian * ~self.held[pattern.columns]
        return project_rows(pattern, jacobian, self.read, self.correlation, sigma, scale)


@cache
def _identity(size: int) -> sparse.csr_array:
    return sparse.csr_array((np.ones(size), np.arange(size), np.arange(size + 1)), (size, size))
