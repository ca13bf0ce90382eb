"""The candidates of one set of readings, and the evidence left once some are blamed."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass

import numpy as np

from dr_opt._base.types import Floats, Ints
from dr_opt._linalg.rank import semidefinite_inverse

DISTINCT = 1e-8
"""A candidate that keeps less than this share of its information repeats those already blamed."""


@dataclass(frozen=True)
class Remainder:
    """The sizes that fit the blamed candidates, and every candidate's evidence after that."""

    sizes: Floats
    covariance: Floats
    score: Floats
    information: Floats
    shift: Floats
    """(blamed, candidates) By how much each size falls for a unit of each other candidate."""

    @property
    def sigmas(self) -> Floats:
        """Of `sizes`."""
        return np.sqrt(self.covariance.diagonal())

    @property
    def clarity(self) -> Floats:
        """The size of each blamed candidate over its sigma, without its sign."""
        return np.abs(self.sizes) / self.sigmas

    @property
    def z(self) -> Floats:
        """Each candidate's size over its sigma; 0 where it cannot be tested."""
        return self.score / np.sqrt(np.where(self.information > 0, self.information, np.inf))


class Ledger:
    """Scores and information, with sizes counted in units of `unit`: for a meter, its sigma.

    `columns` gives the information between some candidates (rows) and all, and `block` that among
    some, if there is a quicker way to it.
    """

    def __init__(
        self,
        score: Floats,
        information: Floats,
        unit: Floats,
        columns: Callable[[Ints], Floats],
        block: Callable[[Ints], Floats] | None = None,
    ) -> None:
        self.unit = unit
        self.score, self.information = score * unit, information * unit**2
        self.testable = np.flatnonzero(information > 0)
        self._columns, self._block = columns, block or (lambda some: columns(some)[:, some])
        self._known: dict[int, Floats] = {}

    def without(self, cleared: Sequence[int]) -> "Ledger":
        """The same, but these candidates cannot be blamed."""
        other = copy(self)
        other.information = self.information.copy()
        other.information[list(cleared)] = 0.0
        other.testable = np.flatnonzero(other.information > 0)
        return other

    def block(self, candidates: Ints) -> Floats:
        """The information among a few candidates."""
        unit = self.unit[candidates]
        block = self._block(candidates) * np.outer(unit, unit)
        return np.asarray((block + block.T) / 2)

    def rows(self, candidates: Sequence[int]) -> Floats:
        """The information between these candidates and all. It is kept."""
        new = np.array([one for one in candidates if one not in self._known], dtype=np.intp)
        if len(new):
            scaled = self._columns(new) * self.unit * self.unit[new, None]
            self._known.update(zip(new.tolist(), scaled, strict=True))
        return np.reshape([self._known[one] for one in candidates], (-1, len(self.unit)))

    def after(self, blamed: Sequence[int]) -> Remainder:
        """Fit the sizes of the blamed candidates together."""
        chosen, rows = list(blamed), self.rows(blamed)
        covariance = semidefinite_inverse(rows[:, chosen])
        sizes, shift = covariance @ self.score[chosen], covariance @ rows
        information = self.information - np.einsum("bc,bc->c", rows, shift)
        information[information <= DISTINCT * self.information] = 0.0
        return Remainder(sizes, covariance, self.score - sizes @ rows, information, shift)

    def swaps(self, blamed: Sequence[int]) -> list[tuple[Floats, Floats, Floats]]:
        """For each blamed candidate, were any other put in its place: by how much the objective
        would rise (infinite where that is no help), and the other's size and its sigma."""
        rest, found = self.after(blamed), []
        for size, variance, shift in zip(
            rest.sizes, rest.covariance.diagonal(), rest.shift, strict=True
        ):
            score = rest.score + shift * size / variance
            information = rest.information + shift**2 / variance
            usable = (information > DISTINCT * self.information) & (self.information > 0)
            usable[list(blamed)] = False
            information = np.where(usable, information, np.inf)
            rise = np.where(usable, size**2 / variance - score**2 / information, np.inf)
            found.append((rise, score / information, information**-0.5))
        return found
