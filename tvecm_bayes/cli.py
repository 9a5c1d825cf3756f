"""The ``tvecm`` command. Heavy imports wait until a command runs, so that help is instant."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

import tvecm_bayes as tb

app = typer.Typer(
    help="Bayesian analysis of how prices move between markets.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

_RESULTS = ("fit.nc", "summary.csv", "report.html")
Out = Annotated[
    Path | None, typer.Option(help="The results' folder. [default: a new tvecm-results]")
]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace results in that folder.")]
RandomSeed = Annotated[int, typer.Option("--random-seed", "--seed", help="Makes a run repeatable.")]


@app.command()
def demo(out: Out = None, overwrite: Overwrite = False, random_seed: RandomSeed = 1) -> None:
    """Fit monthly Brent and WTI crude prices."""
    with _plain_errors():
        folder = _result_folder(out, overwrite)
        _run(tb.TVECM(tb.datasets.brent_wti()), folder, random_seed=random_seed)


@app.command()
def fit(
    file: Annotated[Path, typer.Argument(help="A CSV file: dates, then a column a market.")],
    markets: Annotated[
        tuple[str, str] | None, typer.Option(metavar="A B", help="Two columns.")
    ] = None,
    log: Annotated[bool, typer.Option("--log", help="Take logarithms of the prices.")] = False,
    lags: Annotated[int, typer.Option(help="Lagged changes.")] = 1,
    regimes: Annotated[int, typer.Option(help="3 for a band, 2 for one threshold.")] = 3,
    errors: Annotated[
        Literal["student", "normal"], typer.Option(help="The shocks' law.")
    ] = "student",
    band_contains: Annotated[float | None, typer.Option(help="A gap inside the band.")] = None,
    draws: Annotated[int, typer.Option(help="Draws in each chain.")] = 1000,
    chains: Annotated[int, typer.Option(help="Chains.")] = 4,
    out: Out = None,
    overwrite: Overwrite = False,
    random_seed: RandomSeed = 1,
) -> None:
    """Fit the threshold model to two markets in a file."""
    with _plain_errors():
        folder = _result_folder(out, overwrite)
        from tvecm_bayes.data.csv import read_clean_csv

        prices = read_clean_csv(file, markets)
        model = tb.TVECM(
            prices, log=log, lags=lags, regimes=regimes, errors=errors, band_contains=band_contains
        )
        _run(model, folder, draws=draws, chains=chains, random_seed=random_seed)


def _run(model: Any, folder: Path, **settings: Any) -> None:
    import matplotlib

    matplotlib.use("Agg")
    folder.mkdir(parents=True, exist_ok=True)
    with warnings.catch_warnings():  # the display repeats these
        warnings.simplefilter("ignore", tb.WeakEvidenceWarning)
        warnings.simplefilter("ignore", tb.SamplingWarning)
        result = model.fit(**settings)
    saved, table, page = (folder / name for name in _RESULTS)
    result.save(saved)
    result.summary().to_csv(table, index_label="quantity")
    result.report(page)
    typer.echo(f"{result}\n\nWrote {', '.join(_RESULTS)} in {folder}")


def _result_folder(out: Path | None, overwrite: bool) -> Path:
    if out is None:
        names = (Path("tvecm-results" + f"-{k}" * (k > 1)) for k in count(1))
        return next(name for name in names if overwrite or not name.exists())
    if out.exists() and not out.is_dir():
        raise NotADirectoryError(f"{out} is a file. Give --out a folder.")
    if not overwrite and any((out / name).exists() for name in _RESULTS):
        raise FileExistsError(f"{out} already holds results. Pass --overwrite, or another --out.")
    return out


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except (ValueError, OSError) as error:
        has_file = isinstance(error, OSError) and error.filename
        message = f"{error.filename}: {error.strerror}." if has_file else error  # type: ignore[union-attr]
        typer.echo(f"Error: {message}", err=True)
        raise typer.Exit(1) from None
