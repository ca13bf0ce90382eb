"""Each task against the command that it shows, or against the library."""

import itertools
import json
import shutil
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import pytest

import dr_opt as dr
from dr_opt._app.watch import Watch
from dr_opt._app.worker import carry_out
from dr_opt._cli.worker import CommandLine
from dr_opt._files.matching import without
from dr_opt_models import cooling_water, cstr

HEADER = ["stream", "from", "to", "value", "sigma"]
SPLITTER = [HEADER, ["A", "", "N", "13", "1"], ["B", "N", "", "6", "1"], ["C", "N", "", "4", "1"]]


@pytest.fixture
def do(tmp_path):
    """Does a task in this process. Gives its result or error, its files, and the live view."""
    host = CommandLine({name: name for name in ("cstr", "heater", "cooling_water")})
    numbers = itertools.count()

    def run(task, arguments, **files):
        folder, events, watch = tmp_path / f"job{next(numbers)}", [], Watch()
        folder.mkdir()
        given = {role: [str(path), path.name] for role, path in files.items()}
        order = {"task": task, "arguments": arguments, "files": given, "folder": str(folder)}
        carry_out(
            order, host, lambda one: events.append(json.loads(json.dumps(one, allow_nan=False)))
        )
        for event in (event for event in events if "live" in event):
            watch.take(event["live"])
        last = events[-1]
        assert "unexpectedly" not in last.get("error", {}).get("message", "")
        made = {role: folder / name for role, name in last.get("files", {}).items()}
        return SimpleNamespace(
            **{"result": None, "error": None, **last, "files": made, "watch": watch}
        )

    return run


def table(do, done):
    assert done.error is None
    return pd.read_csv(
        do("export", {"ending": "csv"}, tables=done.files["tables"]).files["download"]
    )


def same(ours, theirs):
    timed = [name for name in ours if name.startswith(("ms", "seconds")) or "ms" in name.split()]
    pd.testing.assert_frame_equal(ours.drop(columns=timed), theirs.drop(columns=timed), rtol=1e-9)


@pytest.fixture
def short(repeat):
    """The first 40 rows of the stirred tank's sample."""
    path = repeat.folder / "a short one.csv"
    pd.read_csv(Path(cstr.__file__).with_suffix(".csv")).head(40).to_csv(path, index=False)
    return path


@pytest.mark.parametrize(
    ("task", "arguments"),
    [
        ("estimate", {"estimator": "horizon", "horizon": "3", "loss": "huber", "ignore": "T0"}),
        pytest.param("estimate", {"estimator": "kalman"}, marks=pytest.mark.slow),
        pytest.param("fit", {"fit:cooling": True, "fit:k0": False}, marks=pytest.mark.slow),
    ],
)
def test_a_job_on_a_history_equals_its_command(do, repeat, short, task, arguments):
    done = do(task, {"model": "cstr", **arguments}, upload=short)
    same(table(do, done), pd.read_csv(repeat(done.result["repeat"]) / "result.csv"))


@pytest.mark.slow
def test_comparing_horizons_equals_its_command(do, repeat, short):
    done = do("horizons", {"model": "cstr", "horizons": "1, 3", "seeds": "1"}, upload=short)
    ours, theirs = table(do, done), pd.read_csv(repeat(done.result["repeat"]) / "result.csv")
    assert ours["cut"].notna().all()
    pd.testing.assert_series_equal(ours["cut"], theirs["cut"])


@pytest.mark.slow
def test_tuned_levels_are_used_by_later_jobs(do, repeat, short):
    tuned = do("tune", {"model": "cstr", "sigma:T": True}, upload=short)
    same(table(do, tuned), pd.read_csv(repeat(tuned.result["repeat"]) / "tuning.csv"))
    arguments = {"model": "cstr", "estimator": "recursive"}
    done = do("estimate", arguments, upload=short, tuning=tuned.files["tuning"])
    same(table(do, done), pd.read_csv(repeat(done.result["repeat"]) / "result.csv"))
    plain = do("estimate", arguments, upload=short)
    assert not np.allclose(table(do, done)["T sigma"], table(do, plain)["T sigma"], rtol=1e-3)


@pytest.mark.slow
def test_a_trained_filter_equals_that_of_the_command(do, repeat):
    offers = do("read", {"model": "cstr"}).result["offers"]
    assert ([name for name, *_ in offers["ranges"]], offers["interval"]) == (["A0", "T0"], "2.5")
    ranges = {"low:A0": "6", "high:A0": "8", "low:T0": "3.4", "high:T0": "3.6", "hidden": "3"}
    trained = do("train", {"model": "cstr", "spacing": "2.5", "samples": "300", **ranges})
    repeat(trained.result["repeat"])
    done = do(
        "estimate", {"model": "cstr", "estimator": "network"}, network=trained.files["network"]
    )
    same(table(do, done), pd.read_csv(repeat(done.result["repeat"]) / "result.csv"))


def test_the_grids_flowsheet_serves_for_a_history_with_a_lasting_fault(do, repeat):
    noise = np.random.default_rng(0).normal(size=(60, 3))
    frame = pd.DataFrame(noise + np.array([10, 6, 4]), columns=list("ABC")).rename_axis("time")
    frame.loc[30:, "A"] += 6
    frame.to_csv(repeat.folder / "days.csv")
    arguments = {"sheets": [["Streams", SPLITTER]]}
    shutil.copy(do("save_workbook", arguments).files["download"], repeat.folder)
    done = do("diagnose", arguments, upload=repeat.folder / "days.csv")
    assert done.result["headline"].startswith("Check")
    same(table(do, done), pd.read_csv(repeat(done.result["repeat"]) / "result.csv"))


def test_the_reader_asks_for_an_option_under_the_files_own_name(do, tmp_path):
    path = tmp_path / "export.csv"
    path.write_text("time,T1,Q1\n03/04/2026 10:00:00,21,0\n03/04/2026 10:00:05,22,50\n")
    error = do("read", {"model": "heater"}, upload=path).error
    assert error["asks"] == ["dates"]
    assert error["message"].startswith("export.csv")
    assert "--dates" not in error["message"]
    assert (
        "2026-04-03"
        in do("read", {"model": "heater", "dates": "dmy"}, upload=path).result["headline"]
    )


@pytest.mark.parametrize(
    ("task", "arguments", "field"),
    [
        ("estimate", {"model": "cstr", "horizon": "2.5"}, "horizon"),
        ("estimate", {"model": "cstr", "estimator": "network"}, "estimator"),
        ("fit", {"model": "cstr"}, "parameters"),
        ("horizons", {"model": "cstr", "horizons": "1, x"}, "horizons"),
        ("loop", {"setpoint:Tr": "0: 95, 0: 90"}, "setpoint:Tr"),
        ("loop", {"setpoint:Tr": "95,5"}, "setpoint:Tr"),
        ("loop", {"setpoint:Tr": "0: 95,5"}, "setpoint:Tr"),
        ("loop", {"setpoint:Tr": "95", "k1:Tr": "nan"}, "k1:Tr"),
        ("watch", {"source": "model:cstr", "rate": "0"}, "rate"),
    ],
)
def test_a_mistake_names_its_field(do, task, arguments, field):
    assert do(task, arguments).error["field"] == field


def test_a_meter_that_is_taken_out_is_not_used(do, repeat):
    arguments = {"sheets": [["Streams", SPLITTER]]}
    assert table(do, do("balance", arguments))["value"].tolist() == pytest.approx([12, 7, 5])
    done = do("balance", arguments | {"out": ["A", "gone"]})
    assert table(do, done)["value"].tolist() == pytest.approx([10, 6, 4])
    assert "12.00 ± 0.82" in json.dumps(
        dict(done.result["sections"])["What changed"], ensure_ascii=False
    )
    shutil.copy(do("save_workbook", arguments).files["download"], repeat.folder)
    folder = repeat(done.result["repeat"].replace("result.xlsx", "result.csv"))
    same(table(do, done), pd.read_csv(folder / "result.csv"))


def test_a_python_model_has_its_readings_in_the_grid(do, repeat):
    arguments = do("example", {"example": "model:cooling_water"}).result
    arguments["out"] = [cooling_water.plant().tags[1]]
    done = do("balance", arguments)
    shutil.copy(do("save_workbook", arguments).files["download"], repeat.folder)
    folder = repeat(done.result["repeat"].replace("result.xlsx", "result.csv"))
    same(table(do, done), pd.read_csv(folder / "result.csv"))


def test_a_workbook_comes_back_from_the_grid_as_it_went_in(do):
    cells = [
        "007",
        "1.10",
        "1.1",
        "2%",
        "=A1+1",
        "1e-05",
        "2026-03-04",
        "2026-03-04 06:00:00",
        "é",
        "nan",
    ]
    sheets = [["Streams", [cells, ["", "x", *[""] * 8]]], ["Notes", [["<b>"]]]]
    path = do("save_workbook", {"sheets": sheets}).files["download"]
    assert do("open_workbook", {}, upload=path).result["sheets"] == sheets
    kinds = "".join(cell.data_type for cell in openpyxl.load_workbook(path)["Streams"][1])
    assert kinds == "ssnnsnddss"


def test_pasted_cells_with_decimal_commas_are_read_as_a_file_of_them_is(do):
    rows = [HEADER, ["A", "", "N", "1.234", "10,5"], ["B", "N", "", "1.230,5", "10,5"]]
    done = do("balance", {"sheets": [["Streams", rows]]})
    assert table(do, done)["value"].tolist() == pytest.approx([1232.25] * 2)


def test_the_live_view_of_a_steady_plant_finds_the_meter_that_was_given_a_bias(do, monkeypatch):
    monkeypatch.setattr("dr_opt._cli.worker._STEADY_SAMPLES", 12)
    plant = cooling_water.plant()
    fault = {"faulty": plant.tags[0], "bias": "20", "onset": "7"}
    watch = do("watch", {"source": "model:cooling_water", "rate": "1e6", **fault}).watch
    shown, name = watch.table("estimates"), plant.names[0]
    expected = dr.reconcile_history(plant, watch.table("readings"))
    np.testing.assert_allclose(shown[name], expected.values[name])
    np.testing.assert_allclose(shown[f"{name} sigma"], expected.sigmas[name])
    assert (shown["p_value"] < 1e-6).tolist() == [False] * 6 + [True] * 6
    assert watch.state()["latest"]["suspect"] == plant.tags[0]


def test_a_change_in_a_file_that_the_model_imports_is_seen(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.path", sys.path.copy())
    (tmp_path / "model.py").write_text("from beside_the_model import plant")
    host = CommandLine({"mine": str(tmp_path / "model.py")})
    for name, dynamic in (("cooling_water", False), ("cstr", True)):
        (tmp_path / "beside_the_model.py").write_text(f"from dr_opt_models.{name} import plant")
        assert host.load("mine").plant.dynamic is dynamic


@pytest.mark.parametrize(
    ("template", "mode"),
    [
        ("mineral_survey", "reconcile"),
        pytest.param("tank_farm", "diagnose", marks=pytest.mark.slow),
    ],
)
def test_a_template_in_the_grid_equals_its_own_file(do, repeat, template, mode):
    arguments = do("example", {"example": f"template:{template}"}).result | {"mode": mode}
    arguments["out"] = do("draw", arguments).result["tags"][1:2]
    done = do("balance", arguments)
    assert "What changed" in dict(done.result["sections"])
    line = done.result["repeat"].replace("flowsheet.xlsx", f"{template}.xlsx")
    folder = repeat(f"dr-opt examples {template}\n{line.removesuffix(' --report report.html')}")
    ours = do("export", {"ending": "xlsx"}, tables=done.files["tables"]).files["download"]
    ours, theirs = (pd.read_excel(path, None) for path in (ours, folder / "result.xlsx"))
    assert list(ours) == list(theirs)
    for name in ("verdict", "streams", "imbalances"):
        same(ours[name], theirs[name])


def test_a_mistake_on_any_sheet_names_its_cell(do):
    results = [["result", "formula"], ["split", "B / A"], ["other", "B / nothing"]]
    error = do("draw", {"sheets": [["Streams", SPLITTER], ["Results", results]]}).error
    assert error["cell"] == {"sheet": "Results", "row": 2, "column": 1}
    assert error["message"].startswith("Sheet 'Results', row 3")


@pytest.mark.parametrize("rows", [[HEADER], [HEADER, ["A", "", "N"], ["B", "N"]]])
def test_a_flowsheet_is_drawn_before_it_has_a_reading(do, rows):
    drawn = do("draw", {"sheets": [["Streams", rows]]}).result
    assert (drawn["tags"], len(drawn["sections"])) == ([], len(rows) > 1)


def test_taking_out_cobalt_leaves_carbon_monoxide_in_the_command():
    assert without(["CO[feed]", "Co[feed]", "x"], ["Co[feed]", "X"]) == ["CO[feed]"]
