import csv
import re
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tvecm_bayes.report import export_table

NAMES = ["=1+1", "+A", "-B", "@C", "[x] 5% & $_{", r"\input{a}~^#", '*<a>|"--"', "León"]


@pytest.fixture
def awkward():
    values = [-1234.5, 1e-7, np.inf, -np.inf, np.nan, 0.5, 2, 3]
    return pd.DataFrame({"=x": values, "other": NAMES}, pd.Index(NAMES, name="@market"))


def test_a_summary_keeps_every_digit(oil_fit, tmp_path):
    found = pd.read_csv(oil_fit.export(tmp_path / "summary.csv"), index_col="quantity")
    pd.testing.assert_frame_equal(found, oil_fit.summary(), check_names=False, rtol=1e-14)


def test_no_name_becomes_a_formula(awkward, tmp_path):
    before = awkward.copy()
    with export_table(awkward, tmp_path / "t.csv").open(encoding="utf-8-sig") as file:
        header, *rows = csv.reader(file)
    assert header == ["'@market", "'=x", "other"]
    expected = [f"'{name}" for name in NAMES[:4]] + NAMES[4:]
    assert [row[0] for row in rows] == [row[2] for row in rows] == expected
    assert rows[0][1] == "-1234.5"
    assert awkward.equals(before)


def test_latex_numbers_and_headings(awkward, oil_fit, tmp_path):
    text = export_table(awkward, tmp_path / "t.tex").read_text(encoding="utf-8")
    for expected in ("$-1{,}234$", r"$1\times 10^{-7}$", r"$-\infty$", r"{}[x] 5\% \& \$\_\{"):
        assert expected in text
    assert r"median & 89\% lower & 89\% upper" in oil_fit.export(tmp_path / "s.tex").read_text()


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.text("a &%$#_{}\\~^[\n", min_size=1))
def test_no_name_is_latex(tmp_path, name):
    text = export_table(pd.DataFrame({"x": [1.0]}, [name]), tmp_path / "t.tex").read_text()
    (row,) = text.split("\\midrule\n")[1].split("\\bottomrule")[0].splitlines()
    cell = row.removesuffix(r" & $1$ \\")
    assert not cell.startswith("[")
    assert set(re.sub(r"\\[&%$#_{}]|\\text\w+\{\}|^\{\}", "", cell)) <= set("a [")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(awkward, oil_fit, tmp_path):
    export_table(awkward.set_index("other", append=True), tmp_path / "a.tex")
    oil_fit.export(tmp_path / "b.tex")
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}"
        r"\begin{document}\input{a}\par\input{b}\end{document}"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert run.returncode == 0, run.stdout


def test_another_extension_is_refused(awkward, tmp_path):
    with pytest.raises(ValueError, match=r"\.csv or \.tex"):
        export_table(awkward, tmp_path / "t.xlsx")
