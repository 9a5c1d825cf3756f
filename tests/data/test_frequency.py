import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tvecm_bayes as tb


@pytest.fixture
def daily():
    """The price is the day of January 2024, which starts on a Monday."""
    dates = pd.bdate_range("2024-01-01", "2024-01-26")
    prices = pd.DataFrame({"A": dates.day, "B": dates.day}, dates, dtype=float)
    prices.loc[["2024-01-10", "2024-01-12"], "B"] = np.nan
    return prices.drop(dates[10:15])


@pytest.mark.parametrize(
    ("how", "first_day", "a", "b"),
    [
        ("last", 1, [5, 12, np.nan, 26], [5, 11, np.nan, 26]),
        ("mean", 1, [3, 10, np.nan, 24], [3, 28 / 3, np.nan, 24]),
        ("Wednesday", 3, [3, 10, np.nan, 24], [3, np.nan, np.nan, 24]),
    ],
)
def test_weeks(daily, how, first_day, a, b):
    weekly = tb.data.resample(daily, "week", how=how)
    assert weekly.index.day.tolist() == [first_day + 7 * k for k in range(4)]
    np.testing.assert_allclose(weekly.T, [a, b])


def test_a_month_takes_its_last_such_weekday(daily):
    assert tb.data.resample(daily, "month", how="thursday")["A"].tolist() == [25]


def test_thin_periods_can_be_refused(daily):
    assert tb.data.resample(daily, "week", min_count=4).count().tolist() == [3, 2]


@given(
    st.sets(st.integers(0, 900), min_size=60, max_size=200),
    st.sampled_from([("month", "MS"), ("quarter", "QS"), ("year", "YS")]),
    st.sampled_from(["last", "mean"]),
)
def test_irregular_dates_agree_with_pandas(days, period, how):
    dates = pd.Timestamp("1650-03-05") + pd.to_timedelta(sorted(days), "D")
    prices = pd.DataFrame({"A": np.sqrt(sorted(days))}, dates)
    pd.testing.assert_frame_equal(
        tb.data.resample(prices[::-1], period[0], how=how),
        prices.resample(period[1]).agg(how),
        check_names=False,
        check_freq=False,
    )


def test_what_cannot_be_sampled(daily, oil):
    with pytest.raises(tb.DataError, match="cannot be sampled every week"):
        tb.data.resample(oil, "week")
    with pytest.raises(tb.DataError, match="needs dates"):
        tb.data.resample(oil.reset_index(drop=True), "year")
    with pytest.raises(tb.DataError, match="Sunday"):
        tb.data.resample(daily, "week", how="sunday")
    with pytest.raises(ValueError, match="period must be one of"):
        tb.data.resample(daily, "W")
