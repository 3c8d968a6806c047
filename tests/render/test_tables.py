import csv
import io
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest
from markdown_it import MarkdownIt
from rich.cells import cell_len

from simstudy.analysis.where import Axes
from simstudy.errors import InputError
from simstudy.fit_status import Status
from simstudy.render.contents import chapters
from simstudy.render.formats import text
from simstudy.render.layout import FORMATS, Number, Row, Table
from simstudy.render.tables import default_tables, table
from simstudy.study.presentation import presentation_problems
from tests.synthetic import synthetic_cube

PAPER = {
    "title": "Accuracy",
    "groups": ["innovation"],
    "rows": ["n"],
    "columns": ["scenario", "quantity", "estimator"],
    "measures": ["bias (esd)"],
    "digits": {"esd": 3},
    "truth": True,
}
HOSTILE = [
    r"\input{secret} 100% $x_1^2$ & #1 ~ {",
    "<script>alert(1)</script> &amp; a|b *c* _d_ `e` [f](g) ![h](i)",
    "=SUM(A1) [bold]\x1b[31m\nφ̂₁₊ ≤ √n é ñ 中",
]


@pytest.fixture
def cube():
    return synthetic_cube(tables={"paper": PAPER}, source={"labels": {"innovation": {"t3": "η ~ t₃"}}})


@pytest.fixture
def hostile():
    cube = synthetic_cube(50).assign_coords(scenario=HOSTILE, estimator=HOSTILE[:2])
    layout = {"groups": ["scenario"], "rows": ["innovation", "n"], "columns": ["estimator", "quantity"]}
    names = {"innovation": {"normal": "[x]*", "t3": "=1+1"}}
    return table(cube, measures="bias", title=HOSTILE[0], note=HOSTILE[1], labels=names, **layout)


def fields(table):
    return list(csv.reader(io.StringIO(table.render("csv"))))


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, _):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def test_a_papers_layout(cube):
    x = cube.estimate.sel(scenario="effect_0.1", innovation="t3", n=400, estimator="poor", quantity="alpha1").values
    found = table(cube, "paper")
    assert found.headers[7:9] == [("effect_0.1", "α₁ = 0.1", "good"), ("effect_0.1", "α₁ = 0.1", "poor")]
    assert [(row.group, row.cells[0]) for row in found.rows[2:]] == [("η ~ t₃", "100"), ("η ~ t₃", "400")]
    assert fields(found)[4][16:18] == [f"{x.mean() - 0.1:.4f}", f"{x.std(ddof=1):.3f}"]
    for format in ("text", "markdown", "latex", "html"):
        assert f"{abs(x.mean() - 0.1):.4f} ({x.std(ddof=1):.3f})" in found.render(format)
    assert 'colspan="4"' in found._repr_html_()
    assert r"\cmidrule(lr){2-5}" in found.render("latex")


def test_a_declared_table_shows_any_selection(cube):
    assert fields(table(cube.sel(n=400, estimator="poor"), "paper")) == fields(
        table(cube, "paper", where={"n": 400, "estimator": "poor"})
    )
    cube.attrs["study"]["tables"]["small"] = {"where": {"n": 100}}
    assert [each.name for each in default_tables(cube.sel(n=400))] == ["paper"]


def test_a_wide_table_fits_a_terminal_and_loses_nothing(cube, hostile):
    wide = table(cube, "paper", mcse=True)
    narrow, whole = text.write(wide, 80), text.write(wide, 1000)
    assert max(map(cell_len, (narrow + text.write(hostile, 80)).splitlines())) <= 80
    number = re.compile(r"-?\d\.\d{3,4}")
    assert sorted(number.findall(narrow)) == sorted(number.findall(whole))


def test_decimal_points_align(cube):
    cube["estimate"] = cube.estimate * cube.n**0.7 - 30
    lines = str(table(cube.sel(scenario="effect_0", innovation="t3", estimator="good"), measures=["mean", "coverage"]))
    points = {tuple(m.start() for m in re.finditer(r"\.\d", line)) for line in lines.splitlines()[4:8]}
    assert [len(each) for each in points] == [2]


def test_a_dash_says_why_there_is_no_asd(cube):
    cube.asd.values[..., 0] = np.nan
    cube.asd_note.values[..., 0] = "it is not identified"
    found = table(cube.sel(scenario="effect_0", innovation="t3", estimator="good"), measures=["esd", "asd"])
    assert re.search(r"ASD +– +0.1000", str(found))
    assert "– No ASD for ω: it is not identified." in found.notes


def test_what_does_not_apply_is_dropped_and_equal_texts_merge(cube):
    cube.estimate.values[0, ..., 0] = cube.estimate.values[1:, ..., 1] = np.nan
    options = {"rows": "scenario", "columns": "quantity", "measures": "mean"}
    one = cube.sel(n=100, innovation="t3", estimator="good")
    assert fields(table(one.isel(scenario=0), **options))[0] == ["Scenario", "α₁"]
    merged = fields(table(one, labels={"quantity": {"omega": "either", "alpha1": "either"}}, **options))
    assert [len(row) for row in merged] == [2] * 4
    same = {"scenario": dict.fromkeys(cube.scenario.values.tolist(), "same")}
    assert len(fields(table(one, labels=same, **options))) == 4


def test_only_sizes_outside_their_band_are_marked(cube):
    cube.pvalue.values[0, :, :, 0] = np.linspace(0.001, 1, 400)[:, None]
    cube.pvalue.values[0, :, :, 1] = np.linspace(0.001, 0.5, 400)[:, None]
    options = {"rows": "alpha1", "columns": "estimator", "measures": "rejection_rate", "null": {"alpha1": 0}}
    found = str(table(cube.sel(n=100, innovation="t3"), **options))
    assert re.search(r"\n0 +0.050 +0.100\*\n", found)
    assert found.count("*") == 2  # the mark and its note


def test_failed_and_pending_cells_keep_their_place(cube):
    cube.status.values[0, 0, 0, 0] = Status.FAILED
    cube.estimate.values[0, 0, 0, 0] = np.nan
    cube.status.values[0, 0, 1] = Status.PENDING
    found = table(cube.sel(scenario="effect_0", innovation="normal"), measures="mean")
    assert found.title.endswith("(partial)")
    assert re.search(r"100 +– +– +\d.*\n400 +– +– +– +–\n", str(found))
    assert any("400 failed" in note for note in found.notes)
    assert "Partial results: 0 of" in str(default_tables(cube.sel(scenario="effect_0", innovation="normal", n=400))[0])


def test_hostile_labels_stay_text(hostile):
    markdown = MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(hostile.render("markdown"))
    for page in (Page(markdown), Page(hostile.render("html"))):
        assert not page.tags & {"script", "a", "img", "em", "code", "ul", "s"}
        assert all(label in page.text for label in HOSTILE[:2])
    assert fields(hostile)[-1][:2] == [f"scenario {HOSTILE[2]}", "'=1+1"]
    assert all("\x1b" not in hostile.render(format) for format in FORMATS if format != "csv")


@pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs pdflatex and pdftotext")
def test_latex_compiles_with_booktabs_alone_and_fits_the_page(cube, hostile, tmp_path):
    tables = [
        table(cube, "paper"),
        table(cube, measures=["mean ± made", "bias", "esd", "rmse"], mcse=True),
        hostile,
    ]
    body = "".join(each.render("latex") for each in tables)
    (tmp_path / "t.tex").write_text(
        f"\\documentclass{{article}}\\usepackage{{booktabs}}\\begin{{document}}\n{body}\\end{{document}}",
        "utf-8",
    )
    run = subprocess.run(["pdflatex", "-halt-on-error", "t.tex"], cwd=tmp_path, capture_output=True, input=b"")
    assert run.returncode == 0, run.stdout[-800:]
    assert not re.search(rb"Overfull|too large|Missing character", (tmp_path / "t.log").read_bytes())
    shown = subprocess.run(["pdftotext", "t.pdf", "-"], cwd=tmp_path, capture_output=True).stdout.decode()
    assert "input{secret} 100%" in shown
    assert "<script>alert(1)</script>" in shown


def test_faults_in_a_specification_come_all_at_once(cube):
    known = {"scenario": ["a"], "innovation": ["b"], "n": [100], "estimator": ["mle"], "quantity": ["omega"]}
    document = {
        "labels": {"quantity": {"omeg": "w"}},
        "tables": {"t": {"rows": ["n", "n", "scenaro"], "measures": ["bias (sd)", "relative_efficiency"]}},
        "figures": {"f": {"kind": "region", "x": "a", "y": "b", "x_range": [1, 0]}, "g": {"kind": "pie"}},
    }
    assert [problem.key for problem in presentation_problems(document, Axes(known), [])] == [
        *("labels.quantity", "tables.t.rows", "tables.t.rows", "tables.t.measures", "tables.t.baseline"),
        *("figures.f.x_range", "figures.f.y_range", "figures.g.kind"),
    ]
    with pytest.raises(InputError, match="did you mean 'paper'"):
        table(cube, "papr")


def test_notes_call_estimators_and_tests_what_they_are():
    cube = synthetic_cube(1000)
    cube.status.values[0, 0, 0, 1, :996] = Status.BOUNDARY
    notes = table(
        cube, measures=["rejection_rate"], columns=["estimator"], labels={"estimator": {"poor": "QMLE"}}
    ).notes
    assert "Of 12,000 fits by QMLE, 996 ended on a boundary (up to 99.6% of a cell)." in notes
    alone = table(cube.sel(estimator="good"), measures=["rejection_rate"], columns=["n"])
    assert "estimator good, test wald;" in alone.notes[0]


def test_a_lost_estimator_gets_no_dash_for_another_ones_test():
    cube = synthetic_cube(10, estimators={"good": {"tests": {"wald": {}}}, "poor": {}})
    cube.status.values[:, :, :, 1] = Status.FAILED
    cube.pvalue.values[:, :, :, 1] = np.nan
    found = table(cube, measures=["rejection_rate"], columns=["estimator"])
    assert found.headers[found.stubs :] == [("good",)]


def test_the_design_names_tests_that_have_no_options():
    cube = synthetic_cube(5, estimators={"good": {"tests": {"wald": {}, "t": {"restriction": "a = 0"}}}})
    rows = {row.cells[0]: row.cells[1] for row in chapters([cube.isel(scenario=[0])], lasting=True)[0].design.rows}
    assert rows["good"] == "tests = {wald, t = {restriction = a = 0}}"


def test_a_table_wraps_its_text_sooner_than_part_a_row():
    numbers = [(Number("12345.678"),)] * 5
    wide = Table("t", "", [(name,) for name in "abcdefg"], [Row(["omega", *numbers, "inconclusive [10,11]"])], 1)
    assert text.write(wide, 80).count("omega") == 1
