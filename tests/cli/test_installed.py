"""The package as pip installs it, from a wheel and from git, run outside the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).resolve().parents[2]
PACKAGES = {"dr_opt": "dr_opt", "models": "dr_opt_models"}
PIP = [sys.executable, "-m", "pip", "--disable-pip-version-check"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir"]


def call(*words, **options):
    done = subprocess.run(words, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def files(folder):
    found = (path for path in folder.rglob("*") if "__pycache__" not in path.parts)
    return {path.relative_to(folder) for path in found if path.is_file()}


@pytest.fixture(scope="module", params=["wheel", "git"])
def installed(request, tmp_path_factory):
    """The folder that pip installed into. It builds from a copy, which keeps the checkout clean."""
    source, target = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("target")
    for folder in PACKAGES:
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    for path in ROOT.iterdir():
        if path.is_file() and path.name != ".git":
            shutil.copy(path, source)
    expected = {name: files(source / folder) for folder, name in PACKAGES.items()}
    if request.param == "wheel":
        call(*PIP, "wheel", *OFFLINE, "-w", source / "dist", source)
        (origin,) = (source / "dist").glob("*.whl")
    else:
        if not shutil.which("git"):
            pytest.skip("git is not installed")
        own = {name: value for name, value in os.environ.items() if not name.startswith("GIT_")}
        git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.org"]
        for words in ("init", "add .", "commit --no-gpg-sign --no-verify -m source"):
            call(*git, *words.split(), cwd=source, env=own)
        origin = f"git+{source.as_uri()}"
    call(*PIP, "install", *OFFLINE, "--no-compile", "--target", target, origin)
    return target, expected


@pytest.fixture
def outside(installed, tmp_path):
    """Run a program in an empty folder, with the installed copy first on the path."""
    env = {**os.environ, "PYTHONPATH": str(installed[0])}
    return lambda *words: call(*words, cwd=tmp_path, env=env)


def test_every_module_and_data_file_is_installed_and_used(installed, outside):
    target, expected = installed
    for name, wanted in expected.items():
        assert files(target / name) == wanted
    code = "import dr_opt, dr_opt_models; print(dr_opt.__file__, dr_opt_models.__file__, sep='\\n')"
    homes = [Path(line).parent for line in outside(sys.executable, "-c", code).splitlines()]
    assert homes == [target / name for name in expected]


def test_the_main_jobs_run(installed, outside, tmp_path):
    program = shutil.which("dr-opt", path=installed[0] / "bin")
    assert "103.24" in outside(program, "reconcile", "cooling_water")
    outside(program, "reconcile", "cstr", "--horizon", "10", "-o", "cstr.csv")
    estimates = pd.read_csv(tmp_path / "cstr.csv")
    assert estimates["status"].tolist() == ["ok"] * 100
    assert estimates["A0"].iloc[-1] == pytest.approx(7.5, abs=0.05)
