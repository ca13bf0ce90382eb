"""Flowsheet tables, against balances worked out separately."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import least_squares

import dr_opt as dr

HEADER = "stream,from,to,value,sigma\n"
ROWS = 'NA,,007,101.25,1\n007,007,,60.5,2%\nname,007,a b,39.0,0.5\n"x, y",a b,,,\n'
CLEAN = HEADER + ROWS
GERMAN = CLEAN.replace(",", ";").replace(".", ",").replace("x; y", "x, y")
CELLS = [
    ["stream", "from", "to", "value", "sigma"],
    ["NA", None, "007", 101.25, 1],
    ["007", "007", None, 60.5, "2%"],
    ["name", "007", "a b", 39, 0.5],
    ["x, y", "a b", None, None, None],
]


def assert_splitter(source, **options):
    """One balance: each reading moves by its share of the variance."""
    result = dr.reconcile(*dr.read_flowsheet(source, **options))
    variance = np.array([1, 1.21, 0.5]) ** 2
    flows = [101.25, 60.5, 39] + np.array([-1, 1, 1]) * 1.75 * variance / variance.sum()
    assert result.variables.index.tolist() == ["NA", "007", "name", "x, y"]
    assert result.meters.index.tolist() == ["NA", "007", "name"]
    np.testing.assert_allclose(result.variables["value"], [*flows, flows[2]])


FORMS = {
    "clean": CLEAN,
    "decimal commas": GERMAN,
    "title": "Balance of unit 3\n\n" + CLEAN,
    "headings": " Stream ,FROM,To,Value (t/h),Sigma [t/h]\n" + ROWS,
    "units": HEADER + ",,,t/h,t/h\n" + ROWS,
    "dashes": HEADER + "NA,-,007,101.25,±1\n" + ROWS.partition("\n")[2].replace(",,,", ",-,-,-"),
    "half-widths": CLEAN.replace("sigma", "half-width 95 %")
    .replace(",1\n", ",1.96\n")
    .replace("2%", "3.92 %")
    .replace(",0.5\n", ",0.98\n"),
}


@pytest.mark.parametrize("text", FORMS.values(), ids=FORMS)
def test_forms_of_text(saved, text):
    assert_splitter(saved(text))


def test_frame_workbook_and_parquet(workbook, tmp_path):
    def typed_percent(sheet):
        sheet["E3"], sheet["E3"].number_format = 0.02, "0%"

    frame = pd.DataFrame(CELLS[1:], columns=CELLS[0])
    frame.astype({"sigma": "string"}).to_parquet(tmp_path / "sheet.parquet")
    assert_splitter(frame)
    assert_splitter(frame.set_index("stream"))
    assert_splitter(tmp_path / "sheet.parquet")
    assert_splitter(workbook(typed_percent, notes=[["About"]], streams=CELLS))


def test_merged_cells_are_not_the_outside(workbook):
    assert_splitter(workbook(lambda sheet: sheet.merge_cells("B3:B4"), streams=CELLS))


def test_numbered_nodes_match_though_pandas_made_some_floats():
    frame = pd.read_csv(io.StringIO(HEADER + "1,,1,10,1\n2,1,2,12,1\n3,2,,,\n"))
    plant, readings = dr.read_flowsheet(frame)
    assert readings == {"1": 10, "2": 12}
    assert plant.streams.to_dict("list") == {"from": ["", "1", "2"], "to": ["1", "2", ""]}
    assert dr.reconcile(plant, readings).variables["value"].tolist() == pytest.approx([11] * 3)


def test_balances_are_named_after_nodes_and_survive_copying(saved):
    plant, readings = dr.read_flowsheet(saved(CLEAN))
    loose = pickle.loads(pickle.dumps(plant)).replace(uncertain={"007": 1.0})
    assert dr.reconcile(loose, readings).objective == pytest.approx(1.75**2 / (2.25 + 1.21**2))


def test_percent_heading_makes_sigmas_relative(saved):
    plant, readings = dr.read_flowsheet(saved("stream,from,to,value,sigma %\na,,N,50,2\nb,N,,,\n"))
    assert dr.reconcile(plant, readings).variables["sigma"].tolist() == pytest.approx([1, 1])


def test_assays_add_component_balances(saved):
    text = (
        "stream,from,to,value,sigma,Cu (%),Cu sigma (%),Zn,zn_sigma\n"
        "feed,,cell,100,2,2.1,0.1,4.0,5%\n"
        "conc,cell,,,,20.5,0.5,9.0,0.3\n"
        "tail,cell,,90,3,0.3,0.02,3.3,0.2\n"
    )

    def everything(free):
        conc, tail, *assays = free
        cu, zn = (
            [(conc * c + tail * t) / (conc + tail), c, t] for c, t in (assays[:2], assays[2:])
        )
        return np.array([conc + tail, conc, tail, *cu, *zn])

    read = np.array([100, 90, 2.1, 20.5, 0.3, 4.0, 9.0, 3.3])
    sigma = np.array([2, 3, 0.1, 0.5, 0.02, 0.2, 0.3, 0.2])
    best = least_squares(
        lambda free: (np.delete(everything(free), 1) - read) / sigma,
        [10, 90, 20, 0.3, 9, 3],
        ftol=1e-14,
    )
    result = dr.reconcile(*dr.read_flowsheet(saved(text)))
    assert result.variables.index[3:7].tolist() == ["Cu[feed]", "Cu[conc]", "Cu[tail]", "Zn[feed]"]
    np.testing.assert_allclose(result.variables["value"], everything(best.x), rtol=1e-5)
    assert result.redundancy == 2


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (CLEAN + "Total,,,200.75,\n", "row 6 was left out"),
        (CLEAN.replace("a b,,,", "a b,,Bad,"), r"missing: x, y \(Bad\)"),
        (CLEAN.replace("sigma", "sigma,Cu"), "not used: Cu"),
    ],
)
def test_what_is_left_out_is_reported(saved, text, said):
    with pytest.warns(dr.ResultWarning, match=said):
        assert_splitter(saved(text))


def test_a_dead_end_is_reported(saved):
    with pytest.warns(dr.ResultWarning, match="only enter or only leave market"):
        dr.read_flowsheet(saved(CLEAN.replace("007,,60.5", "007,market,60.5")))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("to,", "towards,", "needs the columns stream, from, to"),
        ("value", "vlaue", "needs a column 'value'"),
        ("sigma", "error", "needs a column 'sigma'"),
        ("name,", "NA,", "row 4.*'NA' is a duplicate of row 2"),
        ("name,", ",", "row 4, column 'stream' is blank"),
        ("007,a b", "007,007", "row 4.*to itself"),
        ("007,a b", ",", "row 4.*neither"),
        ("007,a b", "007,A b", "'A b' and 'a b' look like one node"),
        ("39.0", "39 or so", "row 4, column 'value': '39 or so'"),
        ("39.0", "inf", "row 4, column 'value': 'inf'"),
        ("39.0", "39,0", "row 4 has more cells"),
        (",0.5", ",", "row 4, column 'sigma': name has a value but no sigma"),
        ("39.0,0.5", ",0", "row 4, column 'value'.*known exactly"),
        (",0.5", ",-1%", "row 4, column 'sigma'.*above zero"),
        ("value,sigma", "value (t/h),sigma (kg/h)", "in one unit"),
        ("sigma", "sigma,Cu sigma", "no assay that goes with it"),
        ("sigma", "sigma,Cu,Cu sigma %", "percentage points"),
    ],
)
def test_refusals_name_the_cause(saved, old, new, message):
    with pytest.raises(dr.DataError, match=message):
        dr.read_flowsheet(saved(CLEAN.replace(old, new)))
