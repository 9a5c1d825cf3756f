"""The commands on a few markets: ``overview``, ``band``, ``cost``, ``fit`` and ``demo``."""

import textwrap
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import tvecm_bayes as tb
from tvecm_bayes.cli.options import Accept, Files, Log, Reading, Specification, model_class, named
from tvecm_bayes.cli.program import count_option, grouped, option
from tvecm_bayes.cli.running import (
    LATEX,
    RESULTS,
    Chains,
    Draws,
    IncludeData,
    Latex,
    Output,
    Overwrite,
    RandomSeed,
    check_new,
    described_source,
    write_fit,
)
from tvecm_bayes.cli.wording import in_flags

Allow = Annotated[
    list[str] | None, option("NAME=P", "An allowance's prior probability, as in drift=0.")
]
Thin = Annotated[int, count_option("Multiplies the sampling.")]
_COST_TABLES = ("trade_costs", "regime_probabilities", "cost_changes")


@grouped
def overview(
    *,
    files: Files,
    plot: Annotated[Path | None, option("FILE", "Draw the markets: .png, .pdf or .svg.")] = None,
    csv: Annotated[Path | None, option("FILE", "Write the prices as a tidy .csv file.")] = None,
    overwrite: Overwrite = False,
    reading: Reading,
) -> None:
    """Show how a file is read, and what each market holds."""
    given = named(files)
    for path, suffixes in ((plot, (".png", ".pdf", ".svg")), (csv, (".csv",))):
        if path:
            if path.suffix.lower() not in suffixes:
                raise ValueError(f"{path} must end in {' or '.join(suffixes)}.")
            check_new(path, overwrite, given.values() if isinstance(given, dict) else given)
    prices = reading.prices(files)
    record = prices.attrs["reading"]
    lines = [
        f"{source}: " + " ".join(f"{name}={value!r}" for name, value in guessed.items())
        for source, guessed in record["guessed"].items()
    ]
    for line in [*lines, *(f"- {note}" for note in record["notes"])]:
        typer.echo(
            textwrap.fill(in_flags(line), 88, subsequent_indent="    ", break_on_hyphens=False)
        )
    if csv:
        from tvecm_bayes.report import export_table

        export_table(prices, csv)
    found = tb.data.overview(prices)
    typer.echo(f"\n{in_flags(repr(found))}")
    if plot:
        _draw(found, plot)


def _draw(found: "tb.data.Overview", path: Path) -> None:
    import matplotlib

    from tvecm_bayes.core.files import replacing

    matplotlib.use("Agg")
    with replacing(path) as draft:
        found.plot().savefig(draft, format=path.suffix[1:].lower(), dpi=150)


@grouped
def demo(output: Output, random_seed: RandomSeed = 1, include_data: IncludeData = False) -> None:
    """Ask whether monthly Brent and WTI crude prices have a band."""
    folder = output.folder([*RESULTS, LATEX])
    model = tb.Arbitrage(tb.datasets.brent_wti(), log=True)
    write_fit(_sample(model, random_seed=random_seed), folder, include_data=include_data)


@grouped
def band(
    *,
    context: typer.Context,
    files: Files,
    log: Log = None,
    accept: Accept = None,
    slope: Annotated[float, option("X", "The second price's weight in the gap.")] = 1.0,
    parity: Annotated[float | None, option("X", "A constant second price, as for a peg.")] = None,
    allow: Allow = None,
    draws: Draws = 500,
    chains: Chains = 4,
    thin: Thin = 1,
    random_seed: RandomSeed = 1,
    output: Output,
    latex: Latex = False,
    include_data: IncludeData = False,
    reading: Reading,
) -> None:
    """Say whether two markets in a file have a band, and how wide it is."""
    folder, allowances = output.folder([*RESULTS, LATEX]), dict(map(_allowance, allow or ()))
    prices = reading.prices(files)
    source = described_source(context, files, reading, prices)
    if parity is not None:
        if prices.shape[1] != 1:
            raise ValueError("--parity is the second price. Choose one market with --markets A.")
        prices.insert(1, "the parity" if "parity" in prices else "parity", parity)
    _check_count(list(prices), "Arbitrage", chosen=bool(reading.markets))
    model = tb.Arbitrage(prices, log=log, accept=accept, slope=slope, allowances=allowances)
    result = _sample(model, draws=draws, chains=chains, thin=thin, random_seed=random_seed)
    write_fit(result, folder, latex, include_data=include_data, **source)


@grouped
def cost(
    *,
    context: typer.Context,
    files: Files,
    log: Log = None,
    accept: Accept = None,
    importer: Annotated[str | None, option("MARKET", "Where goods go, in one-way trade.")] = None,
    flows: Annotated[
        str | None, option("SERIES", "Trade in the files, positive towards the first market.")
    ] = None,
    cost_moves_with: Annotated[
        list[str] | None, option("SERIES", "Freight or a duty in the files. May be repeated.")
    ] = None,
    allow: Allow = None,
    draws: Draws = 500,
    chains: Chains = 4,
    thin: Thin = 1,
    random_seed: RandomSeed = 1,
    output: Output,
    latex: Latex = False,
    include_data: IncludeData = False,
    reading: Reading,
) -> None:
    """Say what trade between two markets in a file costs, and how that changed."""
    folder = output.folder([*RESULTS, LATEX, *(f"{name}.csv" for name in _COST_TABLES)])
    allowances = dict(map(_allowance, allow or ()))
    outside = {"flows": [flows] if flows else None, "cost_moves_with": cost_moves_with}
    given = {
        argument: replace(reading, markets=names, splice=None, splice_factor=None).prices(files)
        for argument, names in outside.items()
        if names
    }
    prices = reading.prices(files)
    source = described_source(context, files, reading, prices)
    prices = prices.drop(
        columns=[name for each in given.values() for name in each], errors="ignore"
    )
    _check_count(list(prices), "TradeCost", chosen=bool(reading.markets))
    importer = {name.lower(): name for name in prices}.get(str(importer).lower(), importer)
    model = tb.TradeCost(
        prices, log=log, accept=accept, importer=importer, allowances=allowances, **given
    )
    result = _sample(model, draws=draws, chains=chains, thin=thin, random_seed=random_seed)
    tables = {f"{name}.csv": getattr(result, name)() for name in _COST_TABLES}
    write_fit(result, folder, latex, tables=tables, include_data=include_data, **source)


@grouped
def fit(
    *,
    context: typer.Context,
    files: Files,
    model: Annotated[str, option("NAME", "tvecm, vecm, gapar or convergence.")] = "tvecm",
    specification: Specification,
    draws: Draws = 1000,
    chains: Chains = 4,
    random_seed: RandomSeed = 1,
    output: Output,
    latex: Latex = False,
    include_data: IncludeData = False,
    reading: Reading,
) -> None:
    """Fit a model to markets in a file, and write a report."""
    folder = output.folder([*RESULTS, LATEX])
    prices = reading.prices(files)
    kind = model_class(model)
    arguments = specification.arguments(kind)
    _check_count(list(prices), kind.__name__, chosen=bool(reading.markets))
    try:
        specified = kind(prices, **arguments)
    except TypeError as error:  # a value of the wrong kind in --set
        raise ValueError(f"{kind.__name__} cannot take these options: {error}") from error
    result = _sample(specified, draws=draws, chains=chains, random_seed=random_seed)
    source = described_source(context, files, reading, prices)
    write_fit(result, folder, latex, include_data=include_data, **source)


def _allowance(setting: str) -> tuple[str, float]:
    name, _, chance = setting.partition("=")
    try:
        return name.strip().replace("-", "_"), float(chance)
    except ValueError:
        raise ValueError(f"--allow takes NAME=PROBABILITY, not {setting!r}.") from None


def _check_count(markets: list[str], model: str, *, chosen: bool) -> None:
    from tvecm_bayes.data.names import listed

    many = model == "VECM" and chosen and len(markets) > 2
    one = model in ("GapAR", "Convergence") and len(markets) == 1
    if len(markets) != 2 and not many and not one:
        other = ", or add a file" + ", or give a peg's --parity" * (model == "Arbitrage")
        wanted = "two or more" if model == "VECM" else "two"
        raise ValueError(
            f"{model} takes {wanted} markets, and has {listed(markets, 12)}. Choose with "
            f"--markets A B{other * (len(markets) == 1)}."
        )


def _sample(model: Any, **settings: Any) -> Any:
    with warnings.catch_warnings():  # the display repeats these
        warnings.simplefilter("ignore", tb.WeakEvidenceWarning)
        warnings.simplefilter("ignore", tb.SamplingWarning)
        return model.fit(**settings)
