"""``tvecm network`` on a file laid out as the World Food Programme's."""

import re
import shlex
import threading
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import tvecm_bayes as tb
from tests.report.test_page import Page
from tvecm_bayes.cli import app
from tvecm_bayes.core import progress
from tvecm_bayes.data.reader.read import catalogue
from tvecm_bayes.network import batch
from tvecm_bayes.network.fit import NetworkFit

HEADER = """\
date,admin1,market,latitude,longitude,commodity,unit,priceflag,pricetype,currency,price
#date,#adm1+name,#loc+market+name,#geo+lat,#geo+lon,#item+name,#item+unit,#item+price+flag,\
#item+price+type,#currency,#value
"""
PLACES = {"Gulu": "2.78,32.3", "Lira": "2.25,32.9", "Arua": "3.02,30.9", "National Average": ","}
COMMAND = "network wfp.csv --log --draws 15 --chains 1"


@pytest.fixture
def tvecm(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(NetworkFit, "_figures", lambda self: {})  # the report's own tests draw them
    lines = ["2001-01-15,North,Gulu,2.78,32.3,Salt,KG,actual,Retail,UGX,9"]
    for seed, item in enumerate(["Beans,KG,actual,Retail", "Maize (white),90 KG,actual,Wholesale"]):
        prices = tb.markets.simulate(4, 18, random_seed=seed).prices.set_axis(PLACES, axis=1)
        lines += [
            f"{date:%Y-%m}-15,North,{market},{PLACES[market]},{item},UGX,{price:.3f}"
            for (date, market), price in prices.stack().items()
        ]
    Path("wfp.csv").write_text(HEADER + "\n".join(lines))
    return lambda line: CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)


def test_one_commodity_is_fitted_with_the_coordinates_in_its_file(tvecm):
    done = tvecm(f"{COMMAND} --where commodity=Beans --out beans")
    assert done.exit_code == 0 and "A network of 3 markets" in done.stdout
    assert "Left out 'National Average'" in done.stderr
    fit, costs = tb.load("beans/fit.nc"), pd.read_csv("beans/trade_costs.csv")
    assert fit.model.coordinates.loc["Arua"].to_dict() == {"latitude": 3.02, "longitude": 30.9}
    assert costs.query("second == 'Lira'")["distance"].item() == pytest.approx(89, abs=1)
    assert "National Average" in Path("beans/report.html").read_text(encoding="utf-8")
    assert "read_csv" not in Path("beans/report.html").read_text(encoding="utf-8")
    assert len(pd.read_csv("beans/prices.csv")) == 18 * 3 and Path("beans/summary.csv").exists()
    assert "--overwrite" in tvecm(f"{COMMAND} --where commodity=Beans --out beans").stderr

    units = {path.stem: pd.read_csv(path)["unit"] for path in Path("beans").glob("*.csv")}
    assert set(units["anomalies"]) == set(units["prices"]) == {"UGX per KG"} and len(units) == 7
    assert set(units["trade_costs"]) == {"log points"} and units["summary"].notna().all()
    page = Page(Path("beans/report.html").read_text(encoding="utf-8")).text
    assert "Beans, Retail: prices in UGX per KG, June 2002" in page
    flags = set(re.findall(r"--[a-z-]+", page + done.stdout))
    assert "--thin" in flags and flags <= set(re.findall(r"--[a-z-]+", tvecm("network -h").stdout))
    assert not re.search(r"\w\(\)|\b(fit|tb|model)\.(?!nc)\w|[Rr]aise \w", page + done.stdout)


@pytest.mark.slow
def test_next_month_s_download_updates_a_saved_fit(tvecm, monkeypatch):
    assert tvecm(f"{COMMAND} --cores 1 --to 2002-05 --out may").exit_code == 0
    monkeypatch.setattr(batch.Job, "run", lambda *_: pytest.fail("It was fitted again."))
    done, beans = tvecm(f"{COMMAND} --update may --out june"), "beans-kg-retail"
    assert done.exit_code == 0 and "settings for --log, --draws, --chains" in done.stderr
    assert "Left out 'National Average', which the saved fit lacks" in done.stderr
    may, june = (tb.load(f"{month}/{beans}/fit.nc") for month in ("may", "june"))
    assert len(june.model.prices) == 18 and june.summary().equals(may.summary())
    assert "June 2002" in Path(f"june/{beans}/report.html").read_text(encoding="utf-8")
    for name, first in ("anomalies", "2001-01"), ("prices", "2001-01"), ("forecast", "2002-07"):
        dates = pd.read_csv(f"june/{beans}/{name}.csv")["time"]
        assert dates.min().startswith(first) and dates.max() > "2002-06"

    def again(commodity, folder, more=""):
        return tvecm(f"network wfp.csv --where 'commodity={commodity}' --update {folder} {more}")

    assert again("Beans", f"june/{beans}", "--out twice").exit_code == 0
    assert "not the prices that" in again("Maize (white)", f"may/{beans}").stderr
    assert "is not a saved network" in again("Beans", "may").stderr
    assert "--overwrite" in again("Beans", f"may/{beans}", f"--out may/{beans}").stderr
    Path("june/summary.csv").unlink()  # an update is no checkpoint of a refit
    assert "other data or options" in tvecm(f"{COMMAND} --out june").stderr


def test_a_log_is_told_of_progress(capsys, monkeypatch):
    monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0.01)
    console, written = progress._console(), threading.Event()
    monkeypatch.setattr(progress, "_console", lambda: console)
    out = console.out
    monkeypatch.setattr(console, "out", lambda *words: (out(*words), written.set()))
    with progress.Activity(True, "Sampling") as work:
        work.total, work.done = 4, 1
        with progress.Logged(3, "commodities"):
            assert written.wait(60)
    assert " 0 of 3 commodities done; Sampling 25%\n" in capsys.readouterr().err


@pytest.mark.slow
def test_files_of_routes_and_covariates_reach_the_model(tvecm):
    Path("roads.csv").write_text("first;second;paved\nGulu;Lira;0,5\nArua;Gulu;0\n")
    options = "--adjacency roads.csv --covariates roads.csv --quotes stale,noisy --seasons 1"
    options += " --thin 2 --include-data"
    assert tvecm(f"{COMMAND} --where commodity=Beans {options} --out beans").exit_code == 0
    model = tb.load("beans/fit.nc").model
    assert "thin=2" in (page := Path("beans/report.html").read_text(encoding="utf-8"))
    assert f"{model.prices.iloc[5, 0]}," in page
    assert (model.covariates["paved"], model.quotes, model.seasons) == (
        [0, 0.5],
        ("stale", "noisy"),
        1,
    )
    Path("roads.csv").write_text("first,second\nGulu,Lirra\n")
    refused = tvecm(f"{COMMAND} --where commodity=Beans --adjacency roads.csv")
    assert refused.exit_code == 1 and "Did you mean 'Lira'" in refused.stderr


@pytest.mark.slow
def test_several_commodities_are_fitted_in_turn_and_a_stopped_run_resumes(tvecm, monkeypatch):
    run, fitted = batch.Job.run, []

    def stopping(job, cores):
        fitted.append(job.name)
        if len(fitted) == 2:
            raise KeyboardInterrupt
        return run(job, cores)

    monkeypatch.setattr(batch.Job, "run", stopping)
    assert "repeat with --out all" in tvecm(f"{COMMAND} --cores 1 --out all").stderr
    assert "other data or options" in tvecm(f"{COMMAND} --seed 2 --out all").stderr
    done = tvecm(f"{COMMAND} --cores 1 --out all")
    beans, maize = "beans-kg-retail", "maize-white-90-kg-wholesale"
    assert done.exit_code == 0 and fitted == [beans, maize, maize]
    table = pd.read_csv("all/summary.csv", index_col="folder")
    assert table["commodity"].tolist() == ["Beans", "Maize (white)", "Salt"]
    assert table["error"].notna().tolist() == [False, False, True] and "Not fitted" in done.stdout
    assert table.loc[maize, "verdict"] == tb.load(f"all/{maize}/fit.nc").verdict
    assert not table.loc[maize, "converged"] and table.loc[maize, "r_hat"] > 1.01
    (row,) = (line for line in done.stdout.splitlines() if line.startswith(maize))
    assert row.split()[4:] == ["not", "converged", f"{table.loc[maize, 'r_hat']:.3f}"]
    assert f"Not converged: {maize}" in done.stdout and f"{maize}: not converged" in done.stderr
    assert tvecm(f"{COMMAND} --where commodity=Beans --out one").exit_code == 0
    assert Path("one/summary.csv").read_text() == Path(f"all/{beans}/summary.csv").read_text()


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_fits(tvecm):
    distributed = pytest.importorskip("distributed")
    private = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    private |= {"scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "dashboard": False}}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **private) as cluster:
        address = cluster.scheduler_address
        assert tvecm(f"{COMMAND} --scheduler {address} --out there").exit_code == 0
    assert tvecm(f"{COMMAND} --cores 1 --out here").exit_code == 0
    assert Path("there/summary.csv").read_text() == Path("here/summary.csv").read_text()
    assert address not in Path("there/beans-kg-retail/report.html").read_text(encoding="utf-8")


def test_a_wide_file_has_one_series_and_guessed_routes(tvecm):
    tb.markets.simulate(3, 18, random_seed=0).prices.to_csv("wide.csv")
    done = tvecm("network wide.csv --draws 15 --chains 1 --tune 30 --name Rice --unit $/t --out a")
    assert "No geography was given" in done.stdout and "Pass --coordinates" in done.stdout
    assert "Rice: prices in $/t, June 2002" in Path("a/report.html").read_text(encoding="utf-8")
    assert set(pd.read_csv("a/trade_costs.csv")["unit"]) == {"$/t"}
    assert "for one commodity" in tvecm(f"{COMMAND} --unit kg").stderr


def test_the_real_download_gives_its_commodities_and_places(shared):
    found = catalogue(shared / "data/raw/wfp_food_prices_ken.csv")
    assert {"commodity": "Maize", "unit": "KG", "pricetype": "Wholesale"} in found.series
    known = pd.read_csv(
        shared / "data/tidy/wfp_kenya_maize_wholesale_markets.csv", index_col="market"
    )
    places = found.places.loc[known.index, ["latitude", "longitude"]]
    np.testing.assert_allclose(places, known[["latitude", "longitude"]], atol=1e-4)
