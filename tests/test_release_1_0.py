"""What was written for release 1.0 runs unchanged.

tests/release_1_0/ holds that release's examples, its public names, and the code blocks of its manual. Never edit them.
"""

import json
from pathlib import Path

import pytest

from tests.pages import run_page

FROZEN = Path(__file__).parent / "release_1_0"
PAGES = sorted(FROZEN.glob("manual/*.md"))
DEAR = {"publishing", "real-data", "tutorial"}


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, marks=pytest.mark.slow if page.stem in DEAR else ()) for page in PAGES],
    ids=lambda page: page.stem,
)
def test_its_manual(page, cli, in_empty_folder):
    def corrected(*arguments):
        """1.0's strict audit let a note excuse its example's cell at z = -161. Only a mark does that now."""
        done = cli(*arguments)
        if "--strict" not in arguments:
            return done
        assert done.code == 1
        assert "an unmarked cell differs" in done.err
        return done._replace(code=0)

    run_page(page, corrected)


@pytest.mark.parametrize("study", sorted(FROZEN.glob("examples/*.toml")), ids=lambda study: study.stem)
def test_its_examples(study, cli, in_empty_folder):
    done = cli("run", study, "--replications", 8, "--workers", 1)
    assert done.code == 0, done.err
    assert "Coverage" in done.out


def test_its_names_and_arguments_remain():
    then = json.loads((FROZEN / "public_surface.json").read_text("utf-8"))
    now = json.loads((FROZEN.parent / "public_surface.json").read_text("utf-8"))
    for name, arguments in then.items():
        assert set(arguments) <= set(now[name]), name
