"""Checkpoints and results that the first release wrote. Never make them again.

Beside each checkpoint are the simulated readings, and what that release estimated from there on.
The folder v2 holds some of the same checkpoints, saved again as version 2.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import released

import dr_opt as dr

STORED = Path(__file__).parent / "v1"
KINDS = sorted(path.stem for path in (STORED / "results").glob("*.json"))


@pytest.mark.parametrize(
    ("version", "case"),
    [
        *(("v1/continued", case) for case in released.CHECKPOINTS),
        ("v2", "valve_sliding"),
        ("v2", "leaky"),
        ("v2", "switches_kalman"),
    ],
)
def test_a_checkpoint_goes_on_within_a_tenth_of_a_sigma(version, case):
    folder, (make, taken) = STORED / "continued", released.CHECKPOINTS[case]
    plant = case.split("_")[0]
    frame = pd.read_csv(folder / f"{plant}.readings.csv", index_col=0, parse_dates=plant == "valve")
    expected = pd.read_csv(folder / f"{case}.expected.csv", index_col=0)
    history = make().restore(STORED.parent / version / f"{case}.json").run(frame.iloc[taken:])
    assert set(history.steps["status"]) == {"ok"}
    for name in expected.columns[: expected.shape[1] // 2]:
        value, sigma = expected[name].to_numpy(), expected[f"{name} sigma"].to_numpy()
        np.testing.assert_allclose(history.sigmas[name], sigma, 0.05, 1e-9, err_msg=name)
        errors = (history.values[name].to_numpy() - value) / (sigma + 1e-8)
        # valve_new holds no sample. It differs because the release weighted by the readings.
        within = 0.15 if case == "valve_new" else 0.1
        np.testing.assert_allclose(errors, 0 * value, atol=within, err_msg=name)


def layout(path):
    """The labels in a written result, part by part."""
    if path.suffix == ".csv":
        return {"table": list(pd.read_csv(path))}
    if path.suffix == ".xlsx":
        sheets = pd.read_excel(path, sheet_name=None)
        items = list(sheets["summary"]["item"])
        return {name: list(sheet) for name, sheet in sheets.items()} | {"items": items}
    whole = json.loads(path.read_text("utf-8"))
    tables = {name: list(rows[0]) for name, rows in whole["tables"].items() if rows}
    return tables | {"head": list(whole), "items": list(whole["summary"]), whole["format"]: []}


@pytest.mark.parametrize("ending", [".csv", ".xlsx", ".json"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_written_result_keeps_its_layout(kind, ending, tmp_path):
    dr.write_result(released.results()[kind], path := tmp_path / f"{kind}{ending}")
    now = layout(path)
    for part, labels in layout(STORED / "results" / path.name).items():
        assert [label for label in now[part] if label in labels] == labels, part


def test_version_one_values_are_never_taken_under_other_names():
    """A prior on `a` makes it the free one of the two flows, which the file does not record."""
    plant = released.split_tank()
    path = STORED / "continued" / "split.json"
    assert dr.MovingHorizon(plant, 2).restore(path).step(3.0, {"LI": 1.0}).status == "ok"
    with pytest.raises(dr.DataError, match="do not fit the plant's equations"):
        dr.MovingHorizon(plant.replace(prior={"a": (0.2, 0.1)}), 2).restore(path)
