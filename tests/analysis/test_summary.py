import tracemalloc

import dask.array
import numpy as np
import pandas as pd
import pytest

from simstudy.analysis import blocks
from simstudy.analysis.names import COLUMNS, MEASURES
from simstudy.analysis.precision import largest_mcse
from simstudy.analysis.summary import summarize
from simstudy.analysis.where import parse_conditions
from simstudy.analysis.worst import worst
from simstudy.errors import InputError
from simstudy.fit_status import Status
from tests.synthetic import ROW, one_cell, synthetic_cube

CELL = {"scenario": "effect_0.1", "innovation": "t3", "n": 100}
EVERYTHING = {"measures": MEASURES, "baseline": "poor", "null": {"alpha1": 0}}


@pytest.fixture
def cube():
    return synthetic_cube()


def figures(cube, column="value", **options):
    return summarize(cube, **options).set_index(["quantity", "measure"])[column]


def test_each_measure_is_its_definition(cube):
    fit = cube.sel(CELL).sel(estimator="poor")
    x, found = fit.estimate.sel(quantity="alpha1").values, figures(fit)
    error = x - 0.1
    expected = {
        "truth": 0.1,
        "mean": x.mean(),
        "median": np.median(x),
        "bias": error.mean(),
        "abs_bias": abs(error.mean()),
        "esd": x.std(ddof=1),
        "mse": np.mean(error**2),
        "rmse": np.sqrt(np.mean(error**2)),
        "made": abs(error).mean(),
        "asd": 0.2,
        "mean_se": 0.1,  # this estimator's default kind is the second
        "rms_se": 0.1,
        "coverage": np.mean(abs(error) < 1.959964 * 0.1),
        "mean_se_exact": 0.2,
        "coverage_exact": np.mean(abs(error) < 1.959964 * 0.2),
        "mean_se_half": 0.1,
        "coverage_half": np.mean(abs(error) < 1.959964 * 0.1),
    }
    assert found["alpha1"].to_dict() == pytest.approx(expected)
    assert found["wald"].to_dict() == {"rejection_rate": float((fit.pvalue < 0.05).mean())}
    assert tuple(summarize(fit)) == COLUMNS


def test_levels_are_chosen_after_the_run(cube):
    fit = cube.sel(CELL).sel(estimator="good")
    found = figures(fit, level=0.2, confidence=0.5)
    assert found["wald", "rejection_rate"] == (fit.pvalue < 0.2).mean()
    assert found["omega", "coverage"] == (abs(fit.estimate.sel(quantity="omega") - 1) < 0.06744898).mean()
    with pytest.raises(InputError, match=r"between 0 and 1, such as 0.95"):
        summarize(fit, confidence=95)


def test_mspe_is_for_forecasts_alone(cube):
    fit = cube.sel(CELL).sel(estimator="good").assign_coords(quantity=["omega", "h1"])
    found = figures(fit, measures="mspe").to_dict()
    assert found == pytest.approx({("h1", "mspe"): float((fit.estimate.sel(quantity="h1") ** 2).mean())})


def test_each_measure_has_its_own_denominator_and_failures_are_told(cube):
    cube.se.values[..., :30, :, :] = np.nan
    cube.status.values[..., 30:40] = Status.FAILED
    cube.estimate.values[..., 30:40, :] = np.nan
    cube.status.values[..., 40:60] = Status.BOUNDARY
    fit = cube.sel(CELL).sel(estimator="good")
    sizes = figures(fit, "replications")["omega"]
    assert (sizes["bias"], sizes["mean_se"], sizes["coverage"]) == (390, 370, 360)
    assert "Of 400 fits, 10 failed, 20 ended on a boundary." in summarize(fit).attrs["notes"]
    kept = fit.estimate.sel(quantity="omega").where(fit.status == Status.OK)
    assert figures(fit, exclude="boundary")["omega", "mean"] == pytest.approx(float(kept.mean()))


def test_a_partial_cube_is_marked_and_pending_rows_are_not_read(cube, caplog):
    cube.status.values[0, 0, 0, :, 300:] = Status.PENDING
    rows = summarize(cube, "mean")
    assert rows.attrs["partial"]
    assert "Partial results: 9,400 of 9,600" in caplog.text
    assert rows["replications"].tolist()[:5] == [300] * 4 + [400]
    cube.planned.values[0, 0, 0] = 300  # a precision target that was met
    assert not summarize(cube, "mean").attrs["partial"]


@pytest.mark.parametrize("budget", [300, 2500, 9000])
def test_the_size_of_blocks_changes_nothing(cube, monkeypatch, budget):
    cube = cube.sel(innovation=["t3"])
    whole, ranked = summarize(cube, **EVERYTHING), worst(cube)
    monkeypatch.setattr(blocks, "BLOCK_VALUES", budget)
    pd.testing.assert_frame_equal(summarize(cube, **EVERYTHING), whole, check_exact=True)
    pd.testing.assert_frame_equal(worst(cube), ranked)


def test_memory_does_not_grow_with_the_cells(monkeypatch):
    def peak(cells):
        values = dask.array.random.default_rng(0).random((cells, 1, 1, 1, 20_000, 1), chunks=(1, 1, 1, 1, -1, 1))
        cube = one_cell([0.0]).drop_vars(["status", "truth", "estimate"])
        cube = cube.assign_coords(scenario=list(map(str, range(cells)))).assign(estimate=((*ROW, "quantity"), values))
        tracemalloc.start()
        assert len(summarize(cube, ["mean", "median"])) == 2 * cells
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    monkeypatch.setattr(blocks, "BLOCK_VALUES", 100_000)
    peak(1)  # the first use imports much
    assert peak(100) < 1.5 * peak(10)


@pytest.mark.parametrize(
    ("selection", "where"),
    [
        (lambda c: c.sel(n=400), {"n": 400}),
        (lambda c: c.sel(CELL), CELL),
        (
            lambda c: c.sel(scenario="effect_0.2", innovation=["t3", "normal"]),
            {"alpha1": "0.15..", "innovation": "t3,n*"},
        ),
        (
            lambda c: c.sel(estimator="poor", quantity="omega").drop_dims("test"),
            {"estimator": "poor", "quantity": "omega"},
        ),
        (lambda c: c.chunk(replication=150).transpose("quantity", "n", ...), {}),
        (lambda c: c.where(c.n > 100, drop=True), {"n": "101.."}),
    ],
)
def test_any_xarray_selection_equals_where(cube, selection, where):
    pd.testing.assert_frame_equal(summarize(selection(cube)), summarize(cube, where=where))


def test_masking_with_where_and_slicing_replications(cube):
    masked = summarize(cube.where(cube.replication < 100))
    pd.testing.assert_frame_equal(masked, summarize(cube.isel(replication=slice(100))))
    assert not masked.attrs["partial"]


@pytest.mark.parametrize(
    ("conditions", "message"),
    [
        (["scenario=efect_0"], "did you mean 'effect_0'"),
        (["n=300"], "there is no n = 300; choose from 100, 400"),
        (["n=many"], "expected a number or a range"),
        (["estimatr=good"], "did you mean 'estimator'"),
        (["n>=100"], "write KEY=VALUE"),
        (["measure=biass"], "did you mean 'bias'"),
        (["scenario=effect_0", "alpha1=0.1"], "no scenario meets all"),
    ],
)
def test_a_wrong_selection_is_named(cube, conditions, message):
    with pytest.raises(InputError, match=message):
        summarize(cube, where=parse_conditions(conditions))


def test_comparisons_reach_outside_the_selection(cube):
    found = figures(cube, where=CELL | {"estimator": "good"}, baseline="poor", null={"alpha1": 0})
    squares = ((cube.estimate - cube.truth) ** 2).sel(CELL).sel(quantity="omega").sum("replication").values
    assert found["omega", "relative_efficiency"] == pytest.approx(squares[1] / squares[0])
    size = abs(cube.statistic.sel(innovation="t3", n=100, estimator="good", test="wald").values)
    assert found["wald", "size_adjusted_power"] == np.mean(size[1] > np.sort(size[0])[-21])
    with pytest.raises(InputError, match="2 labels could be the null"):
        summarize(cube, null={"alpha1": "..0.1"})


def test_precision_takes_the_largest_error_and_distrusts_a_rate_of_one(cube):
    cell = cube.sel(CELL)
    assert largest_mcse(cell, "bias") == pytest.approx(float(cell.estimate.std("replication", ddof=1).max()) / 20)
    assert largest_mcse(cell, "bias", ["good"], ["omega"]) == pytest.approx(0.1 / 20, rel=0.1)
    assert largest_mcse(cell.assign(pvalue=0 * cell.pvalue), "rejection_rate") == pytest.approx(1 / 400, rel=0.01)
    assert largest_mcse(cell.isel(replication=[0]), "bias") == np.inf
    assert largest_mcse(cell, "mspe") == 0


def test_the_worst_replications_are_the_failed_and_then_the_furthest(cube):
    cube = cube.assign_coords(innovation=["normal", "t3; rm x"]).assign_attrs(path="my cube.zarr")
    cube.estimate.values[1, 1, 0, 0, 17, 0] = 9.0
    cube.estimate.values[1, 1, 0, 0, 250] = np.nan
    cube.status.values[1, 1, 0, 0, 250] = Status.FAILED
    rows = worst(cube.sel(CELL | {"innovation": "t3; rm x", "estimator": "good"}).isel(replication=slice(5, None)), 3)
    assert rows["replication"].tolist()[:2] == [250, 17]
    assert rows.loc[1, ["quantity", "estimate", "truth"]].tolist() == ["omega", 9.0, 1.0]
    assert rows.loc[1, "replay"] == (
        "simstudy replay 'my cube.zarr' --scenario effect_0.1 --innovation 't3; rm x' --n 100 --replication 17"
    )


def test_a_column_that_was_asked_for_and_is_absent_is_told():
    cube = synthetic_cube(20, estimators={"good": {"tests": {"wald": {}}}, "poor": {}})
    assert summarize(cube, "bias", where={"quantity": ["omega", "wald"]}).attrs["remarks"] == [
        "None of the measures applies to wald."
    ]
    cube.pvalue.values[:] = cube.statistic.values[:] = np.nan
    assert summarize(cube).attrs["remarks"] == [
        "No rejection_rate for wald by good: no replication of some cell gave a result."
    ]
