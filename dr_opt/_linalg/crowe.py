"""Crowe's (1986) solution of flow and component balances by two projections.

In terms of component flows the balances are linear. Where flow and assay are both read, their
product counts as a reading. Where only the assay is, the component flow is the unknown flow times
that assay, plus an adjustment. The first projection removes the component flows of which nothing
is read, and the second those unknown flows; `project` does both. The weights of the adjustments
need the unknown flows, so they are taken from a pass before.
"""

import numpy as np
from scipy import sparse

from dr_opt._base.types import Floats
from dr_opt._linalg.projection import project

_PASSES = 3


def two_projections(incidence: sparse.csr_array, readings: Floats, sigma: Floats) -> Floats:
    """The flows (first row) and the assays (further rows) of each stream (column).

    `readings` and `sigma` have the same layout, with NaN where nothing is read. So has the result,
    where the balances do not determine a value.
    """
    (rows, streams), read = readings.shape, ~np.isnan(readings)
    flow, assays = readings[0], np.nan_to_num(readings[1:])
    # Unknowns: each flow, then each component flow less the flow times the assay as read.
    carried = sparse.vstack([sparse.diags_array(row) for row in (np.ones(streams), *assays)])
    totals = sparse.hstack([carried, sparse.eye_array(rows * streams, assays.size, k=-streams)])
    jacobian = sparse.csr_array(sparse.kron(sparse.eye_array(rows), incidence) @ totals)
    y = np.vstack([flow, 0 * assays])[read]
    typical = np.fmax(np.abs(flow), sigma[0])
    typical[~read[0]] = np.median(typical[read[0]])
    richness = np.maximum(np.abs(assays), np.nan_to_num(sigma[1:])).max(axis=1, keepdims=True)
    for _ in range(1 if read[0].all() else _PASSES):
        spread = np.vstack([sigma[0], typical * sigma[1:]])[read]
        scale = np.vstack([typical, typical * np.where(richness > 0, richness, 1.0)]).ravel()
        covariance = sparse.diags_array(spread**2, format="csr")
        factors = project(jacobian, np.flatnonzero(read), covariance, scale)
        x = factors.solve(np.zeros((1, jacobian.shape[0])), y[None])[0]
        x = np.where(factors.observable, x, np.nan).reshape(rows, streams)
        typical = np.where(read[0] | np.isnan(x[0]), typical, np.fmax(np.abs(x[0]), 1e-3 * typical))
    flowing = np.where(np.abs(x[0]) > 1e-12 * typical, x[0], np.nan)
    x[1:] = assays + x[1:] / flowing
    x[1:] = np.where(np.isnan(flowing), readings[1:], x[1:])
    return np.asarray(x)
