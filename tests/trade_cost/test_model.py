"""The sampler against the graph and an exact posterior; invariances; saving; and bad input."""

import pickle
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
import xarray as xr
from scipy import special, stats

import tvecm_bayes as tb
from tests.trade_cost.cases import CONSTANT, KNOWN, QUIET, markets
from tvecm_bayes.trade_cost import equation

pytestmark = pytest.mark.filterwarnings(
    "ignore::tvecm_bayes.SamplingWarning", "ignore::tvecm_bayes.WeakEvidenceWarning"
)
PRICES, FLOWS = markets(30.0, 20.0, rows=40)
HOLES = PRICES.mask(np.random.default_rng(1).random(PRICES.shape) < 0.06)
SERIES = pd.DataFrame(np.random.default_rng(2).normal(size=(40, 2)), PRICES.index, ["fuel", "duty"])
EVERYTHING = {"flows": FLOWS.mask(FLOWS.index.month == 3), "cost_moves_with": SERIES}
MODELS = {
    "everything": lambda: tb.TradeCost(HOLES, log=True, **EVERYTHING),
    "one way": lambda: tb.TradeCost(HOLES, log=False, importer="Port", priors=KNOWN),
    "constant": lambda: tb.TradeCost(
        PRICES,
        log=False,
        allowances=CONSTANT | {"asymmetry": 0},
        priors={"inside_mean": tb.Prior("Normal", sigma=tb.Prior("HalfNormal", sigma=20))},
    ),
}


@pytest.fixture(autouse=True)
def interpreted():
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        yield


def prior_as_fit(model, draws=12):
    prior = model.prior_predictive(draws, random_seed=1)["prior"].to_dataset()
    return model.from_idata(xr.DataTree.from_dict({"posterior": prior}))


@pytest.mark.parametrize("case", MODELS)
def test_the_sampler_and_the_fit_have_the_graphs_likelihood(case):
    model = MODELS[case]()
    fit, graph = prior_as_fit(model), model.build()
    assert {each.name for each in graph.free_RVs} == set(model._priors.free_variables)
    theirs = pm.compute_log_likelihood(fit.idata, model=graph, extend_inferencedata=False, **QUIET)
    ours = fit.add_groups("log_likelihood")["log_likelihood/gap"]
    np.testing.assert_allclose(theirs["gap"], ours, rtol=1e-7, atol=1e-9)
    jacobian = np.log(model.prices.dropna()["Inland"]).sum() * model.log
    np.testing.assert_allclose(model._log_likelihood(fit._values), ours.sum("time")[0] + jacobian)


def test_the_sampler_finds_the_exact_posterior_of_a_cost_that_may_step():
    """Only the cost is unknown, so quadrature gives the answer. The step is small and in doubt."""
    prices, _ = markets(np.where(np.arange(60) < 30, 30.0, 26.0), rows=60, noise=2.5)
    fixed = {"noise_scale": 2.2, "step_count": 1.0}
    fixed["inside_mean"] = tb.Prior("Normal", sigma=1e-6)
    allowances = CONSTANT | {"steps": 0.3, "asymmetry": 0}
    model = tb.TradeCost(prices, log=False, allowances=allowances, priors=KNOWN | fixed)
    prior = model.priors["base_cost"].parameters
    costs = stats.lognorm(prior["sigma"], 0, np.exp(prior["mu"])).ppf(np.arange(0.5, 2000) / 2000)
    values = {"base_cost": np.r_[costs, 1], "has_steps": np.r_[0 * costs, 1], "inside_mean": 0.0}
    logs = model._log_likelihood(model._priors.with_fixed(values))
    exact = special.softmax(logs + np.log(np.r_[np.full(2000, 0.7 / 2000), 0.3]))
    assert 0.05 < exact[-1] < 0.95
    mean = np.average(costs, weights=exact[:-1])
    sd = np.sqrt(np.average((costs - mean) ** 2, weights=exact[:-1]))

    found = model.fit(250, random_seed=1, **QUIET)._pooled
    assert found["has_steps"].mean() == pytest.approx(exact[-1], abs=0.06)
    constant = found["base_cost"][found["has_steps"] == 0]
    assert [constant.mean(), constant.std()] == pytest.approx([mean, sd], abs=0.25 * sd)


def test_the_chances_of_a_flow_sum_to_one_after_any_record():
    values = {"flow_repeated": 0.3, "flow_missed": 0.2, "flow_stray": 0.1, "flow_blocked": 0.6}
    table = equation.flow_table({name: np.array(value) for name, value in values.items()})
    chances = {}
    for last, now in product((np.nan, -1, 0, 1), (-1, 0, 1)):
        flows = FLOWS.copy()
        flows.iloc[:2] = last, now
        design = tb.TradeCost(PRICES, log=False, importer="Inland", flows=flows)._design
        chances[str(last), now] = table[equation.flow_codes(design)[1]]
    np.testing.assert_allclose(pd.DataFrame(chances).T.groupby(level=0).sum(), 1)
    assert chances["nan", 1] == pytest.approx(0.1 / 3 + 0.9 * np.array([0, 0.8, 0.4, 0, 0]))


def test_swapping_the_columns_and_changing_the_unit_change_nothing_else():
    first = tb.TradeCost(HOLES, log=False, **EVERYTHING)
    turned = EVERYTHING | {"flows": -EVERYTHING["flows"]}
    second = tb.TradeCost(100 * HOLES[["Port", "Inland"]], log=False, **turned)
    ones, others = (each._samplers(tb.engines.smc.Effort(2, 5, 1, 0)) for each in (first, second))
    for one, other in zip(ones, others, strict=True):
        points = np.random.default_rng(0).random((30, len(one.target.coordinates)))
        members = np.arange(30) % len(one.target.log_priors)
        change = one.target(points, members) - other.target(points, members)
        np.testing.assert_allclose(change, len(HOLES.dropna()) * np.log(100), rtol=1e-6)


def test_a_seed_gives_the_same_draws_on_any_number_of_cores():
    allowances = CONSTANT | {"steps": 0.5, "asymmetry": 0}
    model = tb.TradeCost(PRICES, log=False, allowances=allowances, priors=KNOWN)
    one, two = (model.fit(10, random_seed=3, cores=cores, **QUIET) for cores in (1, 2))
    xr.testing.assert_identical(one.idata["posterior"], two.idata["posterior"])


@pytest.mark.parametrize("case", MODELS)
def test_a_fit_is_saved_and_pickled_whole(case, tmp_path):
    fit = prior_as_fit(MODELS[case]())
    for copy in tb.load(fit.save(tmp_path / "fit.nc")), pickle.loads(pickle.dumps(fit)):
        assert repr(copy.model) == repr(fit.model)
        assert copy.findings() == fit.findings()
        pd.testing.assert_frame_equal(copy.trade_costs(), fit.trade_costs(), check_index_type=False)


def test_a_fit_saved_in_format_3_opens_with_its_answers():
    fit = tb.load(Path(__file__).parent / "saved" / "format_3.nc")
    assert fit.model.importer == "Inland" and list(fit.model.cost_moves_with) == ["fuel"]
    assert fit.summary("mean_cost")["mean"].tolist() == pytest.approx([30.213281])
    assert fit.trade_costs()["median"].mean() == pytest.approx(30.22, abs=0.1)  # drawn again


def test_setting_the_effect_reaches_the_gap():
    priors = KNOWN | {"parity_persistence": 1.0, "resumption": 1.0, "noise_scale": 0.01}
    priors |= {"outside_chance": 0.0, "outside_persistence": 0.0, "wild_share": 0.0}
    options = {"importer": "Inland", "cost_moves_with": SERIES, "allowances": CONSTANT}
    graph = tb.TradeCost(PRICES, log=False, priors=priors, **options).build()
    changed = pm.do(graph, {"cost_effect": np.array([2.0, -1.0]), "base_cost": 30.0})
    expected = 30 + (SERIES - SERIES.mean()) @ [2, -1]
    np.testing.assert_allclose(pm.draw(changed["gap"], random_seed=1), expected, atol=2)


def test_cells_are_narrow_where_a_wide_gap_rests_on_a_sharp_bound():
    rng = np.random.default_rng(0)
    gap = np.where(rng.random(400) < 0.15, 3 + rng.normal(0, 0.05, 400), rng.exponential(30, 400))
    port = 500 + rng.normal(0, 5, 400).cumsum()
    edges = tb.TradeCost(np.c_[port + gap, port], log=False)._design.edges
    assert (np.diff(edges) > 0).all()
    assert np.diff(edges)[np.searchsorted(edges, 3) - 1] < 0.15 < edges[-1] / 500


LEVEL = PRICES.assign(Inland=PRICES["Port"] + 90 + SERIES["fuel"])


@pytest.mark.parametrize(
    ("prices", "options", "error", "message"),
    [
        (PRICES.assign(Other=PRICES["Port"] + 1), {}, tb.DataError, "takes two markets"),
        (PRICES[:20], {}, tb.DataError, "only 20 months"),
        (PRICES.assign(Inland=PRICES["Port"] + 5), {}, tb.DataError, "never changes"),
        (PRICES, {"importer": "Oslo"}, ValueError, "Inland and Port; not 'Oslo'"),
        (LEVEL, {"importer": "Port"}, tb.DataError, "Port is nearly always the cheaper"),
        (PRICES, {"flows": -FLOWS}, tb.DataError, "change their sign"),
        (PRICES, {"flows": SERIES}, tb.DataError, "has 2 columns"),
        (PRICES, {"flows": FLOWS * np.nan}, tb.DataError, "no value"),
        (PRICES, {"cost_moves_with": SERIES[1:]}, tb.DataError, "fuel has no value for 2000-01"),
        (PRICES, {"cost_moves_with": SERIES.assign(duty=1)}, tb.DataError, "duty is constant"),
        (PRICES, {"allowances": {"step": 1}}, ValueError, "must be one of"),
        (PRICES, {"allowances": {"steps": 2}}, ValueError, "be a probability"),
        (PRICES, {"allowances": ["steps"]}, TypeError, "maps names"),
        (PRICES.to_numpy(), {"allowances": {"season": 1}}, ValueError, "two years of dated"),
        (PRICES, {"priors": {"resumption": 0.1}}, ValueError, "no prior named"),
        (PRICES, {"priors": {"base_cost": 30}}, ValueError, "cannot be fixed"),
        (PRICES, {"priors": {"base_cost": tb.Prior("Normal")}}, ValueError, "be positive"),
        (PRICES, {"priors": {"noise_memory": 1}}, ValueError, "under 1"),
    ],
)
def test_bad_input_is_refused(prices, options, error, message):
    with pytest.raises(error, match=message):
        tb.TradeCost(prices, log=False, **options)


def test_draws_of_another_graph_are_refused():
    with pytest.raises(ValueError, match="lack step_count"):
        MODELS["everything"]().from_idata(prior_as_fit(MODELS["constant"]()).idata)
