"""The examples in the README and the docs run, and their links lead somewhere."""

import re
import shlex
import sys
import warnings
from pathlib import Path

import pytest

import dr_opt as dr
from dr_opt._cli.main import COMMANDS, main
from dr_opt._files import guard

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def examples(page):
    """Blocks marked python or console. Those marked py, sh or text need what a test lacks."""
    return [
        one for one in BLOCK.findall(page.read_text("utf-8")) if one[0] in ("python", "console")
    ]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", [*filter(examples, PAGES)], ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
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


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for link in re.findall(r"\]\(([^)]+)\)", BLOCK.sub("", page.read_text("utf-8"))):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_nothing_is_left_out_of_the_manual():
    reference, commands, readme = (
        (ROOT / name).read_text("utf-8")
        for name in ("docs/reference.md", "docs/command-line.md", "README.md")
    )
    assert [name for name in dr.__all__ if not re.search(rf"`{name}\b", reference)] == []
    assert [name for name in COMMANDS if f"`{name}" not in commands] == []
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
