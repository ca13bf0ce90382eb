"""Meter lists, and histories read for a particular plant."""

import pyomo.environ as pyo
import pytest

import dr_opt as dr
from dr_opt_models import vdi2048


@pytest.fixture
def model():
    m = pyo.ConcreteModel()
    m.F = pyo.Var([1, 2], units=pyo.units.kg / pyo.units.h)
    m.pipe = pyo.Constraint(expr=m.F[1] == m.F[2])
    return m


@pytest.fixture
def plant(model):
    meters = [dr.Meter("FI-101", "F[1]", 1), dr.Meter("FI-102", "F[2]", 1, unit="t/h")]
    return dr.Plant(model, meters, time_unit="s")


def test_every_column(saved):
    text = (
        "Meter list\nTag;Variable;Sigma;Half-width;Floor;Unit;Bias;Correlated with;Correlation\n"
        "007;F[1];0,5;;;t/h;yes;NA;0,25\nNA;F[2];;3,92 %;0,1;;;;\nF3;;1;;;;no;;007: -0,5\n"
    )
    meters, correlations = dr.read_meters(saved(text))
    assert [(m.tag, m.of, m.sigma, m.floor, m.unit, m.bias) for m in meters] == [
        ("007", "F[1]", 0.5, None, "t/h", True),
        ("NA", "F[2]", "2%", 0.1, None, False),
        ("F3", "F3", 1, None, None, False),
    ]
    assert correlations == {("007", "NA"): 0.25, ("F3", "007"): -0.5}


def test_half_widths_and_correlations_give_the_figures_of_vdi_2048(saved):
    partners = {one: f"{other},{r}" for (one, other), r in vdi2048.CORRELATIONS.items()}
    rows = [f"{tag},{w},{partners.get(tag, ',')}\n" for tag, w in vdi2048.HALF_WIDTHS.items()]
    meters, correlations = dr.read_meters(saved("tag,half_width,with,r\n" + "".join(rows)))
    plant = dr.Plant(vdi2048.plant().model, meters, correlations=correlations)
    readings = dr.read_history(vdi2048.__file__.replace(".py", ".csv")).iloc[0]
    steam = dr.reconcile(plant, readings).variables.loc["mFDKEL"]
    assert (steam["value"], 1.96 * steam["sigma"]) == pytest.approx((44.696, 1.611), abs=5e-4)


def test_a_listed_unit_is_converted(saved, model):
    meters, _ = dr.read_meters(saved("tag,of,sigma,unit\nA,F[1],100,kg/h\nB,F[2],0.1,t/h\n"))
    result = dr.reconcile(dr.Plant(model, meters), {"A": 1000, "B": 1.2})
    assert result.variables["value"].tolist() == pytest.approx([1100, 1100])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("tag,variable\nA,F\n", "sigma or half-width"),
        ("tag,sigma\nA,1\nB,\n", "row 3: B needs a sigma"),
        ("tag,sigma\nA,1\nA,2\n", "duplicate of row 2"),
        ("tag,sigma,half-width\nA,1,2\n", "Give one"),
        ("tag,sigma (95%)\nA,1\n", "'95%' does not go with"),
        ("tag,sigma (k=2)\nA,1\n", "'k=2' does not go with"),
        ("tag,half-width (99 %)\nA,1\n", "'99 %' does not go with"),
        ("tag,sigma (% of span)\nA,1\n", "is not understood"),
        ("tag,sigma (rel.)\nA,0.02\n", "is not understood"),
        ("tag,sigma (kg/h),unit\nA,1,t/h\n", "A in t/h and .* in kg/h"),
        ("tag,sigma,bias\nA,1,0.1\n", "yes or no"),
        ("tag,sigma,floor\nA,1%,-1\n", "row 2.*floor"),
        ("tag,sigma,with,r\nA1,1,B7,0.5\nB1,1,,\n", "Did you mean 'B1'"),
        ("tag,sigma,with,r\nA,1,B,\nB,1,,\n", "row 2: a correlation needs"),
        ("tag,sigma,with,r\nA,1,B,0.5\nB,1,A,0.6\n", "two different correlations"),
    ],
)
def test_refusals_name_the_cause(saved, text, message):
    with pytest.raises(dr.DataError, match=message):
        dr.read_meters(saved(text))


@pytest.mark.parametrize(
    ("heading", "sigma"),
    [
        ("sigma (% of reading)", "1.96%"),
        ("sigma [rel. %]", "1.96%"),
        ("sigma (1σ)", 1.96),
        ("sigma (abs.)", 1.96),
        ("half-width (95 % confidence)", 1),
        ("half-width 95 %", 1),
        ("half-width (95 %; t/h)", 1),
        ("half-width 95 % (%)", "1%"),
    ],
)
def test_words_in_the_heading_of_a_sigma(saved, heading, sigma):
    (meter,), _ = dr.read_meters(saved(f'tag,"{heading}",unit\nA,1.96,t/h\n'))
    assert meter.sigma == sigma


def test_unix_time_is_not_taken_for_minutes(saved, plant):
    path = saved("time,FI-101,FI-102\n1767225600,1,2\n1767225660,1,2\n")
    assert dr.read_history(path, plant=plant).index[0] == 1767225600
    minutes = plant.replace(time_unit="min")
    with pytest.raises(dr.DataError, match="may be Unix time"):
        dr.read_history(path, plant=minutes)
    assert dr.read_history(path, plant=minutes, dates="number").index[0] == 1767225600


def test_a_file_without_one_usable_reading_is_refused(saved, plant):
    path = saved("time,FI-101,FI-102,quality\n0,1,2,fine\n")
    with pytest.warns(dr.ResultWarning), pytest.raises(dr.DataError, match="no usable reading"):
        dr.read_history(path, plant=plant)


@pytest.mark.parametrize("time", ["Time (min)", "time [mins]", "t_min"])
def test_headings_take_the_plants_spelling_and_time_its_unit(saved, plant, time):
    frame = dr.read_history(saved(f"{time},fi-101 ,FI-102 [t/h]\n2,1,3\n"), plant=plant)
    assert frame.to_dict() == {"FI-101": {120: 1}, "FI-102": {120: 3}}


@pytest.mark.parametrize("slip", ["FI_102", "FI-120", "F1-102", "FI-1022", "PLANT.FI-102.PV"])
def test_a_misspelt_tag_is_refused_unless_ignored(saved, plant, slip):
    path = saved(f"time,FI-101,{slip}\n0,1,2\n")
    with pytest.raises(dr.DataError, match=r"Did you mean 'FI-102'.*--ignore"):
        dr.read_history(path, plant=plant)
    with pytest.warns(dr.ResultWarning, match="nothing for FI-102"):
        assert dr.read_history(path, plant=plant, ignore=slip).columns.tolist() == ["FI-101"]


@pytest.mark.parametrize(
    "text", ["FI-101,FI-102,FI-103\n1,2,3\n", "tag,value\nFI-101,1\nFI-102,2\nFI-103,3\n"]
)
def test_other_tags_are_named(saved, plant, text):
    with pytest.warns(dr.ResultWarning, match="does not know them: FI-103"):
        frame = dr.read_history(saved(text), plant=plant)
    assert frame.to_dict("records") == [{"FI-101": 1, "FI-102": 2}]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,A,B\n0,1,2\n", "none of the plant's tags"),
        ("time,FI-101,FI-102\ns,t/h,t/h\n0,1,2\n", "gives FI-101 in t/h.*reads it in kg/h"),
    ],
)
def test_data_of_another_kind_is_refused(saved, plant, text, message):
    with pytest.raises(dr.DataError, match=message):
        dr.read_history(saved(text), plant=plant)


def test_empty_and_stuck_tags_of_a_real_export_are_reported(shared):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(["P-PDG", "P-TPT", "QGL"])
    plant = dr.Plant(m, [dr.Meter(tag, m.x[tag], 1) for tag in m.x])
    with pytest.warns(dr.ResultWarning) as caught:
        dr.read_history(shared / "data/historian/well_4.csv", plant=plant)
    said = " ".join(str(warning.message) for warning in caught)
    assert "no reading at all of QGL" in said
    assert "P-PDG (at 0) never changes" in said


def test_a_unit_that_contradicts_the_meters_is_refused_without_units_in_the_model(saved):
    m = pyo.ConcreteModel()
    m.F = pyo.Var()
    plant = dr.Plant(m, [dr.Meter("FI", "F", 1, unit="kg/s")])
    with pytest.raises(dr.DataError, match="FI in t/h, but the plant reads it in kg/s"):
        dr.read_history(saved("time,FI\n,t/h\n0,36\n1,37\n"), plant=plant)
