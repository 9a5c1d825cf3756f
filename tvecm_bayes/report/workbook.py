"""A table as an Excel workbook. Text goes in as inline strings, which are never formulas."""

import io
import re
import zipfile
from numbers import Real
from typing import Any
from xml.sax.saxutils import escape

import numpy as np
import pandas as pd

_MOST_ROWS, _MOST_COLUMNS = 1_048_576, 16_384
_SCHEMAS = "http://schemas.openxmlformats.org"
_MAIN = f"{_SCHEMAS}/spreadsheetml/2006/main"
_LINKS = f"{_SCHEMAS}/officeDocument/2006/relationships"
_TYPE = "application/vnd.openxmlformats-"
_LINK = (
    f'<Relationships xmlns="{_SCHEMAS}/package/2006/relationships">'
    f'<Relationship Id="rId1" Type="{_LINKS}/{{}}" Target="{{}}"/></Relationships>'
)
_PARTS = {
    "[Content_Types].xml": (
        f'<Types xmlns="{_SCHEMAS}/package/2006/content-types">'
        f'<Default Extension="rels" ContentType="{_TYPE}package.relationships+xml"/>'
        '<Default Extension="xml" ContentType="application/xml"/>'
        '<Override PartName="/xl/workbook.xml" '
        f'ContentType="{_TYPE}officedocument.spreadsheetml.sheet.main+xml"/>'
        '<Override PartName="/xl/worksheets/sheet1.xml" '
        f'ContentType="{_TYPE}officedocument.spreadsheetml.worksheet+xml"/></Types>'
    ),
    "_rels/.rels": _LINK.format("officeDocument", "xl/workbook.xml"),
    "xl/_rels/workbook.xml.rels": _LINK.format("worksheet", "worksheets/sheet1.xml"),
    "xl/workbook.xml": (
        f'<workbook xmlns="{_MAIN}" xmlns:r="{_LINKS}">'
        '<sheets><sheet name="Table" sheetId="1" r:id="rId1"/></sheets></workbook>'
    ),
}
# What XML cannot hold is written as _xHHHH_, and so is the start of text that looks like that.
_UNWRITABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9a-fA-F]{4})")


def workbook(table: pd.DataFrame) -> bytes:
    columns = _columns(table)
    if len(columns[0]) > _MOST_ROWS or len(columns) > _MOST_COLUMNS:
        raise ValueError(f"A table of shape {table.shape} is too large for Excel. Write a .csv.")
    widths = "".join(
        f'<col min="{k}" max="{k}" width="{_width(column)}" customWidth="1"/>'
        for k, column in enumerate(columns, 1)
    )
    letters = [_letters(k) for k in range(len(columns))]
    rows = "".join(
        f'<row r="{number}">'
        + "".join(_cell(f"{at}{number}", value) for at, value in zip(letters, row, strict=True))
        + "</row>"
        for number, row in enumerate(zip(*columns, strict=True), 1)
    )
    sheet = f'<worksheet xmlns="{_MAIN}"><cols>{widths}</cols><sheetData>{rows}</sheetData>'
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in (_PARTS | {"xl/worksheets/sheet1.xml": f"{sheet}</worksheet>"}).items():
            archive.writestr(name, f'<?xml version="1.0" encoding="UTF-8"?>\n{text}')
    return file.getvalue()


def _columns(table: pd.DataFrame) -> list[list[Any]]:
    """Return the index's columns and then the table's, each under its headings."""
    levels = table.columns.nlevels
    named = [
        ([name, *[None] * (levels - 1)], table.index.get_level_values(level))
        for level, name in enumerate(table.index.names)
    ]
    named += [(name if levels > 1 else [name], column) for name, column in table.items()]
    return [[*names, *(v.astype(str) if v.dtype.kind == "M" else v)] for names, v in named]


def _cell(place: str, value: Any) -> str:
    if pd.isna(value) is True:
        return ""
    if isinstance(value, bool | np.bool_):
        return f'<c r="{place}" t="b"><v>{int(value)}</v></c>'
    if isinstance(value, Real) and np.isfinite(float(value)):
        return f'<c r="{place}"><v>{value}</v></c>'
    text = _UNWRITABLE.sub(lambda mark: f"_x{ord(mark[0]):04X}_", escape(str(value)))
    return f'<c r="{place}" t="inlineStr"><is><t xml:space="preserve">{text}</t></is></c>'


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def _width(column: list[Any]) -> int:
    longest = max(len(value) if isinstance(value, str) else 0 for value in column)
    return min(max(longest, 10), 60) + 2
