"""Where results go. Nothing is overwritten unless the user asks."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Annotated

from typer import Option

from tvecm_bayes.core.files import check_unlocked

Overwrite = Annotated[bool, Option("--overwrite", help="Replace earlier results.")]
RandomSeed = Annotated[
    int, Option("--random-seed", "--seed", metavar="N", min=0, help="Makes a run repeatable.")
]


@dataclass(frozen=True)
class Output:
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The results' folder. [default: a new one]")
    ] = None
    overwrite: Overwrite = False

    def folder(self, names: Sequence[str]) -> Path:
        """Return a folder that may take files of these names, before any work is done."""
        if self.out is None:
            folders = (Path("tvecm-results" + f"-{k}" * (k > 1)) for k in count(1))
            folder = next(name for name in folders if self.overwrite or not os.path.lexists(name))
        else:
            folder = self.out.expanduser()
        existing = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not existing.is_dir():
            raise NotADirectoryError(f"{existing} is a file. Give --out a folder.")
        if not os.access(existing, os.W_OK):
            raise PermissionError(f"{existing} cannot be written to. Give another --out.")
        if not self.overwrite and any(os.path.lexists(folder / name) for name in names):
            raise FileExistsError(
                f"{folder} already holds results. Pass --overwrite, or another --out."
            )
        for name in names:
            check_unlocked(folder / name)
        return folder


def check_new(path: Path, overwrite: bool, inputs: Iterable[Path]) -> None:
    """Refuse to replace a file unasked, or an input at all."""
    if path.exists() and any(file.exists() and path.samefile(file) for file in inputs):
        raise FileExistsError(f"{path} is the file being read. Give another name.")
    if os.path.lexists(path) and not overwrite:
        raise FileExistsError(f"{path} exists. Pass --overwrite, or another name.")
