import numpy as np
import pandas as pd
import pytest

import tvecm_bayes as tb


@pytest.fixture
def walks():
    steps = np.random.default_rng(3).normal(0, 0.03, (120, 3))
    dates = pd.date_range("2000-01-01", periods=120, freq="MS")
    return pd.DataFrame(50 * np.exp(steps.cumsum(axis=0)), dates, ["A", "<b>$B$", "_C"])


def test_clean_prices_raise_no_flag(walks):
    found = tb.data.overview(walks)
    assert (found.period, len(found.jumps), len(found.flat_runs)) == ("month", 0, 0)
    assert len(found.findings()) == 1


def test_span_and_coverage(walks):
    walks.iloc[:20, 0] = walks.iloc[50:54, 0] = walks.iloc[:, 2] = np.nan
    table = tb.data.overview(walks.drop(walks.index[54])).summary()
    assert table.loc["A", ["first", "prices", "coverage", "longest_hole"]].tolist() == [
        pd.Timestamp("2001-09-01"),
        95,
        0.95,
        5,
    ]
    assert table.loc["_C", "prices"] == 0


def test_flat_runs_reach_across_holes(walks):
    walks.iloc[30:40, 0] = walks.iloc[30, 0]
    walks.iloc[35, 0] = np.nan
    (run,) = tb.data.overview(walks).flat_runs.itertuples()
    assert (run.market, run.first, run.last, run.length) == ("A", *walks.index[[30, 39]], 9)
    assert tb.data.overview(walks, flat_run=10).flat_runs.empty


def test_a_slip_is_told_from_a_change_of_unit(walks):
    walks.iloc[40, 0] *= 10
    walks.iloc[70:, 1] *= 90
    walks.iloc[90, 2] = 0
    found = tb.data.overview(walks)
    jumps = found.jumps.set_index("market").loc[walks.columns]
    assert jumps["time"].tolist() == walks.index[[40, 70, 90]].tolist()
    assert jumps["reverses"].tolist() == [True, False, True]
    assert "Zero or negative prices, in _C" in found.findings()[-1]


@pytest.mark.parametrize("years", [False, True])
def test_names_stay_text_in_the_display_and_the_plot(walks, years):
    walks.iloc[10:20, 1], walks.iloc[60:63, 0], walks["none"] = 500, np.nan, np.nan
    found = tb.data.overview(walks.set_axis(range(1500, 1620)) if years else walks)
    assert "<b>$B$" in repr(found)
    assert "<b>" not in found._repr_html_()
    figure = found.plot()
    figure.canvas.draw()
    (ax,) = figure.axes
    assert ax.get_yticklabels()[1].get_text() == r"<b>\$B\$"
    assert [text.get_text() for text in ax.get_legend().texts] == ["jump", "flat run", "missing"]
