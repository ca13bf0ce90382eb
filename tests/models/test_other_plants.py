"""Conservation, and the published operating points, of the plants from the papers."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.integrate import simpson
from scipy.optimize import brentq

import dr_opt as dr
from dr_opt_models import acetylene, distillation, gasholder, peroxide_cstr, recycle_purge

ATOMS = {  # carbon, hydrogen
    "H2": (0, 2), "CH4": (1, 4), "C2H2": (2, 2), "C2H4": (2, 4), "C2H6": (2, 6),
    "MA": (3, 4), "PD": (3, 4), "C3H6": (3, 6), "CO": (1, 0), "inert": (3, 8),
}  # fmt: skip


def at_rest(plant, **inputs):
    return dr.simulate(plant, [0], inputs=inputs, start="steady").truth.iloc[0]


@pytest.fixture(scope="module")
def beds():
    """The design point, and the molar flows by stream and component."""
    point = at_rest(acetylene.plant().replace(outputs=["F"]), **acetylene.design_feed())
    return point, pd.DataFrame({b: {c: point[f"F[{b},{c}]"] for c in ATOMS} for b in range(4)}).T


def test_the_beds_conserve_atoms_and_energy(beds):
    point, flows = beds
    atoms = flows @ pd.DataFrame(ATOMS).T
    np.testing.assert_allclose(atoms, [atoms.iloc[0]] * 4, rtol=1e-10)
    assert flows.iloc[0] @ pd.Series(acetylene.MASS) == approx(57_900)
    # Enthalpies against ethane, propylene and hydrogen, from the heats of hydrogenation.
    formed = pd.Series({"C2H2": 175_760 + 136_340, "C2H4": 136_340, "MA": 165_460, "PD": 169_790})
    chemical, capacity = flows[formed.index] @ formed, flows @ pd.Series(acetylene.CP)
    for b in (1, 2, 3):
        entering = capacity[b - 1] * (point[f"T_in[{b}]"] - 298.15) + chemical[b - 1]
        assert capacity[b] * (point[f"T[{b}]"] - 298.15) + chemical[b] == approx(entering)


def test_bed_one_converts_as_in_the_plant_and_the_product_is_within_its_limit(beds):
    point, flows = beds
    assert 1 - flows.loc[1, "C2H2"] / flows.loc[0, "C2H2"] == approx(0.77, abs=0.01)
    assert 0 < point["acetylene"] < 0.1


@pytest.mark.parametrize(
    ("x", "T", "y"), [(0.1, 360.21, 0.4363), (0.3, 350.86, 0.6704), (0.7, 342.35, 0.8723)]
)
def test_methanol_and_water_boil_as_tabulated(x, T, y):
    boiling = brentq(lambda T: sum(distillation.equilibrium(x, T)) - 1, 330, 380)
    assert boiling == approx(T, abs=0.01)
    assert distillation.equilibrium(x, boiling)[0] == approx(y, abs=1e-4)


def test_the_column_conserves_moles_methanol_and_heat():
    plant, times = distillation.plant(), np.arange(201) / 20
    start = at_rest(plant, R=3, z=0.3).filter(regex=r"^x\[").to_dict()
    run = dr.simulate(plant, times, inputs={"R": 6, "z": 0.3}, start=start).truth
    bottom, top = run["L[1]"], run["V[8]"]
    np.testing.assert_allclose(bottom + top, 15)
    held = sum(amount * run[f"x[{n}]"] for n, amount in distillation.HOLDUP.items())
    gained = simpson(15 * 0.3 - bottom * run["x[1]"] - top * run["y[8]"], x=times)
    assert held.iloc[-1] - held.iloc[0] == approx(gained, rel=1e-4)
    leaving = bottom * distillation.liquid(run["x[1]"], run["T[1]"])
    leaving += top * distillation.vapour(run["y[8]"], run["T[8]"]) + run["cooling"]
    np.testing.assert_allclose(leaving, 15 * distillation.liquid(0.3, 351.15) + 660)


def test_the_recycle_rests_at_the_published_point():
    point = at_rest(recycle_purge.plant(), P=recycle_purge.PURGE, y_I0=0.003)
    published = recycle_purge.HOLDUPS | recycle_purge.FRACTIONS | recycle_purge.FLOWS
    del published["x_I"]  # a trace, which hangs on the printed Antoine constants
    assert point[list(published)].to_dict() == approx(published, rel=5e-3)


def test_the_recycle_conserves_moles_and_inert():
    times, purge = np.arange(401) / 4, 0.02
    run = dr.simulate(recycle_purge.plant(), times, inputs={"P": purge, "y_I0": 0.003}).truth
    for held, flow in (
        (run.M_R + run.M_V + run.M_L, 1 - purge - run.L),
        (run.inert + run.M_L * run.x_I, 0.003 - purge * run.y_I - run.L * run.x_I),
    ):
        assert held.iloc[-1] - held.iloc[0] == approx(simpson(flow, x=times), rel=2e-3)


def test_the_peroxide_tank_conserves_heat():
    point = at_rest(peroxide_cstr.plant(), coolant=100, UA=116.09, c_feed=2.64)
    released = 98_300 * (15 * 2.64 - 21 * point.c) / 60_000
    carried = 4180 * (21 * (point["T"] - 293.15) + 100 * (point.T_jacket - 298.15)) / 60_000
    assert released == approx(carried + 0.007 * 116.09 * (point["T"] - 293.15))


def test_the_published_point_of_the_peroxide_tank_misses_only_its_energy_balance():
    published = {"c": 0.14784, "T": 303.46, "T_jacket": 303.06}
    run = dr.simulate(peroxide_cstr.plant(), [0, 0.01], inputs={"coolant": 135.7}, start=published)
    per_minute = run.truth.diff().iloc[1] * 6000
    assert abs(per_minute.c) < 0.01 * 2.64 * 15 / 940  # a hundredth of what is fed
    assert abs(per_minute["T"]) == approx(0.15, abs=0.01)
    assert per_minute.T_jacket == approx(0, abs=0.01)


def test_the_gasholder_keeps_what_it_is_given():
    run = gasholder.simulated(0, 200).truth
    net = (run.furnaces - run.ovens - run.power).iloc[:-1]
    np.testing.assert_allclose(run.level.iloc[1:], 100 + 0.5 * net.cumsum(), rtol=1e-7)
