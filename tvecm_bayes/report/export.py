"""Write a table for a spreadsheet or a paper. Names stay text in both."""

import os
import re
from pathlib import Path
from typing import Any

import pandas as pd

from tvecm_bayes.core.files import replacing
from tvecm_bayes.core.words import readable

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


def export_table(table: pd.DataFrame, path: str | os.PathLike[str]) -> Path:
    """Write a table, such as any result's ``summary()``, as CSV or LaTeX.

    CSV keeps every digit. Text that a spreadsheet would run as a formula gets a leading
    apostrophe. LaTeX is a ``tabular`` with three significant digits, for ``booktabs``.

    Parameters
    ----------
    table : pandas.DataFrame
    path : path-like
        Ends in ``.csv`` or ``.tex``.

    Returns
    -------
    pathlib.Path

    Examples
    --------
    >>> from tvecm_bayes.report import export_table
    >>> export_table(tb.data.overview(oil).summary(), folder / "markets.tex").name
    'markets.tex'
    """
    writers = {".csv": _csv, ".tex": _latex}
    suffix = Path(path).suffix.lower()
    if suffix not in writers:
        raise ValueError(f"{path} must end in .csv or .tex.")
    if not isinstance(table, pd.DataFrame):
        raise TypeError(f"Pass a DataFrame, such as result.summary(), not {type(table).__name__}.")
    with replacing(path) as draft:
        draft.write_bytes(writers[suffix](table))
    return Path(path)


def _csv(table: pd.DataFrame) -> bytes:
    safe = table.rename(index=_inert, columns=_inert).rename_axis(
        index=[_inert(name) for name in table.index.names]
    )
    for k, kind in enumerate(table.dtypes):
        if kind.kind not in "fiubM":
            safe.isetitem(k, safe.iloc[:, k].map(_inert))
    text = safe.to_csv(lineterminator="\n")
    # Without the mark, Excel reads accents in the system's code page.
    return text.encode("utf-8" if text.isascii() else "utf-8-sig")


def _inert(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[=+\-@]|[\t\r]", cell) else cell


def _latex(table: pd.DataFrame) -> bytes:
    shown, index = readable(table), table.index
    numeric = [table[name].dtype.kind in "fiu" for name in shown]
    columns = [
        [name or "", *map(_escaped, index.get_level_values(level).astype(str))]
        for level, name in enumerate(_escaped(name or "") for name in index.names)
    ]
    for (name, column), is_number in zip(shown.items(), numeric, strict=True):
        cells = column.astype(str).fillna("")
        columns.append([_heading(str(name)), *map(_number if is_number else _escaped, cells)])
    header, *rows = (" & ".join(row) + r" \\" for row in zip(*columns, strict=True))
    alignment = "l" * index.nlevels + "".join("lr"[is_number] for is_number in numeric)
    lines = [r"% Needs \usepackage{booktabs}", rf"\begin{{tabular}}{{{alignment}}}", r"\toprule"]
    lines += [header, r"\midrule", *rows, r"\bottomrule", r"\end{tabular}", ""]
    return "\n".join(lines).encode()


def _escaped(text: Any) -> str:
    escaped = re.sub(r"-(?=-)", "-{}", " ".join(str(text).split()).translate(_LATEX))
    # After a row's end or a rule, these would be read as an argument.
    return f"{{}}{escaped}" if escaped.startswith(("[", "*")) else escaped


def _heading(name: str) -> str:
    if end := re.fullmatch(r"(?:eti|hdi)([\d.]+)_([lu])b", name):
        return rf"{end[1]}\% {'lower' if end[2] == 'l' else 'upper'}"
    named = {"r_hat": r"$\hat{R}$", "ess_bulk": "ESS bulk", "ess_tail": "ESS tail"}
    return (named | {"share_infinite": "infinite"}).get(name) or _escaped(name)


def _number(text: str) -> str:
    if not text:
        return ""
    text = re.sub(r"e\+?(-?)0*(\d+)", r"\\times 10^{\1\2}", text.replace("infinite", r"\infty"))
    return "$" + text.replace(",", "{,}").replace("%", r"\%") + "$"
