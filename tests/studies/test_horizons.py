import dataclasses
import json
import math
import time

import numpy as np
import pandas as pd
import pyomo.dae as dae
import pyomo.environ as pyo
import pytest

import dr_opt as dr
from dr_opt._cli.main import main
from dr_opt._pyomo.plant import compiled_form
from dr_opt._studies.lag import steps_in
from dr_opt._studies.trials import held_out_trial


def level(**options):
    """A level that stays where it is, read with sigma 1; `twice` is not read."""
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, 1))
    m.h, m.twice = pyo.Var(m.t, initialize=5), pyo.Var(m.t)
    m.dh = dae.DerivativeVar(m.h)
    m.still = pyo.Constraint(m.t, rule=lambda m, t: m.dh[t] == 0)
    m.double = pyo.Constraint(m.t, rule=lambda m, t: m.twice[t] == 2 * m.h[t])
    return dr.Plant(m, [dr.Meter("LI", "h", 1.0)], **options)


PLANT = level()


def simulated(seed, truth=(5.0,) * 60, noise=1.0):
    h = pd.Series(truth, np.arange(len(truth), dtype=float))
    readings = h + noise * np.random.default_rng(seed).normal(size=len(h))
    return dr.Simulation(readings.to_frame("LI"), pd.DataFrame({"h": h, "twice": 2 * h}))


class Filter(dr.Estimator):
    """Moves a share of the way to each reading."""

    def __init__(self, plant, share=1.0, status="ok", pause=0):
        super().__init__(plant)
        self.share, self.status, self.pause, self.h = share, status, pause, None

    def step(self, at, readings):
        time.sleep(self.pause)
        if not math.isnan(readings["LI"]):
            before = readings["LI"] if self.h is None else self.h
            self.h = before + self.share * (readings["LI"] - before)
        return dr.Estimate(at, {"h": self.h}, {"h": 1.0}, self.status)


def rms(errors):
    return float(np.sqrt(np.mean(np.square(errors))))


@pytest.fixture(scope="module")
def study():
    return dr.compare_horizons(PLANT, simulated, horizons=[3, 1, 8], seeds=3, smooth=True)


def test_the_cuts_are_those_of_a_moving_a_running_and_an_overall_mean(study):
    expected = []
    for seed in range(3):
        errors = simulated(seed).readings["LI"] - 5
        means = errors.rolling(4).mean(), errors.expanding().mean(), 0 * errors + errors.mean()
        expected.append([100 * (1 - rms(mean[10:]) / rms(errors[10:])) for mean in means])
    moving, running, overall = np.transpose(expected)
    scores = study.scores
    assert scores.loc["H=3 no arrival", "cut"] == pytest.approx(moving.mean(), abs=1e-3)
    assert scores.loc["H=3 no arrival", "cut_sd"] == pytest.approx(moving.std(ddof=1), abs=1e-3)
    remembering = ["H=1", "H=8", "ExtendedKalman", "Recursive"]
    assert scores.loc[remembering, "cut"].tolist() == pytest.approx([running.mean()] * 4, abs=1e-3)
    assert scores.loc["H=3", "smoothed_cut"] == pytest.approx(overall.mean(), abs=1e-3)
    assert study.runs.loc["H=3 no arrival", "cut"].tolist() == pytest.approx(moving, abs=1e-3)
    assert "smoothed cut" in str(study) and scores["lag"].isna().all()


def test_the_shortest_horizon_that_is_as_good_is_recommended(study):
    assert (study.recommended, study.horizon, study.arrival) == ("H=1", 1, "filter")
    assert str(study).startswith("Use horizon 1 with the arrival cost")


def test_the_budget_holds_for_the_95th_percentile(study):
    scores = study.scores[study.scores["arrival"] == "none"].assign(median_ms=0.5, p95_ms=[1, 2, 3])

    def within(budget):
        return dataclasses.replace(study, scores=scores, budget=budget)

    assert [within(budget).horizon for budget in (None, 0.0025, 0.001, 0.0009)] == [8, 3, 1, None]
    assert "H=8 no arrival has" in str(within(0.0025)) and "too slow" in str(within(0.0025))
    assert "No horizon keeps the budget of 0.9 ms" in str(within(0.0009))
    assert "may do better still" in str(within(None))


def test_the_lag_of_a_window_and_of_a_filter_are_known():
    step = simulated(0, [5.0] * 30 + [8.0] * 30, noise=0.01)
    others = {"half": lambda plant: Filter(plant, 0.5), "stuck": lambda plant: Filter(plant, 0)}
    found = dr.compare_horizons(PLANT, step, horizons=[2, 7], arrivals="none", others=others)
    assert found.scores["lag"].tolist() == [2, 7, 3, math.inf]
    assert "never" in str(found)


def test_neither_a_random_walk_nor_a_fast_response_is_a_step():
    walk = np.random.default_rng(0).normal(size=20_000).cumsum()
    response = 1 - np.exp(-np.maximum(np.arange(50.0) - 20, 0))
    assert not steps_in(pd.Series(walk)) and not steps_in(pd.Series(response))
    assert [step.row for step in steps_in(pd.Series(walk + 50 * (np.arange(20_000) >= 70)))] == [70]


def test_times_are_per_step_and_failures_are_counted():
    others = {"slow": lambda p: Filter(p, pause=0.002), "bad": lambda p: Filter(p, status="failed")}
    scores = dr.compare_horizons(PLANT, simulated(0), horizons=1, others=others).scores
    assert 2 <= scores.loc["slow", "median_ms"] <= scores.loc["slow", "p95_ms"]
    assert scores["failed"].tolist() == [0, 0, 0, 100]
    assert scores.loc["slow", "cut"] == pytest.approx(0, abs=1e-9)


def test_real_data_are_scored_on_readings_that_the_estimator_never_saw():
    frame = simulated(1, (5.0,) * 150).readings
    found = dr.compare_horizons(
        PLANT, frame, horizons=1, arrivals="filter", others={"echo": Filter}
    )
    assert found.held_out and "held-out" in str(found)
    assert found.scores.loc["echo", "cut"] == pytest.approx(0, abs=1e-9)
    assert found.errors.loc[("H=1", "LI"), "rms"] == pytest.approx(
        rms(frame["LI"][10:] - 5), rel=0.05
    )
    trials = [held_out_trial(compiled_form(PLANT), frame, seed, None, 10) for seed in range(5)]
    assert sum(trial.given["LI"].isna() for trial in trials).tolist() == [0] * 10 + [1] * 140
    assert frame["LI"].notna().all()


def test_a_held_out_reading_is_predicted_with_its_bias():
    plant = PLANT.replace(meters=[dr.Meter("LI", "h", 0.1), dr.Meter("LB", "h", 0.1, bias=True)])
    frame = simulated(0, noise=0.1).readings.assign(LB=simulated(1, noise=0.1).readings["LI"] + 3)
    found = dr.compare_horizons(plant, frame, horizons=1, arrivals="filter", others={}, names="LB")
    assert found.errors["rms"].tolist() == pytest.approx([0.1], rel=0.3)


def test_a_name_without_a_meter_has_an_error_but_no_cut(study):
    found = dr.compare_horizons(
        PLANT,
        simulated,
        horizons=[1, 8],
        arrivals="none",
        names="twice",
        seeds=3,
        others={"echo": Filter},
    )
    wanted = 2 * study.errors.loc[("H=8 no arrival", "h"), "rms"]
    assert found.errors.loc[("H=8 no arrival", "twice"), "rms"] == pytest.approx(wanted)
    assert found.scores["cut"].isna().all() and found.horizon == 8
    assert found.scores.loc["echo", "failed"] == 100


def test_an_estimator_that_refuses_the_plant_is_left_out_with_its_reason():
    def refusing(plant):
        raise dr.ModelError("It needs a linear plant.")

    found = dr.compare_horizons(PLANT, simulated(0), horizons=1, others={"odd": refusing})
    assert "odd" not in found.scores.index
    assert found.verdict()[-1] == "odd is left out. It needs a linear plant."


def test_two_processes_give_the_same_errors(study):
    spread = dr.compare_horizons(PLANT, simulated, horizons=[3, 1, 8], seeds=3, smooth=True, jobs=2)
    pd.testing.assert_frame_equal(spread.runs, study.runs)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"horizons": [2, 0]}, "whole number from 1"),
        ({"horizons": []}, "at least one"),
        ({"arrivals": ["kalman"]}, "filter, none"),
        ({"seeds": 2.5}, "seeds"),
        ({"budget": -1}, "seconds"),
        ({"skip": 58}, "Too few rows"),
        ({"names": ["hh"]}, "Did you mean 'h'"),
        ({"loss": "l2"}, "huber"),
        ({"others": {"mine": Filter(PLANT)}}, "make a new estimator"),
        ({"others": {"mine": lambda plant: None}}, "make a new estimator"),
        ({"others": {"H=1": Filter}}, "that of a horizon"),
        ({"data": "run.csv"}, "frame of readings"),
        ({"data": simulated(0).readings, "names": ["twice"]}, "No meter reads twice"),
        ({"data": simulated(0).readings.iloc[::-1]}, "must increase"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(dr.Error, match=words):
        dr.compare_horizons(PLANT, **{"data": simulated, "horizons": 1, "seeds": 1, **arguments})


def test_the_command_line_uses_the_truth_or_else_the_data(tmp_path, capsys):
    stored, page, data = (str(tmp_path / name) for name in ("s.json", "s.html", "d.csv"))
    brief = ["--horizons", "2,5", "--seeds", "1", "--arrival", "none", "-o", stored]
    assert main(["horizons", "cstr", *brief, "--report", page]) == 0
    assert "Use horizon 5 without" in capsys.readouterr().out
    content = json.loads((tmp_path / "s.json").read_text())
    assert not content["summary"]["held_out"] and content["tables"]["scores"][0]["lag"] <= 3
    assert "Use horizon 5" in (tmp_path / "s.html").read_text(encoding="utf-8")
    assert main(["simulate", "cstr", "-o", data]) == 0
    assert main(["horizons", "cstr", data, *brief, "--score", "T"]) == 0
    assert json.loads((tmp_path / "s.json").read_text())["summary"]["held_out"]
    assert main(["horizons", "cstr", "--horizons", "2,x"]) == 2
