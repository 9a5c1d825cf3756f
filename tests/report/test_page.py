import re
from html.parser import HTMLParser

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import tvecm_bayes as tb

pytestmark = pytest.mark.filterwarnings("ignore::tvecm_bayes.SamplingWarning")

NAMES = ["<i>São</i> $1 & $\\frac", '_b """ {{ x }}']
MODELS = {
    "TVECM": lambda p: tb.TVECM(p, log=True, errors="normal", missing="drop"),
    "VECM": lambda p: tb.VECM(
        p,
        errors="normal",
        missing="drop",
        exog=pd.Series(np.sin(np.arange(len(p))), p.index, name="<i>fuel"),
        stretches=[("1987", "1990"), ("1992", "1997")],
    ),
    "Arbitrage": lambda p: tb.Arbitrage(p, log=True, allowances={"season": 0}),
    "TradeCost": lambda p: tb.TradeCost(
        p, log=True, importer=NAMES[1], allowances={"season": 0, "drift": 0, "steps": 1}
    ),
    "GapAR": lambda p: tb.GapAR(
        p.set_axis(range(1500, 1620)), log=True, periods={"<i>war": (1520, 1560)}
    ),
    "Convergence": lambda p: tb.Convergence(p, log=True, start=pd.Timestamp("1992-06-15")),
    "Network": lambda p: tb.Network(
        p, log=True, coordinates=pd.DataFrame({"x": [0, 1 / 3], "y": 0}, NAMES), priors={"band": 1}
    ),
    "PassThrough": lambda p: tb.PassThrough(p, log=True, lags=1),
}


class Page(HTMLParser):
    def __init__(self, markup):
        super().__init__()
        self.tags, self.addresses, self.text, self.code = [], [], "", []
        self.feed(markup)

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.addresses += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data
        if self.tags[-1:] == ["pre"]:
            self.code.append(data)


@pytest.fixture(scope="module", params=MODELS)
def reported(request, oil, tmp_path_factory):
    prices = oil.iloc[:120].set_axis(NAMES, axis=1) / 3
    prices.iloc[40, 0] = np.nan
    fit = MODELS[request.param](prices).fit(draws=60, chains=2, progressbar=False)
    path = fit.report(tmp_path_factory.mktemp("report") / "report.html", include_data=True)
    assert not plt.get_fignums()
    return fit, Page(path.read_text(encoding="utf-8")), path


def test_the_page_says_all_that_the_fit_does(reported):
    fit, page, _ = reported
    checks = fit.diagnose().checks
    for text in (*fit.findings(), *fit._data_notes(), *fit.summary().index, *map(str, checks)):
        assert text in page.text
    assert page.tags.count("img") == len(fit._figures()) > 1


def test_a_fit_that_should_not_be_trusted_says_so_among_the_findings(reported):
    findings = reported[1].text.split("Warning.")[1:]
    assert any("at least 400" in text.splitlines()[0] for text in findings)


def test_the_page_needs_nothing_else(reported):
    page = reported[1]
    assert all(address.startswith(("data:image/png", "#")) for address in page.addresses)
    assert not {"script", "link", "iframe"} & set(page.tags)


def test_names_stay_text(reported):
    fit, page, _ = reported
    for shown in (page, Page(fit._repr_html_())):
        assert "i" not in shown.tags
        assert all(name in shown.text for name in NAMES)


def test_a_browser_finds_no_error_and_no_overflow(reported, browser):
    assert browser.faults(reported[2]) == []


def test_the_code_on_the_page_repeats_the_draws(reported):
    fit, page, _ = reported
    names = {}
    exec("\n".join(page.code), names)
    pd.testing.assert_frame_equal(names["fit"].summary(), fit.summary(), check_exact=True)


def test_by_default_no_price_is_on_the_page(reported, tmp_path, monkeypatch):
    """Pictures are bitmaps, as another test shows, so they are not drawn again."""
    fit = reported[0]
    monkeypatch.setattr(type(fit), "_figures", lambda self: {})
    page = Page(fit.report(tmp_path / "report.html").read_text(encoding="utf-8"))
    prices = next(iter(fit.model._tables().values())).stack().dropna().to_numpy()
    numbers = np.array(re.findall(r"\d+\.\d{4,}", page.text), float)
    assert not np.isclose(numbers[:, None], np.r_[prices, np.log(prices)], 1e-5).any()
    names = fit.model._tables()
    exec("\n".join(page.code).rpartition("fit = ")[0], names)
    assert repr(names["model"]) == repr(fit.model)


def test_a_fit_whose_draws_are_lost_says_so_and_raises_nothing(reported, tmp_path):
    idata = reported[0].idata.copy(deep=True)
    for values in idata["posterior"].data_vars.values():
        if values.dtype.kind == "f":
            values[0] = np.nan
    failed = reported[0].model._as_fit(idata)
    page = failed.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert all("The fit failed" in text for text in (page, repr(failed), failed._repr_html_()))
    assert not failed.diagnose().ok and isinstance(getattr(failed, "verdict", ""), str)


def test_a_failure_leaves_the_earlier_page(oil_fit, tmp_path, monkeypatch):
    (tmp_path / "report.html").write_text("earlier")
    monkeypatch.setattr(type(oil_fit), "_figures", lambda self: {"Broken": lambda: 1 / 0})
    with pytest.raises(ZeroDivisionError):
        oil_fit.report(tmp_path / "report.html")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
