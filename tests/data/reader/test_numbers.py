import numpy as np
import pytest

import tvecm_bayes as tb


def file_of(cells, separator=","):
    rows = [f'{2001 + k}{separator}"{cell}"' for k, cell in enumerate(cells.split("|"))]
    return "\n".join([f"year{separator}A", *rows])


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        ("1,234.5|2,000|950", [1234.5, 2000, 950]),
        ("1.234,5|2.000|950", [1234.5, 2000, 950]),
        ("1 234,5|2\xa0000|1\u202f000", [1234.5, 2000, 1000]),
        ("1'234.5|12,34,567|1,234,567", [1234.5, 1234567, 1234567]),
        ("0,125|1,250|2,500", [0.125, 1.25, 2.5]),
        ("1.071|1.085|1.092", [1.071, 1.085, 1.092]),
        ("1.5e3|+2|\u22123.5|.5", [1500, 2, -3.5, 0.5]),
        ("$1.50|$ 2|3", [1.5, 2, 3]),
        ("1,5 €|2 €|3", [1.5, 2, 3]),
        ("3.2 d|4.1p|5*|6 (e)|12¹|7 bep", [3.2, 4.1, 5, 6, 12, 7]),
        ("\uff11\uff12.5|2|3", [12.5, 2, 3]),
    ],
)
def test_forms_of_number(read, cells, expected):
    assert read(file_of(cells))["A"].tolist() == expected


@pytest.mark.parametrize(
    "mark", ["", ".", "..", "…", ":", ": c", "-", "\u2014", "NA", "n/a", "NaN", "#N/A", "#DIV/0!"]
)
def test_marks_for_missing(read, mark):
    np.testing.assert_array_equal(read(file_of(f"1.5|{mark}|2"))["A"], [1.5, np.nan, 2])


def test_further_marks(read):
    prices = read(file_of("1.5|Closed|0.00|2"), missing=["closed", 0])
    np.testing.assert_array_equal(prices["A"], [1.5, np.nan, np.nan, 2])


def test_minus_999_is_missing_unless_prices_go_negative(read):
    with pytest.warns(tb.data.ReadingWarning, match="1 price of -999"):
        assert np.isnan(read(file_of("5|-999|6"))["A"].iloc[1])
    assert read(file_of("5|-99|-6"))["A"].tolist() == [5, -99, -6]


@pytest.mark.parametrize(
    ("cells", "separator"),
    [("1,234|2,345|3,456", ","), ("1.234|2.345|3.456", ";"), ("1.234|950|1.100", "\t")],
)
def test_three_digits_after_a_mark_are_ambiguous(read, cells, separator):
    text, mark = file_of(cells, separator), cells[1]
    with pytest.raises(tb.DataError, match=r"may be 1234 or 1\.234\. Pass decimal="):
        read(text)
    assert read(text, decimal=mark).iloc[0, 0] == 1.234
    assert read(text, decimal=",."[mark == ","]).iloc[0, 0] == 1234


def test_other_rows_and_columns_settle_the_mark(read):
    assert read("year;A;B\n2001;1,234;2,5\n2002;1,300;3", markets="A").iloc[0, 0] == 1.234
    text = "year;market;price\n2001;A;1,234\n2002;A;1,300\n2001;B;2.5"
    assert read(text, markets="A").iloc[0, 0] == 1234


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("1.5|2,5|3", "'1.5' in row 2 of 'A' has a decimal point and '2,5'"),
        ("1.5|about 2|3", r"'about 2' in row 3 of 'A' is not a number.*missing=\['about 2'\]"),
        ("1.5|12k|3", "'12k'"),
        ("1.5|2 m|3", "'2 m'"),
        ("3s 4d|3s 6d|4", "'3s 4d'"),
        ("1.5|10-12|3", "'10-12'"),
        ("1.5|(2)|3", r"'\(2\)'"),
        ("1.5|12 50|3", "'12 50'"),
        ("1.5|2½|3", "'2½'"),
        ("1.5|inf|3", "'inf'"),
        ("1.5|1e999|3", "too large"),
        ("$1.5|€2|3", "mix the currencies"),
    ],
)
def test_doubtful_cells_are_refused(read, cells, message):
    with pytest.raises(tb.DataError, match=message):
        read(file_of(cells))


def test_an_explicit_mark_is_enforced(read):
    with pytest.raises(tb.DataError, match=r"'12\.5' in row 2.*decimal=','"):
        read(file_of("12.5|13|14"), decimal=",")


def test_an_unquoted_thousands_comma_cannot_shift_prices(read):
    with pytest.raises(tb.DataError, match="Row 3 has 4 cells and the header has 3"):
        read("year,A,B\n2001,950,900\n2002,1,050,\n2003,990,940")
