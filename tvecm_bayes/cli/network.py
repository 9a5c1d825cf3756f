"""``tvecm network``."""

import json
import re
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer
from typer import Option

import tvecm_bayes as tb
from tvecm_bayes.cli.options import Accept, Files, Log, Places, Reading, small_table
from tvecm_bayes.cli.program import count_option, grouped, option
from tvecm_bayes.cli.running import (
    RESULTS,
    Chains,
    Cores,
    Draws,
    IncludeData,
    Output,
    RandomSeed,
    Scheduler,
    check_cores,
    described_source,
    executor_at,
    working_in,
    write_fit,
)
from tvecm_bayes.cli.wording import in_flags

if TYPE_CHECKING:
    import pandas as pd

_TABLES = tuple(
    f"{name}.csv"
    for name in ("trade_costs", "isolation", "anomalies", "alerts", "prices", "forecast")
)
_SAVED, _SUMMARY = RESULTS[:2]
_STEPS = 6
_UNKNOWN = "as in the file"
_UNCONVERGED = "not converged"
# The options that an update takes from the saved fit.
_OF_THE_FIT = "log covariates seasons quotes coordinates distances adjacency draws chains tune thin"
_REVISION = 0.02  # the most by which a download may move the typical price that was fitted

# Advice, in the terms of this command.
_ADVICE = {
    "Raise draws or thin; if that fails, simplify the model or tighten its priors": "Raise --draws "
    "or --thin; if that fails, keep a span in which most markets report, with --from and --to",
    "raise draws": "raise --draws",
    "raise tune": "raise --tune",
    "Give it as quote_step, in the prices' own units, or leave 'rounded' out": "Leave it out",
    "Pass coordinates, distances or adjacency": "Pass --coordinates, --distances or --adjacency",
    "estimate again with .model.fit()": "leave out --update",
    "other seasons": "other --seasons",
    "or 'rounded', or set repeats to NaN": "or --quotes rounded",
    "with tb.data.overview, or simplify the model": "with tvecm overview",
    "each of tb.Network(prices, ...).routes": "each route in an earlier trade_costs.csv",
}


@dataclass(frozen=True)
class Modelling:
    log: Log = None
    accept: Accept = None
    covariates: Annotated[
        Path | None, option("FILE", "CSV of first, second, and what may change a route's cost.")
    ] = None
    seasons: Annotated[
        int | None, Option(metavar="N", min=0, help="Yearly harmonics. [default: 2 for months]")
    ] = None
    quotes: Annotated[
        str, option("KINDS", "auto, exact, or some of stale,rounded,spikes,noisy.")
    ] = "auto"

    def arguments(self) -> dict[str, Any]:
        covariates = self.covariates and small_table(self.covariates, "covariates")
        return vars(self) | {"covariates": covariates, "quotes": self.quotes.split(",")}


@dataclass(frozen=True)
class Title:
    name: Annotated[str | None, option("TEXT", "The commodity. [default: the file's]")] = None
    unit: Annotated[str | None, option("TEXT", "The prices' unit. [default: the file's]")] = None

    def of(self, labels: dict[str, str]) -> dict[str, str]:
        """Return the ``commodity`` and ``unit``, given the file's labels by their columns."""
        from tvecm_bayes.data.reader.vocabulary import CURRENCY, UNIT, likeness

        money = [v for k, v in labels.items() if likeness(k, CURRENCY)]
        amount = [v for k, v in labels.items() if likeness(k, UNIT) and v not in money]
        product = [v for v in labels.values() if v not in money + amount]
        unit = " per ".join([*(money or ["the file's currency"] * bool(amount)), *amount])
        return {"commodity": self.name or ", ".join(product), "unit": self.unit or unit}


class Series(NamedTuple):
    """One commodity, ready to fit."""

    model: Any  # None in an update
    folder: Path
    source: dict[str, Any]


@grouped
def network(
    *,
    context: typer.Context,
    files: Files,
    modelling: Modelling,
    places: Places,
    draws: Draws = 500,
    chains: Chains = 4,
    tune: Annotated[int | None, count_option("Sweeps of warm-up. [default: 200]")] = None,
    thin: Annotated[
        int | None,
        count_option("Sweeps a draw. [default: raised, within a limit]"),
    ] = None,
    random_seed: RandomSeed = 1,
    cores: Cores = None,
    scheduler: Scheduler = None,
    update: Annotated[
        Path | None,
        option("DIR", "Carry the fits in this folder to the new prices, with no refit."),
    ] = None,
    output: Output,
    title: Title,
    include_data: IncludeData = False,
    reading: Reading,
) -> None:
    """Fit all of a file's markets at once, for each commodity. The same --out resumes."""
    from tvecm_bayes.core.progress import Logged
    from tvecm_bayes.network.batch import fit_each

    check_cores(cores, scheduler)
    catalogue = reading.catalogue(files)
    is_lone = len(catalogue.series) == 1
    if not is_lone and title != Title():
        raise ValueError("--name and --unit are for one commodity. Choose it with --where.")
    if update:
        _note_unused(context)
    folder = output.folder([*RESULTS, *_TABLES] if is_lone else [_SUMMARY])
    arguments = modelling.arguments() | places.tables()
    settings = {"draws": draws, "chains": chains, "tune": tune, "thin": thin}
    settings["random_seed"] = random_seed
    series, rows, saved = {}, {}, {}
    for name, where in zip(_folder_names(catalogue.series), catalogue.series, strict=True):
        own = reading if is_lone else _narrowed(reading, where)
        rows[name] = dict(where)
        try:
            prices = own.prices(files)
            if update:
                replace(output, out=folder / name).folder(RESULTS)
                earlier, model = update.expanduser() / name / _SAVED, None
                saved[name] = _updated(earlier, prices, modelling.accept, random_seed)
            else:
                model = tb.Network(**_located(prices, catalogue.places, arguments))
            source = described_source(context, files, own, prices, hidden=scheduler)
            source |= {"include_data": include_data, **title.of(where | catalogue.common)}
            series[name] = Series(model, folder / name, source)
        except ValueError as error:
            if is_lone:
                raise ValueError(_worded(str(error))) from error
            rows[name]["error"] = _worded(str(error))
    if not series:
        raise ValueError(
            f"No commodity can be fitted. The first: {next(iter(rows.values()))['error']}"
        )

    def finish(name: str, fit: Any) -> None:
        rows[name] |= _row(fit, series[name].source["unit"] or _UNKNOWN)
        _write(fit, series[name], is_shown=is_lone)
        if not is_lone:
            typer.echo(
                f"{name}: {fit.verdict if rows[name]['converged'] else _UNCONVERGED}", err=True
            )

    if not update:
        saved = {name: _saved(each, settings, output.overwrite) for name, each in series.items()}
    left = {name: series[name].model for name, fit in saved.items() if fit is None}
    progress = Logged(len(series), "commodities")
    with executor_at(scheduler) as executor, working_in(folder), progress:
        for name in [name for name in saved if name not in left]:
            finish(name, saved.pop(name))
            progress.done += 1
        shown = {"progressbar": executor is None and len(left) <= 2}
        for name, fit, failure in fit_each(left, settings | shown, executor, cores):
            progress.done += 1
            if fit is not None:
                finish(name, fit)
            elif is_lone:
                raise ValueError(failure)
            else:
                rows[name]["error"] = failure
    if not is_lone:
        _write_overview(rows, folder)


def _worded(text: str) -> str:
    for advice, restated in _ADVICE.items():  # printed text may break anywhere
        text = re.sub(r"\s+".join(map(re.escape, advice.split())), restated, text)
    return in_flags(text)


def _folder_names(series: list[dict[str, str]]) -> list[str]:
    """Name a folder after each series, as any file system allows. A lone one needs none."""
    names: list[str] = []
    for where in series:
        name = stem = re.sub(r"[\W_]+", "-", " ".join(where.values())).strip("-").lower()[:80]
        while where and (not name or name in names):
            name = f"{stem}-{len(names) + 1}" if name == stem else f"{name}-"
        names.append(name)
    return names


def _narrowed(reading: Reading, where: dict[str, str]) -> Reading:
    columns = {column.lower() for column in where}
    kept = [c for c in reading.where or () if c.partition("=")[0].strip().lower() not in columns]
    return replace(reading, where=[*kept, *(f"{k}={v}" for k, v in where.items())])


def _located(prices: "pd.DataFrame", places: "pd.DataFrame", arguments: dict[str, Any]) -> Any:
    """Return the model's arguments, with the file's own coordinates unless others were given."""
    from tvecm_bayes.data.names import listed

    places = places[places.index.isin(prices.columns)]
    if arguments.keys() & {"coordinates", "distances"} or places.index.nunique() < 2:
        return {"prices": prices, **arguments}
    prices.attrs["reading"]["notes"].append("The markets' coordinates are the file's.")
    if len(moved := places.index[places.index.duplicated()].unique()):
        _warn(prices, f"The file has several places for {listed(moved)}, and their median is used.")
    if len(lacking := prices.columns.difference(places.index)):
        _warn(
            prices,
            f"Left out {listed(lacking)}, for which the file has no place. To keep such a market, "
            "give every place with --coordinates.",
        )
    located = {
        "prices": prices.drop(columns=lacking),
        "coordinates": places.groupby(level=0).median(),
    }
    return located | arguments


def _warn(prices: "pd.DataFrame", text: str) -> None:
    """Tell the user now, and the report's reader later."""
    typer.echo(f"Warning: {text}", err=True)
    prices.attrs["reading"]["notes"].append(text)


def _note_unused(context: typer.Context) -> None:
    sources = {f"--{name}": context.get_parameter_source(name) for name in _OF_THE_FIT.split()}
    if given := [flag for flag, source in sources.items() if source and source.name != "DEFAULT"]:
        typer.echo(f"--update keeps the saved fit's settings for {', '.join(given)}.", err=True)


def _updated(path: Path, prices: "pd.DataFrame", accept: Any, random_seed: int) -> Any:
    """Carry a saved fit to a new download, whose markets may have come or gone."""
    from tvecm_bayes.data.names import listed

    remedy = "Give --update the --out of an earlier run on the same commodities"
    if not path.is_file() or not isinstance((fit := tb.load(path)).model, tb.Network):
        raise ValueError(f"{path} is not a saved network. {remedy}.")
    fitted = fit.model.prices
    newer = prices.reindex(columns=fitted.columns)
    revisions = (newer.reindex(fitted.index) / fitted - 1).abs().stack()
    if newer.isna().all(axis=None) or revisions.median() > _REVISION:
        raise ValueError(f"These are not the prices that {path} was fitted to. {remedy}, or refit.")
    if len(new := prices.columns.difference(fitted.columns)):
        _warn(prices, f"Left out {listed(new)}, which the saved fit lacks. Only a refit adds one.")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        updated = fit.with_prices(newer, accept=accept, random_seed=random_seed)
    for warning in caught:
        _warn(prices, _worded(str(warning.message)))
    return updated


def _saved(series: Series, settings: dict[str, Any], overwrite: bool) -> Any:
    """Return the fit that a stopped run left, which is that commodity's checkpoint."""
    from tvecm_bayes.markets.running.checkpoint import encode

    path = series.folder / _SAVED
    if not path.exists():
        return None
    try:
        fit = tb.load(path)
        recorded = json.loads(fit.idata["posterior"].attrs["fit_arguments"])
        is_same = not fit._origin and encode(fit.model._arguments) == encode(
            series.model._arguments
        )
        if is_same and all(recorded.get(name) == value for name, value in settings.items()):
            return fit
        problem = "is from a run with other data or options"
    except tb.DataError:
        problem = "cannot be opened"
    if overwrite:
        return None
    raise ValueError(f"{path} {problem}. Pass --overwrite, or another --out.")


def _row(fit: Any, unit: str) -> dict[str, Any]:
    from tvecm_bayes.core.summary import interval_columns
    from tvecm_bayes.network.anomalies import has_dates, high_markets

    cost, is_quoted = fit.summary("typical_cost").iloc[0], fit._design.is_quoted
    mixing = fit.summary([name for name in fit._MONITORED if name in fit.idata["posterior"]])
    return {
        "markets": is_quoted.shape[1],
        "prices": int(is_quoted.sum()),
        "verdict": fit.verdict,
        "converged": all(check.verdict == "ok" for check in fit._sampling_checks()),
        "r_hat": mixing["r_hat"].max(),
        "ess_bulk": mixing["ess_bulk"].min(),
        "thin": fit.idata["posterior"].attrs["thin"],
        "band_probability": fit.probabilities["band"],
        **{f"typical_cost_{name}": cost[name] for name in ("median", *interval_columns())},
        "cost_unit": "log points" if fit.model.log else unit,
        "high": "; ".join(high_markets(fit.anomalies())) if has_dates(fit._design.prices) else "",
        "alerts": "; ".join(fit.alerts().index),
        "warning": _worded(" ".join(fit._warnings())),
    }


def _write(fit: Any, series: Series, is_shown: bool) -> None:
    from tvecm_bayes.network.anomalies import has_dates
    from tvecm_bayes.report import quantities

    unit = series.source["unit"] or _UNKNOWN
    costs = fit.trade_costs().set_index(["first", "second"])
    if "distance" in costs:
        costs["distance_unit"] = fit._design.routes.geography.unit or "as given"
    tables = (
        costs.assign(unit="log points" if fit.model.log else unit),
        fit.isolation().assign(unit="share of a jump in price"),
        fit.anomalies().assign(unit=unit) if has_dates(fit._design.prices) else None,
        fit.alerts().assign(unit=unit),
        fit.true_prices().assign(unit=unit),
        fit.forecast(_STEPS, random_seed=1).summary().assign(unit=unit),
    )
    named = {k: table for k, table in zip(_TABLES, tables, strict=True) if table is not None}
    summary = fit.summary().rename_axis("quantity")
    units = [quantities.unit(fit, row, unit) or "pure number" for row in summary.index]
    named[_SUMMARY] = summary.assign(unit=units)
    write_fit(fit, series.folder, tables=named, is_shown=is_shown, wording=_worded, **series.source)


def _write_overview(rows: dict[str, dict[str, Any]], folder: Path) -> None:
    import pandas as pd

    from tvecm_bayes.core.words import counted
    from tvecm_bayes.report import export_table

    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("folder")
    errors = table.pop("error") if "error" in table else pd.Series(index=table.index, dtype="str")
    export_table(table.assign(error=errors), folder / _SUMMARY)
    fitted = table[errors.isna()]
    lines = _overview(fitted) if len(fitted) else []
    lines += [f"Not fitted: {name}. {error}" for name, error in errors.dropna().items()]
    lines.append(f"Wrote {_SUMMARY} and {counted(len(fitted), 'folder')} of results in {folder}")
    typer.echo("\n\n".join(lines))


def _overview(fitted: "pd.DataFrame") -> list[str]:
    """Chains that disagree give no answer, so their row shows none."""
    from tvecm_bayes.core.words import readable

    shown = readable(
        fitted[["markets", "prices", "verdict", "r_hat", "band_probability", "alerts"]]
    )
    shown.insert(2, "high", [len(names.split("; ")) if names else 0 for names in fitted["high"]])
    is_unconverged = ~fitted["converged"].astype(bool)
    shown.loc[is_unconverged, ["verdict", "band_probability", "alerts"]] = _UNCONVERGED, "", ""
    return [shown.to_string()] + [
        f"Not converged: {row.Index}, with an R-hat of {row.r_hat:.3f} and {row.ess_bulk:,.0f} "
        "effective draws. Do not publish its numbers. Fit it alone, chosen by --where, with "
        f"--thin {4 * row.thin:.0f}, or on a span in which most markets report."
        for row in fitted[is_unconverged].itertuples()
    ]
