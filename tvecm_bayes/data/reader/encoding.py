"""Turn a text file's bytes into UTF-8."""

import codecs
import re

import pyarrow as pa

from tvecm_bayes.data.names import listed, quoted
from tvecm_bayes.data.reader.journal import Journal
from tvecm_bayes.errors import DataError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_EAST_ASIAN = ["gbk", "cp932", "cp949", "cp950"]
_CODE_PAGES = [*(f"cp{page}" for page in (*range(1250, 1259), 874)), *_EAST_ASIAN]
_FOREIGN_CELL = re.compile(rb"[^,;\t\r\n\x80-\xff]{0,30}[\x80-\xff][^,;\t\r\n]{0,200}")
# Signs that no western word holds, but that other code pages' letters turn into.
_UNLIKELY = re.compile(r"[^\W\d_][£¥³¹¼½¾¿¯±×÷]+[^\W\d_]|[£¥¯][À-ÿ]|[À-ÿ]{3}|[ÐÞðþýÝ¤¦¨¬¶¸]")  # noqa: RUF001


def as_utf8(data: bytes, encoding: str | None, journal: Journal) -> bytes:
    """Decode by the encoding given, the byte-order mark, or the likeliest code page."""
    is_utf8 = _is_utf8(data)
    if encoding is None:
        encoding = journal.guessed["encoding"] = _detect(data, is_utf8, journal)
    if is_utf8 and encoding in ("utf-8", "utf-8-sig"):
        return data.removeprefix(codecs.BOM_UTF8)
    try:
        return data.decode(encoding).removeprefix("\ufeff").encode()
    except UnicodeError as error:
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise DataError(
            f"Line {line:,} is not {encoding} text. Retype any odd letter there, or name the "
            "file's encoding, as in encoding='cp1252'."
        ) from None


def _detect(data: bytes, is_utf8: bool, journal: Journal) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    head = data[:4000]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return "utf-16-le" if odd > even else "utf-16-be"
    if len(re.findall(rb"[\x00-\x08\x0e-\x19]", head)) > 2 + len(head) / 50:
        raise DataError("It is not a CSV, TSV, xlsx, xls, ods, Parquet or Stata file.")
    if is_utf8:
        return "utf-8"
    first = re.search(rb"[\x80-\xff]", data)
    start = max(0, first.start() - 30) if first else 0
    cells = list(dict.fromkeys(_FOREIGN_CELL.findall(data, start, start + 300_000)))[:200]
    if 2 * sum(map(_is_utf8, cells)) >= len(cells):
        return "utf-8"  # with a stray byte, which decoding will point out
    name = _code_page(b"\n".join(cells))
    examples = listed((cell.decode(name, "replace").strip('" ') for cell in cells), 3)
    journal.warn(
        f"The file is not UTF-8, and was read as {name}: {examples}. If that looks wrong, name "
        f"its code page, as in encoding={'cp1250' if name == 'cp1252' else 'cp1252'!r}."
    )
    return name


def _code_page(sample: bytes) -> str:
    western = sample.decode("cp1252", "replace")
    letters = [letter for letter in western if letter.isalpha()]
    mostly_plain = 2 * sum(map(str.isascii, letters)) >= len(letters)
    # Detectors need more text than a few names, so the commonest page gets the first turn.
    if mostly_plain and "\ufffd" not in western and not _UNLIKELY.search(western):
        return "cp1252"
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_isolation=_CODE_PAGES).best()
    if best is None:
        raise DataError(
            "It is not UTF-8, and its code page cannot be told. Name it, as in encoding='cp1252' "
            "(western), 'cp1250' (central European) or 'cp1251' (Cyrillic)."
        )
    if best.encoding in _EAST_ASIAN and len(sample) < 200:
        _check_one_reading(sample)
    return best.encoding


def _check_one_reading(sample: bytes) -> None:
    """Refuse a few names that are as good in Chinese as in Korean or Japanese."""
    readings = {name: sample.decode(name, "replace") for name in _EAST_ASIAN}
    possible = [
        f"encoding={name!r} gives {quoted(text.splitlines()[0])}"
        for name, text in readings.items()
        if "\ufffd" not in text
    ]
    if len(possible) > 1:
        raise DataError(f"It is not UTF-8. Choose its code page: {'; '.join(possible)}.")


def _is_utf8(data: bytes) -> bool:
    """Validate in place, since decoding a large file would copy it."""
    ends = pa.array([0, len(data)], pa.int64()).buffers()[1]
    try:
        pa.LargeStringArray.from_buffers(1, ends, pa.py_buffer(data)).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True
