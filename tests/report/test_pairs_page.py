"""The page of many pairs in a browser. ``tests/markets`` checks what it says."""

import numpy as np
import pytest

import tvecm_bayes as tb

LONG = "Maize_white_wholesale_Garissa_KES_per_90kg"
SAMPLED = {"draws": 40, "chains": 2, "cores": 1, "random_seed": 1}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::tvecm_bayes.SamplingWarning")
@pytest.mark.parametrize(
    "options",
    [
        {"method": "maximum_likelihood", "window": 40, "stride": 20, "lags": 0},
        {"model": tb.Arbitrage, "hub": LONG, **SAMPLED},
    ],
    ids=["windows", "verdicts"],
)
def test_a_browser_finds_no_error_and_no_overflow(options, browser, tmp_path):
    prices, places, _ = tb.markets.simulate(3, 80, random_seed=3)
    prices = prices.rename(columns={"M1": LONG}).assign(Empty=np.nan)
    places = places.rename({"M1": LONG}).T.assign(Empty=0.0).T
    found = tb.fit_pairs(prices, log=True, coordinates=places, **options)
    assert found.table["error"].isna().any() and found.table["error"].notna().any()
    assert browser.faults(found.report(tmp_path / "pairs.html")) == []
