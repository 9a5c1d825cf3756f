"""Tables in HTML or in Excel's XML, which many sites deliver under the name .xls."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from email import message_from_bytes
from html.parser import HTMLParser
from typing import cast

import numpy as np

from tvecm_bayes.data.reader.encoding import as_utf8
from tvecm_bayes.data.reader.grid import Grid, GridBuilder, check_repeated
from tvecm_bayes.data.reader.journal import Journal
from tvecm_bayes.data.reader.options import Options
from tvecm_bayes.errors import DataError

MAX_WEB_BYTES = 50_000_000
_UNSEEN = ("script", "style", "sup", "comment")  # a raised footnote number would join the price
_BREAKS = ("br", "p", "div", "li")


def is_markup(data: bytes) -> bool:
    head = data[:20_000].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    opening = rb"(?i)<(?:[!?]|(?:html|head|body|meta|style|div|table|form|link)\b)|MIME-Version:"
    return bool(
        re.match(opening, head) or re.search(rb"(?i)<table\b[^>]*>\s*<(t[rhb]|c[ao])", head)
    )


def _page(data: bytes, options: Options, journal: Journal) -> str:
    """Decode a page, which may be wrapped as an e-mail is and may name its own encoding."""
    if data.startswith(b"MIME-Version:"):
        parts = [p for p in message_from_bytes(data).walk() if p.get_content_subtype() == "html"]
        data = b"".join(cast(bytes, part.get_payload(decode=True)) for part in parts)
    named = re.search(rb"(?i)(?:charset|encoding)=[\"']?(windows-125\d|iso-8859-\d+)", data[:4000])
    if named and options.encoding is None:
        with suppress(UnicodeDecodeError):
            return data.decode()  # many pages name a code page and are written in UTF-8
        with suppress(UnicodeDecodeError, LookupError):
            name = named[1].decode().lower()
            return data.decode("cp1252" if name == "iso-8859-1" else name)  # as browsers do
    return as_utf8(data, options.encoding, journal).decode()


def web_grids(data: bytes, options: Options, journal: Journal) -> list[Grid]:
    if len(data) > MAX_WEB_BYTES:
        raise DataError(
            f"It is a web page of more than the limit of {MAX_WEB_BYTES // 10**6} MB. Open it in a "
            "spreadsheet, and save it as CSV or xlsx."
        )
    parser = _Parser()
    parser.feed(_page(data, options, journal))
    parser.close()
    if parser.open:
        parser.open[-1].end_cell()
        journal.warn("The table is not closed, so the download may have been cut short.")
    if not (grids := [table.grid() for table in parser.tables if table.cells]):
        raise DataError("It is a web page or XML with no table. Save the prices as CSV or xlsx.")
    return grids


@dataclass
class _Table:
    cells: list[tuple[int, int, int, str, bool]] = field(default_factory=list)
    covered: dict[int, int] = field(default_factory=dict)  # a column's first free row
    row: int = -1
    column: int = 0
    width: int = 0
    spans: tuple[int, int] = (1, 1)
    text: list[str] | None = None  # None between cells
    typed: bool = False

    def start_row(self, number: int) -> None:
        self.end_cell()
        self.row, self.column = max(self.row + 1, number - 1), 0

    def start_cell(self, number: int, rows: int, columns: int) -> None:
        self.end_cell()
        self.row, self.column = max(self.row, 0), max(self.column, number - 1)
        while self.covered.get(self.column, 0) > self.row:
            self.column += 1
        self.width = max(self.width, self.column + 1)
        self.spans, self.text, self.typed = (rows, min(columns, 1000)), [], False

    def end_cell(self) -> None:
        if self.text is None:
            return
        (rows, columns), text = self.spans, " ".join("".join(self.text).split())
        self.cells.append((self.row, self.column, rows, text, self.typed))
        for column in range(self.column, self.column + columns * (rows > 1)):
            self.covered[column] = self.row + rows
        self.column, self.text = self.column + columns, None

    def grid(self) -> Grid:
        builder = GridBuilder(self.row + 1, self.width)
        rows, columns, spans, texts, typed = (
            np.array(x, object) for x in zip(*self.cells, strict=True)
        )
        rows, columns, typed = rows.astype(int), columns.astype(int), typed.astype(bool)
        for kind in (False, True):
            own = typed == kind
            builder.codes[rows[own], columns[own]] = builder.encode_words(
                list(texts[own]), typed=kind
            )
        for k in np.flatnonzero(spans > 1):
            # A label over several rows belongs to each of them. A price does not.
            if not re.fullmatch(r"[-\d.,' ]+", texts[k]) or re.search(r"\d[-.]\d+[-.]", texts[k]):
                builder.codes[rows[k] : rows[k] + spans[k], columns[k]] = builder.codes[
                    rows[k], columns[k]
                ]
        return builder.grid()


class _Parser(HTMLParser):
    """Browsers let a cell or a row go unclosed, and a table stand inside another."""

    def __init__(self) -> None:
        super().__init__()
        self.tables: list[_Table] = []
        self.open: list[_Table] = []
        self._unseen: str | None = None
        self._spare = 0  # cells that the tables' rectangles hold beyond those written

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        tag = tag.rpartition(":")[2]
        if tag == "table":
            self.tables.append(_Table())
            self.open.append(self.tables[-1])
        if not self.open:
            return
        table = self.open[-1]
        given = {name.rpartition(":")[2]: value or "" for name, value in attrs}

        def number(name: str) -> int:
            return int(given[name][:9]) if given.get(name, "").isdecimal() else 0

        before = self._spare_in(table)
        if tag in ("tr", "row"):
            table.start_row(number("index"))
        elif tag in ("td", "th", "cell"):
            rows = max(number("rowspan"), number("mergedown") + 1)
            table.start_cell(
                number("index"), rows, max(number("colspan"), number("mergeacross") + 1)
            )
            self._unseen = None
        elif tag == "data":
            table.typed = given.get("type") == "Number"
        elif tag in _UNSEEN:
            self._unseen = tag
        elif tag in _BREAKS:
            self.handle_data(" ")
        self._spare += self._spare_in(table) - before
        check_repeated(self._spare, 0)

    @staticmethod
    def _spare_in(table: _Table) -> int:
        return (table.row + 1) * table.width + len(table.covered) - len(table.cells)

    def handle_endtag(self, tag: str) -> None:
        tag = tag.rpartition(":")[2]
        if tag == self._unseen:
            self._unseen = None
        elif self.open and tag in ("td", "th", "cell", "table"):
            self._spare -= self.open[-1].text is not None
            (self.open.pop() if tag == "table" else self.open[-1]).end_cell()

    def handle_data(self, data: str) -> None:
        if self.open and self._unseen is None and (text := self.open[-1].text) is not None:
            text.append(data)
