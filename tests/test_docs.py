"""Runs the commands and examples of the README and the manual.

Each page runs from top to bottom in a folder of its own. A block with title="name" is saved under that
name; other `sh` blocks are run, `toml` blocks are parsed, and `python` blocks are run last, as one script.
A `text` block whose fence says `exact` must appear in the output of the command before it.
"""

import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(\w*)([^\n]*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)")


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def run(command, folder):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "COLUMNS": "100", "PYTHONUTF8": "1"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == 0, f"{command[-1]}\n{done.stderr}"
    return done.stdout


def words(text):
    return " ".join(text.split())


@pytest.mark.skipif(not shutil.which("bash"), reason="the examples are written for bash")
@pytest.mark.parametrize("page", [page for page in PAGES if BLOCK.search(page.read_text("utf-8"))], ids=name_of)
def test_examples_run(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    script, output = [], ""

    for language, options, body in BLOCK.findall(page.read_text("utf-8")):
        if title := re.search(r'title="([^"]+)"', options):
            (tmp_path / title[1]).parent.mkdir(exist_ok=True)
            (tmp_path / title[1]).write_text(body, "utf-8")
        elif language == "python":
            script.append(body)
        elif language == "sh":
            output = run(["bash", "-euo", "pipefail", "-c", body], tmp_path)
        elif language == "toml":
            tomllib.loads(body)
        elif "exact" in options:
            assert words(body) in words(output)
    if script:
        (tmp_path / "page_script.py").write_text("\n".join(script), "utf-8")
        run([sys.executable, "page_script.py"], tmp_path)


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links_lead_somewhere(page):
    for path, anchor in LINK.findall(BLOCK.sub("", page.read_text("utf-8"))):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]
