import inspect
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from typer.testing import CliRunner

import tvecm_bayes as tb
from tvecm_bayes.cli import app
from tvecm_bayes.cli.wording import in_flags
from tvecm_bayes.core.fit import Fit

QUICK = "--draws 30 --chains 2"


@pytest.fixture
def tvecm(tmp_path, monkeypatch, oil):
    """Run a command in a folder that holds oil.csv, a long file of three markets."""
    monkeypatch.chdir(tmp_path)
    prices = oil.iloc[:120].assign(**{"Gulf Coast": oil["WTI"].rolling(2, min_periods=1).mean()})
    rows = prices.rename_axis(columns="market").stack().rename("price").reset_index()
    pd.concat([rows.assign(grade="light"), rows.assign(grade="heavy", price=1.0)]).to_csv(
        "oil.csv", index=False
    )
    return lambda line: CliRunner().invoke(app, shlex.split(line), catch_exceptions=False)


@pytest.fixture
def without_plots(monkeypatch):
    """The report's own tests draw them."""
    for name in ("TVECM", "VECM", "GapAR", "Convergence", "Arbitrage"):
        getattr(tb, name)
    kinds = [Fit]
    while kinds:
        kinds += (kind := kinds.pop()).__subclasses__()
        monkeypatch.setattr(kind, "_figures", lambda self: {})


@pytest.mark.parametrize(
    ("options", "model"),
    [
        ("--regimes 2 --errors normal", "TVECM(prices, regimes=2, log=True, errors='normal')"),
        (
            "'Gulf Coast' --model VECM --lags 0 --set trend=true",
            "VECM(prices, lags=0, log=True, trend=True)",
        ),
        ("--model gapar --order 2 --slope 0.9", "GapAR(gap, order=2, log=True, slope=0.9)"),
        ("--model convergence --start 1992-06", "Convergence(prices, start='1992-06', log=True)"),
    ],
)
def test_every_model(tvecm, without_plots, options, model):
    run = tvecm(f"fit oil.csv --where grade=light --log {QUICK} --markets wti Brent {options}")
    assert run.exit_code == 0, run.output
    fit = tb.load("tvecm-results/fit.nc")
    assert repr(fit.model) == model
    assert repr(fit) in run.stdout and "WTI" in run.stdout.split("Brent")[0]
    table = pd.read_csv("tvecm-results/summary.csv", index_col=0)
    assert table["median"].tolist() == pytest.approx(fit.summary()["median"].tolist())
    assert "oil.csv, where grade=light" in Path("tvecm-results/report.html").read_text("utf-8")


def test_band_takes_a_peg(tvecm, without_plots):
    options = "--markets WTI --to 1991 --parity 20 --log --allow drift=0 --allow heavy-tails=1"
    run = tvecm(f"band oil.csv --where grade=light {QUICK} {options}")
    assert run.exit_code == 0, run.output
    fit = tb.load("tvecm-results/fit.nc")
    assert fit.model.allowances["drift"] == 0 and fit.model.allowances["heavy_tails"] == 1
    assert repr(fit) in run.stdout and "log WTI - log parity" in " ".join(fit.findings())
    table = pd.read_csv("tvecm-results/summary.csv", index_col=0)
    assert table["median"][:3].tolist() == pytest.approx(fit.probabilities.tolist(), abs=1e-4)
    assert "oil.csv, where grade=light" in Path("tvecm-results/report.html").read_text("utf-8")


def test_pairs_takes_arbitrage(tvecm, monkeypatch):
    monkeypatch.setattr("tvecm_bayes.report.pairs._figures", lambda found: ())
    options = "--markets WTI Brent --to 1989 --model arbitrage --log --cores 1"
    run = tvecm(f"pairs oil.csv --where grade=light {QUICK} {options}")
    assert run.exit_code == 0 and "The verdict is" in run.stdout, run.output
    table = pd.read_csv("tvecm-results/summary.csv")
    assert table.filter(like="probability").sum(axis=None) == pytest.approx(1)


def test_the_wfp_download(tvecm, shared, without_plots):
    path = shlex.quote(str(shared / "data/raw/wfp_food_prices_ken.csv"))
    selection = "--where commodity=Maize --where pricetype=Wholesale --markets Nairobi Mombasa"
    run = tvecm(f"fit {path} {selection} --log {QUICK}")
    assert run.exit_code == 0, run.output
    assert tb.load("tvecm-results/fit.nc").model.prices.count().tolist() == [183, 150]
    assert str(shared) not in Path("tvecm-results/report.html").read_text("utf-8")


@pytest.mark.slow
def test_demo(tvecm, without_plots):
    assert "Is there a band between Brent and WTI?\n\nVerdict" in tvecm("demo --out shown").stdout
    assert {path.name for path in Path("shown").iterdir()} == {
        "fit.nc",
        "summary.csv",
        "report.html",
    }


def test_results_are_replaced_only_when_asked(tvecm, without_plots):
    line = f"fit --markets WTI Brent oil.csv --where grade=light --model vecm {QUICK}"
    tvecm(f"{line} --latex")
    files = list(Path("tvecm-results").iterdir())
    before = [path.read_bytes() for path in files]
    assert "tvecm-results-2" in tvecm(line).stdout
    assert "--overwrite" in tvecm(f"{line} --out tvecm-results").stderr
    assert tvecm(f"{line} --out tvecm-results --overwrite --lags -1").exit_code == 1
    assert [path.read_bytes() for path in files] == before
    tvecm(f"{line} --out tvecm-results --overwrite --lags 2")
    assert len(files) == 4 and not set(before) & {path.read_bytes() for path in files}


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit absent.csv", "absent.csv: No such file"),
        ("fit .", "directory"),
        ("fit oil.csv", "--where grade=light"),
        ("fit oil.csv --where grade", "COLUMN=VALUE"),
        ("fit oil.csv --lags many", "--lags"),
        ("fit oil.csv --lgs 2", "--lags"),
        ("fit oil.csv --out oil.csv/results", "is a file"),
        ("fits", "No such command"),
        ("LIGHT", "'Brent', 'Gulf Coast', 'WTI'. Choose with --markets"),
        ("LIGHT --markets WTI Brnt", "The nearest: 'Brent'"),
        ("LIGHT --markets WTI wti", "twice"),
        ("LIGHT --markets WTI Brent --model var", "vecm, gapar"),
        ("LIGHT --markets WTI Brent --model vecm --regimes 2", "VECM has no option 'regimes'"),
        ("LIGHT --markets WTI Brent --set symetric=true", "The nearest: 'symmetric'"),
        ("LIGHT --markets WTI Brent --slope steep", "slope must be"),
        ("LIGHT --from 2030", "runs from 1987-05-15"),
        ("LIGHT --to 01/02/1990", "--to takes a date"),
        ("LIGHT --resample week", "cannot be sampled every week"),
        ("band oil.csv --where grade=light", "Choose with --markets"),
        ("band oil.csv --where grade=light --markets WTI", "peg's --parity"),
        ("band oil.csv --where grade=light --parity 1", "Choose one market"),
        ("band oil.csv --allow drift", "NAME=PROBABILITY"),
        ("band oil.csv --where grade=light --markets WTI Brent --allow trend=1", "'drift'"),
        ("overview oil.csv --csv oil.csv --overwrite", "the file being read"),
    ],
)
def test_an_error_is_one_line_and_leaves_nothing(tvecm, line, message):
    run = tvecm(line.replace("LIGHT", "fit oil.csv --where grade=light"))
    assert run.exit_code in (1, 2)
    assert message in run.stderr and len(run.stderr.splitlines()) == 1
    assert [path.name for path in Path().iterdir()] == ["oil.csv"]


def test_overview_writes_the_table_and_a_plot(tvecm, oil):
    line = "overview oil.csv --where grade=light --from 1990 --to 1993-06 --resample quarter"
    run = tvecm(f"{line} --how mean --csv tidy.csv --plot tidy.png")
    assert "3 markets, one price a quarter, from 1990-01 to 1993-04" in run.stdout
    expected = oil.loc["1990":"1993-06", "WTI"].resample("QS").mean()
    assert tb.read_prices("tidy.csv")["WTI"].tolist() == pytest.approx(expected.tolist())
    assert Path("tidy.png").read_bytes().startswith(b"\x89PNG")
    assert "--overwrite" in tvecm(f"{line} --plot tidy.png").stderr


def test_following_the_advice_reads_the_file(tvecm):
    Path("x.csv").write_text("date;A\n01/02/2020;1,234\n01/03/2020;1,300\n01/04/2020;1,250")
    line = "overview x.csv --csv tidy.csv"
    for _ in range(2):
        line += " " + re.search(r'Pass (--\w+(?: "\W")?)', tvecm(line).stderr)[1]
    assert tvecm(line).exit_code == 0
    assert Path("tidy.csv").read_text().splitlines()[2] == "2020-03-01,1300.0"


@given(st.text("ab ,'\"$(){}[]=\\é", min_size=1))
def test_advice_survives_the_shell(value):
    words = shlex.split(in_flags(f"where={ {'crop': value}!r} missing={[value, 'x']!r}"))
    assert words == ["--where", f"crop={value}", "--missing", value, "--missing", "x"]


def test_every_argument_of_the_reader_has_an_option(tvecm):
    text = tvecm("fit --help").stdout
    for name in list(inspect.signature(tb.read_prices).parameters)[1:]:
        assert f"--{name.replace('_', '-')} " in text


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "tvecm_bayes", "fit", "--help"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--markets" in run.stdout
    assert not re.search(r"\| +(numpy|pandas|pyarrow|matplotlib)$", run.stderr, re.MULTILINE)
