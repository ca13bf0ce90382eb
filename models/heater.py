"""A laboratory heater and the sensor beside it: an exact input and a hidden temperature.

The two-state model of the Temperature Control Lab, as used by Alexander Dowling's group at the
University of Notre Dame. Time is in seconds, temperatures in °C, and the power Q1 in percent. T1
reads the sensor's temperature TS; the heater's, TH, is not read.

Both start at the ambient Ta, so the data must begin with a cold heater. Ta is estimated; where it
is known, call `plant.model.Ta.fix(value)`. The four constants are a fit to one of that group's
runs, with Ub held: T1 cannot determine more than three of them. The drift allows for what the model
leaves out, and like the sigma it is illustrative. The sample data is simulated.
"""

import pyomo.dae as dae
import pyomo.environ as pyo

import dr_opt as dr


def plant() -> dr.Plant:
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 900))

    m.Ua = pyo.Param(initialize=0.0417, mutable=True)  # heater to air, W/K
    m.Ub = pyo.Param(initialize=0.00944, mutable=True)  # heater to sensor, W/K
    m.CH = pyo.Param(initialize=6.15, mutable=True)  # heat capacities, J/K
    m.CS = pyo.Param(initialize=0.158, mutable=True)
    m.power = pyo.Param(initialize=0.032, mutable=True)  # W for each percent

    m.Ta = pyo.Var(initialize=22.0)
    m.Q1 = pyo.Var(m.t, initialize=0.0)
    m.TH = pyo.Var(m.t, initialize=22.0)
    m.TS = pyo.Var(m.t, initialize=22.0)
    m.dTH = dae.DerivativeVar(m.TH)
    m.dTS = dae.DerivativeVar(m.TS)

    m.heater = pyo.Constraint(m.t)
    m.sensor = pyo.Constraint(m.t)
    for t in m.t:
        to_air, to_sensor = m.Ua * (m.TH[t] - m.Ta), m.Ub * (m.TH[t] - m.TS[t])
        m.heater[t] = m.CH * m.dTH[t] == m.power * m.Q1[t] - to_air - to_sensor
        m.sensor[t] = m.CS * m.dTS[t] == to_sensor
    m.heater_start = pyo.Constraint(expr=m.TH[0] == m.Ta)
    m.sensor_start = pyo.Constraint(expr=m.TS[0] == m.Ta)

    meters = [dr.Meter("T1", "TS", 0.15, unit="degC")]
    return dr.Plant(m, meters, inputs=["Q1"], drift={"TH": 0.05}, time_unit="s")


def simulated(seed: int) -> "dr.Simulation":
    """Ten minutes in a room at 22 °C, read every 2 s: half power, then 80 %, then 20 %."""
    times = [2.0 * sample for sample in range(301)]
    power = [50.0 if time < 200 else 80.0 if time < 400 else 20.0 for time in times]
    return dr.simulate(plant(), times, inputs={"Q1": power}, start={"Ta": 22.0}, seed=seed)
