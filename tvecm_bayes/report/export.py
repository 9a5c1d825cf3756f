"""Write a table for a spreadsheet or a paper. Names stay text in each."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from numbers import Number
from pathlib import Path
from typing import Any

import pandas as pd

from tvecm_bayes.core.files import replacing
from tvecm_bayes.core.fit import Fit
from tvecm_bayes.core.summary import drawn_names, interval_columns
from tvecm_bayes.core.words import readable, without_empty_shares
from tvecm_bayes.report import quantities
from tvecm_bayes.report.workbook import workbook

_DESCRIPTION = "for_readers"  # in a table's attrs, which pandas keeps when rows are chosen
# Where a comma is the decimal mark, a spreadsheet splits at semicolons, and so misses the quotes.
_FORMULA = re.compile(
    r"""(?:^|(?<=[;\t\r\n]))(?=[\s"]*[=+\-@\uff1d\uff0b\uff0d\uff20])|^(?=[\t\r])"""
)
_LATEX = str.maketrans(
    {mark: "\\" + mark for mark in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        '"': r"\texttt{\char34}",
        "`": r"\`{}",
        "≤": r"$\le$",
        "≥": r"$\ge$",
        "\u2212": "$-$",
    }
)


def export_table(
    table: pd.DataFrame | Fit[Any] | Mapping[Any, Any], path: str | os.PathLike[str]
) -> Path:
    """Write a table, such as any result's ``summary()``, for a spreadsheet or a paper.

    CSV and Excel keep every digit, and no text in them is run as a formula. LaTeX (a ``tabular``
    for ``booktabs``) and Markdown have three significant digits, or more where an interval is
    narrow. Given fits, they also have labels with units, any verdict, and a note on the intervals.

    Parameters
    ----------
    table : pandas.DataFrame, a fit, or a dict of fits
        Fits go side by side, as in ``side_by_side``.
    path : path-like
        Ends in ``.csv``, ``.xlsx``, ``.tex`` or ``.md``.

    Returns
    -------
    pathlib.Path

    Examples
    --------
    >>> from tvecm_bayes.report import export_table
    >>> export_table(tb.data.overview(oil).summary(), folder / "markets.tex").name
    'markets.tex'
    """
    writers = {".csv": _csv, ".xlsx": workbook, ".tex": _latex, ".md": _markdown}
    suffix = Path(path).suffix.lower()
    if suffix not in writers:
        raise ValueError(f"{path} must end in .csv or .tex, or in .xlsx or .md.")
    if isinstance(table, Fit):
        table = _described(table.summary(), {"median": table})
    if isinstance(table, Mapping):
        table = side_by_side(table)
    if not isinstance(table, pd.DataFrame):
        raise TypeError(f"Pass a DataFrame, such as result.summary(), not {type(table).__name__}.")
    with replacing(path) as draft:
        draft.write_bytes(writers[suffix](table))
    return Path(path)


def _csv(table: pd.DataFrame) -> bytes:
    safe = table.rename(index=_inert, columns=_inert).rename_axis(
        index=[_inert(name) for name in table.index.names],
        columns=[_inert(name) for name in table.columns.names],
    )
    for k, kind in enumerate(table.dtypes):
        if kind.kind not in "fiubM":
            safe.isetitem(k, safe.iloc[:, k].map(_inert))
    # Only with both characters as the line's end does a name that holds either get its quotes.
    pieces = safe.to_csv(lineterminator="\r\n").split('"')
    pieces[::2] = [unquoted.replace("\r\n", "\n") for unquoted in pieces[::2]]
    text = '"'.join(pieces)
    # Without the mark, Excel reads accents in the system's code page.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _inert(cell: Any) -> Any:
    """Put an apostrophe wherever a spreadsheet could start a cell with a formula."""
    if isinstance(cell, Number) or not _FORMULA.search(str(cell)):
        return cell
    return _FORMULA.sub("'", str(cell))


def _columns(
    table: pd.DataFrame, text: Any, heading: Any, number: Any
) -> tuple[list[list[str]], list[bool]]:
    """Write each column, the index's first, under its heading. Mark those of numbers."""
    described = table.attrs.get(_DESCRIPTION, {"labels": {}, "verdicts": {}})
    named = table.rename(index=described["labels"]).index
    columns = [
        [text(name or ""), *map(text, named.get_level_values(level).astype(str))]
        for level, name in enumerate(named.names)
    ]
    numeric = [False] * len(columns)
    if is_side_by_side(table):
        fits = [[text(name), *map(number, cells)] for name, cells in in_cells(table).items()]
        columns, numeric = columns + fits, numeric + [True] * len(fits)
    else:
        for column, is_number in _own_columns(table, text, heading, number):
            columns.append(column)
            numeric.append(is_number)
    if verdicts := {text(name): text(each) for name, each in described["verdicts"].items()}:
        for column in columns:
            column.append("Verdict" if column is columns[0] else verdicts.get(column[0], ""))
    return columns, numeric


def _own_columns(
    table: pd.DataFrame, text: Any, heading: Any, number: Any
) -> Iterator[tuple[list[str], bool]]:
    # Columns under one upper heading share their digits.
    labels = table.columns if table.columns.nlevels > 1 else zip(table.columns)
    for upper, run in groupby(enumerate(labels), lambda each: each[1][:-1]):
        part = table.iloc[:, [k for k, _ in run]]
        part = without_empty_shares(part.set_axis(part.columns.get_level_values(-1), axis=1))
        for (name, cells), kind in zip(readable(part).items(), part.dtypes, strict=True):
            is_number = kind.kind in "fiu"
            title = ", ".join(filter(None, [*map(text, upper), heading(str(name))]))
            written = map(number if is_number else text, cells.astype(str).fillna(""))
            yield [title, *written], is_number


def _note(table: pd.DataFrame) -> str:
    ends = (
        re.fullmatch(r"(eti|hdi)([\d.]+)_lb", str(k)) for k in table.columns.get_level_values(-1)
    )
    if _DESCRIPTION not in table.attrs or not (end := next(filter(None, ends), None)):
        return ""
    kind = {"eti": "equal-tailed", "hdi": "highest-density"}[end[1]]
    return f"Posterior medians, with {end[2]}% {kind} credible intervals."


def _markdown(table: pd.DataFrame) -> bytes:
    columns, numeric = _columns(table, _unmarked, lambda name: _unmarked(_plain(name)), str)
    for column, is_number in zip(columns, numeric, strict=True):
        column.insert(1, "---:" if is_number else "---")
    lines = [f"| {' | '.join(row)} |\n" for row in zip(*columns, strict=True)]
    if note := _note(table):
        lines.append(f"\n{note}\n")
    return "".join(lines).encode()


def _unmarked(text: Any) -> str:
    """Underscores within a word, and brackets that no address follows, are not marks."""
    marks = r"[\\`*|]|(?<![^\W_])_|_(?![^\W_])|\](?=[(\[])|(?<=\])\("
    escaped = re.sub(marks, r"\\\g<0>", " ".join(str(text).split()))
    return re.sub("[&<>~$]", lambda mark: f"&#{ord(mark[0])};", escaped)


def _latex(table: pd.DataFrame) -> bytes:
    columns, numeric = _columns(table, _escaped, _heading, _numbers)
    header, *rows = (" & ".join(row) + r" \\" for row in zip(*columns, strict=True))
    alignment = "".join("lr"[is_number] for is_number in numeric)
    lines = [r"% Needs \usepackage{booktabs}", rf"\begin{{tabular}}{{{alignment}}}", r"\toprule"]
    lines += [header, r"\midrule", *rows, r"\bottomrule"]
    if note := _escaped(_note(table)):
        lines.append(rf"\multicolumn{{{len(columns)}}}{{l}}{{\footnotesize {note}}} \\")
    return "\n".join([*lines, r"\end{tabular}", ""]).encode()


def _escaped(text: Any) -> str:
    escaped = re.sub(r"-(?=-)", "-{}", " ".join(str(text).split()).translate(_LATEX))
    # After a row's end or a rule, these would be read as an argument.
    return f"{{}}{escaped}" if escaped.startswith(("[", "*")) else escaped


def _plain(heading: str) -> str:
    if end := re.fullmatch(r"(?:eti|hdi)([\d.]+)_([lu])b", heading):
        return f"{end[1]}% {'lower' if end[2] == 'l' else 'upper'}"
    named = {"r_hat": "R-hat", "ess_bulk": "ESS bulk", "ess_tail": "ESS tail"}
    return (named | {"share_infinite": "infinite"}).get(heading, heading)


def _heading(name: str) -> str:
    return r"$\hat{R}$" if name == "r_hat" else _escaped(_plain(name))


def _numbers(text: str) -> str:
    """Write a number, or one with its interval."""
    return re.sub(r"to|([^ ()]+)", lambda word: _number(word[1]) if word[1] else word[0], text)


def _number(text: str) -> str:
    text = re.sub(r"e\+?(-?)0*(\d+)", r"\\times 10^{\1\2}", text.replace("infinite", r"\infty"))
    return "$" + text.replace(",", "{,}").replace("%", r"\%") + "$"


_LEVELS = ["fit", "statistic"]


def side_by_side(
    fits: Mapping[Any, Fit[Any]],
    var_names: str | Sequence[str] | None = None,
    *,
    ci_prob: float | None = None,
    ci_kind: str | None = None,
) -> pd.DataFrame:
    """Tabulate several fits together, for ``export_table``.

    Parameters
    ----------
    fits : dict
        Fits of any models, by the name that heads their columns.
    var_names, ci_prob, ci_kind
        As in ``fit.summary``. A fit that lacks a variable has NaN there.

    Returns
    -------
    pandas.DataFrame
        A row a quantity, and last the number of observations. Each fit has a median and the two
        ends of its interval.

    Examples
    --------
    >>> from tvecm_bayes.report import side_by_side
    >>> fits = {lags: tb.VECM(oil, lags=lags, errors="normal").fit() for lags in (0, 1)}
    >>> side_by_side(fits, "half_life").shape
    (2, 6)
    """
    if not (isinstance(fits, Mapping) and fits and all(isinstance(f, Fit) for f in fits.values())):
        raise TypeError("Pass a dict of fits, as in {'linear': one, 'band': other}.")
    wanted = [var_names] if isinstance(var_names, str) else var_names
    for name in wanted or ():
        if not any(name in drawn_names(fit.idata["posterior"]) for fit in fits.values()):
            raise ValueError(f"No fit has {name!r}. Choose variables of fit.idata.posterior.")
    columns, tables = ["median", *interval_columns(ci_prob, ci_kind)], {}
    for name, fit in fits.items():
        own = wanted and [each for each in wanted if each in drawn_names(fit.idata["posterior"])]
        tables[name] = fit.summary(own, ci_prob=ci_prob, ci_kind=ci_kind)[columns].astype(float)
    table = pd.concat(tables, axis=1, names=_LEVELS)
    # A variable's rows stay together, though a later fit adds some.
    variable = pd.factorize(table.index.str.partition("[").get_level_values(0))[0]
    table = table.iloc[variable.argsort(kind="stable")].copy()
    for name, fit in fits.items():
        if "observed_data" in fit.idata:
            observed = next(iter(fit.idata["observed_data"].data_vars.values()))
            table.loc["observations", (name, "median")] = len(observed)
    return _described(table, fits)


def _described(table: pd.DataFrame, fits: Mapping[Any, Fit[Any]]) -> pd.DataFrame:
    """Attach what a paper's table says beside the numbers. ``fits`` are by their columns' names."""
    labels = {}
    for row in table.index:
        units = dict.fromkeys(filter(None, (quantities.unit(fit, row) for fit in fits.values())))
        labels[row] = quantities.label(row) + f" ({' or '.join(units)})" * bool(units)
    verdicts = {str(name): fit.verdict for name, fit in fits.items() if hasattr(fit, "verdict")}
    table = table.rename_axis("quantity")
    table.attrs[_DESCRIPTION] = {"labels": labels, "verdicts": verdicts}
    return table


def is_side_by_side(table: pd.DataFrame) -> bool:
    if list(table.columns.names) != _LEVELS:
        return False
    return table.shape[1] == 3 * len(table.columns.unique("fit"))


def in_cells(table: pd.DataFrame) -> pd.DataFrame:
    """Write each fit as one column, with the interval in brackets after the median."""
    return pd.DataFrame(
        {
            name: [
                f"{median} ({low} to {high})" if low else median
                for median, low, high in readable(table[name]).to_numpy()
            ]
            for name in table.columns.unique("fit")
        },
        table.index,
    )
