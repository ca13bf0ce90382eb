"""Plants with many states, whose windows are condensed onto their readings."""

import numpy as np
import pandas as pd
import pyomo.dae as dae
import pyomo.environ as pyo
import pytest
from scipy.linalg import expm
from threadpoolctl import threadpool_info, threadpool_limits

import dr_opt as dr
from dr_opt._solve.window import condensed, descent
from dr_opt._solve.window.riccati import RiccatiSmoother
from dr_opt_models import cstr, distillation

CELLS = 54
NAMES = [f"x[{i}]" for i in range(CELLS)]


def chain(rates) -> pyo.ConcreteModel:
    """Cells whose rates are `rates(m, i, t)`, with a feed u and an algebraic outflow y."""
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.x = pyo.Var(range(CELLS), m.t, initialize=1.0)
    m.u, m.y = pyo.Var(m.t, initialize=1.0), pyo.Var(m.t, initialize=2.0)
    m.dx = dae.DerivativeVar(m.x)
    m.cell = pyo.Constraint(range(CELLS), m.t, rule=lambda m, i, t: m.dx[i, t] == rates(m, i, t))
    m.out = pyo.Constraint(m.t, rule=lambda m, t: m.y[t] == m.x[CELLS - 1, t] + m.x[20, t])
    return m


def linear(A: np.ndarray) -> dr.Plant:
    m = chain(lambda m, i, t: sum(a * m.x[j, t] for j, a in enumerate(A[i]) if a))
    m.u.fix()
    meters = [dr.Meter("a", "x[0]", 0.1), dr.Meter("y", "y", 0.1)]
    return dr.Plant(m, meters, drift=dict.fromkeys(NAMES, 0.05), prior=dict.fromkeys(NAMES, (1, 1)))


def kalman_filter(A: np.ndarray, frame: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """The last mean and sigmas, for samples one unit apart."""
    F, eye = expm(A), np.eye(CELLS)
    x, P, meters = np.ones(CELLS), eye, [eye[0], eye[-1] + eye[20]]
    for k, readings in enumerate(frame.to_numpy()):
        if k:
            x, P = F @ x, F @ P @ F.T + 0.05**2 * eye
        for h, y in zip(meters, readings, strict=True):
            if not np.isnan(y):
                gain = P @ h / (h @ P @ h + 0.01)
                x, kept = x + gain * (y - h @ x), eye - np.outer(gain, h)
                P = kept @ P @ kept.T + 0.01 * np.outer(gain, gain)
    return x, np.sqrt(P.diagonal())


@pytest.mark.parametrize("coupling", ["chain", "jacket"])
def test_a_linear_plant_gives_the_kalman_filter(coupling):
    """A chain is factorised as a band. A jacket that touches every cell needs a sparse LU."""
    A = 0.5 * (np.eye(CELLS, k=-1) - np.eye(CELLS)) + 0.1 * np.eye(CELLS, k=1)
    if coupling == "jacket":
        A[30] += 0.002
        A[:, 30] += 0.01
    plant = linear(A)
    frame = dr.simulate(plant, np.arange(7.0), drift=True).readings
    frame.iloc[2], frame.iloc[4, 0], frame.iloc[6, 1] = np.nan, np.nan, np.nan
    run, (x, sigma) = dr.MovingHorizon(plant, 3).run(frame), kalman_filter(A, frame)
    assert np.abs((run.values[NAMES].iloc[-1] - x) / sigma).max() < 1e-3
    assert run.sigmas[NAMES].iloc[-1].tolist() == pytest.approx(sigma, rel=1e-3)


def test_an_unstable_plant_keeps_its_digits():
    """Its first cell would grow by e^40 over the window, if it were not read."""
    A = -0.5 * np.eye(CELLS)
    A[0, 0] = 4.0
    frame = pd.DataFrame({"a": np.zeros(11), "y": 2 * np.exp(-0.5 * np.arange(11))})
    run, (x, sigma) = dr.MovingHorizon(linear(A), 10).run(frame), kalman_filter(A, frame)
    assert (run.steps["status"] == "ok").all()
    assert np.abs((run.values[NAMES].iloc[-1] - x) / sigma).max() < 1e-3
    assert run.sigmas[NAMES].iloc[-1].tolist() == pytest.approx(sigma, rel=1e-3)


@pytest.fixture(scope="module")
def reactor():
    """A feed that steps, a spike, a gap, and a meter whose error persists."""

    def rates(m, i, t):
        return 2 * ((m.x[i - 1, t] if i else m.u[t]) - m.x[i, t]) - 0.05 * m.x[i, t] ** 2

    meters = [dr.Meter("u", "u", 0.02), dr.Meter("a", "x[0]", 0.02), dr.Meter("y", "y", 0.02)]
    meters.append(dr.Meter("b", "x[3]", 0.02, persistence=2.0))
    prior = dict.fromkeys(NAMES, (1.0, 0.03))
    plant = dr.Plant(chain(rates), meters, drift={"u": 0.002}, jumps=["u"], prior=prior)
    frame = dr.simulate(plant, 0.25 * np.arange(12), inputs={"u": [1.0] * 5 + [1.4] * 7}).readings
    frame.iloc[9, 1] += 0.3
    frame.iloc[3, 2] = np.nan
    return plant, frame


@pytest.mark.parametrize("options", [{}, {"loss": "huber"}])
def test_it_finds_what_the_riccati_smoother_finds(reactor, options, monkeypatch):
    plant, frame = reactor
    smooth, windows, made = bool(options), [], condensed._CondensedWindow
    monkeypatch.setattr(condensed, "_CondensedWindow", lambda *a: windows.append(0) or made(*a))
    ours = dr.MovingHorizon(plant, 4, **options).run(frame, smooth=smooth)
    assert len(windows) > len(frame)
    monkeypatch.setattr(descent, "MANY_STATES", CELLS + 1)
    other = dr.MovingHorizon(plant, 4, **options).run(frame, smooth=smooth)
    assert "u" in ours.steps["jumps"].tolist() and "a" in ours.steps["suspect"].tolist()
    assert np.abs(((ours.values - other.values) / other.sigmas).to_numpy()).max() < 1e-3
    pd.testing.assert_frame_equal(ours.sigmas, other.sigmas, rtol=1e-3)
    pd.testing.assert_frame_equal(ours.innovations, other.innovations, atol=1e-3)
    steps = (run.steps.drop(columns=["seconds", "iterations"]) for run in (ours, other))
    pd.testing.assert_frame_equal(*steps, rtol=1e-3, atol=1e-3)


def test_a_checkpoint_goes_on_with_the_same_numbers(reactor, tmp_path):
    plant, frame = reactor
    first = dr.MovingHorizon(plant, 3)
    first.run(frame.iloc[:7])
    first.save(tmp_path / "state")
    second = dr.MovingHorizon(plant, 3).restore(tmp_path / "state")
    assert first.run(frame.iloc[7:9]).values.equals(second.run(frame.iloc[7:9]).values)


def test_the_blas_has_one_thread_within_a_step_alone(reactor, monkeypatch):
    def threads():
        return {one["num_threads"] for one in threadpool_info() if "scipy" in one["filepath"]}

    (plant, frame), seen, made = reactor, [], condensed._CondensedWindow
    monkeypatch.setattr(
        condensed, "_CondensedWindow", lambda *a: seen.append(threads()) or made(*a)
    )
    with threadpool_limits(2, "blas"):
        if threads() != {2}:
            pytest.skip("This BLAS has no pool of threads.")
        dr.MovingHorizon(plant, 3).run(frame.iloc[:1])
        assert seen[0] == {1} and threads() == {2}


@pytest.mark.parametrize("model", [cstr, distillation])
def test_a_small_plant_saves_work_on_unmoved_stages_and_changes_no_bit(model, monkeypatch):
    plant, frame, saved = model.plant(), model.simulated(0).readings.iloc[:9], []
    unmoved = RiccatiSmoother._unmoved
    monkeypatch.setattr(
        RiccatiSmoother, "_unmoved", lambda *a: saved.append(found := unmoved(*a)) or found
    )
    ours = dr.MovingHorizon(plant, 4).run(frame)
    assert sum(len(stages) >= 3 for stages in saved) >= 4
    monkeypatch.setattr(RiccatiSmoother, "_unmoved", lambda *_: range(0))
    other = dr.MovingHorizon(plant, 4).run(frame)
    assert ours.values.equals(other.values) and ours.sigmas.equals(other.sigmas)
