"""Tables as the terminal shows them."""

import numpy as np
import pandas as pd

from dr_opt._results.text import sections_html, table_text


def test_values_are_rounded_to_their_sigmas_with_the_points_aligned():
    table = pd.DataFrame(
        {"value": [1234.567, 0.0123456, np.nan, 50.0], "sigma": [25.0, 0.00042, np.nan, 0.0]},
        pd.Index(["F", "x", "G", "basis"], name="name"),
    )
    assert table_text(table).splitlines() == [
        "name        value     sigma",
        "F      1235        25",
        "x         0.01235   0.00042",
        "G         -         -",
        "basis    50         0",
    ]


def test_a_value_with_a_range_is_rounded_by_its_nearer_end():
    ranges = {"value": [0.109914, 0.0123], "low": [0.091195, 0.0], "high": [0.132476, np.inf]}
    lines = table_text(pd.DataFrame(ranges)).splitlines()
    assert [line.split()[1:] for line in lines[1:]] == [
        ["0.1099", "0.0912", "0.1325"],
        ["0.0123", "0.0000", "inf"],
    ]


def test_a_long_table_shows_its_ends_and_says_how_long_it_is():
    table = pd.DataFrame({"value": np.arange(1000.0), "sigma": 0.5})
    lines = table_text(table).splitlines()
    assert [lines[k].split()[1] for k in (1, 10, 11, 12, -2)] == [
        *("0.00", "9.00", "...", "990.00", "999.00")
    ]
    assert lines[-1] == "[1000 rows]"
    page = sections_html([], {"Values": table})
    assert "999.00" in page and "1000 rows" in page and "10.00" not in page
