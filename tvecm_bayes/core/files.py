"""Write a file whole or not at all."""

import os
import shutil
import stat
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a path to write. It takes the place of ``path`` only if the block succeeds."""
    target = Path(path).expanduser().resolve()
    if target.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Name a file inside it.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {target.parent} does not exist. Create it first.")
    draft = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        draft.touch()
        yield draft
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        if str(error.filename) != str(draft):
            raise
        raise _about(path, error) from None
    finally:
        with suppress(OSError):
            draft.chmod(stat.S_IWRITE)  # Windows will not delete a read-only file
            draft.unlink()


def check_unlocked(path: Path) -> None:
    """Find out before a long fit that Windows will not let its result be written."""
    try:
        if os.name == "nt" and path.is_file():
            path.open("r+b").close()
    except PermissionError as error:
        raise _about(path, error) from None


def _about(path: str | os.PathLike[str], error: OSError) -> OSError:
    """Restate an error for the file that the user named."""
    cause = error.strerror
    if isinstance(error, PermissionError):
        cause = (
            "It is open in another program, such as Excel, or may not be written. Close it, or "
            "name another file"
        )
    return type(error)(error.errno, cause, os.fspath(path))
