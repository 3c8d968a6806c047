"""Series as vendors and other programs write them: the right values, and a word on whatever is left out."""

import logging
import zipfile
from datetime import date, datetime, timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest

from simstudy import InputError
from simstudy.empirical.preparation import as_observations
from simstudy.files import delimited, table, workbook
from simstudy.files.codes import suspected_codes
from simstudy.files.series import select_columns, select_series
from simstudy.files.table import read_table

Y = np.random.default_rng(3).normal(0, 3, 30).round(2).tolist()
DAYS = [datetime(2021, 1, 1) + timedelta(i) for i in range(30)]
MONTHS = [date(1999 + i // 12, 1 + i % 12, 1) for i in range(30)]


def lines(template, step=1, values=Y):
    """A line for each value y, with its number i from 1, a day d, a month m, and a quarter q of the year a."""
    fields = ({"i": i + 1, "d": DAYS[i], "m": MONTHS[i], "q": i % 4 + 1, "a": 1990 + i // 4} for i in range(30))
    rows = [template.format(y=y, s=44197 + f["i"], **f) + "\n" for y, f in zip(values, fields, strict=True)]
    return "".join(rows[::step])


YEARLY = "".join(f"  {year},  1.50,  2.50\n" for year in range(1960, 2000))
FRENCH = "This file was made up, like the rest.\nMissing data are -99.99 or -999.\n\n  Monthly\n,Mkt-RF,RF\n"
FRENCH += lines("{m:%Y%m},{y:8},    0.22")
FILES = {
    "FRED": ("observation_date,DGS10\n" + lines("{d:%F},{y}"), None),
    "FRED as text": (
        "Title:               A Rate\nSeries ID:           GS3M\nDate Range:          1999-01-01 to 2001-06-01\n"
        "Notes:               Averages of days, in per cent.\n\nDATE         VALUE\n" + lines("{m:%F}  {y:6}"),
        None,
    ),
    "FRED-MD": ("sasdate,RPI,INDPRO\nTransform:,5,5\n" + lines("{m.month}/1/{m.year},{y},7.5"), "RPI"),
    "Federal Reserve": (
        '"Series Description","Yield, 3 months"\n"Unit:","Percent"\n"Multiplier:","1"\n"Currency:","NA"\n'
        '"Time Period","RIFLGFCM03"\n' + lines("{d:%F},{y}"),
        None,
    ),
    "Yahoo": ("Date,Open,Adj Close,Volume\n" + lines("{d:%F},1.5,{y},100"), "adj_close"),
    "yfinance": ("Price,Close,Open\nTicker,7203.T,7203.T\nDate,,\n" + lines("{d:%F} 00:00:00+09:00,{y},1.5"), "Close"),
    "yfinance by ticker": (
        "Ticker,A,A,B,B\nPrice,Open,Close,Open,Close\nDate,,,,\n" + lines("{d:%F},1,2,3,{y}"),
        "close b",
    ),
    "merged names": (",A,,B,\nday,bid,ask,bid,ask\n" + lines("{d:%F},1,2,3,{y}"), "B ask"),
    "Nasdaq": ("Date,Close/Last,Volume\n" + lines("{d:%m/%d/%Y},${y},100", -1).replace("$-", "-$"), "Close/Last"),
    "Investing": ('"Date","Vol.","Change %"\n' + lines('"{d:%b %d, %Y}","1.2M","{y}%"', -1), "Change %"),
    "Stooq": ("<TICKER>,<DATE>,<TIME>,<CLOSE>\n" + lines("A.US,{d:%Y%m%d},000000,{y}", -1), "<CLOSE>"),
    "BLS": ("Series id,Year,Period,Value\n" + lines("CUUR0,{m.year},M{m:%m},{y}", -1), None),
    "Bundesbank": (
        '"";BBK01.X;BBK01.X_FLAGS\n"";Ein Zins;\nEinheit;Prozent;\nStand vom;01.02.2021 10:00:00 Uhr;\n'
        + lines("{m:%Y-%m};{y};").replace(".", ",")
        + '"";Bemerkung: erfunden\n',
        None,
    ),
    "French": (FRENCH + "\n Annual Factors: January-December \n,Mkt-RF,RF\n" + YEARLY + "\nCopyright 2024\n", "Mkt-RF"),
    "French without a title": (FRENCH + "\n,Mkt-RF,RF\n" + YEARLY, "Mkt-RF"),
    "French without a header": (FRENCH + "\n" + YEARLY, "Mkt-RF"),
    "French with a title alone": (FRENCH + "Annual\n" + YEARLY, "Mkt-RF"),
    "French as text": ((FRENCH + "\nAnnual Factors\n,Mkt-RF,RF\n" + YEARLY).replace(",", " "), "Mkt-RF"),
    "another table below": ("day,y\n" + lines("{d:%F},{y}") + "\nday,u,v\n" + lines("{d:%F},1,2"), None),
    "statistics below": ("day,y\n" + lines("{d:%F},{y}") + "\nMean,0.1\nSkewness,0.3\nObservations,30\n", None),
    "write.csv": ('"","x"\n' + lines('"{i}",{y}'), None),
    "write.csv2": ('"";"x"\n' + lines('"{i}";{y}').replace(".", ","), None),
    "write.csv of xts": ('"","x"\n' + lines('"X{d:%Y.%m.%d}",{y}', -1), None),
    "write.table": ('"x"\n' + lines('"{i}" {y}'), "x"),
    "write.table unquoted": ("day x\n" + lines("{i} {d:%F} {y}", -1), "x"),
    "write.table with commas": ('"u","x"\n' + lines('"{d:%F}",7,{y}', -1), "x"),
    "write.table with a quote": ('"note" "x"\n' + lines('"{i}" "a \\"b\\" c" {y}'), None),
    "write.zoo": ('"Index" "x"\n' + lines("{d:%F} {y}"), None),
    "savetxt": ("# day,x\n" + lines("{i},{y:.18e}"), "x"),
    "Stata days": ("when,x\n" + lines("{d:%d%b%Y},{y}", -1).lower().replace("0.", "."), None),
    "Stata quarters": ("qdate,x\n" + lines("{a}q{q},{y}", -1), None),
    "SAS": ("stamp,x\n" + lines("{d:%d%b%Y}:16:00:00,{y}", -1).upper(), None),
    "year and quarter": ("Year,Quarter,x\n" + lines("{a},Q{q},{y}", -1), None),
    "yr and mo": ("yr,mo,x\n" + lines("{m.year},{m.month},{y}", -1), None),
    "year and month's name": ("month,year,x\n" + lines("{m:%B},{m.year},{y}", -1), None),
    "clock": ("at,x\n" + lines("9:{i:02},{y}", -1), None),
    "spreadsheet days": ("k,x\n" + lines("{s},{y}", -1), None),
    "spreadsheet days and row numbers": (",k,x\n" + lines("{i},{s},{y}", -1), "x"),
    "decimal years": ("k,x\n" + "".join(f"{1990 + i / 12:.3f},{Y[i]}\n" for i in range(29, -1, -1)), None),
}


@pytest.fixture
def read(tmp_path, caplog):
    caplog.set_level(logging.INFO, "simstudy")

    def read(text, column=None, saved=None, **options):
        (tmp_path / "a.csv").write_text(text, encoding="utf-8")
        found = read_table(tmp_path / "a.csv", expect=[column] if column else [], **saved or {})
        return select_series(found, column, **options).values.tolist()

    return read


@pytest.mark.parametrize("vendor", FILES)
def test_a_vendors_file_gives_its_series(read, vendor):
    assert read(*FILES[vendor]) == Y


def test_a_clean_file_is_read_without_a_word(read, caplog):
    read(*FILES["FRED"])
    assert not caplog.text


def test_what_is_left_out_is_named_and_can_be_chosen(read, caplog):
    text, column = FILES["French"]
    read(text, column)
    for said in ("rows 1 to 4 are not read", "ends at row 35; rows 37 to 80 are not read", "the column RF is not read"):
        assert said in caplog.text
    assert read(text, column, {"number": 2}) == [1.5] * 40
    with pytest.raises(InputError, match="there is no table 3: the file holds 2"):
        read(text, column, {"number": 3})


@pytest.mark.parametrize(
    ("text", "column", "cause"),
    [
        (FILES["yfinance by ticker"][0], "Close", "2 columns are named 'Close'; choose from A Close, B Close"),
        ("k,x\n" + lines("{i},{y}", -1), "x", "column k: it falls steadily; if it is time, give --time k"),
        ("day,y\n" + lines("{d:%F},{y}") + "Revised\n" + lines("{d:%F},{y}"), "y", "row 32: 'Revised' stands within"),
        ("day,y\n" + lines("{d:%F},{y}").replace(".", ","), "y", "row 2 has 3 cells"),
        ("t,y\n" + lines("{i},1,{i:03}.5"), "y", "row 2 has 3 cells"),
        (lines("{q},{i}"), None, "'1,1' may be one number or two"),
        ("y\n" + lines("{y}", values=[*Y[:-2], -99.99, -999]), None, "--missing=-999 --missing=-99.99 --skip-gaps"),
    ],
)
def test_what_is_open_is_asked(read, text, column, cause):
    with pytest.raises(InputError, match=cause):
        read(text, column, skip_gaps=True)


def test_row_numbers_do_not_hide_stacked_series(read, caplog):
    read('"",ticker,y\n' + "".join(f"{i},{'AB'[i // 15]},{y}\n" for i, y in enumerate(Y)))
    assert "there seems to be a series per ticker (A, B)" in caplog.text


def test_a_comma_between_whole_numbers(read, caplog):
    assert read(lines("{i},1{q}"))[:2] == [11, 12]
    assert "'1,11' is read as two columns" in caplog.text
    assert read(lines("{i},1{q}"), saved={"decimal": ","})[:2] == [1.11, 2.12]
    assert read(lines("{q},{i}"), "2", {"separator": ","})[:2] == [1, 2]


def test_codes_are_declared_or_denied(read):
    text = "y\n" + lines("{y}", values=[-99.99, "n.v.", *Y[2:]])
    assert read(text, missing=["-99,99", "N.V."], skip_gaps=True) == Y[2:]
    assert read(text, missing=["none", "n.v."], skip_gaps=True) == [-99.99, *Y[2:]]
    with pytest.raises(InputError, match=r"row 2, column y: a gap \(-99.99\)"):
        read(text, missing=["-99.99", "n.v."])


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([*Y, -99], [-99]),
        ([*Y, 9999], [9999]),
        ([*Y, -32768, -32768], [-32768]),
        ([*Y, -87.3], []),
        ([*(90 + y for y in Y), 99.99], []),
        ([*(100 * y for y in Y), -99.99], []),
        ([0] * 20 + [1] * 5, []),
    ],
)
def test_a_code_is_told_from_an_extreme_value(caplog, values, codes):
    assert suspected_codes(np.array(values, dtype=float)) == codes
    as_observations(values)
    assert ("a code for a missing value" in caplog.text) == bool(codes)


def test_the_hour_that_comes_twice_in_autumn(read):
    times = pd.date_range("2021-11-07", periods=30, freq="15min", tz="America/New_York")
    for form in ("%F %T %Z", "%F %T%z", "%m/%d/%Y %I:%M %p %Z"):
        assert read("at,y\n" + "".join(f"{time:{form}},{y}\n" for time, y in zip(times, Y, strict=True))) == Y


def test_several_columns_share_their_rows(tmp_path):
    (tmp_path / "a.csv").write_text("day,u,v\n2020-01-04,4,40\n2020-01-03,NA,30\n2020-01-02,2,\n2020-01-01,1,10\n")
    u, v = select_columns(read_table(tmp_path / "a.csv"), ["u", "v"], skip_gaps=True)
    assert (u.values.tolist(), v.values.tolist(), list(v.times)) == ([1, 4], [10, 40], ["2020-01-01", "2020-01-04"])


def sheet_of(folder, values, code="General", **others):
    book = openpyxl.Workbook()
    for row in [["y"], *([value] for value in values)]:
        book.active.append(row)
        book.active.cell(book.active.max_row, 1).number_format = code
    for place, value in others.items():
        book.active[place] = value
    book.save(folder / "a.xlsx")
    return read_table(folder / "a.xlsx")


@pytest.mark.parametrize(
    ("value", "code", "printed", "in_series"),
    [
        (0.1, "0.000_ ", "0.100", 0.1),
        (-0.1, "#,##0.00_);[Red](#,##0.000)", "-0.100", -0.1),
        (0.1, '_("$"* #,##0.00_)', "0.10", 0.1),
        (0.1, "0.00##", "0.10", 0.1),
        (0.1, ".000", "0.100", 0.1),
        (0.125, "0.00", "0.13", 0.125),
        (0.0012, "0.00E+00", "0.00120", 0.0012),
        (-0.0345, "0.00%", "-0.0345", -3.45),
        (0.95, "0.0%", "0.950", 95),
        (3.5, '0.00"%"', "0.0350", 3.5),
        (1500, "0.0,", "1.5", 1.5),
        (0.1 + 0.2, "General", "0.3", pytest.approx(0.3)),
    ],
)
def test_a_workbooks_cell_is_read_as_shown(tmp_path, value, code, printed, in_series):
    found = sheet_of(tmp_path, [value] * 3, code)
    assert found.printed_numbers("y")[0] == printed
    assert select_series(found).values[0] == in_series


def test_a_formula_without_a_value_is_no_gap(tmp_path):
    with pytest.raises(InputError, match="row 3, column y: a formula whose value was never saved"):
        select_series(sheet_of(tmp_path, [1.5, "=A2*2", *Y]), skip_gaps=True)


def test_stray_cells_cost_nothing_and_are_named(tmp_path, caplog):
    caplog.set_level(logging.INFO, "simstudy")
    found = sheet_of(tmp_path, Y, XFD7=1, XFC1000000="checked")
    assert select_series(found).values.tolist() == Y
    assert len(found.cells[0].grid.starts) < 100
    assert "row 1000000 is not read" in caplog.text
    assert "the column 16384 is not read" in caplog.text


@pytest.mark.parametrize(
    ("module", "limit", "cause"),
    [
        (table, "FILE_BYTES", "larger than the limit"),
        (delimited, "MOST_LINES", "more lines than the limit of 2"),
        (delimited, "MOST_CELLS", "more cells than the limit of 2"),
        (table, "MOST_COLUMNS", "more columns than the limit of 2"),
    ],
)
def test_a_file_past_a_limit_is_refused(read, monkeypatch, module, limit, cause):
    monkeypatch.setattr(module, limit, 2)
    with pytest.raises(InputError, match=cause):
        read(*FILES["Yahoo"])


def test_a_workbook_is_refused_by_its_unpacked_size(tmp_path, monkeypatch):
    monkeypatch.setattr(workbook, "UNPACKED_BYTES", 2**20)
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", bytes(2**21))
    with pytest.raises(InputError, match="unpacked, it passes the limit of 1 MB"):
        read_table(tmp_path / "a.xlsx")
