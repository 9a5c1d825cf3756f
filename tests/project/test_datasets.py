import pandas as pd
import pytest

import tvecm_bayes as tb


@pytest.mark.parametrize(
    ("name", "first", "last"),
    [
        ("brent_wti", "1987-05", "2020-01"),
        ("pepper", "1973-10", "1996-04"),
        ("coffee", "1960-01", "2022-12"),
        ("tea", "1960-01", "2022-12"),
        ("spot_forward", "1979-01", "2001-12"),
        ("dollar_sterling", "1791", "1990"),
    ],
)
def test_real_prices_span_what_their_publishers_say(name, first, last):
    prices = tb.datasets.load(name)
    assert (str(prices.index[0])[:7], str(prices.index[-1])[:7]) == (first, last)
    assert "by way of" in prices.attrs["source"] and (prices > 0).all(axis=None)


@pytest.mark.parametrize("name", tb.datasets.available().query("simulated").index)
def test_designs_are_labelled_as_simulated_and_repeat(name):
    one, again = (tb.datasets.simulate(name, 120, random_seed=1) for _ in range(2))
    assert len(one) == 120 and one.equals(again)
    assert one.attrs["source"].startswith("Simulated")


def test_the_oil_prices_are_those_that_arch_loads():
    from arch.data import crude

    pd.testing.assert_frame_equal(tb.datasets.brent_wti(), crude.load(), check_exact=True)


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(ValueError, match="'pepper'"):
        tb.datasets.load("peper")
