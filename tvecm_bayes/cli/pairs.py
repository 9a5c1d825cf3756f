"""``tvecm pairs``."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer import Option

import tvecm_bayes as tb
from tvecm_bayes.cli.options import (
    MODELS,
    Files,
    Places,
    Reading,
    Specification,
    model_class,
    small_table,
)
from tvecm_bayes.cli.program import count_option, grouped, option
from tvecm_bayes.cli.running import (
    Chains,
    Cores,
    Draws,
    Output,
    RandomSeed,
    Scheduler,
    check_cores,
    described_source,
    executor_at,
    working_in,
)

_RESULTS = ("summary.csv", "markets.csv", "report.html")
_CHECKPOINT, _ISOLATION = "pairs.checkpoint", "isolation.csv"


@dataclass(frozen=True)
class Selection(Places):
    """Which pairs, and in which windows."""

    pairs: Annotated[str, option("WHICH", "all, adjacent, or a CSV file of first, second.")] = "all"
    hub: Annotated[str | None, option("MARKET", "Only pairs with this market.")] = None
    within: Annotated[float | None, option("KM", "Only pairs this near.")] = None
    window: Annotated[
        str | None, option("SPAN", "year, harvest, or a rolling number of periods.")
    ] = None
    first_month: Annotated[
        int | None, count_option("The month in which a harvest year starts.")
    ] = None
    stride: Annotated[int | None, count_option("Periods between rolling windows.")] = None
    min_overlap: Annotated[
        int | None, count_option("The fewest periods that a pair must share.")
    ] = None

    def arguments(self) -> dict[str, Any]:
        given = {name: value for name, value in vars(self).items() if value is not None}
        if self.pairs not in ("all", "adjacent"):
            given["pairs"] = Path(self.pairs)
        if self.window and self.window.isdecimal():
            given["window"] = int(self.window)
        return {k: small_table(v, k) if isinstance(v, Path) else v for k, v in given.items()}


@grouped
def pairs(
    *,
    context: typer.Context,
    files: Files,
    model: Annotated[
        str, option("NAME", "vecm, arbitrage, trade-cost, tvecm, gapar or convergence.")
    ] = "vecm",
    method: Annotated[
        Literal["fit", "maximum-likelihood", "profile-likelihood", "empirical-bayes"],
        option("NAME", "fit, maximum-likelihood, profile-likelihood, empirical-bayes."),
    ] = "fit",
    specification: Specification,
    selection: Selection,
    pool: Annotated[bool, Option("--pool", help="Score each market's isolation too.")] = False,
    draws: Draws = 500,
    chains: Chains = 4,
    random_seed: RandomSeed = 1,
    cores: Cores = None,
    scheduler: Scheduler = None,
    output: Output,
    reading: Reading,
) -> None:
    """Fit a model to many pairs of markets. The same --out resumes a stopped run."""
    from tvecm_bayes.markets.running.checkpoint import OtherRunError

    if pool and selection.window:
        raise ValueError("--pool takes one span. Choose it with --from and --to, without --window.")
    check_cores(cores, scheduler)
    folder = output.folder([*_RESULTS, _ISOLATION])
    kind = model_class(model, ("Arbitrage", "TradeCost", *MODELS))
    if pool and kind.__name__ == "TradeCost":
        raise ValueError("--pool takes half-lives, which trade-cost does not give. Leave it out.")
    prices = reading.prices(files)
    arguments = specification.arguments(kind) | selection.arguments()
    arguments |= {"model": kind, "method": method.replace("-", "_"), "cores": cores}
    arguments |= {"draws": draws, "chains": chains, "random_seed": random_seed}
    checkpoint = folder / _CHECKPOINT
    with executor_at(scheduler) as executor, working_in(folder):
        arguments |= {"executor": executor, "checkpoint": checkpoint}
        try:
            found = tb.fit_pairs(prices, **arguments)
        except OtherRunError as error:
            if not output.overwrite:
                advice = "Pass --overwrite, or another --out."
                raise ValueError(str(error).replace(error.ADVICE, advice)) from None
            checkpoint.unlink()
            found = tb.fit_pairs(prices, **arguments)
        pooled = (
            tb.markets.Pooling(found).fit(random_seed=random_seed, cores=cores) if pool else None
        )
    _write(found, pooled, folder, **described_source(context, files, reading, prices, scheduler))


def _write(found: Any, pooled: Any, folder: Path, **source: Any) -> None:
    import matplotlib

    from tvecm_bayes.report import export_table
    from tvecm_bayes.report.pairs import write_report

    matplotlib.use("Agg")
    table, markets, page = (folder / name for name in _RESULTS)
    written = [
        export_table(found.table.set_index(found._keys), table),
        export_table(found.by_market(), markets),
        write_report(found, page, pooled=pooled, **source),
        folder / _CHECKPOINT,
    ]
    if pooled:
        written.append(export_table(pooled.isolation(), folder / _ISOLATION))
    else:  # never leave an earlier run's scores beside this one
        (folder / _ISOLATION).unlink(missing_ok=True)
    shown = "\n\n".join(str(each) for each in (found, pooled) if each)
    typer.echo(f"{shown}\n\nWrote {', '.join(path.name for path in written)} in {folder}")
