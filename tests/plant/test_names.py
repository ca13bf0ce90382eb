"""Whatever stands for a name is taken wherever a name is, and looks a result up."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.network import Port

import dr_opt as dr


def splitter():
    """Laid out as IDAES does: a time set of one point, state blocks, and ports on References."""
    m = pyo.ConcreteModel()
    m.time = pyo.Set(initialize=[0.0])
    m.state = pyo.Block(m.time, ["in", "a", "b"])
    for block in m.state.values():
        block.flow = pyo.Var(initialize=1)
    m.loss = pyo.Param(initialize=0, mutable=True)
    m.feed = pyo.Reference(m.state[:, "in"].flow)
    m.inlet = Port(initialize={"rate": m.feed})
    feed, a, b = (block.flow for block in m.state.values())
    m.outlet = Port(initialize={"both": a + b})
    m.balance = pyo.Constraint(m.time, rule=lambda m, t: feed == a + b + m.loss)
    meters = [dr.Meter("F", feed, 1), dr.Meter("A", a, 1), dr.Meter("B", b, 1)]
    return m, meters, (feed, a, b)


def lags():
    """Two lags in parallel: dx/dt = k (u - x), from x = 0."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 4))
    m.x, m.u = pyo.Var(m.t, ["a", "b"], initialize=0), pyo.Var(m.t, initialize=1)
    m.k = pyo.Param(["a", "b"], initialize={"a": 0.5, "b": 2.0}, mutable=True)
    m.dx = DerivativeVar(m.x, wrt=m.t)
    m.law = pyo.Constraint(m.t, ["a", "b"], rule=_lag)
    m.x[0, :].fix(0)
    m.outlet = Port(initialize={"level": m.x})
    return m


def _lag(m, t, i):
    return m.dx[t, i] == m.k[i] * (m.u[t] - m.x[t, i])


READINGS = {"F": 13.0, "A": 6.0, "B": 4.0}
FEED = "state[0.0,in].flow"
TIMES = np.arange(0, 4.5, 0.5)
SPELLINGS = {
    "an integer for 0.0": lambda m: "state[0,in].flow",
    "a wildcard": lambda m: "state[*,in].flow",
    "a port's path": lambda m: "inlet.rate[0]",
    "a port's path without the index": lambda m: "inlet.rate",
    "a member": lambda m: m.state[0, "in"].flow,
    "a slice": lambda m: m.state[:, "in"].flow,
    "a Reference": lambda m: m.feed,
    "an unattached Reference": lambda m: pyo.Reference(m.state[:, "in"].flow),
    "a port's member": lambda m: m.inlet.rate,
    "a port": lambda m: m.inlet,
}


@pytest.mark.parametrize("spell", SPELLINGS.values(), ids=SPELLINGS)
def test_each_spelling_serves_everywhere(spell):
    m, meters, _ = splitter()
    feed = spell(m)
    plant = dr.Plant(m, [dr.Meter("F", feed, 1), *meters[1:]], outputs=feed)
    result = dr.reconcile(plant, READINGS)
    assert result[feed]["value"] == pytest.approx(12)
    assert result[feed]["sigma"] ** 2 == pytest.approx(2 / 3)
    assert result.covariance(feed).index.tolist() == [FEED]
    history = dr.reconcile_history(plant, pd.DataFrame([READINGS] * 2))
    assert history[feed]["value"].tolist() == pytest.approx([12, 12])
    assert list(dr.Plant(m, meters[1:], inputs=[feed]).inputs) == [FEED]
    believed = dr.Plant(m, meters[1:], prior=pyo.ComponentMap([(feed, (13, 1))]))
    assert dr.reconcile(believed, {"A": 6, "B": 4})[feed]["value"] == pytest.approx(12)
    assert dr.suggest_meters(plant, target=feed, sigma=1, candidates=feed).index.tolist() == [FEED]


@pytest.mark.parametrize(
    "spell", [lambda m: m.balance, lambda m: m.balance[0], "balance[0]".format]
)
def test_balances_and_constants(spell):
    m, meters, _ = splitter()
    result = dr.reconcile(dr.Plant(m, meters, uncertain={spell(m): 1}), READINGS)
    assert result.balances.loc["balance[0.0]", "error"] == pytest.approx(0.75)
    for options, name in (({"leaks": spell(m)}, "balance[0.0]"), ({"doubtful": m.loss}, "loss")):
        found = dr.diagnose(dr.Plant(m, meters), READINGS | {"F": 30}, **options)
        assert name in {*found.faults.index, *found.faults["alternatives"].sum()}


@pytest.mark.parametrize("method", ["auto", "ipopt"])
def test_unnamed_expressions_are_metered_and_reported(method):
    m, meters, (feed, a, b) = splitter()
    meters = [*meters[:2], dr.Meter("S", a + b, 1), dr.Meter("S2", "outlet.both", 1)]
    plant = dr.Plant(m, meters, outputs={"share": a / feed, "ignored": b})
    result = dr.reconcile(plant, {"F": 13, "A": 6, "S": 10, "S2": 10}, method=method)
    assert result.variables.index[-2:].tolist() == ["share", "S"]
    assert result[a + b]["value"] == result["S2"]["value"] == pytest.approx(11)
    assert result[a / feed]["sigma"] == pytest.approx(np.hypot(1 / 11, 6 / 121 / 3**0.5), 1e-5)
    assert str(a - b) in plant.replace(outputs=[a - b]).names
    with pytest.raises(dr.ModelError, match="Add the expression to Plant's `outputs`"):
        dr.reconcile_history(plant, pd.DataFrame([{"F": 13, "A": 6}]))[a * b]
    with pytest.raises(dr.ModelError, match="'loss' in `outputs` is taken"):
        plant.replace(outputs={"loss": a - b})


def test_unnamed_expressions_are_exported():
    m, _, (_, a, b) = splitter()
    copy = dr.Plant(m, [dr.Meter("P", a * b, 2)]).to_pyomo({"P": 40})
    copy.state[0, "a"].flow.value, copy.state[0, "b"].flow.value = 6, 6
    (objective,) = copy.component_data_objects(pyo.Objective, active=True)
    assert pyo.value(objective) == pytest.approx(4)

    m = lags()
    plant = dr.Plant(m, [dr.Meter("P", m.x[0, "a"] * m.x[0, "b"], 2)], inputs=m.u)
    copy = plant.to_pyomo(pd.DataFrame({"P": [None, 40], "u": 1.0}, [0.0, 1.0], dtype=float))
    copy.x[1, "a"].value, copy.x[1, "b"].value = 6, 6
    (objective,) = copy.component_data_objects(pyo.Objective, active=True)
    assert pyo.value(objective) == pytest.approx(4)


def test_an_expression_that_the_plant_does_not_list():
    m, meters, (feed, a, b) = splitter()
    m.share = pyo.Expression(expr=(a + m.loss) / feed)
    m.same = pyo.Expression(m.time, rule=lambda m, t: feed)
    m.free = pyo.Var(initialize=1)
    plant = dr.Plant(m, meters)
    result = dr.reconcile(plant, READINGS)
    m.loss = 5  # the result holds the constant that was used
    for given in m.share, "share", a / feed:
        assert result[given]["value"] == pytest.approx(7 / 12)
        assert result[given]["sigma"] ** 2 == pytest.approx(2 / 3 * (144 + 49 - 84) / 12**4)
    assert (a.value, m.loss.value) == (1, 5)
    with pytest.raises(dr.ModelError, match="`outputs`"):
        result[b + m.free]
    history = dr.reconcile_history(plant, pd.DataFrame([READINGS]))
    assert history[m.same].equals(history[feed])


def test_a_dynamic_plant_by_its_objects():
    m = lags()
    meters = [
        dr.Meter("A", "outlet.level[a]", 0.01),
        dr.Meter("S", m.x[0, "a"] + m.x[0, "b"], 0.01),
    ]
    plant = dr.Plant(m, meters, inputs=m.u, outputs={"gap": m.u[4] - m.x[4, "a"]})
    set_to = pyo.ComponentMap([(m.u, 2.0), (m.k["a"], 1.0)])
    run = dr.simulate(plant, TIMES, inputs=set_to, noise=False)
    a, b = 2 * (1 - np.exp(-TIMES)), 2 * (1 - np.exp(-2 * TIMES))
    assert run[m.x[:, "a"]].to_numpy() == pytest.approx(a, abs=1e-6)
    assert run.readings["S"].to_numpy() == pytest.approx(a + b, abs=1e-6)
    assert run[m.x].columns.tolist() == ["x[a]", "x[b]"]

    bounds = pyo.ComponentMap([(m.k, (0.1, 9))])
    fit = dr.fit(plant, run.readings, m.k, bounds=bounds)
    assert fit[m.k]["value"].tolist() == pytest.approx([1, 2], 1e-4)
    assert fit[m.k["a"]]["sigma"] ** 2 == pytest.approx(fit.covariance(m.k["a"]).iloc[0, 0])
    assert fit["gap"]["value"].to_numpy() == pytest.approx(2 - a, abs=1e-4)
    assert fit.plant.model is not m

    estimator = dr.Recursive(fit.plant)
    estimates = [estimator.step(*row) for row in run.readings.iterrows()]
    assert estimates[-1][fit.plant.model.x[:, "b"]]["value"] == pytest.approx(b[-1], 1e-4)
    assert pickle.loads(pickle.dumps(estimates[-1]))["gap"].equals(estimates[-1]["gap"])
    assert pickle.loads(pickle.dumps(run))["gap"].equals(run["gap"])


def test_an_expression_for_the_first_time_still_tells_it_from_the_start():
    m = lags()
    m.rise = pyo.Expression(m.t, rule=lambda m, t: m.x[t, "a"] - m.x[0, "a"])
    plant = dr.Plant(m, [dr.Meter("R", 3 * m.rise[0], 0.01)], inputs=m.u)
    run = dr.simulate(plant, TIMES, inputs={"u": 1}, noise=False)
    assert run["R"].to_numpy() == pytest.approx(3 * (1 - np.exp(-TIMES / 2)), abs=1e-6)


def test_loops_and_tuning_by_objects():
    m = lags()
    level = m.x[:, "a"]
    plant = dr.Plant(m, [dr.Meter("A", level, 0.01)], inputs={m.u: "U"}, drift={"x[0,a]": 0.01})
    control = dr.GMC(plant, [dr.Loop(level, m.u, k1=1.5)])
    target = pyo.ComponentMap([(level, 1.0)])
    options = {"setpoints": target, "inputs": {m.u: 0}, "noise": False}
    run = dr.closed_loop(plant, dr.Recursive(plant), control, TIMES, **options)
    assert run.estimates[level]["value"].iloc[-1] == pytest.approx(1, abs=0.01)
    assert len(run.estimates.plot(level).axes) == 1
    noisy = dr.simulate(plant, range(60), inputs={m.u: 1}, drift=True).readings
    assert dr.tune(plant, noisy, drift=level).parameters.index.tolist() == ["drift[x[a]]"]


def test_what_cannot_be_meant_is_refused():
    m = lags()
    meters = [dr.Meter("A", m.x[:, "a"], 0.01)]
    m.plain = pyo.Param(["a"], initialize=1)
    for options, message in (
        ({"prior": {"x[4,a]": (1, 1)}}, r"one point in time. Leave the time out: 'x\[a\]'"),
        ({"outputs": [m.x[4, "a"] - m.x[0, "b"]]}, "cannot be followed in time"),
        ({"jumps": [lags().x]}, "belongs to another model"),
        ({"jumps": [m.law]}, r"law\[a\]"),
        ({"jumps": [m.x[:, "a"].nothing]}, "leads nowhere"),
        ({"jumps": [3]}, "must be a list of names"),
        ({"inputs": [m.plain]}, "mutable=True"),
        ({"inputs": {m.k: "K"}}, "a column of its own"),
    ):
        with pytest.raises(dr.ModelError, match=message):
            dr.Plant(m, meters, **{"inputs": ["u"], **options})


def test_a_long_printout_opens_with_meters_and_outputs():
    m, meters, (feed, a, _) = splitter()
    m.inner = pyo.Var(range(200))
    m.last = pyo.Var()
    m.copies = pyo.Constraint(range(200), rule=lambda m, i: m.inner[i] == i * feed)
    m.link = pyo.Constraint(expr=m.last == a)
    plant = dr.Plant(m, [meters[0], dr.Meter("A", m.last, 1)], outputs=[m.inner[100]])
    readings = {"F": 13, "A": 6}
    for result in (
        dr.reconcile(plant, readings),
        dr.reconcile_history(plant, pd.DataFrame([readings])),
    ):
        printed = repr(result)
        places = [printed.index(name) for name in ("\nlast", "\ninner[100]", "\ninner[0]")]
        assert places == sorted(places)


def test_idaes_is_not_imported():
    code = (
        "import sys, dr_opt as dr, pyomo.core as pyo; m = pyo.ConcreteModel(); m.x = pyo.Var();"
        "dr.reconcile(dr.Plant(m, [dr.Meter('X', 2 * m.x, 1)]), {'X': 1}).load();"
        "assert abs(m.x.value - 0.5) < 1e-9 and 'idaes' not in sys.modules"
    )
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_command_line_and_a_table_of_nodes(tmp_path):
    from dr_opt._cli.main import main

    model = tmp_path / "model.py"
    model.write_text(
        f"import runpy, dr_opt as dr\nm, meters, _ = runpy.run_path({__file__!r})['splitter']()\n"
        "def plant():\n    return dr.Plant(m, meters)\n"
    )
    settings = ["--set", "inlet.rate[0]=12", "--set", "state[0,a].flow=5", "--samples", "30"]
    assert main(["simulate", str(model), *settings, "-o", str(tmp_path / "run.csv")]) == 0
    assert pd.read_csv(tmp_path / "run.csv")["B"].mean() == pytest.approx(7, abs=0.6)

    nodes = pytest.importorskip("dr_opt._live.nodes")
    rows = [f"reading,{tag},i={i}" for i, tag in enumerate(READINGS, 1)]
    (tmp_path / "nodes.csv").write_text(
        "\n".join(["role,name,node", *rows, "estimate,feed[0],i=9"])
    )
    plant = dr.Plant(*splitter()[:2])
    assert nodes.read_nodes(tmp_path / "nodes.csv", plant, None)[-1].name == FEED
