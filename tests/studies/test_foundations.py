"""What the studies rest on: their stored drifts, their wrong models, and their scores."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import dr_opt as dr
from dr_opt_models import cstr
from dr_opt_models import pickling as line
from dr_opt_models.studies import (
    acetylene,
    batch_reactor,
    distillation,
    gasholder,
    membrane_reactor,
    peroxide_cstr,
    pickling,
)
from dr_opt_models.studies._reliability import NOTICED, WRONG, reliability, warns


def rows(study, run, short=True):
    return {row.metric: row.ours for row in study.play(run, 0, short).rows}


@pytest.mark.slow
@pytest.mark.parametrize("study", [batch_reactor, membrane_reactor, peroxide_cstr, gasholder])
def test_tune_gives_the_stored_drifts(study):
    """benchmarks/study_drifts.py checks those that take longer too."""
    used = study.DRIFTS.tune().parameters["used"]
    assert used.to_dict() == approx(
        {f"drift[{name}]": level for name, level in study.DRIFTS.stored.items()}, rel=0.1
    )


def test_error_and_coverage_are_counted_from_the_given_time():
    values, sigmas = pd.DataFrame({"x": [99, 11, 13, 7]}), pd.DataFrame({"x": [1.0, 1, 1, 2]})
    steps = pd.DataFrame({"status": "ok", "p_value": 0.5, "seconds": 0, "message": ""}, range(4))
    history, truth = dr.History(values, sigmas, steps), pd.DataFrame({"x": [10.0] * 4})
    found = reliability("", history, truth, {"x": (["x"], "%")}, since=1)
    assert [row.ours for row in found] == approx([10 * np.sqrt(19 / 3), 200 / 3, 0])


def test_a_verdict_is_read_as_a_warning_only_if_the_estimates_are_overconfident():
    plant, readings = cstr.plant(), cstr.simulated(0).readings
    lavish = plant.replace(meters=[replace(meter, sigma=0.15) for meter in plant.meters])
    assert not warns(dr.Recursive(plant).run(readings))
    assert not warns(dr.Recursive(lavish).run(readings))
    assert warns(dr.Recursive(plant).run(readings.assign(A=readings["A"] + 0.04)))
    assert warns(dr.Recursive(plant.replace(jumps=[])).run(readings))


def test_a_wrong_heat_capacity_puts_u_outside_its_interval():
    right, wrong = (rows(membrane_reactor, case) for case in ("nominal", WRONG))
    assert wrong["95 % intervals of U cover, %"] < 20 < 80 < right["95 % intervals of U cover, %"]


def test_the_weak_acid_lacks_two_per_cent():
    """In a short time, bath 3 falls behind by the acid that its feed did not bring."""
    usual, weak = (
        dr.simulate(plant, [0, 0.01], inputs=line.FLOWS).truth["C[3]"].iloc[-1]
        for plant in (line.plant(), pickling.weak_acid())
    )
    assert usual - weak == approx(0.01 * 0.145 * 0.02 * 6.034 / 14.945, rel=0.02)


def test_without_noise_the_readings_score_as_the_truth_does():
    loop = pickling.RIG.run(noise=0, until=5, setpoints={"C[2]": {0: 2.87, 2: 2.5}})
    assert pickling.as_read(loop, 2) == approx(loop.scores["IAE"]["C[2]"])


def test_smoothing_narrows_the_acetylene_intervals():
    case = acetylene.Case(5, 5, True)
    newest, smoothed = (
        acetylene.follow(case, 0, True, smooth).history.sigmas["acetylene"]
        for smooth in (False, True)
    )
    assert smoothed.iloc[:10].mean() < 0.8 * newest.iloc[:10].mean()
    assert smoothed.iloc[-1] == approx(newest.iloc[-1], rel=0.1)


@pytest.mark.slow
def test_a_wrong_tray_efficiency_goes_unnoticed_until_the_states_may_drift():
    covered = "95 % intervals of the four stages cover, %"
    wrong, retuned = (rows(distillation, run, False) for run in (WRONG, distillation.RETUNED))
    assert wrong[covered] < 50 < 90 < retuned[covered]
    assert wrong[NOTICED] == 0


@pytest.mark.slow
def test_self_tuning_lq_costs_less_than_the_published_fixed_controller():
    fixed, tuned = (
        rows(peroxide_cstr, (peroxide_cstr.FOULING, name), False)[f"{name}: cost"]
        for name in ("fixed integral", peroxide_cstr.SELF_TUNING)
    )
    assert tuned < 0.9 * fixed
