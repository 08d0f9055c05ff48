"""The manual's links lead somewhere, and its short examples run."""

import re

import pytest
from manual import ROOT, blocks

from evokd.recipes.catalogue import load_recipe

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []


def test_the_library_examples_spell_their_word(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec("\n".join(code for _, code in blocks("python.md") if "moabb" not in code), {})
    assert "WATER" in capsys.readouterr().out


def test_the_example_recipe_loads(tmp_path):
    (tmp_path / "mine.yaml").write_text(next(code for language, code in blocks("recipes.md") if language == "yaml"))
    assert load_recipe(tmp_path / "mine.yaml").budget.steps == 600
