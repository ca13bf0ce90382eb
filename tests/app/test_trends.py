"""The points that a chart is sent."""

import numpy as np
import pandas as pd
import pytest

from dr_opt._app.tasks.outcome import FrameTrends
from dr_opt._app.trends import Trends, estimated


def series(view, name="x"):
    return {one["kind"]: one for one in view["panels"][name]["series"]}


@pytest.mark.parametrize("seed", range(5))
def test_each_pixel_has_the_least_and_the_most_of_its_samples(seed):
    random = np.random.default_rng(seed)
    times, values = np.cumsum(random.exponential(size=3000) ** 3), random.normal(size=3000)
    values[random.random(3000) < 0.5] = np.nan
    trends = Trends(times)
    trends.add("x", [("reading", "", values)])
    start, end = np.sort(random.uniform(0, times[-1], 2))
    view = trends.view(["x"], start, end, 40)
    assert view["times"][0] < start < end < view["times"][-1]
    assert len(view["times"]) <= 43
    kept = (times >= view["times"][0]) & (times <= view["times"][-1])
    groups = pd.Series(values[kept]).groupby(np.digitize(times[kept], view["times"]))
    sent = series(view)["reading"]
    np.testing.assert_array_equal(np.array(sent["low"], float), groups.min())
    np.testing.assert_array_equal(np.array(sent["high"], float), groups.max())


def test_one_spike_in_a_year_of_minutes_is_seen_and_can_be_zoomed_to(tmp_path):
    values = np.zeros(525_600)
    values[333_333] = 7.0
    trends = Trends(60.0 * np.arange(len(values)), "UTC")
    trends.add("x", [("reading", "", values)])
    stored = Trends.load(tmp_path / trends.save(tmp_path))
    whole = stored.view(["x"], -np.inf, np.inf, 1000)
    assert whole["grouped"]
    assert len(whole["times"]) <= 1002
    assert sum(series(whole)["reading"]["high"]) == 7
    near = stored.view(["x"], 60 * 333_332, 60 * 333_334, 1000)
    assert (near["grouped"], series(near)["reading"]["low"]) == (False, [0, 0, 7, 0, 0])


def test_a_step_that_was_not_solved_is_no_part_of_the_estimate():
    trends = Trends(np.arange(2.0))
    trends.add("x", estimated(np.array([10.0, 20.0]), np.ones(2), np.array([True, False])))
    sent = series(trends.view(["x"], 0, 1, 100))
    assert (sent["estimate"]["low"], sent["unsolved"]["low"]) == ([10, None], [None, 20])
    assert sent["upper"]["low"] == [pytest.approx(11.96, abs=1e-3), None]


@pytest.mark.parametrize(
    ("index", "times", "zone"),
    [
        (pd.DatetimeIndex(["1970-01-02", "1970-01-01"]), [0, 86400], "UTC"),
        (
            pd.DatetimeIndex(["1970-01-02", "1970-01-01"], tz="Asia/Tokyo"),
            [-32400, 54000],
            "Asia/Tokyo",
        ),
        (pd.to_timedelta([2, 1], "min"), [60, 120], None),
    ],
)
def test_rows_are_put_in_the_order_of_time(index, times, zone):
    built = FrameTrends(index, None)
    assert (built.trends.times.tolist(), built.trends.zone) == (times, zone)
    assert built.of(pd.DataFrame({"x": [2.0, 1.0]}, index), "x").tolist() == [1, 2]
