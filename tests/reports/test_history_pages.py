import dataclasses

import numpy as np
import pandas as pd
import pytest
from pages import marked, noisy, reported, rows, section, text, train

import dr_opt as dr
from dr_opt._reports.suspects import MeterRecord

PLANT, TRUTH = train(2, {})


def test_a_year_of_minutes_makes_a_small_page_that_finds_the_bias_and_the_spike(tmp_path):
    frame = noisy(TRUTH, 525_600)
    frame.loc["2026-09-01":, "S1"] += 6
    frame.loc["2026-02-03 04:05", "S0"] += 40
    frame.loc["2026-05", "feed 1"] = np.nan
    page = reported(dr.reconcile_history(PLANT, frame), tmp_path)
    assert section(page, "verdict").get("class") == "alert"
    assert marked(page, "alert") == {"S1"}
    meters = rows(page, "meters")
    assert meters["S0"]["at"] == "2026-02-03 04:05:00"
    assert meters["feed 1"]["missing"] == "44,640"
    assert (tmp_path / "report.html").stat().st_size < 600_000


@pytest.mark.parametrize("loss", ["squares", "biweight"])
def test_the_z_of_a_row_is_that_of_reconciling_it_alone(loss):
    frame = noisy(TRUTH, 1, seed=3) + np.eye(7)[4] * 12
    record = MeterRecord(dr.reconcile_history(PLANT, frame, loss=loss), PLANT)
    alone = dr.reconcile(PLANT, frame.iloc[0]).meters["z"]
    compared = alone.index if loss == "squares" else [alone.abs().idxmax()]
    assert record.table["mean z"][compared].tolist() == pytest.approx(
        alone[compared].tolist(), rel=0.03
    )


def test_sound_meters_are_seldom_marked():
    histories = (dr.reconcile_history(PLANT, noisy(TRUTH, 300, seed)) for seed in range(60))
    assert sum(bool(MeterRecord(history, PLANT).tones) for history in histories) <= 6


def test_one_gross_row_among_many_is_not_put_down_to_chance(tmp_path):
    frame = noisy(TRUTH, 200)
    assert (
        section(reported(dr.reconcile_history(PLANT, frame), tmp_path), "verdict").get("class")
        == "good"
    )
    frame.iloc[50, 4] += 30
    verdict = section(reported(dr.reconcile_history(PLANT, frame), tmp_path), "verdict")
    assert verdict.get("class") == "caution"
    assert "do not rely on them: 2026-01-01 00:50:00" in text(verdict)


def test_rows_that_were_not_tested_are_not_said_to_agree(tmp_path):
    frame = noisy(TRUTH, 200)
    frame.iloc[50, 4] += 30
    history = dr.reconcile_history(PLANT, frame)
    steps = history.steps.assign(p_value=np.nan)
    page = reported(dataclasses.replace(history, steps=steps), tmp_path)
    assert "No row was tested, but check" in text(section(page, "verdict"))


@pytest.mark.parametrize("zeros", [slice(3, 5), slice(None)])
def test_rows_that_were_not_solved_are_counted_with_their_reason(tmp_path, zeros):
    plant = PLANT.replace(meters=[dr.Meter(tag, tag, "5%") for tag in TRUTH])
    frame = noisy(TRUTH, 8)
    frame.iloc[zeros, 0] = 0
    page = reported(dr.reconcile_history(plant, frame), tmp_path)
    assert section(page, "verdict").get("class") != "good"
    bad = rows(page, "messages")["bad data"]
    assert int(bad["rows"]) == len(frame[zeros]) and "sigma of zero" in bad["message"]


@pytest.mark.parametrize("index", [["<a>", "b", "$c$"], pd.to_timedelta([0, 1, 2], "h"), [3, 1, 1]])
def test_any_index_will_do_and_so_will_a_history_without_its_plant(tmp_path, index):
    history = dr.reconcile_history(PLANT, noisy(TRUTH, 3).set_axis(index))
    page = reported(dataclasses.replace(history, plant=None), tmp_path)
    assert section(page, "flowsheet") is None
    assert "95 % band" in text(section(page, "trends").find(".//svg"))


def test_the_diagnosis_of_a_history_gives_the_onset(tmp_path):
    frame = noisy(TRUTH, 200)
    frame.iloc[120:, 4] += 8
    page = reported(dr.diagnose_history(PLANT, frame), tmp_path)
    assert marked(page, "alert") == {"S1"}
    assert rows(page, "suspect-meters")["S1"]["onset"] == "2026-01-01 02:00:00"
