"""Measure a workbook's sheets before it is opened, since calamine allocates each one whole."""

import re
import zipfile
from xml.parsers import expat

import numpy as np

from tvecm_bayes.data.reader.grid import MAX_GRID_CELLS, check_grid_size, check_repeated


def check_extents(archive: zipfile.ZipFile) -> None:
    for name in archive.namelist():
        if name == "content.xml":
            with archive.open(name) as content:
                _OdsExtent().parser.ParseFile(content)
        elif re.fullmatch(r"xl/worksheets/[^/]+\.xml", name):
            _check_xlsx_sheet(archive, name)


def _check_xlsx_sheet(archive: zipfile.ZipFile, name: str) -> None:
    with archive.open(name) as sheet:
        declared = re.findall(rb'dimension ref="\w+:([A-Z]+)(\d+)"', sheet.read(4000))
    if not declared or np.prod(_extent(declared)) > MAX_GRID_CELLS:
        # The declared extent includes cells that are only formatted.
        filled = rb'c r="([A-Z]+)(\d+)"[^>]*(?<!/)><(?!/)'
        check_grid_size(*_extent(re.findall(filled, archive.read(name))))


def _extent(cells: list[tuple[bytes, bytes]]) -> tuple[int, int]:
    letters = max({column for column, _ in cells}, key=lambda c: (len(c), c), default=b"")
    columns = sum((letter - 64) * 26**k for k, letter in enumerate(reversed(letters)))
    return max((int(row) for _, row in cells), default=0), columns


class _OdsExtent:
    """One element may stand for any number of cells. Empty ones after the last value are free."""

    def __init__(self) -> None:
        self.parser = expat.ParserCreate()
        self.parser.StartElementHandler, self.parser.CharacterDataHandler = self._start, self._text
        self._earlier = self._written = self._copied_text = 0  # over all the sheets
        self._row = self._column = self._height = self._width = 0
        self._rows = self._copies = 1

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "table:table":
            self._earlier += self._height * self._width
            self._row = self._height = self._width = 0
        elif tag == "table:table-row":
            self._rows = max(int(attributes.get("table:number-rows-repeated", 1)), 1)
            self._row, self._column = self._row + self._rows, 0
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            columns = max(int(attributes.get("table:number-columns-repeated", 1)), 1)
            self._column += columns
            self._written, self._copies = self._written + 1, self._rows * columns
            if any(name.startswith("office:") or name == "table:formula" for name in attributes):
                self._height, self._width = self._row, max(self._width, self._column)
                self._text(attributes.get("office:string-value", ""))
                self._text(attributes.get("table:formula", ""))
        elif tag == "text:s":
            self._add_text(max(int(attributes.get("text:c", 1)), 0) * self._copies)

    def _text(self, text: str) -> None:
        self._add_text(len(text.strip()) and len(text) * (self._copies - 1))

    def _add_text(self, length: int) -> None:
        self._copied_text += length
        cells = self._earlier + self._height * self._width
        check_repeated(cells - self._written, self._copied_text)
