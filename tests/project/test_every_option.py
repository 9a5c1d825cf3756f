"""Every option of every model meets every public method of its fit, before and after saving.

A new option needs a case in ``CASES``, and a new method its arguments in ``METHODS``.
"""

import inspect
import pickle
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import tvecm_bayes as tb
from tests.effort import only_in_full_runs
from tests.threshold.cases import months, process

pytestmark = pytest.mark.filterwarnings("ignore::tvecm_bayes.SamplingWarning")

DATES = months(100)  # the outside series run on past the prices, for forecasts
PRICES = process().simulate(DATES[:90], start=[80, 80], random_seed=1)
PRICES.iloc[[20, 21, 50], 0] = PRICES.iloc[[50, 70], 1] = np.nan
OUTSIDE = pd.Series(np.random.default_rng(0).normal(5, 1, 100), DATES, name="fuel")
TRIO = PRICES.assign(C=PRICES["B"] + OUTSIDE)
PLACES = pd.DataFrame({"x": [0, 50, 200], "y": [0, 10, 0]}, ["A", "B", "C"])
ROADS = pd.DataFrame({"first": ["A", "B"], "second": ["B", "C"], "paved": [1, 0]})
HALVES = [(DATES[0], DATES[39]), (DATES[44], DATES[89])]
TAILS = {"degrees_of_freedom": tb.Prior("Gamma", alpha=4, beta=0.5)}
EXACT = {"errors": "normal", "missing": "drop"}
PAPER = {"priors": "paper", **EXACT}
COINS = PRICES.round()
FAULTY = {"prices": COINS, "quotes": ["stale", "rounded", "spikes", "noisy"], "quote_step": 1}
MOVING = {"equilibrium": ["shift", "drift", "season", OUTSIDE], "shifts": 2}
SHIPPED = (PRICES["A"] - PRICES["B"]).pipe(lambda gap: gap - gap.clip(*gap.quantile([0.2, 0.8])))
STILL = {"steps": 0, "drift": 0, "season": 0}
CHANGING = {"volatility": "changing"}

# The first cases of Arbitrage and TVECM are among the quick tests.
CASES = {
    "Arbitrage": [
        {"explanation": "band", "log": True, "allowances": {"within_period": 0, "drift": 1}},
        {"prices": COINS, "slope": 0.98, "priors": {"aim": tb.Prior("Beta", alpha=2, beta=1)}},
        {"accept": "jumps", "explanation": "linear", "defaults": "0.2"},
        {"explanation": "unrelated"},
    ],
    "TradeCost": [
        {"log": True, "importer": "A", "cost_moves_with": OUTSIDE, "allowances": {"season": 0}},
        {"accept": "jumps", "flows": SHIPPED, "allowances": STILL, "priors": {"wild_share": 0.01}},
    ],
    "TVECM": [
        {"log": True, "lags": 2, "exog": OUTSIDE, "band_contains": 0.0, "priors": TAILS},
        {},
        {"accept": ["jumps", "zeros"], "regimes": 2, "lags": 0, **EXACT},
        {"slope": "estimate", "band": "inactive", "trend": True},
        {"gap_constant": "estimate", "band": "continuous", "symmetric": True},
        {"slope": 0.98, "gap_constant": 1.0, "band": "equilibrium", "equal_outer": True},
        {"switching": "adjustment", "weakly_exogenous": "B", "seasons": "quarter"},
        {"switch_on": "momentum", "delay": 2, "missing": "drop", "regime_scale": True},
        {"switch_on": OUTSIDE, "seasons": 1, "stretches": HALVES},
        {"thresholds_move_with": "time", "errors": "normal"},
        {"thresholds_move_with": OUTSIDE, "regimes": 2},
        {**FAULTY, **CHANGING, "log": True},
        {**MOVING, "slope": "estimate"},
        {"equilibrium": "shift", "shifts": [DATES[45]], "regimes": 2, **CHANGING, **EXACT},
    ],
    "VECM": [
        {"log": True, "lags": 2, "exog": OUTSIDE, "reference": "A", "priors": TAILS},
        {},
        {"accept": "jumps", "lags": 0, "trend": True, "seasons": "quarter", **EXACT},
        {"slope": "estimate", "constant": "restricted", "stretches": HALVES},
        {"slope": 0.98, "constant": "none", "weakly_exogenous": "B"},
        {"prices": TRIO, "slope": [1.0, 0.98], "seasons": 1},
        {**FAULTY, **CHANGING, "log": True},
        {**MOVING, "slope": "estimate"},
        {"prices": TRIO, "equilibrium": ["shift", "drift"], "quotes": "noisy", "constant": "none"},
    ],
    "PassThrough": [
        {"log": True, "lags": 1, "own_lags": 0, "exog": OUTSIDE, "priors": TAILS},
        {
            "accept": "jumps",
            "slope": 0.98,
            "errors": "normal",
            "trend": True,
            "seasons": 1,
            "stretches": HALVES,
        },
        {**MOVING, **CHANGING},
        {"errors": "sticky"},
    ],
    "Network": [
        {"prices": TRIO, "log": True, "coordinates": PLACES, "covariates": ROADS, "seasons": 1},
        {"prices": TRIO, "distances": tb.markets.distances(PLACES), "priors": {"band": 1}},
        {**FAULTY, "adjacency": [("A", "B")]},
        {"accept": ["jumps", "zeros"], "prices": TRIO},
    ],
    "GapAR": [
        {"log": True, "order": 2, "exog": OUTSIDE, "periods": HALVES[:1], "errors": "student"},
        {},
        {"gap": PRICES["A"] - PRICES["B"], "trend": "n", "priors": {"persistence": 0.5}},
        {
            "accept": "jumps",
            "every": 2,
            "slope": 0.98,
            "trend": "ct",
            "ma_order": 1,
            "exog": OUTSIDE,
        },
        {"gap": COINS, "quotes": FAULTY["quotes"], "quote_step": 1, **CHANGING},
        {**MOVING, "ma_order": 1},
    ],
    "Convergence": [
        {"log": True, "slope": "estimate", "feedback": False, "ma_order": 1, "exog": OUTSIDE},
        {},
        {"accept": "jumps", "slope": "estimate", "anchor": "origin", "order": 2, "path": "abrupt"},
        {"start": DATES[40], "path": "cycle", "delay": 1, "errors": "student", "priors": TAILS},
        {"start": (DATES[30], DATES[50]), "numerator_order": 1, "slope": 0.98, **CHANGING},
    ],
}

SEED = {"random_seed": 1}
WITHOUT_ARGUMENTS = """
    asymmetry class_probabilities conditions diagnose engine findings integration
    log_bayes_factor log_marginal_likelihood missing_prices missing_values pass_through
    persistence_profile plot plot_adjustment plot_classes plot_decay plot_gap plot_joint_thresholds
    plot_long_run_gap plot_persistence plot_prices plot_profile plot_residuals plot_start
    plot_thresholds price_discovery prior_sensitivity regime_probabilities regime_shares residuals
    start_probabilities summary unit_root_probability plot_equilibrium plot_quotes plot_volatility
    allowances equilibrium explanation plot_pull probabilities probability_errors verdict
    widest_band suspect_quotes true_prices granger_causality plot_pass_through plot_difference
    plot_buyer_cost trade_costs isolation alerts plot_routes plot_trade_costs plot_isolation
    plot_alerts anomalies
    cost_changes directions link_probability plot_bounds
"""
METHODS = {name: {} for name in WITHOUT_ARGUMENTS.split()} | {
    "add_groups": SEED,
    "backtest": {"prices": None, "steps": 2, "stride": 2, "draws": 40, **SEED},
    "fitted": {"intervals": True, "draws": 20},
    "historical_decomposition": {"draws": 10},
    "log_score": {"draws": 20},
    "variance_decomposition": {"horizon": 4, "draws": 10, "paths": 4, **SEED},
    "with_prices": {"prices": None},
    "export": {"path": "table.tex"},
    "forecast": {"steps": 3, **SEED},
    "given": {"explanation": "band"},
    "half_life_by_gap": {"draws": 10, "paths": 4, **SEED},
    "impulse_response": {"horizon": 4, "draws": 10, "paths": 4, **SEED},
    "predictive_check": {"draws": 20, **SEED},
    "report": {"path": "page.html"},
    "save": {"path": "again.nc"},
}

# What a case rules out: the method, the option that does so, and words that the error must have.
REFUSALS = {
    ("plot_profile", "regime_scale"): "not defined for regime_scale",
    ("plot_profile", "thresholds_move_with"): "not defined for thresholds_move_with",
    ("compare", "anchor"): "feedback=False",  # that case keeps the leads
    ("plot_profile", "equilibrium"): "no moving equilibrium",
}
ARBITRAGE_REFUSALS = {
    ("regime_probabilities", "linear"): "Only a band",
    ("regime_probabilities", "unrelated"): "Only a band",
    ("equilibrium", "unrelated"): "no equilibrium",
}
ON_NEWER_PRICES = """
    add_groups equilibrium fitted forecast historical_decomposition integration missing_prices
    missing_values regime_probabilities residuals suspect_quotes true_prices
"""
# The methods that need an option, and refuse a model without it.
NEEDS = {"plot_volatility": "volatility", "plot_equilibrium": "equilibrium"}


def public(fit):
    return [name for name in dir(type(fit)) if not name.startswith("_") and name != "idata"]


def call(fit, name):
    if name == "compare":
        return tb.compare({"it": fit}, method="loo", **SEED)
    found = getattr(fit, name)
    if "prices" in METHODS[name]:
        return found(**METHODS[name] | newer(fit.model))
    return found(**METHODS[name]) if callable(found) else found


def newer(model):
    """The model's prices, and four more periods with a hole in them."""
    own = next(iter(model._tables().values()))
    later = (own.iloc[-1] + own.iloc[:4] - own.iloc[4]).set_axis(DATES[90:94])
    later.iloc[1, 0] = np.nan
    stretches = [HALVES[0], (DATES[44], DATES[93])]
    more = {"stretches": stretches} if "stretches" in model._tables() else {}
    return {"prices": pd.concat([own, later]), **more}


def content(result):
    """Check that a result holds something, and return it in a form that compares."""
    if isinstance(result, Figure):
        assert any(ax.has_data() for ax in result.axes)
        return plt.close(result)
    if isinstance(result, Path):
        assert result.stat().st_size > 100
        return None
    if isinstance(result, xr.DataTree):
        groups = [result[name] for name in ("log_likelihood", "log_prior", "posterior_predictive")]
        totals = [float(v.sum(skipna=False)) for group in groups for v in group.data_vars.values()]
        assert len(totals) >= 3 and np.isfinite(totals).all()
        return totals
    if isinstance(result, pd.DataFrame | pd.Series):
        assert result.empty or result.notna().to_numpy().any()
        return result.to_csv()
    if hasattr(result, "idata"):
        return repr(result)
    if hasattr(result, "summary"):
        return repr(result), result._repr_html_(), content(result.summary())
    assert result == result, "NaN"
    return result


@pytest.mark.parametrize("kind", CASES)
def test_the_table_has_every_option(kind):
    _, *options = inspect.signature(getattr(tb, kind)).parameters.values()
    tried = {
        option.name
        for option in options
        for case in CASES[kind]
        if repr(case.get(option.name, option.default)) != repr(option.default)
    }
    assert {option.name for option in options} == tried


@pytest.mark.parametrize(
    ("kind", "case"),
    [
        pytest.param(
            kind,
            case,
            id=f"{kind}-{'-'.join(case)}",
            marks=[pytest.mark.slow] * (k > 0 or kind not in ("Arbitrage", "TVECM")),
        )
        for kind, cases in CASES.items()
        for k, case in enumerate(cases)
    ]
    + [pytest.param("TVECM", PAPER, id="NUTS", marks=[pytest.mark.slow, only_in_full_runs])],
)
def test_every_method_works_and_repeats_on_a_loaded_fit(kind, case, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = next(iter(inspect.signature(getattr(tb, kind)).parameters))
    model = getattr(tb, kind)(**{data: PRICES} | case)
    thin = 1 if case.get("errors") != "normal" else None
    effort = {} if kind in ("Arbitrage", "TradeCost") else {"tune": 40, "thin": thin}
    fit = model.fit(60, chains=2, **effort, cores=1, progressbar=False, **SEED)
    assert set(public(fit)) <= set(METHODS)
    loaded = tb.load(fit.save("fit.nc"))
    assert (repr(loaded), repr(loaded.model)) == (repr(fit), repr(model))
    for name in public(fit) + ["compare"] * (kind not in ("Network", "TradeCost")):
        refusals = [REFUSALS[name, option] for option in case if (name, option) in REFUSALS]
        if name in NEEDS and NEEDS[name] not in {*case, *model._movement}:
            refusals.append(f"{NEEDS[name]} is constant")
        if kind == "Arbitrage" and (
            text := ARBITRAGE_REFUSALS.get((name, case.get("explanation")))
        ):
            refusals.append(text)
        if refusals:
            with pytest.raises(ValueError, match=refusals[0]):
                call(loaded, name)
            continue
        result = call(loaded, name)
        if (found := content(result)) is not None:  # figures and files are made once
            assert found == content(call(fit, name)), name
        if hasattr(result, "findings") and name != "with_prices":
            content(result.plot())
    assert tb.load("again.nc").idata.equals(loaded.idata)
    assert pickle.loads(pickle.dumps(loaded)).idata.equals(loaded.idata)  # with its caches full
    if hasattr(fit, "with_prices"):
        check_on_newer_prices(fit)


def check_on_newer_prices(fit):
    assert fit.with_prices(next(iter(fit.model._tables().values()))).idata.identical(fit.idata)
    carried = call(fit, "with_prices")
    loaded = tb.load(carried.save("newer.nc"))
    kept = 1 if hasattr(fit, "alerts") else None  # a network's other findings follow the prices
    assert repr(loaded) == repr(carried) and carried.findings()[:kept] == fit.findings()[:kept]
    for name in set(public(fit)) & set(ON_NEWER_PRICES.split()):
        if (name, getattr(fit, "explanation", None)) not in ARBITRAGE_REFUSALS:
            assert content(call(loaded, name)) == content(call(carried, name)), name
    assert carried.forecast(1).draws["time"] > DATES[93].to_datetime64()
    assert carried.diagnose().checks
    content(carried.plot())
