"""The grid's bounds and vector code, against the same sums done in full."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import logsumexp

import tvecm_bayes as tb
from tests.threshold.cases import QUIET, draws_of, process, variant
from tvecm_bayes.core.parallel import Workers
from tvecm_bayes.threshold.grid import exact, reml
from tvecm_bayes.threshold.grid.cells import build_cells
from tvecm_bayes.threshold.layout import build_layout


def grid_of(model):
    design, priors = model._design, model._priors
    with Workers(1) as workers:
        cells = build_cells(design.reference.switch, priors.threshold)
        return exact.ExactPosterior(design, priors, cells, workers)


@pytest.mark.parametrize("name", ["plain", "contains", "inactive", "continuous", "two regimes"])
def test_no_cell_loses_mass_and_none_gains_more_than_its_credit(name):
    grid = grid_of(variant(name, 300)[1].replace(errors="normal"))
    every_cell = np.arange(len(grid.cells.lower)), slice(0, len(grid.cells.upper))
    whole = grid._log_masses(*every_cell, -np.inf)
    exists = np.isfinite(whole)
    for credit in np.quantile(whole[exists], [0.1, 0.5, 0.9, 1]):
        pruned = grid._log_masses(*every_cell, credit)
        assert (np.isfinite(pruned) == exists).all()
        shortfall = np.logaddexp(whole[exists], credit) - pruned[exists]
        assert (pruned[exists] > whole[exists] - 1e-9).all() and shortfall.min() > -1e-9
    assert shortfall.max() > 1e-6  # terms were skipped


def test_skipping_changes_neither_the_evidence_nor_the_posterior(monkeypatch):
    model = tb.TVECM(process().simulate(700, random_seed=1), errors="normal")
    assert grid_of(model)._credit() > -np.inf
    pruned = model.fit(random_seed=1, **QUIET)
    monkeypatch.setattr(exact, "FEWEST_TO_PRUNE", np.inf)
    whole = model.fit(random_seed=2, **QUIET)
    assert pruned.log_marginal_likelihood == pytest.approx(whole.log_marginal_likelihood, abs=2e-3)
    for name in "threshold", "shrinkage":
        assert stats.ks_2samp(draws_of(pruned, name), draws_of(whole, name)).pvalue.min() > 1e-3


@pytest.mark.parametrize("name", ["plain", "inactive", "two regimes"])
def test_the_fine_rule_drops_only_negligible_nodes(name):
    grid = grid_of(variant(name, 300)[1].replace(errors="normal"))
    rng = np.random.default_rng(0)
    cells, coarse = grid.propose(rng.random(300), power=0.3)
    rest = rng.random((300, 2)), rng.random(300)
    with Workers(1) as grid._workers:
        cut, whole = (grid.refine(cells, each, *rest) for each in (coarse, coarse - np.inf))
    assert_allclose(cut[0], whole[0], rtol=0, atol=1e-6)
    assert (cut[0] < whole[0]).any() and (cut[1] == whole[1]).all()


def surface_of(model):
    design = model._design
    cells = build_cells(design.reference.switch, model._priors.threshold)
    return reml.RemlSurface(design, build_layout(design.options, len(design.terms)), cells)


@given(
    st.integers(0, 2**32 - 1),
    st.sampled_from([1e-3, 1.0, 500.0]),
    st.sampled_from([1.0, 3.0, 50.0]),
    st.integers(0, 2),
    st.sampled_from([{}, {"switching": "adjustment"}, {"weakly_exogenous": "B"}, {"regimes": 2}]),
)
def test_no_maximum_of_the_reml_likelihood_exceeds_its_bound(seed, units, tails, lags, options):
    rng = np.random.default_rng(seed)
    prices = process().simulate(90, random_seed=seed) + rng.standard_t(tails, (90, 2))
    prices.columns = ["A", "B"]
    surface = surface_of(tb.TVECM(prices * units, lags=lags, quotes="exact", **options))
    with Workers(1) as workers:
        for *block, values in surface.blocks(workers):
            bounds, exists = surface.bounds(block), np.isfinite(values)
            assert (bounds >= values - 1e-6).all()
            assert np.median(bounds[exists] - values[exists]) < 30


def test_empirical_bayes_leaves_out_no_more_than_it_says(monkeypatch):
    model = tb.TVECM(process().simulate(900, random_seed=1), errors="normal")
    surface = surface_of(model)
    with Workers(1) as workers:
        kept = sum(np.isfinite(values).sum() for *_, values in surface.blocks(workers))
    assert kept < 0.9 * surface.cells.count
    pruned = model.empirical_bayes(progressbar=False)
    monkeypatch.setattr(reml, "FEWEST_TO_PRUNE", np.inf)
    whole = model.empirical_bayes(progressbar=False)
    assert pruned.max_log_marginal == whole.max_log_marginal
    moved = (pruned.posterior["probability"] - whole.posterior["probability"]).abs().sum()
    assert moved < reml.LEFT_OUT


@pytest.mark.parametrize("lags", [0, 1, 2, 5])
def test_any_size_of_matrix_matches_numpy(oil, lags):
    grid = grid_of(tb.TVECM(oil[:90], log=True, lags=lags, errors="normal"))
    nodes, size, row = grid._nodes, grid._tables.size, 20
    found = grid._log_masses(np.array([row]), slice(0, len(grid.cells.upper)), -np.inf)[0]
    for column in 20, 63, 70:
        tile, lane = divmod(column, 64)
        matrix = np.zeros((nodes.lower.shape[1], nodes.upper.shape[1], size, size))
        matrix[..., *np.tril_indices(size)] = (
            nodes.lower[row, :, None] + nodes.upper[tile, ..., lane]
        )
        pivots = 2 * np.log(np.linalg.cholesky(matrix).diagonal(axis1=-2, axis2=-1))
        terms = -pivots[..., :-2].sum(axis=-1) - grid._dof / 2 * pivots[..., -2:].sum(axis=-1)
        terms += nodes.lower_weight[row, :, None] + nodes.upper_weight[tile, :, lane]
        assert_allclose(found[column], logsumexp(terms) + grid._upper_mass[tile, lane], atol=1e-7)
