"""Every mistake in a declaration, or in readings, is named."""

import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct

import dr_opt as dr


@pytest.fixture
def m():
    m = pyo.ConcreteModel()
    m.flow = pyo.Var([1, 2, 3], units=pyo.units.kg / pyo.units.s)
    m.loss = pyo.Param(initialize=0.0, mutable=True)
    m.share = pyo.Param([1], initialize=1.0)
    m.total = pyo.Expression(expr=m.flow[2] + m.flow[3])
    m.split = pyo.Constraint(expr=m.flow[1] == m.total + m.loss)
    m.limit = pyo.Constraint(expr=m.flow[1] <= 100)
    return m


def meters():
    return [dr.Meter(f"FI-{i}", f"flow[{i}]", "1%") for i in (1, 2, 3)]


@pytest.mark.parametrize(
    "sigma", [0, -1.0, math.nan, math.inf, None, True, "2", "0%", "-2%", "nan%", "2%%", "a", [1]]
)
def test_a_bad_sigma(sigma):
    with pytest.raises(dr.ModelError, match="sigma of 'FI-1'"):
        dr.Meter("FI-1", "flow[1]", sigma)


@pytest.mark.parametrize("sigma", [2, np.float32(2), np.int64(2), "20%", " 20 % "])
def test_a_good_sigma(m, sigma):
    result = dr.reconcile(dr.Plant(m, [dr.Meter("FI-1", "flow[1]", sigma)]), {"FI-1": 10})
    assert result.meters.loc["FI-1", "sigma"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda m: dr.Meter("", m.flow[1], 1), "tag must be some text"),
        (lambda m: dr.Meter(m.flow[1], "FI", 1), "tag must be some text"),
        (lambda m: dr.Meter("FI", m.flow[1], "1%", floor=0), "floor of 'FI'"),
        (lambda m: dr.Meter("FI", m.flow[1], 1, bias=0.5), "bias of 'FI'.*True or False"),
        (lambda m: dr.Meter("FI-1", m.flow[1], 1), "Duplicate tag: FI-1"),
        (lambda m: ("FI", m.flow[1], 1), "Give a list of dr.Meter"),
        (lambda m: dr.Meter("FI", "flw[1]", 1), r"'FI' reads 'flw\[1\]'.*mean 'flow\[1\]'"),
        (lambda m: dr.Meter("FI", m.flow, 1), "'FI' reads 3 quantities at once"),
        (lambda m: dr.Meter("FI", None, 1), "'FI' reads None"),
        (lambda m: dr.Meter("FI", m.split, 1), "'FI' reads split, which is not a variable"),
        (lambda m: dr.Meter("FI", m, 1), "'FI' reads"),
        (lambda m: dr.Meter("FI", m.clone().flow[1], 1), "'FI' reads .*another model"),
        (lambda m: dr.Meter("FI", m.flow[1], 1, unit="bar"), "'FI' reads in bar.*kg/s"),
        (lambda m: dr.Meter("FI", m.flow[1], 1, unit="heaps"), "'heaps' of 'FI' is not known"),
    ],
)
def test_a_bad_meter(m, make, message):
    with pytest.raises(dr.ModelError, match=message):
        dr.Plant(m, [*meters(), make(m)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"correlations": {("FI-1", "FI2"): 0.5}}, "unknown tag 'FI2'.*mean 'FI-2'"),
        ({"correlations": {("FI-1", "FI-1"): 0.5}}, "two different tags"),
        ({"correlations": {("FI-1", "FI-2"): 1.0}}, "'FI-1' and 'FI-2'.*positive definite"),
        ({"correlations": {("FI-1", "FI-2"): math.nan}}, "'FI-1' and 'FI-2' is nan"),
        ({"correlations": {("FI-1", "FI-2"): 0.1, ("FI-2", "FI-1"): 0.2}}, "two correlations"),
        (
            {"correlations": {("FI-1", "FI-2"): 0.9, ("FI-2", "FI-3"): 0.9}},
            "FI-1, FI-2, FI-3 are not positive definite",
        ),
        ({"correlations": np.eye(3)}, "`correlations` must be a dict"),
        ({"uncertain": {"splt": 1.0}}, "'splt'.*mean 'split'"),
        ({"uncertain": {"split": 0}}, "uncertain balance 'split' is 0"),
        ({"uncertain": {"limit": 1.0}}, "limit, which is an inequality"),
        ({"inputs": ["los"]}, "`inputs` names 'los'.*mean 'loss'"),
        ({"inputs": ["share[1]"]}, r"'share\[1\]'.*mutable=True"),
        ({"inputs": 3}, "`inputs` must be a list of names"),
        ({"inputs": {"loss": 0.5}}, "column of the input 'loss' is 0.5"),
        ({"inputs": {"flow": "F"}}, "'flow' stands for 3 inputs"),
        ({"inputs": {"loss": "FI-1"}, "outputs": ["totl"]}, "`outputs` names 'totl'.*mean 'total'"),
        ({"drift": {"flw[1]": 1.0}}, r"`drift` names 'flw\[1\]'.*mean 'flow\[1\]'"),
        ({"drift": {"flow[1]": -1.0}}, r"drift of 'flow\[1\]' is -1.0"),
        ({"drift": {"loss": 1.0}}, "loss, which is a constant"),
        ({"drift": ["flow"]}, "`drift` must be a dict"),
        ({"jumps": ["flw"]}, "`jumps` names 'flw'"),
        ({"prior": {"flow[1]": 3.0}}, r"prior of 'flow\[1\]'.*\(value, sigma\)"),
        ({"prior": {"flow[1]": (3.0, 0.0)}}, r"sigma of the prior of 'flow\[1\]'"),
        ({"prior": {"flow[1]": (math.nan, 1.0)}}, r"prior of 'flow\[1\]'"),
        ({"prior": {"total": (3.0, 1.0)}}, "Expression total.*outputs"),
        ({"time_unit": "fortnight"}, "time_unit='fortnight'"),
    ],
)
def test_a_bad_argument(m, options, message):
    with pytest.raises(dr.ModelError, match=message):
        dr.Plant(m, meters(), **options)


def _add(name, component):
    return lambda m: m.add_component(name, component(m))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (_add("pumps", lambda m: pyo.Var(domain=pyo.Integers)), "pumps is an integer"),
        (_add("open", lambda m: pyo.Var([1], domain=pyo.Binary)), r"open\[1\] is an integer"),
        (_add("case", lambda m: Disjunct()), r"case \(Disjunct\)"),
        (_add("one", lambda m: pyo.SOSConstraint(var=m.flow, sos=1)), r"one \(SOSConstraint\)"),
        (_add("c", lambda m: pyo.Constraint(expr=m.flow[1] == m.clone().flow[2])), "another model"),
        (_add("c", lambda m: pyo.Constraint(expr=math.nan * m.flow[1] == 0)), "c holds .* NaN"),
        (lambda m: m.total.set_value(None), "split uses total, which is empty"),
        (lambda m: m.flow[2].fix(), r"flow\[2\] is a constant .* no finite value"),
        (lambda m: m.loss.set_value(math.nan), "loss is a constant .* no finite value"),
        (lambda m: setattr(m.flow[1], "bounds", (2, 1)), r"lower bound of flow\[1\] is above"),
    ],
)
def test_a_bad_model(m, spoil, message):
    spoil(m)
    with pytest.raises(dr.ModelError, match=message):
        dr.reconcile(dr.Plant(m, meters()), {"FI-1": 1.0})


@pytest.mark.parametrize("model", [pyo.AbstractModel(), None, "model.py"])
def test_no_concrete_model(model):
    with pytest.raises(dr.ModelError, match="needs a Pyomo ConcreteModel"):
        dr.Plant(model, [])


@pytest.mark.parametrize("job", [dr.reconcile, dr.Plant.to_pyomo])
@pytest.mark.parametrize(
    ("readings", "message"),
    [
        ({"fi-1": 1.0, "loss": 0}, "'fi-1' is not a tag.*mean 'FI-1'"),
        ({"FI-1": math.inf, "loss": 0}, "FI-1 reads inf"),
        ({"FI-1": np.float32("-inf"), "loss": 0}, "FI-1 reads .*inf"),
        ({"FI-1": "high", "loss": 0}, "FI-1 reads 'high'"),
        ({"FI-1": 0.0, "loss": 0}, "FI-1 read 0.*floor"),
        ({"FI-1": 1.0}, "input loss has no value"),
        (pd.Series([1.0, 2.0], ["FI-1", "FI-1"]), "FI-1 is in the data twice"),
        ([1.0, 2.0, 3.0], "give a dict"),
    ],
)
def test_bad_readings(m, job, readings, message):
    with pytest.raises(dr.DataError, match=message):
        job(dr.Plant(m, meters(), inputs=["loss"]), readings)
