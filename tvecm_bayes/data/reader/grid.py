"""A file as a grid of cells. Each distinct text is stored, and examined, once."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tvecm_bayes.arrays import Booleans, Integers
from tvecm_bayes.errors import DataError

MAX_BYTES = 500_000_000  # of one file, after any decompression
MAX_GRID_CELLS = 60_000_000
_PADDING = " \t\r\n\0\xa0\u2009\u202f\u3000\u200b\ufeff\x1a"


@dataclass(frozen=True)
class Grid:
    """The cell in a row and column is ``texts[codes[row, column]]``. Text 0 is empty."""

    texts: pa.Array
    codes: Any
    # Texts that the file stored as numbers, and whose point is therefore a decimal point.
    typed: Booleans
    # In a text file, the separator and each row's number of cells.
    separator: str | None = None
    lengths: Integers | None = None

    def text(self, row: int, column: int) -> str:
        return str(self.texts[int(self.codes[row, column])].as_py())

    def row(self, row: int) -> list[str]:
        return self.words(self.codes[row])

    def words(self, codes: Any) -> list[str]:
        return list(self.texts.take(np.ascontiguousarray(codes)).to_pylist())


class GridBuilder:
    """Collects blocks of cells."""

    def __init__(self, rows: int, columns: int) -> None:
        check_grid_size(rows, columns)
        self.codes = np.zeros((rows, columns), np.int32, order="F")
        self._texts, self._typed, self._count = [pa.array([""])], [np.zeros(1, bool)], 1

    def encode(self, cells: Any, *, typed: bool = False) -> Any:
        """Store an Arrow array of texts, and return their codes."""
        cells = pc.fill_null(cells, "")
        if _seldom_repeat(cells):
            texts, codes = cells, np.arange(len(cells), dtype=np.int32)
        else:
            encoded = _whole(pc.dictionary_encode(cells))
            texts, codes = encoded.dictionary, encoded.indices.to_numpy()
        self._texts.append(_whole(texts).cast(pa.string()))
        self._typed.append(np.full(len(texts), typed))
        self._count += len(texts)
        return codes + np.int32(self._count - len(texts))

    def encode_words(self, cells: Sequence[str], *, typed: bool = False) -> Any:
        return self.encode(pa.array(cells, pa.string()), typed=typed)

    def grid(self, separator: str | None = None, lengths: Integers | None = None) -> Grid:
        texts = pc.utf8_trim(pa.concat_arrays(self._texts), _PADDING)
        return Grid(texts, self.codes, np.concatenate(self._typed), separator, lengths)


def matches(texts: Any, pattern: str) -> Booleans:
    """Mark the texts that a regular expression matches from end to end."""
    return mask(pc.match_substring_regex(texts, f"^(?:{pattern})$"))


def mask(flags: Any) -> Booleans:
    return np.array(flags.to_numpy(zero_copy_only=False), dtype=bool)


def check_grid_size(rows: int, columns: int) -> None:
    if rows * columns > MAX_GRID_CELLS:
        raise DataError(
            f"Its {rows:,} rows and {columns:,} columns are above the limit of "
            f"{MAX_GRID_CELLS:,} cells. Delete any stray, distant cell, or split the file."
        )


def check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise DataError(
            f"It holds more than the limit of {MAX_BYTES // 10**6} MB. Split it, for example by "
            "commodity or country."
        )


def _seldom_repeat(cells: Any) -> bool:
    """Whether these are many unrounded prices, which cost more to hash than to examine."""
    if len(cells) < 100_000:
        return False
    sample = pa.concat_arrays(
        [_whole(cells.slice(start, 2000)) for start in range(0, len(cells), len(cells) // 10)]
    )
    distinct = len(pc.unique(sample)) > 0.95 * len(sample)
    return bool(distinct and matches(sample, r"-?\d+[.,]\d+").mean() > 0.5)


def _whole(array: Any) -> Any:
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
