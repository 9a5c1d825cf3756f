"""Measures by year, by harvest year and in rolling windows."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import tvecm_bayes as tb
from tests.linear.cases import TRIO, prices, process

CLASSICAL = {"method": "maximum_likelihood", "progressbar": False}


@pytest.fixture(scope="module")
def weekly():
    weeks = pd.date_range("1770-11-03", periods=260, freq="7D")
    return process().simulate(weeks, random_seed=1)


@pytest.mark.parametrize(
    ("options", "first", "last"),
    [
        ({"window": "year"}, "1772-01-01", "1772-12-31"),
        ({"window": "harvest"}, "1772-10-01", "1773-09-30"),
        ({"window": "harvest", "first_month": 7}, "1772-07-01", "1773-06-30"),
    ],
)
def test_a_year_equals_a_model_of_its_own_rows(weekly, options, first, last):
    found = tb.VECM(weekly, slope="estimate").integration_over_time(step=2, **options, **CLASSICAL)
    start = weekly.index.searchsorted(first)
    alone = tb.VECM(weekly[start - 2 :].loc[:last], slope="estimate").maximum_likelihood()
    assert_allclose(
        found.summary().xs(1772, level="window"), alone.integration(2).summary(), rtol=1e-6
    )
    assert found.windows.loc[1772, "first"] == weekly.index[start]
    assert found.windows["rows"].sum() == 258


@given(st.integers(40, 148), st.integers(20, 60))
def test_rolling_windows_end_at_the_last_date(size, stride):
    table = prices(150)
    windows = tb.VECM(table).integration_over_time(size, stride=stride, **CLASSICAL).windows
    assert (windows["rows"] == size).all()
    assert windows.index.equals(table.index[size + 1 :][::-stride][::-1])


@pytest.mark.slow
def test_posteriors_follow_a_change_in_speed():
    weeks = pd.date_range("2001-01-01", "2004-12-31", freq="7D")
    slow, fast = (
        process(adjustment=speed, intercept=0, lag_coefficients=None).simulate(weeks, random_seed=1)
        for speed in ([-0.05, 0.05], [-0.5, 0.3])
    )
    table = pd.concat([slow[:"2002"], fast["2003":]])
    table.iloc[[20, 21, 150], 0] = np.nan
    model = tb.VECM(table, lags=0, stretches=[("2001", "2002"), ("2003", "2004")])
    found = model.integration_over_time(random_seed=1, progressbar=False)
    lives = found.estimates["half_life"].to_series()
    assert lives[[2001, 2002]].min() > 2 * lives[[2003, 2004]].max()
    assert found.draws["decomposition"].dims == ("chain", "draw", "window", "part")
    assert len(found.plot().axes) == 6


def test_a_window_without_data_keeps_its_place(weekly):
    model = tb.VECM(weekly.drop(weekly["1772":"1772"].index), errors="normal")
    found = model.integration_over_time(random_seed=1)
    assert "too few" in found.windows.loc[1772, "error"]
    assert found.summary().xs(1772, level="window").isna().all(axis=None)
    assert found.estimates["half_life"].isnull().sum() == found.windows["error"].count()
    assert "could not be estimated" in repr(found)
    assert found.summary().equals(model.integration_over_time(random_seed=1).summary())


def test_poor_sampling_is_reported_once():
    with pytest.warns(tb.SamplingWarning, match="2 windows sampled poorly") as caught:
        found = tb.VECM(prices(102)).integration_over_time(50, stride=50, draws=20, random_seed=1)
    assert len(caught) == 1
    assert found.windows["warning"].notna().all()


def test_three_markets_have_a_measure_for_each_gap():
    found = tb.VECM(prices(200, TRIO)).integration_over_time(80, **CLASSICAL)
    assert found.estimates["half_life"].dims == ("window", "gap")
    assert [line.get_label() for line in found.plot(measure="half_life").axes[0].lines] == [
        "A",
        "B",
    ]
    assert len(found.plot().axes) == 6


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"window": "decade"}, "window must be one of"),
        ({"window": 500}, "longer than"),
        ({"window": 5}, "No window can be estimated"),
        ({"window": "year", "stride": 3}, "rolling"),
        ({"window": "year", "first_month": 3}, "harvest"),
        ({"window": "harvest", "first_month": 13}, "first_month must be"),
        ({"method": "ols"}, "method must be"),
    ],
)
def test_unusable_windows_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        tb.VECM(prices(100)).integration_over_time(**options)


def test_years_need_dates():
    with pytest.raises(tb.DataError, match="needs dates"):
        tb.VECM(prices(100).to_numpy()).integration_over_time()


def test_an_estimated_slope_is_a_measure(oil):
    model = tb.VECM(oil, log=True, slope="estimate", errors="normal")
    found = model.integration_over_time(120, stride=120, **CLASSICAL)
    first, last = found.windows.iloc[-1][["first", "last"]]
    alone = model.replace(prices=oil[oil.index.get_loc(first) - 2 :].loc[:last])
    expected = alone.maximum_likelihood().summary().loc["slope"]
    np.testing.assert_allclose(found.summary().loc["slope"].iloc[-1], expected.iloc[:2], rtol=1e-3)
    assert "The slope runs from" in repr(found) and len(found.plot().axes) == 7
    assert "slope" not in model.replace(slope=1).integration_over_time(120, **CLASSICAL).estimates
