"""A network's fit on newer prices, against a refit and against what then happened."""

from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose

import tvecm_bayes as tb
from tests.network import cases
from tests.network.cases import QUIET

pytestmark = pytest.mark.filterwarnings(cases.SHORT, "ignore::tvecm_bayes.WeakEvidenceWarning")

SHORT_RUN = {"chains": 2, "tune": 40, "random_seed": 1, **QUIET}
FAULTS = {
    "stale_share": tb.Prior("Beta", alpha=3e3, beta=7e3),
    "spike_share": tb.Prior("Beta", alpha=5e2, beta=95e2),
    "spike_size": tb.Prior("LogNormal", mu=1.0, sigma=0.01),
}


def known_country(band, quotes):
    """Return a model whose parameters are all known, so that a refit changes only the states."""
    rng = np.random.default_rng(band)
    true = cases.from_the_prior(rng) | {name: 0.0 for name in cases.LAWS if "spread" in name}
    true = cases.with_derived(true | {"band": band})
    priors = {
        name: tb.Prior("Normal", mu=true[name], sigma=1e-4) if np.ndim(true[name]) else true[name]
        for name in ("band", *cases.LAWS)
    }
    prices = pd.DataFrame(cases.simulated(true, rng)[0], cases.DATES, cases.NAMES)
    is_missing = cases.IS_MISSING.copy()
    is_missing[[32, 33], 0], is_missing[34, 2] = True, False  # one market reports after two years
    if quotes != "exact":
        prices = prices.mask(np.random.default_rng(0).random(prices.shape) < 0.3).ffill()
        prices.iloc[34, 3] += 4
        priors |= FAULTS
    model = cases.model_of(prices.to_numpy(), priors, quotes=quotes)
    return model.replace(prices=prices.mask(is_missing))


def states(fit):
    """Return by draw the last year's latent prices and common shocks, and a forecast."""
    true = fit._design.parts.quotes.true_values(fit._pooled)[:, -12:]
    ahead = fit.forecast(1, random_seed=1).draws.to_numpy().reshape(len(true), -1)
    return np.c_[true[:, np.ptp(true, axis=0) > 0], fit._pooled["common_shock"][:, -12:], ahead]


@pytest.mark.parametrize(
    ("band", "quotes", "months", "is_revised"),
    [
        (1, "exact", 1, False),
        pytest.param(0, "exact", 6, True, marks=pytest.mark.slow),
        pytest.param(1, ["stale", "spikes"], 2, False, marks=pytest.mark.slow),
    ],
)
def test_the_states_are_those_of_a_refit(band, quotes, months, is_revised):
    model = known_country(band, quotes)
    earlier, run = (
        model.prices[:-months].copy(),
        {"chains": 2, "thin": 2, "random_seed": 1, **QUIET},
    )
    if is_revised:  # a quote is corrected, one comes late and one is withdrawn
        earlier.iloc[26, 1] += 1
        earlier.iloc[27, 0], earlier.iloc[25, 2] = np.nan, earlier.iloc[25, 1]
    updated = model.replace(prices=earlier).fit(1000, **run).with_prices(model.prices)
    ours, theirs = states(updated), states(model.fit(1000, **run))
    # For each quantity, the share of the updated draws under the refit's quartiles and outer ends.
    levels = np.array([0.055, 0.25, 0.5, 0.75, 0.945])
    misses = (ours[:, None] < np.quantile(theirs, levels, axis=0)).mean(axis=0) - levels[:, None]
    assert np.abs(misses).max() < 0.1 and np.abs(misses).mean() < 0.02


@pytest.fixture(scope="module")
def country():
    prices = tb.markets.simulate(7, 40, random_seed=3).prices
    return prices.mask(np.random.default_rng(3).random(prices.shape) < 0.2)


@pytest.fixture(scope="module")
def early(country):
    """It is too short for seasons, and its routes are guessed: more prices would change both."""
    return tb.Network(country[:20], log=True).fit(50, **SHORT_RUN)


def test_the_model_stays_the_fitted_one_through_a_file_and_another_month(early, country, tmp_path):
    fresh, updated = tb.Network(country, log=True), early.with_prices(country[20:-1])
    assert not fresh.routes.equals(early.model.routes) and fresh._design.harmonics
    loaded = tb.load(updated.save(tmp_path / "updated.nc"))
    assert repr(loaded) == repr(updated) and loaded.model.priors == early.model.priors
    one, other = (each.with_prices(country) for each in (updated, loaded))
    assert one.idata["posterior"].equals(other.idata["posterior"])
    assert one.summary().equals(early.summary()) and one.trade_costs().equals(early.trade_costs())
    assert one.isolation()["median"].equals(early.isolation()["median"])
    assert len(one.missing_prices()) == country.isna().sum().sum()
    assert (one.alerts(0)["time"] >= country.index[-3]).all()
    assert one.forecast(1).draws["time"] > country.index[-1].to_datetime64()
    assert_allclose(
        one.missing_prices()[: country.index[9]], early.missing_prices()[: country.index[9]], 1e-5
    )
    assert one.model.fit(2, **SHORT_RUN).model.routes.equals(fresh.routes)


def test_the_graph_of_an_updated_fit_is_the_fitted_one(early, country):
    updated = early.with_prices(country)
    tree = updated.add_groups("log_likelihood").isel(draw=slice(3))
    with pytensor.config.change_flags(mode="FAST_COMPILE"), updated.model.build():
        density = pm.compute_log_likelihood(tree, extend_inferencedata=False, progressbar=False)
    assert_allclose(density["price"], tree["log_likelihood"]["price"], atol=1e-4)


def test_a_revision_of_the_first_month_is_filled_in(early, country):
    """Its missing price then has only its prior, and the months that follow."""
    revised = country[:20].copy()
    market = revised.iloc[:2].dropna(axis=1).columns[0]
    revised.loc[revised.index[0], market] = np.nan
    first = early.with_prices(revised).missing_prices().loc[revised.index[0], market]
    assert 0.02 < np.log(first["eti89_ub"] / first["eti89_lb"]) < 1
    assert first["median"] == pytest.approx(country[market].iloc[0], rel=0.2)


def test_new_faults_and_other_markets_are_not_passed_over(early, country):
    stale = country.mask(
        country.notna() & (np.arange(40) % 3 > 0)[:, None] & (np.arange(40) > 20)[:, None]
    )
    with pytest.warns(UserWarning, match="faults that the fitted ones did not"):
        early.with_prices(stale.ffill().where(country.notna()))
    with pytest.raises(tb.DataError, match="Select or rename"):
        early.with_prices(country.iloc[:, 1:])


def test_a_market_that_reports_for_the_first_time_is_warned_of(country):
    fit = tb.Network(country[:20].assign(M4=np.nan), log=True).fit(5, **SHORT_RUN)
    with pytest.warns(UserWarning, match="no price for 'M4'"):
        fit.with_prices(country[:22])


def test_a_fit_saved_in_format_2_takes_another_month():
    fit = tb.load(Path(__file__).parent / "saved" / "format_2.nc")
    month = pd.DataFrame([fit.model.prices.iloc[-1] + 0.1], [pd.Timestamp("2014-01-01")])
    holes = fit.with_prices(month).missing_prices().loc["2014-01-01"]
    assert holes.index.get_level_values("market").tolist() == ["Lira", "Arua"]
    assert (holes["eti89_ub"] > holes["eti89_lb"]).all()


def test_a_backtest_sees_no_later_price_and_covers_the_outcomes(early, country):
    test = early.backtest(country, random_seed=1)
    assert len(test.scores) == country[20:].notna().sum().sum()
    assert 0.75 < test.scores["covered"].mean() < 0.98
    changed = country.mul(np.where(np.arange(40) >= 23, 1.2, 1), axis=0)[:25]
    other = early.backtest(changed, random_seed=1).draws
    assert other[:, :4].equals(test.draws[:, :4]) and not other[:, 4].equals(test.draws[:, 4])
