import numpy as np
import pandas as pd
import pytest

import dr_opt as dr
from dr_opt_models import pai_fisher


@pytest.fixture(scope="package")
def history():
    """A nonlinear plant, simulated rows with gaps, and their answer from one process."""
    plant, random = pai_fisher.plant(), np.random.default_rng(0)
    rows = [5.1, 5.4, 1.8, 1.5, 4.8] + 0.1 * random.normal(size=(120, 5))
    rows[::7, 3] = np.nan
    frame = pd.DataFrame(rows, columns=plant.tags)
    alone = dr.reconcile_history(plant, frame, method="ipopt")
    assert (alone.steps["status"] == "ok").all()

    def check(**options):
        spread = dr.reconcile_history(plant, frame, method="ipopt", **options)
        pd.testing.assert_frame_equal(spread.values, alone.values, check_exact=True)
        pd.testing.assert_frame_equal(spread.sigmas, alone.sigmas, check_exact=True)

    check.frame, check.values = frame, alone.values
    return check
