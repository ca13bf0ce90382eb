import sys
from types import SimpleNamespace

import pytest

from dr_opt._cli.main import main
from dr_opt._files import guard


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run a command in an empty folder, as a process of its own would; gives status, out, err."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("DR_OPT_TRACEBACK", raising=False)
    monkeypatch.setattr(sys, "path", sys.path.copy())

    def call(words):
        monkeypatch.setattr(guard, "_inputs", set())
        monkeypatch.setattr(guard, "_outputs", set())
        status = main(words.split() if isinstance(words, str) else words)
        out, err = capsys.readouterr()
        assert "Traceback" not in out + err
        assert "failed unexpectedly" not in err, err
        return SimpleNamespace(status=status, out=out, err=err)

    return call
