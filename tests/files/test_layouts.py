"""Tables written in many layouts, drawn from seeds, read back to the very numbers that were written."""

import csv
import io
from datetime import datetime, timedelta
from random import Random

import numpy as np
import openpyxl
import pytest

from simstudy import InputError, read_results
from simstudy.files import delimited
from simstudy.files.series import select_series
from simstudy.files.table import read_table

DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y", "%b %d, %Y", "%Y%m%d", "%d%b%Y", "serial"]
DATES += ["%Y-%m-%d 16:00:00 EST", "%Y-%m-%dT00:00:00+01:00", "unix"]
NAMES = {
    "replication": ["replication", "rep", "dataset", "Replication"],
    "estimator": ["estimator", "method"],
    "quantity": ["quantity", "term", "parm"],
    "estimate": ["estimate", "b", "Estimate"],
    "se": ["se", "std.error", "stderr", "Std. Error"],
}


def saved(rng, folder, header, rows, below=()):
    """The table as some program saves it, with `below` under it. Its floats have decimal points or commas."""
    title = rng.choice([[], [["Made-up figures"], []], [["Figures, made up"], ["Second draft"], []]])
    foot = rng.choice([[], [[], ["Source: nobody"]], [[], ["Copyright 2024 Nobody"]]])
    if rng.random() < 0.2:
        rows = [*rows[:7], header, *rows[7:]]
    if rng.random() < 0.1:
        book = openpyxl.Workbook()
        for row in [*title, header, *rows, *below, *foot]:
            book.active.append(row)
        book.save(folder / "t.xlsx")
        return folder / "t.xlsx"
    separator, mark, pad = rng.choice(",;\t| "), rng.choice("..,"), rng.choice([0, 0, 12])
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    if separator != "," and rng.random() < 0.2 and not below:  # as R's write.table
        quoting, rows = csv.QUOTE_ALL, [[i + 1, *row] for i, row in enumerate(r for r in rows if r is not header)]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, quoting=quoting, lineterminator="\n")
    for row in [*title, header, *rows, *below, *foot]:
        cells = [repr(cell).replace(".", mark) if isinstance(cell, float) else str(cell) for cell in row]
        writer.writerow(cell.rjust(pad) for cell in cells)
    encoding, end = rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]), rng.choice(["\n", "\r\n", "\r"])
    (folder / "t.csv").write_text(text.getvalue(), encoding=encoding, newline=end)
    return folder / "t.csv"


def written(day, form):
    if form in ("serial", "unix"):
        return (day - datetime(1899, 12, 30)).days if form == "serial" else (day - datetime(1970, 1, 1)).days * 86400
    return f"{day:{form}}"


@pytest.mark.parametrize("seed", range(80))
def test_a_series_reads_back(tmp_path, monkeypatch, caplog, seed):
    rng = Random(seed)
    monkeypatch.setattr(delimited, "_BLOCK", rng.choice([256, 2**18]))
    values = [round(rng.gauss(0, 30), rng.choice([2, 6, 12])) for _ in range(rng.randrange(35, 60))]
    form, start = rng.choice(DATES), datetime(rng.randrange(1980, 2030), 12, 10)
    columns = {rng.choice(["date", "Exchange Date", "when"]): [written(start + timedelta(i), form) for i in range(60)]}
    columns["Rendite ü"] = [rng.choice(["NA", -999.99]) if i % 17 == 3 else x for i, x in enumerate(values)]
    if rng.random() < 0.5:
        columns["volume"] = [rng.randrange(10**6) for _ in values]
    if rng.random() < 0.3:
        columns["note"] = [rng.choice(["fine", 'a "so-so" day', "a, b; c", "two\nlines"]) for _ in values]
    header, rows = list(columns), [list(row) for row in zip(*columns.values(), strict=False)][:: rng.choice([1, -1])]
    yearly = [[], ["Yearly"], header, *([2000 + i, 1.5, 2, 3][: len(header)] for i in range(rng.choice([3, 70])))]
    below = rng.choice([[], yearly])

    table = read_table(saved(rng, tmp_path, header, rows, below), expect=rng.choice([[], ["rendite_ü"]]))
    series = select_series(table, "rendite_ü", skip_gaps=True, missing=["-999.99"])
    assert series.values.tolist() == [x for i, x in enumerate(values) if i % 17 != 3]
    assert ("another table starts there" in caplog.text) == bool(below)


@pytest.mark.parametrize("seed", range(40))
def test_replications_read_back(tmp_path, caplog, seed):
    rng = Random(seed)
    estimates = np.random.default_rng(seed).normal(size=(2, 2, 6, 2)).round(rng.choice([4, 12]))
    names = {role: rng.choice(choices) for role, choices in NAMES.items()}
    unique = rng.random() < 0.5
    records = [
        {
            names["replication"]: r + 6 * s * unique + 1,
            "rho": [0.0, 0.5][s],
            names["estimator"]: ["ols", "two stage"][e],
            names["quantity"]: ["(Intercept)", "total"][q],
            names["estimate"]: float(estimates[s, e, r, q]),
            names["se"]: abs(float(estimates[s, e, r, q])),
            "seconds": round(rng.random(), 5),
        }
        for s, e, r, q in np.ndindex(estimates.shape)
    ]
    header = rng.sample(list(records[0]), 7)
    records.sort(key=rng.choice([lambda _: 0, lambda record: record[names["replication"]]]))

    cube = read_results(saved(rng, tmp_path, header, [[record[name] for name in header] for record in records]))
    assert cube["rho"].values.tolist() == [0, 0.5]
    assert cube["quantity"].values.tolist() == ["(Intercept)", "total"]
    np.testing.assert_array_equal(cube["estimate"].squeeze(), estimates)
    np.testing.assert_array_equal(cube["se"].squeeze(), abs(estimates))
    assert "the column seconds is not read" in caplog.text


@pytest.mark.parametrize("separator", ",;\t")
def test_cells_are_those_of_the_csv_module(monkeypatch, separator):
    rng, text = Random(separator), io.StringIO()
    rows = [["x" + "".join(rng.choices('ab1é,;\t"\n ', k=rng.randrange(90))) + "x" for _ in "123"] for _ in range(300)]
    csv.writer(text, delimiter=separator, lineterminator="\n").writerows(rows)
    monkeypatch.setattr(delimited, "_BLOCK", 512)
    for top, first in (("", []), ('# 5" disk\na 5" disk\n', [['a 5" disk']])):
        grid = delimited.split_text((top + text.getvalue()).encode(), separator)
        assert [grid.row(i).cells for i in range(len(grid))] == first + rows


@pytest.mark.parametrize("style", ["", ".15g", ".17g", ".18g", ".22f", ".3e", ",.9f"])
def test_numbers_are_those_of_float_to_the_last_bit(tmp_path, style):
    rng = np.random.default_rng(5)
    texts = [format(x, style) for x in (rng.normal(size=25_000) * 10.0 ** rng.integers(-6, 9, 25_000)).tolist()]
    texts += ["9007199254740993", "9007199254740993.01", "0.1000000000000000055511", "-0.0"]
    (tmp_path / "y.csv").write_text("t\ty\n" + "".join(f"1\t{text}\n" for text in texts))
    assert read_table(tmp_path / "y.csv").numbers("y").tolist() == [float(text.replace(",", "")) for text in texts]


def test_any_text_is_read_or_refused_with_a_message(tmp_path):
    rng = Random(1)
    pieces = [*',,,;" \t\n\n\n\n', "1", "2", "0.5", "-3", "NA", "2020-01-02", "9:30", "total", "# ", "5%", "y", "\xa0"]
    pieces += ["estimate", "rep", "n", "status", "year", "month", "df", "se", "truth", "_b_x", "p", "inf"]
    for _ in range(200):
        (tmp_path / "t.csv").write_text("".join(rng.choices(pieces, k=rng.randrange(30))), encoding="utf-8")
        for read in (read_results, lambda path: select_series(read_table(path), skip_gaps=True)):
            try:
                read(tmp_path / "t.csv")
            except InputError as error:
                message = str(error)
                assert "t.csv" in message
