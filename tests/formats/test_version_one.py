"""Files of format version 1 must open in every later release. Never make them again.

Each was saved after the first 32 rows of the stirred tank's simulated run with seed 0.
Those of the same name in the folder v2 are the same, saved again as version 2.
"""

import io
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

import dr_opt as dr
from dr_opt._cli.main import main
from dr_opt_models import cstr

STORED = Path(__file__).parent / "v1"
FRAME = cstr.simulated(0).readings


@pytest.mark.parametrize("make", [dr.MovingHorizon, dr.Recursive, dr.ExtendedKalman])
def test_an_estimator_goes_on(make):
    resumed = make(cstr.plant()).restore(STORED / f"{make.__name__}.json").run(FRAME.iloc[32:])
    unbroken = make(cstr.plant()).run(FRAME)
    np.testing.assert_allclose(resumed.values, unbroken.values.iloc[32:], rtol=1e-4)
    np.testing.assert_allclose(resumed.sigmas, unbroken.sigmas.iloc[32:], rtol=1e-3)


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_a_network_goes_on(version):
    path = STORED.parent / version / "NeuralFilter.json"
    unbroken = dr.NeuralFilter.load(cstr.plant(), path).run(FRAME).values.iloc[32:]
    resumed = dr.NeuralFilter.load(cstr.plant(), path).restore(path).run(FRAME.iloc[32:]).values
    np.testing.assert_allclose(resumed, unbroken, atol=1e-3)
    error = (resumed - cstr.simulated(0).truth.iloc[32:])[["A", "T"]]
    assert (np.sqrt((error**2).mean()) < 0.04).all()


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_a_stream_goes_on(version, tmp_path, monkeypatch, capsys):
    lines = [
        json.dumps({"time": time, **row}) for time, row in FRAME.iloc[32:34].T.to_dict().items()
    ]
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO("\n".join(lines).encode())))
    checkpoint = shutil.copy(STORED.parent / version / "stream.json", tmp_path)
    assert main(["stream", "cstr", "--checkpoint", checkpoint]) == 0
    answer = json.loads(capsys.readouterr().out.splitlines()[-1])
    unbroken = dr.MovingHorizon(cstr.plant()).run(FRAME.iloc[:34])
    assert answer["values"] == pytest.approx(unbroken.values.iloc[-1].to_dict(), abs=1e-3)
