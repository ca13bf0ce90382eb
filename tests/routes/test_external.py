"""A model with an external function goes by the `pyomo` route, or is told so."""

import shutil
import subprocess

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.dae import ContinuousSet, DerivativeVar

import dr_opt as dr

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
void funcadd_ASL(Exports *exports) { exports->add("enthalpy", enthalpy, 1, 2, 0, exports); }
"""
READINGS = {"F": 2.1, "T": 51.0, "Q": 148.0}


@pytest.fixture(scope="module")
def compiled_function(tmp_path_factory):
    if not shutil.which("cc"):
        pytest.skip("there is no C compiler to build an external function with")
    folder = tmp_path_factory.mktemp("library")
    (folder / "steam.c").write_text(LIBRARY)
    subprocess.run(["cc", "-shared", "-fPIC", "-o", "steam.so", "steam.c"], cwd=folder, check=True)
    return lambda: pyo.ExternalFunction(library=str(folder / "steam.so"), function="enthalpy")


def written_out(phase, T):
    return T + T**2 / 100


def heater(function):
    m = pyo.ConcreteModel()
    m.enthalpy = function
    m.F, m.T, m.Q, m.h = pyo.Var(), pyo.Var(), pyo.Var(), pyo.Var()
    m.property = pyo.Constraint(expr=m.h == m.enthalpy("liquid", m.T))
    m.energy = pyo.Constraint(expr=m.F * m.h == m.Q)
    return dr.Plant(m, [dr.Meter(tag, tag, "2%") for tag in READINGS])


def cooling(function):
    m = pyo.ConcreteModel()
    m.enthalpy = function
    m.t = ContinuousSet(bounds=(0, 1))
    m.T = pyo.Var(m.t)
    m.dT = DerivativeVar(m.T)
    m.energy = pyo.Constraint(m.t, rule=lambda m, t: 9 * m.dT[t] == -m.enthalpy("liquid", m.T[t]))
    return dr.Plant(m, [dr.Meter("T", m.T, 1.0)], drift={"T": 0.5})


def test_a_compiled_function_gives_values_sigmas_and_classes(compiled_function):
    result = dr.reconcile(heater(compiled_function()), READINGS, method="pyomo")
    expected = dr.reconcile(heater(written_out), READINGS)
    pd.testing.assert_frame_equal(result.variables, expected.variables, rtol=1e-6)
    assert (result.solver.route, result.redundancy) == ("pyomo", 1)


def test_a_compiled_function_in_a_window(compiled_function):
    frame = pd.DataFrame({"T": [50.0, 43.0, 36.0, 32.0]})
    history = dr.MovingHorizon(cooling(compiled_function()), 2, method="pyomo").run(frame)
    expected = dr.MovingHorizon(cooling(written_out), 2).run(frame)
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
