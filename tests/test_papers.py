"""Every bundled study runs, and the papers that can be reproduced are, on another seed than their own."""

import csv
import tomllib

import pytest

import simstudy
from simstudy.analysis.audit import shortfall
from simstudy.fit_status import Status
from simstudy.study.find import find_studies


def audit(paper, replications, out):
    cubes = [simstudy.run(file, out, replications=replications, seed=7) for file in find_studies(paper)]
    for cube in cubes:
        assert not (cube["status"] == Status.FAILED).any(), cube.attrs["study"]["name"]
    return simstudy.compare(cubes)


@pytest.mark.parametrize(
    ("paper", "cells"), [("sagarch", 100), ("dar_glad", 240), ("stable_arma", 308), ("gumbel_garch", 240)]
)
def test_every_published_cell_has_a_figure_of_ours(paper, cells, tmp_path):
    found = audit(paper, 8, tmp_path)
    assert len(found) == cells
    assert "unavailable" not in set(found["verdict"])


def as_published(file, folder):
    """The study with just the estimators that have cells to hold, and with fewer randomly weighted refits."""
    study, rows = tomllib.loads(file.read_text("utf-8")), file.with_suffix(".csv").read_text("utf-8").splitlines()
    rows = [row for row in rows if ",mecf," not in row]
    (published := folder / f"{file.stem}.csv").write_text("\n".join(rows), "utf-8")
    named = {row["estimator"] for row in csv.DictReader(rows)}
    estimators = {
        label: options | ({"resamples": 96} if label == "glad" else {})
        for label, options in study["estimators"].items()
        if label in named
    }
    design = {key: value for key, value in study.items() if key not in ("tables", "figures", "labels")}
    return design | {"name": file.stem, "estimators": estimators, "published": str(published)}


def test_the_logistic_qmle_paper_reproduces(tmp_path):
    found = audit("lqmle", 300, tmp_path)
    assert len(found) == 1128
    assert (found["z"].abs() <= 3).mean() >= 0.97


@pytest.mark.parametrize(
    ("paper", "replications", "unmarked"),
    [
        ("sagarch", 300, 96),
        pytest.param("dar_glad", 150, 222, marks=pytest.mark.slow),
        pytest.param("stable_arma", 200, 222, marks=pytest.mark.slow),
    ],
)
def test_the_published_tables_reproduce_but_for_their_marked_cells(paper, replications, unmarked, tmp_path):
    studies = [as_published(file, tmp_path) for file in find_studies(paper) if file.with_suffix(".csv").exists()]
    found = simstudy.compare([simstudy.run(each, tmp_path, replications=replications, seed=7) for each in studies])
    held = found[found["mark"] == ""]
    assert len(held) == unmarked
    assert not shortfall(found)
    assert (held["z"].abs() <= 3).mean() >= 0.97


@pytest.mark.parametrize(("study", "n"), [("models_expar", 2000), ("models_threshold", 4000), ("models_skew_t", 2000)])
def test_the_further_models_are_consistent_and_cover(study, n, tmp_path):
    source = simstudy.load_study(study).description()["source"] | {"n": [n]}
    rows = simstudy.summarize(simstudy.run(source, tmp_path, replications=100, seed=7), ["bias", "coverage"])
    bias, coverage = (rows[rows["measure"] == measure] for measure in ("bias", "coverage"))
    assert (bias["value"].abs() < 4 * bias["mcse"]).all()
    assert coverage["value"].mean() == pytest.approx(0.95, abs=0.04)
