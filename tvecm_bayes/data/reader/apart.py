"""Keep apart the series that share a heading, where each file is a market."""

import re
from collections import Counter
from dataclasses import replace

import pandas as pd

from tvecm_bayes.data.names import key, listed
from tvecm_bayes.data.reader import vocabulary
from tvecm_bayes.data.reader.journal import Journal
from tvecm_bayes.data.reader.options import Options
from tvecm_bayes.data.reader.pivot import Piece


def kept_apart(
    pieces: list[Piece], options: Options, journal: Journal
) -> tuple[list[Piece], list[str]]:
    """Put each file's name before its headings, if need be. Also restate ``markets`` to match."""
    if len(pieces) == 1:
        return pieces, _restated(pieces, [_names(pieces[0], False)], options)
    counts = Counter(name for piece in pieces for name in {*map(key, piece.available)})
    shared = [name for name in pieces[0].available + pieces[-1].available if counts[key(name)] > 1]
    is_named = pieces[0].naming.is_given
    are_markets = not is_named and bool(shared) and _are_markets(pieces, shared, options, journal)
    renamings = [
        _names(
            piece, (is_named or are_markets) and any(counts[key(n)] > 1 for n in piece.available)
        )
        for piece in pieces
    ]
    renamed = [
        replace(
            piece,
            available=list(names.values()),
            prices=None if piece.prices is None else piece.prices.rename(columns=names),
        )
        for piece, names in zip(pieces, renamings, strict=True)
    ]
    return renamed, _restated(pieces, renamings, options)


def _names(piece: Piece, with_label: bool) -> dict[str, str]:
    names = {name: piece.naming.of(name) if with_label else name for name in piece.available}
    if with_label and piece.prices is not None and piece.prices.shape[1] == 1:
        names[piece.prices.columns[0]] = piece.naming.label
    return names


def _restated(pieces: list[Piece], renamings: list[dict[str, str]], options: Options) -> list[str]:
    """A market may be asked for by its heading, by its file's name, or by both."""
    wanted = []
    for asked in options.markets:
        found = [
            new
            for piece, names in zip(pieces, renamings, strict=True)
            for old, new in names.items()
            if key(asked) in (key(old), key(piece.naming.of(old)))
            or (piece.naming.is_given and key(asked) == key(piece.naming.label))
        ]
        wanted += found or [asked]
    return list({key(name): name for name in wanted}.values())


def _are_markets(
    pieces: list[Piece], shared: list[str], options: Options, journal: Journal
) -> bool:
    """Headings such as Retail name no market, so the files may be markets or spans of time."""
    kinds = (*vocabulary.PRICE, *vocabulary.PRICE_KINDS)
    labels = [piece.naming.label for piece in pieces]
    are_kinds = all(vocabulary.likeness(name, kinds) for name in shared)
    # One series in each file may be headed by its product, and the file named after the town.
    is_lone = all(len(piece.available) == 1 for piece in pieces)
    is_lone &= not any(key(shared[0]) in key(label) for label in labels)
    if options.duplicates != "error" or not (are_kinds or is_lone):
        return False
    frames = [piece.prices for piece in pieces if piece.prices is not None]
    if len(frames) < 2 or len(set(labels)) < len(labels):
        return False
    if are_kinds and len({str(frame.index.dtype) for frame in frames}) == 1:
        by_date = pd.concat(frames).groupby(level=0)
        if (by_date.max() > by_date.min()).any(axis=None):
            journal.notes.append("The files differ on the same dates, so each is a market.")
            return True
    if len({re.sub(r"[\W\d_]", "", label) for label in labels}) > 1:
        journal.warn(
            f"{listed(dict.fromkeys(shared))} of {listed(labels)} were joined end to end. If these "
            "are different markets, pass a dict of name: file."
        )
    return False
