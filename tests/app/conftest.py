import shlex
import sys
from pathlib import Path

import pytest

from dr_opt._cli.main import main
from dr_opt._files import guard


@pytest.fixture
def repeat(tmp_path, monkeypatch, capsys):
    """Runs the commands that the page shows, in the folder that it gives."""
    folder = tmp_path / "repeated"
    folder.mkdir()
    monkeypatch.setattr(sys, "path", sys.path.copy())

    def run(commands):
        monkeypatch.chdir(folder)
        for line in commands.splitlines():
            monkeypatch.setattr(guard, "_inputs", set())
            program, *words = shlex.split(line)
            assert (program, main(words)) == ("dr-opt", 0), capsys.readouterr().err
        return Path(folder)

    run.folder = folder
    return run
