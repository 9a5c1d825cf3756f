"""The routes between markets: given, drawn from a map, or guessed from the prices."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csgraph

from tvecm_bayes.arrays import Booleans, Floats, Integers
from tvecm_bayes.core.words import counted
from tvecm_bayes.data.names import listed
from tvecm_bayes.errors import DataError
from tvecm_bayes.markets.geography import Geography, named_pairs
from tvecm_bayes.markets.measures.covariates import matched

_NEAREST = 3  # the routes from each market, where they are guessed
_PRIOR_PERIODS = 12  # two markets that share few periods count as an ordinary pair


class Ends(NamedTuple):
    """Each market's routes, by (market, slot). ``used`` is 0 in the slots that only pad."""

    route: Integers
    neighbour: Integers
    used: Floats


@dataclass(frozen=True, eq=False)
class Routes:
    """A route's ``first`` market comes before its ``second`` in the prices."""

    geography: Geography
    first: Integers
    second: Integers
    covariates: pd.DataFrame

    def __len__(self) -> int:
        return len(self.first)

    @property
    def markets(self) -> list[str]:
        return self.geography.markets

    @property
    def is_guessed(self) -> bool:
        return self.geography.adjacent is None

    @cached_property
    def distance(self) -> Floats | None:
        between = self.geography.distance
        return None if between is None else between[self.first, self.second]

    @cached_property
    def relative_distance(self) -> Floats:
        """Each route's length over the mean length, or 1 where lengths are unknown."""
        if self.distance is None or not self.distance.any():
            return np.ones(len(self))
        return self.distance / self.distance.mean()

    @property
    def lengths_differ(self) -> bool:
        return bool(np.ptp(self.relative_distance) > 1e-9)

    @cached_property
    def ends(self) -> Ends:
        market, other = np.r_[self.first, self.second], np.r_[self.second, self.first]
        slot = pd.Series(market).groupby(market).cumcount().to_numpy()
        route, neighbour, used = np.zeros((3, len(self.markets), slot.max() + 1), np.int64)
        route[market, slot], neighbour[market, slot] = np.tile(np.arange(len(self)), 2), other
        used[market, slot] = 1
        return Ends(route, neighbour, used.astype(float))

    @property
    def degree(self) -> Floats:
        return self.ends.used.sum(axis=1)

    def table(self) -> pd.DataFrame:
        names = np.array(self.markets, dtype=object)
        found = pd.DataFrame({"first": names[self.first], "second": names[self.second]})
        return found if self.distance is None else found.assign(distance=self.distance)

    def pairs(self) -> list[list[str]]:
        return self.table()[["first", "second"]].to_numpy().tolist()

    def notes(self) -> Iterator[str]:
        geography, names = self.geography, np.array(self.markets, dtype=object)
        count = counted(len(self), "route")
        if self.is_guessed:
            yield (
                f"No geography was given, so the model assumed {count}: from each market to the "
                f"{_NEAREST} whose prices stay closest to its own, and any others needed to join "
                "all. They need not be roads. Pass coordinates, distances or adjacency."
            )
        elif geography.adjacency is None:
            yield f"The model assumed {count}, between markets with no other between them."
        else:
            yield f"It has the {count} that adjacency lists."
        joined = np.zeros((len(names),) * 2, bool)
        joined[self.first, self.second] = True
        pieces, piece = csgraph.connected_components(joined, directed=False)
        if pieces > 1:
            apart = names[piece != np.bincount(piece).argmax()]
            yield (
                f"The network is in {pieces} separate pieces: no route leads from the largest to "
                f"{listed(apart)}. The pieces share only the common price."
            )
        if geography.distance is not None:
            twins = [
                f"{names[i]} and {names[j]}"
                for i, j in np.argwhere(np.triu(geography.distance == 0, 1))
            ]
            if twins:
                yield (
                    f"Some markets are at one place: {listed(twins)}. They stay separate markets, "
                    "and a route between them has no cost of distance."
                )


def routes_of(geography: Geography, values: Floats, covariates: Any) -> Routes:
    """``values`` are the prices on the model's scale, by (period, market)."""
    joined = _guessed(values) if geography.adjacent is None else geography.adjacent
    first, second = np.nonzero(np.triu(joined, 1))
    if not len(first):
        raise DataError("adjacency lists no route. List some, or leave it out.")
    plain = Routes(geography, first, second, pd.DataFrame(index=range(len(first))))
    if covariates is None:
        return plain
    return Routes(geography, first, second, _covariates(plain, covariates))


def _guessed(values: Floats) -> Booleans:
    """Join each market to those with which its gap varies least, and add a spanning tree."""
    known = (~np.isnan(values)).astype(float)
    centred = np.nan_to_num(values - np.nanmean(values))
    count, sums, squares = known.T @ known, centred.T @ known, centred.T**2 @ known
    spread = squares + squares.T - 2 * centred.T @ centred - (sums - sums.T) ** 2 / count.clip(1)
    np.fill_diagonal(count, 0)
    freedom = (count - 1).clip(0)
    usual = spread[freedom > 0].sum() / max(freedom.sum(), 1) or 1.0
    apart = (spread.clip(0) + _PRIOR_PERIODS * usual) / (freedom + _PRIOR_PERIODS)
    # Among equals, as for a market with no prices, the best-recorded markets come first.
    apart *= 1 - 1e-6 * np.add.outer(*[known.mean(axis=0)] * 2)
    tree = csgraph.minimum_spanning_tree(np.triu(apart / usual, 1)).toarray() > 0
    np.fill_diagonal(apart, np.inf)
    nearest = apart.argsort(axis=1, kind="stable")[:, : min(_NEAREST, len(apart) - 1)]
    np.put_along_axis(tree, nearest, True, axis=1)
    return tree | tree.T


def _covariates(routes: Routes, given: Any) -> pd.DataFrame:
    table = pd.DataFrame(given) if isinstance(given, dict) else given
    if not isinstance(table, pd.DataFrame | pd.Series):
        raise DataError(
            "covariates must be a table with the columns first and second, and one for each "
            "covariate. Start from tb.Network(prices, ...).routes."
        )
    found = matched(routes.table()[["first", "second"]], table)
    table = pd.DataFrame(table).reset_index(drop="first" not in table.index.names)
    named_pairs(table.query("first != second"), routes.markets, "covariates")
    lengths = routes.distance
    if lengths is not None and "distance" in found and np.allclose(found["distance"], lengths):
        found = found.drop(columns="distance")  # from Network.routes, and in the model already
    for name, column in found.items():
        if len(lacking := np.flatnonzero(column.isna())):
            first, second = routes.pairs()[lacking[0]]
            raise DataError(
                f"The covariate {name!r} has no value for {counted(len(lacking), 'route')}, such "
                f"as {first} to {second}. Give it a row for each of tb.Network(prices, ...).routes."
            )
        if column.nunique() == 1:
            raise DataError(
                f"The covariate {name!r} is {column.iloc[0]:g} on every route, so its effect "
                "cannot be estimated. Leave it out."
            )
    return found
