"""The periods of a site as one least-squares problem, in which every reading counts once.

Each period has the plant's equations. They share unknowns: a closing stock is the next opening
stock, and a prior, an assumed property or a meter's systematic error is the same throughout.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from dr_opt._base.types import Bools, Floats, Ints
from dr_opt._linalg.whitening import covariance_matrix
from dr_opt._model.compiled import Compiled
from dr_opt._problem.steady import ModelNumbers


@dataclass(frozen=True, eq=False)
class Periods:
    """T periods of a plant with n unknowns.

    The unknowns of the whole are those of the periods, then the leaks, then the systematic errors
    in units of their sigmas, and then the true reading of each meter that has such an error.

    Attributes:
        rows: (T, columns) As `Columns.parts` takes them.
        carried: For each unknown of an opening stock, that of the closing stock.
        linked: (T) Whether a period follows the one before without a gap.
        repeated: (T, sensors) The readings that only repeat an earlier one.
        shared: The unknowns that have one value in all periods.
        leaks: For each equation that may leak, the first period in which it does.
    """

    compiled: Compiled
    model: ModelNumbers
    rows: Floats
    carried: Mapping[int, int]
    linked: Bools
    repeated: Bools
    shared: tuple[int, ...]
    leaks: Mapping[int, int] = field(default_factory=dict)

    @cached_property
    def places(self) -> Ints:
        """(T, n) Where the unknowns of each period stand in the whole."""
        count, width = len(self.rows), len(self.compiled.unknowns)
        places = np.arange(count * width).reshape(count, width)
        places[:, list(self.shared)] = places[0, list(self.shared)]
        later = np.flatnonzero(self.linked)
        for opening, closing in self.carried.items():
            places[later, opening] = places[later - 1, closing]
        return np.unique(places, return_inverse=True)[1].reshape(count, width)

    @cached_property
    def leaking(self) -> tuple[Ints, Ints]:
        """The period and the equation of each leak."""
        pairs = [(t, i) for i, first in self.leaks.items() for t in range(first, len(self.rows))]
        periods, equations = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
        return periods, equations

    @cached_property
    def taken(self) -> tuple[Ints, Ints]:
        """The period and the sensor of each reading that counts."""
        readings = self.rows[:, : self.compiled.columns.split]
        periods, sensors = np.nonzero(~np.isnan(readings) & ~self.repeated)
        return periods, sensors

    @cached_property
    def _erring(self) -> tuple[Ints, Ints, Ints]:
        """The readings with a systematic error, the sensors of those, and which each belongs to."""
        sensors = self.compiled.sensors
        readings = np.flatnonzero((sensors.gain_sigma + sensors.offset_sigma)[self.taken[1]])
        return readings, *np.unique(self.taken[1][readings], return_inverse=True)

    @cached_property
    def starts(self) -> Ints:
        """Where the leaks, the systematic errors and the true readings begin, and where all end."""
        erring, sensors, _ = self._erring
        return np.cumsum([self.places.max() + 1, len(self.leaking[0]), len(sensors), len(erring)])

    @cached_property
    def metered(self) -> Ints:
        """What each reading that counts would show without errors."""
        return self.places[self.taken[0], self.compiled.sensors.read[self.taken[1]]]

    @cached_property
    def read(self) -> Ints:
        """The unknown behind each reading, each prior and each systematic error."""
        read, (_, errors, true, end) = self.metered.copy(), self.starts
        read[self._erring[0]] = np.arange(true, end)
        priors = self.places[0, list(self.compiled.prior)]
        return np.concatenate([read, priors, np.arange(errors, true)])

    @cached_property
    def readings(self) -> Floats:
        priors = [value for value, _ in self.compiled.prior.values()]
        return np.concatenate([self.rows[self.taken], priors, np.zeros(len(self._erring[1]))])

    @cached_property
    def sources(self) -> list[str]:
        """The meter, uncertain balance or prior behind each of `readings`."""
        compiled = self.compiled
        labels = [*compiled.sensors.tags, *compiled.errors.values()]
        priors = [compiled.names[one] for one in compiled.prior]
        return [*(labels[i] for i in self.taken[1]), *priors, *(labels[i] for i in self._erring[1])]

    @cached_property
    def constants(self) -> Floats:
        """(T, constants)"""
        inputs = self.compiled.columns.parts(self.rows)[1]
        constants = np.tile(self.model.constants, (len(self.rows), 1))
        constants[:, : inputs.shape[1]] = inputs
        return constants

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        lower, upper = np.full(self.starts[-1], -np.inf), np.full(self.starts[-1], np.inf)
        np.maximum.at(lower, self.places, np.broadcast_to(self.model.lower, self.places.shape))
        np.minimum.at(upper, self.places, np.broadcast_to(self.model.upper, self.places.shape))
        return lower, upper

    def whole(self, x: Floats, scale: Floats) -> tuple[Floats, Floats]:
        """Return the unknowns of the whole and their sizes, from those (T, n) of the periods."""
        found, sizes = np.zeros((2, self.starts[-1]))
        own, errors, true, _ = self.starts
        found[self.places[::-1]] = x[::-1]
        np.maximum.at(sizes, self.places, scale)
        equations = self.compiled.equations
        terms = (
            np.abs(equations.linearise(x, self.constants)[1]) * scale[:, equations.pattern.columns]
        )
        sizes[own:errors], sizes[errors:true] = (
            equations.pattern.row_maximum(terms)[self.leaking],
            1.0,
        )
        for array in (found, sizes):
            array[true:] = array[self.metered[self._erring[0]]]
        return found, sizes

    def covariance(self, x: Floats) -> sparse.csr_array:
        """Return that of `readings`, with percentages taken of the estimates x."""
        sensors, priors = (
            self.compiled.sensors,
            [sigma for _, sigma in self.compiled.prior.values()],
        )
        rows = self.rows.copy()
        rows[self.taken] = self._sizes(x)
        sigma = self.compiled.columns.parts(rows)[2][self.taken]
        sigma = np.concatenate([sigma, priors, np.ones(len(self._erring[1]))])
        correlation = sparse.eye_array(len(sigma), format="csr")
        if self.compiled.declared.correlations:
            each = np.split(self.taken[1], np.flatnonzero(np.diff(self.taken[0])) + 1)
            blocks = [sensors.correlation[used][:, used] for used in each]
            rest = len(sigma) - len(self.taken[1])
            blocks += [sparse.eye_array(rest, format="csr")] * bool(rest)
            correlation = sparse.csr_array(sparse.block_diag(blocks))
        return covariance_matrix(correlation, sigma)

    def linearise(self, x: Floats) -> tuple[Floats, sparse.csr_array]:
        """Return the residuals and the Jacobian: each period's equations, and then the meters'."""
        equations, sensors = self.compiled.equations, self.compiled.sensors
        pattern, (own, errors, true, end) = equations.pattern, self.starts
        residuals, slopes = equations.linearise(x[self.places], self.constants)
        residuals[self.leaking] -= x[own:errors]
        first = pattern.shape[0] * np.arange(len(self.rows))
        erring, _, which = self._erring
        meters, sensor = residuals.size + np.arange(len(erring)), self.taken[1][erring]
        size = sensors.gain_sigma[sensor] * self._sizes(x)[erring] + sensors.offset_sigma[sensor]
        parts: list[tuple[Any, Any, Any]] = [
            (first[:, None] + pattern.rows, self.places[:, pattern.columns], slopes),
            (first[self.leaking[0]] + self.leaking[1], np.arange(own, errors), -1.0),
            (meters, self.metered[erring], 1.0),
            (
                meters,
                errors + which,
                size * np.sign(np.where(sensors.gain_sigma[sensor], self.readings[erring], 1)),
            ),
            (meters, np.arange(true, end), -1.0),
        ]
        rows, columns, entries = (
            np.concatenate([np.broadcast_to(one[k], np.shape(one[0])).ravel() for one in parts])
            for k in range(3)
        )
        jacobian = sparse.csr_array((entries, (rows, columns)), (residuals.size + len(erring), end))
        return np.concatenate([residuals.ravel(), jacobian[residuals.size :] @ x]), jacobian

    def _sizes(self, x: Floats) -> Floats:
        """Return what each percentage is taken of.

        Taken of the readings, percentages favour the low ones, which over many periods would bias
        the totals. So it is the estimate, but within a factor of two of the reading.
        """
        read = np.abs(self.rows[self.taken])
        return np.clip(np.abs(x[self.metered]), read / 2, read * 2)
