"""Reading a million rows, against `pandas.read_csv` and `to_datetime` on the same file."""

import logging
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.common import Figure, side_by_side, timed
from simstudy import read_results
from simstudy.files.series import select_series
from simstudy.files.table import read_table

ROWS = 10**6
TARGET = 3.0


def series(path: Path) -> object:
    return select_series(read_table(path, expect=["close"]), "close")


def prices(rows: int) -> pd.DataFrame:
    walk = np.random.default_rng(1).normal(0, 1e-4, rows).cumsum()
    dates = pd.date_range("2000-01-01", periods=rows, freq="min").astype(str)
    return pd.DataFrame({"date": dates, "close": 100 * np.exp(walk)})


def replications() -> pd.DataFrame:
    rng, rows = np.random.default_rng(2), np.arange(ROWS)
    labels = {"replication": rows // 4 + 1, "estimator": np.array(["ols", "iv"])[rows % 2], "rho": rows // 2 % 2 / 2}
    return pd.DataFrame(labels | {"estimate": rng.normal(size=ROWS).round(6), "se": rng.random(ROWS).round(6)})


def against_pandas(work: str, ours: Callable[[], object], peer: Callable[[], object], target: float | None) -> Figure:
    mine, theirs = side_by_side(partial(timed, ours), partial(timed, peer), rounds=3)
    return Figure(work, mine / theirs, at_most=target, detail=f"{mine:.2f} s against {theirs:.2f} s")


def measure() -> Iterator[Figure]:
    logging.getLogger("simstudy").setLevel(logging.ERROR)
    exact = prices(ROWS)
    rounded = exact.round(4)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rows.csv")

        def dated() -> object:
            return pd.to_datetime(pd.read_csv(path)["date"])

        for work, frame, written in (
            ("ISO times and prices", rounded, {}),
            ("the same, with 17 digits", exact, {}),
            ("the same, as R quotes them", rounded, {"quoting": 2}),
        ):
            frame.to_csv(path, index=False, **written)
            yield against_pandas(f"Reading 10⁶ rows, over pandas: {work}", partial(series, path), dated, TARGET)

        replications().to_csv(path, index=False)
        work = "10⁶ replications into a cube, over `read_csv` and `set_index`"
        keys = ["rho", "estimator", "replication"]
        yield against_pandas(work, partial(read_results, path), lambda: pd.read_csv(path).set_index(keys), None)

        seconds = []
        for rows in (30_000, 300_000):
            rounded[:rows].assign(note='one line\nand "another"').to_csv(path, index=False)
            seconds.append(min(timed(partial(series, path)) for _ in range(3)))
        detail = f"{seconds[1]:.2f} s against {seconds[0]:.3f} s"
        yield Figure("10× the rows with notes of two lines", seconds[1] / seconds[0], at_most=15, detail=detail)
