"""Where markets lie: distances and neighbours."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tvecm_bayes.arrays import Booleans, Floats
from tvecm_bayes.errors import DataError

_EARTH_RADIUS = 6371.0088  # kilometres
_GLOBE, _PLANE = ["longitude", "latitude"], ["x", "y"]
_SPELLINGS = {"lat": "latitude", "lon": "longitude", "long": "longitude", "lng": "longitude"}


def distances(coordinates: Any) -> pd.DataFrame:
    """Return the distance between every two markets.

    Parameters
    ----------
    coordinates : DataFrame
        Indexed by market, or with a column ``market``. The columns ``latitude`` and
        ``longitude`` give great-circle kilometres; ``x`` and ``y`` give straight lines in their
        own units.

    Returns
    -------
    pandas.DataFrame
        By market and market.

    Examples
    --------
    >>> places = pd.DataFrame({"latitude": [0, 1], "longitude": [36, 36]}, ["A", "B"])
    >>> round(float(tb.markets.distances(places).loc["A", "B"]), 1)
    111.2
    """
    places = _places(coordinates)
    return pd.DataFrame(_between(places), places.index, places.index)


def neighbours(coordinates: Any) -> list[tuple[str, str]]:
    """List the pairs of markets with no other market between them.

    This is the Gabriel graph: no third market lies within the circle that has the pair as its
    diameter. It stands in for adjacency wherever none is given.

    Parameters
    ----------
    coordinates : DataFrame
        As in ``distances``.

    Returns
    -------
    list of (str, str)

    Examples
    --------
    >>> tb.markets.neighbours(pd.DataFrame({"x": [0, 1, 2], "y": 0}, ["A", "B", "C"]))
    [('A', 'B'), ('B', 'C')]
    """
    places = _places(coordinates)
    joined = np.argwhere(np.triu(_gabriel(_between(places))))
    return [(places.index[i], places.index[j]) for i, j in joined]


@dataclass(frozen=True, eq=False)
class Geography:
    """What the user said of the markets' places, checked and in the order of the prices."""

    markets: list[str]
    coordinates: pd.DataFrame | None = None
    distances: pd.DataFrame | None = None
    adjacency: list[tuple[str, str]] | None = None

    @classmethod
    def of(
        cls, markets: list[str], coordinates: Any, distances: Any, adjacency: Any
    ) -> "Geography":
        return cls(
            markets,
            None if coordinates is None else _places(coordinates, markets),
            None if distances is None else _checked_distances(distances, markets),
            None if adjacency is None else _edges(adjacency, markets),
        )

    @property
    def unit(self) -> str:
        """The distances' unit, where it is known."""
        on_globe = self.coordinates is not None and "latitude" in self.coordinates
        return "km" if on_globe and self.distances is None else ""

    @cached_property
    def distance(self) -> Floats | None:
        if self.distances is not None:
            return self.distances.to_numpy()
        return None if self.coordinates is None else _between(self.coordinates)

    @cached_property
    def adjacent(self) -> Booleans | None:
        if self.adjacency is None:
            return None if self.distance is None else _gabriel(self.distance)
        joined = np.zeros((len(self.markets),) * 2, dtype=bool)
        first, second = positions(self.adjacency, self.markets)
        joined[first, second] = joined[second, first] = True
        return joined


def known_market(name: Any, markets: Sequence[str], where: str) -> str:
    """Return a market's name as the prices spell it."""
    if str(name) in markets:
        return str(name)
    close = get_close_matches(str(name), markets, 1)
    hint = f"Did you mean {close[0]!r}?" if close else f"The markets are {_some(markets)}."
    raise DataError(f"{where} names {name!r}, which is not a column of the prices. {hint}")


def named_pairs(pairs: Any, markets: Sequence[str], where: str) -> list[tuple[str, str]]:
    """Check a list of (first, second), or a table with those columns."""
    if isinstance(pairs, pd.DataFrame) and {"first", "second"} <= set(pairs.columns):
        pairs = pairs[["first", "second"]]
    found, known = [], set(markets)
    for pair in pairs.to_numpy() if isinstance(pairs, pd.DataFrame) else pairs:
        names = list(pair) if isinstance(pair, Iterable) and not isinstance(pair, str) else []
        if len(names) != 2 or names[0] == names[1]:
            raise ValueError(
                f"{where} must list pairs of two different markets, as in [('Gulu', 'Lira')]. "
                f"It holds {pair!r}."
            )
        first, second = (n if n in known else known_market(n, markets, where) for n in names)
        found.append((str(first), str(second)))
    return found


def positions(pairs: Sequence[tuple[str, str]], markets: Sequence[str]) -> Any:
    """Return the first markets' positions, and the second markets'."""
    place = {market: k for k, market in enumerate(markets)}
    return np.array([(place[a], place[b]) for a, b in pairs], dtype=np.int64).reshape(-1, 2).T


def _places(coordinates: Any, markets: list[str] | None = None) -> pd.DataFrame:
    advice = "a row a market, and the columns latitude and longitude, or x and y"
    if not isinstance(coordinates, pd.DataFrame):
        raise DataError(f"coordinates must be a DataFrame with {advice}.")
    table = coordinates.rename(columns=lambda name: str(name).strip().lower())
    table = table.rename(columns=_SPELLINGS)
    table = table.set_index("market") if "market" in table else table
    axes = next((names for names in (_GLOBE, _PLANE) if set(names) <= set(table.columns)), None)
    if axes is None:
        raise DataError(f"coordinates has the columns {_some(coordinates.columns)}. Give {advice}.")
    table = table[axes].apply(pd.to_numeric, errors="coerce").astype(float).rename(index=str)
    table = table[~table.reset_index(names="market").duplicated().to_numpy()]
    unused = [] if markets is None else table.index.difference(markets)
    table = table.drop(unused)
    if table.index.has_duplicates:
        twice = table.index[table.index.duplicated()][0]
        raise DataError(f"coordinates puts {twice} in more than one place. Keep one row for it.")
    table = table.reindex(table.index if markets is None else markets).rename_axis("market")
    if len(lacking := table.index[~np.isfinite(table).all(axis=1)]):
        raise DataError(
            f"coordinates has no place for {_some(lacking)}. Add each under the name that it has "
            f"in the prices, or leave it out of the prices.{_near(lacking, unused)}"
        )
    if axes == _GLOBE and len(off := table.index[(table.abs() > [360, 90]).any(axis=1)]):
        raise DataError(
            f"The latitude or longitude of {off[0]} is off the globe. Give decimal degrees, or "
            "name projected coordinates x and y."
        )
    return table


def _between(places: pd.DataFrame) -> Floats:
    across, up = places.to_numpy().T
    if "latitude" not in places:
        return np.hypot(across[:, None] - across, up[:, None] - up)
    across, up = np.radians(across), np.radians(up)
    haversine = np.sin((up[:, None] - up) / 2) ** 2
    haversine += np.outer(np.cos(up), np.cos(up)) * np.sin((across[:, None] - across) / 2) ** 2
    return 2 * _EARTH_RADIUS * np.arcsin(np.sqrt(haversine.clip(max=1)))


def _gabriel(distance: Floats) -> Booleans:
    squared = distance**2
    # The margin keeps markets on a circle's edge, or at one spot, from being parted by rounding.
    joined = np.array([(row[:, None] + squared).min(axis=0) >= row * (1 - 1e-9) for row in squared])
    return joined & joined.T & ~np.eye(len(joined), dtype=bool)


def _square(table: Any, markets: list[str], name: str) -> Floats:
    if not isinstance(table, pd.DataFrame):
        raise DataError(f"{name} must be a DataFrame with a row and a column for each market.")
    table = table.rename(index=str, columns=str)
    for labels in table.index, table.columns:
        if lacking := [market for market in markets if market not in labels]:
            near = _near(lacking, labels.difference(markets))
            raise DataError(
                f"{name} needs a row and a column for {_some(lacking)}. Add them.{near}"
            )
        if labels.has_duplicates:
            raise DataError(f"{name} repeats {labels[labels.duplicated()][0]}. Keep one.")
    chosen = table.loc[markets, markets].apply(pd.to_numeric, errors="coerce")
    return chosen.to_numpy(dtype=float, copy=True)


def _checked_distances(table: Any, markets: list[str]) -> pd.DataFrame:
    values = _square(table, markets, "distances")
    values = np.where(np.isnan(values), values.T, values)  # road atlases fill one triangle
    np.fill_diagonal(values, 0.0)
    usable = np.isfinite(values) & (values >= 0) & np.isclose(values, values.T)
    for i, j in np.argwhere(~usable):
        raise DataError(
            f"distances has {values[i, j]:g} from {markets[i]} to {markets[j]}, and "
            f"{values[j, i]:g} back. Give one distance, of 0 or more, for each pair."
        )
    return pd.DataFrame(values, markets, markets)


def _edges(adjacency: Any, markets: list[str]) -> list[tuple[str, str]]:
    if isinstance(adjacency, Mapping):
        lists = {k: [v] if isinstance(v, str) else v for k, v in adjacency.items()}
        adjacency = [(market, other) for market, others in lists.items() for other in others]
    elif isinstance(adjacency, pd.DataFrame) and markets[0] in adjacency.columns.astype(str):
        values = np.nan_to_num(_square(adjacency, markets, "adjacency"))
        if not np.isin(values, (0, 1)).all():
            raise DataError("adjacency as a matrix must hold only 0 and 1, or False and True.")
        adjacency = [(markets[i], markets[j]) for i, j in np.argwhere(values) if i != j]
    return named_pairs(adjacency, markets, "adjacency")


def _near(lacking: Iterable[str], unused: Iterable[str]) -> str:
    """Point out a name in a table that may be a misspelling of a market that it lacks."""
    for market in lacking:
        if close := get_close_matches(market, list(unused), 1):
            return f" It has {close[0]!r}. Did you mean {market!r}?"
    return ""


def _some(names: Iterable[Any], most: int = 6) -> str:
    listed = [str(name) for name in names]
    return ", ".join(listed[:most]) + f" and {len(listed) - most} more" * (len(listed) > most)
