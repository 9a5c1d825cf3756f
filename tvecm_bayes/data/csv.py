"""Read a clean CSV file: a header row, dates first, then a column a market."""

from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path

import pandas as pd

from tvecm_bayes.errors import DataError

_FORM = "It should be UTF-8 text with commas, a header row, and then a row a period."


def read_clean_csv(path: Path, markets: Sequence[str] | None) -> pd.DataFrame:
    """Return two markets' prices. A file of two columns has no dates."""
    try:
        # Without a header, because pandas would rename a repeated name, or take a surplus
        # field for an index.
        cells = pd.read_csv(path, header=None, dtype=str, encoding="utf-8-sig")
    except (UnicodeError, pd.errors.ParserError, pd.errors.EmptyDataError) as error:
        raise DataError(f"{path} cannot be read: {str(error).strip()}. {_FORM}") from error
    cells = cells.apply(lambda column: column.str.strip()).replace("", None)
    names = cells.iloc[0].fillna("").tolist()
    table = cells.iloc[1:].set_axis(names, axis=1).reset_index(drop=True)
    if len(names) < 2:
        raise DataError(f"{path} has a single column. {_FORM}")
    if len(names) > 2 and not (markets and names[0] in markets):
        table = table.iloc[:, 1:].set_axis(table.iloc[:, 0], axis=0)[
            cells.iloc[1:].notna().any(axis=1).to_numpy()
        ]
    available = list(table.columns)
    if markets is None:
        if len(available) != 2:
            raise DataError(f"Choose two of {', '.join(available)} with --markets A B.")
        return table
    for market in markets:
        if market not in available:
            nearest = get_close_matches(market, available, n=3) or available
            raise DataError(f"{path} has no market {market!r}. Try: {', '.join(nearest)}.")
    return table[list(markets)]
