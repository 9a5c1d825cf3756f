"""Files as their publishers serve them, against pandas with every option spelt out."""

import numpy as np
import pandas as pd
import pytest

import tvecm_bayes as tb


@pytest.fixture
def raw(shared):
    return shared / "data/raw"


def test_wfp(raw):
    path = raw / "wfp_food_prices_ken.csv"
    prices = tb.read_prices(path, where={"commodity": "Maize", "pricetype": "Wholesale"})
    rows = pd.read_csv(path, skiprows=[1], parse_dates=["date"])
    rows = rows.query("commodity == 'Maize' and pricetype == 'Wholesale'")
    expected = rows.pivot(index="date", columns="market", values="price")
    pd.testing.assert_frame_equal(prices.dropna(how="all"), expected, check_names=False)
    assert len(prices) == 187
    with pytest.raises(tb.DataError, match=r"where=\{'commodity': "):
        tb.read_prices(path)


def test_world_bank(raw, shared):
    with pytest.warns(tb.data.ReadingWarning, match="not 'Monthly Indices'"):
        prices = tb.read_prices(raw / "CMO-Historical-Data-Monthly.xlsx")
    tidy = pd.read_csv(shared / "data/tidy/pinksheet_monthly.csv")
    assert prices.shape == (779, 71)
    assert prices.index.strftime("%Y-%m").tolist() == tidy["month"].tolist()
    np.testing.assert_allclose(
        prices[["Crude oil, WTI", "Tea, Mombasa"]], tidy[["CRUDE_WTI", "TEA_MOMBASA"]], rtol=1e-8
    )


def test_eia(raw):
    book = pd.read_excel(raw / "RWTCd.xls", "Data 1", skiprows=2, index_col=0, engine="calamine")
    path = raw / "Cushing_OK_WTI_Spot_Price_FOB_Daily.csv"
    text = pd.read_csv(path, skiprows=4, index_col=0, parse_dates=True, date_format="%m/%d/%Y")
    for found, expected in ((raw / "RWTCd.xls", book), (path, text[::-1])):
        pd.testing.assert_frame_equal(tb.read_prices(found), expected.dropna(), check_names=False)


def test_fred(raw):
    names = ["DCOILWTICO", "DCOILBRENTEU"]
    prices = tb.read_prices([raw / f"{name}.csv" for name in names])
    for name in names:
        expected = pd.read_csv(raw / f"{name}.csv", index_col=0, parse_dates=True, na_values=".")
        pd.testing.assert_series_equal(
            prices[name].dropna(), expected["VALUE"].dropna(), check_names=False
        )
    assert prices.notna().any(axis=1).all()


def test_eurostat(raw):
    prices = tb.read_prices(raw / "estat_tec00118.tsv")
    assert prices.shape == (12, 41)
    assert (prices.loc[2017, "AL"], prices.loc[2015, "US"]) == (3.2, -0.8)
    assert prices["UK"].last_valid_index() == 2019


def test_tidy_files(shared):
    paths = [path for path in (shared / "data/tidy").glob("w*.csv") if "markets" not in path.name]
    assert len(paths) == 4
    for path in paths:
        expected = pd.read_csv(path, index_col=0)
        prices = tb.read_prices(path)
        assert list(prices) == list(expected)
        np.testing.assert_array_equal(prices, expected)
