"""The thesis's plants: conservation, the published operating points, and the sample data."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp, trapezoid

import dr_opt as dr
from dr_opt_models import batch_reactor, membrane_reactor, pickling


def truth_of(module, times, **inputs):
    return dr.simulate(module.plant(), times, inputs=inputs, noise=False).truth


def gained(truth, rate):
    return trapezoid(rate, truth.index)


@pytest.fixture(scope="module")
def batch():
    return truth_of(batch_reactor, np.linspace(0, 60, 601), Tjsp=85)


def test_the_batch_follows_the_printed_equations(batch):
    def rates(_, state):
        A, B, C, D, Tr, Tj = state
        R1 = np.exp(20.9057 - 10000 / (Tr + 273.15)) * A * B
        R2 = np.exp(38.9057 - 17000 / (Tr + 273.15)) * A * C
        Qj = 40.842 * 2 * (30 * A + 100 * B + 130 * C + 160 * D) / 1000 / 0.5 * (Tj - Tr)
        dTr = (41840 * R1 + 25105 * R2 + Qj) / (75.31 * A + 167.36 * B + 217.57 * C + 334.73 * D)
        dTj = (0.348 * 1882.8 * (85 - Tj) - Qj) / (0.6812 * 1882.8)
        return [-R1 - R2, -R1, R1 - R2, R2, dTr, dTj]

    solved = solve_ivp(rates, (0, 60), [12, 12, 0, 0, 20, 20], rtol=1e-9, atol=1e-9)
    ours = batch[["M[A]", "M[B]", "M[C]", "M[D]", "Tr", "Tj"]].iloc[-1]
    assert ours.to_numpy() == pytest.approx(solved.y[:, -1], rel=1e-5)


def test_the_batch_conserves_mass_and_heat(batch):
    mass = batch[["M[A]", "M[B]", "M[C]", "M[D]"]] @ [30, 100, 130, 160]
    assert mass.to_numpy() == pytest.approx(1560)
    last = batch.iloc[-1]
    released = 41840 * (12 - last["M[B]"]) + 25105 * last["M[D]"]
    supplied = gained(batch, 0.348 * 1882.8 * (85 - batch["Tj"]))
    stored = trapezoid(batch["capacity"], batch["Tr"]) + 0.6812 * 1882.8 * (last["Tj"] - 20)
    assert stored == pytest.approx(released + supplied, rel=1e-3)


def test_the_published_start_of_the_line_is_not_steady():
    truth = truth_of(pickling, [0, 1e-3], **pickling.FLOWS)
    assert 14.945 * truth["C[1]"].diff().iloc[-1] / 1e-3 == pytest.approx(0.145, abs=5e-4)
    overflows = truth[[f"overflow[{i}]" for i in range(1, 5)]].iloc[0]
    assert overflows.tolist() == pytest.approx([0.1445, 0, 0, 1.25])  # F1, F11, F10, F9


def test_the_line_conserves_acid_and_water():
    flows = {"F2": 0.05, "F3": 0.1, "F4": 0.03, "F5": 0.2, "F6": 1, "F7": 1.5, "F8": 1.7}
    truth = truth_of(pickling, np.linspace(0, 100, 201), **flows)
    C, r, overflow = (truth.filter(regex=rf"^{name}\[") for name in ("C", "r", "overflow"))
    assert (overflow.sum(axis=1) + 5e-4).to_numpy() == pytest.approx(0.2 + 1.7)
    lost = (C * overflow.to_numpy()).sum(axis=1) + 5e-4 * C["C[6]"] + 14.945 * r.sum(axis=1)
    stored = 14.945 * (C.iloc[-1] - C.iloc[0]).sum()
    assert stored == pytest.approx(gained(truth, 0.2 * 6.034 + 1.7 * 5e-8 - lost), rel=1e-4)


def test_the_set_points_of_the_line_are_a_steady_state():
    C, loss = list(pickling.SETPOINTS.values()), 14.945 * 0.003267
    source = [C[1], C[2], 6.034, C[4], C[5], 5e-8]
    flows = {
        name: (loss * C[i] * (i < 3) - 5e-4 * (C[i - 1] - C[i]) * (i > 0)) / (source[i] - C[i])
        for i, name in enumerate(["F2", "F3", "F5", "F6", "F7", "F8"])
    }
    run = dr.simulate(pickling.plant(), [0, 200], inputs=flows | {"F4": 0}, start="steady")
    assert run.truth[list(pickling.SETPOINTS)].iloc[-1].tolist() == pytest.approx(C, 1e-5, 0)


def test_the_membrane_reactor_conserves_mass():
    truth = truth_of(membrane_reactor, np.linspace(0, 120, 481), Tjsp=364)
    mass = truth[["N[acid]", "N[butanol]", "N[ester]", "N[water]"]] @ [60.05, 74.12, 116.16, 18.02]
    drawn = gained(truth, truth["permeate"])
    assert mass.iloc[0] - mass.iloc[-1] == pytest.approx(18.02 * drawn, rel=1e-3)
    assert (truth["N[ester]"] + truth["N[butanol]"]).to_numpy() == pytest.approx(0.15 * 5.47)


def test_without_its_membrane_the_reactor_stops_at_equilibrium():
    last = truth_of(membrane_reactor, np.linspace(0, 600, 61), Tjsp=363, membrane=0).iloc[-1]
    assert last["Tr"] == pytest.approx(363, abs=1e-3)
    quotient = last["N[ester]"] * last["N[water]"] / (last["N[acid]"] * last["N[butanol]"])
    assert quotient == pytest.approx(4.531 / 4.376 * np.exp(700 / 363), rel=1e-4)
