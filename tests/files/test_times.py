"""Time stamps: their spellings, their zones, and changes of the clock."""

import numpy as np
import pandas as pd
import pytest

import dr_opt as dr


@pytest.fixture
def read(saved):
    """The frame of these times, with the row's place in the file as its reading."""

    def frame(times, heading="time", **options):
        rows = "".join(f"{time};{number}\n" for number, time in enumerate(times))
        return dr.read_history(saved(f"{heading};A\n{rows}"), **options)

    return frame


@pytest.mark.parametrize(
    "text",
    [
        "2026-03-14T15:09:00",
        "2026-03-14 15:09:00,000",
        "2026/3/14 15:09",
        "14/03/2026 15:09",
        "14/03/26 15:09",
        "14-03-2026 15:09",
        "14.03.26 15:09:00",
        "3/14/2026 3:09:00 PM",
        "3/14/2026, 3:09\u202fpm",
        "14-Mar-26 15:09:00",
        "14MAR2026:15:09:00",
        "14. März 2026 15:09",
        "March 14th, 2026 3:09 p.m.",
        "Sat, 14 Mar 2026 15:09:00",
        "20260314T150900",
        "2026年3月14日 15:09",
    ],
)
def test_spellings(read, text):
    assert read([text]).index.tolist() == [pd.Timestamp(2026, 3, 14, 15, 9)]


def test_midnight_and_noon(read):
    times = ["3/14/2026 12:30 AM", "3/14/2026 12:30 PM", "3/15/2026"]
    assert read(times).index.strftime("%d %H:%M").tolist() == ["14 00:30", "14 12:30", "15 00:00"]


def test_day_or_month_first(read):
    with pytest.raises(dr.DataError, match=r"row 2.*03/04/2026.*--dates dmy.*--dates mdy"):
        read(["03/04/2026 10:00"])
    assert read(["03/04/2026"], dates="dmy").index[0] == pd.Timestamp(2026, 4, 3)
    assert read(["03/04/2026"], dates="mdy").index[0] == pd.Timestamp(2026, 3, 4)
    assert read(["03/04/2026", "13/04/2026"]).index[0] == pd.Timestamp(2026, 4, 3)
    assert read(["03.04.2026"]).index[0] == pd.Timestamp(2026, 4, 3)


@pytest.mark.parametrize(
    ("times", "message"),
    [
        (["13/04/2026", "04/14/2026"], "unlike the others"),
        (["2026-02-28 10:00", "2026-02-30 10:00"], "row 3.*no date"),
        (["2026-02-28 10:00", "2026-02-28 10:61"], "row 3.*time of day"),
        (["2026-02-28 10:00Z", "2026-02-28 11:00"], "row 3.*without a zone"),
        (["2026-02-28 10:00 IST"], "unknown zone"),
        (["23:59", "00:00"], "row 3.*needs its date"),
        (["26-03-14 10:00"], "--dates ymd"),
    ],
)
def test_refusals(read, times, message):
    with pytest.raises(dr.DataError, match=message):
        read(times)


def test_numbers_that_count_days_or_unix_seconds(read):
    noon = pd.Timestamp(2026, 3, 14, 12)
    assert read([46095.5], "date").index[0] == noon
    assert read([1773489600], "timestamp").index[0] == noon.tz_localize("UTC")
    assert read([1773489600000], "timestamp").index[0] == noon.tz_localize("UTC")
    minutes = [46095.5, 46095.5006944444]
    with pytest.raises(dr.DataError, match="--dates serial"):
        read(minutes)
    assert read(minutes, dates="serial").index[1] == noon + pd.Timedelta(minutes=1)
    assert read(minutes, dates="number").index.tolist() == minutes


def local(day, step, rows=12):
    """Instants around a change of the clock in Berlin."""
    start = pd.Timestamp(f"{day} 00:00", tz="UTC") - 2 * pd.Timedelta(step)
    return pd.date_range(start, periods=rows, freq=step).tz_convert("Europe/Berlin")


@pytest.mark.parametrize("day", ["2026-03-29", "2026-10-25"])
@pytest.mark.parametrize("step", ["20min", "1h", "17min"])
@pytest.mark.parametrize("zone", ["", "%z", " %Z"])
def test_change_of_the_clock(read, day, step, zone):
    truth = local(day, step)
    texts = truth.strftime("%Y-%m-%d %H:%M" + zone)
    frame = read(texts, timezone=None if zone else "Europe/Berlin")
    assert frame.index.tolist() == truth.tolist()
    assert frame["A"].tolist() == list(range(12))


@pytest.mark.parametrize("step", ["20min", "1h", "17min"])
def test_change_of_the_clock_is_noticed_without_a_zone(read, step):
    with pytest.raises(dr.DataError, match="--timezone"):
        read(local("2026-10-25", step).tz_localize(None))
    with pytest.warns(dr.ResultWarning, match="--timezone"):
        read(local("2026-03-29", step).tz_localize(None))


@pytest.mark.parametrize("step", ["20min", "1h"])
@pytest.mark.parametrize("order", ["by time", "by tag", "newest first"])
def test_repeated_hour_in_a_long_table(saved, step, order):
    truth = local("2026-10-25", step)
    rows = [(time, tag, n) for n, time in enumerate(truth.tz_localize(None)) for tag in "AB"]
    rows = {"by tag": sorted(rows, key=lambda row: row[1]), "newest first": rows[::-1]}.get(
        order, rows
    )
    text = "time,tag,value\n" + "".join(f"{time},{tag},{n}\n" for time, tag, n in rows)
    frame = dr.read_history(saved(text), timezone="Europe/Berlin")
    assert frame.index.tolist() == truth.tolist()
    np.testing.assert_array_equal(frame.T, [range(12)] * 2)


def test_times_that_the_zone_cannot_place(read):
    with pytest.raises(dr.DataError, match="skipped"):
        read(["2026-03-29 02:30"], timezone="Europe/Berlin")
    with pytest.raises(dr.DataError, match=r"row 3.*comes twice"):
        read([f"2026-10-25 0{hour}:30" for hour in (1, 2, 3)], timezone="Europe/Berlin")
    with pytest.raises(dr.DataError, match="Did you mean 'Europe/Berlin'"):
        read(["2026-03-29 12:30"], timezone="Europe/Berln")
