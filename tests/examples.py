"""Runs the code blocks of a page of the manual."""

import re
import shlex
import sys
import warnings
from importlib.util import find_spec

import pytest

import dr_opt as dr
from dr_opt._cli.main import main
from dr_opt._files import guard

BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def as_case(path):
    """A page or a notebook as a test's parameter. One about IDAES is slow, and needs it."""
    absent = pytest.mark.skipif(not find_spec("idaes"), reason="idaes-pse is not installed")
    return pytest.param(path, marks=[pytest.mark.slow, absent] if "idaes" in path.stem else [])


def examples(page):
    """Blocks marked python or console. Those marked py, sh or text need what a test lacks."""
    return [
        one for one in BLOCK.findall(page.read_text("utf-8")) if one[0] in ("python", "console")
    ]


def run_examples(page, tmp_path, monkeypatch):
    """Run the blocks in order, in an empty folder, and return how many there were."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setattr(guard, "_inputs", set())
    monkeypatch.setattr(guard, "_outputs", set())
    names = {"__name__": "example"}
    for language, code in examples(page):
        if language == "python":
            with warnings.catch_warnings(action="ignore", category=dr.ResultWarning):
                exec(compile(code, page.name, "exec"), names)
        else:
            for line in re.findall(r"^\$ dr-opt (.*)", code, re.MULTILINE):
                assert main(shlex.split(line)) == 0, line
    return len(examples(page))
