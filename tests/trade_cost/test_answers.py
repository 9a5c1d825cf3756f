"""What a fit says of markets whose cost is known, and what it declines to say."""

import pickle

import arviz as az
import numpy as np
import pandas as pd
import pytest

import tvecm_bayes as tb
from tests.trade_cost.cases import CONSTANT, KNOWN, QUIET, markets, quick_fit

pytestmark = pytest.mark.filterwarnings("ignore::tvecm_bayes.SamplingWarning")


def cost_to(fit, market, **options):
    return fit.trade_costs(**options).xs(market, level="to")


def test_a_step_is_dated_and_sized(cost_fit):
    (step,) = cost_fit.cost_changes().itertuples()
    assert step.earliest <= pd.Timestamp("2005-01") <= step.latest < pd.Timestamp("2005-07")
    assert (step.size, step.probability) == (pytest.approx(-15, abs=1), pytest.approx(1, abs=0.02))
    for market in "Inland", "Port":
        found = cost_to(cost_fit, market)["median"]
        assert (found / np.where(found.index.year < 2005, 30, 15) - 1).abs().mean() < 0.04
    assert list(cost_fit.directions()["shown_by"]) == ["prices", "prices"]
    assert "fell by 1" in " ".join(cost_fit.findings())
    assert cost_fit.diagnose().ok


def test_the_regimes_are_those_of_the_gap(cost_fit):
    chances, split = (cost_fit.regime_probabilities(by_direction=each) for each in (False, True))
    gap = cost_fit.model.prices @ [1, -1]
    share = gap / np.where(gap.index.year < 2005, 30, 15)
    np.testing.assert_allclose([chances.sum(axis=1), split.sum(axis=1)], 1)
    assert chances["inside"][share.abs() < 0.6].mean() > 0.95
    assert split["parity to Inland"][share > 0.95].mean() > 0.9
    assert split["parity to Port"][share < -0.95].mean() > 0.9


def test_a_large_error_in_the_evidence_is_a_problem(cost_fit):
    fit = pickle.loads(pickle.dumps(cost_fit))
    fit.idata["posterior"].attrs["evidence_error"] = 1.2
    assert fit.diagnose().summary().loc["tempering", "verdict"] == "problem"


def test_the_checks_and_the_report_run(cost_fit, tmp_path):
    for group in "posterior", "prior":
        table = cost_fit.predictive_check(group, draws=50, random_seed=1).summary()
        assert np.isfinite(table["median"]).all()
    assert "mean_cost[Port]" in cost_fit.prior_sensitivity().summary().index
    assert "Steps in the cost" in cost_fit.report(tmp_path / "cost.html").read_text()


def test_unequal_costs_are_found_through_holes_and_wild_quotes():
    prices, _ = markets(35.0, 18.0)
    prices.iloc[20:28, 0] = np.nan
    prices.iloc[[40, 70], 1] *= [1.4, 0.6]
    fit = quick_fit(prices)
    found = fit.trade_costs()["median"].unstack()
    np.testing.assert_allclose(found, np.tile([35, 18], (96, 1)), rtol=0.04)
    assert fit.allowances().loc["asymmetry", "posterior"] > 0.99
    assert fit.cost_changes().empty


def test_a_season_and_the_series_that_matters_are_named():
    dates = markets()[0].index
    series = pd.DataFrame(np.random.default_rng(5).normal(size=(96, 2)), dates, ["fuel", "rain"])
    cost = 25 + 4 * series["fuel"] + 12 * dates.month.isin([9, 10, 11])
    fit = quick_fit(markets(cost)[0], cost_moves_with=series, allowances={"season": 0.25})
    assert (cost_to(fit, "Inland")["median"] / cost - 1).abs().mean() < 0.04
    assert list(fit.summary("cost_effect")["median"]) == pytest.approx([4, 0], abs=0.4)
    text = " ".join(fit.findings())
    assert all(each in text for each in ("around October", "more of fuel", "rain is not shown"))


def test_a_direction_without_trade_has_only_a_lower_bound():
    prices, _ = markets(30.0, 500.0, mean=45)
    fit = quick_fit(prices)
    to_inland, to_port = (cost_to(fit, market) for market in prices)
    np.testing.assert_allclose(to_inland["median"], 30, rtol=0.03)
    assert to_inland["at_least"].isna().all()
    assert to_port.iloc[:, :3].isna().all(axis=None)
    assert to_port["at_least"].between(0, (prices @ [-1, 1]).max()).all()
    assert [name for name in fit.summary().index if "cost" in name] == ["mean_cost[Inland]"]
    tree = fit.add_groups("prior", random_seed=1)
    assert az.plot_prior_posterior(tree, var_names="mean_cost").viz["plot"]


STEADY, SHIPPED = markets(30.0, mean=500)


def test_a_steady_gap_is_no_cost_by_itself():
    with pytest.warns(tb.WeakEvidenceWarning, match="pass importer= or flows="):
        fit = quick_fit(STEADY, priors={"parity_persistence": tb.Prior("Beta", alpha=2, beta=1)})
    assert fit.trade_costs()["median"].isna().all()
    assert cost_to(fit, "Inland")["at_least"].between(25, 30).all()
    assert "difference in quality" in fit.findings()[0]


@pytest.mark.parametrize(
    "told", [{"importer": "Inland"}, {"flows": SHIPPED}], ids=["importer", "flows"]
)
def test_a_steady_gap_is_a_cost_if_goods_move(told):
    model = tb.TradeCost(STEADY, log=False, allowances=CONSTANT, **told)
    fit = model.fit(100, chains=2, random_seed=1, **QUIET)
    assert list(fit.directions()["shown_by"]) == [*told, ""]
    np.testing.assert_allclose(cost_to(fit, "Inland")["median"], 30, rtol=0.02)


def test_calm_spells_are_no_bound():
    """The gap is an autoregression whose shocks are small by turns."""
    rng, prices = np.random.default_rng(0), markets(rows=120)[0]
    shocks = rng.normal(0, np.where(np.arange(120) // 15 % 2, 2, 10))
    prices["Inland"] = prices["Port"] + 60 + 8 * pd.Series(shocks, prices.index).ewm(com=7).mean()
    with pytest.warns(tb.WeakEvidenceWarning, match="neither direction"):
        fit = tb.TradeCost(prices, log=False, allowances={"season": 0}).fit(
            50, random_seed=1, **QUIET
        )
    assert not fit.directions()["stated"].any()


def test_unrelated_prices_have_no_cost_even_with_an_importer():
    rng, dates = np.random.default_rng(0), STEADY.index
    prices = pd.DataFrame(rng.normal(0, 40, (96, 2)), dates, STEADY.columns).ewm(alpha=0.3).mean()
    with pytest.warns(tb.WeakEvidenceWarning, match="too little to state a cost"):
        fit = quick_fit(prices + np.array([560, 500]), importer="Inland")
    assert fit.trade_costs().drop(columns="unit").isna().all(axis=None)
    assert "mean_cost" not in fit.idata["posterior"]
    assert "not shown to be linked" in repr(fit)


def test_a_share_of_the_price_is_turned_into_money_at_the_exporters_price():
    prices, _ = markets(30.0, 20.0)
    prices["Inland"] = prices["Port"] * np.exp(prices @ [0.01, -0.01])
    scaled = KNOWN | {"inside_scale": 0.25, "outside_scale": 0.2}
    model = tb.TradeCost(prices, log=True, allowances=CONSTANT, priors=scaled)
    fit = model.fit(100, chains=2, random_seed=1, **QUIET)
    for market, source, cost in ("Inland", "Port", 0.3), ("Port", "Inland", 0.2):
        found = cost_to(fit, market, money=True)
        np.testing.assert_allclose(found["median"], prices[source] * np.expm1(cost), rtol=0.03)
    assert {*fit.trade_costs()["unit"], *found["unit"]} == {"logarithms", "price units"}


def test_a_peg_needs_no_link():
    gap = markets(noise=0.1)[0] @ [1, -1]
    fit = quick_fit(pd.DataFrame({"rate": 780 + gap, "parity": 780.0}))
    np.testing.assert_allclose(fit.trade_costs()["median"], 30, rtol=0.005)
