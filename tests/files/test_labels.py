"""Labels as people and spreadsheets respell them."""

from simstudy.files.labels import respelled
from simstudy.study.load import load_study

STUDY = """
replications = 10
n = 100
model = "ar(1)"
published = "p.csv"
scenarios.1.theta = { ar1 = 0.5 }
innovations.normal = {}
estimators.gqmle = {}
"""


def test_a_cell_takes_the_one_label_that_it_spells():
    labels = ["a", "A", "1.1", "1", "low_noise"]
    cells = ["a", "A", "a.", "1.10", "1,00", "Low noise"]
    assert respelled(cells, labels) == ["a", "A", "a.", "1.10", "1", "low_noise"]


def test_published_rows_find_their_cells_however_they_are_spelled(tmp_path):
    (tmp_path / "s.toml").write_text(STUDY)
    (tmp_path / "p.csv").write_text("table,scenario,estimator,quantity,measure,value\n1.0,1.0,GQMLE,AR1,Mean SE,0.10\n")
    (row,) = load_study(tmp_path / "s.toml").published
    keys = ("table", "scenario", "estimator", "quantity", "measure")
    assert [row[key] for key in keys] == ["1", "1", "gqmle", "ar1", "mean_se"]
