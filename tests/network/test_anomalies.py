"""Grades against a market's seasonal past, and FAO's indicator. They need no fit."""

import numpy as np
import pandas as pd
import pytest

import tvecm_bayes as tb
from tests.effort import only_in_full_runs
from tests.network.calm import KINDS, calm_country
from tvecm_bayes.data.prices import price_panel
from tvecm_bayes.network.anomalies import anomaly_table, high_markets


def graded(prices):
    return anomaly_table(price_panel(prices))


def high(prices):
    """By month and market: 1 or 0, or NaN without a grade."""
    return (graded(prices)["level"].dropna() != "normal").astype(float).unstack()


def test_later_prices_and_later_markets_change_no_earlier_grade():
    prices = calm_country(0, markets=6, months=84, missing=0.3, late=2)
    early = graded(prices.iloc[:55, 2:])
    prices.iloc[55:] *= np.random.default_rng(0).lognormal(0.5, 0.5, (29, 6))
    pd.testing.assert_frame_equal(graded(prices).loc[early.index], early, rtol=1e-6)
    assert early["level"].count() > 80 and early["ifpa"].count() > 0


def test_a_grade_depends_on_no_unit_and_on_no_order():
    prices = calm_country(1, markets=5, months=48, missing=0.2)
    table, other = graded(prices), graded(1000 * prices.iloc[:, ::-1])
    np.testing.assert_allclose(other.loc[table.index, "probability"], table["probability"], 1e-5)
    table = table.dropna(subset="level")
    assert ((table["price"] >= table["high_from"]) == (table["level"] != "normal")).all()


def test_a_doubling_is_seen_also_in_markets_with_two_years_of_prices():
    seen = []
    for seed in range(5):
        prices = calm_country(seed, markets=8, late=4)
        prices.iloc[-6:] *= 2 ** (np.arange(1, 7)[:, None] / 6)
        seen.append(prices.columns.isin(high_markets(graded(prices))))
    late, others = np.hsplit(np.array(seen), 2)
    assert late.mean() > 0.8 and others.mean() > 0.8


def test_a_mistyped_price_is_very_high_and_moves_no_later_limit():
    prices = calm_country(0, markets=8)
    clean = graded(prices)
    prices.iloc[70, 4:6] *= [10, 0.1]
    table = graded(prices)
    assert table.loc[(prices.index[70], "M4"), "level"] == "very high"
    np.testing.assert_allclose(table["high_from"], clean["high_from"], rtol=0.1)


def test_a_dear_season_and_a_dear_newcomer_are_expected():
    prices = calm_country(0, markets=6, late=3)
    season = np.exp(0.5 * np.cos(2 * np.pi * prices.index.month.to_numpy() / 12))
    factor = pd.DataFrame(np.outer(season, [5, 5, 5, 1, 1, 1]), prices.index, prices.columns)
    plain, scaled = (graded(p)["expected"].unstack()["2006":] for p in (prices, prices * factor))
    np.testing.assert_allclose(scaled, plain * factor["2006":], rtol=0.05)


def test_the_indicator_is_that_of_the_formula_written_out():
    prices = calm_country(2, markets=2, months=90)
    prices.iloc[41, 0] = np.nan
    own, expected = prices["M0"].to_numpy(), 0
    for span, share in (3, 0.4), (12, 0.6):
        rates = np.array([(own[t] / own[t - span]) ** (1 / span) - 1 for t in range(89, span, -12)])
        past = rates[:0:-1][np.isfinite(rates[:0:-1])]
        weights, n = np.arange(1, len(past) + 1), len(past)
        mean = np.average(past, weights=weights)
        variance = weights @ (past - mean) ** 2 / (weights.sum() * (n - 1) / n)
        expected += share * (rates[0] - mean) / np.sqrt(variance)
    found = graded(prices).xs("M0", level="market")
    assert found["ifpa"].iloc[-1] == pytest.approx(expected)
    assert found["ifpa"].first_valid_index() == prices.index[48]
    assert found["year_change"].iloc[-1] == pytest.approx(own[89] / own[77] - 1)
    assert np.isnan(found.loc[prices.index[42], "month_change"])


def test_other_calendars_and_awkward_prices():
    weekly = tb.markets.simulate(3, 110, period="week", random_seed=0).prices
    table = graded(weekly)
    np.testing.assert_allclose(table["price"].unstack(), weekly.resample("MS").mean())
    prices = calm_country(0, markets=4, months=60)
    assert graded(prices.iloc[::3]).loc["2005", "level"].count() == 16
    prices = prices.assign(M0=np.nan, M1=20.0)
    prices.iloc[-1, 2] = -1
    last = graded(prices).loc[prices.index[-1], "level"]
    assert last.notna().to_dict() == {"M1": True, "M2": False, "M3": True}
    with pytest.raises(tb.DataError, match="Index the prices by date"):
        graded(prices.reset_index(drop=True))


@pytest.mark.slow
@pytest.mark.parametrize(
    "kind", [pytest.param(k, marks=[only_in_full_runs] * (k != "all at once")) for k in KINDS]
)
def test_calm_years_raise_about_the_stated_share_of_alarms(kind):
    """The bounds are half and one and a half times the stated 10%, and twice the stated 2%."""
    options = KINDS[kind]
    count = 60 * 96 // options.get("months", 96)
    levels = pd.concat(graded(calm_country(2000 + k, **options))["level"] for k in range(count))
    shares = levels.value_counts(normalize=True)
    print(f"{kind}: {1 - shares['normal']:.3f} {shares['very high']:.3f}")
    assert 0.05 < 1 - shares["normal"] < 0.15 and 0.005 < shares["very high"] < 0.04


@pytest.mark.parametrize(
    ("where", "by_june", "in_june"),
    [
        ({"commodity": "Maize (white)", "pricetype": "Retail"}, 5, 3),
        ("tidy/wfp_kenya_maize_wholesale.csv", 3, 1),
    ],
    ids=["retail", "wholesale"],
)
def test_kenya_s_drought_of_2017(shared, where, by_june, in_june):
    if isinstance(where, str):
        prices = tb.read_prices(shared / "data" / where)
    else:
        prices = tb.read_prices(shared / "data/raw/wfp_food_prices_ken.csv", where=where)
    found = high(prices[:"2017-06"])
    assert found["2017":].any().sum() == by_june > prices.shape[1] / 2
    assert found.iloc[-1].sum() == in_june
    assert found["2014":"2015"].stack().count() > 80 and not found["2014":"2015"].any(axis=None)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("country", "shares"),
    [
        ("somalia", {"2008": 0.84, "2011-08": 0.55, "2017": 0.01, "2022": 0.07}),
        ("malawi", {"2008": 0.58, "2016-03": 0.81, "2022": 0.01}),
    ],
)
def test_the_manual_s_shares_of_high_prices(shared, country, shares):
    path = shared / f"data/countries/wfp_{country}_maize_retail.csv"
    table = high(pd.read_csv(path, index_col=0, parse_dates=True))
    found = {when: table.loc[when].stack().mean() for when in shares}
    assert found == pytest.approx(shares, abs=0.01)
