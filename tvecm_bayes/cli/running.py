"""Where a long run is done, and how it says that it can be resumed."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

import tvecm_bayes as tb
from tvecm_bayes.cli.wording import shell_word

Cores = Annotated[int | None, Option(metavar="N", min=1, help="Cores to use. [default: all]")]
Scheduler = Annotated[
    str | None, Option(metavar="ADDRESS", help="Fit on this Dask scheduler's workers.")
]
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
