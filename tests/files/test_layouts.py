"""The layouts in which historians and laboratories export, each against the values written."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import dr_opt as dr
from dr_opt._cli.main import main
from dr_opt_models import cstr

pytestmark = pytest.mark.filterwarnings("ignore::dr_opt.ResultWarning")
NAN = np.nan
RECORDS = [(0, "A", 1.5, True), (0, "B", 2.5, True), (1, "A", 3.5, False), (1, "B", 4.5, True)]
LONG = {
    "WinCC": (
        '"VarName";"TimeString";"VarValue";"Validity";"Time_ms"',
        '"{tag}";"14.05.2026 08:0{n}:00";{value};{flag};4615633333{n}',
        (1, 0),
        '"$RT_OFF$";"14.05.2026 08:02:00";0;2;46156333339\n"$RT_COUNT$";5;;;',
    ),
    "Ignition": (
        "path,value,quality,t_stamp",
        "{tag},{value},{flag},1778745{unix}000",
        (192, 500),
        "",
    ),
    "PI": (
        "tag,time,value,status,questionable",
        "{tag},14-May-26 08:0{n}:00,{value},0,{flag}",
        (False, True),
        "",
    ),
    "IP.21": (
        "NAME,IP_TREND_TIME,IP_TREND_VALUE,IP_TREND_QSTATUS",
        "{tag},14-MAY-26 08:0{n}:00.0,{value},{flag}",
        ("Good", "Suspect"),
        "",
    ),
}


def assert_values(frame, expected):
    np.testing.assert_array_equal(frame.to_numpy(), expected)


@pytest.mark.parametrize("historian", LONG)
def test_long_exports(saved, historian):
    header, row, (good, bad), footer = LONG[historian]
    rows = [
        row.format(n=n, tag=tag, value=value, flag=good if ok else bad, unix=600 + 60 * n)
        for n, tag, value, ok in RECORDS
    ]
    frame = dr.read_history(saved("\n".join([header, *rows, footer])))
    assert frame.columns.tolist() == ["A", "B"]
    assert frame.index.strftime("%d %H:%M").tolist() == ["14 08:00", "14 08:01"]
    assert_values(frame, [[1.5, 2.5], [NAN, 4.5]])


def test_the_columns_of_a_long_table_can_be_named(saved):
    path = saved("Name,When,Pt,Res,Q\nx,0,A,1,ok\nx,0,B,2,no\nx,5,A,3,ok\n")
    roles = {"time": "When", "tag": "pt", "value": "Res", "quality": "Q"}
    assert_values(dr.read_history(path, columns=roles), [[1, NAN], [3, NAN]])
    for wrong, said in (({"tag": "Pt"}, "--columns"), ({"tags": "Pt"}, "tag"), (["Pt"], "names")):
        with pytest.raises(dr.Error, match=said):
            dr.read_history(path, columns=wrong)


@pytest.mark.parametrize(
    "header",
    ["Time,A,Time,B", "Time,A,Time.1,B", "A Time,A ValueY,B Time,B ValueY", "A_time,A,B_time,B"],
)
@pytest.mark.parametrize("as_frame", [False, True])
def test_each_tag_keeps_its_own_times(saved, header, as_frame):
    path = saved(f"{header}\n2026-05-14 08:00,1,2026-05-14 09:00,5\n2026-05-14 10:00,2,,\n")
    frame = dr.read_history(pd.read_csv(path) if as_frame else path)
    assert (frame.columns.tolist(), frame.index.hour.tolist()) == (["A", "B"], [8, 9, 10])
    assert_values(frame, [[1, NAN], [NAN, 5], [2, NAN]])


def test_own_times_after_the_readings_and_with_flags(saved):
    assert dr.read_history(saved("A,time,B,time\n1,0,2,5\n")).index.tolist() == [0, 5]
    path = saved("time,A,quality,time,B,quality\n0,1,192,5,2,0\n6,3,192,7,4,0\n")
    assert dr.read_history(path).count().to_dict() == {"A": 2, "B": 0}
    for text in ("Time,A,Time.1,B,Time.2\n0,1,5,2,7\n", ",Time,A,Time.1,B\n9,0,1,5,2\n"):
        assert_values(dr.read_history(saved(text)), [[1, NAN], [NAN, 2]])
    with pytest.raises(dr.DataError, match="several columns of times"):
        dr.read_history(saved("A,Time,B,Time.1,C\n1,0,2,5,3\n"))
    with pytest.raises(dr.DataError, match="different units"):
        dr.read_history(saved("time (s),A,time (min),B\n0,1,5,2\n"))
    with pytest.raises(dr.DataError, match="row 3 has no time"):
        dr.read_history(saved("time,A,time,B\n0,1,5,2\n1,1,,2\n"))


def test_only_columns_of_times_are_taken_for_them(saved):
    for header in ("time,F1,t1,F2,t2,F3", "timestamp,F1,time,F2,elapsed,F3"):
        first = "2026-05-14 08:00" if "stamp" in header else 0
        assert_values(dr.read_history(saved(f"{header}\n{first},1,2,3,4,5\n")), [[1, 2, 3, 4, 5]])
    with pytest.warns(dr.ResultWarning, match="Cu went by the times in column 3"):
        frame = dr.read_history(saved("time,F,lab time,Cu\n08:00,1,06:30,2\n"))
    assert_values(frame, [[NAN, 2], [1, NAN]])


def test_a_missed_sample_of_a_frame_takes_its_time():
    frame = dr.read_history(pd.DataFrame({"A": [1, NAN, 3]}), interval=5)
    assert frame["A"].to_dict() == {0: 1, 10: 3}


def test_an_interval_is_converted_or_its_unit_is_said_to_be_assumed():
    rows, plant = pd.DataFrame({"A": [1.0, 2.0]}), cstr.plant()
    assert list(dr.read_history(rows, plant=plant, interval="4min").index) == [0, 240]
    with pytest.warns(dr.ResultWarning, match="taken to count in min"):
        frame = dr.read_history(rows, plant=plant.replace(time_unit=None), interval="4min")
    assert list(frame.index) == [0, 4]


def test_a_file_with_no_header_and_no_times(saved):
    path = saved("  1.5  7  2\n  2.5  7  3\n")
    frame = dr.read_history(path, names=["A", "", "B"], interval="3min")
    assert frame.to_dict() == {"A": {0: 1.5, 3: 2.5}, "B": {0: 2, 3: 3}}
    assert frame.attrs["units"] == {"time": "min"}
    for names in (["A", "B"], ["A", "B", "C", "D"]):
        with pytest.raises(dr.DataError, match=r"row 1 has 3 cell"):
            dr.read_history(path, names=names)
    with pytest.raises(dr.DataError, match="needs no interval"):
        dr.read_history(path, names=["time", "A", "B"], interval=1)


@pytest.mark.parametrize("bad", [0, "0.00E+00", 500, 255, -1, 64, 24])
def test_codes_are_judged_over_the_whole_file(saved, bad):
    wide = saved(f"time,A,A quality,B,B quality\n0,1,192,2,{bad}\n1,3,216,4,{bad}\n")
    assert_values(dr.read_history(wide), [[1, NAN], [3, NAN]])
    assert_values(dr.read_history(wide, ignore="A"), [[NAN], [NAN]])
    long = saved(f"time,tag,value,quality\n0,A,1,192\n0,B,2,{bad}\n")
    assert_values(dr.read_history(long, ignore="A"), [[NAN]])


def test_a_good_code_does_not_pass_its_negative(saved):
    path = saved("time,A,quality\n0,1,1\n1,2,-1\n")
    assert_values(dr.read_history(path, good="1"), [[1], [NAN]])


def test_states_are_numbers_but_a_meter_that_is_off_is_not_zero(saved):
    path = saved("time,F,V,P\n0,5.5,Open,TRUE\n1,Off,CLOSED,false\n2,6,Travel,1\n")
    assert_values(dr.read_history(path), [[5.5, 1, 1], [NAN, 0, 0], [6, NAN, 1]])
    m = pyo.ConcreteModel()
    m.F, m.V = pyo.Var(), pyo.Var()
    m.valve = pyo.Constraint(expr=m.F == 5 * m.V)
    plant = dr.Plant(m, [dr.Meter("F", m.F, 1)], inputs=["V"])
    path = saved("time,tag,value\n0,F,Off\n0,V,Off\n1,V,On\n")
    assert_values(dr.read_history(path, plant=plant), [[NAN, 0], [NAN, 1]])


def test_the_options_on_the_command_line(saved, tmp_path):
    sheet = saved("stream,from,to,value,sigma\nA,,N,,1\nB,N,,,1\n", "line.csv")
    out = tmp_path / "out.csv"
    for text, options in (
        ("Run 7\n10 12\n20 22\n", "--names A,B --skip-lines 1 --interval 2"),
        ("W,P,R\n0,A,10\n0.1,B,12\n2,A,20\n2.1,B,22\n", "--columns time=W,tag=P,value=R --every 2"),
    ):
        data = saved(text, f"{len(text)}.csv")
        assert main(["reconcile", str(sheet), str(data), "-o", str(out), *options.split()]) == 0
        np.testing.assert_allclose(pd.read_csv(out)[["time", "A"]], [[0, 11], [2, 21]])


def test_other_peoples_files_are_read_as_they_are(shared):
    data = shared / "data"
    for path in (data / "nist").glob("*.dat"):
        expected = np.loadtxt(path, skiprows=60)
        names = ["y", "x", "z"][: expected.shape[1]]
        assert_values(dr.read_history(path, skip_lines=60, names=names), expected)
    path = data / "tennessee_eastman/d01_te.dat"
    frame = dr.read_history(path, names=[f"x{n}" for n in range(52)], interval="3min")
    assert_values(frame, np.loadtxt(path))
    assert frame.index[-1] == 3 * 959
    path = data / "wastewater/water-treatment.data"
    names = ["date", *(f"c{n}" for n in range(1, 39))]
    frame = dr.read_history(path, names=names, dates="D-%d/%m/%y", skip_lines=1)
    assert (len(frame), frame.loc["1990-03-01", "c1"]) == (527, 44101)
    frame = dr.read_history(data / "tanks/dataBenchmark.csv", interval="4s", ignore="Ts")
    assert (frame.shape, frame.loc[4, "yEst"]) == ((1024, 4), 5.2154)
    frame = dr.read_history(data / "gas_cp.csv", ignore=["CAS", "Chemical"])
    assert frame["a0"].iloc[0] == 2.883


def test_a_column_of_sigmas_reaches_the_reconciliation(saved):
    plant = dr.read_flowsheet(saved("stream,from,to,value,sigma\nA,,N,,1\nB,N,,,1\n", "line.csv"))[
        0
    ]
    frame = dr.read_history(saved("time,A,A sigma,B\n0,10,2,15\n1,10,,12\n"), plant=plant)
    np.testing.assert_allclose(dr.reconcile_history(plant, frame).values["A"], [14, 11])
