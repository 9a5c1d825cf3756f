"""The options that say where markets lie, and the small tables that they name."""

import io
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

if TYPE_CHECKING:
    import pandas as pd


def file_option(help: str) -> Any:
    return Option(metavar="FILE", help=help)


@dataclass(frozen=True)
class Places:
    coordinates: Annotated[Path | None, file_option("CSV of market, latitude and longitude.")] = (
        None
    )
    distances: Annotated[Path | None, file_option("CSV matrix of distances between markets.")] = (
        None
    )
    adjacency: Annotated[Path | None, file_option("CSV of neighbours: first, second.")] = None

    def tables(self) -> dict[str, Any]:
        return {k: small_table(v, k) for k, v in vars(self).items() if isinstance(v, Path)}


def small_table(path: Path, option: str) -> "pd.DataFrame":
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
    if option in ("pairs", "adjacency", "covariates"):
        if list(table.columns[:2].str.lower()) != ["first", "second"]:
            raise ValueError(f"--{option} needs a file headed first,second. {path} is not.")
        pairs = table.iloc[:, :2].set_axis(["first", "second"], axis=1)
        if option != "covariates":
            return pairs
        cells = (
            table.iloc[:, 2:].replace(",", ".", regex=True)
            if separator != ","
            else table.iloc[:, 2:]
        )
        try:
            return pairs.join(cells.apply(pd.to_numeric))
        except ValueError as error:
            raise ValueError(f"--covariates needs numbers after first,second: {error}.") from None
    names = next((name for name in table if name.lower() == "market"), table.columns[0])
    table = table.set_index(names).rename_axis(None)
    return table if separator == "," else table.replace(",", ".", regex=True)
