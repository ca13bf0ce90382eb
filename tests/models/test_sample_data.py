from importlib import import_module
from pathlib import Path

import pandas as pd
import pytest

from dr_opt._cli.bundled import bundled

MODULES = {name: import_module(f"dr_opt_models.{name}") for name in bundled()}


@pytest.mark.parametrize("name", [name for name in MODULES if hasattr(MODULES[name], "simulated")])
def test_the_sample_data_are_the_simulated_run(name):
    module = MODULES[name]
    stored = pd.read_csv(Path(module.__file__).with_suffix(".csv"), index_col=0)
    made = module.simulated(0).readings
    assert stored.index.tolist() == pytest.approx(made.index.tolist())
    for meter in module.plant().meters:
        expected = pytest.approx(made[meter.tag].to_numpy(), abs=meter.sigma / 10, nan_ok=True)
        assert stored[meter.tag].to_numpy() == expected
