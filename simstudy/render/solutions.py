"""The result of `solve` as a table."""

import math

import pandas as pd

from simstudy.render.layout import DASH, Cell, Number, Row, Table


def solution_table(rows: pd.DataFrame, key: str, title: str) -> Table:
    """A row per curve, with as many decimals as its interval warrants."""
    numbers = [key, "lower", "upper"]
    stubs = [name for name in rows if name not in (*numbers, "note") and (rows[name] != "none").any()]
    body, notes = [], []
    for row in rows.to_dict("records"):
        width = row["upper"] - row["lower"]
        scale = width if width > 0 else abs(row[key]) / 10
        decimals = max(0, 1 - math.floor(math.log10(scale))) if scale > 0 else 2
        labels = [str(row[name]) for name in stubs]
        body.append(Row([*labels, *(_cell(row[name], decimals) for name in numbers)]))
        notes += [f"{', '.join(labels)}: {row['note']}."] if row["note"] else []
    return Table("solve", title, [(name,) for name in (*stubs, *numbers)], body, len(stubs), notes)


def _cell(value: float, decimals: int) -> Cell:
    return (Number(f"{value:.{decimals}f}"),) if math.isfinite(value) else DASH
