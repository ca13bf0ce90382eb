"""Readings put on a grid, against values worked out by hand and against pandas."""

import numpy as np
import pandas as pd
import pytest

import dr_opt as dr

pytestmark = pytest.mark.filterwarnings("ignore::dr_opt.ResultWarning")
NAN = np.nan


def long(*records):
    return pd.DataFrame(records, columns=["time", "tag", "value"])


def test_staggered_scans_are_said_to_be_untested_until_they_are_joined(saved):
    sheet = saved("stream,from,to,value,sigma\nA,,N,,1\nB,N,,,1\nC,N,,,1\n")
    plant = dr.read_flowsheet(sheet)[0]
    start = pd.Timestamp("2026-05-14 08:00")
    table = long(
        *(
            (start + pd.Timedelta(minutes=scan, milliseconds=130 * (place - 1)), tag, value + scan)
            for scan in range(5)
            for place, (tag, value) in enumerate({"A": 100, "B": 60, "C": 25}.items())
        )
    )
    first = dr.reconcile_history(plant, dr.read_history(table, plant=plant)).verdict()[0]
    assert "15 of 15" in first and "tested" in first and "every=" in first
    with pytest.warns(dr.ResultWarning, match="nearest reading, within 0.5 min"):
        frame = dr.read_history(table, plant=plant, every="1min")
    assert frame.index.tolist() == pd.date_range(start, periods=5, freq="min").tolist()
    objective = dr.reconcile_history(plant, frame).steps["objective"]
    np.testing.assert_allclose(objective, (15 - np.arange(5)) ** 2 / 3)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({}, [10, NAN, NAN, NAN, 50]),
        ({"max_age": 1}, [10, 10, NAN, 50, 50]),
        ({"rule": "last"}, [10, NAN, NAN, NAN, 50]),
        ({"rule": "last", "max_age": 2}, [10, 10, 10, NAN, 50]),
        ({"rule": "linear", "max_age": 3}, [10, 20, 30, 40, 50]),
        ({"rule": "linear", "max_age": 2}, [10, NAN, 30, NAN, 50]),
    ],
)
def test_rules_and_ages(options, expected):
    frame = dr.read_history(long((0, "A", 10), (4, "A", 50)), every=1, **options)
    np.testing.assert_allclose(frame["A"], expected)


@pytest.mark.parametrize("rule", ["last", "linear"])
def test_nothing_is_carried_past_a_bad_record_and_states_are_not_blended(rule):
    table = long((0, "A", 10), (1.5, "A", "Bad"), (3, "A", 40), (0, "V", "Open"), (3, "V", "Shut"))
    with pytest.warns(dr.ResultWarning):
        frame = dr.read_history(table, every=1, rule=rule, max_age=9)
    np.testing.assert_array_equal(frame["A"], [10, 10 if rule == "last" else NAN, NAN, 40])
    assert frame["V"].tolist() == [1, 1, 1, 0]


def test_repeated_readings_are_reported():
    with pytest.warns(dr.ResultWarning, match=r"no reading of their own: A \(3\)"):
        dr.read_history(long((0, "A", 10), (4, "A", 50)), every=1, rule="last", max_age=9)


@pytest.mark.parametrize("seed", range(3))
def test_against_pandas(seed):
    random = np.random.default_rng(seed)
    start = pd.Timestamp("2026-10-25 01:00", tz="Europe/Berlin")  # the clock goes back at 3
    times = start + pd.to_timedelta(np.sort(random.choice(10**7, 200, replace=False)), unit="ms")
    series = pd.Series(random.normal(size=200), times.as_unit("us"), name="A")

    def read(**options):
        return dr.read_history(
            series.to_frame(), every="1min", timezone="Europe/Berlin", **options
        )["A"]

    for rule, method in (("last", "ffill"), ("nearest", "nearest")):
        found = read(rule=rule, max_age="90s")
        expected = series.reindex(found.index, method=method, tolerance=pd.Timedelta("90s"))
        np.testing.assert_array_equal(found, expected)
    expected = series.resample("1min", closed="right", label="right").mean()
    np.testing.assert_allclose(read(rule="mean"), expected)


def test_round_off_moves_no_reading_to_another_row():
    table = pd.DataFrame({"time (s)": np.round(np.arange(50) * 0.1, 1), "A": np.arange(50.0)})
    for rule in ("nearest", "last", "linear", "mean"):
        assert dr.read_history(table, every="100ms", rule=rule)["A"].tolist() == list(range(50))


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"every": "1m"}, "not a length of time"),
        ({"every": 0}, "not a length of time"),
        ({"every": 60}, "needs a unit"),
        ({"rule": "last"}, "--every"),
        ({"every": "1s", "rule": "first"}, "nearest"),
        ({"every": "1s", "rule": "mean", "max_age": "1s"}, "leave out max_age"),
        ({"every": "1ms"}, "too large"),
    ],
)
def test_options_that_cannot_work(saved, options, said):
    with pytest.raises(dr.Error, match=said):
        dr.read_history(saved("time,A\n2026-01-01 00:00,1\n2026-02-01 00:00,2\n"), **options)
