"""Open a file by what it holds, whatever its extension."""

import gzip
import io
import re
import warnings
import zlib
from collections.abc import Callable
from pathlib import Path

import pandas as pd
import pyarrow as pa

from tvecm_bayes.data.reader.grid import MAX_BYTES, Grid, GridBuilder, check_bytes, check_grid_size
from tvecm_bayes.data.reader.journal import Journal
from tvecm_bayes.data.reader.options import Options
from tvecm_bayes.data.reader.text import text_grid
from tvecm_bayes.data.reader.workbook import sheet_grids
from tvecm_bayes.errors import DataError

_WORKBOOK = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01")


def open_grids(path: Path, options: Options, journal: Journal) -> dict[str, Callable[[], Grid]]:
    """Return a loader for each sheet. A file without sheets has one, named ``""``."""
    data = _contents(path)
    if data.startswith(_WORKBOOK):
        return sheet_grids(data, options.sheet)
    if data.startswith(b"PAR1"):
        grid = _frame_grid(_typed_frame(_parquet, data, "Parquet"))
    elif _STATA.match(data):
        grid = _frame_grid(_typed_frame(_stata, data, "Stata"))
    elif data.startswith(b"\x89HDF"):
        raise DataError("It is a netCDF or HDF5 file. If it is a saved fit, open it with tb.load.")
    else:
        grid = text_grid(data, options, journal)
    return {"": lambda: grid}


def _contents(path: Path) -> bytes:
    check_bytes(path.stat().st_size)
    with path.open("rb") as file:
        data = file.read(MAX_BYTES + 1)  # a pipe has no size to check beforehand
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(MAX_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise DataError(f"It is a damaged gzip file ({error}). Download it again.") from None
    check_bytes(len(data))
    return data


def _typed_frame(read: Callable[[bytes], pd.DataFrame], data: bytes, kind: str) -> pd.DataFrame:
    try:
        return read(data)
    except DataError:
        raise
    except Exception as error:  # each library reports damage in its own ways
        raise DataError(
            f"It is a damaged {kind} file ({str(error)[:80]}). Download or export it again."
        ) from None


def _parquet(data: bytes) -> pd.DataFrame:
    from pyarrow import parquet

    about = parquet.read_metadata(pa.BufferReader(data))
    check_grid_size(about.num_rows, about.num_columns)
    frame = pd.read_parquet(io.BytesIO(data))
    is_counter = frame.index.names == [None] and frame.index.dtype.kind == "i"
    if is_counter and not frame.index.min() >= 1000:  # unnamed years are kept
        return frame
    names = [name or "" for name in frame.index.names]
    return frame.rename_axis(names).reset_index(allow_duplicates=True)


def _stata(data: bytes) -> pd.DataFrame:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", pd.errors.PerformanceWarning)
        return pd.read_stata(io.BytesIO(data))


def _frame_grid(frame: pd.DataFrame) -> Grid:
    builder = GridBuilder(len(frame) + 1, frame.shape[1])
    names = [" ".join(map(str, n)) if isinstance(n, tuple) else str(n) for n in frame.columns]
    builder.codes[0] = builder.encode_words(names)
    for k in range(frame.shape[1]):
        column = frame.iloc[:, k]
        if column.dtype.kind in "fiu":
            cells = pa.array(column, from_pandas=True).cast(pa.string())
            builder.codes[1:, k] = builder.encode(cells, typed=True)
        else:
            positions, distinct = pd.factorize(_hashable(column))
            codes = builder.encode_words([*_texts(distinct), ""], typed=_is_decimal(distinct))
            builder.codes[1:, k] = codes[positions]  # position -1, a missing value, is the last
    return builder.grid()


def _is_decimal(values: pd.Index) -> bool:
    return bool(values.inferred_type == "decimal")


def _texts(values: pd.Index) -> list[str]:
    if isinstance(values, pd.PeriodIndex) and values.freqstr.startswith("W"):
        values = values.to_timestamp()
    return [str(value) for value in values]


def _hashable(column: pd.Series) -> pd.Series:
    """Write out a Parquet column of lists or records."""
    nested = column.dtype == object and pd.api.types.infer_dtype(column).startswith("mixed")
    return column.map(str, na_action="ignore") if nested else column
