"""-v and -vv show the library's log, and only while the command runs."""

import logging
from pathlib import Path

import pytest

MODEL = """
import logging
from dr_opt_models import cooling_water

def plant():
    logging.getLogger("dr_opt.solve").info("a hand-over")
    logging.getLogger("dr_opt.solve").debug("an iteration")
    logging.getLogger("other").info("not ours")
    return cooling_water.plant()
"""


@pytest.mark.parametrize(
    ("before", "after", "counts"),
    [
        ("", "", [0, 0]),
        ("-v", "", [1, 0]),
        ("", "-v", [1, 0]),
        ("", "-vv", [1, 1]),
        ("-v", "-v", [1, 1]),
    ],
)
def test_the_log_goes_to_standard_error(run, before, after, counts):
    Path("model.py").write_text(MODEL)
    Path("model.csv").write_text("tag,value\nF1,101.9\nF2,64.5\nF3,36.2\n")
    done = run(f"{before} reconcile model.py {after}")
    assert done.status == 0
    lines = ("dr_opt.solve: a hand-over", "dr_opt.solve: an iteration")
    assert [done.err.count(line) for line in lines] == counts
    assert "dr_opt.solve" not in done.out
    assert "not ours" not in done.err
    assert not logging.getLogger("dr_opt").isEnabledFor(logging.INFO)
