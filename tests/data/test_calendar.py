import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tvecm_bayes as tb
from tvecm_bayes.data.prices import price_table


def prices_on(dates, names="AB"):
    rng = np.random.default_rng(0)
    return pd.DataFrame(rng.lognormal(size=(len(dates), len(names))), dates, list(names))


def table_on(dates):
    return price_table(prices_on(dates), log=False)


def dates_of(frequency, count=60, start="2015-01-01"):
    return pd.date_range(start, periods=count, freq=frequency)


PERIODS = {
    "h": "hour",
    "D": "day",
    "W-WED": "week",
    "2W": "fortnight",
    "SMS": "half-month",
    "SME": "half-month",
    "MS": "month",
    "ME": "month",
    "QS": "quarter",
    "QE": "quarter",
    "YS-JUL": "year",
}


@given(st.sampled_from(list(PERIODS)), st.sets(st.integers(2, 57), max_size=8))
def test_an_absent_period_is_missing_and_keeps_its_date(frequency, absent):
    dates = dates_of(frequency, 120)[:60]
    prices = prices_on(dates)
    table = price_table(prices.drop(dates[list(absent)]), log=False)
    prices.iloc[list(absent)] = np.nan
    assert table.calendar.period == PERIODS[frequency]
    assert table.calendar.index.equals(dates)
    np.testing.assert_array_equal(table.values, prices)
    assert table.calendar.future(60).index.equals(dates_of(frequency, 120))


@given(st.sampled_from([*PERIODS, "B"]), st.integers(0, 2**32), st.floats(0, 0.5))
def test_regularizing_twice_changes_nothing(frequency, seed, share):
    prices = prices_on(dates_of(frequency, 120))
    prices = prices.mask(np.random.default_rng(seed).random(prices.shape) < share)
    once = tb.data.regularize(prices.dropna(how="all"))
    assert once.count().equals(prices.count())
    pd.testing.assert_frame_equal(tb.data.regularize(once), once)


def test_weekends_and_shared_holidays_are_not_periods():
    prices = prices_on(dates_of("B")).reindex(dates_of("D", 84))
    prices.loc["2015-01-19"] = np.nan
    prices.loc["2015-02-16", "A"] = np.nan
    table = price_table(prices, log=False)
    assert table.calendar.period == "trading day"
    assert (len(table.values), np.isnan(table.values).sum()) == (59, 1)


def test_a_long_closure_is_missing_periods():
    dates = dates_of("B")
    assert np.isnan(table_on(dates.delete(range(20, 30))).values).sum() == 20


def test_weekly_quotes_that_slip_line_up():
    mondays = dates_of("W-MON")
    slips = pd.to_timedelta(np.resize([0, 0, 1, 0, -1, 0], 60), "D")
    first, second = prices_on(mondays, "A"), prices_on(mondays + slips, "B")
    lined = tb.data.regularize(pd.concat([first, second], axis=1, sort=True))
    assert lined.index.equals(mondays)
    np.testing.assert_array_equal(lined, np.c_[first, second])


@pytest.mark.parametrize(
    ("first", "second", "period"),
    [
        (dates_of("MS"), dates_of("MS") + pd.Timedelta(days=14), "month"),
        (dates_of("MS"), dates_of("BME"), "month"),
        (dates_of("QS"), dates_of("QE"), "quarter"),
        (dates_of("YS"), dates_of("YE"), "year"),
        (dates_of("W-MON", start="2015-01-05"), dates_of("W-FRI", start="2015-01-05"), "week"),
    ],
)
def test_markets_that_date_a_period_differently_line_up(first, second, period):
    a, b = prices_on(first, "A"), 2 * prices_on(second, "B")
    table = price_table(pd.concat([a, b], axis=1, sort=True), log=False)
    assert table.calendar.period == period
    np.testing.assert_array_equal(table.values, np.c_[a, b])


def test_a_model_sees_staggered_dates_as_aligned_ones(oil):
    early = oil["WTI"].set_axis(oil.index.to_period("M").to_timestamp())
    staggered = pd.concat([oil["Brent"], early], axis=1, sort=True)
    found, expected = (tb.VECM(prices).maximum_likelihood() for prices in (staggered, oil))
    assert found.half_life == expected.half_life


def test_dekads():
    dates = pd.DatetimeIndex(
        [m.replace(day=day) for m in dates_of("MS", 12) for day in (1, 11, 21)]
    )
    assert table_on(dates.delete(7)).calendar.index.equals(dates)


@pytest.mark.parametrize(
    ("index", "period", "length"),
    [
        ([1273, 1274, 1276], "year", 4),
        (["0", "1", "2"], "period", 3),
        (["2020-01-15", "2020-02-15", "2020-04-15"], "month", 4),
        (pd.period_range("1400-01", periods=3, freq="M"), "month", 3),
        (pd.date_range("2020-03-01", periods=30, tz="America/New_York"), "day", 30),
    ],
)
def test_kinds_of_index(index, period, length):
    calendar = table_on(index).calendar
    assert (calendar.period, len(calendar.index)) == (period, length)


@pytest.mark.parametrize(
    ("index", "message"),
    [
        (dates_of("MS")[::-1], "out of order"),
        (dates_of("MS").insert(1, "2015-01-01"), "2015-01-01 appears more than once"),
        (dates_of("MS").insert(1, "2015-01-20"), "2015-01-20 fall in the same month"),
        (dates_of("MS").insert(1, pd.NaT), "Row 2"),
        (dates_of("D").insert(60, "2915-01-01"), "limit of 50 a row"),
        (dates_of("MS").insert(60, "2120-01-01"), "mistyped"),
        (pd.DatetimeIndex(["2020-01-02", "2020-01-21", "2020-02-13", "2020-03-09"]), "follow no"),
        ([202011, 202012, 202101], "dates written as numbers"),
        (["Jan", "Feb", "Mar"], "'Jan'"),
    ],
)
def test_bad_dates_are_named(index, message):
    with pytest.raises(tb.DataError, match=message):
        table_on(index)
