"""Each kind of stream and unit, against answers worked by hand."""

import numpy as np
import pyomo.environ as pyo
import pytest
from workbooks import read, sheets, solved

import dr_opt as dr

CELL = """stream,from,to,value,sigma,Cu,Cu sigma
    feed,,cell,100,2,2.0,0.05
    product,cell,,,,20,0.5
    tail,cell,,,,2.18,0.05"""


def values(result, *names):
    return result.variables.loc[list(names), "value"].tolist()


@pytest.mark.parametrize("zero", ["0", "exact", "0%"])
def test_an_exact_value_is_held(zero):
    result = solved(
        Streams=f"""stream,from,to,value,sigma,solids,solids sigma
        feed,,sump,100,{zero},70,1
        water,,sump,,,0,{zero}
        out,sump,,,,50,1"""
    )
    assert values(result, "feed", "water") == pytest.approx([100, 40])
    assert result["water"]["sigma"] == pytest.approx(140 * np.hypot(1 / 70, 1 / 50))
    assert result.streams["flag"].iloc[0] == "exact"


def test_a_least_and_a_most_bind():
    result = solved(
        Streams="stream,from,to,value,sigma,least,most\na,,n,10,1,,11\nb,n,,14,1,,\nc,,m,1,1,3,\nd,m,,1,1,,"
    )
    assert values(result, "b", "d") == pytest.approx([11, 3])
    assert result.active == ["a", "c"]


def test_a_reversed_stream_is_named_unless_that_is_allowed_or_prevented():
    result = solved(Streams=CELL)
    assert "backwards: product (-1.01 ± 0.4)" in result.verdict()[-1]
    assert "reversed" in result.streams.loc["product", "flag"].iloc[0]
    allowed = CELL.replace("Cu sigma", "Cu sigma,least").replace("20,0.5", "20,0.5,-50")
    assert "backwards" not in " ".join(solved(Streams=allowed).verdict())
    by_option = dr.reconcile(*dr.read_flowsheet(sheets(Streams=CELL), forward_only=True))
    for one in (by_option, solved(Streams=CELL, Settings="setting,value\nforward only,yes")):
        assert values(one, "product", "Cu[tail]") == pytest.approx([0, 2.09], abs=1e-6)


def test_volumes_and_wet_masses_are_converted_in_their_units():
    result = solved(
        Streams="""stream,from,to,value (t/h),sigma,volume (L/s),volume sigma,density (kg/m3),density sigma,wet mass (kg/h),wet mass sigma,moisture,moisture sigma
        a,,n,,,10,1%,800,2%,,,,
        b,,n,,,,,,,5000,50,8,0.5
        c,n,,33,1,,,,,,,,"""  # noqa: E501
    )
    before = result.imbalances.loc["n"]
    parts = [0.288, 0.576, 0.046, 0.025, 1]
    assert before[["before", "sigma"]].tolist() == pytest.approx([0.4, np.linalg.norm(parts)])
    assert result.objective == pytest.approx(before["z"] ** 2, rel=0.01)


def test_labels_that_differ_only_in_case_or_signs_are_apart():
    labels = ["CO", "Co", "R", "+75", "-75", "C3", "C3="]
    header = ",".join(f"{one},{one} sigma" for one in labels)
    row = ",".join(f"{k},{k / 10}" for k in range(1, 8))
    result = solved(Streams=f"stream,from,to,value,sigma,{header}\na,,n,1,1,{row}\nb,n,")
    found = result.variables.loc[[f"{one}[b]" for one in labels], ["value", "sigma"]]
    np.testing.assert_allclose(found, np.outer(np.arange(1, 8), [1, 0.1]))


def test_a_density_or_a_temperature_alone_is_still_an_assay():
    header = "stream,from,to,value,sigma,temperature,temperature sigma,moisture,moisture sigma"
    assert read(Streams=f"{header}\na,,n,1,1\nb,n,")[0].assays == ("temperature", "moisture")


def test_columns_that_only_describe_a_stream_are_still_left_out():
    header = "stream,from,to,value,sigma,fluid,phase,temperature,volume,density"
    with pytest.warns(dr.ResultWarning, match="not used: fluid, phase, temperature, volume"):
        result = solved(Streams=f"{header}\na,,n,1,1,brine,mixed,20,3,1\nb,n,")
    assert result.variables.index.tolist() == ["a", "b"]


def test_a_group_shares_out_what_it_lacks_of_100():
    result = solved(
        Streams="stream,from,to,value,sigma,A,A sigma,B,B sigma\na,,n,1,0,59,1,36,2\nb,n,",
        Components="component,group\nA,all\nB,all",
    )
    assert values(result, "A[b]", "B[b]") == pytest.approx([60, 40])
    assert (result.redundancy, result.objective) == (1, pytest.approx(5))


def test_assays_within_solids_pass_a_water_stream_by():
    result = solved(
        Streams="""stream,from,to,value,sigma,solids,solids sigma,Cu,Cu sigma,coarse,coarse sigma
        feed,,sump,100,2,70,1,3,0.1,40,1
        water,,sump,,,0,0
        out,sump,,,,50,1,3.2,0.1""",
        Components="component,group,within\nCu,,solids\ncoarse,size,solids\nfine,size,solids",
    )
    assert values(result, "water", "Cu[out]", "fine[out]") == pytest.approx([40, 3.1, 60])
    assert (result.redundancy, result.variables["value"].hasnans) == (1, False)


BURNER = """stream,from,to,value,sigma,CH4,CH4 sigma,O2,O2 sigma,CO2,CO2 sigma,H2O,H2O sigma
    fuel,,R,{0},0,100,0
    oxygen,,R,{1},0,,,100,0
    flue,R,,,,0,0"""
GASES = "component,group\nCH4,gas\nO2,gas\nCO2,gas\nH2O,gas"


@pytest.mark.parametrize("reactions", ["", "R,CH4 + 2 O2 -> CO2 + 2H2O"])
@pytest.mark.parametrize(
    ("basis", "fed", "made"),
    [("mass", [16.043, 95.994], [31.998, 44.009, 36.03]), ("mole", [1, 3], [1, 1, 2])],
)
def test_a_reactor_by_stoichiometry_or_by_elements(reactions, basis, fed, made):
    result = solved(
        Streams=BURNER.format(*fed),
        Components=GASES,
        Units="unit,type\nR,reactor",
        Reactions=f"unit,reaction\n{reactions}",
        Settings=f"setting,value\nbasis,{basis}",
    )
    shares = 100 * np.array(made) / sum(made)
    assert values(result, "flue", "O2[flue]", "CO2[flue]", "H2O[flue]") == pytest.approx(
        [sum(made), *shares]
    )


def test_a_reaction_that_changes_the_moles_heats_its_product():
    result = solved(
        Streams="""stream,from,to,value,sigma,N2,N2 sigma,H2,H2 sigma,NH3,NH3 sigma,temperature,temperature sigma,heat capacity
        in,,R,100,1,25,0,75,0,,,400,1,30
        out,R,,80,1,,,,,25,1,,,40""",  # noqa: E501
        Components="component,group\nN2,gas\nH2,gas\nNH3,gas",
        Units="unit,type\nR,reactor",
        Reactions="unit,reaction,name,heat (kJ/mol)\nR,N2 + 3 H2 = 2 NH3,synthesis,-92",
        Settings="setting,value\nbasis,mole",
    )
    hot = (100 * 30 * 400 + 10 * 92_000) / (80 * 40)
    assert values(result, "extent[synthesis]", "temperature[out]") == pytest.approx([10, hot])
    assert (result.redundancy, result.objective) == (1, pytest.approx(0, abs=1e-9))


def test_an_exchanger_passes_its_duty():
    result = solved(
        Streams="""stream,from,to,value (kg/s),sigma,temperature (K),temperature sigma,heat capacity
        a,,E hot,2,0,400,1,2
        b,E hot,,,,350,1,2
        c,,E cold,,,290,0,4
        d,E cold,,,,300,0,4""",
        Units="unit,type,duty (kW),heat loss (kW),heat loss sigma\nE,exchanger,?,40,3",
    )
    assert values(result, "duty[E]", "c") == pytest.approx([160, 4])
    assert result["duty[E]"]["sigma"] == pytest.approx(np.sqrt(2 * 16 + 9))


def test_wet_steam_gets_its_quality_from_the_power():
    pytest.importorskip("CoolProp")
    result = solved(
        Streams="""stream,from,to,value (kg/s),sigma,temperature,temperature sigma,pressure (MPa),pressure sigma,fluid,phase
        in,,T,1,0,500,1,10,0.1,steam,vapour
        out,T,,,,,,0.01,0.0001,steam,wet""",  # noqa: E501
        Units="unit,power (kW),power sigma\nT,1000,10",
    )
    quality = (3375.1 - 1000 - 191.81) / 2392.1  # from the steam tables
    assert values(result, "quality[out]", "temperature[out]") == pytest.approx(
        [quality, 45.81], 1e-3
    )


def test_a_loss_takes_up_an_imbalance_and_carries_the_mixture():
    streams = "stream,from,to,value,sigma,Cu,Cu sigma\na,,n,60,1,1,0\nb,,n,40,1,6,0\nc,n,,94,1"
    result = solved(Streams=streams, Units="unit,loss,loss sigma\nn,2,1")
    assert values(result, "n loss") == pytest.approx([3])
    assert values(result, "Cu[c]", "Cu[n loss]") == pytest.approx([(59 + 6 * 39) / 98] * 2)
    assert values(solved(Streams=streams, Units="unit,loss\nn,?"), "n loss") == pytest.approx([6])
    share = solved(Streams=streams, Units="unit,loss share,loss share sigma\nn,0.06,0.01")
    assert values(share, "n loss") == pytest.approx([6])


def test_a_tank_between_rates_takes_the_length_of_the_period():
    result = solved(
        Streams="stream,from,to,value (t/h),sigma\nin,,T,10,0.1\nout,T,",
        Units="unit,opening (t),closing (t),stock sigma\nT,500,548,2.4",
        Settings="setting,value\nperiod length,24",
    )
    assert result["out"][["value", "sigma"]].tolist() == pytest.approx([8, 0.1 * 3**0.5])


def test_a_result_may_be_known_though_its_terms_are_not():
    result = solved(
        Streams="stream,from,to,value,sigma\nin,,n,10,1\na,n,\nb,n,\nshut,,n,0,0",
        Results="result,formula\nboth,a + b\none,a\nratio,in / shut\ntwice,2 * both",
    )
    np.testing.assert_allclose(result.results["value"], [10, np.nan, np.nan, 20])
    np.testing.assert_allclose(result.results["sigma"], [1, np.nan, np.nan, 2])
    assert "not determined by the readings: one, ratio" in " ".join(result.verdict())


def test_an_equation_can_be_added_to_the_model():
    plant, readings = read(Streams="stream,from,to,value,sigma\nin,,n,10,1\na,n,\nb,n,")
    m = plant.model
    m.ratio = pyo.Constraint(expr=m.flow["a"] == 4 * m.flow["b"])
    assert values(dr.reconcile(plant, readings), "a", "b") == pytest.approx([8, 2])


def test_a_plain_table_keeps_the_first_sheet_of_its_result(tmp_path):
    import openpyxl

    dr.write_result(solved(Streams=CELL), tmp_path / "out.xlsx")
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    assert book.sheetnames == ["variables", "meters", "verdict", "streams", "imbalances", "summary"]
    assert book.active.title == "verdict"
