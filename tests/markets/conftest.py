import numpy as np
import pytest

import tvecm_bayes as tb


@pytest.fixture(scope="session")
def country():
    return tb.markets.simulate(6, 120, random_seed=3)


@pytest.fixture(scope="session")
def patchy(country):
    """Holes everywhere, two markets that never overlap, a constant one and an empty one."""
    prices = country.prices.mask(np.random.default_rng(0).random(country.prices.shape) < 0.05)
    prices.iloc[60:, 0] = prices.iloc[:60, 1] = np.nan
    return prices.assign(Fixed=5.0, Empty=np.nan)


@pytest.fixture(scope="session")
def found(country):
    options = {"log": True, "method": "maximum_likelihood", "coordinates": country.coordinates}
    return tb.fit_pairs(country.prices, **options)


@pytest.fixture(scope="session")
def by_window(country):
    options = {"log": True, "method": "maximum_likelihood", "coordinates": country.coordinates}
    return tb.fit_pairs(country.prices, window=30, stride=20, lags=0, **options)
