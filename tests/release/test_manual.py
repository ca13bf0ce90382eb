"""The examples of the first release's manual, frozen in the folder `manual`, still run."""

from pathlib import Path

import pytest
from examples import run_examples

PAGES = sorted((Path(__file__).parent / "manual").glob("*.md"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_run(page, tmp_path, monkeypatch):
    assert run_examples(page, tmp_path, monkeypatch) > 0
