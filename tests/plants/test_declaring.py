"""Ranges, stand-ins, ramps, dead times and modes, in meter lists and on the command line."""

import json

import pandas as pd
import pytest
from click.testing import CliRunner

import dr_opt as dr
from dr_opt._cli.main import cli

from .lag import forced
from .test_timing import WAVE, T


@pytest.mark.parametrize(
    "ends",
    [
        {"range": ["-50 to 150", ""]},
        {"range": ["-50-150", ""]},
        {"LRV": [-50, None], "URV": [150, None]},
    ],
)
def test_a_meter_list_has_ranges(ends):
    table = pd.DataFrame({"tag": ["A", "B"], "sigma": ["0.5% of span", "2%"], **ends})
    meters = dr.read_meters(table)[0]
    assert [(one.sigma, one.range) for one in meters] == [("0.5% span", (-50, 150)), ("2%", None)]


def run(command, folder, model, *arguments, **options):
    (folder / "plant.py").write_text(
        f"import {__package__}.test_modes, {__package__}.test_timing\n"
        f"from {__package__} import *\n{model}"
    )
    result = CliRunner().invoke(
        cli, [command, str(folder / "plant.py"), *map(str, arguments)], **options
    )
    assert result.exit_code == 0, result.exception
    return result.stdout


def test_the_command_line_declares_modes_ranges_and_stand_ins(tmp_path):
    frame = pd.DataFrame(
        {"F1": [100, 90, 90, 5], "F2": [120, 60, 77, 9], "v": [1, 0, 1, 1], "on": [1, 1, 1, 0]}
    )
    frame.to_csv(data := tmp_path / "data.csv", index=False)
    flags = "--range", "F1=0:100", "--stand-in", 77, "--mode", "same=v", "--running", "on"
    with pytest.warns(dr.ResultWarning, match="77"):
        run(
            "reconcile",
            tmp_path,
            "plant = test_modes.pipe",
            data,
            *flags,
            "-o",
            tmp_path / "out.csv",
        )
    assert pd.read_csv(tmp_path / "out.csv")["F[2]"][:3].tolist() == pytest.approx([120, 60, 90])
    lines = frame.to_json(orient="records", lines=True)
    answers = run("stream", tmp_path, "plant = test_modes.pipe", *flags, input=lines).splitlines()
    answers = list(map(json.loads, answers))
    assert [one["values"]["F[2]"] for one in answers[:3]] == pytest.approx([120, 60, 90])
    assert answers[3]["status"] == "stopped"


def test_the_command_line_declares_ramps_and_dead_times(tmp_path):
    frame = pd.DataFrame({"time": T, "x": forced(T, WAVE, True, 1.5), "v": WAVE})
    frame.to_csv(data := tmp_path / "data.csv", index=False)
    model = "def plant(): return test_timing.delayed().replace(dead_times=None)"
    flags = "--ramp", "v", "--dead-time", "u=v:1.5", "-p", "k", "-o", tmp_path / "out.csv"
    run("fit", tmp_path, model, data, *flags)
    assert pd.read_csv(tmp_path / "out.csv")["value"][0] == pytest.approx(0.4, rel=1e-4)
