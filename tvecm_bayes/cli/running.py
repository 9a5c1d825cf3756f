"""How a command runs, and where its results go. Nothing is overwritten unless the user asks."""

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import tvecm_bayes as tb
from tvecm_bayes.cli.options import Reading
from tvecm_bayes.cli.program import count_option, option, typed_arguments
from tvecm_bayes.cli.wording import file_name, in_flags, shell_word
from tvecm_bayes.core.files import check_unlocked

Draws = Annotated[int, count_option("Draws in each chain.")]
Chains = Annotated[int, count_option("Chains.")]
RandomSeed = Annotated[
    int, Option("--random-seed", "--seed", metavar="N", min=0, help="Makes a run repeatable.")
]
Cores = Annotated[int | None, count_option("Cores to use. [default: all]")]
Scheduler = Annotated[str | None, option("ADDRESS", "Fit on this Dask scheduler's workers.")]
_CONNECT_SECONDS = 10


def check_cores(cores: int | None, scheduler: str | None) -> None:
    if scheduler and cores:
        raise ValueError("--cores is for this machine. Leave it out with --scheduler.")


@contextmanager
def executor_at(address: str | None) -> Iterator[Any]:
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
def working_in(folder: Path) -> Iterator[None]:
    """Make the results' folder. A run that never started leaves no folder behind."""
    is_new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", tb.SamplingWarning)  # the display repeats it
            yield
    except KeyboardInterrupt:
        typer.echo(f"Stopped. To carry on, repeat with --out {shell_word(str(folder))}", err=True)
        raise
    except TypeError as error:  # a value of the wrong kind in --set
        raise ValueError(str(error)) from error
    finally:
        if is_new:
            with suppress(OSError):
                folder.rmdir()


RESULTS = ("fit.nc", "summary.csv", "report.html")
LATEX = "summary.tex"
_PATHS = ("out", "coordinates", "distances", "adjacency", "pairs", "covariates", "update")

Overwrite = Annotated[bool, Option("--overwrite", help="Replace earlier results.")]
Latex = Annotated[bool, Option("--latex", help=f"Write {LATEX} too.")]
IncludeData = Annotated[
    bool, Option("--include-data", help="Write the prices into the report's code.")
]


@dataclass(frozen=True)
class Output:
    out: Annotated[Path | None, option("DIR", "The results' folder. [default: a new one]")] = None
    overwrite: Overwrite = False

    def folder(self, names: Sequence[str]) -> Path:
        """Return a folder that may take files of these names, before any work is done."""
        if self.out is None:
            folders = (Path("tvecm-results" + f"-{k}" * (k > 1)) for k in count(1))
            folder = next(name for name in folders if self.overwrite or not os.path.lexists(name))
        else:
            folder = self.out.expanduser()
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not existing.is_dir():
            raise NotADirectoryError(f"{existing} is a file. Give --out a folder.")
        if not os.access(existing, os.W_OK):
            raise PermissionError(f"{existing} cannot be written to. Give another --out.")
        if not self.overwrite and any(os.path.lexists(folder / name) for name in names):
            raise FileExistsError(
                f"{folder} already holds results. Pass --overwrite, or another --out."
            )
        for name in names:
            check_unlocked(folder / name)
        return folder


def check_new(path: Path, overwrite: bool, inputs: Iterable[Path]) -> None:
    """Refuse to replace a file unasked, or an input at all."""
    if path.exists() and any(file.exists() and path.samefile(file) for file in inputs):
        raise FileExistsError(f"{path} is the file being read. Give another name.")
    if os.path.lexists(path) and not overwrite:
        raise FileExistsError(f"{path} exists. Pass --overwrite, or another name.")


def described_source(
    context: typer.Context,
    files: list[Path],
    reading: Reading,
    prices: Any,
    hidden: str | None = None,
) -> dict[str, Any]:
    """Return what the report says of the files and the command."""
    record = prices.attrs["reading"]
    rows = f", where {' and '.join(reading.where)}" if reading.where else ""
    notes = [f"Read from {', '.join(record['guessed'])}{rows}.", *map(in_flags, record["notes"])]
    # The page may be sent on, and the sender's folders and hosts mean nothing there.
    given = [context.params.get(name) for name in _PATHS]
    paths = {*files, *(Path(each) for each in given if each)}
    words = [
        word.replace(hidden, "ADDRESS") if hidden else word for word in typed_arguments(context)
    ]
    words = [file_name(word) if Path(word) in paths else word for word in words]
    return {"reading": notes, "command": ["tvecm", *map(shell_word, words)]}


def write_fit(
    result: Any,
    folder: Path,
    latex: bool = False,
    *,
    tables: Mapping[str, Any] | None = None,
    is_shown: bool = True,
    **source: Any,
) -> None:
    import matplotlib

    from tvecm_bayes.report import export_table
    from tvecm_bayes.report.page import write_report

    matplotlib.use("Agg")
    folder.mkdir(parents=True, exist_ok=True)
    saved, table, page = (folder / name for name in RESULTS)
    written = [result.save(saved), write_report(result, page, **source)]
    tables = {table.name: result, **(tables or {})}
    written += [export_table(each, folder / name) for name, each in tables.items()]
    if latex or (folder / LATEX).exists():  # never leave an earlier fit's table beside this one
        written.append(result.export(folder / LATEX))
    if is_shown:
        text = source.get("wording", str)(str(result))
        typer.echo(f"{text}\n\nWrote {', '.join(path.name for path in written)} in {folder}")
