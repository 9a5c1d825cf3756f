"""The ``tvecm`` command. Heavy imports wait until a command runs, so that help is instant."""

from typing import Annotated

import typer

import tvecm_bayes
from tvecm_bayes.cli.fitting import band, cost, demo, fit, overview
from tvecm_bayes.cli.network import network
from tvecm_bayes.cli.pairs import pairs
from tvecm_bayes.cli.program import Command, Program

app = typer.Typer(
    cls=Program,
    help="Bayesian analysis of how prices move between markets.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
for _command in (demo, overview, band, cost, fit, network, pairs):
    app.command(cls=Command)(_command)


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"tvecm_bayes {tvecm_bayes.__version__}")
        raise typer.Exit


@app.callback()
def _main(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass
