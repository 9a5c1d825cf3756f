"""The code in the README, the manual, the lessons and the studies runs."""

import re
import runpy
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import tvecm_bayes as tb
from tests.project import studies

ROOT = Path(__file__).resolve().parents[2]
pytestmark = pytest.mark.slow


def files(pattern):
    return pytest.mark.parametrize("path", sorted(ROOT.glob(pattern)), ids=lambda path: path.name)


def blocks(path):
    text = path.read_text(encoding="utf-8")
    return re.findall(r"(?<!<!-- not run -->\n)^```python\n(.*?)^```", text, flags=re.M | re.S)


def run(path):
    names = {"tb": tb, "np": np, "pd": pd}
    for block in blocks(path):
        exec(compile(block, path.name, "exec"), names)
    return names


def numbers(text):
    return np.array(re.findall(r"-?\d+(?:\.\d+)?", text), dtype=float)


CASE_STUDY = ROOT / "docs/case-study.md"
PAGES = [ROOT / "README.md", *sorted(set(ROOT.glob("docs/*.md")) - {CASE_STUDY})]


@pytest.mark.parametrize("path", [path for path in PAGES if blocks(path)], ids=lambda p: p.name)
def test_page(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run(path)


def test_the_case_study_prints_what_its_code_finds(tmp_path, monkeypatch):
    """Another machine draws other chains, so figures agree to within their Monte Carlo error."""
    monkeypatch.chdir(tmp_path)
    names, page = run(CASE_STUDY), CASE_STUDY.read_text(encoding="utf-8")
    printed = re.findall(r"^\|.*", page, flags=re.M)
    *written, _, note = Path("table.md").read_text(encoding="utf-8").splitlines()
    assert note in page and [r.split("|")[1] for r in printed] == [r.split("|")[1] for r in written]
    assert printed[:2] == written[:2] and printed[-1] == written[-1]
    shown, found = (numbers("".join(rows[2:-1])).reshape(-1, 3) for rows in (printed, written))
    assert (abs(shown - found) < 0.15 * (found[:, 2:] - found[:, 1:2])).all()

    paragraph = " ".join(re.findall(r"^> (.*)", page, flags=re.M))
    speeds, half_lives = shown[6:9], shown[9:]
    for words in (
        f"{speeds[0, 0]:.0%} of the log price gap",
        "{:.1f} months (89% credible interval {:.2g} to {:.2g})".format(*half_lives[0]),
        f"{half_lives[1, 0]:.1f} months with twelve lags",
        f"{half_lives[2, 0]:.1f} months if the margin may drift",
        f"trace statistic of {names['trace']['statistic']:.1f}",
    ):
        assert words in paragraph
    quoted = re.findall(r"(?:probability|p-value) of (0\.\d+)", paragraph)
    linear, band, p_value = map(float, quoted)
    assert names["fit"].verdict == "undecided"
    assert names["fit"].probabilities["band"] == pytest.approx(band, abs=0.01)
    assert names["fit"].probabilities["linear"] == pytest.approx(linear, abs=0.02)
    assert names["trace"]["p_value"] == pytest.approx(p_value, abs=0.04)
    assert names["trace"]["tabulated_p"] < 0.001 and not names["trace"]["reliable"]


def test_the_case_studys_two_files_hold_the_same_prices(monkeypatch):
    folder = ROOT.parent / "shared/data/raw"
    if not folder.exists():
        pytest.skip("The World Bank's workbook is in ../shared, which is absent.")
    monkeypatch.chdir(folder)
    code = re.search(r"not run -->\n```python\n(.*?)```", CASE_STUDY.read_text("utf-8"), re.S)[1]
    exec(code, names := {"tb": tb})
    packaged = tb.datasets.load("tea").loc["1980":, ["Kolkata", "Mombasa"]]
    np.testing.assert_allclose(names["quotes"]["1980":"2022"], packaged)


# Code to run after a lesson. A widget hides its callback's errors, so look at what it drew.
AFTERWARDS = {
    "2-regularization": """
titles = []
plt.show = lambda: titles.append(plt.gca().get_title("left"))
sliders.children[0].value, sliders.children[1].value = 100, 3
assert titles == ["100 rows, shrinkage 0.1", "100 rows, shrinkage 3"], titles
"""
}


@files("notebooks/*.ipynb")
def test_lesson(path):
    execute = runpy.run_path(str(ROOT / "notebooks/execute.py"))["execute"]
    cells = execute(path, True, AFTERWARDS.get(path.stem, "")).cells
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    stored = path.read_text(encoding="utf-8")
    assert "image/png" in stored and len(stored) < 600_000


@files("models/*.py")
def test_study(path, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [str(path), "--quick"])
    runpy.run_path(str(path), run_name="__main__")
    getattr(studies, path.stem)(capsys.readouterr().out)
