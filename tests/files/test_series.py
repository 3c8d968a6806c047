from datetime import datetime, timedelta

import pytest

from simstudy import InputError
from simstudy.files.series import select_series
from simstudy.files.table import read_table

VALUES = [(-1) ** i * (i + 0.5) for i in range(24)]
DAYS = [datetime(1999, 12, 20) + timedelta(days=i) for i in range(24)]
MONTHS = [datetime(1999 + i // 12, 1 + i % 12, 1) for i in range(24)]
DAILY = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d-%b-%y", '"%B %d, %Y"', "%Y%m%d", "%d%b%Y"]
DAILY += ["%Y-%m-%dT%H:%M:%SZ", "%Y-%m-%d 09:30:00-05:00", "%m/%d/%Y 4:00 PM", "%a %d %b %Y", "%Y年%m月%d日"]
MONTHLY = ["%Y-%m", "%YM%m", "%b-%y", "%B %Y", "%m/%Y", "%d/%m/%Y", "%m/%d/%Y", "%Y%m"]


@pytest.fixture
def read(tmp_path):
    def read(header, rows, *arguments, **options):
        (tmp_path / "a.csv").write_text("\n".join([header, *map(str, rows)]), encoding="utf-8")
        return select_series(read_table(tmp_path / "a.csv"), *arguments, **options)

    return read


def dated(times=DAYS, form="%Y-%m-%d"):
    return [f"{time:{form}},{value}" for time, value in zip(times, VALUES, strict=True)]


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize(("times", "form"), [*((DAYS, f) for f in DAILY), *((MONTHS, f) for f in MONTHLY)])
def test_dates_in_any_form_and_either_direction_give_oldest_first(read, caplog, times, form, step):
    assert read("date,y", dated(times, form)[::step]).values.tolist() == VALUES
    assert "WARNING" not in caplog.text


@pytest.mark.parametrize(
    ("header", "form"),
    [("Year,Month,y", "%Y,%m"), ("when,y", "%Y-%m"), ("when,y", "%Y%m%d"), ("Date,Time,y", "2020-01-%y,%m:00")],
)
def test_times_in_two_columns_or_under_any_name(read, header, form):
    times = [time.replace(year=time.year + 2) for time in MONTHS]
    assert read(header, dated(times, form)[::-1]).values.tolist() == VALUES


def test_a_column_that_numbers_the_rows_is_not_the_series(read):
    assert read('"",x', [f"{i + 1},{value}" for i, value in enumerate(VALUES)]).values.tolist() == VALUES


def test_two_columns_of_numbers_need_a_choice(read):
    rows = [f"{row},1.5" for row in dated()]
    with pytest.raises(InputError, match=r"2 columns hold numbers \(Adj Close, open\)"):
        read("date,Adj Close,open", rows)
    assert read("date,Adj Close,open", rows, "adj_close").values.tolist() == VALUES


@pytest.mark.parametrize("arrange", [list, sorted])
def test_a_long_file_needs_a_choice(read, arrange):
    rows = arrange([f"{row},A" for row in dated()] + [f"{row}1,B" for row in dated()])
    with pytest.raises(InputError, match=r"is also in row 2; .* per ticker \(A, B\).*--where ticker=A"):
        read("date,y,ticker", rows)
    assert read("date,y,ticker", rows, where={"Ticker": "a"}).values.tolist() == VALUES
    with pytest.raises(InputError, match="unknown value 'C'; choose from A, B"):
        read("date,y,ticker", rows, where={"ticker": "C"})


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("1999-12-25,.", r"row 7, column y: a gap \(\.\)"),
        ("1999-12-25", r"row 7, column y: a gap \(an empty cell\)"),
        ("1999-12-25,closed", "row 7, column y: 'closed' is not a number"),
        ("1999-12-32,1", "row 7, column date: '1999-12-32' is not a date"),
        (",1", "row 7, column date: the date is missing"),
        ("1999-12-24,1", "row 7, column date: 1999-12-24 is also in row 6"),
        ("1998-12-25,1", "row 7, column date: 1998-12-25 is out of order after 1999-12-24"),
        ("1999-12-25,1%", "row 7, column y: some rows of this column have a per cent sign"),
    ],
)
def test_a_bad_row_is_named(read, row, cause):
    rows = dated()
    rows[5] = row
    with pytest.raises(InputError, match=cause):
        read("date,y", rows)


def test_the_column_that_orders_the_rows_can_be_named_or_refused(read):
    rows = [f"{i % 5},{-i},{value}" for i, value in enumerate(VALUES)]
    with pytest.raises(InputError, match=r"row 7, column day: 0 is also in row 2; .* --time none"):
        read("day,tick,y", rows, "y")
    assert read("day,tick,y", rows, "y", time="none").values.tolist() == VALUES
    assert read("day,tick,y", rows, time="tick").values.tolist() == VALUES[::-1]


def test_gaps_are_left_out_on_request(read):
    rows = dated()
    rows[5] = "1999-12-25,NA"
    series = read("date,y", rows, skip_gaps=True)
    assert series.values.tolist() == VALUES[:5] + VALUES[6:]
    assert series.rows[4:6].tolist() == [6, 8]


def test_a_quoted_empty_cell_is_a_gap_and_a_blank_line_is_not(read, caplog):
    with pytest.raises(InputError, match="row 4, column y: a gap"):
        read("y", [1.5, 2.5, '""', 3.5])
    assert read("y", [1.5, 2.5, "", 3.5]).values.tolist() == [1.5, 2.5, 3.5]
    assert "row 4 is blank" in caplog.text


def test_a_gap_at_the_top_of_a_file_without_a_header_is_not_a_title(read):
    with pytest.raises(InputError, match="row 1, column 1: a gap"):
        read("NA", VALUES)


def test_numbers_set_apart_by_spaces_are_not_a_date(read):
    assert read("t y", ["1 1.87", "2 3.25", "3 2.50"]).values.tolist() == [1.87, 3.25, 2.5]


def test_a_missing_month_is_pointed_out(read, caplog):
    rows = dated(MONTHS, "%Y-%m")
    read("month,y", rows[:3] + rows[4:])
    assert "row 5, column month: a gap in the dates between 1999-03 and 1999-05" in caplog.text


def test_percentages_stay_in_per_cent(read):
    assert read("date,y", [f"{row}%" for row in dated()]).values.tolist() == VALUES
