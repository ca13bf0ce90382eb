"""Each kind of meter in lists, files, streams and the simulator, and on the command line."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from metered_lag import TIMES, X0, B, U, integral, lag, mean, value

import dr_opt as dr
from dr_opt._cli.main import cli

PIPE = """
import pyomo.environ as pyo
import dr_opt as dr
def plant():
    m = pyo.ConcreteModel()
    m.F, m.G = pyo.Var(initialize=90), pyo.Var(initialize=90)
    m.pipe = pyo.Constraint(expr=m.F == m.G)
    return dr.Plant(m, [dr.Meter("A", "F", 1), dr.Meter("B", "G", 2)], time_unit="h")
"""


def pipe():
    exec(PIPE, names := {})
    return names["plant"]()


def run(command, folder, model, *arguments, **options):
    (folder / "plant.py").write_text(model)
    result = CliRunner().invoke(
        cli, [command, str(folder / "plant.py"), *map(str, arguments)], **options
    )
    assert result.exit_code == 0, result.exception
    return result.stdout


def streamed(folder, lines, *flags):
    text = "\n".join(map(json.dumps, lines))
    return list(map(json.loads, run("stream", folder, PIPE, *flags, input=text).splitlines()))


def test_a_meter_list_declares_each_kind(tmp_path):
    (path := tmp_path / "meters.csv").write_text(
        "tag;sigma;range;systematic;persistence;delay (min);average;total;held\n"
        "A;0,5;;1,5%;2,5;30;yes;;x\n"
        "B;0,5;0 to 200;1% span;;90 s;8 h;no;\n"
        "C;0,5;;0,25;;0;;yes;no\n"
    )
    a, b, c = dr.read_meters(path, time_unit="h")[0]
    assert (a.systematic, a.persistence, a.delay, a.average, a.held) == (
        "1.5%",
        2.5,
        0.5,
        True,
        True,
    )
    assert (b.systematic, b.delay, b.average, b.total) == ("1% span", 0.025, 8, False)
    assert (c.systematic, c.persistence, c.delay, c.total) == (0.25, None, None, True)
    with pytest.raises(dr.DataError, match=r"row 2, column 'delay \(min\)'.*time_unit"):
        dr.read_meters(path)


@pytest.mark.parametrize("cell", ["soon", "-3", "1,500 s", "3 weeks"])
def test_a_delay_that_is_not_clear_is_refused(cell):
    table = pd.DataFrame({"tag": ["A"], "sigma": [1], "delay": [cell]})
    with pytest.raises(dr.DataError, match="column 'delay'"):
        dr.read_meters(table, time_unit="s")


def test_a_column_of_mean_readings_is_no_averaging_period():
    table = pd.DataFrame({"tag": ["A"], "sigma": [1], "average (t/h)": [52.0]})
    with pytest.warns(dr.ResultWarning, match="not used: average"):
        assert dr.read_meters(table)[0][0].average is None


def test_the_simulator_reads_as_each_kind_does():
    kinds = {"D": {"delay": 1.5}, "M": {"average": 3}, "R": {"average": True}, "C": {"total": True}}
    plant = lag(*(dr.Meter(tag, "x", 1, **kind) for tag, kind in kinds.items()))
    found = dr.simulate(plant, TIMES, inputs={"u": U, "b": B}, start={"x": X0}, noise=False)
    late = TIMES[3:]
    known = value(late - 1.5), mean(late - 3, late), mean(late - 1, late), integral(late)
    for tag, design in zip(kinds, known, strict=True):
        assert found.readings[tag][3:].to_numpy() == pytest.approx(design @ [U + B, X0], rel=1e-5)
    assert found.readings["M"][:2].isna().all()


def test_flags_declare_a_late_mean(tmp_path):
    ends = TIMES[5:]
    frame = pd.DataFrame({"time": ends, "A": mean(ends - 4.5, ends - 1.5) @ [U + B, X0]})
    frame = frame.set_index("time").reindex(TIMES).assign(u=U).rename_axis("time")
    frame.to_csv(data := tmp_path / "data.csv")
    model = "import dr_opt, metered_lag\nplant = lambda: metered_lag.lag(dr_opt.Meter('A', 'x', 1))"
    flags = "--delay", "A=1.5", "--average", "A=3", "--systematic", "A=0.5", "-p", "b"
    run("fit", tmp_path, model, data, *flags, "-o", tmp_path / "out.csv")
    found = pd.read_csv(tmp_path / "out.csv").iloc[0]
    design = mean(ends - 4.5, ends - 1.5)
    spread = np.linalg.inv(design.T @ np.linalg.solve(np.eye(len(ends)) + 0.25, design))
    assert (found["value"], found["sigma"]) == pytest.approx((B, spread[0, 0] ** 0.5), rel=1e-3)


def test_a_history_and_a_stream_take_a_counter_as_its_rate(tmp_path):
    frame = pd.DataFrame({"time": [0, 2, 4, 6], "A": 100.0, "B": [800.0, 998, 200, 406]})
    frame.to_csv(data := tmp_path / "data.csv", index=False)
    run("reconcile", tmp_path, PIPE, data, "--total", "B", "-o", tmp_path / "out.csv")
    # A gain over two hours has the variance 2 * 2**2 / 2**2, so it weighs half as much as A.
    known = [100, (100 + 99 / 2) / 1.5, 100, (100 + 103 / 2) / 1.5]
    assert pd.read_csv(tmp_path / "out.csv")["F"].tolist() == pytest.approx(known)
    lines, flags = frame.to_dict("records"), ("--total", "B", "--checkpoint", tmp_path / "state")
    answers = streamed(tmp_path, lines[:3], *flags) + streamed(tmp_path, lines[3:], *flags)
    assert [one["values"]["F"] for one in answers] == pytest.approx(known)


def test_a_stream_counts_a_held_result_once_and_names_a_delayed_one(tmp_path):
    lines = [{"time": k, "A": 100.0, "B": b} for k, b in enumerate([105.0, 105.0, 110.0])]
    answers = streamed(tmp_path, lines, "--held", "B")
    assert [one["values"]["F"] for one in answers] == pytest.approx([101, 100, 102])
    answer = streamed(tmp_path, lines, "--delay", "B=30min")[1]
    assert answer["values"]["F"] == pytest.approx(100)
    assert "speaks of an earlier sample: B" in answer["message"]


def test_a_stream_takes_replicates_and_sigmas(tmp_path):
    lines = [
        {"A": 100.0, "B": [101.0, None, 102.0, 103.0, 102.0]},
        {"A": 100, "B": 104, "B sigma": 1},
    ]
    answers = streamed(tmp_path, lines)
    assert [one["values"]["F"] for one in answers] == pytest.approx([101, 102])
    assert [one["sigmas"]["F"] for one in answers] == pytest.approx([0.5**0.5] * 2)


@pytest.mark.parametrize(
    "text",
    [
        "time,A,B\n1,100,101\n0,100,<90\n1,,102\n1,,103\n1,,102\n",
        "time,tag,value\n1,B,101\n1,B,102\n0,A,100\n0,B,<90\n1,A,100\n1,B,103\n1,B,102\n",
    ],
)
@pytest.mark.filterwarnings("ignore:.*out of order")
def test_replicates_in_a_file_each_count(text, tmp_path):
    (path := tmp_path / "lab.csv").write_text(text)
    with pytest.raises(dr.DataError, match="replicates that each count, all"):
        dr.read_history(path, plant=pipe())
    history = dr.reconcile_history(pipe(), dr.read_history(path, plant=pipe(), duplicates="all"))
    assert history.values["F"].tolist() == pytest.approx([98, 101])
    assert history.sigmas["F"].tolist() == pytest.approx([0.8**0.5, 0.5**0.5])


def test_replicates_in_a_file_reach_a_fit():
    times = np.repeat(TIMES[::4], 3)
    table = pd.DataFrame({"time": times, "u": U, "A": value(times) @ [U + B, X0]})
    plant = lag(dr.Meter("A", "x", 0.1))
    frame = dr.read_history(table, plant=plant, duplicates="all")
    sigma = 0.1 * np.linalg.inv(value(times).T @ value(times))[0, 0] ** 0.5
    assert dr.fit(plant, frame, ["b"]).parameters.loc["b", "sigma"] == pytest.approx(
        sigma, rel=1e-3
    )
