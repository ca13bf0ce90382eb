"""The examples in the README and the docs run and print what is shown; the links hold."""

import re
from pathlib import Path

import pytest
from examples import BLOCK, as_case, check_output, examples, isolate, run_block, run_examples

import dr_opt as dr
from dr_opt._cli.main import COMMANDS
from dr_opt_models import studies

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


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
    commands, index, navigation = (
        (ROOT / name).read_text("utf-8")
        for name in ("docs/command-line.md", "docs/index.md", "mkdocs.yml")
    )
    generated = re.findall(r"(?m)^::: (\S+)", "".join(page.read_text("utf-8") for page in PAGES))
    public = [f"{module.__name__}.{name}" for module in (dr, studies) for name in module.__all__]
    assert [name for name in public if name not in generated] == []
    assert [name for name in COMMANDS if f"`{name}" not in commands] == []
    paths = [page.relative_to(ROOT / "docs").as_posix() for page in PAGES[1:]]
    assert [path for path in paths if f" {path}\n" not in navigation] == []
    written = [path for path in paths if "/" not in path and path != "index.md"]
    assert [path for path in written if f"({path})" not in index] == []


@pytest.mark.parametrize("shown", ["F1 100.4\n", "F2 ...\n", "...\n", "", "F1 100.3\n"])
def test_a_wrong_or_empty_output_is_noticed(shown):
    check_output("F1   100.3\n...\n", "F1 100.3\nF3 39.2\n")
    with pytest.raises(AssertionError):
        check_output(shown, "F1 100.3\nF3 39.2\n")


def test_the_first_command_of_the_readme_finds_the_fault_of_its_picture(tmp_path, monkeypatch):
    command = re.search(r"(?m)^dr-opt .*", PAGES[0].read_text("utf-8"))[0]
    isolate(tmp_path, monkeypatch)
    printed = run_block("console", f"$ {command}", {}, "README.md")
    assert printed.startswith("One fault explains the data")
    assert "Check F5" in (tmp_path / "steam.html").read_text("utf-8")


def test_the_commands_of_the_readme_need_no_unix_shell():
    blocks = BLOCK.findall(PAGES[0].read_text("utf-8"))
    for word in " ".join(code for language, code in blocks if language == "sh").split():
        assert re.fullmatch(r'[\w./-]+|"[^"$`]+"', word), word
