"""Event dummies, the descriptive tables and the numéraire."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tvecm_bayes as tb
from tests.gap.series import arma

YEARS = pd.Index(range(1500, 1700))
EVENTS = {"wars": {"a": (1520, 1530), "b": (1610, 1625)}, "plagues": [1550, (1660, 1662)]}


@pytest.fixture(scope="module")
def goods():
    rng = np.random.default_rng(0)
    noise = arma(rng, (4, 200), [0.6])
    values = 0.2 * (noise[:3] + noise[3]).T + np.outer(np.arange(200), [0.002, -0.001, 0])
    frame = pd.DataFrame(values, YEARS, ["barley", "oats", "wheat"])
    frame.loc[1520:1530] += 1.0
    frame.loc[1610:1625] -= 1.0
    return frame


@given(st.integers(1490, 1710), st.integers(0, 40))
def test_a_permanent_dummy_begins_with_the_transitory_one_and_stays(first, length):
    events = {"war": (first, first + length)}
    during, after = (
        tb.gap.event_dummies(YEARS, events, kind=k) for k in ("transitory", "permanent")
    )
    assert list(YEARS[during["war"] == 1]) == [y for y in YEARS if first <= y <= first + length]
    assert list(YEARS[after["war"] == 1]) == [y for y in YEARS if first <= y]


def test_dummies_cover_absent_dates_whole_years_and_the_future():
    months = pd.date_range("1846-01", "1848-12", freq="MS").delete([14, 15])
    found = tb.gap.event_dummies(pd.Series(0.0, months), [1847], steps=3)
    assert (len(found), found["1847"].sum()) == (39, 12)


def test_the_signed_dummy_takes_each_events_own_sign(goods):
    gap = goods["barley"].mask(goods.index == 1550)
    found = tb.gap.signed_dummy(gap, EVENTS["wars"] | {"unseen": 1550})
    assert (found[1525], found[1615], found[1550], found.abs().sum()) == (1, -1, 0, 27)
    effect = tb.GapAR(gap, exog=found).maximum_likelihood().summary().loc["coefficients[events]"]
    assert effect["estimate"] == pytest.approx(1, abs=3 * effect["standard_error"])


def test_trends_are_one_cochrane_orcutt_step(goods):
    from statsmodels.api import GLSAR, OLS, add_constant

    found = tb.gap.trend_table(goods, periods=[(1500, 1599), (1600, 1699)])
    values, x = goods.loc[1600:, "oats"].to_numpy(), add_constant(np.arange(100.0))
    left = OLS(values, x).fit().resid
    other = GLSAR(values, x, rho=OLS(left[1:], left[:-1]).fit().params).fit()
    assert found.table.loc["oats", "1600 to 1699"] == pytest.approx(other.params[1])
    assert found.standard_errors.loc["oats", "1600 to 1699"] == pytest.approx(other.bse[1])
    assert found.summary().loc["mean", "all"] == pytest.approx(found.table["all"].mean())


def test_trends_keep_their_calendar_across_holes():
    rng = np.random.default_rng(1)
    gaps = pd.DataFrame(0.01 * np.arange(200)[:, None] + 0.1 * arma(rng, (40, 200), [0.7]).T, YEARS)
    found = tb.gap.trend_table(gaps.mask(rng.random(gaps.shape) < 0.5))
    assert found.across.loc["mean", "all"] == pytest.approx(0.01, abs=3e-4)
    assert found.table["all"].std() == pytest.approx(found.standard_errors["all"].mean(), rel=0.4)


def test_volatility_about_zero_and_the_mean_correlation(goods):
    patchy = goods.mask(np.random.default_rng(0).random(goods.shape) < 0.2)
    patchy.loc[:1599, "oats"] = np.nan
    found = tb.gap.volatility_table(patchy, periods={"early": (1500, 1599)})
    np.testing.assert_allclose(found.table["all"], np.sqrt((patchy**2).mean()))
    pairs = patchy.corr().to_numpy()[np.triu_indices(3, 1)]
    np.testing.assert_allclose(found.across["all"], [pairs.mean(), pairs.std(ddof=1) / 3**0.5])
    assert np.isnan(found.table.loc["oats", "early"])
    assert found.counts.loc["oats", "early"] == 0


def test_conditional_volatility_averages_six_regressions(goods):
    from statsmodels.api import OLS

    found = tb.gap.volatility_table(goods, about="regression", events=EVENTS)
    gap, errors = goods["wheat"], []
    signed = [tb.gap.signed_dummy(gap, spans) for spans in EVENTS.values()]
    lasting = [tb.gap.event_dummies(gap, spans, kind="permanent") for spans in EVENTS.values()]
    for extra in ([], signed, signed + lasting):
        for trend in ([], [np.arange(200)]):
            x = np.column_stack([np.ones(200), *extra, *trend])
            errors.append(np.sqrt(OLS(gap.to_numpy(), x).fit().scale))
    assert found.table.loc["wheat", "all"] == pytest.approx(np.mean(errors))
    assert len(found.specifications) == 18
    trends = tb.gap.trend_table(goods, events=EVENTS, periods=[(1670, 1699), (1800, 1900)])
    assert trends.specifications.xs("wheat", level="series")["1670 to 1699"].nunique() == 1
    assert trends.table["1800 to 1900"].isna().all()
    assert "averaged over" in repr(trends)


def test_silver_prices_give_the_gap_that_is_split(goods):
    rng = np.random.default_rng(2)
    local = np.exp(goods[["barley", "oats"]]).set_axis(["England", "Holland"], axis=1)
    silver = pd.DataFrame(
        np.exp(0.1 * rng.standard_normal((200, 2))), YEARS, ["Holland", "England"]
    )
    silver.loc[1600, "England"] = np.nan
    common = np.log(tb.gap.in_numeraire(local, silver))
    found = tb.gap.variance_split(local, silver["England"] / silver["Holland"])
    gap = common["England"] - common["Holland"]
    np.testing.assert_allclose(found.parts["gap"], gap)
    row, rate = found.table.loc["all"], np.log(silver["England"] / silver["Holland"]).diff()
    assert (row["variance"], row["count"]) == (pytest.approx(gap.diff().var()), 197)
    assert row["exchange_rate"] == pytest.approx(rate.var() / gap.diff().var())
    twice = -2 * rate.cov(np.log(local["England"] / local["Holland"]).diff())
    assert row["covariance"] == pytest.approx(twice / row["variance"])


def test_bad_numeraires_are_explained(goods):
    prices = np.exp(goods)
    with pytest.raises(tb.DataError, match="no column 'wheat'"):
        tb.gap.in_numeraire(prices, prices[["barley", "oats"]])
    with pytest.raises(tb.DataError, match="at 1503, and must be positive"):
        tb.gap.in_numeraire(prices, prices["oats"].mask(YEARS == 1503, 0))
