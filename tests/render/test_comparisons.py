"""Tables of paired differences, and of swept values in the order and the form that a paper has them."""

import numpy as np
import pytest
from scipy import stats

import simstudy
from simstudy.errors import InputError
from simstudy.extend import generator, hypothesis_test
from tests.synthetic import synthetic_cube


@generator
def pair(rng, sizes: list[int], shift: float, code: str):
    return rng.normal(shift, size=sizes[0]), rng.normal(size=sizes[1])


@hypothesis_test
def gap(groups):
    return groups[0].mean() - groups[1].mean()


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    sweep = {"sizes": [[4, 6], [2, 3]], "shift": [2, 0, 1], "code": ["2020_01"]}
    study = {"name": "swept", "replications": 5, "generator": pair, "scenarios": {"s": {"sweep": sweep}}}
    return simstudy.run(study | {"tests": {"gap": {"kind": gap}}}, tmp_path_factory.mktemp("swept"), workers=1)


def test_a_mean_difference_has_the_error_of_a_paired_t_test():
    cube = synthetic_cube()
    baseline, rival = cube["estimator"].values[:2].tolist()
    row = simstudy.summarize(cube, "mean_difference", baseline=baseline, where={"estimator": rival}).iloc[0]
    estimates = cube["estimate"].sel({key: row[key] for key in ("scenario", "innovation", "n", "quantity")})
    x, b = (estimates.sel(estimator=each).values for each in (rival, baseline))
    assert row["value"] == pytest.approx(np.nanmean(x - b))
    assert row["value"] / row["mcse"] == pytest.approx(stats.ttest_rel(x, b, nan_policy="omit").statistic)
    assert "mean_difference" not in set(simstudy.summarize(cube, baseline=baseline)["measure"])
    with pytest.raises(InputError, match="mean_difference needs a baseline"):
        simstudy.summarize(cube, "mean_difference")


@pytest.mark.parametrize(
    ("where", "order"),
    [({}, "012"), ({"shift": "0.."}, "012"), ({"shift": [2, 1, 0]}, "210"), ({"shift": "1,0"}, "10")],
)
def test_a_list_sets_the_order_of_swept_numbers(swept, where, order):
    table = simstudy.table(swept, rows=["shift"], columns=["sizes"], measures=["mean"], where=where)
    assert "".join(str(row.cells[0]) for row in table.rows) == order


def test_a_swept_array_shows_as_one_and_text_stays_text(swept):
    text = simstudy.table(swept, groups=["sizes"], rows=["code", "shift"], measures=["mean"]).render("text")
    assert "sizes = (4, 6)" in text
    assert "2020_01" in text
    assert "None of the 30 replications failed." in text
