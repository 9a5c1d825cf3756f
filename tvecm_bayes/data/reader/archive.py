"""The files in a zip archive."""

import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import PurePosixPath

from tvecm_bayes.data.reader.grid import check_bytes
from tvecm_bayes.errors import DataError

MAX_MEMBERS = 1000
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}


def open_archive(data: bytes) -> zipfile.ZipFile:
    """Open an archive or a workbook, and refuse one that unpacks to more than the limit."""
    with _damage_explained():
        archive = zipfile.ZipFile(io.BytesIO(data))
    check_bytes(sum(member.file_size for member in archive.infolist()))
    return archive


def is_workbook(archive: zipfile.ZipFile) -> bool:
    return not _WORKBOOK_PARTS.isdisjoint(archive.namelist())


def member_names(archive: zipfile.ZipFile) -> list[str]:
    """Leave out folders, and the hidden files that macOS adds."""
    names = [
        member.filename
        for member in archive.infolist()
        if member.file_size and not PurePosixPath(member.filename).name.startswith((".", "~$"))
    ]
    if not names:
        raise DataError("The archive is empty. Download it again.")
    if len(names) > MAX_MEMBERS:
        raise DataError(
            f"It holds {len(names):,} files, above the limit of {MAX_MEMBERS:,}. Unpack it, and "
            "pass the files that you need."
        )
    return names


def unpacked(archive: zipfile.ZipFile, name: str) -> bytes:
    member = archive.getinfo(name)
    # Python can bound what it inflates, but not what the rarer methods unpack to.
    if member.flag_bits & 1 or member.compress_type not in (
        zipfile.ZIP_STORED,
        zipfile.ZIP_DEFLATED,
    ):
        raise DataError("It has a password or an unusual compression. Unpack it first.")
    with _damage_explained(), archive.open(member) as file:
        return file.read(member.file_size + 1)


@contextmanager
def _damage_explained() -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError) as error:
        raise DataError(
            f"It is a damaged archive or workbook ({str(error)[:80]}). Download it again."
        ) from None
