"""What a server's two stamps make of a reading, and the care of a checkpoint."""

import os

import pytest

import dr_opt as dr
from dr_opt._base import atomic
from dr_opt._live.engines import EachAlone, InTime
from dr_opt._live.lock import locked
from dr_opt._live.sampler import Point, Sampler
from dr_opt._live.stream import Stream

NOW = 1.7e9


def poll(sampler, now, **shown):
    """Each tag shows (value, time of its last change), confirmed at `now`. Gives the samples."""
    points = {
        tag: Point(value, NOW + changed, NOW + now) for tag, (value, changed) in shown.items()
    }
    samples = sampler.samples(points, {})
    for sample in samples:
        assert sampler.stream.answer(sample)["status"] == "ok"
    return {sample.time.timestamp() - NOW: sample.readings for sample in samples}


def test_a_plant_in_which_nothing_changes_is_still_answered(splitter):
    sampler = Sampler(Stream(EachAlone(dr.read_flowsheet(splitter)[0], "auto", "squares")), 0.5, 60)
    shown, readings = {"A": (6, 0), "B": (6, 0), "C": (0, -3600)}, {"A": 6, "B": 6, "C": 0}
    assert poll(sampler, 0, **shown) == {0: readings}
    assert poll(sampler, 29, **shown) == {}
    assert poll(sampler, 30, **shown) == {30: readings}
    assert poll(sampler, 31, **shown | {"A": (7, 29.5)}) == {31: readings | {"A": 7}}


def test_a_steady_value_joins_each_sample_in_time(tank_plant):
    sampler = Sampler(Stream(InTime(dr.MovingHorizon(tank_plant, horizon=3))), 0.5, 60)
    steady = {"LAB": (5, -3600), "u": (5, -3600)}
    assert poll(sampler, 0, LI=(5.1, 0), **steady) == {0: {"LI": 5.1, "LAB": 5, "u": 5}}
    assert poll(sampler, 1, LI=(5.1, 0), **steady) == {}
    assert poll(sampler, 2, LI=(5.2, 2), **steady) == {2: {"LI": 5.2, "LAB": 5}}


def test_a_second_stream_is_kept_from_a_checkpoint(stream, splitter, tmp_path):
    state, lines = tmp_path / "state", [{"time": 0, "A": 10, "B": 6, "C": 4}]
    with locked(state):
        assert "another stream" in stream(splitter, "--checkpoint", state, lines=lines, status=2)[1]
        assert not state.exists()
    (tmp_path / ".state.lock").touch()  # as a kill leaves it
    assert stream(splitter, "--checkpoint", state, lines=lines)[0][0]["status"] == "ok"


@pytest.mark.parametrize(("refusals", "content"), [(3, b"new"), (99, b"old")])
def test_a_refused_replacement_is_tried_again(tmp_path, monkeypatch, refusals, content):
    path, replace, left = tmp_path / "state", os.replace, iter(range(refusals))
    path.write_bytes(b"old")

    def refusing(old, new):
        if next(left, None) is not None:
            raise PermissionError(13, "Access is denied")
        replace(old, new)

    monkeypatch.setattr(os, "replace", refusing)
    monkeypatch.setattr(atomic, "_PAUSES", [0] * len(atomic._PAUSES))
    try:
        with atomic.atomic_write(path) as file:
            file.write(b"new")
    except dr.DataError as error:
        assert "Access is denied" in str(error) and content == b"old"
    assert [one.read_bytes() for one in tmp_path.iterdir()] == [content]


def test_lines_may_hold_limits_and_states(stream, tank, tmp_path):
    lines = [{"time": 0, "LI": 5, "LAB": "<9", "u": True}, {"time": 1, "LI": "> 4", "u": "Closed"}]
    options = tank, "--checkpoint", tmp_path / "state"
    answers, _ = stream(*options, lines=lines)
    assert [(one["status"], one["values"]["u"]) for one in answers] == [("ok", 1), ("ok", 0)]
    assert answers[0]["values"]["h"] == pytest.approx(5)
    assert stream(*options, lines=lines[1:])[0][0]["repeated"]


def test_a_held_result_counts_once_at_its_source_stamp(tank_plant):
    meters = [dr.Meter("LI", "h", 0.5), dr.Meter("LAB", "h", 0.05, held=True)]
    estimator = dr.MovingHorizon(tank_plant.replace(meters=meters), horizon=3)
    sampler, u = Sampler(Stream(InTime(estimator)), 0.5, 60), (5, -3600)
    assert poll(sampler, 0, LI=(5.1, 0), LAB=(9, -3600), u=u) == {0: {"LI": 5.1, "u": 5}}
    assert poll(sampler, 2, LI=(5.2, 2), LAB=(9, -3600), u=u) == {2: {"LI": 5.2}}
    assert poll(sampler, 4, LI=(5.3, 4), LAB=(5, 2), u=u) == {2: {"LAB": 5}, 4: {"LI": 5.3}}
    assert poll(sampler, 6, LI=(5.4, 6), LAB=(5, 2), u=u) == {6: {"LI": 5.4}}
