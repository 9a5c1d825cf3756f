"""Read files: their prices, or a catalogue of their commodities and places."""

import inspect
import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from copy import deepcopy
from functools import wraps
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from tvecm_bayes.data.names import listed
from tvecm_bayes.data.reader import selection, vocabulary
from tvecm_bayes.data.reader.combine import combine
from tvecm_bayes.data.reader.forward_fill import complete_labels
from tvecm_bayes.data.reader.journal import ATTRIBUTE, Journal, ReadingWarning, as_attribute
from tvecm_bayes.data.reader.layout import complete, survey
from tvecm_bayes.data.reader.options import Options
from tvecm_bayes.data.reader.pivot import Naming, pivot
from tvecm_bayes.data.reader.roles import assign_roles
from tvecm_bayes.data.reader.sources import open_source
from tvecm_bayes.data.reader.table import Across, Down, Table
from tvecm_bayes.data.reader.times import time_parts
from tvecm_bayes.data.reader.vocabulary import likeness
from tvecm_bayes.errors import DataError

type File = str | os.PathLike[str]

_TABLES = (".csv", ".tsv", ".xls", ".xlsx", ".ods", ".parquet", ".dta", ".gz", ".zip")


def _by_name[**P](declared: Callable[P, pd.DataFrame]) -> Callable[P, pd.DataFrame]:
    """As with a model's constructor, the function states the signature, and ``_read`` gets it."""

    @wraps(declared)
    def read(*values: P.args, **named: P.kwargs) -> pd.DataFrame:
        declared(*values, **named)  # for Python's own error on a wrong name
        return _read(**inspect.signature(declared).bind(*values, **named).arguments)

    return read


@_by_name
def read_prices(
    path_or_paths: File | Iterable[File] | Mapping[str, File],
    *,
    where: Mapping[str, Any] | None = None,
    markets: str | Sequence[str] | None = None,
    layout: str | None = None,
    time_column: str | Sequence[str] | None = None,
    market_column: str | Sequence[str] | None = None,
    price_column: str | None = None,
    sheet: str | Sequence[str] | None = None,
    header_row: int | Sequence[int] | None = None,
    ignore_rows: int | Iterable[int] | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    century: int | None = None,
    crop_year: str | None = None,
    time_zone: str | None = None,
    missing: Any = None,
    duplicates: str = "error",
    allow_mixed: bool = False,
    keep_forecasts: bool = False,
) -> pd.DataFrame:
    """Read prices from files as they were downloaded.

    Whatever is not given is worked out from the file, and ``tb.data.explain_reading`` shows how.
    Where the file can be read in two ways, the error gives the argument that settles it. Names
    are compared without regard to case or spacing. Rows count from 1, as in a spreadsheet.

    Parameters
    ----------
    path_or_paths : path, list of paths, or dict of name: path
        CSV, TSV, xlsx, xls, ods, HTML, Parquet or Stata files, perhaps gzipped or zipped. Among
        several files, a lone column with a vague heading such as ``VALUE`` is named after its
        file. A dict names each file's lone series, and keeps apart headings that files share.
    where : dict, optional
        Keeps the rows whose column has this value, or one of a list of values.
    markets : list of str, optional
        The markets to read, in this order. The default is all.
    layout : "wide", "long" or "across", optional
        A column a market, a row a price, or a column a date.
    time_column : str or list of str, optional
        The column of dates, or the columns of its parts, such as a year and a month.
    market_column : str or list of str, optional
        The column that names the market. Several are joined with commas.
    price_column : str, optional
        The column of prices in a long file, or the field to take from bars.
    sheet : str or list of str, optional
        The sheets to read, or the files in an archive. The default is the first sheet, or the only
        file, that holds dated prices.
    header_row : int or list of int, optional
        The row of headings, or several rows to join.
    ignore_rows : list of int, optional
        Rows to pass over.
    encoding : str, optional
        A text file's encoding, such as ``"cp1252"``.
    separator : str, optional
        The character between a text file's cells.
    decimal : "." or ",", optional
        The decimal mark. The other one separates thousands.
    dayfirst : bool, optional
        Whether 01/02/2020 is in February.
    date_format : str, optional
        A ``strptime`` format, with ``%q`` for a quarter; ``"serial"`` for a spreadsheet's day
        numbers; or ``"unix"``.
    century : int, optional
        The century of the earliest two-digit year, such as 1800.
    crop_year : {"start", "end", "calendar"}, optional
        What a single year means beside months that run over New Year, such as June to May: the
        year in which they start, the one in which they end, or that of every month.
    time_zone : str, optional
        The zone of times within a day, such as ``"Europe/Berlin"``. Times that carry an offset
        are converted to it.
    missing : list, optional
        Further marks for a missing price, such as ``["closed", 0]``.
    duplicates : {"error", "mean", "median", "first", "last"}
        What to do with different prices for one market and date.
    allow_mixed : bool
        Whether to accept several units or currencies, or several products in one market.
    keep_forecasts : bool
        Whether to read prices that the publisher marks as forecasts.

    Returns
    -------
    pandas.DataFrame
        A row for every period, oldest first, and a column a market. NaN is a missing price. Bare
        years give an index of integers. ``attrs["reading"]`` records the guesses.

    Raises
    ------
    DataError
        If a file is ambiguous, damaged or past the limits on size.

    Warns
    -----
    tb.data.ReadingWarning
        If prices were left out, or a guess needs checking.

    Examples
    --------
    >>> _ = (folder / "prices.csv").write_text('''month,market,crop,price
    ... Jan 2020,Nairobi,Maize,31.5
    ... Jan 2020,Nairobi,Beans,80.1
    ... Feb 2020,Mombasa,Maize,33.0
    ... Apr 2020,Nairobi,Maize,32.4''')
    >>> tb.read_prices(folder / "prices.csv", where={"crop": "maize"})
    ... # doctest: +NORMALIZE_WHITESPACE
                Mombasa  Nairobi
    time
    2020-01-01      NaN     31.5
    2020-02-01     33.0      NaN
    2020-03-01      NaN      NaN
    2020-04-01      NaN     32.4
    """


def _read(path_or_paths: Any, **given: Any) -> pd.DataFrame:
    options, joint = _options(given), Journal("")
    found = list(_from_tables(_files(path_or_paths), options, pivot))
    journals, pieces = [journal for journal, _ in found], [piece for _, piece in found]
    prices = combine(pieces, options, joint)
    prices.attrs[ATTRIBUTE] = as_attribute(journals, joint, options)
    for journal in (*journals, joint):
        for text in journal.warnings:
            source = f"{journal.source}: " if journal.source else ""
            warnings.warn(source + text, ReadingWarning, stacklevel=3)
    return prices


def _options(given: dict[str, Any]) -> Options:
    return Options.among(inspect.unwrap(read_prices).__kwdefaults__ | given)


def _from_tables[T](
    files: list[tuple[str | None, Path]], options: Options, step: Callable[[Table, Naming], T]
) -> Iterator[tuple[Journal, T]]:
    """Take a step on each table that is to be read. An error names its file and sheet."""
    several = len(files) > 1 or len(options.sheet) > 1
    for name, path in files:
        unique = sum(other.name == path.name for _, other in files) == 1
        journal = Journal(path.name if unique else str(path))
        try:
            for sheet, table in _tables(path, options, journal):
                journal = table.journal
                stem = Path(path.name.removesuffix(".gz")).stem
                label = ", ".join(filter(None, (name, sheet))) or stem
                naming = Naming(label, is_given=bool(name), among_others=several)
                yield journal, step(complete(table), naming)
        except DataError as error:
            raise DataError(f"{journal.source}: {error}") from None


def _files(given: Any) -> list[tuple[str | None, Path]]:
    if isinstance(given, Mapping):
        named = [(str(name), path) for name, path in given.items()]
    elif isinstance(given, list | tuple | set | Iterator) and not hasattr(given, "read"):
        named = [("", path) for path in (sorted(given) if isinstance(given, set) else given)]
    else:
        named = [("", given)]
    if not named:
        raise ValueError("The list of files is empty. Check the folder and the pattern.")
    for _, path in named:
        if not isinstance(path, str | os.PathLike):
            raise TypeError(f"read_prices takes the paths of files, not {type(path).__name__}.")
        if str(path).startswith(("http://", "https://")):
            raise ValueError(f"{path} is a web address. Download the file, and pass its path.")
    return [(name or None, Path(path).expanduser()) for name, path in named]


def _tables(path: Path, options: Options, journal: Journal) -> Iterator[tuple[str, Table]]:
    """Yield each table to read, with its sheet's name if that should name a lone series."""
    source = open_source(path, options, journal)
    if options.sheet or "" in source.loaders:
        for sheet, load in source.loaders.items():
            own = deepcopy(journal)
            own.source += f" [{sheet}]" if sheet else ""
            name = Path(sheet).stem if source.is_archive else sheet
            yield name * (len(source.loaders) > 1), survey(load(own), options, own)
        return
    tables, failures, unread = {}, [], []
    for sheet, load in source.loaders.items():
        own, grid = deepcopy(journal), None
        try:
            grid = load(own)
            tables[sheet] = survey(grid, options, own)
        except DataError as error:  # such as a time_column that is not on the cover sheet
            failures.append(error)
            if grid is None and (not source.is_archive or sheet.lower().endswith(_TABLES)):
                unread.append(f"{sheet!r} could not be read. {error}")
    if not tables:
        raise failures[-1] if failures else DataError("It has no visible sheet. Give sheet=.")
    sizes = {sheet: _size(table) for sheet, table in tables.items()}
    # A cover sheet may list a few dates too.
    full = [sheet for sheet, size in sizes.items() if size >= min(10, max(sizes.values()))]
    if not any(sizes.values()):
        full = [max(tables, key=lambda sheet: tables[sheet].grid.codes.size)]
    if source.is_archive and len(full) > 1:
        every = f", or all, as in sheet={full!r}" * (len(full) <= 12)
        raise DataError(
            f"Several of its files hold dated prices: {listed(full)}. Choose one, as in "
            f"sheet={full[0]!r}{every}."
        )
    journal = tables[full[0]].journal
    journal.guessed["sheet"] = full[0]
    for text in unread:
        journal.warn(text)
    if len(full) > 1:
        journal.warn(
            f"Read the sheet {full[0]!r}, and not {listed(full[1:])}. To choose, pass one name or "
            f"several, as in sheet={full[1]!r}."
        )
    yield "", tables[full[0]]


def _size(table: Table) -> int:
    """Count the dates that a sheet seems to hold."""
    if isinstance(table.time, Across):
        return len(table.time.columns)
    if isinstance(table.time, Down) and table.time.priced:
        return int(((table.cell_kinds[:, table.time.column] & table.time.kind) > 0).sum())
    return 0


_KINDS = (*vocabulary.PRODUCT, *vocabulary.UNIT, *vocabulary.CURRENCY)
_AXES = {"latitude": ("latitude", "lat"), "longitude": ("longitude", "lon", "lng")}


class Catalogue(NamedTuple):
    series: list[dict[str, str]]  # the ``where`` of each commodity, unit and kind of price
    places: pd.DataFrame  # each distinct latitude and longitude, indexed by market
    common: dict[str, str]  # the commodity, unit or currency that all the series share


def catalogue(files: Any, **options: Any) -> Catalogue:
    """Take the arguments of ``read_prices``. A wide file has one series, and no places."""
    series, places = [], [pd.DataFrame(columns=list(_AXES), dtype=float)]
    for _, table in _from_tables(_files(files), _options(options), lambda table, _: table):
        complete_labels(table)
        rows = selection.selected_rows(table)
        roles = assign_roles(table, time_parts(table), rows)
        if not roles.market:
            continue

        def labels(groups: Any, names: list[str]) -> pd.Series:
            return pd.Series(pd.Index(names, dtype="str")[groups])

        kinds = {
            table.names[k]: labels(*table.groups(rows, k))
            for k in sorted(set(roles.labels) - set(roles.market))
            if likeness(table.names[k], _KINDS) and not likeness(table.names[k], ("id", "code"))
        }
        series.append(pd.DataFrame(kinds).drop_duplicates())
        axes = {
            axis: pd.to_numeric(labels(*table.groups(rows, k)).str.replace(",", "."), "coerce")
            for axis, words in _AXES.items()
            for k, name in enumerate(table.names)
            if likeness(name, words) == 2
        }
        if len(axes) == 2:
            markets = labels(*selection.market_groups(table, rows, roles.market))
            found = pd.DataFrame(axes).assign(market=markets).dropna().drop_duplicates()
            places.append(found.set_index("market"))
    every = pd.concat(series, join="inner").drop_duplicates() if series else pd.DataFrame()
    common = {name: column.iloc[0] for name, column in every.items() if column.nunique() == 1}
    every = every.loc[:, every.nunique() > 1]
    listed = every.sort_values(list(every)).to_dict("records") if every.size else [{}]
    return Catalogue(listed, pd.concat(places), common)
