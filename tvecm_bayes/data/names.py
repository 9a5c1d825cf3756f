"""Compare names as people do, and suggest the nearest."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from functools import lru_cache

from tvecm_bayes.errors import DataError

_CONTROLS = re.compile(r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1f\x7f]")


def tidy(name: str) -> str:
    """Return a name with single spaces, composed accents and no terminal codes."""
    name = name if name.isprintable() else _CONTROLS.sub("", name)
    return unicodedata.normalize("NFC", " ".join(name.split()))


@lru_cache(maxsize=2**14)
def key(name: str) -> str:
    """Return what two spellings of one name share, whatever their case, spaces and full stop."""
    folded = " ".join(unicodedata.normalize("NFKC", name).casefold().split())
    return folded.removesuffix(".") or folded


def unaccented(name: str) -> str:
    """Return a name's key without its accents."""
    if name.isascii():
        return key(name)
    letters = unicodedata.normalize("NFD", key(name))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


def quoted(text: str) -> str:
    """Quote a cell in a message, cut to a readable length."""
    return repr(text if len(text) <= 70 else f"{text[:67]}...")


def listed(names: Iterable[str], most: int = 8) -> str:
    """Quote the first few names, and count the rest."""
    every = list(names)
    rest = f" and {len(every) - most:,} more" if len(every) > most else ""
    return ", ".join(map(quoted, every[:most])) + rest


def find(wanted: str, names: Sequence[str], what: str) -> int:
    """Return the position of a name, or raise an error that gives the nearest ones."""
    keys = [key(name) for name in names]
    if key(wanted) in keys:
        return keys.index(key(wanted))
    raise DataError(f"There is no {what} {quoted(wanted)}. {suggestion(wanted, names)}")


def suggestion(wanted: str, names: Sequence[str]) -> str:
    """Offer the names nearest to a misspelt one, or else the first few."""
    plain = {unaccented(name): name for name in names if name}
    near = get_close_matches(unaccented(wanted), plain, n=3)
    near += [name for name in plain if unaccented(wanted) in name and name not in near]
    if near:
        return f"The nearest: {listed((plain[name] for name in near), 5)}."
    return f"The choices: {listed(plain.values())}." if plain else "There are none."
