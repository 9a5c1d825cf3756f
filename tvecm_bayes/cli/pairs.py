"""``tvecm pairs``."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer
from typer import Option

import tvecm_bayes as tb
from tvecm_bayes.cli.modelling import MODELS, Specification, model_class
from tvecm_bayes.cli.program import grouped, typed_arguments
from tvecm_bayes.cli.reading import Files, Reading
from tvecm_bayes.cli.results import Output, RandomSeed
from tvecm_bayes.cli.wording import file_name, in_flags, shell_word

if TYPE_CHECKING:
    import pandas as pd

_RESULTS = ("summary.csv", "markets.csv", "report.html")
_CHECKPOINT, _ISOLATION = "pairs.checkpoint", "isolation.csv"
_CONNECT_SECONDS = 10


def _file(help: str) -> Any:
    return Option(metavar="FILE", help=help)


def _count(help: str) -> Any:
    return Option(metavar="N", min=1, help=help)


@dataclass(frozen=True)
class Selection:
    """Which pairs, and in which windows."""

    coordinates: Annotated[Path | None, _file("CSV of market, latitude and longitude.")] = None
    distances: Annotated[Path | None, _file("CSV matrix of distances between markets.")] = None
    adjacency: Annotated[Path | None, _file("CSV of neighbours: first, second.")] = None
    pairs: Annotated[
        str, Option(metavar="WHICH", help="all, adjacent, or a CSV file of first, second.")
    ] = "all"
    hub: Annotated[str | None, Option(metavar="MARKET", help="Only pairs with this market.")] = None
    within: Annotated[float | None, Option(metavar="KM", help="Only pairs this near.")] = None
    window: Annotated[
        str | None, Option(metavar="SPAN", help="year, harvest, or a rolling number of periods.")
    ] = None
    first_month: Annotated[int | None, _count("The month in which a harvest year starts.")] = None
    stride: Annotated[int | None, _count("Periods between rolling windows.")] = None
    min_overlap: Annotated[int | None, _count("The fewest periods that a pair must share.")] = None

    def arguments(self) -> dict[str, Any]:
        given = {name: value for name, value in vars(self).items() if value is not None}
        if self.pairs not in ("all", "adjacent"):
            given["pairs"] = Path(self.pairs)
        if self.window and self.window.isdecimal():
            given["window"] = int(self.window)
        return {k: _table(v, k) if isinstance(v, Path) else v for k, v in given.items()}


@grouped
def pairs(
    *,
    context: typer.Context,
    files: Files,
    model: Annotated[
        str, Option(metavar="NAME", help="vecm, arbitrage, tvecm, gapar or convergence.")
    ] = "vecm",
    method: Annotated[
        Literal["fit", "maximum-likelihood", "profile-likelihood", "empirical-bayes"],
        Option(
            metavar="NAME", help="fit, maximum-likelihood, profile-likelihood, empirical-bayes."
        ),
    ] = "fit",
    specification: Specification,
    selection: Selection,
    pool: Annotated[bool, Option("--pool", help="Score each market's isolation too.")] = False,
    draws: Annotated[int, _count("Draws in each chain.")] = 500,
    chains: Annotated[int, _count("Chains.")] = 4,
    random_seed: RandomSeed = 1,
    cores: Annotated[int | None, _count("Cores to use. [default: all]")] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Fit on this Dask scheduler's workers.")
    ] = None,
    output: Output,
    reading: Reading,
) -> None:
    """Fit a model to many pairs of markets. The same --out resumes a stopped run."""
    from tvecm_bayes.markets.running.checkpoint import OtherRunError

    if pool and selection.window:
        raise ValueError("--pool takes one span. Choose it with --from and --to, without --window.")
    if scheduler and cores:
        raise ValueError("--cores is for this machine. Leave it out with --scheduler.")
    folder = output.folder([*_RESULTS, _ISOLATION])
    kind = model_class(model, ("Arbitrage", *MODELS))
    prices = reading.prices(files)
    arguments = specification.arguments(kind) | selection.arguments()
    arguments |= {"model": kind, "method": method.replace("-", "_"), "cores": cores}
    arguments |= {"draws": draws, "chains": chains, "random_seed": random_seed}
    with _executor(scheduler) as executor, _working_in(folder) as checkpoint:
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
    record = prices.attrs["reading"]
    notes = [f"Read from {', '.join(record['guessed'])}.", *map(in_flags, record["notes"])]
    # The page may be sent on, and the sender's folders and hosts mean nothing there.
    words = [
        word.replace(scheduler, "ADDRESS") if scheduler else word
        for word in typed_arguments(context)
    ]
    paths = {*files, *vars(selection).values(), Path(selection.pairs), output.out}
    command = [shell_word(file_name(word) if Path(word) in paths else word) for word in words]
    _write(found, pooled, folder, reading=notes, command=["tvecm", *command])


@contextmanager
def _executor(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError:
        raise ValueError('--scheduler needs Dask: pip install "tvecm_bayes[dask]"') from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError:
        raise OSError(
            f"No Dask scheduler answers at {address}. Start one, or check the address."
        ) from None
    with client:
        if not client.nthreads():
            typer.echo("The scheduler has no workers yet. Waiting for one.", err=True)
        yield client


@contextmanager
def _working_in(folder: Path) -> Iterator[Path]:
    """Yield the checkpoint's path. A run that never started leaves no folder behind."""
    is_new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", tb.SamplingWarning)  # the display repeats it
            yield folder / _CHECKPOINT
    except KeyboardInterrupt:
        typer.echo(f"Stopped. To carry on, repeat with --out {shell_word(str(folder))}", err=True)
        raise
    except TypeError as error:  # a value of the wrong kind in --set
        raise ValueError(str(error)) from error
    finally:
        if is_new:
            with suppress(OSError):
                folder.rmdir()


def _table(path: Path, option: str) -> "pd.DataFrame":
    """Read a small table of markets. Its names stay text, whatever they look like."""
    import pandas as pd

    from tvecm_bayes.data.reader.encoding import as_utf8
    from tvecm_bayes.data.reader.journal import Journal

    text = as_utf8(path.expanduser().read_bytes(), None, Journal(path.name)).decode("utf-8-sig")
    separator = max(",;\t", key=text.partition("\n")[0].count)
    try:
        table = pd.read_csv(io.StringIO(text), sep=separator, dtype=str, keep_default_na=False)
    except ValueError as error:
        raise ValueError(f"--{option} cannot read {path} as a CSV file: {error}") from None
    table = table.rename(columns=str.strip).apply(lambda column: column.str.strip())
    if option in ("pairs", "adjacency"):
        if list(table.columns[:2].str.lower()) != ["first", "second"]:
            raise ValueError(f"--{option} needs a file headed first,second. {path} is not.")
        return table.iloc[:, :2]
    names = next((name for name in table if name.lower() == "market"), table.columns[0])
    table = table.set_index(names).rename_axis(None)
    return table if separator == "," else table.replace(",", ".", regex=True)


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
