"""Many pairs as a self-contained page."""

import os
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

import tvecm_bayes
from tvecm_bayes.core.files import replacing
from tvecm_bayes.core.summary import interval_columns
from tvecm_bayes.core.words import readable
from tvecm_bayes.errors import DataError
from tvecm_bayes.markets.findings import label
from tvecm_bayes.markets.measures.cross_section import dispersion, morans_i, pattern_correlations
from tvecm_bayes.markets.measures.distribution import half_life_distribution
from tvecm_bayes.markets.recipe import default_options
from tvecm_bayes.markets.running.summaries import SHOCKS
from tvecm_bayes.report.page import png, render

if TYPE_CHECKING:
    from tvecm_bayes.markets.pooling.fit import PoolingFit
    from tvecm_bayes.markets.result import PairFits

_MOST_ROWS = 2000
_DESCRIBED = {
    "pairs": "pairs",
    "median": "median",
    "lower_quartile": "lower quartile",
    "upper_quartile": "upper quartile",
    "share_infinite": "infinite",
}
_FLAGS = {"sampling_warning": "sampling", "evidence_warning": "evidence", "failed_checks": "checks"}


def write_report(
    found: "PairFits",
    path: str | os.PathLike[str],
    *,
    pooled: "PoolingFit | None" = None,
    reading: Sequence[str] = (),
    command: Sequence[str] = (),
) -> Path:
    """``reading`` says how the prices were read, and ``command`` what made the page."""
    with replacing(path) as draft:
        failed = found.table.dropna(subset="error")
        page = render(
            "pairs.html",
            title=f"Integration of {np.unique(found._plan.columns).size} markets",
            findings=found.findings(),
            summary=_described(found.summary().rename(index=partial(label, period=found.period))),
            figures={caption: png(draw) for caption, draw in _figures(found)},
            markets=_described(found.by_market()),
            pooled=pooled and _pooled(pooled),
            prices=[(each.findings()[0], name, png(each.plot)) for name, each in _prices(found)],
            pairs=_pairs(found),
            failed=failed["error"].head(_MOST_ROWS).set_axis(_names(found, failed[:_MOST_ROWS])),
            counts={"fitted": len(found.table) - len(failed), "failed": len(failed)},
            period=found.period,
            of_costs=found._plan.recipe.measure == "mean_cost",
            share=f"{100 * found.ci_prob:g}%",
            settings=_settings(found),
            reading=reading,
            command=command,
            version=tvecm_bayes.__version__,
        )
        draft.write_text(page, encoding="utf-8", errors="replace")
    return Path(path)


def _figures(found: "PairFits") -> Iterator[tuple[str, Callable[[], Any]]]:
    fitted, plan = found._fitted(), found._plan
    known = [name for name in found.measures if fitted[name].count()]
    if "probability[band]" in known:
        chances = partial(found.plot_heat_map, measure="probability[band]")
        yield "The probability that each pair has a band", chances
    main = plan.recipe.measure
    for measure in (name for name in (main, "band_width", "gain") if name in known):
        name = label(measure)
        yield f"The {name} of each pair", partial(found.plot_heat_map, measure=measure)
        if measure == "gain":
            continue
        if plan.geography.coordinates is not None:
            yield f"The {name} on a map", partial(found.plot_network, measure=measure)
        if "distance" in fitted:
            yield f"The {name} against distance", partial(found.plot_distance, measure=measure)
    if "half_life" in known and np.isfinite(fitted["half_life"]).any():
        yield "How half-lives are spread", half_life_distribution(found).plot
    for traced in (main, "band_width", *SHOCKS) if plan.has_windows else ():
        if traced in known:
            yield f"The {label(traced)} over time", partial(found.plot_over_time, measure=traced)


def _prices(found: "PairFits") -> Iterator[tuple[str, Any]]:
    """Yield the measures that need no fit, where the prices allow them."""
    plan = found._plan
    geography, log = plan.geography, bool(plan.recipe.options["log"])
    years: dict[str, Any] = {"log": log, "window": "year"}
    measures: dict[str, Callable[..., Any]] = {
        "Dispersion of prices": partial(dispersion, **years),
        "The pattern of prices": partial(pattern_correlations, **years),
    }
    if geography.adjacent is not None:
        adjacency = pd.DataFrame(geography.adjacent, geography.markets, geography.markets)
        measures["Moran's I"] = partial(morans_i, log=log, adjacency=adjacency)
    for name, measure in measures.items():
        try:
            yield name, measure(plan.prices)
        except DataError:
            continue


def _described(table: pd.DataFrame) -> pd.DataFrame:
    return readable(table[list(_DESCRIBED)]).rename(columns=_DESCRIBED)


def _pooled(fit: "PoolingFit") -> dict[str, Any]:
    low, high = interval_columns()
    names = {low: "from", high: "to", "probability_above_average": "above average"}
    table = readable(fit.isolation()).rename(columns=names)
    return {"findings": fit.findings(), "figure": png(fit.plot), "table": table}


def _pairs(found: "PairFits") -> pd.DataFrame:
    """The slowest or dearest pairs first."""
    main = found._plan.recipe.measure
    table = found._fitted().sort_values(main, ascending=False, kind="stable")[:_MOST_ROWS]
    names = {main: label(main), f"{main}_lb": "from", f"{main}_ub": "to"}
    names |= {"band_width": "band", "gain": "gain", "distance": "distance", "overlap": "periods"}
    shown = readable(table[[name for name in names if name in table]]).rename(columns=names)
    if "verdict" in table:
        shown.insert(0, "verdict", table["verdict"])
    if flags := {word: table[name].notna() for name, word in _FLAGS.items() if name in table}:
        shown["warnings"] = [", ".join(row.index[row]) for _, row in pd.DataFrame(flags).iterrows()]
    return shown.set_axis(_names(found, table))


def _names(found: "PairFits", table: pd.DataFrame) -> list[str]:
    rows = table[found._keys].astype(str).to_numpy()
    return [", ".join([f"{first} and {second}", *window]) for first, second, *window in rows]


def _settings(found: "PairFits") -> dict[str, str]:
    recipe, usual = found._plan.recipe, default_options(found._plan.recipe.model)
    settings = {"model": f"tb.{recipe.model}", "method": repr(recipe.method)}
    for name, value in recipe.options.items():
        if isinstance(value, pd.DataFrame):
            settings[name] = f"<{', '.join(value.columns)}>"
        elif repr(value) != repr(usual[name]):
            settings[name] = repr(value)
    for name in ("method_options", "min_overlap", "draws", "chains", "random_seed"):
        if getattr(recipe, name) not in (None, {}):
            settings[name] = repr(getattr(recipe, name))
    return settings
