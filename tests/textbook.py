"""Steady-state problems from the literature, their printed answers, and a plain solver for them."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from scipy.linalg import null_space

import dr_opt as dr


@dataclass
class Problem:
    """Equations that equal zero, readings as (value, sigma), and guesses of what has no meter."""

    equations: str
    readings: dict
    guesses: dict = field(default_factory=dict)
    fixed: dict = field(default_factory=dict)
    correlations: dict = field(default_factory=dict)
    lowest: float | None = None
    printed: dict = field(default_factory=dict)
    """The source's values, good to `within`."""
    within: float = 0.0

    def residuals(self, values):
        return [eval(one, self.fixed | values) for one in self.equations.split(";")]

    def plant(self, guesses=True):
        """The plant and its readings."""
        m = pyo.ConcreteModel()
        for name in [*self.readings, *self.guesses, *self.fixed]:
            guess = self.guesses.get(name) if guesses else None
            m.add_component(name, pyo.Var(bounds=(self.lowest, None), initialize=guess))
        for name, value in self.fixed.items():
            m.component(name).fix(value)
        m.balance = pyo.ConstraintList()
        for one in self.residuals(dict(m.component_map(pyo.Var))):
            m.balance.add(one == 0)
        meters = [dr.Meter(tag, tag, sigma) for tag, (_, sigma) in self.readings.items()]
        readings = {tag: value for tag, (value, _) in self.readings.items()}
        return dr.Plant(m, meters, correlations=self.correlations), readings


def flows(values, sigmas=None):
    """F1, F2, ... from text with a number for each; with sigmas, as readings."""
    numbers = [float(one) for one in values.split()]
    if sigmas is not None:
        numbers = list(zip(numbers, map(float, sigmas.split()), strict=True))
    return {f"F{k}": one for k, one in enumerate(numbers, 1)}


def half_widths(**readings):
    return {tag: (value, width / 1.96) for tag, (value, width) in readings.items()}


BYPASS = "F1 - F2 - F3; F2 - F4; F3 - F5; F4 + F5 - F6"
COOLING = flows("110.5 60.8 35.0 68.9 38.6 101.4", "0.82 0.53 0.46 0.71 0.45 1.2")
PROBLEMS = {
    # Narasimhan and Jordache (2000), Data Reconciliation and Gross Error Detection.
    "exchanger with a bypass": Problem(
        BYPASS,
        flows("101.91 64.45 34.65 64.20 36.44 98.88", "1 1 1 1 1 1"),
        printed=flows("100.22 64.50 35.72 64.50 35.72 100.22"),
        within=0.005,
    ),
    # These four: North Carolina State University and the University of Ottawa (2003), Basic
    # Concepts in Data Reconciliation. The column's flow sigmas are inferred, as 5 %.
    "cooling water": Problem(
        BYPASS, COOLING, printed=flows("103.24 65.42 37.82 65.42 37.82 103.24"), within=0.005
    ),
    "cooling water, three meters": Problem(
        BYPASS,
        {tag: COOLING[tag] for tag in ("F1", "F3", "F5")},
        {"F2": 60, "F4": 60, "F6": 100},
        printed=flows("110.5 73.66 36.84 73.66 36.84 110.5"),
        within=0.005,
    ),
    "cooling water, two meters": Problem(
        BYPASS,
        {tag: COOLING[tag] for tag in ("F1", "F6")},
        {"F2": 60, "F3": 40, "F4": 60, "F5": 40},
    ),
    "binary column": Problem(
        "x11 + x12 - 1; x21 + x22 - 1; x31 + x32 - 1;"
        "F1*x11 - F2*x21 - F3*x31; F1*x12 - F2*x22 - F3*x32",
        flows("1095.47 478.4 488.23", "54.8 23.9 24.4")
        | {"x11": (0.4822, 0.0048), "x21": (0.9410, 0.0094), "x31": (0.0197, 0.0002)}
        | {"x12": (0.5170, 0.0052), "x22": (0.0501, 0.0005), "x32": (0.9748, 0.0097)},
    ),
    # Cencic (2016), Sustainable Environment Research 26.
    "material flows": Problem(
        "m1 + m2 + m4 - m3; m3 - m4 - m5; m5 - m6 - m7; m4 - tc34*m3",
        {"m1": (100, 10), "m3": (300, 30), "m5": (160, 16), "tc34": (0.5, 0.05)},
        {"m4": 150, "m6": 80, "m7": 80},
        fixed={"m2": 50},
        printed={"m1": 102.42596, "m3": 302.416229, "m4": 149.99027, "tc34": 0.495973},
        within=1e-5,
    ),
    # OpenModelica's Splitter5c, reduced: Bouskela, Jardin, Palanisamy, Ochel and Pop (2021), 14th
    # Modelica Conference.
    "heated splitter": Problem(
        "Q1 - Q2 - Q3; 5000*(Q1*T1 - Q2*T2 - Q3*T3) + 1e6; T2 - T; T3 - T",
        half_widths(Q1=(2.1, 1.96), Q2=(1.05, 1.91), Q3=(0.97, 1.91), T=(110, 1.96))
        | half_widths(T1=(20, 1.96), T2=(118, 1.91), T3=(121, 1.91)),
        printed={"Q1": 2.07379, "Q2": 1.0769, "Q3": 0.996897, "T1": 20, "T": 116.441},
        within=5.1e-4,
    ),
    # Pai and Fisher (1988), AIChE Journal 34, 873. One copy has 255 for 255.8.
    "Pai and Fisher": Problem(
        "0.5*x1**2 - 0.7*x2 + x3*u1 + x2**2*u1*u2 + 2*x3*u3**2 - 255.8;"
        "x1 - 2*x2 + 3*x1*x3 - 2*x2*u1 - x2*u2*u3 + 111.2;"
        "x3*u1 - x1 + 3*x2 + x1*u2 - x3*u3**0.5 - 33.57;"
        "x4 - x1 - x3**2 + u2 + 3*u3; x5 - 2*x3*u2*u3; 2*x1 + x2*x3*u1 + u2 - u3 - 126.6",
        {f"x{k}": (y, 1) for k, y in enumerate([4.4, 5.5, 1.7, 1.6, 5.0], 1)},
        {"u1": 8, "u2": 0.7, "u3": 1.8},
        lowest=0,
    ),
    # Serth and Heenan (1986), AIChE Journal 32, 733, with the readings and answer of do Valle.
    "steam network": Problem(
        "F1 + F2 + F4 - F3; F7 + F8 - F5 - F6 - F9; F5 - F1 - F10; F10 + F11 - F12;"
        "F3 + F13 - F11 - F14 - F15 - F16 - F17; F6 - F2 - F13; F14 + F18 - F7 - F19 - F20 - F21;"
        "F15 + F22 - F18 - F23 - F24; F12 + F16 - F22 - F25; F19 + F23 + F27 - F26;"
        "F20 + F26 + F28 - F8",
        flows(
            """0.875 0.989 108.426 107.799 50.149 110.327 2.201 165.779 0.821 51.779 14.757 67.183
            107.734 89.855 58.554 23.258 31.879 15.843 7.92 10.13 91.047 5.555 2.471 44.687 81.656
            82.839 70.685 72.913""",
            """0.022 0.025 2.796 2.749 1.332 2.807 0.058 4.101 0.021 1.31 0.372 1.682 2.782 2.297
            1.5 0.591 0.818 0.406 0.196 0.263 2.183 0.136 0.065 1.166 2.137 2.033 1.77 1.806""",
        ),
        lowest=0,
        printed=flows(
            """0.87476 0.98921 109.1902 107.3262 52.0087 112.0310 2.1971 162.6638 0.82127 51.1339
            14.7609 65.8948 111.0418 92.5916 57.9152 23.1089 31.8553 15.9753 7.8989 10.0624 88.4085
            5.5576 2.4721 45.0255 83.4461 81.0698 70.6988 71.5316"""
        ),
        within=6e-4,
    ),
    # VDI 2048, Part 1 (2000): a steam turbine's circuit.
    "VDI 2048": Problem(
        "mFDKEL + mFDKELL - 0.2*mV - mFD1; mSPL + mSPLL - 0.6*mV - mFD2;"
        "mHK + mA7 + mA6 + mA5 + 0.4*mV - mFD3; mA7 + mA6 + mA5 - mHDANZ;"
        "mFD1 - mFD2; mFD2 - mFD3; mHDANZ - mHDNK",
        half_widths(mFDKEL=(46.241, 2.5), mFDKELL=(45.668, 2.5), mV=(0.525, 0.105))
        | half_widths(mSPL=(44.575, 0.535), mSPLL=(44.319, 0.532), mHK=(69.978, 0.854))
        | half_widths(mA7=(10.364, 0.168), mA6=(3.744, 0.058), mA5=(4.391, 0.058))
        | half_widths(mHDNK=(18.498, 0.205), mD=(2.092, 0.272)),
        {"mFD1": 90, "mFD2": 90, "mFD3": 90, "mHDANZ": 18},
        correlations={("mFDKEL", "mFDKELL"): 0.2, ("mSPL", "mSPLL"): 0.39951},
        printed={"mFDKEL": 44.696, "mSPL": 44.643, "mHK": 70.005, "mFD1": 88.714, "mV": 0.524},
        within=5.1e-4,
    ),
}


@cache
def solved(name):
    """The variables, objective and redundancy, by Gauss-Newton steps in the null space."""
    problem = PROBLEMS[name]
    names = [*problem.readings, *problem.guesses]
    y, sigma = np.array([*problem.readings.values()], dtype=float).T
    covariance = np.diag(sigma**2)
    for pair, r in problem.correlations.items():
        i, j = map(names.index, pair)
        covariance[i, j] = covariance[j, i] = r * sigma[i] * sigma[j]
    whiten = np.linalg.inv(np.linalg.cholesky(covariance)) @ np.eye(len(y), len(names))
    x = start = np.array([*y, *problem.guesses.values()])

    def balances(point):
        return np.array(problem.residuals(dict(zip(names, point, strict=True))))

    for _ in range(100):
        jacobian = np.array([balances(x + 1e-30j * e).imag / 1e-30 for e in np.eye(len(x))]).T
        free, x = null_space(jacobian), x - np.linalg.pinv(jacobian) @ balances(x)
        gain = free @ np.linalg.pinv(whiten @ free, rcond=1e-10)
        x = x + gain @ whiten @ (start - x)
    table = pd.DataFrame({"value": x, "sigma": np.linalg.norm(gain, axis=1)}, names)
    unseen = np.linalg.norm(free @ null_space(whiten @ free, rcond=1e-10), axis=1) > 1e-8
    table[unseen] = np.nan
    checked = np.where(table["sigma"][: len(y)] < sigma * (1 - 1e-12), "redundant", "nonredundant")
    table["kind"] = [*checked, *np.where(unseen[len(y) :], "unobservable", "observable")]
    for label, value in problem.fixed.items():
        table.loc[label] = value, 0.0, "observable"
    objective = np.sum((whiten @ (start - x)) ** 2)
    return table, objective, len(y) - np.linalg.matrix_rank(whiten @ free, 1e-10)
