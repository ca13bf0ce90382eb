"""What every command shares: start-up, the bundled plants, progress and a closed pipe."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from dr_opt._cli import output
from dr_opt._cli.bundled import bundled
from dr_opt._cli.main import COMMANDS


def test_help_imports_no_numerical_library():
    code = (
        "import sys; from dr_opt._cli.main import main; main(['--help']); main(['examples']); "
        "sys.exit(' '.join({'numpy', 'pandas', 'pyomo', 'casadi'} & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


def test_reconciling_imports_nothing_that_it_does_not_need():
    code = (
        "import sys; from dr_opt._cli.main import main; main(['reconcile', 'cooling_water']); "
        "sys.exit(' '.join({'scipy.stats', 'matplotlib', 'openpyxl'} & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    assert "103.24" in done.stdout


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help(run, name):
    done = run([name, "--help"])
    assert (done.status, done.out.split()[:3]) == (0, ["Usage:", "dr-opt", name])


def test_examples_lists_every_plant_and_each_has_data(run):
    listed = [line.split()[0] for line in run("examples").out.splitlines()]
    assert {"cooling_water", "recycle_network", "vdi2048", "cstr", "heater"} <= set(listed)
    assert listed == [*bundled(), "mineral_survey", "steam_system", "tank_farm"]
    assert [
        name for name, path in bundled().items() if not path.with_suffix(".csv").is_file()
    ] == []


def test_a_copied_example_gives_the_same_answer_and_is_not_overwritten(run):
    assert run("examples vdi2048").out.split() == ["vdi2048.py", "vdi2048.csv"]
    assert run("reconcile vdi2048.py vdi2048.csv").out == run("reconcile vdi2048").out
    Path("vdi2048.py").unlink()
    Path("vdi2048.csv").write_text("mine")
    assert run("examples vdi2048").status == 2
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"vdi2048.csv": "mine"}


def test_progress_is_shown_only_once_a_run_is_long(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr(output, "monotonic", lambda: now[0])
    with output.progress("Rows") as tick:
        for now[0], done in [(0.5, 100), (10, 2000), (11, 2200), (40, 8000)]:
            tick(done, 8000)
    assert capsys.readouterr() == ("", "Rows: 2,000 of 8,000 (25%), about 30 s left\n")


def test_a_closed_pipe_is_no_error():
    reader, writer = os.pipe()
    os.close(reader)
    words = [sys.executable, "-m", "dr_opt", "examples"]
    done = subprocess.run(words, stdout=writer, stderr=subprocess.PIPE, check=False)
    os.close(writer)
    assert (done.returncode, done.stderr) == (0, b"")
