"""``tvecm fit`` and ``tvecm demo``."""

import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

import tvecm_bayes as tb
from tvecm_bayes.cli.modelling import Specification, model_class
from tvecm_bayes.cli.program import grouped, typed_arguments
from tvecm_bayes.cli.reading import Files, Reading
from tvecm_bayes.cli.results import Output, RandomSeed
from tvecm_bayes.cli.wording import in_flags, shell_word

_RESULTS = ("fit.nc", "summary.csv", "report.html")
_LATEX = "summary.tex"


@grouped
def demo(output: Output, random_seed: RandomSeed = 1) -> None:
    """Fit monthly Brent and WTI crude prices."""
    folder = output.folder([*_RESULTS, _LATEX])
    _write(_sample(tb.TVECM(tb.datasets.brent_wti()), random_seed=random_seed), folder)


@grouped
def fit(
    *,
    context: typer.Context,
    files: Files,
    model: Annotated[
        str, typer.Option(metavar="NAME", help="tvecm, vecm, gapar or convergence.")
    ] = "tvecm",
    specification: Specification,
    draws: Annotated[int, typer.Option(metavar="N", min=1, help="Draws in each chain.")] = 1000,
    chains: Annotated[int, typer.Option(metavar="N", min=1, help="Chains.")] = 4,
    random_seed: RandomSeed = 1,
    output: Output,
    latex: Annotated[bool, typer.Option("--latex", help=f"Write {_LATEX} too.")] = False,
    reading: Reading,
) -> None:
    """Fit a model to markets in a file, and write a report."""
    folder = output.folder([*_RESULTS, _LATEX])
    prices = reading.prices(files)
    kind = model_class(model)
    arguments = specification.arguments(kind)
    _check_count(list(prices), kind.__name__, chosen=bool(reading.markets))
    try:
        specified = kind(prices, **arguments)
    except TypeError as error:  # a value of the wrong kind in --set
        raise ValueError(f"{kind.__name__} cannot take these options: {error}") from error
    result = _sample(specified, draws=draws, chains=chains, random_seed=random_seed)
    record = prices.attrs["reading"]
    rows = f", where {' and '.join(reading.where)}" if reading.where else ""
    notes = [f"Read from {', '.join(record['guessed'])}{rows}.", *map(in_flags, record["notes"])]
    # The page may be sent on, and the sender's folders mean nothing there.
    words = [Path(word).name if Path(word) in files else word for word in typed_arguments(context)]
    command = ["tvecm", *map(shell_word, words)]
    _write(result, folder, latex=latex, reading=notes, command=command)


def _check_count(markets: list[str], model: str, *, chosen: bool) -> None:
    from tvecm_bayes.data.names import listed

    allowed = len(markets) == 2 or (
        chosen and len(markets) > 2 if model == "VECM" else len(markets) == 1 and model != "TVECM"
    )
    if not allowed:
        wanted = "two or more" if model == "VECM" else "two"
        raise ValueError(
            f"{model} takes {wanted} markets, and has {listed(markets, 12)}. Choose with "
            "--markets A B" + (", or add a file." if len(markets) == 1 else ".")
        )


def _sample(model: Any, **settings: Any) -> Any:
    with warnings.catch_warnings():  # the display repeats these
        warnings.simplefilter("ignore", tb.WeakEvidenceWarning)
        warnings.simplefilter("ignore", tb.SamplingWarning)
        return model.fit(**settings)


def _write(result: Any, folder: Path, *, latex: bool = False, **source: Any) -> None:
    import matplotlib

    from tvecm_bayes.report.page import write_report

    matplotlib.use("Agg")
    folder.mkdir(parents=True, exist_ok=True)
    saved, table, page = (folder / name for name in _RESULTS)
    written = [result.save(saved), result.export(table), write_report(result, page, **source)]
    if latex or (folder / _LATEX).exists():  # never leave an earlier fit's table beside this one
        written.append(result.export(folder / _LATEX))
    typer.echo(f"{result}\n\nWrote {', '.join(path.name for path in written)} in {folder}")
