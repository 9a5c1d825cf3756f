"""A threshold fit claims a band only where the gap closes faster outside than inside."""

import pytest

import tvecm_bayes as tb


@pytest.mark.parametrize(
    ("adjustment", "said", "unsaid"),
    [
        ([[-0.4, 0.2], [0, 0], [-0.3, 0.3]], ["support a band", "Inside the band"], "differ in"),
        (
            [[-0.5, 0.2], [0, 0], [0.3, 0.33]],
            ["The regimes differ, but", "differ in a price's response", "Do not read"],
            "the band",
        ),
    ],
)
def test_regimes_that_differ_need_not_be_a_band(adjustment, said, unsaid):
    process = tb.ThresholdProcess([-2, 2], adjustment, covariance=[[1, 0.4], [0.4, 0.8]])
    model = tb.TVECM(process.simulate(600, random_seed=1), errors="normal")
    text = " ".join(model.fit(random_seed=1, progressbar=False).findings())
    assert all(words in text for words in [*said, "tb.Arbitrage"]) and unsaid not in text
