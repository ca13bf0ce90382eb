"""The examples in the README and the docs run, and their links lead somewhere."""

import re
from pathlib import Path

import pytest
from examples import BLOCK, as_case, examples, run_examples

from dr_opt._cli.main import COMMANDS

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", BLOCK.sub("", page.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize(
    "page", [*map(as_case, filter(examples, PAGES))], ids=lambda page: page.name
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    assert run_examples(page, tmp_path, monkeypatch) > 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_lead_somewhere(page):
    for link in re.findall(r"\]\(([^)]+)\)", BLOCK.sub("", page.read_text("utf-8"))):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link


def test_nothing_is_left_out_of_the_manual():
    commands, readme = (
        (ROOT / name).read_text("utf-8") for name in ("docs/command-line.md", "README.md")
    )
    assert [name for name in COMMANDS if f"`{name}" not in commands] == []
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []
