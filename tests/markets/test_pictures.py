import re
import shlex

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import tvecm_bayes as tb
from tests.markets.cases import classical
from tvecm_bayes.cli import app
from tvecm_bayes.report import pairs as page


@pytest.fixture
def without_plots(monkeypatch):
    monkeypatch.setattr(page, "png", lambda draw: ("", 1))


@pytest.fixture
def tvecm(tmp_path, monkeypatch, country, without_plots):
    monkeypatch.chdir(tmp_path)
    country.prices.to_csv("prices.csv")
    country.coordinates.to_csv("places.csv", sep=";", decimal=",")
    start = "pairs prices.csv --log --method maximum-likelihood "
    return lambda line: CliRunner().invoke(app, shlex.split(start + line), catch_exceptions=False)


def test_the_heat_map_puts_each_pair_under_its_names(found):
    ax = found.plot().axes[0]
    names = [text.get_text() for text in ax.get_yticklabels()]
    cells = pd.DataFrame(ax.images[0].get_array(), names, names)
    for first, second, life in found.table[["first", "second", "half_life"]].to_numpy():
        assert cells.loc[first, second] == cells.loc[second, first] == life


def test_distance_and_the_map_show_the_tables_numbers(found, country):
    ax = plt.subplots()[1]
    assert found.plot_distance(ax, measure="shock_ratio") is ax.figure
    dots = np.concatenate([each.get_offsets() for each in ax.collections[1:]])
    expected = found.table[["distance", "shock_ratio"]].to_numpy()
    np.testing.assert_allclose(np.sort(dots, axis=0), np.sort(expected, axis=0))
    for links, count in ("all", 15), ("adjacent", len(tb.markets.neighbours(country.coordinates))):
        assert len(found.plot_network(links=links).axes[0].collections[0].get_segments()) == count


def test_over_time_draws_the_medians(by_window):
    line = by_window.plot().axes[0].lines[0]
    medians = by_window.table.groupby("window")["half_life"].median()
    np.testing.assert_allclose(line.get_ydata(), medians)
    assert tb.markets.panel_regression(by_window, "gap_volatility").plot().axes


def test_a_picture_without_its_data_says_what_to_pass(country):
    found = classical(country.prices)
    for draw, message in (
        (found.plot_distance, "coordinates or distances"),
        (found.plot_network, "coordinates"),
        (found.plot_over_time, "window"),
        (lambda: found.plot_heat_map(measure="band_width"), "measure must be one of"),
    ):
        with pytest.raises(ValueError, match=message):
            draw()


def test_the_report_is_whole_and_escapes_names(patchy, country, tmp_path):
    name = "<b>$a_$"
    places = country.coordinates.T.assign(Fixed=1.0, Empty=2.0).T.rename({"M3": name})
    prices = patchy.rename(columns={"M3": name})
    prices.iloc[-12:, 3] *= np.exp(1.5 ** np.arange(12) / 20)  # one gap explodes
    found = classical(prices, coordinates=places, window="year", lags=0)
    assert np.isinf(found.table["half_life"]).any()
    text = found.report(tmp_path / "page.html").read_text(encoding="utf-8")
    assert text.count("data:image/png") == 11 and not re.search(r'(src|href)="[^d#]', text)
    assert name not in text and "&lt;b&gt;$a_$" in text and "never quoted in the same" in text
    assert not plt.get_fignums()


def test_a_run_without_one_fit_still_reports(patchy, tmp_path):
    found = classical(patchy[["M1", "M2", "Empty"]])
    assert "0 of 3 pairs" in str(found) and "0 of 3 pairs" in found._repr_html_()
    assert "3 not estimated" in found.report(tmp_path / "page.html").read_text()


def test_the_command_writes_the_table_of_fit_pairs(tvecm, found, tmp_path):
    run = tvecm("--coordinates places.csv --out out")
    assert run.exit_code == 0 and "15 of 15 pairs" in " ".join(run.output.split())
    table = pd.read_csv("out/summary.csv")
    np.testing.assert_allclose(
        table[["half_life", "distance"]], found.table[["half_life", "distance"]]
    )
    assert len(tb.markets.load("out").table) == 15 and len(pd.read_csv("out/markets.csv")) == 6
    assert "already holds results" in tvecm("--out out").output
    (tmp_path / "pairs.csv").write_text("First,Second\nM2,M1\n")
    assert tvecm("--out out --overwrite --pairs pairs.csv --window 60 --stride 58").exit_code == 0
    assert pd.read_csv("out/summary.csv")["first"].tolist() == ["M2", "M2"]


def test_the_command_resumes_its_own_run_only(tvecm, tmp_path, monkeypatch):
    tvecm("--out out")
    for name in "summary.csv", "markets.csv", "report.html":
        (tmp_path / "out" / name).unlink()
    assert "lags was 1 and is now 2. Pass --overwrite" in tvecm("--out out --lags 2").output
    monkeypatch.setattr("tvecm_bayes.markets.running.executors.run_job", None)
    assert tvecm("--out out").exit_code == 0


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--hub M11", "Did you mean 'M1'"),
        ("--coordinates absent.csv", "absent.csv"),
        ("--coordinates prices.csv", "latitude and longitude"),
        ("--pairs places.csv", "headed first,second"),
        ("--set reference=M1", "no option 'reference'"),
        ("--set constant=big", "constant must be"),
        ("--model tvecm", "method must be"),
        ("--pool --window year", "one span"),
    ],
)
def test_the_command_fails_in_one_line_and_leaves_no_folder(tvecm, tmp_path, line, message):
    run = tvecm(line)
    assert run.exit_code == 1 and message in run.output and run.output.count("\n") == 1
    assert not (tmp_path / "tvecm-results").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "pairs"), [("wfp_uganda_beans_retail", 861), ("wheat_spain_monthly_1814_1883", 120)]
)
def test_whole_countries_run_to_a_report(shared, tmp_path, without_plots, name, pairs):
    prices = tb.read_prices(shared / f"data/tidy/{name}.csv")
    found = classical(prices)
    table = found.table
    assert len(table) == pairs and table["error"].isna().equals(table["half_life"].notna())
    assert table["error"][table["overlap"] > 40].isna().all()
    assert (
        f"{table['half_life'].count()} estimated"
        in found.report(tmp_path / "page.html").read_text()
    )
