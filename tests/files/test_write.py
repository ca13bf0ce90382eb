"""Results as CSV, xlsx and JSON."""

import json
import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

import dr_opt as dr

LABELS = ["=SUM(A1)", "#N/A", "007", "<b>Kühler</b>"]
VALUES = [1 / 3, np.nan, -2.5, 1e-8]


class Outcome:
    def tables(self):
        times = pd.date_range("2026-03-14", periods=1, tz="Europe/Berlin", name="time")
        return {
            "variables": pd.DataFrame({"value": VALUES}, index=pd.Index(LABELS, name="name")),
            "trend": pd.DataFrame({"=A": [np.inf], "rivals": [("F1", "F2")]}, index=times),
        }

    def summary(self):
        return {"objective": np.float64(2.5), "passed": np.bool_(True), "p_value": np.nan}


def test_csv_keeps_every_digit_and_runs_no_formula(tmp_path):
    dr.write_result(Outcome(), tmp_path / "out.CSV")
    table = pd.read_csv(tmp_path / "out.CSV", dtype=str, keep_default_na=False)
    assert table["name"].tolist() == ["'=SUM(A1)", *LABELS[1:]]
    np.testing.assert_array_equal([float(cell or "nan") for cell in table["value"]], VALUES)


def test_workbook_holds_every_table_with_labels_as_text(tmp_path):
    dr.write_result(Outcome(), tmp_path / "out.xlsx")
    book = openpyxl.load_workbook(tmp_path / "out.xlsx")
    labels = book["variables"]["A"][1:]
    assert [(cell.value, cell.data_type) for cell in labels] == [(text, "s") for text in LABELS]
    assert book["variables"]["B4"].value == -2.5
    assert book["trend"]["B1"].data_type == "s"
    assert list(book["trend"].values)[1] == ("2026-03-14T00:00:00+01:00", "inf", "F1; F2")
    assert dict(book["summary"].values)["objective"] == 2.5


def test_json_is_strict_and_versioned(tmp_path):
    dr.write_result(Outcome(), tmp_path / "out.json")
    content = json.loads((tmp_path / "out.json").read_bytes(), parse_constant=pytest.fail)
    assert (content["format"], content["version"]) == ("dr_opt result", 1)
    assert content["summary"] == {"objective": 2.5, "passed": True, "p_value": None}
    assert content["tables"]["variables"][:2] == [
        {"name": "=SUM(A1)", "value": 1 / 3},
        {"name": "#N/A", "value": None},
    ]
    assert content["tables"]["trend"][0]["rivals"] == ["F1", "F2"]


@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_a_history_survives_the_round_trip(tmp_path, ending):
    times = pd.date_range("2026-10-25", periods=5, freq="h", tz="Europe/Berlin", name="time")
    frame = pd.DataFrame({"NA": [1.5, np.nan, 3, 4, 5], "Kühler": 0.125}, index=times)
    for _ in range(2):
        dr.write_result(frame, tmp_path / f"out.{ending}")
        back = dr.read_history(tmp_path / f"out.{ending}")
    assert back.index.tolist() == times.tolist()
    np.testing.assert_array_equal(back[frame.columns], frame)


def test_an_input_is_not_overwritten_under_any_name(saved, tmp_path):
    path = saved("time,A\n0,1\n")
    frame = dr.read_history(path)
    (tmp_path / "link.csv").hardlink_to(path)
    for target in (path, tmp_path / "link.csv"):
        with pytest.raises(dr.DataError, match="input"):
            dr.write_result(frame, target)
    assert path.read_text() == "time,A\n0,1\n"


def test_a_failed_write_leaves_the_old_file(saved, tmp_path):
    path = saved("old", "out.xlsx")
    with pytest.raises(dr.DataError, match="too large for a sheet"):
        dr.write_result(pd.DataFrame({"A": np.zeros(2**20)}), path)
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_refusals(tmp_path):
    with pytest.raises(dr.DataError, match="must end in"):
        dr.write_result(Outcome(), tmp_path / "out.txt")
    with pytest.raises(dr.DataError, match="give a result"):
        dr.write_result(3, tmp_path / "out.csv")


@pytest.mark.parametrize("ending", ["csv", "xlsx", "json"])
def test_a_full_disk_gives_one_line_and_leaves_nothing(tmp_path, ending):
    resource = pytest.importorskip("resource")
    program = (
        "import dr_opt as dr, pandas as pd\n"
        "try:\n"
        f"    dr.write_result(pd.DataFrame({{'A': range(3000)}}), 'result.{ending}')\n"
        "except dr.DataError as error:\n"
        "    raise SystemExit(str(error))"
    )
    run = subprocess.run(
        [sys.executable, "-B", "-c", program],
        capture_output=True,
        text=True,
        cwd=tmp_path,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000)),
    )
    (line,) = run.stderr.splitlines()
    assert "Make room" in line
    assert not list(tmp_path.iterdir())
