"""Indexes and arguments that look like one thing and mean another."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tvecm_bayes as tb
from tests.data.test_zones import QUICK, pair
from tvecm_bayes.data.prices import price_table
from tvecm_bayes.data.stretches import trading_sessions

pytestmark = pytest.mark.filterwarnings("ignore::tvecm_bayes.SamplingWarning")

SAVED = Path(__file__).parent / "saved"


def trading_times(days, spans=(("09:30", "15:55"),), step="5min"):
    every = pd.date_range("2024-03-04", periods=days * 2 * 288, freq="5min")
    every = pd.Series(0, every).asfreq(step).index
    every = every[every.normalize().isin(pd.bdate_range("2024-03-04", periods=days))]
    return every[np.sort(np.concatenate([every.indexer_between_time(*span) for span in spans]))]


@pytest.mark.parametrize(
    ("numbers", "period"),
    [
        ([10 * year + k for year in range(2000, 2020) for k in (1, 2, 3, 4)], "quarter"),
        ([10 * year + k for year in range(1980, 2020) for k in (1, 2)], "6-month period"),
        ([100 * year + k for year in range(2000, 2005) for k in range(1, 13)], "month"),
        ([100 * year + k for year in (2005, 2006) for k in range(1, 53)], "week"),
        (pd.date_range("2020-01-01", periods=90).strftime("%Y%m%d").astype(int), "day"),
    ],
)
def test_year_and_period_numbers_are_refused_with_a_remedy_that_works(numbers, period):
    prices = pair(pd.Index(numbers))
    with pytest.raises(tb.DataError, match="dates written as numbers") as caught:
        tb.VECM(prices)
    exec(re.search(r"prices\.index = .*\)", str(caught.value))[0], {"pandas": pd, "prices": prices})
    calendar = price_table(prices, log=False).calendar
    assert (calendar.period, len(calendar.index)) == (period, len(numbers))


def test_other_numbers_with_holes_are_periods():
    numbers = np.delete(np.arange(20001, 20101), range(14, 30))
    assert len(tb.data.regularize(pair(numbers))) == 100


@pytest.mark.parametrize(
    ("index", "count"),
    [
        (trading_times(20), 20),
        (trading_times(2), 2),
        (trading_times(20).tz_localize("America/New_York").tz_convert("UTC"), 20),
        (trading_times(20, step="h"), 20),
        (trading_times(10, [("09:00", "11:30"), ("12:30", "15:00")]), 20),
        (trading_times(20, [("00:00", "23:00")], "h"), 4),
        (pd.date_range("2024-03-04", periods=300, freq="h").delete(range(130, 160)), 0),
    ],
)
def test_sessions_are_found(index, count):
    assert len(trading_sessions(price_table(pair(index), log=False))) == count


def test_a_night_is_no_missing_price_and_a_hole_in_a_session_is():
    index = trading_times(20)
    fit = tb.VECM(pair(index).drop(index[100]), lags=1).fit(**QUICK)
    text = " ".join(repr(fit).split())
    assert "20 trading sessions" in text and "estimates 2 missing prices" in text
    assert f"{20 * (78 - 2):,} changes" in text and "leaves out" not in text


@pytest.mark.parametrize(("name", "missing"), [("sessions", 2 * 36), ("quarters", 2 * 6 * 9)])
def test_earlier_fits_keep_their_missing_prices(name, missing, tmp_path):
    fit = tb.load(SAVED / f"{name}_format_1.nc")
    for each in fit, tb.load(fit.save(tmp_path / "again.nc")):
        assert f"estimates {missing} missing prices" in " ".join(repr(each).split())
        assert len(each.missing_prices()) == missing


def test_seasons_that_look_like_a_period(oil):
    with pytest.warns(UserWarning, match="7 yearly harmonics.*seasons='weekday'"):
        tb.VECM(pair(pd.date_range("2020", periods=800)), seasons=7)
    with pytest.raises(tb.DataError, match=r"12 yearly harmonics.*seasons='month'"):
        tb.TVECM(oil, seasons=12)
    assert "yearly cycle, of 2 harmonics" in " ".join(
        repr(tb.VECM(oil, seasons=2, errors="normal").fit(**QUICK)).split()
    )


def test_an_outside_series_may_begin_with_an_empty_value(oil):
    options = {"switch_on": oil["WTI"].diff(), "log": True, "errors": "normal"}
    choice = tb.select_model(oil, max_lags=0, regimes=(1, 2), random_seed=1, **options)
    assert set(choice.table["dates"]) == {len(oil) - 2}
    assert "leaves out 1 period" in " ".join(tb.TVECM(oil, lags=0, **options)._design.notes())
    with pytest.raises(tb.DataError, match="switch_on has no value for 1995-09"):
        tb.TVECM(oil, switch_on=oil["WTI"].diff().drop(oil.index[100]))
