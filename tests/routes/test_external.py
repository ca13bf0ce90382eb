"""External functions, compiled or in Python, give what the same formula gives written out."""

import math
import shutil
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import casadi as ca
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

import dr_opt as dr
from dr_opt._linalg.differences import central_differences
from dr_opt._pyomo.plant import compiled_form

# enthalpy(phase, T) = T + T**2 / 100, by the calling convention of AMPL function libraries.
LIBRARY = """
typedef struct { int n, nr, *at; double *ra; const char **sa; double *derivs, *hes; } Call;
typedef struct {
    void *errors;
    void (*add)(const char *, double (*)(Call *), int, int, void *, void *);
} Exports;

static double enthalpy(Call *call) {
    double T = call->ra[0];
    if (call->derivs) call->derivs[0] = 1 + T / 50;
    if (call->hes) call->hes[0] = 1. / 50;
    return T + T * T / 100;
}
static double mixed(Call *call) {  /* a b**2 c**3, with a string between a and b */
    double a = call->ra[0], b = call->ra[1], c = call->ra[2], f = a * b * b * c * c * c;
    if (call->derivs)
        for (int j = 0; j < 3; j++) call->derivs[j] = (j + 1) * f / call->ra[j];
    if (call->hes)
        for (int j = 0, k = 0; j < 3; j++)
            for (int i = 0; i <= j; i++)
                call->hes[k++] = (i + 1) * (j + (i != j)) * f / call->ra[i] / call->ra[j];
    return f;
}
void funcadd_ASL(Exports *exports) {
    exports->add("enthalpy", enthalpy, 1, 2, 0, exports);
    exports->add("mixed", mixed, 1, 4, 0, exports);
}
"""
COOLING = pd.DataFrame({"T": [50.0, 43.0, 36.0, 32.0]})
READINGS = {"F": 2.1, "T": 51.0, "Q": 148.0}


@pytest.fixture(scope="module")
def compiled_function(tmp_path_factory):
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler to build an external function with")
    folder = tmp_path_factory.mktemp("library")
    (folder / "steam.c").write_text(LIBRARY)
    subprocess.run(["cc", "-shared", "-fPIC", "-o", "steam.so", "steam.c"], cwd=folder, check=True)
    return lambda name="enthalpy": pyo.ExternalFunction(
        library=str(folder / "steam.so"), function=name
    )


@pytest.fixture(params=["compiled", "values"])
def external(request):
    if request.param == "compiled":
        return request.getfixturevalue("compiled_function")
    return lambda: pyo.ExternalFunction(lambda phase, T: T + T**2 / 100)


def written_out(phase, T):
    return T + T**2 / 100


def heater(function):
    m = pyo.ConcreteModel()
    m.enthalpy = function
    m.F, m.T, m.Q, m.h = pyo.Var(), pyo.Var(), pyo.Var(), pyo.Var()
    m.property = pyo.Constraint(expr=m.h == m.enthalpy("liquid", m.T))
    m.energy = pyo.Constraint(expr=m.F * m.h == m.Q)
    return dr.Plant(m, [dr.Meter(tag, tag, "2%") for tag in READINGS])


def cooling(function, argument=lambda T: T, drift=0.5):
    m = pyo.ConcreteModel()
    m.enthalpy = function
    m.t = ContinuousSet(bounds=(0, 1))
    m.T, m.mass = pyo.Var(m.t), pyo.Param(initialize=9.0, mutable=True)
    m.dT = DerivativeVar(m.T)
    m.energy = pyo.Constraint(
        m.t, rule=lambda m, t: m.mass * m.dT[t] == -m.enthalpy("liquid", argument(m.T[t]))
    )
    return dr.Plant(m, [dr.Meter("T", m.T, 1.0)], drift={"T": drift} if drift else {})


def test_a_compiled_function_gives_values_sigmas_and_classes(compiled_function):
    result = dr.reconcile(heater(compiled_function()), READINGS, method="pyomo")
    expected = dr.reconcile(heater(written_out), READINGS)
    pd.testing.assert_frame_equal(result.variables, expected.variables, rtol=1e-6)
    assert (result.solver.route, result.redundancy) == ("pyomo", 1)


def test_a_compiled_function_in_a_window(compiled_function):
    history = dr.MovingHorizon(cooling(compiled_function()), 2, method="pyomo").run(COOLING)
    expected = dr.MovingHorizon(cooling(written_out), 2).run(COOLING)
    np.testing.assert_allclose(history.values, expected.values, rtol=1e-5)
    np.testing.assert_allclose(history.sigmas, expected.sigmas, rtol=1e-4)


def test_a_library_that_is_missing():
    function = pyo.ExternalFunction(library="absent.so", function="enthalpy")
    with pytest.raises(dr.ModelError, match=r"enthalpy cannot be loaded.*absent\.so"):
        dr.reconcile(heater(function), READINGS, method="pyomo")


def test_an_executable_cannot_call_python():
    with pytest.raises(dr.ModelError, match="external function enthalpy is Python code"):
        dr.reconcile(heater(pyo.ExternalFunction(written_out)), READINGS, method="pyomo")
    with pytest.raises(dr.ModelError, match="external function enthalpy is Python code"):
        plant = cooling(pyo.ExternalFunction(written_out))
        dr.MovingHorizon(plant, method="pyomo").step(0, {"T": 50})


@pytest.mark.parametrize("method", ["auto", "ipopt"])
def test_at_steady_state(external, method):
    result = dr.reconcile(heater(external()), READINGS, method=method)
    expected = dr.reconcile(heater(written_out), READINGS)
    pd.testing.assert_frame_equal(result.variables, expected.variables, rtol=1e-7)


@pytest.mark.parametrize(
    "estimator",
    [
        dr.ExtendedKalman,
        dr.Recursive,
        dr.MovingHorizon,
        lambda p: dr.MovingHorizon(p, method="ipopt"),
    ],
)
def test_in_the_estimators(external, estimator):
    found, expected = (estimator(cooling(one)).run(COOLING) for one in (external(), written_out))
    np.testing.assert_allclose(found.values, expected.values, rtol=1e-6)
    np.testing.assert_allclose(found.sigmas, expected.sigmas, rtol=1e-6)


@pytest.mark.parametrize("method", ["auto", "ipopt"])
def test_in_a_fit(external, method):
    found, expected = (
        dr.fit(cooling(one, drift=0), COOLING, ["mass"], method=method).parameters[
            ["value", "sigma"]
        ]
        for one in (external(), written_out)
    )
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_in_a_simulation(external):
    run = dr.simulate(cooling(external(), drift=0), [0, 3, 9], start={"T": 50})
    np.testing.assert_allclose(run.truth["T"], 100 / (3 * np.exp([0, 1 / 3, 1]) - 1), rtol=1e-7)


def test_a_switch_in_an_argument_is_located(external):
    """The loss doubles its argument below 40, which the closed form reaches at 9 ln(7/6)."""
    plant = cooling(external(), lambda T: pyo.Expr_if(T >= 40, T, 2 * T), drift=1e-6)
    exact = 50 / (2.25 * math.exp(2 * (3 - 9 * math.log(7 / 6)) / 9) - 1)
    history = dr.MovingHorizon(plant).run(pd.DataFrame({"T": [50, np.nan]}, index=[0.0, 3.0]))
    assert history.values["T"].iloc[-1] == pytest.approx(exact, rel=1e-4)


def test_under_threads_and_processes(external):
    plant = heater(external())
    frame = pd.DataFrame(READINGS, index=range(8)) + np.linspace(0, 0.1, 8)[:, None]
    expected = dr.reconcile_history(heater(written_out), frame).values
    with ThreadPoolExecutor(4) as pool:
        rows = pool.map(
            lambda i: dr.reconcile(plant, frame.loc[i], method=("auto", "ipopt")[i % 2]), range(8)
        )
        np.testing.assert_allclose([row.variables["value"] for row in rows], expected, rtol=1e-7)
    found = dr.reconcile_history(plant, frame, method="ipopt", jobs=2).values
    np.testing.assert_allclose(found, expected, rtol=1e-7)


@pytest.mark.parametrize(("kind", "error"), [("compiled", 1e-14), ("values", 1e-5)])
def test_second_derivatives(compiled_function, kind, error):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3))
    in_python = pyo.ExternalFunction(lambda a, _, b, c: a * b**2 * c**3)
    m.f = compiled_function("mixed") if kind == "compiled" else in_python
    m.c = pyo.Constraint(expr=m.f(m.x[0], "text", m.x[1], m.x[2]) == 1)
    plant = dr.Plant(m, [dr.Meter(f"M{i}", m.x[i], 1.0) for i in range(3)])
    equations = compiled_form(plant).equations
    x = equations.x
    both = [ca.hessian(f, x)[0] for f in (equations.residual, x[0] * x[1] ** 2 * x[2] ** 3)]
    found, expected = ca.Function("hessians", [x], both)([2.0, 3.0, 0.5])
    np.testing.assert_allclose(found.full(), expected.full(), rtol=error, atol=error)


@pytest.mark.parametrize(
    ("function", "x", "slope"),
    [
        (math.exp, 1e-12, 1.0),  # merely close to zero
        (math.log, 1e-9, 1e9),  # small by nature
        (lambda x: 1e4 + x / (x + 1e-5), 1e-5, 2.5e4),  # the same, on a large constant
        (lambda x: x + x * x if x >= 0 else math.nan, 0.0, 1.0),  # at the edge of its domain
    ],
)
def test_the_step_of_a_difference(function, x, slope):
    found = central_differences(lambda at: np.array([function(*at)]), (x,), 2.2e-16)
    assert found.item() == pytest.approx(slope, rel=1e-5)


def test_a_flag_among_the_arguments():
    m = pyo.ConcreteModel()
    m.f = pyo.ExternalFunction(lambda x, flag, place: {1: [x, 3 * x]}[flag][place])
    m.x, m.y, m.flag = pyo.Var(), pyo.Var(), pyo.Param(initialize=1, mutable=True)
    m.c = pyo.Constraint(expr=m.y == m.f(m.x, m.flag, 1) + m.f(2.0, 1, 0))
    result = dr.reconcile(dr.Plant(m, [dr.Meter("x", m.x, 0.1)]), {"x": 2.0})
    assert result.variables.loc["y", ["value", "sigma"]].tolist() == pytest.approx([8, 0.3])


@pytest.mark.parametrize(
    "job",
    [
        lambda f: dr.reconcile(heater(f), READINGS),
        lambda f: dr.simulate(cooling(f), [0, 1], start={"T": 50}),
        lambda f: dr.fit(cooling(f, drift=0), COOLING, ["mass"]),
    ],
)
def test_an_error_in_the_function_is_quoted(job, capfd):
    with pytest.raises(dr.SolveError, match=r"enthalpy\(.*\) raised KeyError: 'liquid'"):
        job(pyo.ExternalFunction(lambda phase, T: {}[phase]))
    assert capfd.readouterr() == ("", "")


def test_a_failed_step_quotes_it_too():
    plant = cooling(pyo.ExternalFunction(lambda phase, T: {}[phase]))
    estimate = dr.MovingHorizon(plant).step(0, {"T": 50})
    assert estimate.status == "failed" and "raised KeyError: 'liquid'" in estimate.message


@pytest.mark.parametrize("method", ["auto", "ipopt"])
def test_an_interrupt_in_the_function_stays_one(method, capfd):
    calls = []

    def interrupted(phase, T):
        calls.append(T)
        if len(calls) == 8:
            signal.raise_signal(signal.SIGINT)
        return written_out(phase, T)

    plant = heater(pyo.ExternalFunction(interrupted))
    with pytest.raises(KeyboardInterrupt):
        dr.reconcile(plant, READINGS, method=method)
    expected = dr.reconcile(heater(written_out), READINGS).objective
    assert dr.reconcile(plant, READINGS).objective == pytest.approx(expected)
    assert capfd.readouterr() == ("", "")
