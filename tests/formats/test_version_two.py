"""Checkpoints of version 2 hold what their page says, by name, and lose nothing."""

import base64
import io
import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import released

import dr_opt as dr
from dr_opt._cli.main import main
from dr_opt_models import cstr

HERE = Path(__file__).parent
PAGE = (HERE.parents[1] / "docs" / "checkpoints.md").read_text("utf-8")


def readings(case):
    plant = case.split("_")[0]
    path = HERE / "v1" / "continued" / f"{plant}.readings.csv"
    return pd.read_csv(path, index_col=0, parse_dates=plant == "valve")


def saved(estimator, path):
    estimator.save(path)
    return json.loads(path.read_text())["content"]


def undocumented(*parts):
    return [key for part in parts for key in part if f"`{key}`" not in PAGE]


@pytest.mark.parametrize(
    "case", ["valve_sliding", "switches", "leaky", "leaky_kalman", "gasholder"]
)
def test_a_restored_estimator_gives_the_very_same_numbers(case, tmp_path):
    (make, taken), frame = released.CHECKPOINTS[case], readings(case)
    first = make()
    first.run(frame.iloc[:taken])
    content = saved(first, tmp_path / "state")
    assert undocumented(content["plant"], content["state"], content["state"]["window"]) == []
    rest = frame.iloc[taken : taken + 6]
    resumed, unbroken = make().restore(tmp_path / "state").run(rest), first.run(rest)
    assert resumed.values.equals(unbroken.values)
    assert resumed.sigmas.equals(unbroken.sigmas)


def test_a_late_reading_and_a_held_input_are_kept(tmp_path):
    make, frame = released.CHECKPOINTS["valve_sliding"][0], readings("valve")
    first = make()
    first.run(frame.iloc[:9])
    first.late(frame.index[6] + pd.Timedelta("20s"), {"FI-2": 0.51})
    first.hold({"ZI": 1.01})
    state = saved(first, tmp_path / "state")["state"]
    assert state["last_sample"] == {"time": 8.0, "held_inputs": {"valve": 1.01, "bypass": 0.0}}
    late = state["window"]["readings"]["FI-2"].index(0.51)
    assert state["window"]["time"][late] == pytest.approx(6 + 1 / 3)
    assert state["window"]["readings"]["LI"][late] is None
    sample = frame.index[9], {"FI": 0.5}
    assert make().restore(tmp_path / "state").step(*sample).values == first.step(*sample).values


def test_the_arrival_cost_is_the_mean_and_covariance_factor(tmp_path):
    estimator = dr.ExtendedKalman(released.bundled("gasholder"))
    history = estimator.run(readings("gasholder"))
    arrival = saved(estimator, tmp_path / "state")["state"]["next_arrival_cost"]
    stored, names = arrival["covariance_factor"], arrival["names"]
    factor = np.frombuffer(base64.b64decode(stored["base64"]), stored["type"])
    factor = factor.reshape(stored["shape"])
    np.testing.assert_allclose(arrival["mean"], history.values.iloc[-1][names])
    np.testing.assert_allclose(np.linalg.norm(factor, axis=1), history.sigmas.iloc[-1][names])


def test_the_order_of_the_names_in_a_state_means_nothing():
    def backwards(part):
        if not isinstance(part, dict):
            return part
        if "covariance_factor" in part:
            return {key: value[::-1] for key, value in part.items()}
        return {key: backwards(part[key]) for key in reversed(part)}

    make, frame = released.CHECKPOINTS["leaky"][0], readings("leaky")
    first, second = make(), make()
    first.run(frame.iloc[:8])
    second.set_state(backwards(first.get_state()))
    assert second.run(frame.iloc[8:]).values.equals(first.run(frame.iloc[8:]).values)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (lambda plant: {"correlations": {("FI", "FI-2"): 0.4}}, "correlations differ"),
        (lambda plant: {"correlations": {}}, "correlations differ"),
        (lambda plant: {"jumps": []}, r"jumps differ \(feed\)"),
        (lambda plant: {"time_unit": "s"}, "units of time differ"),
        (lambda plant: {"meters": plant.meters[::-1]}, "another plant"),
        (lambda plant: plant.model.area.set_value(0.09) or {}, r"constants differ \(area\)"),
    ],
)
def test_another_plant_is_refused(version, changes, message, tmp_path):
    path, plant = HERE / "v1" / "continued" / "valve_new.json", released.valved_tank()
    if version == 2:
        dr.MovingHorizon(plant, 6).save(path := tmp_path / "state")
    with pytest.raises(dr.DataError, match=message):
        dr.MovingHorizon(plant.replace(**changes(plant)), 6).restore(path)


def test_a_network_is_written_again_as_version_two(tmp_path):
    old, new = HERE / "v1" / "NeuralFilter.json", tmp_path / "network"
    first = dr.NeuralFilter.load(cstr.plant(), old).restore(old)
    state = saved(first, new)["state"]
    assert undocumented(state, state["network"], state["recent"]) == []
    frame, second = cstr.simulated(0).readings.iloc[32:], dr.NeuralFilter.load(cstr.plant(), new)
    assert second.restore(new).run(frame).sigmas.equals(first.run(frame).sigmas)
    assert second.get_state()["recent"]["estimates"].tolist() == (
        first.get_state()["recent"]["estimates"].tolist()
    )


def test_a_stream_is_written_again_as_version_two(tmp_path, monkeypatch):
    (path := tmp_path / "state").write_bytes((HERE / "v1" / "stream.json").read_bytes())
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO()))
    assert main(["stream", "cstr", "--checkpoint", str(path)]) == 0
    whole = json.loads(path.read_text())
    state = whole["content"]["state"]
    assert (whole["version"], state["last_time"], state["estimator"]["samples"]) == (2, 77.5, 32)
    assert undocumented(state) == []


def test_regimes_of_another_meaning_are_found_again():
    (make, taken), frame = released.CHECKPOINTS["switches"], readings("switches")
    first, second = make(), make()
    first.run(frame.iloc[:taken])
    state = first.get_state()
    cache = state["window"]["regime_cache"]
    cache["digest"], cache["node_regime"] = "another", np.zeros((1, 99))
    second.set_state(state)
    unbroken, resumed = first.run(frame.iloc[taken:]), second.run(frame.iloc[taken:])
    assert ((resumed.values - unbroken.values).abs() <= 0.01 * unbroken.sigmas).all(axis=None)
