"""``tvecm overview``."""

import textwrap
from pathlib import Path
from typing import Annotated

import typer

import tvecm_bayes as tb
from tvecm_bayes.cli.program import grouped
from tvecm_bayes.cli.reading import Files, Reading, named
from tvecm_bayes.cli.results import Overwrite, check_new
from tvecm_bayes.cli.wording import in_flags


@grouped
def overview(
    *,
    files: Files,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the markets: .png, .pdf or .svg.")
    ] = None,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the prices as a tidy .csv file.")
    ] = None,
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
