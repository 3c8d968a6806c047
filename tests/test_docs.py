"""The examples and the links of the README and the manual. tests/pages.py says how a page is run."""

import re
import shutil
from copy import deepcopy
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

import simstudy
from simstudy import extend
from tests.pages import BLOCK, run_page

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").rglob("*.md"))]
FIRST_READ = {"README.md", "tutorial.md"}
LINK = re.compile(r"\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)")


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def links_of(page):
    for path, anchor in LINK.findall(BLOCK.sub("", page.read_text("utf-8"))):
        yield (page.parent / path).resolve() if path else page, anchor


def shown_by(notebook):
    """What its cells display, apart from a progress bar. A printed warning would be among it."""
    outputs = [output.get("data", output) for cell in notebook.cells for output in cell.get("outputs", ())]
    return [data for data in outputs if data.get("text/plain") not in ("", "Output()")]


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=() if page.name in FIRST_READ else pytest.mark.slow)
        for page in PAGES
        if BLOCK.search(page.read_text("utf-8"))
    ],
    ids=name_of,
)
def test_examples_run(page, cli, in_empty_folder):
    shutil.copytree(ROOT / "examples", "examples")
    run_page(page, cli)


def test_the_notebook_runs_to_its_table_and_figure(tmp_path):
    stored = nbformat.read(ROOT / "docs" / "notebook.ipynb", as_version=4)
    fresh = NotebookClient(deepcopy(stored), timeout=None, startup_timeout=600).execute(cwd=tmp_path)
    (table, figure), (stored_table, _) = shown_by(fresh), shown_by(stored)
    assert table["text/plain"].split() == stored_table["text/plain"].split()
    assert "image/png" in figure


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for target, anchor in links_of(page):
        assert target.is_file(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]


def test_the_readme_leads_to_every_page():
    assert {page.resolve() for page in PAGES[1:]} <= {target for target, _ in links_of(ROOT / "README.md")}


def test_the_reference_has_every_public_name():
    listed = re.findall(r"^\.\. auto\w+:: (.*)", (ROOT / "docs" / "api.md").read_text("utf-8"), re.MULTILINE)
    assert set(listed) == {f"{module.__name__}.{name}" for module in (simstudy, extend) for name in module.__all__}
