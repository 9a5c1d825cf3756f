"""What a network's page adds to that of any fit, which ``test_page.py`` checks."""

import re

import numpy as np
import pytest

import tvecm_bayes as tb
from tests.network.calm import calm_country
from tests.report.test_page import Page

pytestmark = pytest.mark.filterwarnings(
    "ignore::tvecm_bayes.SamplingWarning", "ignore::tvecm_bayes.WeakEvidenceWarning"
)
NAMES = ["Stopped", '<i>"Dear" $a$', "Late", "Llanfairpwllgwyngyllgogerychwyrndrobwll", "Silent"]


def fitted(prices):
    return tb.Network(prices, log=True, priors={"band": 1}).fit(
        10, chains=1, tune=20, thin=1, random_seed=1, progressbar=False
    )


@pytest.fixture(scope="module")
def fit():
    prices = 300 * calm_country(0, markets=5, months=60).set_axis(NAMES, axis=1)
    prices.iloc[-8:, 0] = prices.iloc[-1, 2] = prices.iloc[:, 4] = prices.iloc[30, 1] = np.nan
    prices.iloc[-4:, 1] *= [1.3, 1.7, 2.2, 2.8]
    return fitted(prices)


def test_it_opens_with_each_market_s_latest_price(fit, tmp_path, monkeypatch, browser):
    monkeypatch.setattr(type(fit), "_figures", lambda self: {})
    path = fit.report(tmp_path / "page.html", commodity="<i>Maize", unit="<i>$ per kg")
    markup, dear = path.read_text(encoding="utf-8"), fit.model.prices[NAMES[1]].to_numpy()
    page = Page(markup)
    assert "<i>Maize: prices in <i>$ per kg, December 2005" in page.text and "i" not in page.tags
    table = markup.split("<tbody>")[1].split("</tbody>")[0]
    rows = [[Page(c).text for c in re.findall("<t[hd].*?</t[hd]>", r)] for r in table.split("<tr>")]
    changes = [f"{dear[-1] / dear[-1 - back] - 1:+.0%}" for back in (1, 12)]
    assert rows[1][:5] == [NAMES[1], f"{dear[-1]:,.0f}", *changes, "very high"]
    assert float(rows[1][5]) > 1 and rows[-1][0] == "Stopped (Apr 2005)"
    assert "Late (Nov 2005)" in page.text and "no prices for Silent" in page.text
    assert f"of 3 graded markets: {NAMES[1]}" in page.text
    assert not re.search(r"\w\(\)|\b(fit|tb)\.\w", page.text.split("Code to reproduce")[0])

    plots = re.findall("(?s)<svg.*?</svg>", markup)
    line = re.search('<path d="(.*?)"', plots[0])[1]
    heights = np.array(re.findall(r" (\d+)h0", line), float)
    assert len(plots) == 4 and line.count("M") == 2 and 'class="very-high" cx="240"' in plots[0]
    assert np.corrcoef(heights, dear[np.isfinite(dear)])[0, 1] < -0.999
    assert browser.faults(path) == []


def test_the_map_shows_the_grades_and_routes_are_named(fit):
    ax = fit.plot_routes().axes[0]
    points = {each.get_label(): len(each.get_offsets()) for each in ax.collections}
    assert points["very high"] == 1 and points["no recent grade"] == 2
    names = [label.get_text() for label in fit.plot_trade_costs().axes[0].get_yticklabels()]
    assert len(names) == len(fit.model.routes) and any("Stopped \u2013 " in name for name in names)


def test_prices_without_dates_have_a_page_without_grades(fit, tmp_path, monkeypatch):
    undated = fitted(fit.model.prices.iloc[:20].reset_index(drop=True))
    monkeypatch.setattr(type(fit), "_figures", lambda self: {"Map": self.plot_routes})
    page = Page(undated.report(tmp_path / "page.html").read_text(encoding="utf-8"))
    assert "Prices to 19" in page.text and "grade" not in page.text.split("Findings")[-1]
