"""Properties on random, simulated blending plants, against SciPy on their free variables."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy.optimize import least_squares

import dr_opt as dr

SEEDS = 8
cases = pytest.mark.parametrize(
    ("seed", "method"),
    [*((s, "auto") for s in range(SEEDS)), (0, "ipopt"), (1, "ipopt"), (2, "pyomo")],
)


class Blend:
    """Feeds join a main line one by one. Streams 0, 1, 3, ... are feeds; 2, 4, ... are blends.

    Each has a flow F, a salt content c, and a content z of a component that no feed holds.
    """

    def __init__(self, seed):
        self.random = random = np.random.default_rng(seed)
        self.count = 2 * int(random.integers(2, 5)) + 1
        self.feeds = [0, *range(1, self.count, 2)]
        salt = random.permutation(np.geomspace(0.02, 0.6, len(self.feeds)))
        self.free = np.concatenate([random.uniform(5, 50, len(self.feeds)), salt])
        self.names = [f"{kind}[{s}]" for kind in "Fc" for s in range(self.count)]
        self.sigma = self.state(self.free) * random.uniform(0.005, 0.03, len(self.names))
        self.read = np.ones(len(self.names), dtype=bool)
        self.read[[random.integers(1, self.count), self.count + 2]] = False

    def state(self, free):
        flow, salt = np.zeros((2, self.count))
        flow[self.feeds], salt[self.feeds] = np.split(free, 2)
        for s in range(2, self.count, 2):
            flow[s] = flow[s - 2] + flow[s - 1]
            salt[s] = (flow[s - 2] * salt[s - 2] + flow[s - 1] * salt[s - 1]) / flow[s]
        return np.concatenate([flow, salt])

    def readings(self):
        noisy = self.state(self.free) + self.sigma * self.random.normal(size=len(self.sigma))
        return pd.Series(noisy, self.names)[self.read]

    def plant(self, unit=1.0, absent=None, spare=False):
        unit = np.broadcast_to(unit, len(self.names))
        m = pyo.ConcreteModel()
        m.F, m.c = (pyo.Var(range(self.count), bounds=(0, None)) for _ in range(2))
        variables = [*m.F.values(), *m.c.values()]
        plain = [one / float(factor) for one, factor in zip(variables, unit, strict=True)]
        flow, contents = plain[: self.count], [[1] * self.count, plain[self.count :]]
        if absent is not None:
            m.z = pyo.Var(range(self.count), bounds=(absent, 1))
            for s in self.feeds:
                m.z[s].fix(0, skip_validation=True)
            contents.append(m.z)
        if spare:
            m.zero, m.loose = pyo.Var(), pyo.Var(bounds=(1e-12, 1e30), initialize=1e25)
            m.zero.fix(0)
        m.balances = pyo.ConstraintList()
        for c in contents:
            for s in range(2, self.count, 2):
                m.balances.add(flow[s] * c[s] == flow[s - 2] * c[s - 2] + flow[s - 1] * c[s - 1])
        sigma = self.sigma * unit
        return dr.Plant(
            m, [dr.Meter(self.names[i], variables[i], sigma[i]) for i in np.flatnonzero(self.read)]
        )

    def check(self, result, readings, unit=1.0):
        def errors(free):
            return (self.state(free)[self.read] - readings.to_numpy()) / self.sigma[self.read]

        size = np.where(self.free > 0, self.free, 1.0)
        tight = {"x_scale": size, "ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-12}
        best = least_squares(errors, self.free + 1e-3 * size, "3-point", (0, np.inf), **tight)
        steps = np.diag(1e-6 * size)
        slopes = np.array([self.state(best.x + h) - self.state(best.x - h) for h in steps]).T
        weighted = slopes[self.read] / self.sigma[self.read, None]
        sigma = np.linalg.norm(slopes @ np.linalg.pinv(weighted), axis=1)
        found = result.variables.loc[self.names]
        np.testing.assert_allclose(
            (found["value"] / unit - self.state(best.x)) / sigma, 0, atol=2e-3
        )
        np.testing.assert_allclose(found["sigma"] / unit, sigma, rtol=1e-3)
        assert result.redundancy == self.read.sum() - len(self.free)


@cases
def test_units_change_nothing(seed, method):
    blend = Blend(seed)
    unit, readings = 10.0 ** blend.random.integers(-10, 9, len(blend.names)), blend.readings()
    result = dr.reconcile(blend.plant(unit), readings * unit[blend.read], method=method)
    blend.check(result, readings, unit)


@cases
@pytest.mark.parametrize("bound", [0, 1e-12])
def test_an_absent_component_and_unused_variables_change_nothing(seed, method, bound):
    blend = Blend(seed)
    readings = blend.readings()
    result = dr.reconcile(blend.plant(absent=bound, spare=True), readings, method=method)
    blend.check(result, readings)
    assert result.variables.loc["z[2]", "value"] == pytest.approx(0, abs=1e-12)
    assert method != "auto" or result.solver.route == "linearisation"


@cases
def test_a_feed_that_is_shut_stays_at_its_bound(seed, method):
    blend = Blend(seed)
    blend.free[1], blend.read[1] = 0.0, True
    readings = blend.readings()
    readings["F[1]"] = -8 * blend.sigma[1]
    result = dr.reconcile(blend.plant(), readings, method=method)
    blend.check(result, readings)
    assert method != "auto" or result.solver.route == "linearisation"


@pytest.mark.parametrize("seed", range(SEEDS))
def test_shuffled_and_poisoned_rows_change_no_other(seed):
    blend = Blend(seed)
    plant, frame = blend.plant(), pd.DataFrame([blend.readings() for _ in range(12)])
    clean = dr.reconcile_history(plant, frame)
    frame.iloc[0, blend.random.integers(frame.shape[1])] = 1e30
    frame.iloc[1] = 0.0
    found = dr.reconcile_history(plant, frame.sample(frac=1, random_state=seed))
    for table in ("values", "sigmas"):
        expected = getattr(clean, table).iloc[2:]
        np.testing.assert_allclose(getattr(found, table).loc[expected.index], expected, rtol=1e-9)
