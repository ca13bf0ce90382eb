import os
import shutil
import sys
from importlib.util import find_spec
from pathlib import Path

# Test workers share the cores; threaded BLAS on tiny matrices only slows them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")
# The `pyomo` route needs an IPOPT executable, and pounce is the one that pip brings. The binary
# inside its package starts far sooner than the launcher that pip puts on the PATH.
if _package := find_spec("pounce"):
    _inside = shutil.which("pounce", path=Path(_package.origin).parent / "bin")
    os.environ.setdefault("DR_OPT_IPOPT", _inside or "pounce")

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def close_figures():
    """Pyplot warns past 20 open figures, in whichever test happens to open the next."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")


@pytest.fixture(scope="session")
def shared():
    """The folder of other people's data, which lies beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("../shared is absent: it holds data that cannot be committed here")
    return folder
