import re

import arviz as az
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from statsmodels.stats.diagnostic import acorr_ljungbox

import tvecm_bayes as tb
from tvecm_bayes.core.diagnostics import ljung_box
from tvecm_bayes.core.measures import half_life
from tvecm_bayes.core.summary import summarise, tabulate
from tvecm_bayes.core.words import percent, readable, with_direction, with_interval


@pytest.mark.parametrize("kind", ["eti", "hdi"])
def test_agrees_with_arviz_under_its_settings(oil_fit, kind):
    with az.rc_context({"stats.ci_prob": 0.8, "stats.ci_kind": kind}):
        ours = oil_fit.summary("threshold")
        theirs = az.summary(oil_fit.idata, var_names="threshold", round_to="none")
    columns = ["mean", "sd", f"{kind}80_lb", f"{kind}80_ub", "ess_bulk", "ess_tail", "r_hat"]
    assert_allclose(ours[columns], theirs[columns], rtol=1e-9)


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


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize("infinite", [0.0, 0.03, 0.3, 0.7, None])
def test_every_number_that_arviz_has_is_ours(infinite):
    rng = np.random.default_rng(0)
    draws = np.exp(rng.normal(size=(4, 200)).cumsum(axis=1) / 10)
    draws = (
        0 * draws if infinite is None else np.where(rng.random((4, 200)) < infinite, np.inf, draws)
    )
    posterior = xr.Dataset({"x": (("chain", "draw"), draws)})
    ours = summarise(posterior, ["x"], 0.5, None).iloc[0]
    theirs = az.summary(posterior, ci_prob=0.5, round_to="none").iloc[0].dropna()
    shared = theirs.index.intersection(ours.index)
    assert {"mean", "ess_bulk", "ess_tail"} <= set(shared)
    assert_allclose(ours[shared], theirs[shared].astype(float), rtol=1e-9)


@given(st.floats(-1e7, 1e7), st.floats(1e-3, 1e3), st.booleans())
def test_digits_follow_the_width_of_the_interval(centre, width, as_percent):
    draws = centre + width * np.linspace(-1, 1, 101)
    table = tabulate(xr.DataArray(draws[:, None], {"draw": range(101), "x": ["a"]}))
    words = with_interval(draws / 100, percent) if as_percent else with_interval(draws)
    for texts in re.findall(r"-?\d[\d,.e+-]*", words), readable(table).iloc[0]:
        shown = [float(text.replace(",", "")) for text in texts]
        assert_allclose(shown, table.iloc[0], rtol=0, atol=0.3 * width)


def test_a_band_far_from_zero_shows_its_edges():
    process = tb.ThresholdProcess([-2, 3], [[-0.3, 0.1], [0, 0], [-0.2, 0.2]])
    prices = process.simulate(300, random_seed=1)
    far = tb.TVECM(prices.add([150_000, 0]), errors="normal")
    estimate = far.profile_likelihood()
    shown = re.search(r"threshold\[lower\] +(\S+)", repr(estimate))[1]
    assert float(shown) == pytest.approx(estimate.thresholds[0], abs=0.01)
    fit = far.fit(random_seed=1)
    assert re.search(r"from 1[45]\d,\d+\.\d+ \(", " ".join(fit.findings()))


@pytest.mark.parametrize(("sign", "verb"), [(1, "rises"), (-1, "falls")])
def test_a_change_is_written_by_its_size_and_direction(sign, verb):
    draws = sign * np.linspace(-1, 9, 1001)
    assert with_direction(draws, "rises by {}", "falls by {}") == f"{verb} by 4 (-0.45 to 8.45)"
