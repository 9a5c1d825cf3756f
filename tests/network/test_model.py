"""Routes, awkward countries, and bad input."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csgraph

import tvecm_bayes as tb
from tests.network import cases
from tests.network.cases import QUIET

pytestmark = pytest.mark.filterwarnings(cases.SHORT)

PRICES, PLACES, _ = tb.markets.simulate(6, 40, random_seed=3)
ROADS = [("M1", "M2"), ("M3", "M2"), ("M4", "M5"), ("M5", "M6")]


def quick(model, **settings):
    return model.fit(**{"draws": 20, "chains": 2, "tune": 30, "random_seed": 1, **QUIET} | settings)


def notes(model):
    return " ".join(model._design.notes())


def test_routes_come_as_for_fit_pairs():
    by_map = tb.Network(PRICES, coordinates=PLACES).routes
    assert list(zip(by_map["first"], by_map["second"], strict=True)) == tb.markets.neighbours(
        PLACES
    )
    assert tb.Network(PRICES, distances=tb.markets.distances(PLACES)).routes.equals(by_map)
    listed = tb.Network(PRICES, adjacency=[*ROADS, ("M2", "M1")]).routes
    assert listed.to_numpy().tolist() == [["M1", "M2"], ["M2", "M3"], ["M4", "M5"], ["M5", "M6"]]


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.integers(2, 9), st.floats(0, 0.5))
def test_guessed_routes_join_every_market_whatever_the_order(seed, markets, share):
    rng, prices = np.random.default_rng(seed), tb.markets.simulate(markets, 80, random_seed=seed)[0]
    prices = prices.mask(rng.random(prices.shape) < share)
    models = [tb.Network(each, log=True) for each in (prices, prices.iloc[:, ::-1])]
    assert "No geography was given" in notes(models[0])
    assert len({frozenset(map(frozenset, m.routes.to_numpy())) for m in models}) == 1
    routes, joined = models[0]._design.routes, np.zeros((markets, markets))
    joined[routes.first, routes.second] = 1
    assert csgraph.connected_components(joined, directed=False)[0] == 1
    assert (routes.first < routes.second).all()


def test_guessed_routes_find_the_markets_that_move_together():
    rng = np.random.default_rng(0)
    regions = rng.normal(size=(60, 2)).cumsum(axis=0).repeat(4, axis=1)
    routes = tb.Network(regions + rng.normal(0, 0.2, regions.shape))._design.routes
    assert (routes.first // 4 != routes.second // 4).sum() == 1


def test_an_empty_market_separate_pieces_and_twins_are_each_fitted_with_a_note():
    prices, places = PRICES.assign(M2=np.nan, M7=PRICES["M3"] * PRICES["M4"] / 100), PLACES.copy()
    places.loc["M6"], places.loc["M7"] = places.loc["M5"], [0, 0]
    model = tb.Network(prices, log=True, coordinates=places, adjacency=ROADS)
    for words in "no prices for 'M2'", "3 separate pieces", "at one place: 'M5 and M6'":
        assert words in notes(model)
    fit = quick(model, draws=100, tune=100)
    holes = fit.missing_prices().xs("M2", level="market")
    assert np.corrcoef(holes["median"], prices[["M1", "M3"]].mean(axis=1))[0, 1] > 0.8
    assert np.isfinite(fit.isolation().to_numpy()).all() and "M2" not in fit.alerts(0).index
    assert np.isfinite(fit.forecast(3).draws).all() and fit.diagnose().checks


@pytest.mark.slow
@pytest.mark.parametrize(
    "prices",
    [
        PRICES.iloc[:, :2].reset_index(drop=True),
        PRICES.assign(M1=100.0, M2=PRICES["M2"].where(PRICES.index == PRICES.index[5])),
        PRICES.reindex(pd.date_range("2000-07", "2004-09", freq="MS")),
        (PRICES / 10).round() * 10,
    ],
    ids=["two markets", "a constant and a lone quote", "empty ends", "coarse coins"],
)
def test_awkward_panels_give_finite_answers(prices):
    fit = quick(tb.Network(prices, log=True))
    assert np.isfinite(fit.true_prices()["median"]).all() and repr(fit) and fit.diagnose().checks


def test_a_wild_quote_is_found_and_not_passed_on():
    prices = tb.markets.simulate(6, 60, random_seed=4).prices
    mistyped = prices.copy()
    mistyped.iloc[[15, 40], 2] *= 3
    fit = quick(tb.Network(mistyped, log=True), draws=60, tune=60)
    found = fit.suspect_quotes(0.95)
    assert list(found.index) == [(prices.index[k], "M3") for k in (15, 40)]
    np.testing.assert_allclose(found["true_price"], prices.iloc[[15, 40], 2], rtol=0.15)
    assert "account for 2 quotes" in fit.findings()[-1]


@pytest.mark.slow
def test_the_draws_depend_on_neither_the_cores_nor_the_currency():
    model = tb.Network(PRICES.mask(PRICES.quantile(0.9) < PRICES), coordinates=PLACES)
    one = quick(model)
    xr.testing.assert_equal(quick(model, cores=2).idata["posterior"], one.idata["posterior"])
    scaled = model.replace(prices=1000 * model.prices).priors
    assert scaled["band_cost"].parameters["mu"] == pytest.approx(
        model.priors["band_cost"].parameters["mu"] + np.log(1000)
    )
    assert scaled["pull"] == model.priors["pull"]


@pytest.mark.parametrize("band", [0, 1])
def test_the_prior_can_settle_the_explanation_and_fix_a_parameter(band):
    fit = quick(
        tb.Network(PRICES, log=True, priors={"band": band, "momentum": 0, "pull_spread": 0})
    )
    assert fit.probabilities["band"] == band and "The prior assumes" in fit.findings()[0]
    assert (fit.trade_costs()["median"] > 0).all() == bool(band)
    assert np.ptp(fit._pooled["route_pull"], axis=1).max() == 0 and "momentum" not in fit._pooled
    if not band:
        with pytest.raises(ValueError, match="Only 0 draws have bands"):
            fit.trade_costs(given="band")


def test_an_undecided_verdict_warns():
    with pytest.warns(tb.WeakEvidenceWarning, match="undecided"):
        quick(tb.Network(PRICES.iloc[:9, :2], log=True), tune=100)


BORDERS = pd.DataFrame(ROADS, columns=["first", "second"]).assign(border=[0, 1, 0, 0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"adjacency": [("M1", "M22")]}, "Did you mean 'M2'"),
        ({"coordinates": PLACES.rename({"M2": "M22"})}, "has 'M22'. Did you mean 'M2'"),
        ({"distances": tb.markets.distances(PLACES.rename({"M2": "M22"}))}, "Did you mean 'M2'"),
        ({"adjacency": ROADS, "covariates": BORDERS.replace("M1", "M11")}, "Did you mean 'M1'"),
        ({"adjacency": ROADS, "covariates": BORDERS[1:]}, "no value for 1 route, such as M1 to M2"),
        ({"adjacency": ROADS, "covariates": BORDERS.assign(border=1)}, "1 on every route"),
        ({"adjacency": ROADS, "covariates": BORDERS.assign(border="no")}, "not numeric"),
        ({"covariates": "border"}, "must be a table"),
        ({"adjacency": []}, "lists no route"),
        ({"prices": PRICES[["M1"]]}, "at least 2 markets"),
        ({"prices": PRICES[:5]}, "together in only 5 months"),
        ({"prices": PRICES[["M1"]].assign(M2=PRICES["M1"] + 1)}, "never move apart"),
        ({"prices": PRICES - 100, "log": True}, "needs positive prices"),
        ({"seasons": 12}, "12 yearly harmonics"),
        ({"prices": PRICES.to_numpy(), "seasons": 1}, "needs dates"),
        ({"priors": {"band": 2}}, "must be a probability"),
        ({"priors": {"pull": -1}}, "must be positive"),
        ({"priors": {"distance_share": 0.5}}, "no prior named 'distance_share'"),
    ],
)
def test_bad_input_names_its_cause(options, message):
    with pytest.raises(ValueError, match=message):
        tb.Network(**{"prices": PRICES} | options)


def test_the_table_of_routes_takes_covariates_as_it_is():
    model = tb.Network(PRICES, coordinates=PLACES)
    table = model.routes.assign(paved=lambda t: t.index % 2)
    assert list(model.replace(covariates=table)._design.routes.covariates) == ["paved"]


def test_a_misspelt_market_in_a_question_gets_the_nearest_name(network_fit):
    for ask in (
        lambda: network_fit.forecast(markets=["M11"]),
        lambda: network_fit.impulse_response(market="M11"),
        lambda: network_fit.plot_quotes(markets=["M11"]),
    ):
        with pytest.raises(tb.DataError, match="Did you mean 'M1'"):
            ask()
