"""The equations of a plain table of streams, made from its incidence matrix without Pyomo.

With A that matrix, F the flows and z an assay, they are A F = 0 and A (F z) = 0. Names and order
are those that translating the site's Pyomo model gives.
"""

from functools import cached_property
from itertools import chain

import casadi as ca
import numpy as np
import pandas as pd
from scipy import sparse

from dr_opt._base.types import Floats, Symbolic
from dr_opt._linalg.entries import enlarged
from dr_opt._linalg.native import to_casadi
from dr_opt._model.equations import Equations
from dr_opt._model.site import Site, name_at


class Network:
    """The unknowns, bounds and balances of a site that `is_bare`."""

    def __init__(self, site: Site) -> None:
        self._site = site

    @cached_property
    def unknowns(self) -> dict[str, int]:
        """The flows, followed by each assay in every stream."""
        names = list(chain.from_iterable(one.names for one in self._site.quantities))
        return dict(zip(names, range(len(names)), strict=True))

    def bounds(self) -> Floats:
        """Return the (unknowns, 2) bounds; NaN for none. An assay is not negative unless stated."""
        pairs = np.vstack([np.column_stack([q.least, q.most]) for q in self._site.quantities])
        least = pairs[len(self._site.paths) :, 0]
        least[np.isnan(least)] = 0.0
        return pairs

    @cached_property
    def equations(self) -> Equations:
        """What enters each node less what leaves it: the flow, and then each assay."""
        nodes, incidence = self._incidence()
        assays = [one.label for one in self._site.quantities[1:]]
        names = [*nodes, *(name_at(label, node) for label in assays for node in nodes)]
        x = ca.SX.sym("x", len(self.unknowns))
        matrix = enlarged(incidence, (len(names), x.numel()))
        rest, derivatives = _bilinear(incidence, x) if assays else (ca.SX(len(names), 1), None)
        none = ca.SX(0, 1)
        found = Equations(names, matrix, np.zeros(len(names)), rest, x, none, ca.SX.sym("t"), none)
        return found.differentiated(*derivatives) if derivatives else found

    def _incidence(self) -> tuple[list[str], sparse.csr_array]:
        """Return the nodes in the order in which the streams meet them, and A."""
        paths = self._site.paths
        streams, signs = np.repeat(np.arange(len(paths)), 2), np.tile([-1.0, 1.0], len(paths))
        ends = pd.concat([paths["from"], paths["to"]], ignore_index=True)
        places, nodes = pd.factorize(ends.take(streams + len(paths) * (signs > 0)))
        inner = np.flatnonzero(nodes != "")
        return nodes[inner].tolist(), sparse.csr_array((signs, (places, streams)))[inner]


def is_bare(site: Site) -> bool:
    """Return whether a site is flows and assays alone, each of them an unknown in every stream."""
    streams = site.quantities[0].places
    return site.is_plain and all(q.places == streams and not q.exact.any() for q in site.quantities)


def _bilinear(
    incidence: sparse.csr_array, x: Symbolic
) -> tuple[Symbolic, tuple[Symbolic, Symbolic, Symbolic]]:
    """Return the terms A (F z), with their Jacobian, multipliers and Hessian.

    CasADi would take longer to find where these have entries than the whole solve does.
    """
    (height, width), matrix = incidence.shape, to_casadi(incidence)
    flow, *assays = ca.vertsplit(x, width)
    multipliers = ca.SX.sym("multipliers", height * (1 + len(assays)))
    rest = ca.vertcat(ca.SX(height, 1), *(matrix @ (flow * one) for one in assays))
    by_flow = ca.vcat([matrix @ ca.diag(one) for one in assays])
    by_assay = ca.diagcat(*[matrix @ ca.diag(flow)] * len(assays))
    jacobian = ca.vertcat(ca.SX(height, x.numel()), ca.horzcat(by_flow, by_assay))
    mixed = ca.vcat([ca.diag(matrix.T @ one) for one in ca.vertsplit(multipliers, height)[1:]])
    empty = ca.SX(width, width), ca.SX(mixed.size1(), mixed.size1())
    return rest, (jacobian, multipliers, ca.blockcat(empty[0], mixed.T, mixed, empty[1]))
