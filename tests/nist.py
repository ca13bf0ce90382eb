"""NIST's nonlinear regression problems, each as a plant and a frame."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import dr_opt as dr

NAMES = """Bennett5 BoxBOD Chwirut1 Chwirut2 DanWood ENSO Eckerle4 Gauss1 Gauss2 Gauss3 Hahn1 Kirby2
Lanczos1 Lanczos2 Lanczos3 MGH09 MGH10 MGH17 Misra1a Misra1b Misra1c Misra1d Nelson Rat42 Rat43
Roszman1 Thurber""".split()  # noqa: SIM905
_FUNCTIONS = {"exp": pyo.exp, "sin": pyo.sin, "cos": pyo.cos, "arctan": pyo.atan, "pi": np.pi}


@dataclass
class Reference:
    plant: dr.Plant
    frame: pd.DataFrame
    table: pd.DataFrame
    """By parameter: the two starts, and the certified value and sigma."""
    objective: float


def read(folder, name):
    text = (folder / f"{name}.dat").read_text()
    rows = re.findall(r"^\s*(b\d) =\s+(\S+)\s+(\S+)\s+(\S+)\s+(\S+)\s*$", text, re.M)
    table = pd.DataFrame(rows, columns=["name", 1, 2, "value", "sigma"]).set_index("name")
    header, *lines = text.rsplit("Data:", 1)[1].strip().splitlines()
    frame = pd.DataFrame([line.split() for line in lines], columns=header.split()).astype(float)
    left, formula = re.search(
        r"(y|log\[y\])\s+=\s(.*?b1.*?)\+\s+e\s", text.split("Model:")[1], re.S
    ).groups()
    if left != "y":
        frame["y"] = np.log(frame["y"])
    inputs = list(frame.columns[1:])
    m = pyo.ConcreteModel()
    for label in [*table.index, *inputs]:
        m.add_component(label, pyo.Param(initialize=1.0, mutable=True))
    m.y = pyo.Var()
    known = _FUNCTIONS | {label: m.component(label) for label in [*table.index, *inputs]}
    formula = " ".join(formula.replace("[", "(").replace("]", ")").split())
    m.law = pyo.Constraint(expr=m.y == eval(formula, known))
    plant = dr.Plant(m, [dr.Meter("y", m.y, 1.0)], inputs=inputs)
    objective = float(re.search(r"Residual Sum of Squares:\s+(\S+)", text)[1])
    return Reference(plant, frame, table.astype(float), objective)
