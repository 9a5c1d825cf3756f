"""A fit as a self-contained page, with the code that repeats it, and as a notebook's display."""

import base64
import io
import json
import os
import warnings
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any, cast

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

import tvecm_bayes
from tvecm_bayes.core.files import replacing
from tvecm_bayes.core.fit import Fit
from tvecm_bayes.core.summary import interval_columns, interval_settings
from tvecm_bayes.core.words import counted, readable
from tvecm_bayes.data.zones import zone_name, zone_of
from tvecm_bayes.report.quantities import meanings


def notebook_display(fit: Fit[Any]) -> str:
    return render("display.html", **_findings(fit))


def write_report(
    fit: Fit[Any],
    path: str | os.PathLike[str],
    *,
    include_data: bool = False,
    reading: Sequence[str] = (),
    command: Sequence[str] = (),
    wording: Callable[[str], str] = str,
    commodity: str | None = None,
    unit: str | None = None,
) -> Path:
    """Write the page.

    ``reading`` says how the prices were read, ``command`` is the command line's words, and
    ``wording`` restates advice for it. ``commodity`` and ``unit`` go in a bulletin's title.
    """
    with replacing(path) as draft:
        shown: dict[str, Any] = {**_findings(fit), "bulletin": None}
        shown["table"] = _for_readers(shown["table"])
        prob, kind = interval_settings()
        drawn, answers = ({}, {}) if fit._failure else (fit._figures(), fit._answers())
        figures = {caption: png(draw) for caption, draw in drawn.items()}
        first = getattr(fit, "_OPENING", "")  # a picture that belongs beside the first finding
        if hasattr(fit, "anomalies"):
            from tvecm_bayes.report.bulletin import contents

            shown |= contents(cast(Any, fit), commodity, unit)
            first = next(iter(figures), "")  # the map
        opening = {first: figures.pop(first)} if first in figures else {}
        page = render(
            "report.html",
            **shown,
            meanings=meanings(fit, shown["table"].index),
            share=f"{100 * prob:g}%",
            interval_kind={"eti": "equal-tailed", "hdi": "highest-density"}[kind],
            reading=reading,
            opening=opening,
            figures=figures,
            answers={caption: _answer(each, include_data) for caption, each in answers.items()},
            checks=fit.diagnose().checks,
            priors={name: repr(prior) for name, prior in fit.model.priors.items()},
            command=command,
            wording=wording,
            include_data=include_data,
            data_code=(data_code if include_data else data_outline)(fit),
            model_code=model_code(fit),
            version=tvecm_bayes.__version__,
            libraries={name: version(name) for name in ("numpy", "numba", "pymc")},
        )
        draft.write_text(page, encoding="utf-8", errors="replace")
    return Path(path)


def _findings(fit: Fit[Any]) -> dict[str, Any]:
    return {
        "title": fit._title(),
        "findings": fit._paragraphs(),
        "warnings": fit._warnings(),
        "data": fit._data_notes(),
        "table": readable(fit.summary()),
    }


def _for_readers(table: Any) -> Any:
    """Put the estimate and its interval first, where a narrow screen shows them."""
    low, high = interval_columns()
    names = {"median": "median", low: "from", high: "to", "share_infinite": "infinite"}
    names |= {"mean": "mean", "sd": "sd", "ess_bulk": "effective size", "r_hat": "R-hat"}
    return table[[name for name in names if name in table]].rename(columns=names)


def _answer(table: Any, include_data: bool) -> Any:
    """Write a further table as text, under one label a row."""
    if not include_data:
        table = table.drop(columns=["price", "quote"], errors="ignore")
    names = dict(zip(interval_columns(), ("from", "to"), strict=True))
    text = readable(table).astype(str).rename(columns=lambda k: names.get(k, k.replace("_", " ")))
    return text.set_axis(text.index.map(" \u2013 ".join)) if text.index.nlevels > 1 else text


def png(draw: Callable[[], Any]) -> tuple[str, int]:
    """Return the image, and the width at which its type matches that of the page."""
    import matplotlib.pyplot as plt

    figure, image = draw(), io.BytesIO()
    try:
        with warnings.catch_warnings():
            # One for each letter that the font lacks; the page's text still shows the name.
            warnings.filterwarnings("ignore", "Glyph .* missing from font")
            figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
    finally:
        plt.close(figure)
    return base64.b64encode(image.getvalue()).decode(), round(100 * figure.get_figwidth())


def data_code(fit: Fit[Any]) -> str:
    """Return code that defines each of the model's tables."""
    tables = [_table_code(name, table) for name, table in fit.model._tables().items()]
    return "\n\n".join(["import io\n\nimport pandas as pd", *tables])


def data_outline(fit: Fit[Any]) -> str:
    """Return comments that say which tables the model's code needs, without a value from them."""
    lines = ["# Define these tables first. A saved fit has each, as an attribute of its model."]
    for name, table in fit.model._tables().items():
        lines.append(f"# {name}: {counted(len(table), 'row')} of {list(table.columns)!r}")
    return "\n".join(lines)


def _table_code(name: str, table: pd.DataFrame) -> str:
    if table.index.inferred_type == "string":  # a row a market
        rows = "".join(f"        {k!r}: {row.tolist()!r},\n" for k, row in table.iterrows())
        options = f'orient="index",\n    columns={list(table.columns)!r}'
        return f"{name} = pd.DataFrame.from_dict(\n    {{\n{rows}    }},\n    {options},\n)"
    # The names are Python strings, and stay out of the block of numbers that they could close.
    dates = ", parse_dates=True" if isinstance(table.index, pd.DatetimeIndex) else ""
    rows, zone = table.to_csv(header=False, lineterminator="\n"), ""
    if zone_of(table.index) is not None:
        zone = f"pd.to_datetime({name}.index, utc=True).tz_convert({zone_name(table.index)!r})"
        zone = f"\n{name}.index = {zone}"
    return (
        f'rows = """\\\n{rows}"""\n'
        f"{name} = pd.read_csv(io.StringIO(rows), header=None, index_col=0{dates})\n"
        f"{name}.columns = {list(table.columns)!r}{zone}"
    )


def model_code(fit: Fit[Any]) -> str:
    """Return code that builds the model from those tables, and fits it."""
    arguments = [f"    {name}={text}," for name, text in fit.model._written().items()]
    lines = [
        "import tvecm_bayes as tb",
        *["from tvecm_bayes import Prior"] * any("Prior(" in line for line in arguments),
        "",
        f"model = tb.{type(fit.model).__name__}(",
        *arguments,
        ")",
    ]
    if fit.engine == "known":
        return "\n".join([*lines, "# The parameters on this page were given, and not estimated."])
    if fit.engine == "external":
        return "\n".join([*lines, "# The draws came from a graph outside this page: from_idata."])
    if fit._origin:
        return "\n".join([*lines, "# The draws came from a fit to other prices: with_prices."])
    settings = json.loads(fit.idata["posterior"].attrs["fit_arguments"])
    passed = ", ".join(f"{name}={value!r}" for name, value in settings.items())
    return "\n".join([*lines, f"fit = model.fit({passed})"])


_TEMPLATES = Environment(
    loader=PackageLoader("tvecm_bayes.report"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)


def render(template: str, **values: Any) -> str:
    return _TEMPLATES.get_template(template).render(values)
