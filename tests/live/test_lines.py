import json
import subprocess
import sys
import time

import numpy as np
import pandas as pd
import pytest

import dr_opt as dr
from dr_opt._live import lines as protocol


def samples(count):
    noise = np.random.default_rng(0).normal(0, 0.5, count)
    return [{"time": k, "LI": 5 + e, "u": 5.0 + k % 7} for k, e in enumerate(noise)]


def kalman(lines):
    """The tank's filter by hand, with every reading at its own time."""
    x, variance, before, u = 5.0, 4.0, None, None
    for line in sorted(lines, key=lambda line: line["time"]):
        if before is not None:
            span = line["time"] - before
            pole = np.exp(-span / 10)
            x, variance = pole * x + (1 - pole) * u, pole**2 * variance + 0.05**2 * span
        for tag, sigma in (("LI", 0.5), ("LAB", 0.05)):
            if line.get(tag) is not None:
                gain = variance / (variance + sigma**2)
                x, variance = x + gain * (line[tag] - x), (1 - gain) * variance
        before, u = line["time"], line.get("u", u)
    return pytest.approx((x, variance**0.5), rel=1e-5)


def level(answer):
    return answer["values"]["h"], answer["sigmas"]["h"]


def test_a_steady_plant_needs_no_time_and_takes_either_form(stream, splitter):
    flat, nested = {"A": 13, "B": 6, "C": 4}, {"readings": {"A": 10, "B": 6, "C": None}, "id": "x"}
    answers, _ = stream(splitter, "--ignore", "id", lines=[flat, b"", nested, {"A": 10}])
    assert answers[0]["values"] == pytest.approx({"A": 12, "B": 7, "C": 5})
    assert answers[0]["statistic"] == pytest.approx(3)
    assert answers[1]["values"]["C"] == pytest.approx(4)
    assert answers[2]["values"] == {"A": 10, "B": None, "C": None}


def test_a_late_result_completes_its_steady_sample(stream, splitter):
    lines = [{"time": 1, "A": 13, "B": 6, "C": None}, {"time": 2, "A": 9}, {"time": 1, "C": 4}]
    late = stream(splitter, lines=lines)[0][-1]
    assert late["time"] == late["late"] == 1
    assert late["values"] == pytest.approx({"A": 12, "B": 7, "C": 5})


def test_each_bad_line_is_answered_and_changes_nothing(stream, tank, monkeypatch):
    monkeypatch.setattr(protocol, "LONGEST_LINE", 1 << 20)
    bad = {
        b'{"time": 12, "LI": ': "not JSON",
        b"\xff\xfe": "not JSON",
        b"[" * 100_000: "not JSON",
        b" x" * (1 << 20): "longer than",
        b"[1, 2]": "must hold an object",
        b'{"LI": 5}': 'needs the "time"',
        b'{"time": "noon", "LI": 5}': "neither a number nor a stamp",
        b'{"time": NaN, "LI": 5}': "neither a number nor a stamp",
        b'{"time": "2026-03-04T12:00:00", "LI": 5}': "each so far was a number",
        b'{"time": 12, "LJ": 5}': "Did you mean 'LI'",
        b'{"time": 12, "LI": "Bad"}': "Send null",
        b'{"time": 12, "LI": 1e999}': "not a finite number",
        b'{"time": 12, "LI": true}': "not a finite number",
        b'{"time": 12, "LI": 5, "LI": 6}': "twice",
        b'{"time": 1e9, "LI": 5}': "leaps far ahead",
    }
    good = samples(14)
    answers, told = stream(tank, lines=[*good[:12], *bad, *good[12:]])
    for answer, words in zip(answers[12:-2], bad.values(), strict=True):
        assert answer["status"] == "bad data"
        assert words in answer["message"]
    assert "Line 13, bad data" in told
    assert level(answers[-1]) == kalman(good)


def test_a_leap_is_followed_once_the_next_sample_confirms_it(stream, tank):
    lines = [*samples(12), {"time": 2000, "LI": 9}, {"time": 2001, "LI": 9}]
    assert [one["status"] for one in stream(tank, lines=lines)[0][-2:]] == ["bad data", "ok"]


@pytest.mark.parametrize("sampled", [8, 11])
def test_a_late_result_counts_once_at_its_own_time(stream, tank, sampled):
    lab, good = {"time": sampled, "LAB": 6.0}, samples(13)
    *_, late, _, again, final = stream(tank, lines=[*good[:12], lab, good[3], lab, good[12]])[0]
    assert (late["time"], late["late"]) == (11, sampled)
    assert level(late) == kalman([*good[:12], lab])
    assert again["repeated"]
    assert level(final) == kalman([*good, lab])


@pytest.mark.parametrize(
    ("words", "reason"),
    [(["--horizon", "2"], "older than the window"), (["--estimator", "kalman"], "moving horizon")],
)
def test_a_late_result_that_cannot_be_used_is_reported(stream, tank, words, reason):
    good = samples(9)
    answers, told = stream(tank, *words, lines=[*good[:8], {"time": 2, "LAB": 9.0}, good[8]])
    assert answers[-2]["status"] == "skipped"
    assert reason in told
    assert level(answers[-1]) == kalman(good)


def test_time_stamps_survive_a_restart(stream, tank, tmp_path):
    good = samples(6)
    stamped = [line | {"time": f"2026-03-04T12:00:0{line['time']}+01:00"} for line in good]
    words = tank, "--checkpoint", tmp_path / "state"
    stream(*words, lines=stamped[:3])
    answers, _ = stream(*words, lines=stamped[3:])
    assert answers[-1]["time"] == "2026-03-04T12:00:05+01:00"
    assert level(answers[-1]) == kalman(good)


def test_a_restart_after_any_line_gives_the_same_answers(stream, tank, tmp_path):
    lines = samples(9)
    lines.insert(6, {"time": 3.5, "LAB": 5.5})
    whole, _ = stream(tank, "--horizon", 3, lines=lines)
    for count, expected in enumerate(whole, 1):
        words = tank, "--horizon", 3, "--checkpoint", tmp_path / "state"
        *before, newest = stream(*words, lines=lines[:count])[0]
        assert newest == expected
        assert all(one["repeated"] for one in before)
        assert not before or before[-1]["values"] == whole[count - 2]["values"]


def test_a_process_that_is_killed_resumes_exactly(stream, tank, tmp_path):
    lines, state = samples(150), tmp_path / "state"
    whole = {one["time"]: one["values"] for one in stream(tank, lines=lines)[0]}
    command = [sys.executable, "-m", "dr_opt", "stream", tank, "--checkpoint", state]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    text, answers = [json.dumps(line) + "\n" for line in lines], []
    for delay in (0.003, 0.02):
        with subprocess.Popen(command, text=True, bufsize=1, **pipes) as process:
            process.stdin.write(text[0])  # its answer must come while the input is still open
            answers.append(json.loads(process.stdout.readline()))
            process.stdin.write("".join(text[1:]))
            for _ in range(45 if delay < 0.01 else 90):
                answers.append(json.loads(process.stdout.readline()))
            time.sleep(delay)
            process.kill()
            answers += map(json.loads, process.stdout)
    (tmp_path / ".state.0123abcd.tmp").write_text("half")
    answers += stream(tank, "--checkpoint", state, lines=lines)[0]
    counted = [one["time"] for one in answers if "values" in one and "repeated" not in one]
    assert len(counted) == len(set(counted))
    assert {one["time"]: one["values"] for one in answers if "values" in one} == whole
    assert not list(tmp_path.glob("*.tmp"))


def test_a_steady_checkpoint_counts_each_time_once(stream, splitter, tmp_path):
    lines = [{"time": k, "A": 10 + k, "B": 6, "C": 4} for k in range(3)]
    words = splitter, "--checkpoint", tmp_path / "state"
    stream(*words, lines=lines[:2])
    answers, told = stream(*words, lines=[lines[0] | {"A": 0}, *lines[1:], {"A": 1}])
    assert [one["status"] for one in answers] == ["skipped", "ok", "ok", "bad data"]
    assert [one.get("repeated", False) for one in answers] == [True, True, False, False]
    assert "A had another value" in answers[0]["message"]
    assert "after the sample at 1" in told


def test_a_checkpoint_that_does_not_fit_is_refused_and_kept(stream, tank, splitter, tmp_path):
    state = tmp_path / "state"
    stream(tank, "--checkpoint", state, lines=samples(2))
    content = state.read_bytes()
    assert "another plant" in stream(splitter, "--checkpoint", state, status=2)[1]
    assert "horizon 10" in stream(tank, "--horizon", 3, "--checkpoint", state, status=2)[1]
    assert "is an input" in stream(tank, "--checkpoint", tank, status=2)[1]
    assert state.read_bytes() == content
    state.write_bytes(content[:-20])
    assert "cut off" in stream(tank, "--checkpoint", state, status=2)[1]


def test_a_saved_network_can_answer(stream, tank, tank_plant, tmp_path):
    net = dr.NeuralFilter.train_on_simulation(tank_plant, {"u": (4, 12)}, 1, samples=400, hidden=1)
    net.save(tmp_path / "net")
    words, lines = (tank, "--network", tmp_path / "net", "--checkpoint", tmp_path / "c"), samples(5)
    stream(*words, lines=lines[:3])
    expected = net.run(pd.DataFrame(lines).set_index("time")).values["h"][4]
    assert stream(*words, lines=lines[3:])[0][-1]["values"]["h"] == expected
