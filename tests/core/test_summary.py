import arviz as az
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.stats.diagnostic import acorr_ljungbox

from tvecm_bayes.core.measures import half_life
from tvecm_bayes.core.residuals import ljung_box
from tvecm_bayes.core.summary import summarise, tabulate


@pytest.mark.parametrize("kind", ["eti", "hdi"])
def test_agrees_with_arviz_under_its_settings(oil_fit, kind):
    with az.rc_context({"stats.ci_prob": 0.8, "stats.ci_kind": kind}):
        ours = oil_fit.summary("threshold")
        theirs = az.summary(oil_fit.idata, var_names="threshold", round_to="none")
    columns = ["mean", "sd", f"{kind}80_lb", f"{kind}80_ub", "ess_bulk", "r_hat"]
    assert_allclose(ours[columns], theirs[columns], rtol=1e-3)


def test_infinite_draws_are_counted_and_kept():
    draws = np.r_[np.arange(1.0, 81), np.full(20, np.inf)].reshape(2, 50)
    row = summarise(xr.Dataset({"x": (("chain", "draw"), draws)}), ["x"], 0.9, "eti").iloc[0]
    assert (row["share_infinite"], row["median"], row["eti90_ub"]) == (0.2, 50.5, np.inf)


def test_a_quantity_is_summarised_over_the_draws_in_which_it_exists():
    values = [[1, 1, np.nan], [2, np.nan, np.nan], [6, 5, np.nan]]
    draws = xr.DataArray(values, {"draw": range(3), "regime": list("abc")})
    assert_allclose(tabulate(draws)["median"], [2, 3, np.nan])


@given(st.floats(-1, 3))
def test_a_gap_has_halved_after_its_half_life(total):
    life = half_life(np.array(total))
    if abs(1 - total) >= 1:
        assert life == np.inf
    elif total != 1:
        assert abs(1 - total) ** life == pytest.approx(0.5)


def test_ljung_box_matches_statsmodels():
    values = np.random.default_rng(0).normal(size=200)
    assert ljung_box(values, 7) == pytest.approx(acorr_ljungbox(values, [7])["lb_pvalue"].item())
