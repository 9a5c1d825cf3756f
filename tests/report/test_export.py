import csv
import html
import re
import shutil
import subprocess
from datetime import datetime

import markdown
import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, example, given, settings
from hypothesis import strategies as st
from python_calamine import CalamineWorkbook

import tvecm_bayes as tb
from tvecm_bayes.core.words import with_interval
from tvecm_bayes.report import export_table, side_by_side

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


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], derandomize=True)
@given(st.text('a=+-@;,"\t\r\n ', min_size=1), st.sampled_from([object, "str", "category"]))
@example("Gulu\r=1+1", "str")
@example("Lira;=1+1", "str")
def test_no_cell_starts_a_formula_however_the_file_is_split(tmp_path, name, kind):
    table = pd.DataFrame({name: pd.Series([name], dtype=kind), "x": [[name]], "y": -0.5})
    path = export_table(table.set_axis(pd.Index([name], name=name)), tmp_path / "t.csv")
    for delimiter in ";\t,":
        with path.open(newline="") as file:
            rows = list(csv.reader(file, delimiter=delimiter))
        cells = [cell for row in rows for cell in row if cell != "-0.5"]
        assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in cells)
    assert [[cell.replace("'", "") for cell in row[:2]] for row in rows] == [[name, name]] * 2
    assert rows[1][-1] == "-0.5"


@pytest.mark.parametrize(
    ("columns", "heading"),
    [
        (["a", "b", "c"], " & a & b & c"),
        (["median", "median", "median"], " & median & median & median"),
        (
            pd.MultiIndex.from_tuples([("a_1", "r_hat"), ("a_1", "x"), ("b", "")]),
            r" & a\_1, $\hat{R}$ & a\_1, x & b",
        ),
    ],
)
def test_nullable_numbers_under_any_columns(columns, heading, tmp_path):
    table = pd.DataFrame({"a": [1.234, None], "b": [-2, None], "c": [0.12345, None]})
    table = table.convert_dtypes().set_axis(columns, axis=1)
    lines = export_table(table, tmp_path / "t.tex").read_text().splitlines()
    assert lines[1].endswith("{lrrr}") and lines[3] == heading + r" \\"
    assert re.fullmatch(r"0 & \$1\.234?\$ & \$-2\$ & \$0\.123\$ \\\\", lines[5])
    assert lines[6] == r"1 &  &  &  \\"
    assert "| -2 | 0.123 |" in export_table(table, tmp_path / "t.md").read_text()


def test_a_summary_is_written_alike_with_nullable_numbers_or_twice_over(oil_fit, tmp_path):
    def rows(table):
        return export_table(table, tmp_path / "t.tex").read_text().splitlines()[5:-2]

    table = oil_fit.summary()
    assert rows(table.astype("Float64")) == rows(table)
    twice = pd.concat({"one": table, "two": table}, axis=1)
    assert rows(twice) == [row[:-3] + row[row.index(" & ") :] for row in rows(table)]
    assert len(rows(twice.droplevel(0, axis=1))) == len(table)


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
    export_table({NAMES[4]: oil_fit, "b": oil_fit}, tmp_path / "c.tex")
    (tmp_path / "paper.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}"
        r"\begin{document}\input{a}\par\input{b}\par\input{c}\end{document}"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "paper.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert run.returncode == 0, run.stdout


def test_another_extension_is_refused(awkward, tmp_path):
    with pytest.raises(ValueError, match=r"\.csv or \.tex"):
        export_table(awkward, tmp_path / "t.docx")


def test_a_workbook_has_numbers_as_numbers_and_names_as_text(awkward, oil_fit, tmp_path):
    header, *rows = openpyxl.load_workbook(export_table(awkward, tmp_path / "t.xlsx")).active.rows
    assert [cell.value for cell in header] == ["@market", "=x", "other"]
    assert [row[0].value for row in rows] == [row[2].value for row in rows] == NAMES
    assert {cell.data_type for cell in (*header, *(row[0] for row in rows))} == {"s"}
    assert [row[1].value for row in rows] == [-1234.5, 1e-7, "inf", "-inf", None, 0.5, 2, 3]
    found = pd.read_excel(oil_fit.export(tmp_path / "s.xlsx"), index_col=0, engine="calamine")
    np.testing.assert_array_equal(found.astype(float), oil_fit.summary())


def test_a_workbook_keeps_dates_flags_and_wide_tables(tmp_path):
    dates = pd.DatetimeIndex(["1651-09-01", "2020-02-29"], name="time")
    table = pd.DataFrame(np.arange(60).reshape(2, 30), dates).assign(ok=[True, False])
    _, *rows = openpyxl.load_workbook(export_table(table, tmp_path / "t.xlsx")).active.values
    assert rows[1] == (datetime(2020, 2, 29), *range(30, 60), False) and rows[0][0] == "1651-09-01"


def test_a_workbook_has_real_dates_where_excel_does(tmp_path):
    days = pd.DatetimeIndex(["1899-12-31", "1900-01-01", "1900-02-28", "1900-03-01"])
    hours = pd.date_range("2021-10-31", periods=4, freq="h")
    table = pd.DataFrame({"time": hours, "zoned": hours.tz_localize("UTC")}, days)
    _, *rows = openpyxl.load_workbook(export_table(table, tmp_path / "t.xlsx")).active.rows
    assert [row[0].value for row in rows] == ["1899-12-31", *days[1:]]
    assert [row[1].value for row in rows] == list(hours) and "hh" in rows[0][1].number_format
    assert rows[1][2].value == "2021-10-31 01:00:00+00:00"


def test_no_name_is_a_link_a_formula_or_markup_in_a_workbook(tmp_path):
    names = ["https://example.org", "mailto:a@example.org", "{=1+1}", "<r><t>a</t></r>", "12"]
    path = export_table(pd.DataFrame({"x": 1.0}, names), tmp_path / "t.xlsx")
    cells = openpyxl.load_workbook(path).active["A"][1:]
    assert [(c.value, c.data_type, c.hyperlink) for c in cells] == [(n, "s", None) for n in names]
    with pytest.raises(ValueError, match="too long for Excel"):
        export_table(pd.DataFrame({"x": ["a" * 40_000]}), tmp_path / "t.xlsx")


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.text(["a", " ", "&", "<", "=", "\n", "\r", "\x01", "_", "x", "0", "é"], min_size=1))
def test_any_name_survives_a_workbook(tmp_path, name):
    names = [name, "_x0041_"]
    path = export_table(pd.DataFrame({"x": [1.0, 2.0]}, names), tmp_path / "t.xlsx")
    rows = CalamineWorkbook.from_path(path).get_sheet_by_index(0).to_python()
    assert [row[0] for row in rows[1:]] == names


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.text("a|*_`[]()<>&\\!~$", min_size=1))
def test_no_name_is_markdown(tmp_path, name):
    text = export_table(pd.DataFrame({"x": [1.5]}, [name]), tmp_path / "t.md").read_text()
    cells = re.findall("<td[^>]*>(.*?)</td>", markdown.markdown(text, extensions=["tables"]))
    assert "<" not in cells[0] and [html.unescape(cell) for cell in cells] == [name, "1.5"]


def test_fits_side_by_side(oil, oil_fit, tmp_path):
    linear = tb.VECM(oil, log=True, lags=2, errors="normal").fit(random_seed=1)
    fits = {"=band": oil_fit, "linear": linear}
    table = side_by_side(fits)
    assert (
        table.loc["half_life", ("linear", "median")] == linear.summary().loc["half_life", "median"]
    )
    assert table.loc["threshold[lower]", "linear"].isna().all()
    assert table.xs("median", axis=1, level=1).loc["observations"].tolist() == [391, 390]
    text = export_table(fits, tmp_path / "t.md").read_text()
    assert f"| Half-life (months) |  | {with_interval(linear._pooled['half_life'])} |" in text
    assert "| Observations | 391 | 390 |" in text
    assert re.search(
        r"& \$[\d.]+\$ \(\$[\d.]+\$ to \$", export_table(fits, tmp_path / "t.tex").read_text()
    )
    assert "'=band" in export_table(fits, tmp_path / "t.csv").read_text()
    path = export_table(fits, tmp_path / "t.xlsx")
    found = pd.read_excel(path, header=[0, 1], index_col=0, engine="openpyxl")
    np.testing.assert_array_equal(found.astype(float), table)
    assert list(side_by_side(fits, "threshold").index[:2]) == [
        "threshold[lower]",
        "threshold[upper]",
    ]
    with pytest.raises(ValueError, match="No fit has 'speed'"):
        side_by_side(fits, ["speed"])
    with pytest.raises(TypeError, match="dict of fits"):
        side_by_side({"model": linear.model})


def test_a_table_for_a_paper_has_labels_units_the_verdict_and_a_note(band_fit, oil, tmp_path):
    in_dollars = tb.VECM(oil.set_axis(["a_1", "b"], axis=1), log=False, errors="normal").fit()
    table = side_by_side({"Band": band_fit, 2: in_dollars}, ci_prob=0.95, ci_kind="hdi")
    text = export_table(table.drop("observations"), tmp_path / "t.md").read_text()
    for label in "Total adjustment (share a month)", "Adjustment, a_1 (", "(log points or price":
        assert label in text
    assert text.endswith(
        f"| Verdict | {band_fit.verdict} |  |\n\n"
        "Posterior medians, with 95% highest-density credible intervals.\n"
    )
    text = band_fit.export(tmp_path / "t.tex").read_text()
    assert f"Verdict &  &  & {band_fit.verdict} & " in text and r"\_" not in text
    assert r"\footnotesize Posterior medians, with 89\% equal-tailed" in text
