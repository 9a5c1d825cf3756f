from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tvecm_bayes as tb
from tests.markets.cases import classical


def test_dispersion_follows_the_papers_definitions(country):
    found, year = (
        tb.markets.dispersion(country.prices, log=True),
        country.prices["2003-10":"2004-09"],
    )
    by_period = np.log(year.to_numpy()).std(axis=1, ddof=1)
    np.testing.assert_allclose(found.by_period.loc[year.index, "dispersion"], by_period)
    expected = [by_period.mean(), 12, np.log(year.mean()).std(), 6]
    np.testing.assert_allclose(found.by_year.loc[2003], expected)
    assert found.by_year.loc[2010, "markets"] == 0  # three months do not make a year


def test_holes_do_not_turn_inflation_into_dispersion():
    dates = pd.date_range("2020", periods=24, freq="MS")
    whole = pd.DataFrame(np.outer(1.2 ** np.arange(24), [1, 1.1, 1.3, 0.9]), dates)
    holed = whole.copy()
    holed.iloc[:5, 0] = holed.iloc[7:12, 1] = holed.iloc[12:20, 2] = np.nan
    found = tb.markets.dispersion(holed, log=True, window="year")
    np.testing.assert_allclose(
        found.by_year["dispersion_of_means"],
        [np.log(whole.iloc[0]).std(), np.log([1, 1.1, 0.9]).std(ddof=1)],
    )
    assert "3 to 4 markets" in found.findings()[0]


def test_pattern_correlations_use_the_markets_of_both_years(country):
    prices = country.prices.copy()
    prices.loc["2004", "M2"] = np.nan
    found = tb.markets.pattern_correlations(prices, window="year")
    for other in 2005, 2009:
        means = [prices.loc[str(year)].drop(columns="M2").mean() for year in (2004, other)]
        assert found.correlations.loc[2004, other] == pytest.approx(np.corrcoef(means)[0, 1])
    assert found.summary().loc[2004].tolist() == [found.correlations.loc[2004, 2005], 5]


def moran(values, weights):
    centred = values - values.mean()
    return len(values) / weights.sum() * (centred @ weights @ centred) / (centred @ centred)


@pytest.mark.parametrize("weights", ["adjacent", "inverse_distance"])
def test_morans_i_and_its_moments_match_every_shuffle(country, weights):
    prices, places = country.prices.copy(), country.coordinates
    prices.iloc[1, 2] = prices.iloc[2, :3] = np.nan
    table = tb.markets.morans_i(prices, log=True, coordinates=places, weights=weights).table
    links = (1 / tb.markets.distances(places)).replace(np.inf, 0)
    if weights == "adjacent":
        links *= 0
        for first, second in tb.markets.neighbours(places):
            links.loc[first, second] = links.loc[second, first] = 1
    for row in 0, 1:
        values = np.log(prices.iloc[row].dropna())
        among = links.loc[values.index, values.index].to_numpy()
        shuffled = [moran(np.array(order), among) for order in permutations(values)]
        expected = [shuffled[0], np.mean(shuffled), np.std(shuffled)]
        np.testing.assert_allclose(table.iloc[row, :3], expected)
    assert np.isnan(table["morans_i"].iloc[2]) and table["markets"].iloc[2] == 3


@given(st.permutations(range(6)), st.floats(0.01, 100))
def test_units_and_the_order_of_markets_do_not_matter(country, order, unit):
    def measured(prices):
        spatial = tb.markets.morans_i(prices, log=True, coordinates=country.coordinates).table
        return [
            *spatial.to_numpy().ravel(),
            *tb.markets.dispersion(prices, log=True).by_year.to_numpy().ravel(),
        ]

    prices = country.prices[:24].mask(np.eye(24, 6, dtype=bool))
    np.testing.assert_allclose(measured(prices.iloc[:, order] * unit), measured(prices), atol=1e-9)


def test_half_lives_of_two_frequencies_share_a_unit():
    prices, places, _ = tb.markets.simulate(5, 400, period="week", random_seed=1)
    data = {"monthly": tb.data.resample(prices, "month"), "weekly": prices}
    runs = {name: classical(each, coordinates=places) for name, each in data.items()}
    found = tb.markets.half_life_distribution(runs)
    lives = runs["monthly"].table.query("adjacent")["half_life"] * 365.25 / 12 / 7
    columns = ["pairs", "mean", "median", "sd", "minimum", "maximum"]
    expected = lives.agg(["count", "mean", "median", "std", "min", "max"])
    np.testing.assert_allclose(found.summary().loc[("monthly", "adjacent"), columns], expected)
    assert found.period == "week" and "weekly, all pairs" in str(found)


def test_bad_input_is_named(country):
    with pytest.raises(tb.DataError, match="M2 is 0 at 2001-01"):
        tb.markets.dispersion(country.prices.assign(M2=0.0), log=True)
    with pytest.raises(tb.DataError, match="at least 4 markets"):
        tb.markets.morans_i(country.prices.iloc[:, :3])
    with pytest.raises(ValueError, match="needs adjacency"):
        tb.markets.morans_i(country.prices)
    with pytest.raises(tb.DataError, match="same place"):
        tb.markets.morans_i(
            country.prices, coordinates=country.coordinates * 0, weights="inverse_distance"
        )
