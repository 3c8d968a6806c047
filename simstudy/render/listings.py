"""Tidy rows as tables: a summary, an audit, and the worst replications."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd

from simstudy.analysis.audit import VERDICTS, tally
from simstudy.analysis.names import FIT, KEYS, SETTINGS
from simstudy.render.entries import formatted
from simstudy.render.layout import DASH, Cell, Number, Row, Table

VERDICT_RULE = (
    "z is the difference over its standard error, which counts the Monte Carlo error of both sides and the "
    "rounding. A cell agrees if |z| ≤ 3, and else differs. If a few outliers carry our figure, it is "
    "inconclusive, unless it differs in a way that one more outlier would not explain."
)


def count(value: float) -> Cell:
    return (Number(f"{int(value):,}"),)


def number(value: float, digits: int = 4, scale: float = math.inf) -> Cell:
    return (Number(formatted(value, digits, max(abs(value), scale) < 2e-4)),)


def headers(*names: str) -> list[tuple[str, ...]]:
    return [(name,) for name in names]


def fit_heading(row: Any) -> str:
    return ", ".join(f"{key} {label}" for key in FIT if (label := getattr(row, key)) not in ("", 0, "none"))


def _at(level: float) -> str:
    return "" if math.isnan(level) else f" at {level:g}"


def summary_table(rows: pd.DataFrame, notes: Sequence[str]) -> Table:
    body = [
        Row(
            [
                *(row.quantity, row.measure + "".join(_at(getattr(row, key, math.nan)) for key in SETTINGS)),
                *(number(each, scale=max(abs(row.value), row.mcse)) for each in (row.value, row.mcse)),
                count(row.replications),
            ],
            fit_heading(row),
        )
        for row in rows.fillna({"n": 0}).itertuples()
    ]
    return Table("summary", "", headers("quantity", "measure", "value", "mcse", "replications"), body, 2, notes)


def worst_lines(rows: pd.DataFrame) -> list[str]:
    """Each replication in words, and below it its command, whole, so that it can be copied."""
    lines: list[str] = []
    for _, fit in rows.groupby(list(FIT), sort=False):
        lines += [""] * bool(lines) + [fit_heading(next(fit.itertuples()))]
        for row in fit.itertuples():
            line = f"  replication {row.replication} ({row.status.replace('_', ' ')})"
            if row.quantity:
                truth = "" if math.isnan(row.truth) else f" for a true {row.truth:.4g}"
                line += f": {row.quantity} = {row.estimate:.4g}{truth}, {row.distance:.3g} median errors off"
            lines += [line, f"    {row.replay}"]
    return lines


def verdict_table(audit: pd.DataFrame, by: Sequence[str] = ("paper", "table")) -> Table:
    """The verdicts counted by these keys, with a total."""
    counts, total = tally(audit, list(by)).reset_index(), tally(audit, []).iloc[0]
    shown = ["cells", *(name for name in VERDICTS if name in VERDICTS[:3] or total[name])]
    if "table" in by:
        counts["order"] = pd.to_numeric(counts["table"], errors="coerce")
        counts = pd.concat(part.sort_values(["order", "table"]) for _, part in counts.groupby("paper", sort=False))
    lines = [([str(row[key]) for key in by], row) for _, row in counts.iterrows()]
    lines += [(["all", *[""] * (len(by) - 1)], total)] * (len(lines) > 1)
    rows = [
        Row(
            [
                *labels,
                *(count(row[name]) for name in shown),
                (Number(f"{100 * row['within'] / defined:.1f}", after="%"),) if defined else (Number(DASH),),
            ]
        )
        for labels, row in lines
        for defined in [row["cells"] - row["undefined"]]
    ]
    notes = [chance_sentence(audit), VERDICT_RULE]
    notes += ["An undefined cell is of a quantity that its paper never defines, and is not compared."] * bool(
        total["undefined"]
    )
    if partial := audit.attrs.get("partial"):
        notes.insert(0, "Partial results: some fits are still pending.")
    title = "Published cells by verdict" + " (partial)" * bool(partial)
    return Table("verdicts", title, headers(*by, *shown, "|z| ≤ 3"), rows, len(by), notes)


def chance_sentence(audit: pd.DataFrame) -> str:
    total = tally(audit, []).iloc[0]
    return (
        f"{total['differs']:,.0f} of {total['cells']:,.0f} cells differ, {total['unmarked']:,.0f} of them "
        f"not marked as known to differ; by chance alone about {total['chance']:.1f} would."
    )


def cell_table(name: str, title: str, audit: pd.DataFrame) -> Table:
    """Audited cells. What a group of them shares is its heading, and each remark is a numbered note."""
    notes: dict[str, int] = {}
    rows = []
    for (paper, table, scenario, innovation, estimator), part in audit.groupby(
        ["paper", "table", "scenario", "innovation", "estimator"], sort=False
    ):
        source = f"{paper}, {table}" if " " in str(table) else paper + f" table {table}" * bool(table)
        heading = f"{source}: " + ", ".join(
            each for each in (scenario, innovation, estimator) if each not in ("", "none")
        )
        for row in part.itertuples():
            remarks = [f"Impossible in itself: {row.impossible}."] * bool(row.impossible) + [row.note] * bool(row.note)
            remarks += [f"No figure: {row.reason}."] * bool(row.reason)
            known = " (known)" * (row.mark == row.verdict == "differs")
            unusual = "".join(_at(getattr(row, key)) for key, usual in SETTINGS.items() if getattr(row, key) != usual)
            numbers = sorted(notes.setdefault(remark, len(notes) + 1) for remark in remarks)
            marks = f" [{','.join(map(str, numbers))}]" * bool(numbers)
            digits = min(8, len(row.published.partition(".")[2]) + 1)
            labels = ["" if pd.isna(row.n) else str(row.n), row.quantity, row.measure + unusual]
            ours = [number(row.value, digits), number(row.mcse, digits), number(row.z, 1)]
            rows.append(Row([*labels, (Number(row.published),), *ours, row.verdict + known + marks], heading))
    columns = headers(*KEYS[2:3], *KEYS[4:], "published", "ours", "mcse", "z", "verdict")
    return Table(name, title, columns, rows, 3, [f"[{i}] {note}" for note, i in notes.items()])


def paper_tables(audit: pd.DataFrame, agreements: bool) -> Iterator[Table]:
    """The listings of one paper after another, which are narrower than one of all and have their notes near."""
    for _, cells in audit.groupby("paper", sort=False):
        if agreements and (agreed := cells["verdict"] == "agrees").any():
            yield cell_table("agreements", "Cells that agree", cells[agreed])
        yield from audit_tables(cells)


def audit_tables(audit: pd.DataFrame) -> list[Table]:
    """The cells that need a second look, by kind."""
    kinds = {
        "differences": ("Cells that differ", audit["verdict"] == "differs"),
        "inconclusive": ("Inconclusive cells", audit["verdict"] == "inconclusive"),
        "unavailable": ("Cells for which we have no figure", audit["verdict"] == "unavailable"),
        "undefined": ("Cells whose quantity the paper does not define", audit["verdict"] == "undefined"),
        "impossible": ("Published cells that are impossible in themselves", audit["impossible"] != ""),
    }
    return [cell_table(name, title, audit[rows]) for name, (title, rows) in kinds.items() if rows.any()]
