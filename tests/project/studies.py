"""What each study in ``models/`` must print under ``--quick``, within a short run's noise."""

import re

import numpy as np
from numpy.testing import assert_allclose


def rows(text, label):
    """Return the numbers that follow a label, by (line, column)."""
    lines = re.findall(rf"(?:^| ){label}((?: +-?\d+\.\d+)+) *$", text, flags=re.M)
    assert lines, f"no row {label!r}"
    return np.array([line.split() for line in lines], dtype=float)


def brunt_cannon(text):
    sampled, averaged = rows(text, "sampled"), rows(text, "averaged")
    assert_allclose(sampled[:, :2], [[7.7, 7.7], [3.7, 3.7]], rtol=0.2)
    assert (averaged[:, 1] > 1.15 * sampled[:, 1]).all()
    assert rows(text, "none") > 1.3 * rows(text, "restricted")
    assert_allclose(rows(text, "their sum"), rows(text, "simulated"), rtol=0.15)


def false_bands(text):
    """The first column is Arbitrage's share of bands, and the last but one its error in width."""
    none, band = (rows(part, "all +all")[0] for part in text.split("A band:"))
    assert none[0] == 0 and band[0] == 1 and band[-2] < 0.25


def choosing_regimes(text):
    """The columns after the first are the three rules of evidence."""
    linear, band = np.split(rows(text, "(?:normal|student)")[:, 1:], 2)
    assert linear.mean() < 1 / 3 < band.mean()


def forecast_coverage(text):
    """On oil, each model's interval score is of the order of the random walk's."""
    scores = rows(text, r"\d")[:4, 3:]
    assert (np.abs(np.log(scores[:, :2] / scores[:, 2:])) < np.log(3)).all()
    assert scores[2, 0] > 2 * scores[0, 0]  # a price is harder to foresee than the gap


def froot_kim_rogoff(text):
    _, _, likelihood, error, posterior = rows(text, "annual").T
    assert_allclose(error, [0.022, 0.024, 0.027], rtol=0.5)
    assert (np.abs(likelihood - [0.839, 0.894, 0.784]) < 3.3 * error).all()
    assert (np.abs(posterior - likelihood) < error).all()


def garcia_hiernaux_guerrero(text):
    missed = rows(text, "gain, posterior") - [0.35, 0.57, 0.38, 0.48]
    assert (np.abs(missed) < 3.3 * np.array([0.11, 0.13, 0.15, 0.08])).all()
    assert_allclose(rows(text, "persistence, posterior")[0], [0.46, 0.56, 0.70, 0.54], atol=0.23)
    assert rows(text, "interval covers the start").mean() >= 0.5


def greb(text):
    """The last three designs jump at the band's edge, so there the data must beat the prior."""
    fit, prior = (rows(text.split("\njump")[1], name)[:, :2] for name in ("fit", "prior alone"))
    assert (fit.sum(axis=1) < prior.sum(axis=1)).all()


def kuiper(text):
    table = rows(text.split("Size and power")[0], r"\d+")
    assert table.shape == (24, 8) and table[0, 1] == 0.15
    assert_allclose(table[:, 0], table[:, 1], atol=0.0011)
    assert ((table[:, 5] < table[:, 2]) & (table[:, 2] < table[:, 7])).all()


def pooling(text):
    for name in "median size of error", "median interval width":
        separate, pooled, _ = rows(text, name)[0]
        assert pooled < separate
    assert rows(text, "coverage")[0, :2].min() > 0.6


def robustness(text):
    """The band is 5 wide."""
    student, normal, latent = (rows(text, name)[0] for name in ("student", "normal", "latent"))
    assert max(student[1], latent[1]) < 1 and student[3] < normal[3]


def sizes(text):
    """Pooled over the tests: the last two columns are the true null's and the false one's."""
    cells = re.findall(r"\| (\d+)[^|]*\| (\d+)[^|]*\|$", text, flags=re.M)
    size, power = np.array(cells, dtype=float).mean(axis=0)
    assert len(cells) >= 30 and size < 15 and power > 50


def faulty_quotes(text):
    for fault in "stale", "shift":
        plain, mended = rows(text, fault)[0, :2]
        assert abs(mended - 0.2) < min(0.07, abs(plain - 0.2))
    assert min(rows(text, "precision").item(), rows(text, "recall").item()) > 0.7


def rockets_and_feathers(text):
    """Where the gasoline prices are at hand, rises reach the East Coast's pumps first."""
    if "Skipped" not in text:
        rise, fall, later_rise, later_fall, _, low, *_ = rows(text, r"asymmetric\)")[0]
        assert rise > 1.5 * fall and later_rise > later_fall and low > 0
    assert rows(text, "(?:heavy tails|drift|shocks grow with the cost)")[:, 0].mean() < 25
    truth, median, _ = rows(text, r"impact\[\w+\]").T
    assert_allclose(median, truth, atol=0.06)
    asymmetric, rise, fall, *_ = rows(text, "reprices in 50% and 15%")[0]
    assert asymmetric == 100 and rise > 2 * fall


def network(text):
    """The columns begin with the shares of the three verdicts, and the coverage of prices."""
    band, *_, coverage, _, _, error = rows(text, "band")[0]
    assert band == 1 and 0.8 < coverage < 0.96 and error < 0.4
    assert re.search(r"^linear +0\.000", text, flags=re.M)
    if "Skipped" not in text:
        holes, forecasts = (rows(part, "Kenya")[0] for part in text.split("Forecasts"))
        assert holes[2] < 1.1 and 0.75 < holes[3] < 0.98 and len(forecasts) == 6


def own_models(text):
    """The Nile fell after 1898, and the disasters from about three a year to one around 1890."""
    (nile, coal), rates = rows(text, r"y_threshold\[0\]"), rows(text, r"rate\[\d\]")
    assert 1898 <= nile[0] < 1899 and nile[2] - nile[1] < 6
    assert 1885 < coal[1] < 1890 < coal[2] < 1899
    assert_allclose(rates[:, 0], [3.1, 0.92], rtol=0.05)


def trade_cost(text):
    """The columns begin with the share stated, the error, the coverage and the share changed."""
    stated, error, _, changed, dated, _, quantile, classical = rows(text, "step")[0]
    assert stated == changed == dated == 1 and error < min(0.05, quantile, classical)
