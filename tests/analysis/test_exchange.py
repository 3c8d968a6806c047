"""Results from elsewhere, and results for elsewhere."""

import io
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from simstudy.analysis.export import export
from simstudy.analysis.external import read_results
from simstudy.analysis.summary import summarize
from simstudy.errors import InputError
from simstudy.fit_status import Status
from simstudy.render.tables import table
from tests.synthetic import synthetic_cube

CLEAN = """\
replication,estimator,estimate,se
1,a,0.4,0.1
2,a,0.9,0.1
3,a,0.5,NA
1,b,0.6,0.2
2,b,,
3,b,0.2,0.2
"""


def test_misim_gives_the_figures_of_rsimsum(cli, shared_data):
    result = cli("summary", shared_data / "misim.csv", "--truth", 0.5, "--format", "csv")
    rows = pd.read_csv(io.StringIO(result.out)).set_index(["measure", "estimator"]).sort_index()
    printed = {  # CC, MI_LOGT and MI_T, and their Monte Carlo errors
        "bias": [0.0168, 0.0009, -0.0012, 0.0048, 0.0042, 0.0043],
        "mse": [0.0231, 0.0174, 0.0181, 0.0011, 0.0009, 0.0009],
        "rms_se": [0.1471, 0.1349, 0.1338, 0.0005, 0.0006, 0.0006],
        "coverage": [0.943, 0.949, 0.943, 0.0073, 0.0070, 0.0073],
    }
    for measure, figures in printed.items():
        assert [*rows.loc[measure, "value"], *rows.loc[measure, "mcse"]] == pytest.approx(figures, abs=5e-5)
    assert rows.loc["esd", "value"].tolist() == pytest.approx([0.1511, 0.1320, 0.1344], abs=5e-5)


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode(),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        ("My results\n\n" + CLEAN.title().replace(",", ";").replace(".", ",")).lower().encode("utf-8-sig"),
    ],
)
def test_a_file_of_replications_however_it_was_saved(tmp_path, content):
    (tmp_path / "r.csv").write_bytes(content)
    rows = summarize(read_results(tmp_path / "r.csv", 0.5), ["bias", "coverage"])
    assert rows["value"].tolist() == pytest.approx([0.1, 0.5, -0.1, 1.0])
    assert rows["replications"].tolist() == [3, 2, 2, 2]
    assert "Of 3 fits by b, 1 failed." in rows.attrs["notes"]


@pytest.mark.parametrize(
    ("content", "truth", "message"),
    [
        (CLEAN + "1,a,0.3,0.1\n", "0.5", "row 8, column replication: this replication of this estimator"),
        (CLEAN.replace("0.9", "high"), "0.5", "row 3, column estimate: 'high' is not a number"),
        (CLEAN.replace("0.9,0.1", "0.9,-1"), "0.5", "row 3, column se: got -1"),
        (CLEAN.replace("estimate", "result"), "0.5", "no column 'estimate'"),
        (CLEAN, "half", "--truth: got 'half'"),
        (CLEAN, "beta=1", "unknown quantity 'beta'"),
    ],
)
def test_a_faulty_file_is_refused_with_its_cause(cli, tmp_path, content, truth, message):
    (tmp_path / "r.csv").write_text(content)
    result = cli("summary", tmp_path / "r.csv", "--truth", truth)
    assert (result.code, result.out) == (2, "")
    assert message in result.err


@pytest.mark.parametrize(("row", "slip"), [("3,b", "3,B."), ("1,a", "1,A"), ("1,b", "1,\uff42"), ("3,b", "3.0,b")])
def test_a_slip_in_a_label_changes_nothing(tmp_path, row, slip):
    (tmp_path / "r.csv").write_text(CLEAN)
    clean = read_results(tmp_path / "r.csv")
    (tmp_path / "r.csv").write_text(CLEAN.replace(row, slip), encoding="utf-8")
    xr.testing.assert_identical(read_results(tmp_path / "r.csv"), clean)


def test_labels_that_differ_in_case_stay_apart_if_they_share_replications(tmp_path, caplog):
    (tmp_path / "r.csv").write_text(CLEAN.replace(",b,", ",A,"))
    assert read_results(tmp_path / "r.csv")["estimator"].values.tolist() == ["a", "A"]
    assert "row 5, column estimator: 'A' is taken as another estimator than 'a'" in caplog.text


@pytest.fixture
def cube():
    cube = synthetic_cube(20)
    cube.status.values[0, 0, 0, 0, 3] = Status.FAILED
    for name in ("estimate", "se", "pvalue"):
        cube[name].values[0, 0, 0, 0, 3] = np.nan
    return cube


def test_labels_that_look_like_formulas_read_back(cube, tmp_path):
    export(cube.assign_coords(estimator=["=1+1", "'quoted"]), tmp_path / "r.csv")
    assert read_results(tmp_path / "r.csv")["estimator"].values.tolist() == ["=1+1", "'quoted"]


def test_an_exported_netcdf_file_is_a_cube(cube, tmp_path):
    export(cube.assign_attrs(format_version=1), tmp_path / "r.nc")
    with xr.open_dataset(tmp_path / "r.nc") as found:
        assert table(found).render() == table(cube).render()
        export(found, tmp_path / "again.nc")


@pytest.mark.parametrize("dimension", ["n", "replication"])
def test_an_empty_selection_is_refused(cube, tmp_path, dimension):
    with pytest.raises(InputError, match="the selection is empty"):
        export(cube.isel({dimension: []}), tmp_path / "r.nc")


def test_an_exported_csv_reads_back_to_the_same_summary(cube, tmp_path):
    export(cube, tmp_path / "r.csv")
    measures = ["bias", "esd", "mean_se", "coverage", "rejection_rate"]
    again, first = summarize(read_results(tmp_path / "r.csv"), measures), summarize(cube, measures)
    pd.testing.assert_frame_equal(again, first, check_exact=True)
    assert again.attrs == first.attrs


def test_parquet_and_netcdf_hold_the_same_numbers(cube, tmp_path):
    for name in ("r.csv", "r.parquet", "r.nc"):
        export(cube.chunk(), tmp_path / name, where={"n": 100})
    text = pd.read_csv(tmp_path / "r.csv")
    pd.testing.assert_frame_equal(pd.read_parquet(tmp_path / "r.parquet"), text, check_dtype=False)
    with xr.open_dataset(tmp_path / "r.nc") as arrays:
        np.testing.assert_array_equal(arrays.se, cube.se.sel(n=[100]))
        assert json.loads(arrays.attrs["study"])["name"] == "made_up"
        assert arrays.estimator.values.tolist() == ["good", "poor"]


def test_a_label_is_never_a_formula_in_a_spreadsheet(cube, tmp_path):
    export(cube.assign_coords(estimator=["=1+1", "@x"]), tmp_path / "r.csv")
    assert set(pd.read_csv(tmp_path / "r.csv")["estimator"]) == {"'=1+1", "'@x"}
