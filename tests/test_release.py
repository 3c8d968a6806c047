"""What a release promises: its public names, and what its wheel holds."""

import doctest
import inspect
import json
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder
from typer.main import get_command

import simstudy
from simstudy import extend
from simstudy.cli.main import application
from simstudy.laws import build

ROOT = Path(__file__).parents[1]


def surface():
    """Every public name, with its arguments, and every command with its flags."""
    found = {}
    for module in (simstudy, extend):
        for name in module.__all__:
            member = getattr(module, name)
            arguments = inspect.signature(member).parameters if inspect.isfunction(member) else ()
            found[f"{module.__name__}.{name}"] = list(arguments)
    for name, command in get_command(application()).commands.items():
        found[f"simstudy {name}"] = [flag for each in command.params for flag in each.opts if flag.startswith("-")]
    return found


def test_the_public_surface_is_the_recorded_one():
    """Add to the record on purpose, and never take from it: what a release offers stays."""
    assert surface() == json.loads((ROOT / "tests" / "public_surface.json").read_text("utf-8"))


def test_the_wheel_holds_the_studies_and_every_data_file(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    with zipfile.ZipFile(wheel) as archive:
        shipped = set(archive.namelist())
    for folder, prefix in (("studies", "simstudy/"), ("simstudy", "")):
        files = (path for path in (ROOT / folder).rglob("*") if path.is_file() and "__pycache__" not in path.parts)
        assert {prefix + path.relative_to(ROOT).as_posix() for path in files} <= shipped
    assert "simstudy/py.typed" in shipped


def test_the_version_is_shown(cli):
    assert cli("--version").out == f"simstudy {simstudy.__version__}\n"


def test_the_example_in_the_docstring_of_law():
    assert doctest.testmod(build) == (0, 1)


@pytest.mark.skipif(not shutil.which("make"), reason="make is not installed")
def test_make_run_runs_a_bundled_study(cli, tmp_path):
    planned = subprocess.run(["make", "--dry-run", "run"], cwd=ROOT, capture_output=True, text=True, check=True).stdout
    (study,) = (line.split()[2] for line in planned.splitlines() if "simstudy run" in line)
    assert "Table" in cli("run", study, "--replications", 8, "--out", tmp_path).out


def test_redirected_output_keeps_its_greek_letters_under_a_legacy_locale():
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    done = subprocess.run([sys.executable, "-m", "simstudy", "list"], env=environment, capture_output=True, check=True)
    assert "σ" in done.stdout.decode("utf-8")


def test_the_citation_and_the_changelog_name_this_release():
    assert f"\nversion: {simstudy.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"\n## {simstudy.__version__}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")


def test_every_command_has_its_help(cli):
    for name in get_command(application()).commands:
        assert f"simstudy {name}" in cli(name, "--help").out
