"""Sphinx builds the site from the pages as they read in the repository: `make docs`."""

import re

from simstudy import __version__

project, release = "simstudy", __version__
root_doc = "README"
include_patterns = ["README.md", "CHANGELOG.md", "docs/**", "results/README.md", "results/*/README.md"]
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

smartquotes_action = "D"  # dashes, but no curly quotes around values
myst_heading_anchors = 4
nb_execution_mode = "off"  # the tests run the notebook

default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"simstudy {release}"
html_show_copyright = html_copy_source = False
templates_path = ["site"]
html_static_path = ["site/wide.css"]
html_css_files = ["wide.css"]
html_additional_pages = {"index": "index.html"}

FENCE = re.compile(r'^```(\w+)(?: title="([^"]+)"| exact)$', re.MULTILINE)
PAGE = re.compile(r"\[([^\]]+)\]\(([^)#]+)\.(?:md|ipynb)\)")


def caption(fence: re.Match) -> str:
    language, file = fence.groups()
    language = "text" if language == "csv" else language
    return f"```{{code-block}} {language}\n:caption: {file}\n" if file else f"```{language}"


def contents(readme: str) -> str:
    """The sidebar, from the README's table of pages. A row in bold begins a group."""
    trees = []
    for group in readme.partition("\n## Manual\n")[2].split("\n| **")[1:]:
        pages = "".join(f"{title} <{page}>\n" for title, page in PAGE.findall(group))
        trees.append(f"\n```{{toctree}}\n:hidden:\n:caption: {group.partition('**')[0]}\n\n{pages}```\n")
    return "".join(trees)


def prepare(app, page: str, source: list[str]) -> None:
    source[0] = FENCE.sub(caption, source[0])
    if page == root_doc:
        source[0] += contents(source[0])
    elif page == "results/README":
        source[0] += "\n```{toctree}\n:hidden:\n:glob:\n\n*/README\n```\n"


def setup(app) -> None:
    app.connect("source-read", prepare)
