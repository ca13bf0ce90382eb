"""Every job gives, from many threads on one plant, what it gives alone."""

import gc
import sys
import types
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import dr_opt as dr
from dr_opt._linalg.native import Native, ThreadLocalNative
from dr_opt._pyomo.plant import compiled_form
from dr_opt_models import cstr

pytestmark = pytest.mark.filterwarnings("ignore::dr_opt.ResultWarning")


def mixer():
    m = pyo.ConcreteModel()
    m.F = pyo.Var([1, 2, 3], bounds=(0, None), initialize=50)
    m.x = pyo.Var([1, 2, 3], initialize=0.5)
    m.total = pyo.Constraint(expr=m.F[1] + m.F[2] == m.F[3])
    m.solute = pyo.Constraint(expr=m.F[1] * m.x[1] + m.F[2] * m.x[2] == m.F[3] * m.x[3])
    meters = [dr.Meter(f"F{i}", m.F[i], 1.0) for i in (1, 2, 3)]
    return dr.Plant(m, meters + [dr.Meter(f"x{i}", m.x[i], 0.01) for i in (1, 2, 3)])


def row(k):
    """Readings that put the second flow on its bound."""
    return {"F1": 50.0 + k, "F2": 0.1, "F3": 48.0 + k, "x1": 0.5, "x2": 0.2, "x3": 0.505}


def simulated(plant, k):
    inputs = {"A0": [6.5 + k / 10] * 6, "T0": [3.5] * 6}
    start = {"A": 0.152475, "T": 4.609221}
    return dr.simulate(plant, np.arange(6) * cstr.INTERVAL, inputs=inputs, start=start, seed=k)


def objective(model):
    return pyo.value(model.reconciliation.objective)


def reconciled(method):
    return lambda plant, k: dr.reconcile(plant, row(k), method=method).variables["value"]


def estimated(kind, **options):
    return lambda plant, k: kind(plant, **options).run(simulated(plant, k).readings).values


STEADY = [
    *map(reconciled, ("auto", "ipopt", "pyomo")),
    lambda plant, k: dr.reconcile_history(plant, pd.DataFrame(map(row, range(k, k + 5)))).values,
    lambda plant, k: dr.diagnose(plant, row(k) | {"x3": 0.6 + k / 100}).tests["statistic"],
    lambda plant, k: objective(plant.to_pyomo(row(k))),
]
DYNAMIC = [
    lambda plant, k: simulated(plant, k).readings,
    *map(estimated, (dr.MovingHorizon, dr.Recursive, dr.ExtendedKalman)),
    estimated(dr.MovingHorizon, horizon=2, method="ipopt"),
    lambda plant, k: (
        dr.MovingHorizon(plant, method="pyomo").run(simulated(plant, k).readings[:2]).values
    ),
    lambda plant, k: dr.fit(plant, simulated(plant, k).readings, ["cooling"]).parameters["value"],
    lambda plant, k: objective(plant.to_pyomo(simulated(plant, k).readings)),
]


@pytest.fixture
def switching_often():
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(before)


def buffers_kept_by(compiled):
    """The buffers of single jobs that can be reached from what all jobs share."""
    pending, seen = [compiled], set()
    while pending:
        one = pending.pop()
        skipped = type | types.ModuleType | types.FunctionType | ThreadLocalNative
        if id(one) not in seen and not isinstance(one, skipped):
            seen.add(id(one))
            if isinstance(one, Native):
                yield one.function.name()
            elif not type(one).__module__.startswith("pyomo"):
                pending += gc.get_referents(one)


@pytest.mark.parametrize(("make", "jobs"), [(mixer, STEADY), (cstr.plant, DYNAMIC)])
def test_threads_share_a_plant(make, jobs, switching_often, capfd):
    tasks = [(job, k) for job in jobs for k in range(3)]
    alone, shared, streams = make(), make(), (sys.stdout, sys.stderr)
    with ThreadPoolExecutor(4) as pool:  # the plant is new, so they also race to build its solvers
        together = list(pool.map(lambda task: task[0](shared, task[1]), tasks))
    for (job, k), found in zip(tasks, together, strict=True):
        np.testing.assert_allclose(found, job(alone, k), rtol=1e-9, atol=1e-12)
    assert not list(buffers_kept_by(compiled_form(shared)))
    assert (sys.stdout, sys.stderr) == streams
    assert capfd.readouterr() == ("", "")


def test_an_estimator_may_move_from_thread_to_thread():
    plant = cstr.plant()
    readings = simulated(plant, 0).readings
    expected, estimator = dr.Recursive(plant).run(readings).values, dr.Recursive(plant)
    for time, sample in readings.iterrows():
        with ThreadPoolExecutor(1) as pool:
            estimate = pool.submit(estimator.step, time, sample).result()
        assert estimate.values == pytest.approx(expected.loc[time].to_dict(), rel=1e-12)


@pytest.mark.parametrize("method", ["ipopt", "pyomo"])
def test_an_options_file_in_the_working_folder_is_not_read(method, tmp_path, monkeypatch, capfd):
    expected = reconciled(method)(mixer(), 0)
    (tmp_path / "ipopt.opt").write_text("max_iter 0\nprint_level 5\nno_such_option yes\n")
    monkeypatch.chdir(tmp_path)
    np.testing.assert_array_equal(reconciled(method)(mixer(), 0), expected)
    assert capfd.readouterr() == ("", "")
