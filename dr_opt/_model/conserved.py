"""Which balances a unit of a site has, so that none follows from the others.

A balance says that a weighted sum of the net inflows of the assays, plus what the reactions make,
is zero. The whole flow counts as the assay ''. Where a group adds up to 100 %, one of its balances
is implied, and would be so only at the solution: it is left out, since a Jacobian that loses rank
there spoils both the steps and the count of redundancy.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dr_opt._base.tolerances import RANK
from dr_opt._model.site import ASSAY, MILL, REACTOR, SIZE, Assay, Site


class Conserved(NamedTuple):
    """One balance: the weight of each assay, and what one unit of each reaction's extent adds."""

    label: str
    weights: dict[str, float]
    made: dict[str, float]
    is_element: bool = False


class Conservation:
    """The relations among a site's assays."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._known = {one.label: one.known for one in site.quantities if one.kind == ASSAY}
        self.assays = {label: site.assays.get(label, Assay()) for label in self._known}

    @cached_property
    def groups(self) -> dict[tuple[str, str], list[str]]:
        """The members of each group, by its name and the assay that it lies within."""
        groups: dict[tuple[str, str], list[str]] = {}
        for label, assay in self.assays.items():
            if assay.group:
                groups.setdefault((assay.group, assay.within), []).append(label)
        return groups

    @cached_property
    def heads(self) -> dict[str, list[str]]:
        """The parts of each assay that has some."""
        heads: dict[str, list[str]] = {}
        for label, assay in self.assays.items():
            if assay.part_of:
                heads.setdefault(assay.part_of, []).append(label)
        return heads

    def absent(self, label: str, path: str) -> bool:
        """Return whether a path is known to hold none of an assay."""
        return bool(label) and any(
            self._known[one].get(path) == 0 for one in self._site.nesting(label)
        )

    def at(self, node: str) -> list[Conserved]:
        """Return the independent balances of a node, that of the whole flow first."""
        paths = [one for side in self._site.sides[node] for one in side]
        paths = [one for one in paths if one not in self._site.mixed]
        candidates = list(self._candidates(node))
        if not self._site.assays:
            return [c for c in candidates if not all(self.absent(c.label, one) for one in paths)]
        labels, reactions = ["", *self.assays], [one.name for one in self._site.reactions]
        basis = np.zeros((0, len(labels) + len(reactions)))

        def adds(weights: dict[str, float], made: dict[str, float]) -> bool:
            nonlocal basis
            row = np.array(
                [weights.get(n, 0.0) for n in labels] + [made.get(n, 0.0) for n in reactions]
            )
            row /= np.linalg.norm(row)
            for _ in range(2):  # Gram and Schmidt, twice for round-off
                row -= basis.T @ (basis @ row)
            if new := bool(np.linalg.norm(row) > RANK):
                basis = np.vstack([basis, row / np.linalg.norm(row)])
            return new

        for identity in self._identities(paths):
            adds(identity, {})
        return [one for one in candidates if adds(one.weights, one.made)]

    def _identities(self, paths: list[str]) -> Iterator[dict[str, float]]:
        """Yield the sums that are zero in each of these paths, whatever the unit does."""
        for label in self.assays:
            if all(self.absent(label, one) for one in paths):
                yield {label: 1.0}
        for (_, within), members in self.groups.items():
            empty = (one for one in paths if all(self.absent(label, one) for label in members))
            if all(self.absent(within, one) for one in empty):
                yield {within: -1.0} | dict.fromkeys(members, 1.0)
        for head, parts in self.heads.items():
            yield {head: -1.0} | dict.fromkeys(parts, 1.0)

    def _candidates(self, node: str) -> Iterator[Conserved]:
        site, kind = self._site, self._site.types.get(node)
        reactions = [one for one in site.reactions if one.unit == node]
        changing: set[str] = set()
        if kind == MILL:
            sizes = {label for label, assay in self.assays.items() if assay.group == SIZE}
            changing = {label for label in self.assays if sizes.intersection(site.nesting(label))}
        if by_elements := kind == REACTOR and not reactions:
            reacting = [label for label, assay in self.assays.items() if assay.elements]
            changing = {outer for label in reacting for outer in self._holders(label)}
            changing -= set() if site.molar else {""}
        for label in ["", *self.assays]:
            made = {
                one.name: sum(n for part, n in one.yields.items() if label in self._holders(part))
                for one in (reactions if label or site.molar else ())
            }
            if label not in changing:
                yield Conserved(label, {label: 1.0}, {name: n for name, n in made.items() if n})
        if by_elements:
            yield from self._elements()

    def _elements(self) -> Iterator[Conserved]:
        weights: dict[str, dict[str, float]] = {}
        for label, assay in self.assays.items():
            for element, count in assay.elements.items():
                share = count if self._site.molar else count / assay.molar_mass
                weights.setdefault(element, {})[label] = share
        return (Conserved(element, one, {}, is_element=True) for element, one in weights.items())

    def _holders(self, label: str) -> set[str]:
        """Return an assay and all that it counts in: what it is within or part of, and the flow."""
        if not label:
            return {""}
        assay = self.assays[label]
        return {label} | self._holders(assay.within) | self._holders(assay.part_of)
