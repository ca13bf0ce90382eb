"""Runs the code blocks of a page of the manual.

A block marked `python` or `console` runs. One marked `output` holds what the block before it prints
to standard output, where `...` stands for any text and the spacing is free. Blocks marked `py`,
`sh` or `text` need what a test lacks.
"""

import contextlib
import doctest
import io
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
LOOSELY = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def as_case(path):
    """A page or a notebook as a test's parameter. One about IDAES is slow, and needs it."""
    absent = pytest.mark.skipif(not find_spec("idaes"), reason="idaes-pse is not installed")
    return pytest.param(path, marks=[pytest.mark.slow, absent] if "idaes" in path.stem else [])


def examples(page):
    """The blocks that run, and their outputs."""
    blocks = BLOCK.findall(page.read_text("utf-8"))
    return [one for one in blocks if one[0] in ("python", "console", "output")]


def isolate(tmp_path, monkeypatch):
    """Move to an empty folder, as a new process that has read no file."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setattr(guard, "_inputs", set())
    monkeypatch.setattr(guard, "_outputs", set())


def run_block(language, code, names, label):
    """Run one block, and return what it printed."""
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        if language == "python":
            with warnings.catch_warnings(action="ignore", category=dr.ResultWarning):
                exec(compile(code, label, "exec"), names)
        else:
            for line in re.findall(r"^\$ dr-opt (.*)", code, re.MULTILINE):
                assert main(shlex.split(line)) == 0, line
    return printed.getvalue()


def check_output(shown, printed):
    assert shown.strip(". \n"), "An output block must show something."
    same = doctest.OutputChecker().check_output(shown, printed, LOOSELY)
    assert same, f"The manual shows:\n{shown}\nThe example prints:\n{printed}"


def run_examples(page, tmp_path, monkeypatch):
    """Run the blocks in order, in an empty folder, and return how many there were."""
    isolate(tmp_path, monkeypatch)
    names, printed = {"__name__": "example"}, ""
    for language, text in examples(page):
        if language == "output":
            check_output(text, printed)
        else:
            printed = run_block(language, text, names, page.name)
    return len(examples(page))
