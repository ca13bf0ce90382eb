"""What the studies of the papers' plants must show, for one seed."""

import pytest
from pytest import approx

from dr_opt_models.studies import acetylene, distillation, gasholder, peroxide_cstr, recycle_purge


def rows(study, run, short=False):
    return {row.metric: row.ours for row in study.play(run, 0, short).rows}


def test_acetylene_keeps_its_limit_though_the_readings_do_not():
    found = rows(acetylene, acetylene.NEAR_LIMIT)
    assert found["highest estimate, ppm"] <= 0.1 + 1e-9 < found["highest reading, ppm"]


def test_the_bias_of_the_acetylene_analyser_is_removed():
    found = rows(acetylene, "bias estimated")
    assert found["final error, % of the bias"] < 3 * found["its own sigma, % of the bias"] < 30


def test_the_column_beats_the_best_published_error_on_every_stage():
    found = rows(distillation, "ExtendedKalman")
    for stage, best in zip((5, 6, 7, 8), (0.22, 0.14, 0.10, 0.07), strict=True):
        assert found[f"rms error on stage {stage}, K"] < best


def test_the_inert_follows_a_first_order_response():
    found = rows(recycle_purge, "ExtendedKalman")
    assert found["time constant"] == approx(4000, rel=0.15)
    assert found["hold-up cut at the end, %"] == approx(5, abs=0.4)


@pytest.mark.parametrize("case", ["coolant up to 200", "up to 200, UA falls 30 %"])
def test_the_peroxide_tank_reaches_both_set_points(case):
    found = rows(peroxide_cstr, (case, peroxide_cstr.GMC), short=True)
    assert [found[f"T at set point {n}, K"] for n in (1, 2)] == approx([306.16, 302.16], abs=0.1)
    assert found["rms error of c, %"] < 1
    assert found["rms error of UA, %"] < 8


def test_the_gasholders_forecast_beats_holding_the_last_flows():
    found = gasholder.play("day", 0, False).rows
    cuts = [row.ours for row in found if row.metric == "cut by the predictors, %"]
    assert len(cuts) == 5
    assert min(cuts) > 30
    assert found[0].ours > 20  # the level, reconciled
