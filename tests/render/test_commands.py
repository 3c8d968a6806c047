"""The reading commands on a cube that the engine wrote."""

import io
import json
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import simstudy
from simstudy.cli.main import main

PLUGIN = """
import os
from simstudy.extend import estimator, generator

assert "READING" not in os.environ, "a reading command ran the study's code"


@generator
def location(n, rng, mu: float):
    return mu + rng.standard_normal(n)


@estimator(quantities=["mu"], se=["plain"])
def average(sample):
    if sample[0] - sample[1] > 2.5:
        raise ValueError("<b>a bad start</b>")
    return {"mu": sample.mean()}, {"plain": {"mu": sample.std(ddof=1) / len(sample) ** 0.5}}
"""
STUDY = """
title = "Means <script>alert(1)</script>"
paper = "means"
seed = 7
replications = 120
n = [25, 100]
generator = "location"
plugins = ["parts.py"]
published = "means.csv"
scenarios.shift.theta = { mu = [0, 1] }
estimators.average = {}

[tables.table1]
title = "Table 1: accuracy"
rows = ["n"]
columns = ["scenario", "measure"]
measures = ["bias (esd)", "mean ± made", "mean_se", "coverage"]

[figures.figure1]
kind = "zip"
where = { n = 25 }
"""
PUBLISHED = """table,scenario,n,quantity,measure,value,replications,note,mark
1,shift_0,25,mu,esd,0.200,1000,,
1,shift_0,100,mu,esd,0.100,1000,,
1,shift_1,100,mu,esd,0.300,1000,A <i>misprint</i>.,differs
"""
MEASURE_FRAMES = """<script>
onload = () => document.title = JSON.stringify([...document.querySelectorAll("iframe")].map(frame => {
    const {documentElement: root, images} = frame.contentDocument;
    return [root.scrollWidth - root.clientWidth, [...images].filter(image => image.naturalWidth).length];
}));
</script>"""


@pytest.fixture(scope="module")
def cube(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reading")
    for name, text in {"parts.py": PLUGIN, "means.toml": STUDY, "means.csv": PUBLISHED}.items():
        (folder / name).write_text(text, encoding="utf-8")
    simstudy.run(folder / "means.toml", out=folder / "results", workers=1)
    return folder / "results" / "means.zarr"


@pytest.fixture(scope="module")
def page(cube):
    assert main(["report", str(cube.parent), "--out", str(cube.parents[1])]) == 0
    return cube.parents[1] / "report.html"


def test_summary_equals_python_at_full_precision(cli, cube):
    result = cli("summary", cube, "--format", "csv", "--where", "n=50..", "--where", "mu=1", "--confidence", 0.9)
    assert result.out.startswith("scenario,innovation,n,estimator,quantity,measure,value,mcse,replications\n")
    rows = simstudy.summarize(simstudy.open_cube(cube).sel(n=100, scenario="shift_1"), confidence=0.9)
    assert [float(line.split(",")[6]) for line in result.out.splitlines()[1:]] == rows["value"].tolist()
    assert re.search(r"Of 480 fits, \d+ failed", cli("summary", cube, "--format", "csv").err)


def test_a_table_by_flags(cli, cube):
    flags = ["--rows", "mu", "--columns", "n", "--measures", "esd", "--digits", 1, "--format", "csv"]
    assert cli("table", cube, *flags).out == "μ,n = 25,n = 100\n0,0.2,0.1\n1,0.2,0.1\n"


def test_compare_lists_every_cell_and_notes_the_differences(cli, cube):
    result = cli("compare", cube.parent, "--strict")
    assert result.code == 0
    assert "[1] A <i>misprint</i>." in result.out
    assert re.search(r"means +1 +3 +2 +1 +0 +66.7%", result.out)
    cells = pd.read_csv(io.StringIO(cli("compare", cube, "--format", "csv").out), dtype=str)
    assert cells[["published", "verdict"]].to_numpy().tolist()[1:] == [
        ["0.100", "agrees"],
        ["0.300", "differs"],
    ]


def test_a_strict_audit_fails_on_unexplained_differences(cli, cube, tmp_path):
    shutil.copytree(cube.parents[1], tmp_path, dirs_exist_ok=True)
    (tmp_path / "means.csv").write_text(PUBLISHED.replace("0.200", "0.900").replace("0.100", "0.500"))
    simstudy.run(tmp_path / "means.toml", out=tmp_path / "results", workers=1)
    assert cli("compare", tmp_path / "results").code == 0
    result = cli("compare", tmp_path / "results", "--strict")
    assert result.code == 1
    assert "2 unmarked cells differ" in result.err


def test_the_command_of_a_worst_replication_replays_it(cli, cube):
    command = cli("worst", cube, "--where", "n=25", "--count", 1).out.splitlines()[2]
    words = [cube.parents[1] / "means.toml" if word == "STUDY.toml" else word for word in shlex.split(command)]
    result = cli(*words[1:])
    assert result.code == 1
    assert "a bad start" in result.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["table", "tabel1"], "did you mean 'table1'"),
        (["table", "--rows", "nn"], "rows: unknown key 'nn'"),
        (["table", "--measures", "rejection_rate"], "none of rejection_rate applies"),
        (["summary", "--exclude", "boundry"], "did you mean 'boundary'"),
        (["summary", "--truth", "1"], "a cube knows its true values"),
        (["plot", "histgram"], "did you mean 'histogram'"),
        (["plot", "region"], "declare it in the study file"),
        (["plot", "--out", "figure.jpg"], "unknown file type 'jpg'"),
        (["report", "--out", "README.md"], "a name that ends in .html"),
        (["export", "rows.dta"], "unknown file type '.dta'"),
    ],
)
def test_bad_input_exits_2_with_its_cause(cli, cube, arguments, message):
    result = cli(arguments[0], cube, *arguments[1:])
    assert (result.code, result.out) == (2, "")
    assert message in result.err


def test_reading_imports_no_compiler_and_runs_no_code_of_the_study(cube, tmp_path):
    commands = [["summary"], ["table"], ["compare"], ["worst"], ["export", "r.nc"], ["plot"], ["report"]]
    script = f"""
import sys, simstudy
from simstudy.cli.main import main
for name, *rest in {commands!r}:
    assert main([name, {str(cube)!r}, *rest]) == 0, name
simstudy.summarize(simstudy.open_cube({str(cube)!r}))
assert not {{"numba", "llvmlite", "simstudy.extend", "scipy.stats"}} & set(sys.modules)
"""
    run = subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=os.environ | {"READING": ""}, capture_output=True
    )
    assert run.returncode == 0, run.stderr.decode()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["means-figure1.png", "r.nc", "report.html"]


def test_the_page_is_self_contained_and_has_every_part(page):
    html = page.read_text(encoding="utf-8")
    assert re.findall(r"<h3[^>]*>(\w+)", html) == [
        "Design",
        "Tables",
        "Figures",
        "Audit",
        "Failures",
        "Provenance",
    ]
    assert set(re.findall(r'(?:src|href)="(.)', html)) == {"#", "d"}  # anchors and data:
    assert not re.search("<script|<b>|<i>", html)
    assert "&lt;b&gt;a bad start" in html
    assert "simstudy run means.toml --replications 120 --seed 7" in html


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs chromium")
def test_the_page_fits_a_desktop_and_a_phone(page, tmp_path):
    """A frame sets the width, since a headless window cannot be as narrow as a phone."""
    frames = "".join(f'<iframe src="{page.as_uri()}" width="{width}"></iframe>' for width in (1280, 360))
    (tmp_path / "frames.html").write_text(frames + MEASURE_FRAMES)
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    flags += "--disable-component-update --disable-sync --allow-file-access-from-files --dump-dom"
    flags += " --no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        "chromium",
        *flags.split(),
        f"--user-data-dir={tmp_path / 'profile'}",
        (tmp_path / "frames.html").as_uri(),
    ]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=300, check=True).stdout
    assert json.loads(re.search("<title>(.*)</title>", dom)[1]) == [[0, 2], [0, 2]]


def test_the_tree_is_reproducible_linked_and_replaces_only_itself(cli, cube, tmp_path):
    def write(source, out):
        assert cli("report", source, "--format", "markdown", "--out", out).code == 0
        return {path.relative_to(out).as_posix(): path.read_bytes() for path in out.rglob("*") if path.is_file()}

    out = tmp_path / "out"
    first = write(cube.parent, out)
    for name in ("README.md", "means/README.md"):
        links = re.findall(r"\]\(([^)#]+)", first[name].decode())
        assert links
        assert all((out / name).parent.joinpath(link).is_file() for link in links)
    assert first["audit.csv"].count(b"\n") == 4

    (out / "means" / "old.tex").write_text("a table that the study no longer has")
    (out / "means" / "README.md").write_bytes(first["means/README.md"] + b"[LaTeX](old.tex)")
    (out / "means" / "mine.tex").write_text("kept")
    simstudy.run(cube.parents[1] / "means.toml", out=tmp_path / "again", workers=2)
    assert write(tmp_path / "again", out) == first | {"means/mine.tex": b"kept"}

    Path(out, "README.md").write_text("My own notes")
    assert cli("report", cube, "--format", "markdown", "--out", out).code == 2
    assert Path(out, "README.md").read_text() == "My own notes"
