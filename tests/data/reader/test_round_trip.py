"""Write random tables in the forms that people use, and read them back."""

import csv
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import tvecm_bayes as tb

pytestmark = pytest.mark.filterwarnings("ignore::tvecm_bayes.data.ReadingWarning")
reusing_files = settings(suppress_health_check=[HealthCheck.function_scoped_fixture])

NAMES = ["Gulu", "La Coruña", "São Tomé", "Port, East", 'The "Old" Mill', "A;B", "$x$", "NA", "=B2"]
DATE_FORMS = {
    "YS": ["%Y"],
    "MS": ["%Y-%m", "%YM%m", "%b %Y", "%B %Y", "%m/%Y", "%Y%m", "%Y-%m-%d", "%d %b %Y"],
    "ME": ["%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%Y%m%d", "%b %d, %Y"],
    "W-MON": ["%G-W%V", "%d/%m/%Y", "%m-%d-%Y", "%Y/%m/%d"],
}


@st.composite
def tables(draw):
    frequency = draw(st.sampled_from(list(DATE_FORMS)))
    start = f"{draw(st.integers(1273, 2020))}-{draw(st.integers(1, 12)):02}-01"
    dates = pd.date_range(start, periods=draw(st.integers(8, 30)), freq=frequency, name="time")
    names = draw(st.lists(st.sampled_from(NAMES), min_size=2, max_size=4, unique=True))
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    scale = draw(st.sampled_from([2, 1500, 40_000]))
    values = (scale * rng.lognormal(0, 0.2, (len(dates), len(names)))).round(2)
    values[1:-1][rng.random((len(dates) - 2, len(names))) < 0.15] = np.nan
    labels = dates.strftime(draw(st.sampled_from(DATE_FORMS[frequency])))
    index = dates.year.astype("int64") if frequency == "YS" else dates
    return pd.DataFrame(values, index, names), list(labels)


def as_rows(draw, prices, labels, write):
    cells = [[write(value) for value in row] for row in prices.to_numpy()]
    dated = list(zip(labels, cells, strict=True))[:: draw(st.sampled_from([1, -1]))]
    time = draw(st.sampled_from(["date", " Period ", "TIME"]))
    layout = draw(st.sampled_from(["wide", "long", "across"]))
    if layout == "long":
        rows = [[t, name, "KG", x] for t, row in dated for name, x in zip(prices, row, strict=True)]
        rows = [[time, "Market", "unit", "PRICE"], *draw(st.permutations(rows))]
    else:
        rows = [[time if layout == "wide" else "market", *prices], *([t, *row] for t, row in dated)]
        rows = rows if layout == "wide" else [list(row) for row in zip(*rows, strict=True)]
    if draw(st.booleans()):
        rows.insert(draw(st.integers(1, len(rows))), [])
    margin = [""] * draw(st.integers(0, 1))
    above = draw(st.sampled_from([[], [["Prices, 1990-2020"], []], [["Updated", "2024-03-05"]]]))
    below = draw(st.sampled_from([[], [[], ["Source: survey of 2021"]]]))
    return [*above, *(margin + row for row in rows), *below]


def assert_same(found, prices):
    assert sorted(found) == sorted(prices)
    pd.testing.assert_frame_equal(found[list(prices)], prices, check_freq=False, check_exact=True)


@pytest.mark.slow
@settings(reusing_files, max_examples=100)
@given(tables(), st.data())
def test_text(tmp_path, table, data):
    draw = data.draw
    marks = draw(st.sampled_from([".", ".,", ",", ",.", ", ", ".'"]))
    missing = draw(st.sampled_from(["", "NA", "..", ":", "n/a", "-"]))
    flag = draw(st.sampled_from(["", " p", "*"]))

    def write(value):
        text = f"{value:_.2f}".replace(".", marks[0]).replace("_", marks[1:])
        return missing if np.isnan(value) else text + flag * (round(100 * value) % 5 == 0)

    text = io.StringIO()
    csv.writer(
        text,
        delimiter=draw(st.sampled_from(",;\t|")),
        lineterminator=draw(st.sampled_from(["\n", "\r\n"])),
        quoting=draw(st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    ).writerows(as_rows(draw, *table, write))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    (tmp_path / "prices.csv").write_bytes(text.getvalue().encode(encoding))
    assert_same(tb.read_prices(tmp_path / "prices.csv"), table[0])


@reusing_files
@given(tables(), st.data())
def test_workbooks(tmp_path, table, data):
    book = openpyxl.Workbook()
    book.active.append(["About these data"])
    sheet = book.create_sheet("Prices")
    for row in as_rows(data.draw, *table, lambda value: "…" if np.isnan(value) else value):
        sheet.append(row)
    for row in sheet.iter_rows():
        for cell in row:
            cell.data_type = "s" if cell.data_type == "f" else cell.data_type
    book.save(tmp_path / "prices.xlsx")
    assert_same(tb.read_prices(tmp_path / "prices.xlsx"), table[0])


CELLS = ["", "date", "year", "month", "market", "price", "unit", "A", "B", "2001", "2002", "2003"]
CELLS += ["2020-01", "2020-02", "Jan", "1", "2", "1.5", '"1,5"', "NA", "forecast", "3 f", '"', "x1"]


@pytest.mark.slow
@settings(reusing_files, max_examples=150)
@given(st.lists(st.lists(st.sampled_from(CELLS), max_size=5), max_size=7))
def test_any_file_gives_a_table_or_a_plain_error(tmp_path, rows):
    (tmp_path / "prices.csv").write_text("\n".join(",".join(row) for row in rows))
    try:
        prices = tb.read_prices(tmp_path / "prices.csv")
    except tb.DataError as error:
        assert "\n" not in str(error)
    else:
        assert prices.index.is_unique and prices.index.is_monotonic_increasing
        assert set(prices.stack().dropna()) <= {1, 2, 1.5, 2001, 2002, 2003}


@pytest.mark.parametrize("dates", ["2020-01,2020-02,2020-03", "20200131,20200229,20200331"])
def test_a_period_without_prices_among_dates_that_run_across(tmp_path, dates):
    (tmp_path / "prices.csv").write_text(f"market,{dates}\nGulu,2.5,,1.8\nLira,1.9,,2.1\n")
    found = tb.read_prices(tmp_path / "prices.csv")
    np.testing.assert_array_equal(found, [[2.5, 1.9], [np.nan, np.nan], [1.8, 2.1]])
