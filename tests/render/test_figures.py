"""Figures are checked by the numbers that their artists hold."""

import numpy as np
import pytest

from simstudy.analysis.summary import summarize
from simstudy.errors import InputError
from simstudy.render.figures.canvas import encoded, literal
from simstudy.render.plots import plot
from tests.synthetic import one_cell, synthetic_cube

FIT = {"scenario": "effect_0.2", "innovation": "t3", "n": 100, "estimator": "poor"}


@pytest.fixture
def cube():
    return synthetic_cube()


@pytest.fixture
def series(cube):
    return cube.sel(FIT).sel(quantity="omega")


def test_a_histogram_is_of_root_n_errors_against_the_normal_limit(series):
    series.estimate.values[0] = 1e9
    [axes] = plot(series, "histogram").axes
    density, edges, _ = axes.patches[0].get_data()
    assert np.sum(density * np.diff(edges)) == pytest.approx(399 / 400)
    assert edges[0] == pytest.approx(10 * (series.estimate.values.min() - 1))
    assert axes.lines[0].get_ydata().max() == pytest.approx(1 / (2 * np.sqrt(2 * np.pi)), rel=1e-3)
    assert axes.texts[0].get_text() == "1 beyond the axis"


def test_a_qq_plot_keeps_the_extremes(series):
    points, line = plot(series, "qq").axes[0].lines
    assert points.get_ydata()[[0, -1]].tolist() == [series.estimate.min(), series.estimate.max()]
    assert line.get_ydata() == pytest.approx(1 + 0.2 * line.get_xdata())


def test_a_zip_plot_marks_the_intervals_that_miss(series):
    covers, misses = plot(series, "zip").axes[0].collections
    assert len(misses.get_segments()) == (abs(series.estimate - 1) > 1.959964 * 0.1).sum()
    assert len(covers.get_segments()) + len(misses.get_segments()) == 400


def test_a_box_is_of_the_average_absolute_error(cube):
    fit = cube.sel(FIT)
    omega, alpha = fit.estimate.values.T
    median = np.median((abs(omega - 1) + abs(alpha / 0.2 - 1)) / 2)
    lines = plot(fit, "box", relative="alpha1").axes[0].lines
    assert any(np.allclose(line.get_ydata(), median) for line in lines if len(line.get_ydata()))
    with pytest.raises(InputError, match="true value of 0"):
        plot(cube, "box", relative="alpha1")


def test_power_curves_run_over_the_sweep_with_a_band_for_each_n(cube):
    chosen = cube.sel(innovation="t3", estimator="good")
    [axes] = plot(chosen, "power").axes
    rates = summarize(chosen.sel(n=400), "rejection_rate")
    assert axes.lines[1].get_xydata().tolist() == np.c_[[0, 0.1, 0.2], rates["value"]].tolist()
    band = axes.collections[1].get_paths()[0].vertices[:, 1]
    assert band.min() == pytest.approx(rates["value"][0] - 1.96 * rates["mcse"][0])


def test_sweeps_of_different_laws_get_their_own_panels(cube):
    swept = {"df": ("scenario", [np.nan, 3, 5]), "alpha1": ("scenario", [1.5, np.nan, np.nan])}
    cube = cube.assign_coords(scenario=["stable_1.5", "t_3", "t_5"], **swept)
    figure = plot(cube.sel(innovation="t3", estimator="good"), "power", x=["alpha1", "df"])
    assert [(a.get_xlabel(), list(a.lines[0].get_xdata())) for a in figure.axes] == [
        ("α₁", [1.5]),
        ("df", [3, 5]),
    ]


def test_plots_of_measures_show_the_summarys_values(cube):
    chosen = cube.sel(innovation="t3", estimator="good", quantity="omega")
    first = chosen.isel(scenario=0)
    esd, asd, _ = plot(first, "esd").axes[0].lines
    assert list(esd.get_ydata()) == summarize(first, "esd")["value"].tolist()
    assert asd.get_xydata().tolist() == [[100, 0.1], [400, 0.05]]
    heads = [bars[0].get_xdata()[0] for bars in plot(first, "lollipop").axes[0].containers]
    assert heads == summarize(first, "bias")["value"].tolist()
    steps = plot(chosen, "nested_loop").axes[0].patches[0].get_data().values
    assert steps.tolist() == summarize(chosen, "rmse")["value"].tolist()


def test_a_region_is_bounded_where_the_exponent_is_zero():
    x = np.linspace(-2, 2, 41)
    grid = {"x": x.tolist(), "y": x.tolist(), "lyapunov": (x**2 + 4 * x[:, None] ** 2 - 1).tolist()}
    figure = {"kind": "region", "x": "a", "y": "b", "x_range": [-2, 2], "y_range": [-2, 2]}
    cube = synthetic_cube(5, figures={"f": figure}, regions={"f": {"t3": grid}})
    a, b = plot(cube, "f").axes[0].collections[1].get_paths()[0].vertices.T
    assert a**2 + 4 * b**2 == pytest.approx(1, abs=0.02)


def test_published_values_stand_against_ours():
    x = np.random.default_rng(0).standard_normal(1000)
    figure = plot(one_cell(x, published=[("esd", "1.00"), ("esd", "2.00")]), "published")
    agrees, differs, _ = figure.axes[0].lines
    assert [*agrees.get_xydata()[0], differs.get_xdata()[0]] == pytest.approx([1, x.std(ddof=1), 2])


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")])
def test_files_are_reproducible_and_labels_are_not_mathematics(series, suffix, start):
    first, second = (encoded(plot(series, "qq", title=r"$\nonsense{$ 100%"), suffix) for _ in range(2))
    assert first.startswith(start)
    assert first == second


def test_too_many_panels_are_refused_with_advice(cube):
    many = cube.isel(innovation=[0, 1, 1]).assign_coords(innovation=["a", "b", "c"])
    with pytest.raises(InputError, match=r"72 panels.*select with where"):
        plot(many, "qq", where={"n": "100..", "scenario": "*", "innovation": "*"})


def test_a_crowded_figure_falls_back_on_the_largest_n_and_says_so(cube, caplog):
    many = cube.isel(innovation=[0, 1, 1]).assign_coords(innovation=["a", "b", "c"])
    figure = plot(many, "qq")
    assert len(figure.axes) == 36
    assert "For n = 400." in figure.texts[1].get_text()
    assert "shows n 400" in caplog.text


def test_panels_of_one_quantity_share_a_column(cube):
    chosen = cube.sel(scenario="effect_0.2", innovation="t3", n=100)
    chosen.estimate.values[1, :, 0] = np.nan
    panels = plot(chosen, "qq").axes
    assert [axes.get_subplotspec().colspan.start for axes in panels] == [0, 1, 1]
    assert [axes.get_ylabel() for axes in panels] == ["Estimate", "", "Estimate"]


def test_boxes_over_different_quantities_say_so(cube):
    chosen = cube.sel(scenario="effect_0.2", innovation="t3", n=100)
    chosen.estimate.values[1, :, 0] = np.nan
    assert "over ω, α₁ for good; over α₁ for poor." in plot(chosen, "box").texts[1].get_text()


def test_a_nested_loop_plot_survives_a_wild_cell_and_names_every_label(cube):
    long = ["a" * 50, "b" * 50]
    chosen = cube.sel(estimator="good", quantity="omega").assign_coords(innovation=long)
    chosen.estimate.values[0, 0, 0, 0] = 1e4
    figure = plot(chosen, "nested_loop")
    assert figure.axes[0].get_yscale() == "log"
    assert "".join(long) in "".join(figure.texts[1].get_text().replace(";", "").split())


def test_a_title_does_not_break_within_a_vector():
    assert literal("θ = (0.1, 0.1, 0.2, 0.5, 0.5), φ₊", 26) == "θ = (0.1, 0.1, 0.2, 0.5, 0.5),\nφ₊"


def test_missing_glyphs_make_one_warning(series, caplog, recwarn):
    encoded(plot(series, "qq", title="日本"), "png")
    assert [record.message.split(";")[0] for record in caplog.records] == ["a figure's font lacks 日 本"]
    assert not recwarn


def test_a_pvalue_plot_is_the_distribution_function_of_the_pvalues():
    fit = synthetic_cube().sel(scenario="effect_0.1", innovation="t3", n=100, estimator="good")
    level, rate = plot(fit, "pvalue", x_range=[0, 0.2]).axes[0].lines[0].get_data()
    assert max(level) == 0.2
    assert list(rate) == [np.mean(fit.pvalue.values <= each) for each in level]
