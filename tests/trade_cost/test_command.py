"""``tvecm cost``, its picture and page, and the model over many pairs."""

import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from typer.testing import CliRunner

import tvecm_bayes as tb
from models.simulators.trade import simulate
from tvecm_bayes.cli import app

pytestmark = pytest.mark.filterwarnings("ignore::tvecm_bayes.SamplingWarning")

TRADE = simulate("fuel", 0, one_way=True, rows=96)
SAMPLED = {"draws": 40, "chains": 2, "cores": 1, "random_seed": 1, "progressbar": False}


@pytest.fixture
def tvecm(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TRADE.prices.assign(tonnes=TRADE.flows, diesel=TRADE.fuel).to_csv("trade.csv")
    return lambda line: CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)


@pytest.mark.slow
def test_the_command_reads_flows_and_covariates_and_writes_the_costs(tvecm):
    told = "--importer inland --flows tonnes --cost-moves-with Diesel --allow season=0"
    run = tvecm(f"cost trade.csv {told} --from 1996 --draws 40 --chains 2 --out found")
    assert run.exit_code == 0, run.output
    fit = tb.load("found/fit.nc")
    assert repr(fit) in run.stdout and fit.model.importer == "Inland"
    assert_allclose(fit.model.prices, TRADE.prices["1996":])
    assert_allclose(np.ravel(fit.model.flows), TRADE.flows["1996":])
    assert fit.allowances().loc["season", "prior"] == 0
    assert fit.summary().loc["cost_effect[diesel]", "median"] == pytest.approx(0.25, abs=0.1)
    costs = fit.trade_costs()
    assert_allclose(pd.read_csv("found/trade_costs.csv")["median"], costs["median"])
    assert Path("found/report.html").read_text("utf-8").count("<img") >= 2

    figure = fit.plot_bounds()
    lines = {line.get_label().partition(",")[0]: line for line in figure.axes[0].lines}
    assert_allclose(lines["cost to Inland"].get_ydata(), costs.xs("Inland", level="to")["median"])
    gap = TRADE.prices["Inland"] - TRADE.prices["Port"]
    for label, regime in ("at parity", "parity"), ("inside: trade does not pay", "inside"):
        dates, values = lines[label].get_data()
        assert_allclose(values, gap[dates])
        assert (TRADE.regime[dates] == regime).mean() > 0.8
    plt.close(figure)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("cost trade.csv", "Choose with --markets"),
        ("cost trade.csv --markets Inland Port --flows cargo", "cargo"),
        ("cost trade.csv --markets Inland Port --importer Coast", "Coast"),
        ("cost trade.csv --markets Inland Port --allow trend=1", "'drift'"),
        ("pairs trade.csv --model trade-cost --pool", "--pool takes half-lives"),
    ],
)
def test_an_error_is_one_line_and_leaves_nothing(tvecm, line, message):
    run = tvecm(line)
    assert run.exit_code == 1 and message in run.stderr and len(run.stderr.splitlines()) == 1
    assert [path.name for path in Path().iterdir()] == ["trade.csv"]


@pytest.mark.slow
def test_many_pairs_state_a_cost_only_where_trade_is_shown(tmp_path):
    far = 500 + np.random.default_rng(0).normal(0, 15, len(TRADE.prices)).cumsum()
    prices, pairs = TRADE.prices.assign(Far=far), [("Port", "Inland"), ("Port", "Far")]
    told = {"importer": "Inland", "cost_moves_with": TRADE.fuel, "log": False}
    path = tmp_path / "run"
    found = tb.fit_pairs(
        prices, model=tb.TradeCost, pairs=pairs, checkpoint=path, **told, **SAMPLED
    )
    traded, apart = (row for _, row in found.table.iterrows())
    assert traded["mean_cost[to second]"] == pytest.approx(TRADE.costs["Inland"].mean(), rel=0.05)
    assert apart.filter(like="cost").isna().all() and pd.isna(apart["error"])
    assert "1 pair in which no trade is shown" in " ".join(found.findings())
    assert found.by_market().loc["Inland", "median"] == traded["mean_cost"]
    assert tb.markets.load(path).table.equals(found.table)
    page = found.report(tmp_path / "pairs.html").read_text("utf-8")
    assert "The mean cost of each pair" in page and "half-li" not in page


def test_many_pairs_by_maximum_likelihood():
    options = {"model": tb.TradeCost, "method": "maximum_likelihood", "log": False, "cores": 1}
    [row] = tb.fit_pairs(TRADE.prices, **options).table.to_dict("records")
    alone = tb.TradeCost(TRADE.prices, log=False).maximum_likelihood()
    assert_allclose([row["mean_cost"], row["mean_cost_sd"]], alone.summary().loc["mean_cost"])
    lower = alone.plot().axes[0].lines[1]
    assert_allclose(lower.get_ydata(), -alone.cost)
    plt.close("all")
    with pytest.raises(ValueError, match="flows belong to one pair"):
        tb.fit_pairs(TRADE.prices, flows=TRADE.flows, **options)
