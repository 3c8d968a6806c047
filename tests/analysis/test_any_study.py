"""A study with all that a cube can hold, from its file to its measures, tables, figures and audit."""

import csv
import io
import itertools

import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from scipy import stats

import simstudy
from simstudy import InputError
from simstudy.analysis.selection import regular
from simstudy.cli.queries import open_stored
from simstudy.render.tables import default_tables
from simstudy.render.views import held

PLUGIN = """
import numpy as np
from simstudy.extend import Draw, Estimates, estimator, generator, hypothesis_test


@generator(truth=lambda mu, n: {"mu": mu, "total": n * mu, "curve": mu + np.arange(3), "h1": 0.5})
def normal(n, rng, mu: float, text: str = ""):
    y = mu + rng.standard_normal(n)
    return Draw(y, truth={"first": y[0]})


@estimator(quantities=["mu", "total", "curve", "first", "h1"], se=["plain"])
def mean(y, shrink: float = 1.0):
    m = shrink * y.mean()
    values = {"mu": m, "total": y.sum(), "curve": m + np.arange(3), "first": y[0] + 0.25, "h1": 0.5}
    return Estimates(values, {"mu": y.std(ddof=1) / len(y) ** 0.5}, df=len(y) - 1)


@estimator(quantities=["mu"])
def upper(y):
    return Estimates({"mu": y.mean()}, interval={"mu": (-np.inf, y.mean() + 1.2816 / len(y) ** 0.5)}, confidence=0.9)


@hypothesis_test
def z(y, skip: int = 0):
    return y[skip:].sum() / (len(y) - skip) ** 0.5, {0.05: 1.645, 0.01: 2.326}


@hypothesis_test(tail="lower")
def bare(y):
    return -3 * y.sum()
"""
STUDY = """
replications = 400
n = [4, 16]
generator = "normal"
plugins = ["parts.py"]
scenarios.s.sweep = { text = ["short", "a_name_that_goes_on_for_far_too_long"], mu = [0, 0.5] }
scenarios.far = { theta = { mu = 1 }, n = [4] }
estimators.mean.sweep = { shrink = [1, 0.5] }
estimators.upper = {}
tests.z.sweep = { skip = [0, 2] }
tests.bare = {}

[measures]
percent = "100 * rejection_rate"
imse = { formula = "mse", pool = "index" }
"""
NULL = {"scenario": "s_short_0", "n": 4}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("any")
    (folder / "parts.py").write_text(PLUGIN)
    (folder / "any.toml").write_text(STUDY)
    simstudy.run(folder / "any.toml", out=folder, workers=1)
    return folder


@pytest.fixture(scope="module")
def cube(folder):
    return held(regular(open_stored(str(folder / "any.zarr"))))


def loaded(folder, more="", published=""):
    (folder / "p.csv").write_text(published)
    (folder / "other.toml").write_text('published = "p.csv"\n' * bool(published) + STUDY + more)
    return simstudy.load_study(folder / "other.toml")


def audit(cube, folder, published, more=""):
    study = loaded(folder, more, published)
    return simstudy.compare(cube.assign_attrs(study=study.description(), published=study.published))


def value(cube, measure, where, **options):
    return simstudy.summarize(cube, measure, where=where, **options)["value"].item()


def fields(table):
    return list(csv.reader(io.StringIO(table.render("csv"))))


def test_intervals_take_their_degrees_of_freedom_or_their_own_limits(cube):
    fit = cube.sel(NULL).sel(quantity="mu", se_kind="plain")
    x, se = fit.estimate.sel(estimator="mean_1").values, fit.se.sel(estimator="mean_1").values
    student = value(cube, "coverage", NULL | {"estimator": "mean_1"})
    assert student == np.mean(abs(x) <= stats.t.ppf(0.975, 3) * se) == pytest.approx(0.95, abs=0.035)
    own = NULL | {"estimator": "upper"}
    assert value(cube, "coverage", own, confidence=0.9) == np.mean(x + 1.2816 / 2 >= 0)
    assert value(cube, "interval_length", own, confidence=0.9) == np.inf
    rows = simstudy.summarize(cube, where=own)
    assert "coverage" not in set(rows["measure"])
    assert "own intervals have the confidence 0.9, not 0.95" in rows.attrs["notes"][-1]


def test_the_truth_may_vary_with_n_or_the_replication_and_h1_is_no_forecast(cube):
    where = {"scenario": "s_short_0.5", "estimator": "mean_1"}
    assert simstudy.summarize(cube, "truth", where=where | {"quantity": "total"})["value"].tolist() == [2, 8]
    assert value(cube, "rmse", where | {"quantity": "first", "n": 4}) == pytest.approx(0.25)
    assert value(cube, "mse", where | {"quantity": "h1", "n": 4}) == 0
    assert simstudy.summarize(cube, "mspe").attrs["notes"][-1] == "No mspe: no estimator scores forecasts."


def test_tests_decide_by_critical_values_and_a_statistic_alone_has_power(cube):
    z = cube.statistic.sel(NULL).sel(estimator="none", test="z_0").values
    assert value(cube, "rejection_rate", NULL | {"skip": 0}, level=0.01) == np.mean(z > 2.326)
    assert value(cube, "quantile_0.9", NULL | {"skip": 0}) == pytest.approx(np.quantile(z, 0.9))
    assert simstudy.summarize(cube, "rejection_rate", where=NULL, level=0.025).attrs["notes"][-2:] == [
        "No rejection_rate for bare: the test gives neither a p-value nor critical values.",
        "No rejection_rate for z: the test has no critical value at the level 0.025.",
    ]
    where = {"scenario": "s_short_0.5", "n": 16, "quantity": ["z_0", "bare"]}
    rows = simstudy.summarize(cube, "size_adjusted_power", where=where, null={"mu": 0})
    assert rows["value"][0] == rows["value"][1] == pytest.approx(stats.norm.sf(1.645 - 2), abs=3 * rows["mcse"][0])


def test_cells_outside_the_design_are_neither_shown_nor_pending(cube):
    rows = simstudy.summarize(cube, where={"scenario": "far"})
    assert set(rows["n"]) == {4}
    assert not rows.attrs["partial"]
    assert [row.cells[0] for row in simstudy.table(cube, measures="bias", where={"scenario": "far"}).rows] == ["4"]


def test_swept_names_and_levels_lay_a_table_out(cube):
    layout = {"rows": ["mu"], "columns": ["skip", "level"], "measures": "percent", "level": [0.01, 0.05]}
    header, size, _ = fields(simstudy.table(cube, **layout, where={"text": "short", "n": 4, "quantity": "z"}))
    assert header[1:3] == ["skip = 0 / level = 0.01", "skip = 0 / level = 0.05"]
    assert size[4] == f"{100 * value(cube, 'rejection_rate', NULL | {'skip': 2}):.1f}"
    stems = fields(simstudy.table(cube, rows=["shrink"], measures="bias", where=NULL | {"quantity": "mu"}))
    assert (stems[0], [row[0] for row in stems[1:]]) == (["shrink", "mean / μ", "upper / μ"], ["0.5", "1", ""])


def test_the_usual_tables_show_only_what_applies(cube):
    tables = {each.name: each for each in default_tables(cube.sel(scenario=["far"]))}
    assert list(tables) == ["estimates", "estimates_of_curve", "tests", "statistics", "measure_percent", "measure_imse"]
    assert not any(word in str(each) for each in tables.values() for word in ("ASD", "MSPE", "none", "–"))
    assert [row.cells[0] for row in tables["estimates_of_curve"].rows] == ["0", "1", "2"]


def test_worst_and_export_know_statistics_and_true_values(cube, tmp_path):
    [row] = simstudy.worst(cube, 1, where=NULL | {"quantity": "bare", "estimator": "none"}).itertuples()
    bare = cube.statistic.sel(NULL).sel(estimator="none", test="bare").values.ravel()
    assert row.replication == np.argmax(abs(bare - np.median(bare)))
    simstudy.export(cube, tmp_path / "rows.csv", where=NULL)
    rows = pd.read_csv(tmp_path / "rows.csv").set_index(["quantity", "estimator"]).sort_index()
    assert (rows.loc["first", "estimate"] - rows.loc["first", "truth"]).to_numpy() == pytest.approx(0.25)
    assert rows.loc["bare", "statistic"].to_numpy() == pytest.approx(bare)
    again = simstudy.read_results(tmp_path / "rows.csv")
    for estimator, confidence in (("mean_1", 0.95), ("upper", 0.9)):
        found = [
            value(each, "coverage", NULL | {"estimator": estimator}, confidence=confidence) for each in (cube, again)
        ]
        assert found[0] == found[1]


TABLES = """
[tables.table1]
measures = ["percent", "coverage"]
level = 0.01
confidence = 0.9
[tables.table2]
measures = ["size_adjusted_power"]
null = { mu = 0 }
[tables.table3]
measures = ["relative_efficiency"]
baseline = "upper"
"""


def test_a_published_cell_is_compared_at_its_own_settings(cube, folder):
    published = """table,scenario,n,estimator,quantity,measure,value,level,null
        1,s_short_0,4,none,z_0,percent,1.0,,
        1,s_short_0,4,none,z_0,percent,5.0,0.05,
        9,s_short_0,4,upper,mu,coverage,0.900,,
        2,s_short_0.5,16,none,bare,size_adjusted_power,0.639,,
        ,s_short_0.5,16,none,bare,size_adjusted_power,0.050,0.05,s_short_0.5
        ,s_short_0,4,mean_0.5,mu,relative_efficiency,4.000,,
        ,s_short_0,4,mean_1,curve,imse,0.25,,
        ,s_short_0,4,none,z_0,percent,1.0,0.1,
    """
    cells = audit(cube, folder, published, TABLES)
    assert cells["verdict"].tolist() == ["agrees"] * 7 + ["unavailable"]
    assert cells["level"].tolist()[:2] == [0.01, 0.05]
    assert "no critical value at the level 0.1" in cells["reason"].iloc[-1]


def test_tables_that_disagree_settle_nothing(cube, folder, caplog):
    tables = "".join(f'[tables.t{level}]\nmeasures = ["percent"]\nlevel = 0.{level}\n' for level in ("01", "1"))
    cells = audit(cube, folder, "scenario,n,test,percent\ns_short_0,4,z_0,1.0\n", tables)
    assert cells["verdict"].tolist() == ["unavailable"]
    assert "the declared tables have several; give it in a column level" in caplog.text


def test_per_cent_is_audited_as_the_rate_that_it_is(cube, folder):
    cube = cube.assign(rejected_at=0 * cube.rejected_at + 0.01)
    rates, percents = (
        audit(cube, folder, f"text,mu,n,test,skip,{column}\n" + "".join(f"short,0,4,z,2,{x}\n" for x in values))
        for column, values in (("rejection_rate", ["0.995", "0.950"]), ("percent", ["99.5", "95.0"]))
    )
    assert percents["verdict"].tolist() == ["agrees", "differs"]
    assert percents["z"].tolist() == pytest.approx(rates["z"].tolist())


@pytest.mark.parametrize(
    ("published", "message"),
    [
        ("scenario,n,test,percent\nfar,16,z_0,5", "column n: got 16, expected one of the n of far: 4"),
        ("scenario,test,percent\nfar,z,5", "fits 'z_0' as well as 'z_2'; give the label, or its skip"),
        ("scenario,test,skip,percent\nfar,z,1,5", "there is no skip = 1; choose from 0, 2"),
        ("scenario,test,percent,level\nfar,z_0,5,5", "between 0 and 1"),
        ("scenario,test,percent,mark\nfar,z_0,5,differs", "needs a note"),
        ("scenario,test,percent,mark,note\nfar,z_0,5,known,x", "unknown mark"),
        ("scenario,test,percent,null\nfar,z_0,5,mu=7", "column null"),
    ],
)
def test_a_published_row_that_fits_no_one_cell_is_refused(folder, published, message):
    with pytest.raises(InputError, match=message):
        loaded(folder, published=published)


def test_what_cannot_appear_is_told_before_the_run(folder):
    more = '[tables.t]\nmeasures = ["mean_se", "mspe"]\nwhere.estimator = ["mean_1", "upper"]\n'
    assert loaded(folder, more).warnings() == [
        "tables.t: mspe applies to nothing that it selects",
        "tables.t: none of its measures applies to upper",
    ]
    with pytest.raises(InputError, match="pooled over n"):
        loaded(folder, 'b = { formula = "bias", pool = "n" }\n[precision]\nmeasure = "b"\nmcse = 1\ncap = 400')


def test_a_formula_is_a_precision_target_at_its_level(folder, tmp_path, caplog):
    target = {"measure": "percent", "mcse": 3, "step": 50, "cap": 2000, "quantities": ["z"], "level": 0.01}
    source = {"replications": 50, "n": 4, "generator": "normal", "plugins": [str(folder / "parts.py")]}
    source |= {"scenarios": {"s": {"theta": {"mu": [1.163, 9]}}}, "tests": {"z": {}}, "precision": target}
    source |= {"measures": {"percent": "100 * rejection_rate"}}
    cube = simstudy.run(source, out=tmp_path, workers=1)
    assert cube["planned"].values.ravel().tolist() == [300, 50]  # 100 √(p(1 − p)/R) ≤ 3 at p ≈ 1/2
    simstudy.run(source | {"precision": target | {"level": 0.02}}, out=tmp_path, workers=1)
    assert "passes over what is absent. No percent for z: the test has no critical value" in caplog.text


def test_a_curve_is_the_mean_with_its_band_beside_the_truth(cube):
    where = {"scenario": "far", "estimator": "mean_0.5"}
    [axes] = simstudy.plot(cube, "curve", where=where).axes
    rows = simstudy.summarize(cube, "mean", where=where | {"quantity": "curve"})
    assert [line.get_ydata().tolist() for line in axes.lines] == [rows["value"].tolist(), [1, 2, 3]]
    assert axes.collections[0].get_paths()[0].vertices[:, 1].max() == (rows["value"] + 1.96 * rows["mcse"]).max()


def test_a_heat_map_holds_the_measure(cube):
    where = {"text": "short", "n": 16}
    tiles = simstudy.plot(cube, "heatmap", measure="percent", x="mu", y="skip", where=where).axes[0].images[0]
    assert tiles.get_array()[0, 1] == value(cube, "percent", where | {"mu": 0.5, "skip": 0})


def test_a_size_power_plot_is_the_closed_form(cube):
    where = {"scenario": "s_short_0.5", "n": 4, "quantity": "bare"}
    size, power = simstudy.plot(cube, "size_power", null={"mu": 0}, where=where).axes[0].lines[0].get_data()
    assert abs(power - stats.norm.sf(stats.norm.isf(size) - 1)).max() < 0.12


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("power", {"x": "scenario", "where": {"quantity": "z_0"}}),
        ("box", {"series": ["scenario"], "where": {"quantity": "mu", "n": 4}}),
        ("lollipop", {"series": ["scenario", "estimator"], "where": {"quantity": "mu", "n": 4}}),
        ("heatmap", {"x": "scenario", "y": "estimator", "where": {"quantity": "mu"}}),
        ("histogram", {"where": {"quantity": "bare", "n": 4}}),
    ],
)
def test_long_labels_do_not_overlap(cube, kind, options):
    figure = simstudy.plot(cube, kind, **options)
    FigureCanvasAgg(figure).draw()
    texts = [*figure.texts, *figure.legends]
    for axes in figure.axes:
        ticks = [label for label in (*axes.get_xticklabels(), *axes.get_yticklabels()) if "_" in label.get_text()]
        texts += [axes.title, axes.xaxis.label, *ticks]
    boxes = [box for each in texts if (box := each.get_window_extent()).width > 0]
    assert not any(first.overlaps(second) for first, second in itertools.combinations(boxes, 2))
    assert all(figure.bbox.padded(1).contains(*corner) for box in boxes for corner in box.corners())
