"""The moulding machine against closed forms, and what its study must show."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad

import dr_opt as dr
from dr_opt_models import injection as machine
from dr_opt_models.studies import _injection_control as control
from dr_opt_models.studies import injection as study

TIMES = np.arange(0, 0.8, 0.01)


def distances(mould, law, seed=1):
    """From the set point: at first, and after the published number of iterations or our one."""
    return [row.ours for row in study.play((mould, law), seed, True).rows[:2]]


@pytest.mark.parametrize("mould, flow_index", [(2, 1.0), (3, 0.5)])
def test_what_the_screw_displaces_is_filled_or_compressed(mould, flow_index):
    run = dr.simulate(
        study.process(mould, flow_index), TIMES, inputs={"velocity": {0: 25, 0.4: 15}}
    )
    end = run.truth.iloc[-1]
    filled = machine.ENTRY * quad(machine.MOULDS[mould], 0, end["front"])[0]
    compressed = machine.COMPLIANCE * (end["pressure"] - machine.RESISTANCE)
    assert filled + compressed == approx(machine.BARREL * (25 * 0.4 + 15 * 0.39), rel=1e-6)


def test_the_front_answers_a_late_step_more_slowly_than_an_early_one():
    def flow(velocity):
        return dr.simulate(study.process(2, 1.0), TIMES, inputs={"velocity": velocity}).truth[
            "flow"
        ]

    steady = flow(25)
    early, late = ((steady - flow({0: 25, TIMES[k]: 15})).iloc[k + 5] for k in (5, 70))
    assert 0 < late < 0.7 * early < 0.7 * 10 * machine.BARREL


def test_the_ramps_for_a_known_mould_keep_the_front_on_its_set_point():
    fronts, profile = np.linspace(0, 140, 100), control.Inversion(39.0, None)
    profile.aim(fronts, machine.ENTRY * np.array([machine.MOULDS[3](x) for x in fronts]))
    shot = study.shoot(study.process(3, 1.0), profile, 0).truth
    assert shot["stroke"].iloc[-1] == approx(39, abs=0.3)
    assert shot["front"].to_numpy() == approx(100 * shot.index.to_numpy(), abs=0.5)


@pytest.mark.parametrize("mould", study.PUBLISHED)
def test_the_slopes_learn_in_the_published_iterations_and_one_reconciled_shot_does_as_well(mould):
    (first, learnt), (_, ours) = distances(mould, study.LOCAL), distances(mould, study.OURS)
    assert first > 3 * study.STRAIGHT
    assert learnt < study.STRAIGHT
    assert ours < 0.5


def test_the_point_to_point_law_does_not_straighten_mould_3():
    assert distances(3, study.POINTS)[1] > 3 * study.STRAIGHT


@pytest.mark.parametrize("law", [study.OURS, study.OURS_WRONG])
def test_the_cross_section_is_found_within_its_sigmas(law):
    found = {row.metric: row.ours for row in study.play((3, law), 1, True).rows}
    assert found["rms error of the cross-section, %"] < 3
    assert found["95 % intervals of the cross-section cover, %"] > 80


@pytest.mark.slow
@pytest.mark.parametrize("drifts", [study.DRIFTS, study.WRONG_DRIFTS])
def test_tune_gives_the_stored_drifts(drifts):
    assert drifts.tune().parameters["used"].tolist() == approx([*drifts.stored.values()], rel=0.1)
