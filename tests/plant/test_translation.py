"""The translated equations and their slopes, against Pyomo's own evaluation of the model."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.core.expr import MaxExpression, MinExpression

import dr_opt as dr
from dr_opt._pyomo.plant import compiled_form

INTRINSIC = "exp log log10 sqrt ceil floor sin cos tan asin acos atan sinh cosh tanh asinh atanh"
FORMULAS = {name: lambda m, f=name: getattr(pyo, f)(m.x * m.y) for name in INTRINSIC.split()} | {
    "acosh": lambda m: pyo.acosh(m.x + 2),
    "abs": lambda m: abs(m.x - m.y),
    "powers": lambda m: m.x**m.y + 2**m.x + m.y**m.p + m.x**-1.5,
    "quotients": lambda m: m.x / m.y - 1 / m.x + m.y / 4 + m.x / m.p,
    "signs": lambda m: -(m.x - 3 * (m.y - -m.x)) - m.p,
    "constants": lambda m: m.fixed * m.x + m.frozen * m.y + pyo.exp(-m.p / m.fixed),
    "numpy numbers": lambda m: np.float32(0.5) * m.x + m.y * np.int64(3) + np.float64(2),
    "named": lambda m: m.inner * m.outer + m.outer,
    "sum": lambda m: pyo.quicksum(k * v for k, v in enumerate([m.x, m.y, m.x, m.fixed])),
    "largest": lambda m: MaxExpression((m.x, m.y, 0.1)) + 2 * MinExpression((m.x, m.y)),
    "if true": lambda m: pyo.Expr_if(m.x <= m.y, m.x**2, m.y**3),
    "if false": lambda m: pyo.Expr_if(m.x > m.y, m.x**2, m.y**3),
    "if equal": lambda m: pyo.Expr_if(m.p == 1.5, m.x, m.y),
    "if in a range": lambda m: pyo.Expr_if(pyo.inequality(0.2, m.x, 0.5), m.x * m.y, 0),
    "if nested": lambda m: pyo.Expr_if(m.x >= 0, pyo.Expr_if(m.y < 0.1, 1, m.x / m.y), 2),
}


def parts():
    m = pyo.ConcreteModel()
    m.x, m.y, m.z = pyo.Var(initialize=0.3), pyo.Var(initialize=0.8), pyo.Var(initialize=0.0)
    m.fixed = pyo.Var()
    m.fixed.fix(2.5)
    m.p = pyo.Param(initialize=1.5, mutable=True)
    m.frozen = pyo.Param(initialize=7)
    m.inner = pyo.Expression(expr=m.x + m.p)
    m.outer = pyo.Expression(expr=m.inner**2 * m.y)
    return m


def assert_translated(m, formula):
    m.c = pyo.Constraint(expr=formula == m.z)
    compiled = compiled_form(dr.Plant(m, []))
    residuals, slopes = compiled.equations.linearise(
        compiled.guesses()[None], compiled.constant_values()[None]
    )
    left, right = m.c.expr.args
    assert residuals[0, 0] == pytest.approx(pyo.value(left - right), rel=1e-11, abs=1e-12)
    for slope, variable in zip(
        compiled.equations.pattern.dense(slopes)[0, 0], (m.x, m.y, m.z), strict=True
    ):
        ends = []
        for step in (1e-6, -2e-6, 1e-6):
            variable.value += step
            ends.append(pyo.value(left - right))
        noise = 1e-8 * (1 + abs(ends[0]))
        assert slope == pytest.approx((ends[0] - ends[1]) / 2e-6, rel=1e-5, abs=noise)


@pytest.mark.parametrize("name", FORMULAS)
def test_formula(name):
    m = parts()
    assert_translated(m, FORMULAS[name](m))


LEAVES = st.sampled_from(["m.x", "m.y", "m.p", "m.fixed", "m.frozen", "m.inner", "2", "-0.5"])
TREES = st.recursive(
    LEAVES,
    lambda trees: st.builds(
        str.format,
        st.sampled_from(
            ["({} + {})", "({} - {})", "({} * {})", "(-{})", "({} / (1 + ({})**2))", "pyo.tanh({})"]
        ),
        trees,
        trees,
    ),
    max_leaves=12,
)


@settings(max_examples=60)
@given(TREES)
def test_random_formula(text):
    m = parts()
    assert_translated(m, eval(text, {"m": m, "pyo": pyo}))


def test_a_formula_may_be_thousands_of_operations_deep():
    m = parts()
    formula = m.x
    for _ in range(1500):
        formula = pyo.sin(formula)
    assert_translated(m, formula)


@pytest.mark.parametrize("method", ["auto", "ipopt", "pyomo"])
def test_the_branch_not_taken_may_be_undefined(method):
    m = parts()
    m.valve = pyo.Constraint(expr=m.z == pyo.Expr_if(m.x >= m.y, pyo.sqrt(m.x - m.y), 3 * m.y))
    plant = dr.Plant(m, [dr.Meter("x", m.x, 0.01), dr.Meter("y", m.y, 0.01)])
    z = dr.reconcile(plant, {"x": 0.3, "y": 0.8}, method=method).variables.loc["z"]
    assert (z["value"], z["sigma"]) == pytest.approx((2.4, 0.03))


@pytest.mark.parametrize("method", ["auto", "ipopt", "pyomo"])
def test_every_route_evaluates_every_formula(method):
    m = parts()
    names = [
        k for k in FORMULAS if method != "pyomo" or k not in ("ceil", "floor")
    ]  # not in pounce
    m.value = pyo.Var(names)
    m.define = pyo.Constraint(names, rule=lambda m, k: m.value[k] == FORMULAS[k](m))
    plant = dr.Plant(m, [dr.Meter("x", m.x, 0.01), dr.Meter("y", m.y, 0.01)])
    values = dr.reconcile(plant, {"x": 0.3, "y": 0.8}, method=method).variables["value"]
    for name in names:
        assert values[f"value[{name}]"] == pytest.approx(pyo.value(FORMULAS[name](m)), abs=1e-7), (
            name
        )
