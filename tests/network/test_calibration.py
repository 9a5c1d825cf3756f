"""Calibration by simulation, and verdicts on countries that the model did not make."""

import numpy as np
import pytest
from scipy import stats

import tvecm_bayes as tb
from models.simulators.countries import simulate
from tests.effort import FULL_RUNS, only_in_full_runs
from tests.network import cases
from tests.network.cases import IS_MISSING, QUIET

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings(cases.SHORT)]

RANKED = [name for name in cases.LAWS if name != "pull_to_common"]
RANKED += ["band", "trade_cost", "route_pull", "common_pull", "local_scale", "openness"]
FAULTS = {
    "stale_share": tb.Prior("Beta", alpha=2, beta=10),
    "quote_noise": tb.Prior("HalfNormal", sigma=0.3),
}


def one_run(rng, is_faulty):
    true = cases.with_derived(cases.from_the_prior(rng))
    true |= {"quote_noise": np.abs(rng.normal(0, 0.3, 4)), "stale_share": rng.beta(2, 10, 4)}
    noise = is_faulty * true["quote_noise"] * rng.standard_normal(IS_MISSING.shape)
    # The first quotes are given, so it is the first true prices that lie about them.
    prices, shocks = cases.simulated(true, rng, cases.FIRST_ROW - noise[0])
    true["level"] = true["level"] - noise[0].mean()  # from the first quotes' mean
    quotes, last = prices + noise, cases.FIRST_ROW
    for t in range(1, len(quotes)) if is_faulty else ():
        quotes[t] = np.where(rng.random(4) < true["stale_share"], last, quotes[t])
        last = np.where(IS_MISSING[t], last, quotes[t])
    options = {"quotes": ["stale", "noisy"], "priors": FAULTS} if is_faulty else {}
    fit = cases.model_of(quotes, **options).fit(
        49, chains=1, thin=4, tune=80, random_seed=rng, **QUIET
    )
    draws, names = fit._pooled, RANKED + list(FAULTS) * is_faulty
    pairs = [(draws[name], true[name]) for name in names]
    pairs += [(draws["missing_price"][:, ::6], prices[IS_MISSING][::6])]
    pairs += [(draws["common_shock"][:, [5, 20]], shocks[[5, 20]])]
    if is_faulty:
        pairs += [(draws["true_price"][:, 5::25], prices[~IS_MISSING][5::25])]
    # Ties, as among the costs of 0, are broken at random.
    ranks = [(a < b).sum(axis=0) + rng.integers((a == b).sum(axis=0) + 1) for a, b in pairs]
    return np.hstack(ranks), fit.probabilities["band"], true["band"]


@pytest.mark.parametrize("is_faulty", [False, True])
def test_the_truth_ranks_uniformly_among_the_draws(is_faulty):
    rng = np.random.default_rng(0)
    runs = [one_run(rng, is_faulty) for _ in range(250 if FULL_RUNS else 40 + 40 * is_faulty)]
    ranks, chances, bands = map(np.array, zip(*runs, strict=True))
    counts = [np.bincount(column // 10, minlength=5) for column in ranks.T]
    p_values = stats.chisquare(counts, axis=1).pvalue
    surprise = (bands - chances).sum() / np.sqrt((chances * (1 - chances)).sum())
    print(len(runs), "runs; p-values", p_values.round(3), "surprise", surprise)
    assert p_values.min() > 0.01 / len(p_values)
    assert abs(surprise) < 3


@pytest.mark.parametrize("kind", ["uneven", "faulty"])
def test_no_band_is_invented(kind):
    country = simulate(100, kind)
    model = tb.Network(country.prices, log=True, coordinates=country.coordinates)
    assert model.fit(50, chains=2, random_seed=1, **QUIET).verdict != "band"


def test_annealed_crossings_give_the_odds_of_direct_ones():
    from tvecm_bayes.engines.evidence import log_bayes_factor
    from tvecm_bayes.engines.runner import Runner
    from tvecm_bayes.network.kernel.chains import Annealing, NetworkKernel, Warp

    kernel = NetworkKernel(cases.example(7)[-1]._priors, 2, np.random.default_rng(0))
    ends = kernel.explanations
    with Runner(1) as runner:
        for each in ends.values():
            runner.warm_up(each, 200)
        warp = Warp(kernel.problem, [each.late("position") for each in ends.values()])
        direct, annealed = (
            log_bayes_factor(*runner.run(Annealing(ends, warp, stops), crossings).values())
            for crossings, stops in [(600, 0), (100, 8)]
        )
    error = np.hypot(direct[1], annealed[1])
    assert error < 0.3 and abs(direct[0] - annealed[0]) < 3.5 * error


@only_in_full_runs
def test_uganda_converges_at_the_defaults(shared):
    import pandas as pd

    stem = shared / "data/tidy/wfp_uganda_beans_retail"
    prices = pd.read_csv(f"{stem}.csv", index_col=0, parse_dates=True)
    model = tb.Network(prices, log=True, coordinates=pd.read_csv(f"{stem}_markets.csv"))
    assert model.fit(random_seed=1, progressbar=False).diagnose().ok
