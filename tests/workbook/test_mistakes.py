"""A mistake is named by its sheet and cell, and a formula is never run."""

import math
import warnings

import numpy as np
import pytest
from openpyxl.utils.cell import coordinate_to_tuple
from workbooks import solved, template

import dr_opt as dr

TANKS, ORE, STEAM = "tank_farm", "mineral_survey", "steam_system"


@pytest.mark.parametrize(
    ("name", "sheet", "cell", "typed", "said"),
    [
        (TANKS, "Streams", "E3", "three", "not a finite number"),
        (TANKS, "Streams", "E3", None, "no sigma"),
        (TANKS, "Streams", "G3", -1, "above zero"),
        (TANKS, "Streams", "A4", "to T1", "duplicate"),
        (TANKS, "Streams", "H4", "FQ-101", "tag of its own"),
        (TANKS, "Streams", "I1", "volume (kW)", "cannot be converted"),
        (TANKS, "Units", "A3", "T22", "Did you mean 'T2'"),
        (TANKS, "Units", "B3", "tnak", "Choose from"),
        (TANKS, "Units", "C1", "opening (m3)", "Give it in t"),
        (TANKS, "Units", "H2", None, "no sigma"),
        (TANKS, "Results", "B2", "pipeline + shp", "Did you mean 'ship'"),
        (TANKS, "Results", "A2", "ship", "named 'ship' too"),
        (TANKS, "Settings", "B3", "fortnight", "Choose from"),
        (TANKS, "Settings", "A2", "froward", "Choose from"),
        (ORE, "Components", "C4", "corse", "Did you mean 'coarse'"),
        (ORE, "Components", "C2", "Cu coarse", "leads back"),
        (ORE, "Components", "A2", "Coarse", "Spell them alike"),
        (ORE, "Units", "B3", "reactor", "needs its reactions"),
        (STEAM, "Streams", "K4", "hot", "Choose from"),
        (STEAM, "Streams", "J4", "watr", "watr"),
        (STEAM, "Streams", "H1", "pressure (m)", "cannot be converted"),
        (STEAM, "Units", "A6", "heatr", "its sides"),
    ],
)
def test_a_mistake_is_located(name, sheet, cell, typed, said):
    if name == STEAM:
        pytest.importorskip("CoolProp")
    sheets, (row, column) = template(name), coordinate_to_tuple(cell)
    sheets[sheet][row - 1][column - 1] = typed
    with pytest.raises(dr.DataError, match=f"sheet '{sheet}'.*cell {cell}.*{said}") as caught:
        dr.read_flowsheet(sheets)
    assert (caught.value.sheet, caught.value.row, caught.value.column) == (sheet, row, column)


def test_titles_and_margins_do_not_shift_the_cell():
    rows = [["My site"], [], [None, "stream", "from", "to", None, "value", "sigma"]]
    with pytest.raises(dr.DataError, match="cell F4") as caught:
        dr.read_flowsheet({"Any": [*rows, [None, "a", None, "n", None, "ten", 1]]})
    assert (caught.value.sheet, caught.value.row, caught.value.column) == ("Any", 4, 6)


@pytest.mark.slow
@pytest.mark.parametrize("name", [TANKS, ORE, STEAM])
def test_any_cell_may_hold_anything(name):
    """Whatever is typed, the workbook is read or refused in words."""
    if name == STEAM:
        pytest.importorskip("CoolProp")
    random, refused = np.random.default_rng(0), 0
    for _ in range(40):
        sheets = template(name)
        sheets.pop("Periods", None)
        rows = sheets[random.choice(list(sheets)[1:])]
        row = rows[random.integers(len(rows))]
        choices = [None, 0, -1, "?", "x", "5%", True, *rows[random.integers(len(rows))]]
        row[random.integers(len(row))] = choices[random.integers(len(choices))]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", dr.ResultWarning)
            try:
                dr.read_flowsheet(sheets)
            except dr.DataError as error:
                refused += error.sheet is not None
    assert refused > 5


def formula(text):
    streams = "stream,from,to,value,sigma\nFI-1,,n,8,1\nFI-1 b,,n,2,1\n3,n,"
    return solved(Streams=streams, Results=f'result,formula\nr,"{text}"')["r"]


@pytest.mark.parametrize(
    ("text", "value", "sigma"),
    [
        ("FI-1-FI-1 b", 6, 2**0.5),
        ("=FI-1 - 2 - 1", 5, 1),
        ("FI-1 / 2 / 2", 2, 0.25),
        ("-FI-1 b^2", -4, 4),
        ("(-FI-1 b) ** 2", 4, 4),
        ("2^FI-1 b^2", 16, 64 * math.log(2)),
        ("'3' × 3.0", 30, 3 * 2**0.5),
        ("flow[3] − FI-1", 2, 1),
        ("LN(exp(FI-1)) + sqrt(4) + abs(-1e1) + log10(100)", 22, 1),
    ],
)
def test_a_formula_follows_the_rules_of_arithmetic(text, value, sigma):
    assert formula(text)[["value", "sigma"]].tolist() == pytest.approx([value, sigma])


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("print(1)", "not a number or a known name"),
        ("FI-1.real", "not a number or a known name"),
        ("3 * FI-1", "both a number and a name"),
        ("2 FI-1", "operator"),
        ("(FI-1", "closing bracket"),
        ("FI-1)", "not opened"),
        ("FI-1 +", "missing at the end"),
        ("", "missing at the end"),
        ("(" * 100, "nested"),
        ("1+" * 300 + "1", "Shorten"),
    ],
)
def test_what_is_no_formula_is_refused(text, said):
    with pytest.raises(dr.DataError, match=f"cell B2.*{said}"):
        formula(text)
