"""Each way of saving a history gives the clean file's frame, or a message that names the cause."""

import datetime as dt
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import dr_opt as dr
from dr_opt._files import guard

CLEAN = "time,FI-1,007\n2026-03-14 10:00,1101.25,-60.8\n2026-03-14 10:01,1102.5,\n"
HEADER, *BODY = CLEAN.splitlines(keepends=True)
ROWS = "".join(BODY)
TIMES = [dt.datetime(2026, 3, 14, 10), dt.datetime(2026, 3, 14, 10, 1)]
CELLS = [["time", "FI-1", "007"], [TIMES[0], 1101.25, -60.8], [TIMES[1], 1102.5, None]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
LONG = "2026-03-14 10:00,FI-1,1101.25\n2026-03-14 10:00,007,-60.8\n2026-03-14 10:01,FI-1,1102.5\n"


def assert_clean(frame):
    assert frame.index.tolist() == TIMES
    assert frame.columns.tolist() == ["FI-1", "007"]
    np.testing.assert_array_equal(frame, [[1101.25, -60.8], [1102.5, np.nan]])


FORMS = {
    "clean": CLEAN,
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "old mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",", " , "),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("110", "1.10"),
    "thousands spaces": GERMAN.replace("110", "1\xa010"),
    "thousands apostrophes": CLEAN.replace("110", "1'10"),
    "thousands commas": CLEAN.replace("1101.25", '"1,101.25"'),
    "sep line": "sep=;\n" + GERMAN,
    "typographic minus": CLEAN.replace("-60", "−60"),
    "trailing minus": CLEAN.replace("-60.8", "60.8-"),
    "title": "Unit 3, flows\n\n" + CLEAN,
    "export details": "Date,2026-03-15\nTime zone,local\nServer,PI01\n" + CLEAN,
    "groups above": ",Feed,Product\n" + CLEAN,
    "units": HEADER + ",t/h,t/h\n" + ROWS,
    "units and descriptions": HEADER + "local,t/h,1\n,Feed flow,Ratio\n" + ROWS,
    "empty rows and columns": "".join(f",{line},\n,,,,\n" for line in CLEAN.splitlines()),
    "heading's case": CLEAN.replace("time", " TimeStamp "),
    "no heading for time": CLEAN.replace("time", ""),
    "unknown heading for time": CLEAN.replace("time", "when"),
    "time last": "FI-1,007,time\n1101.25,-60.8,2026-03-14 10:00\n1102.5,,2026-03-14 10:01\n",
    "date beside time": CLEAN.replace("time", "date,time").replace("14 10", "14,10"),
    "joined exports": HEADER + BODY[0] + HEADER + BODY[1],
    "long": "time,tag,value\n" + LONG,
    "long in capitals": "DateTime,TagName,VALUE\n" + LONG,
}


@pytest.mark.parametrize("text", FORMS.values(), ids=FORMS)
def test_forms_of_text(saved, text):
    assert_clean(dr.read_history(saved(text)))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings(saved, encoding):
    frame = dr.read_history(saved("Zeit;Kühler\ns;°C\n0;1,5\n", encoding=encoding))
    assert frame.to_dict() == {"Kühler": {0.0: 1.5}}
    assert frame.attrs["units"] == {"Kühler": "°C", "time": "s"}


def test_other_code_pages_are_not_guessed(saved):
    path = saved("time,Расход\n0,1\n", encoding="cp1251")
    with pytest.raises(dr.DataError, match="--encoding"):
        dr.read_history(path)
    assert dr.read_history(path, encoding="cp1251").columns.tolist() == ["Расход"]


def test_workbook_among_notes(workbook):
    rows = [["Flows"], [], *([None, *row] for row in CELLS)]
    assert_clean(dr.read_history(workbook(notes=[["Exported by hand"]], data=rows)))


def test_workbook_with_two_histories_needs_a_choice(workbook):
    path = workbook(march=CELLS, april=[["time", "A"], [0, 1]])
    with pytest.raises(dr.DataError, match=r"march, april.*--sheet"):
        dr.read_history(path)
    assert_clean(dr.read_history(path, sheet="March"))


def test_formula_without_a_value_is_not_taken_for_a_gap(workbook):
    with pytest.raises(dr.DataError, match="B2 holds a formula"):
        dr.read_history(workbook(data=[["time", "A"], [0, "=1+1"]]))


def test_parquet_and_frames(tmp_path):
    frame = pd.DataFrame(CELLS[1:], columns=CELLS[0])
    for table in (frame, frame.set_index("time"), frame.set_index("time").rename_axis(None)):
        table.to_parquet(tmp_path / "a.parquet")
        assert_clean(dr.read_history(tmp_path / "a.parquet"))
        assert_clean(dr.read_history(table))


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [
        ('time,A\n0,"1,234"\n', 1234, 1.234),
        ("time;A\n0;1,234\n", 1234, 1.234),
        ("time;A\n0;1.234\n", 1.234, 1234),
    ],
)
def test_ambiguous_number_needs_its_mark(saved, text, point, comma):
    with pytest.raises(dr.DataError, match=r"row 2, column 'A'.*--decimal"):
        dr.read_history(saved(text))
    assert dr.read_history(saved(text), decimal=".").iloc[0, 0] == point
    assert dr.read_history(saved(text), decimal=",").iloc[0, 0] == comma


def test_other_cells_settle_the_mark(saved):
    assert dr.read_history(saved("time;A;B\n0;1.234;0,5\n")).iloc[0].tolist() == [1234, 0.5]
    assert dr.read_history(saved("time,A\n0,1.234\n")).iloc[0, 0] == 1.234
    with pytest.raises(dr.DataError, match="in one way"):
        dr.read_history(saved("time;A;B;C\n0;1.234;0,5;0.5\n"))


@settings(max_examples=40)
@given(
    st.lists(st.integers(-(10**9), 10**9), min_size=1, max_size=4),
    st.sampled_from([("", "."), (",", "."), ("", ","), (".", ","), (" ", ","), ("'", ".")]),
    st.sampled_from([1, 2, 3, 4]),
)
def test_a_number_is_read_rightly_or_refused(tmp_path_factory, digits, marks, places):
    numbers = [n / 10**places for n in digits]
    spelling = str.maketrans({",": marks[0], ".": marks[1]})
    rows = [f"{i};{f'{x:,.{places}f}'.translate(spelling)}\n" for i, x in enumerate(numbers)]
    path = tmp_path_factory.getbasetemp() / "numbers.csv"
    path.write_text("time;A\n" + "".join(rows))
    assert dr.read_history(path, decimal=marks[1])["A"].tolist() == numbers
    try:
        assert dr.read_history(path)["A"].tolist() == numbers
    except dr.DataError as error:
        assert places == 3 and "--decimal" in str(error)


def test_historian_states_are_counted(saved):
    text = "time,A,B\n0,Bad,1\n1,I/O Timeout,#N/A\n2,Bad,<0.1\n3,4,\n"
    with pytest.warns(dr.ResultWarning, match=r"5 reading.*A \(2 × 'Bad', 1 × 'I/O Timeout'\)"):
        frame = dr.read_history(saved(text))
    assert frame.stack().dropna().to_dict() == {(0, "B"): 1, (3, "A"): 4}
    assert frame.attrs["missing"] == {"A": 3, "B": 2}


@pytest.mark.parametrize(
    ("good", "bad"),
    [("Good", "Bad"), ("OK", "Uncertain"), ("", "Bad"), (192, 0), (0, 2147483648), (100, 0)],
)
@pytest.mark.parametrize("header", ["time,tag,value,quality", "time,B,A,A quality"])
def test_bad_quality_is_missing(saved, header, good, bad):
    cell = "A" if "tag" in header else 0
    with pytest.warns(dr.ResultWarning, match=f"1 × quality '{bad}'"):
        frame = dr.read_history(saved(f"{header}\n0,{cell},5,{good}\n1,{cell},6,{bad}\n"))
    np.testing.assert_array_equal(frame["A"], [5, np.nan])


def test_quality_codes_of_no_known_kind_need_explaining(saved):
    path = saved("time,tag,value,quality\n0,A,5,0\n1,A,6,1\n")
    with pytest.raises(dr.DataError, match="--good"):
        dr.read_history(path)
    with pytest.warns(dr.ResultWarning):
        np.testing.assert_array_equal(dr.read_history(path, good="1")["A"], [np.nan, 6])


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (HEADER + BODY[1] + BODY[0], "sorted"),
        (CLEAN + BODY[0], "sorted|repeated"),
        (CLEAN + "Total,2203.75,-60.8\n", "row 4 was left out"),
        (CLEAN.removesuffix(",\n"), "row 3 has fewer cells"),
        ("time,tag,value\n" + LONG + LONG, "3 repeated"),
    ],
)
def test_repairs_are_reported(saved, text, said):
    with pytest.warns(dr.ResultWarning, match=said):
        assert_clean(dr.read_history(saved(text)))


@pytest.mark.parametrize("text", ["time,A\n0,1\n0,2\n", "time,tag,value\n0,A,1\n0,A,2\n"])
def test_duplicates_that_differ_need_a_rule(saved, text):
    with pytest.raises(dr.DataError, match=r"row 3.*of A.*--duplicates"):
        dr.read_history(saved(text))
    for rule, value in {"first": 1, "last": 2, "mean": 1.5}.items():
        assert dr.read_history(saved(text), duplicates=rule)["A"].tolist() == [value]


@pytest.mark.parametrize(
    "text",
    [
        "tag,value\nNA,1.5\n007,2\n",
        "tag,value\n,kg\nNA,1.5\n007,2\n",
        "NA,007\n1.5,2\n",
        "Title\nNA,007\nt/h,t/h\n1.5,2\n",
    ],
)
def test_one_set_of_readings_is_one_row(saved, text):
    assert dr.read_history(saved(text)).to_dict("records") == [{"NA": 1.5, "007": 2}]


def test_numbered_streams_and_temperatures_are_not_taken_for_data_or_time(saved):
    assert dr.read_history(saved("1,2\n5,6\n")).to_dict("records") == [{"1": 5, "2": 6}]
    assert dr.read_history(saved("t,T\n0,300\n")).to_dict() == {"T": {0: 300}}
    assert dr.read_history(saved("T,P\n300,1\n301,2\n305,3\n")).columns.tolist() == ["T", "P"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER, "no rows"),
        (ROWS, "no usable header"),
        ("time,A,A\n0,1,2\n", "more than one column 'A'"),
        ("time,A\n0,1,5\n", "row 2 has more cells"),
        ("time,A,B\n0,1,234.5,\n1,999.5,2\n", "row 2 has more cells"),
        ("time,A\n0,1\n1,-inf\n", "row 3: A reads '-inf'"),
        ("time,A\n0,1\n1,1e999\n", "row 3: A reads '1e999'"),
        ("tag,value\nA,1\nB,6O.8\n", "row 3: B reads '6O.8'"),
        ("A,B\n1.5,6O.8\n", "row 2: B reads '6O.8'"),
        ("time,A\n0,1\n,2\n3,3\n", "row 3 has no time"),
        ("time,A\n0,1\nsoon,2\n3,3\n", "row 3, column 'time': 'soon'"),
        ('time,A\n0,"1\n1,2\n', "row 2.*quotation mark"),
        ("time,time,A,B\n0,1,5,2\n", "several columns of times"),
        ("time,tag,value,unit\n0,A,1,t/h\n1,A,1000,kg/h\n", "both in t/h and in kg/h"),
        (b"PK\x03\x04broken", "cannot be read as a workbook"),
        (b"PAR1broken", "cannot be read as Parquet"),
        (b"\xd0\xcf\x11\xe0old", "Save it as xlsx"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "not a table"),
    ],
)
def test_refusals_name_the_cause(saved, content, message):
    with pytest.raises(dr.DataError, match=message):
        dr.read_history(saved(content))


def test_remarks_are_not_readings(saved):
    assert_clean(dr.read_history(saved(CLEAN.replace("\n", ",ok\n").replace("ok", "Remarks", 1))))


@pytest.mark.parametrize(
    ("heading", "good", "bad"), [("OPCQuality", 192, 0), ("IsGood", True, False)]
)
def test_a_flagged_infinity_is_only_missing(saved, heading, good, bad):
    text = f"time,tag,value,{heading}\n0,A,1,{good}\n1,A,inf,{bad}\n2,A,3,{bad}\n"
    with pytest.warns(dr.ResultWarning, match="2 reading"):
        np.testing.assert_array_equal(dr.read_history(saved(text))["A"], [1, np.nan, np.nan])


def test_limits(saved, workbook, tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(guard.MAX_BYTES + 1)
    with pytest.raises(dr.DataError, match="too large"):
        dr.read_history(tmp_path / "huge.csv")
    path = workbook(data=CELLS)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", " " * 200_000)
    monkeypatch.setattr(guard, "MAX_BYTES", 100_000)
    monkeypatch.setattr(guard, "MAX_CELLS", 50)
    scattered = "time,tag,value\n" + "".join(f"{n},F{n},1\n" for n in range(10))
    for source in (path, saved(CLEAN + ROWS * 20, "long.csv"), saved(scattered)):
        with pytest.raises(dr.DataError, match="too large"):
            dr.read_history(source)


@pytest.mark.parametrize("name", ["historian/well_4", "historian/well_11", "heater/sine"])
def test_real_exports_read_as_pandas_reads_them(shared, name):
    path = shared / "data" / f"{name}.csv"
    dated = "well" in name
    expected = pd.read_csv(path, index_col=0, parse_dates=dated)
    frame = dr.read_history(path)
    assert frame.index.tolist() == expected.index.tolist()
    assert frame.columns.tolist() == expected.columns.tolist()
    np.testing.assert_allclose(frame, expected, rtol=1e-14)
