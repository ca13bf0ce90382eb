"""Units from data sheets, against their definitions."""

import pyomo.environ as pyo
import pytest

import dr_opt as dr

u = pyo.units
NONE = u.dimensionless


def value_of(reading, unit, own, **options):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(units=own, **options), pyo.Var(units=own)
    m.same = pyo.Constraint(expr=m.x == m.y)
    result = dr.reconcile(dr.Plant(m, [dr.Meter("M", m.x, 0.1, unit=unit)]), {"M": reading})
    return result.variables.loc["y", "value"]


@pytest.mark.parametrize(
    ("unit", "own", "expected"),
    [
        ("bara", u.Pa, 2e5),
        ("barg", u.Pa, 301325),
        ("bar(g)", u.bar, 3.01325),
        ("kPag", u.Pa, 103325),
        ("psia", u.Pa, 2 * 6894.757293),
        ("PSIG", u.Pa, 2 * 6894.757293 + 101325),
        ("kg/cm²g", u.Pa, 2 * 98066.5 + 101325),
        ("deg C", u.K, 275.15),
        ("℃", u.K, 275.15),
        ("deg F", u.K, (2 + 459.67) / 1.8),
        ("delta_degC", u.K, 2),
        ("degC", u.delta_degC, 2),
        ("kJ/(kg*°C)", u.J / u.kg / u.K, 2000),
        ("wt%", NONE, 0.02),
        ("% mol", NONE, 0.02),
        ("ppm", NONE, 2e-6),
        ("ppmv", NONE, 2e-6),
        ("kgmol/h", u.mol / u.hour, 2000),
        ("lbmol/h", u.mol / u.hour, 907.18474),
        ("MMBtu/h", u.W, 586142.2),
        ("kt/d", u.kg / u.day, 2e6),
        ("Nm3/h", u.kmol / u.hour, 2 / 22.41397),
        ("Nm³/h", u.kmol / u.hour, 2 / 22.41397),
        ("m³/h", u.L / u.hour, 2000),
        ("bbl/d", u.m**3 / u.day, 2 * 42 * 0.003785411784),
        ("bbl/d", u.bbl / u.day, 2),
    ],
)
def test_conversions(unit, own, expected):
    assert value_of(2.0, unit, own) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize(
    ("unit", "meaning"),
    [("mt/h", "metric ton"), ("Mlb/h", "thousand"), ("ton/h", "short"), ("Sm3/h", "15 °C")],
)
def test_ambiguous_units_are_refused_with_their_meanings(unit, meaning):
    with pytest.raises(dr.ModelError, match=f"ambiguous.*{meaning}"):
        value_of(1.0, unit, u.kg / u.hour)


def log_mean(m):
    hot, cold = m.T[1] - m.T[4], m.T[2] - m.T[3]
    return (hot - cold) / pyo.log(hot / cold)


@pytest.mark.parametrize(
    ("rule", "offset"),
    [
        (lambda m: m.T[1] - m.T[2], 0),
        (lambda m: m.T[1] - m.ambient, 0),
        (lambda m: (m.T[1] + m.T[2]) / 2 - m.T[3], 0),
        (log_mean, 0),
        (lambda m: (m.T[1] + m.T[2]) / 2, 273.15),
        (lambda m: m.T[1] - 5 * u.K, 273.15),
    ],
)
def test_a_difference_of_temperatures_has_no_offset(rule, offset):
    m = pyo.ConcreteModel()
    truth = {1: 400.0, 2: 350.0, 3: 300.0, 4: 320.0}
    m.T = pyo.Var(list(truth), units=u.K, initialize=truth)
    m.ambient = pyo.Param(initialize=290, units=u.K, mutable=True)
    m.read = pyo.Expression(expr=rule(m))
    meters = [dr.Meter(f"T{n}", m.T[n], 1) for n in truth] + [dr.Meter("X", m.read, 1, unit="degC")]
    readings = {f"T{n}": value for n, value in truth.items()} | {"X": pyo.value(m.read) - offset}
    assert dr.reconcile(dr.Plant(m, meters), readings).objective == pytest.approx(0, abs=1e-9)


def test_a_variable_that_may_be_negative_is_a_difference():
    assert value_of(10.0, "degC", u.K, bounds=(-50, 50)) == pytest.approx(10)


@pytest.mark.parametrize(("given", "read"), [("wt%", "mol%"), ("barg", "bara")])
def test_a_file_in_a_unit_that_only_looks_alike_is_refused(tmp_path, given, read):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.same = pyo.Constraint(expr=m.x == m.y)
    (tmp_path / "log.csv").write_text(f"time,M ({given})\n0,1\n")
    with pytest.raises(dr.DataError, match=f"in {given}, but"):
        dr.read_history(tmp_path / "log.csv", plant=dr.Plant(m, [dr.Meter("M", m.x, 1, unit=read)]))
