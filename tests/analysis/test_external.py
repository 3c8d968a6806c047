"""Result files as R, Stata and Python write them: every column is used or named."""

import logging

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

from simstudy import InputError, read_results, summarize

HEAD = "replication,estimator,estimate,se"


@pytest.fixture
def read(tmp_path, caplog):
    caplog.set_level(logging.INFO, "simstudy")

    def read(content, *truth, **options):
        text = content if isinstance(content, str) else content.to_csv(index=False)
        (tmp_path / "r.csv").write_text(text)
        return read_results(tmp_path / "r.csv", *truth, **options)

    return read


@pytest.fixture
def fits():
    """The means of 200 samples of four."""
    samples = np.random.default_rng(4).normal(1, 1, (200, 4))
    found = {"estimate": samples.mean(axis=1), "se": samples.std(axis=1, ddof=1) / 2}
    return pd.DataFrame({"replication": range(1, 201), "estimator": "mean"} | found)


def values(cube, measure, **options):
    return summarize(cube, measure, **options)["value"].tolist()


@pytest.mark.parametrize(
    "names",
    [
        "dataset method b se",
        "sim model theta se",
        "idrep method estimate stderr",
        ".id method estimate std.error",
        "repno estimator coef Std.Err.",
    ],
)
def test_the_names_of_other_programs(read, fits, names):
    xr.testing.assert_identical(read(fits.set_axis(names.split(), axis=1)), read(fits))


def test_any_other_name_is_mapped_or_named(read, fits, cli, tmp_path, caplog):
    clean, renamed = read(fits), fits.rename(columns={"se": "spread"})
    assert "se" not in read(renamed)
    assert "the column spread is not read; --column ROLE=NAME" in caplog.text
    xr.testing.assert_identical(read(renamed, columns={"se": "spread"}), clean)
    assert "coverage" in cli("summary", tmp_path / "r.csv", "--truth", 1, "--column", "se=spread").out
    assert "unknown role 'sd'" in cli("summary", tmp_path / "r.csv", "--column", "sd=spread").err


@pytest.mark.parametrize(
    ("names", "confidence", "given"),
    [
        (("conf.low", "conf.high"), 0.95, None),
        (("min90", "max90"), 0.9, None),
        (("2.5 %", "97.5 %"), 0.95, None),
        (("[0.05", "0.95]"), 0.9, None),
        (("lower", "upper"), 0.8, 0.8),
    ],
)
def test_a_files_own_limits_are_scored(read, fits, names, confidence, given):
    half = stats.t.ppf((1 + confidence) / 2, 3) * fits["se"]
    limits = dict(zip(names, (fits["estimate"] - half, fits["estimate"] + half), strict=True))
    cube = read(fits.assign(**limits), 1, interval_confidence=given)
    assert values(cube, "coverage", confidence=confidence) == [np.mean(abs(fits["estimate"] - 1) <= half)]


@pytest.mark.parametrize("name", ["df", "parameter", "df_r"])
def test_degrees_of_freedom_give_t_intervals(read, fits, name):
    covered = np.mean(abs(fits["estimate"] - 1) <= stats.t.ppf(0.975, 3) * fits["se"])
    assert values(read(fits.assign(**{name: 3}), 1), "coverage") == [covered]
    assert values(read(fits, 1), "coverage")[0] < covered


def test_an_infinite_interval_covers(read):
    assert values(read(f"{HEAD}\n1,a,.4,.1\n2,a,Inf,Inf\n3,a,.7,Inf\n4,a,.1,.1\n5,a,9,Inf\n", 0.5), "coverage") == [
        0.75
    ]


def test_a_truth_for_each_row_or_each_n(read):
    assert values(read(f"{HEAD},truth\n1,a,.4,.1,.45\n2,a,.6,.1,.52\n3,a,.7,.1,.61\n"), "bias") == pytest.approx([0.04])
    by_n = f"{HEAD},n,truth\n1,a,1,1,50,.5\n2,a,2,1,50,.5\n1,a,1,1,20,0\n2,a,2,1,20,0\n"
    assert values(read(by_n), "bias") == [1.5, 1]
    with pytest.raises(InputError, match=r"row 4, column truth: the true value is 0 here, but 0\.5 is given"):
        read(by_n, 0.5)


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [("status", "ok", "failed"), ("status", "success", "error"), ("_rc", 0, 430), ("failed", "FALSE", "TRUE")],
)
def test_a_failed_row_does_not_count(read, name, good, bad):
    cube = read(f"{HEAD},{name}\n1,a,1,.1,{good}\n2,a,999,-1,{bad}\n3,a,2,.1,{good}\n")
    assert summarize(cube, "mean")[["value", "replications"]].to_numpy().tolist() == [[1.5, 2]]


@pytest.mark.parametrize(
    ("name", "good", "bad"), [("status", "ok", "not converged"), ("converged", 1, 0), ("convergence", 0, 52)]
)
def test_one_unconverged_row_is_not_hidden_by_the_next(read, name, good, bad):
    rows = [(1, "p", 1, good), (1, "q", 2, good), (2, "p", 50, bad), (2, "q", 4, good), (3, "p", 2, good)]
    cube = read(pd.DataFrame(rows, columns=["rep", "term", "estimate", name]))
    assert values(cube, "mean", exclude="not_converged")[0] == 1.5


@pytest.mark.parametrize("ids", ["shared", "unique", "none"])
@pytest.mark.parametrize("shuffled", [False, True])
def test_further_columns_become_factors_and_outcomes_do_not(read, fits, caplog, ids, shuffled):
    rng = np.random.default_rng(0)
    frame = fits.assign(sigma=np.repeat([0.1, 2], 100), law=np.tile(["normal", "t"], 100))
    frame = frame.assign(steps=rng.integers(3, 7, 200), hit=rng.random(200) < 0.9, seed=rng.integers(10**6, size=200))
    if ids == "shared":
        frame["replication"] = frame.groupby(["sigma", "law"]).cumcount()
    frame = frame.drop(columns=["replication"] * (ids == "none"))
    cube = read(frame.sample(frac=1, random_state=1) if shuffled else frame)
    assert cube.sizes["scenario"] == 4
    expected = frame.query("sigma == 2 and law == 't'")["estimate"].std()
    assert values(cube, "esd", where={"sigma": 2, "law": "t"}) == pytest.approx([expected])
    assert "the columns steps, hit, seed are not read" in caplog.text
    assert "the levels of column steps are pooled; if it is a factor of the design, give --by steps" in caplog.text


def test_factors_can_be_chosen(read, fits):
    frame = fits.assign(sigma=np.repeat([0.1, 2], [120, 80]), hit=fits["estimate"] > 1)
    assert read(frame)["scenario"].values.tolist() == ["sigma=0.1", "sigma=2"]
    assert read(frame.rename(columns={"sigma": "batch"})).sizes["scenario"] == 1
    assert read(frame, by=["none"]).sizes["scenario"] == 1
    assert sorted(read(frame, by=["hit"])["hit"].values) == ["False", "True"]


@pytest.mark.parametrize("name", ["truth", "df", "theta", "p", "beta"])
def test_a_factor_that_bears_the_name_of_a_role(read, fits, name):
    cube = read(pd.concat([fits.assign(**{name: level}) for level in (0.5, 1)]))
    assert cube["scenario"].values.tolist() == [f"{name}=0.5", f"{name}=1"]
    assert not {"se_df", "pvalue"} & set(cube)


def test_a_repeated_row_is_not_explained_by_an_outcome(read, fits):
    frame = pd.concat([fits, fits[:1]]).assign(steps=np.random.default_rng(0).integers(3, 7, 201))
    with pytest.raises(InputError, match=r"row 202, column replication: .* steps tells them apart, name it with --by"):
        read(frame)


def test_a_quantity_called_total_is_data_and_a_total_is_not(read):
    text = "quantity,estimator,replication,estimate\ndirect,a,1,.25\ntotal,a,1,.5\ndirect,a,2,.75\ntotal,a,2,1.5\n"
    assert values(read(text), "mean") == [0.5, 1]
    assert values(read(text.replace("total", "both") + "Total,,,3\n"), "mean") == [0.5, 1]


def test_brooms_tidy_rows_from_write_table(read):
    rows = '"1" 1 "(Intercept)" 0.5 0.1 5 1e-04\n"2" 1 "x" 2 1 2 0.04\n'
    rows += '"3" 2 "(Intercept)" 1.5 1 1.5 0.2\n"4" 2 "x" NA NA NA NA'
    cube = read('"sim" "term" "estimate" "std.error" "statistic" "p.value"\n' + rows)
    assert values(cube, "mean") == [1, 2]
    assert values(cube, "rejection_rate") == [0.5, 1]


def test_statas_simulate(read):
    cube = read("_b_x,_b_cons,_se_x,_se_cons,_eq2_N\n.5,1,.1,.3,50\n.,.,.,.,50\n1.5,2,.2,.5,50\n", {"x": 1, "_cons": 1})
    assert values(cube, "bias") == [0, 0.5]
    assert values(cube, "mean_se") == pytest.approx([0.15, 0.4])


def test_a_code_for_no_value_is_pointed_out_or_declared(read, fits, caplog):
    fits.loc[5, "estimate"] = -999
    read(fits)
    assert "row 7, column estimate: -999 is used as it stands" in caplog.text
    assert values(read(fits, missing=[-999]), "mean") == pytest.approx([fits["estimate"].drop(5).mean()])


def test_rows_that_go_on_under_a_title_are_not_lost(read):
    text = f"Small\n{HEAD}\n1,a,1,.1\n2,a,2,.1\n\nLarge\n{HEAD}\n1,a,3,.1\n2,a,4,.1\n"
    with pytest.raises(InputError, match="row 6: another table with the same header starts here"):
        read(text)
    assert [values(read(text, table=number), "mean") for number in (1, 2)] == [[1.5], [3.5]]
