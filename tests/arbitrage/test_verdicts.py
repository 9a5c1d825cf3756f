"""Cases in which a verdict can mislead: placebos, lone edges, moving costs and odd spells."""

import numpy as np
import pandas as pd
import pytest

import tvecm_bayes as tb
from models.simulators.gaps import equilibrium, lagged, simulate
from tests.effort import only_in_full_runs
from tvecm_bayes.arbitrage.checks import Extent, is_incidental, prices_without
from tvecm_bayes.arbitrage.draws import Draws
from tvecm_bayes.arbitrage.parameters import ALLOWANCES, unknowns_of
from tvecm_bayes.core.priors import Parameter, PriorTable
from tvecm_bayes.engines.target import Quantiles

pytestmark = pytest.mark.filterwarnings("ignore::tvecm_bayes.SamplingWarning")


def fitted(prices, **options):
    return tb.Arbitrage(prices, **options).fit(100, random_seed=1, progressbar=False)


def read(shared, name):
    return pd.read_csv(shared / f"data/{name}.csv", index_col=0, parse_dates=True)


@pytest.mark.parametrize("share", [0.0, 1.0])
def test_who_adjusts_is_found_despite_momentum_and_a_season(share):
    prices = lagged(1, share, rows=1000)
    fit = fitted(prices, explanation="linear", allowances={"drift": 0})
    found = fit.summary("adjustment_share").iloc[0]
    assert found["sd"] < 0.2 and abs(found["median"] - share) < 2.5 * found["sd"]
    changes, months = prices.diff(), pd.get_dummies(prices.index.month).to_numpy()
    terms = np.column_stack([(prices @ [1, -1]).shift(), changes.shift(), months])
    first, second = np.linalg.lstsq(terms[2:], changes[2:])[0][0]
    assert found["median"] == pytest.approx(first / (first - second), abs=found["sd"])
    assert fit.summary("season_size")["median"].item() == pytest.approx(1.5, abs=0.4)


def test_a_width_is_determined_only_if_the_prices_narrow_it_and_show_both_edges():
    prior = Quantiles(PriorTable([Parameter("band_width", tb.Prior("LogNormal", sigma=1.0))]))
    normal = np.random.default_rng(1).normal(size=2000)
    sharp, vague = (np.outer(np.exp(sigma * normal), [-0.5, 0.5]) for sigma in (0.1, 0.8))
    assert Extent.of(sharp, prior).has_width and not Extent.of(vague, prior).has_width
    sharp[:200, 1] = np.inf
    lone = Extent.of(sharp, prior)
    assert lone.is_open and not lone.has_width and lone.edge_chances.tolist() == [1, 0.9]
    assert lone.widest == pytest.approx(np.exp(0.1645), rel=0.02)


def test_an_edge_that_one_peak_reaches_is_incidental():
    prices = simulate("wall", "clean", 1)[0]
    prices.iloc[100:103, 0] = prices.iloc[100:103, 1] + 12
    values = dict.fromkeys(unknowns_of("band"), 0.5) | dict.fromkeys(ALLOWANCES, 0.0)
    values |= {"centre": 6.75, "band_width": 10.0, "shock_scale": 1.0}
    arrays = {name: np.full(4, value) for name, value in values.items()}
    found = is_incidental(Draws(tb.Arbitrage(prices)._design, "band", arrays))
    assert found.tolist() == [False, True]


def test_a_spell_is_left_out_by_date():
    prices = simulate("linear", "clean", 1, rows=40)[0].drop(pd.Timestamp("1995-05-01"))
    prices.iloc[0, 0] = np.nan
    left = prices_without(tb.Arbitrage(prices)._design, slice(2, 6))
    assert left.index[left["Port"].isna()].month.tolist() == [4, 6, 7]


@pytest.mark.slow
def test_a_floor_is_given_no_ceiling():
    shocks, gap = np.random.default_rng(1).standard_normal((2, 300)), np.zeros(300)
    for t in range(1, 300):
        gap[t] = max(gap[t - 1] + shocks[0, t] - 0.1, 0.0)
    port = 200 + shocks[1].cumsum()
    fit = fitted(pd.DataFrame({"Inland": port + 3 + gap, "Port": port}))
    edges = fit.summary().loc[["threshold[lower]", "threshold[upper]"]]
    assert fit.verdict == "band" and edges["median"].iloc[0] == pytest.approx(3, abs=0.2)
    assert edges["eti89_ub"].iloc[1] == np.inf and "no upper edge" in " ".join(fit.findings())
    assert len(fit.plot_gap().axes[0].collections) == 1
    assert "R-hat is inf" not in str(fit.diagnose())  # an edge that is always open has not stuck


@pytest.mark.slow
def test_a_halved_cost_gets_two_widths():
    fit = fitted(equilibrium(1, halved=True), explanation="band")
    assert fit.allowances().loc["width_change", "posterior"] > 0.9
    assert fit.summary("width_ratio")["median"].item() == pytest.approx(0.5, abs=0.05)
    assert "width went from" in fit.findings()[1] and "tb.TradeCost" in fit.findings()[1]


@pytest.mark.slow
def test_tea_and_gas_are_unrelated(shared):
    prices = read(shared, "tidy/pinksheet_monthly").loc["1990":, ["TEA_MOMBASA", "NGAS_US"]]
    fit = fitted(prices, log=True)
    assert fit.verdict == "unrelated" and "half_life" not in fit.summary().index


@pytest.mark.slow
def test_gold_is_linked_through_four_changes_of_duty(shared):
    prices = read(shared, "known/gold_india_london_duty_daily").loc["2015":, ["india", "london"]]
    fit = fitted(prices.resample("MS").last(), log=True)
    assert fit.probabilities["unrelated"] < 0.05 and "jumps" in fit.findings()[-1]


@pytest.mark.slow
def test_a_width_that_is_only_the_prior_is_not_stated(shared):
    prices = read(shared, "tidy/wfp_kenya_maize_wholesale")[["Nairobi", "Mombasa"]]
    fit = fitted(prices, log=True)
    assert fit.probabilities["unrelated"] < 1 / 11 and "band_width" not in fit.summary().index
    assert not any("band runs from" in " ".join(f.findings()) for f in (fit, fit.given("band")))


@pytest.mark.slow
def test_a_verdict_that_hangs_on_one_spell_is_withheld(shared, tmp_path):
    prices = read(shared, "tidy/pinksheet_monthly").loc["1986":, ["RICE_05", "RICE_25"]]
    fit = tb.load(fitted(prices, log=True).save(tmp_path / "rice.nc"))
    assert fit.probabilities["band"] > 0.95 and fit.verdict == "undecided"
    assert "one spell, 1986-01 to" in fit.findings()[0]


@pytest.mark.slow
@only_in_full_runs
def test_the_koruna_had_a_floor_and_no_ceiling(shared):
    fit = fitted(read(shared, "known/czk_eur_floor_daily"), log=True)
    lower, upper = fit.summary("threshold")["median"]
    assert fit.verdict == "band" and abs(lower) < 0.002 and upper == np.inf
