"""IDAES flowsheets against Pyomo's own solutions of them. The readings are simulated."""

from functools import cache

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.core.expr import identify_variables
from pyomo.core.expr.calculus.derivatives import differentiate

import dr_opt as dr

models = pytest.importorskip("idaes_models", reason="idaes-pse is not installed")

SETS = 20


def marked(builders, quick):
    return [pytest.param(one, marks=() if one is quick else pytest.mark.slow) for one in builders]


def linearised_sigmas(case):
    """The sigmas of the meters' fitted values, from Pyomo's derivatives where the model stands."""
    equations = [
        one.body for one in case.model.component_data_objects(pyo.Constraint, active=True)
        if one.equality
    ]  # fmt: skip
    shown = [of / sigma for of, sigma in case.sensors.values()]
    columns, entries = {id(one): i for i, one in enumerate(case.specified)}, []
    for row, expression in enumerate(equations + shown):
        used = list(identify_variables(expression, include_fixed=False))
        for one, slope in zip(used, differentiate(expression, wrt_list=used), strict=True):
            entries.append((row, columns.setdefault(id(one), len(columns)), slope))
    jacobian = np.zeros((len(equations + shown), len(columns)))
    for row, column, slope in entries:
        jacobian[row, column] = slope
    balances, meters = np.vsplit(jacobian, [len(equations)])
    free = len(case.specified)
    moves = np.vstack([np.eye(free), -np.linalg.solve(balances[:, free:], balances[:, :free])])
    return np.linalg.norm(np.linalg.qr(meters @ moves)[0], axis=1) * case.sigmas()


@cache
def least_squares(builder):
    """The case, noisy readings, and the values and sigmas that Pyomo and pounce give for each."""
    case = builder().released()
    readings, values, sigmas = case.noisy(SETS), [], []
    peer = models.LeastSquares(case)
    for _, row in readings.iterrows():
        values.append(peer.solve(row))
        sigmas.append(linearised_sigmas(case))
        peer.restore()
    return case, readings, np.array(values), np.array(sigmas)


@pytest.mark.parametrize("method", ["auto", "ipopt", "pyomo"])
@pytest.mark.parametrize("builder", marked(models.STEADY, quick=models.flash))
def test_a_steady_flowsheet_matches_least_squares(builder, method):
    case, readings, values, sigmas = least_squares(builder)
    plant = case.plant()
    if method == "pyomo" and builder in (models.tray_column, models.recycle):
        readings = readings[:5]  # each set writes the whole model out again
    for (_, row), value, sigma in zip(readings.iterrows(), values, sigmas, strict=False):
        found = dr.reconcile(plant, row, method=method).meters
        assert (np.abs(found["reconciled"] - value) < 1e-3 * sigma).all()
        assert found["reconciled_sigma"].to_numpy() == pytest.approx(sigma, rel=1e-3)


@cache
def collocated(builder):
    """The discretised case, and its own solution at the ends of the elements."""
    case = builder(20)
    times = case.model.fs.time.get_finite_elements()[:11]
    series = {tag: pyo.Reference(of) for tag, (of, _) in case.sensors.items()}
    frame = {tag: [one[t].value for t in times] for tag, one in series.items()}
    return case, pd.DataFrame(frame, index=times)


@pytest.mark.parametrize("discretised", [False, True])
@pytest.mark.parametrize("builder", marked(models.DYNAMIC, quick=models.dynamic_heater))
def test_a_dynamic_flowsheet_matches_its_own_collocation(builder, discretised):
    solved, exact = collocated(builder)
    case = solved if discretised else builder()
    plant, sigmas = case.plant(), case.sigmas()
    simulated = dr.simulate(plant, exact.index, noise=False).readings
    assert (np.abs(simulated - exact) < 0.05 * sigmas).all(axis=None)

    history = dr.MovingHorizon(plant).run(exact)
    assert (history.steps["status"] == "ok").all()
    errors = history.values[list(history.meters.values())].to_numpy() - exact
    assert (np.abs(errors) < 0.05 * sigmas).all(axis=None)

    true = next(iter(case.specified[0].values())).value
    found = dr.fit(plant, exact, {case.specified[0].name: 1.3 * true}).parameters.iloc[0]
    assert abs(found["value"] - true) < 0.1 * found["sigma"]
