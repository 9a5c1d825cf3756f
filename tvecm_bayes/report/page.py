"""A fit as a self-contained page, with the code that repeats it, and as a notebook's display."""

import base64
import io
import json
import os
import re
import warnings
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

import tvecm_bayes
from tvecm_bayes.core.files import replacing
from tvecm_bayes.core.fit import Fit
from tvecm_bayes.core.summary import interval_columns, interval_settings
from tvecm_bayes.core.words import counted, readable
from tvecm_bayes.data.zones import zone_name, zone_of

# For a reader who has not seen the manual.
_MEANINGS = {
    "threshold": "A value of the gap at which the prices' behaviour changes.",
    "band_width": "The distance between the two thresholds.",
    "probability": "How probable an explanation is. Its interval shows the computation's error.",
    "margin": "The middle of the band, or the value that the gap tends to.",
    "adjustment_share": "A market's part in closing the gap. The two sum to one.",
    "adjustment": "A price's change in the next period, for each unit of gap.",
    "total_adjustment": "The share of a gap that closes in one period.",
    "half_life": "The number of periods until half of a gap has closed.",
    "outside_adjustment": "The share of a distance outside the band that closes in one period.",
    "outside_half_life": "The number of periods until half of a distance outside the band closes.",
    "persistence": "The share of a deviation that is left one period later. At 1 it never fades.",
    "slope": "How much of the second price is taken from the first to make the gap.",
    "impact": "The share of a change in the cost that is passed on in the same period.",
    "move_probability": "How often the price moves, when it has to rise or to fall.",
    "shrinkage": "How far the coefficients may differ between regimes or directions.",
    "shock_scale": "The usual size of one period's shock.",
    "initial_gap": "The gap before the move.",
    "gain": "The whole move of the gap after the start.",
    "long_run_gap": "The gap once the move is complete.",
    "mean_lag": "The average number of periods that the move takes.",
    "start": "The last period before the move.",
    "completion": "When most of the move is done.",
    "degrees_of_freedom": "How heavy the shocks' tails are. Below about 10, outliers are common.",
    "volatility_persistence": "The share of a calm or turbulent spell left one period later.",
    "volatility_innovation": "How much the logarithm of the shocks' variance moves in a period.",
    "band": "1 in the draws that have bands, so that its mean is their probability.",
    "typical_cost": "The mean of the routes' trade costs. It is 0 under linear adjustment.",
    "distance_cost": "What a further 100 km, or 100 units of distance, add to a route's cost.",
    "covariate_effect": "What one more unit of a covariate adds to a route's cost.",
    "pull": "The share of a gap, beyond its cost, by which a route moves each end in one period.",
    "common_pull": "The share of a deviation from the common price that closes without a route.",
    "common_scale": "The usual size of the shock that all markets share.",
    "neighbour_correlation": "How alike the local shocks are at the two ends of a route.",
    "mean_cost": "The cost of trade to a market, averaged over the periods.",
    "cost_effect": "What one more unit of an outside series adds to the cost.",
    "parity_share": "The share of periods in which the gap equals the cost of trade.",
    "inside_share": "The share of periods in which the gap is too small for trade to pay.",
    "outside_share": "The share of periods in which the gap exceeds the cost, leaving a profit.",
    "stale_share": "The share of quotes that repeat the last and carry no news.",
    "spike_share": "The share of quotes that are wild.",
    "quote_noise": "The standard deviation of the error on each quote.",
    "shift_date": "The first period of the new equilibrium. Dates are decimal years.",
    "shift_size": "How far the equilibrium shifts.",
    "drift_scale": "The standard deviation of the equilibrium's move in one period.",
    "equilibrium_effect": "The equilibrium's rise for each unit of an outside series.",
}
# Where a model gives one of those names another sense.
_OWN_MEANINGS = {
    "PassThrough": {
        "slope": "The long-run pass-through: the price's move for each unit of the cost.",
        "margin": "What the price tends to, beyond the slope times the cost.",
        "total_adjustment": "The share of a gap that closes in one period, when the price has "
        "to rise or to fall.",
    },
}


def notebook_display(fit: Fit[Any]) -> str:
    return render("display.html", **_findings(fit))


def write_report(
    fit: Fit[Any],
    path: str | os.PathLike[str],
    *,
    include_data: bool = False,
    reading: Sequence[str] = (),
    command: Sequence[str] = (),
) -> Path:
    """``reading`` says how the prices were read, and ``command`` is the command line's words."""
    with replacing(path) as draft:
        shown = _findings(fit)
        quantities = dict.fromkeys(re.sub(r"(?s)\[.*", "", row) for row in shown["table"].index)
        shown["table"] = _for_readers(shown["table"])
        prob, kind = interval_settings()
        drawn, answers = ({}, {}) if fit._failure else (fit._figures(), fit._answers())
        figures = {caption: png(draw) for caption, draw in drawn.items()}
        first = getattr(fit, "_OPENING", "")  # a picture that belongs beside the first finding
        opening = {first: figures.pop(first)} if first in figures else {}
        meanings = _MEANINGS | _OWN_MEANINGS.get(type(fit.model).__name__, {})
        page = render(
            "report.html",
            **shown,
            meanings={name: meanings[name] for name in quantities if name in meanings},
            share=f"{100 * prob:g}%",
            interval_kind={"eti": "equal-tailed", "hdi": "highest-density"}[kind],
            reading=reading,
            opening=opening,
            figures=figures,
            answers={caption: _answer(each, include_data) for caption, each in answers.items()},
            checks=fit.diagnose().checks,
            priors={name: repr(prior) for name, prior in fit.model.priors.items()},
            command=command,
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
    return text.set_axis(text.index.map(" to ".join)) if text.index.nlevels > 1 else text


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
