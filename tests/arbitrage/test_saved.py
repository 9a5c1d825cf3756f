"""A saved verdict opens, whole. Never write this fixture again."""

from pathlib import Path

import pytest

import tvecm_bayes as tb


def test_format_2():
    fit = tb.load(Path(__file__).with_name("fixtures") / "format_2.nc")
    assert fit.verdict == "band"
    assert fit.probabilities["band"] == pytest.approx(0.999121, abs=1e-5)
    assert fit.model.allowances["drift"] == 0.1
    assert fit.model.priors["aim"] == tb.Prior("Beta", alpha=2.0, beta=1.0)
    assert (
        fit.model.defaults == "0.2" and fit.model.priors["band_width"].distribution == "LogNormal"
    )
    assert not any(fit.model.allowances[name] for name in ("one_edge", "jumps", "own_levels"))
    assert "The band runs from" in " ".join(fit.findings()) and fit.diagnose().checks
    assert {free.name for free in fit.model.build().free_RVs} <= set(fit.idata["posterior"])
    band = fit.given("band")
    assert band.summary("threshold")["median"].tolist() == pytest.approx(
        [0.003615, 0.03513], abs=1e-5
    )
    # This depends on the data, every option and the draws together.
    assert band.equilibrium()["median"].sum() == pytest.approx(2.34026, rel=1e-4)
    assert fit.forecast(2, random_seed=1).summary().notna().all(axis=None)
