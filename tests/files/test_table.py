from datetime import datetime

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simstudy import InputError
from simstudy.files.numbers import plain_number
from simstudy.files.table import read_table

CLEAN = "label,n,mean_se\na,1000,-0.050\nb,2000,1.250\nc,400,1234.5\n"
SEMICOLONS = "label;n;mean_se\na;1000;-0,050\nb;2000;1,250\nc;400;1234,5\n"

SAVED = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "padding": CLEAN.replace(",", " , "),
    "semicolons": SEMICOLONS,
    "sep line": "sep=;\n" + SEMICOLONS,
    "grouping points": SEMICOLONS.replace("000", ".000").replace("1234", "1.234"),
    "grouping spaces": SEMICOLONS.replace("1234", "1\u202f234"),
    "grouping commas": CLEAN.replace("1234.5", '"1,234.5"').replace("1000", '"1,000"'),
    "quoted decimal commas": '"' + SEMICOLONS.replace(";", '","').replace("\n", '"\n"')[:-1],
    "unicode minus": CLEAN.replace("-", "−"),
    "header in words": CLEAN.replace("label,n,mean_se", "Label , N ,Mean SE"),
    "title": "Results, final\n\n" + CLEAN,
    "padded title": "Results,,\n,,\n" + CLEAN,
    "export details": "Source,somewhere\nRows,3\n" + CLEAN,
    "group names": ",Design,Result\n" + CLEAN,
    "units": CLEAN.replace("se\n", "se\n,(count),[%]\n"),
    "comment": '# a 5" disk\n' + CLEAN,
    "blank rows": CLEAN.replace("\nb", "\n\n,,\nb") + ",,\n\n",
    "empty columns": CLEAN.replace("\n", ",,\n"),
    "header again": CLEAN.replace("\nc", "\nlabel,n,mean_se\nc"),
    "total": CLEAN + "Total,3400,1235.7\n",
    "footnotes": CLEAN + "\nSource: a paper, page 3\nAll rights reserved\n",
    "markdown": "| label | n | mean_se |\n|---|---|---|\n|" + CLEAN[16:].replace(",", "|").replace("\n", "|\n|"),
}


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "a.csv").write_text(text, encoding="utf-8")
        return read_table(tmp_path / "a.csv", **options)

    return read


@pytest.mark.parametrize("expect", [(), ("label", "n")])
@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_same_cells_and_decimals(read, form, expect):
    table = read(SAVED[form], expect=expect)
    assert len(table.columns) == 3
    assert table.text("label") == ["a", "b", "c"]
    assert table.numbers("n").tolist() == [1000, 2000, 400]
    assert table.printed_numbers("mean_se") == ["-0.050", "1.250", "1234.5"]


def test_rows_are_numbered_as_in_the_file(read):
    assert read('Title\n\na,b\n"two\nlines",1\n\nx,2\n').rows.tolist() == [4, 7]


def test_a_label_that_looks_like_a_total_is_data(read):
    assert read("measure,value\nbias,0.1\nesd,0.2\nmean,0.3\n").numbers("value").tolist() == [0.1, 0.2, 0.3]


def test_semicolons_in_a_text_column_do_not_become_the_separator(read):
    assert read("value,note\n1.5,a; b; c\n2.5,d; e; f\n").text("note") == ["a; b; c", "d; e; f"]


def test_one_column_of_decimal_commas_is_not_two_columns(read):
    assert read("y\n0,5\n-1,25\n2,75\n").numbers("y").tolist() == [0.5, -1.25, 2.75]
    assert read("a,b\n0,5\n-1,25\n2,75\n").numbers("b").tolist() == [5, 25, 75]


def test_columns_without_a_header_go_by_position(read):
    assert read("2020-01-01,0.5\n2020-01-02,1.5\n").numbers("2").tolist() == [0.5, 1.5]
    assert read(",0\n0,0.5\n1,1.5\n").numbers("0").tolist() == [0.5, 1.5]


def test_an_open_decimal_mark_is_an_error_until_it_is_given(read):
    text = "a;y\nx;1.234\nz;5.678\n"
    with pytest.raises(InputError, match=r"row 2, column y: '1\.234' may be 1\.234 or 1234"):
        read(text).numbers("y")
    assert read(text, decimal=",").numbers("y").tolist() == [1234, 5678]
    assert read(text, decimal=".").numbers("y").tolist() == [1.234, 5.678]


def test_gaps_pass_only_on_request_and_text_never_does(read):
    table = read("a,y,z\nx,NA,1\nx,,2\nx,-Inf,oops\nx,2,4\n")
    np.testing.assert_equal(table.numbers("y", gaps=True), [np.nan, np.nan, -np.inf, 2])
    with pytest.raises(InputError, match="row 2, column y: a gap"):
        table.numbers("y")
    with pytest.raises(InputError, match="row 4, column z: 'oops' is not a number"):
        table.numbers("z", gaps=True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (" \n", "the file is empty"),
        ("a,y\n", "no rows of data"),
        ("a,y\nx,1.5\nx,1,234.5\nx,2.5\n", "row 3 has 3 cells, but the header in row 1 has 2"),
        ('a,y\nx,1\n"x,2\nx,3\n', "row 3: a quotation mark"),
        ("a;y\nx;0,5\nx;0.25\nx;0,75\n", "row 3, column y: '0.25' does not have the decimal mark"),
        ("y,a,y\n1,x,2\n", "2 columns are named 'y'"),
        ("a,yy\nx,1\n", "did you mean 'yy'"),
        ("y\nabout 1\n2\n3\n4\n", "row 2, column y: 'about 1' is not a number"),
        ("y\n1\n2\n3\nfour\n", "row 5, column y: 'four' is not a number"),
        ("y\n1\n10²\n3\n", "row 3, column y: '10²' is not a number"),
    ],
)
def test_a_fault_is_named_with_its_row(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text).numbers("y")


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(["", ",", ",.3f", ".17E"]))
def test_numbers_survive_both_conventions(number, style):
    printed = format(number, style)
    swapped = printed.translate(str.maketrans(".,", ",."))
    assert float(plain_number(printed, ".")) == float(plain_number(swapped, ",")) == float(printed.replace(",", ""))


@pytest.mark.parametrize(("text", "plain"), [("94.50%", "0.9450"), ("-$1,200.5", "-1200.5"), ("－１.５", "-1.5")])
def test_signs_around_a_number(text, plain):
    assert plain_number(text, ".") == plain


@given(st.text('ab1.,;"\t\n -#%', max_size=60))
def test_any_text_is_a_table_or_an_input_error(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    path.write_text(text)
    try:
        table = read_table(path)
    except InputError:
        return
    assert {len(cells) for cells in table.cells} == {len(table)}


def test_a_workbook_keeps_digits_zeros_and_dates_and_asks_which_sheet(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "a.xlsx"
    for row in [
        ["Title"],
        [],
        ["date", "y"],
        *([datetime(2020, 1, d), y] for d, y in [(1, 0.05), (2, 1.234), (3, 7)]),
    ]:
        book.active.append(row)
    book.active["B4"].number_format = book.active["B5"].number_format = "0.00"
    book.active["B6"].number_format = "#,##0.000"
    book.create_sheet("Notes").append(["nothing but words"])
    book.save(path)
    table = read_table(path)
    assert table.rows.tolist() == [4, 5, 6]
    assert table.text("date")[0] == "2020-01-01"
    assert table.numbers("y").tolist() == [0.05, 1.234, 7]
    assert table.printed_numbers("y") == ["0.05", "1.23", "7.000"]

    book.copy_worksheet(book.active)["B4"] = 9.5
    book.save(path)
    with pytest.raises(InputError, match=r"several sheets hold numbers \(Sheet, Sheet Copy\)"):
        read_table(path)
    assert read_table(path, sheet="sheet copy").numbers("y")[0] == 9.5

    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InputError, match="not a readable"):
        read_table(path)
