"""Crowe's solution as the starting point for a flowsheet with assays."""

import numpy as np
from scipy import sparse

from dr_opt._base.types import Floats, Ints
from dr_opt._linalg.crowe import two_projections
from dr_opt._model.compiled import Compiled
from dr_opt._problem.steady import SteadyProblem
from dr_opt._pyomo.flowsheet import assay_name


def fill_from_balances(problem: SteadyProblem, known: Floats) -> Floats:
    """`known` (r, n), with its gaps filled by Crowe's method for a typical row."""
    layout = problem.compiled.part(_layout)
    if layout is None:
        return known
    incidence, places = layout
    gaps = np.isnan(known[0, places])
    if not gaps.any() or gaps[0].all():
        return known
    sigma = np.full(known.shape[1], np.nan)
    sigma[problem.read] = np.median(problem.sigma, axis=0)
    if np.isnan(sigma[places][~gaps]).any():
        return known
    readings, found = np.median(known, axis=0)[places], np.full(known.shape[1], np.nan)
    crowe = two_projections(incidence, readings, sigma[places])
    typical = np.array([[np.median(np.abs(row[~np.isnan(row)]).tolist() or 1)] for row in readings])
    # No two alike, and none zero: that is where the balances lose rank.
    varied = typical * np.random.default_rng(0).uniform(0.7, 1.3, places.shape)
    found[places] = np.where(crowe > 1e-6 * typical, crowe, varied)
    return np.where(np.isnan(known), found, known)


def _layout(compiled: Compiled) -> tuple[sparse.csr_array, Ints] | None:
    """The incidence matrix, and the unknown for each flow (first row) and assay of each stream."""
    model = compiled.declared.model
    if model.name != "flowsheet" or any(model.component(s) is None for s in ("streams", "assays")):
        return None
    streams = list(model.streams)
    names = [streams, *([assay_name(assay, s) for s in streams] for assay in model.assays)]
    places = np.array([[compiled.unknowns.get(name, -1) for name in row] for row in names])
    if (places < 0).any():
        return None
    rows = np.flatnonzero(np.isin(compiled.equations.names, list(model.nodes)))
    return sparse.csr_array(compiled.equations.matrix[rows][:, places[0]]), places
