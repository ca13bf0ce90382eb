"""The knobs of the thesis's closed loops."""

import pandas as pd
import pytest

import dr_opt as dr
from dr_opt_models.studies import batch_reactor, membrane_reactor, pickling

RIG = batch_reactor.RIG


def test_a_rig_repeats_its_study():
    row = batch_reactor.play(("regulation, -30 % U", batch_reactor.MAIN), 0, True).rows[0]
    run = RIG.run(mismatch={"U": -30}, until=20)
    assert run.scores["IAE"]["Tr"] == pytest.approx(row.ours, rel=1e-9)


def test_the_noise_scales_the_errors_of_the_readings():
    runs = [RIG.run(noise=factor, until=1) for factor in (0, 1, 3)]
    none, usual, triple = (run.readings["TI-r"] - run.truth["Tr"] for run in runs)
    assert (none == 0).all()
    assert usual.std() > 0.05
    pd.testing.assert_series_equal(triple, 3 * usual, atol=1e-9)


def test_a_lower_gain_heats_more_slowly():
    slow = RIG.run(tuning={"Tr": {"k1": 0.01}}, until=5)
    assert slow.truth["Tr"].iloc[-1] < RIG.run(until=5).truth["Tr"].iloc[-1] - 5


@pytest.mark.parametrize("study", [batch_reactor, membrane_reactor, pickling])
def test_no_mismatch_is_the_model_itself(study):
    rig = study.RIG
    plain, zero = rig.run(until=2), rig.run(until=2, mismatch=dict.fromkeys(rig.constants, 0))
    pd.testing.assert_frame_equal(zero.truth[plain.truth.columns], plain.truth, rtol=1e-6)
    assert set(rig.shown) <= {*plain.truth, *plain.estimates.values}


@pytest.mark.parametrize(
    "knob", [{"mismatch": {"V": 1}}, {"tuning": {"Tj": {}}}, {"noise": -1}, {"until": 0}]
)
def test_a_knob_that_cannot_be_used_is_refused(knob):
    with pytest.raises(dr.DataError):
        RIG.run(**knob)
