"""The manual names all that is public, its links hold, and its Python and the examples run."""

import ast
import dataclasses
import math
import re
from importlib import import_module

import manual
import pytest
from scripts import run_python

from wind_storage_env import Scenario


def headings(page):
    """The anchors that GitHub gives the page's headings."""
    titles = re.findall(r"^#+ (.+)$", manual.prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("path", manual.public_modules())
def test_every_public_name_exists_and_is_shown_as_code(path):
    module = import_module(path)
    shown = set()
    for page in manual.PAGES:
        code = manual.spans(page) + [block.code for block in manual.blocks(page, manual.PYTHON)]
        # Whole words only, and none from a comment, a string, a flag or a path.
        bare = re.sub(r"#.*|\".*?\"|\S*/\S*|\w*-[\w-]+", " ", "\n".join(code))
        shown |= set(re.findall(r"\w+", bare))
    assert [name for name in module.__all__ if not hasattr(module, name)] == []
    assert [name for name in module.__all__ if name not in shown] == []


def test_the_model_page_gives_every_setting_with_its_default():
    page = manual.prose(manual.ROOT / "docs" / "model.md")
    section = page.partition("\n## Settings\n")[2].partition("\n## ")[0]
    listed = {
        name: default.strip(" `").replace(",", "")
        for names, default in re.findall(r"^\| (`.+?`) \|(.*?)\|", section, re.MULTILINE)
        for name in re.findall(r"\w+", names)
    }
    words = {dataclasses.MISSING: "required", math.inf: "no limit"}
    expected = {
        field.name: words.get(field.default, str(field.default).removesuffix(".0").lower())
        if field.compare
        else ""  # a label
        for field in dataclasses.fields(Scenario)
    }
    assert listed == expected


@pytest.mark.parametrize("page", manual.PAGES, ids=lambda page: page.name)
def test_a_pages_links_lead_to_files_and_headings(page):
    broken = []
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", manual.prose(page)):
        file, _, heading = link.partition("#")
        target = page.parent / file if file else page
        if not target.exists() or (heading and heading not in headings(target)):
            broken.append(link)
    assert broken == []


@pytest.mark.parametrize("page", manual.PAGES, ids=lambda page: page.name)
def test_no_example_hides_from_the_tests(page):
    assert "```" not in manual.prose(page), "a fence is not closed"
    for block in manual.blocks(page):
        if block.language not in (*manual.PYTHON, *manual.SHELL):
            example = re.search(r"^(\$ )?(wind-storage|import) ", block.code, re.MULTILINE)
            assert not example, f"label this block python or sh:\n{block.code}"


@pytest.mark.parametrize("page", manual.pages_with(manual.PYTHON), ids=lambda page: page.name)
def test_a_pages_python_runs(page, tmp_path):
    for block in manual.blocks(page, manual.PYTHON):
        assert ast.parse(block.code).body, "a block has no statement"
    script = manual.python_of(page)
    if not script:
        pytest.skip("every block is marked as not run, or as needing data")
    manual.save_named_blocks(page, tmp_path)
    (tmp_path / "page.py").write_text(script, encoding="utf-8")
    run_python(tmp_path, "page.py")


@pytest.mark.parametrize(
    "script", sorted((manual.ROOT / "examples").glob("*.py")), ids=lambda path: path.name
)
def test_an_example_runs(script, tmp_path):
    assert run_python(tmp_path, script).strip()


def test_every_public_name_comes_with_its_package_alone(tmp_path):
    """In this process other tests have imported the submodules, which hides a missing import."""
    code = (
        f"for package in map(__import__, {manual.PACKAGES}):\n"
        "    for name in package.__all__: getattr(package, name)"
    )
    run_python(tmp_path, "-c", code)


def test_a_script_that_forgets_to_import_the_project_would_fail(tmp_path):
    with pytest.raises(AssertionError, match="NameNotFound"):
        run_python(tmp_path, "-c", "import gymnasium; gymnasium.make('WindStorage-v0')")
