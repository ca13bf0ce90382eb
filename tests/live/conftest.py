import io
import json
import runpy
import sys

import pytest

from dr_opt._cli.main import main

TANK = """
import pyomo.dae as dae
import pyomo.environ as pyo
import dr_opt as dr

def plant():
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.h, m.u = pyo.Var(m.t, initialize=5), pyo.Var(m.t, initialize=5)
    m.dh = dae.DerivativeVar(m.h)
    m.lag = pyo.Constraint(m.t, rule=lambda m, t: 10 * m.dh[t] == m.u[t] - m.h[t])
    meters = [dr.Meter("LI", "h", 0.5), dr.Meter("LAB", "h", 0.05)]
    return dr.Plant(m, meters, inputs=["u"], drift={"h": 0.05}, prior={"h": (5, 2)}, time_unit="s")
"""


@pytest.fixture
def tank(tmp_path):
    """A model file with a lag, a noisy meter, a laboratory and an input."""
    path = tmp_path / "tank.py"
    path.write_text(TANK)
    return path


@pytest.fixture
def tank_plant(tank):
    return runpy.run_path(str(tank))["plant"]()


@pytest.fixture
def splitter(tmp_path):
    """A flowsheet with equal sigmas, so each flow takes a third of the imbalance."""
    path = tmp_path / "splitter.csv"
    path.write_text("stream,from,to,value,sigma\nA,,N,10,1\nB,N,,6,1\nC,N,,4,1\n")
    return path


@pytest.fixture
def stream(monkeypatch, capsys):
    """Runs the command on these lines; gives its answers and what it told."""

    def run(*words, lines=(), status=0):
        raw = [line if isinstance(line, bytes) else json.dumps(line).encode() for line in lines]
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(b"\n".join(raw))))
        found = main(["stream", *map(str, words)])
        out, err = capsys.readouterr()
        assert found == status, err
        return [json.loads(line) for line in out.splitlines()], err

    return run
