"""Draws from a user's extended graph become a full fit."""

from contextlib import nullcontext

import numpy as np
import pymc as pm
import pytensor
import pytest
import xarray as xr

import tvecm_bayes as tb
from tests.effort import slow_except
from tests.parts.cases import SHORT, fit, prices
from tests.threshold.cases import draws_of, process, with_holes

pytestmark = pytest.mark.filterwarnings(*SHORT)
TABLE = with_holes(prices(50), 0.05, 1)
QUIET = {"cores": 1, "random_seed": 1, "quiet": True, "compute_convergence_checks": False}


def prior_as_posterior(model):
    with model.build() as graph, pytensor.config.change_flags(mode="FAST_COMPILE"):
        pm.Normal("added", graph["degrees_of_freedom"], 1)
        with pytest.warns(UserWarning, match="Potentials") if graph.potentials else nullcontext():
            tree = pm.sample_prior_predictive(10, random_seed=1)
    return xr.DataTree.from_dict(
        {"posterior": tree["prior"], "observed_data": tree["observed_data"]}
    )


@pytest.mark.parametrize(
    "kind", slow_except([tb.VECM, tb.TVECM, tb.GapAR, tb.Convergence], tb.VECM)
)
def test_the_fit_has_the_engines_variables_and_the_users(kind, tmp_path):
    model = kind(TABLE, errors="student", volatility="changing")
    tree = prior_as_posterior(model)
    found = tb.load(model.from_idata(tree).save(tmp_path / "fit.nc"))
    own = fit(model, 10, chains=1, tune=5).idata["posterior"]
    assert {k: v.shape for k, v in found.idata["posterior"].items()} == {
        "added": (1, 10),
        **{k: v.shape for k, v in own.items()},
    }
    np.testing.assert_array_equal(found.idata["posterior/added"], tree["posterior/added"])
    assert np.isfinite(found.forecast(2, random_seed=1).draws).all()
    with pytest.raises(ValueError, match="would lose what was added"):
        tb.compare({"extended": found}, method="lfo")


def test_refusals():
    model = tb.VECM(TABLE)
    tree = prior_as_posterior(model)
    with pytest.raises(TypeError, match="DataTree"):
        model.from_idata(tree["posterior"].to_dataset())
    with pytest.raises(ValueError, match="other prices"):
        tb.VECM(2 * TABLE).from_idata(tree)
    with pytest.raises(ValueError, match="lack the variable 'volatility"):
        model.replace(volatility="changing").from_idata(tree)


@pytest.mark.slow
def test_the_step_method_leaves_the_parts_to_pymc(tmp_path):
    table = prices(60, process=process(), quotes={"stale": [0.3, 0]})
    model = tb.TVECM(table, quotes="stale", equilibrium="season")
    with model.build() as graph:
        pm.Normal("survey", graph["band_width"], 0.1, observed=[3.0])
        tree = pm.sample(300, tune=200, chains=1, step=tb.ThresholdStep(model), **QUIET)
    found = model.from_idata(tree)
    assert draws_of(found, "band_width").mean() == pytest.approx(3, abs=0.2)
    expected = draws_of(fit(model), "stale_share").mean(axis=0)
    np.testing.assert_allclose(draws_of(found, "stale_share").mean(axis=0), expected, atol=0.03)
    assert "stale quotes" in found.report(tmp_path / "page.html").read_text(encoding="utf-8")
