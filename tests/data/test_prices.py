import numpy as np
import pandas as pd
import pytest

import tvecm_bayes as tb
from tvecm_bayes.data.prices import outside_frame, price_table
from tvecm_bayes.data.stretches import split_periods, stretch_codes
from tvecm_bayes.data.terms import calendar_terms


@pytest.fixture
def prices():
    dates = pd.date_range("2020-01-01", periods=6, freq="MS")
    return pd.DataFrame({"A": [1.1, 2, 3, 4, 5, 6], "B": [2.2, 1, 4, 3, 6, 5]}, dates)


@pytest.mark.parametrize(
    "convert",
    [
        lambda p: p.to_numpy(),
        lambda p: p.astype("Float64"),
        lambda p: p.astype("float32"),
        lambda p: p.astype(str),
        lambda p: p.rename_axis("time").to_xarray(),
        lambda p: p.rename_axis("time").to_xarray().to_dataarray("market"),
    ],
)
def test_containers(prices, convert):
    np.testing.assert_array_equal(price_table(convert(prices), log=True).values, np.log(prices))


def test_the_table_shares_nothing_with_the_caller(prices):
    values = prices.to_numpy(copy=True)
    table = price_table(pd.DataFrame(values, copy=False), log=False)
    values[0, 0] = 99
    assert table.given.iloc[0, 0] == table.values[0, 0] == 1.1


@pytest.mark.parametrize(
    ("column", "message"),
    [
        ([1, 2, np.inf, 4, 5, 6], "B is 'inf' at 2020-03-01"),
        ([1, 2, "x", 4, 5, 6], "B is 'x' at 2020-03-01"),
        ([1, 2, 0, -4, 5, 6], r"B is 0 at 2020-03-01 \(2 such"),
        (np.nan, "B has no prices"),
        (3.0, "B is constant at 3"),
        (pd.Timestamp("2020"), "set_index"),
    ],
)
def test_bad_prices_are_named(prices, column, message):
    with pytest.raises(tb.DataError, match=message):
        price_table(prices.assign(B=column), log=True)


def test_outside_series_follow_the_calendar(prices):
    table = price_table(prices, log=False)
    fuel = pd.Series([7.0, 8.0], pd.to_datetime(["2020-02-29", "2020-04-15"]))
    aligned = table.align(outside_frame(fuel, "exog", table), "exog")[:, 0]
    np.testing.assert_array_equal(aligned, [np.nan, 7, np.nan, 8, np.nan, np.nan])
    with pytest.raises(tb.DataError, match="more than one value for 2020-02"):
        table.align(fuel.set_axis(pd.to_datetime(["2020-02-01", "2020-02-20"])).to_frame(), "exog")
    with pytest.raises(tb.DataError, match="2 rows and the prices have 6"):
        outside_frame([1, 2], "exog", table)


def test_stretches(prices):
    table = price_table(prices, log=False)

    def split(stretches):
        return [run.tolist() for run in split_periods(stretch_codes(stretches, table), table)]

    assert split([("2020-01", "2020-02"), ("2020-04", "2020-06")]) == [[0, 1], [3, 4, 5]]
    assert split(["a", "a", None, "b", "b", "a"]) == [[0, 1], [3, 4], [5]]
    with pytest.raises(tb.DataError, match="overlaps"):
        split([("2020-01", "2020-03"), ("2020-03", "2020-06")])


@pytest.mark.parametrize(("seasons", "count"), [("month", 11), ("quarter", 3), (2, 4)])
def test_seasonal_terms_cancel_over_a_year(seasons, count):
    dates = pd.date_range("2021-01-01", "2021-12-31", freq="D" if seasons == 2 else "MS")
    terms = np.array(list(calendar_terms(dates, trend=False, seasons=seasons).values()))
    assert np.linalg.matrix_rank(terms) == count
    np.testing.assert_allclose(terms.sum(axis=1), 0, atol=1e-9)
