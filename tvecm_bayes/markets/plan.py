"""A whole run: the prices, the recipe, and a row for each pair in each window."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import batched
from typing import Any

import numpy as np
import pandas as pd

from tvecm_bayes.arrays import Booleans
from tvecm_bayes.core.arguments import finite_number, one_of
from tvecm_bayes.core.dates import Window
from tvecm_bayes.errors import DataError
from tvecm_bayes.markets.geography import Geography, known_market, named_pairs, positions
from tvecm_bayes.markets.recipe import Recipe, window_key
from tvecm_bayes.markets.running.job import Job
from tvecm_bayes.markets.running.least_squares import can_batch

_BATCH = 128
_CELLS_AT_ONCE = 200_000


@dataclass(frozen=True, eq=False)
class Plan:
    """Rows run through the pairs, and within each pair through the windows."""

    prices: pd.DataFrame
    recipe: Recipe
    pairs: list[tuple[str, str]]
    windows: list[Window]
    geography: Geography

    def __len__(self) -> int:
        return len(self.pairs) * len(self.windows)

    @property
    def has_windows(self) -> bool:
        return self.windows[0].label is not None

    @cached_property
    def labels(self) -> pd.Index:
        return pd.Index([window.label for window in self.windows])

    @cached_property
    def columns(self) -> Any:
        """The position of each pair's first market, and of its second."""
        return positions(self.pairs, self.geography.markets)

    def key(self, row: int) -> tuple[str, str, str]:
        """Name a row as a checkpoint does."""
        pair, window = divmod(row, len(self.windows))
        return *self.pairs[pair], window_key(self.windows[window].label)

    def job(self, window: int, pairs: Any) -> Job:
        """Return the work for some pairs, by position, with only the prices that it needs."""
        label, start, stop = self.windows[window]
        lead = min(self.recipe.depth, start)
        prices = self.prices.iloc[start - lead : stop, np.unique(self.columns[:, list(pairs)])]
        rows = {pair * len(self.windows) + window: self.pairs[pair] for pair in pairs}
        return Job(self.recipe, prices.copy(), lead, label, rows)

    def jobs(self, wanted: Booleans) -> Iterator[Job]:
        """Yield the jobs for these rows. A job is one pair, so that none waits to be saved."""
        size = _BATCH if can_batch(self.recipe) else 1
        for window, among in enumerate(wanted.reshape(len(self.pairs), -1).T):
            for pairs in batched(np.flatnonzero(among).tolist(), size):
                yield self.job(window, pairs)

    def described(self) -> dict[str, Any]:
        """Return the table's columns that need no fit."""
        first, second = np.repeat(self.columns, len(self.windows), axis=1)
        names = np.array(self.geography.markets, dtype=object)
        found: dict[str, Any] = {"first": names[first], "second": names[second]}
        if self.has_windows:
            found["window"] = np.tile(self.labels, len(self.pairs))
        for name in "distance", "adjacent":
            if (matrix := getattr(self.geography, name)) is not None:
                found[name] = matrix[first, second]
        overlap, opening, closing, mean, spread = self._gaps().reshape(5, -1)
        found["overlap"] = overlap.astype(np.int64)
        for name, periods in ("first_date", opening), ("last_date", closing):
            dates = pd.Series(self.prices.index[periods.astype(np.int64)])
            found[name] = dates.astype("Int64" if dates.dtype.kind == "i" else dates.dtype)
            found[name] = found[name].where(overlap > 0)
        return found | {"absolute_mean_gap": np.abs(mean), "gap_volatility": spread}

    def _gaps(self) -> Any:
        """Describe the observed gaps, by (statistic, pair, window)."""
        values, slope = self.prices.to_numpy().T.copy(), self.recipe.options.get("slope", 1.0)
        quoted, slope = ~np.isnan(values), 1.0 if isinstance(slope, str) else np.ravel(slope)[0]
        if self.recipe.options["log"]:
            values = np.log(np.where(values > 0, values, np.nan))
        values = np.where(quoted, values, 0.0)
        found = np.empty((5, len(self.pairs), len(self.windows)))
        for window, (_, start, stop) in enumerate(self.windows):
            size = max(_CELLS_AT_ONCE // (stop - start), 1)
            for part in (slice(k, k + size) for k in range(0, len(self.pairs), size)):
                first, second = self.columns[:, part]
                both = quoted[first, start:stop] & quoted[second, start:stop]
                gaps = np.where(
                    both, values[first, start:stop] - slope * values[second, start:stop], 0
                )
                count = both.sum(axis=1)
                mean = gaps.sum(axis=1) / np.where(count > 0, count, np.nan)
                gaps = (gaps - mean[:, None]) * both
                variance = np.vecdot(gaps, gaps) / np.where(count > 1, count - 1, np.nan)
                ends = start + both.argmax(axis=1), stop - 1 - both[:, ::-1].argmax(axis=1)
                found[:, part, window] = count, *ends, mean, np.sqrt(variance)
        return found


def select_pairs(geography: Geography, pairs: Any, hub: Any, within: Any) -> list[tuple[str, str]]:
    """Return the pairs that meet every condition given. A hub comes second."""
    markets = geography.markets
    if isinstance(pairs, str):
        chosen = np.ones((len(markets),) * 2, dtype=bool)
        if one_of("pairs", pairs, ("all", "adjacent")) == "adjacent":
            if geography.adjacent is None:
                raise ValueError("pairs='adjacent' needs adjacency, coordinates or distances.")
            chosen = geography.adjacent
        first, second = np.nonzero(np.triu(chosen, 1))
    else:
        listed = named_pairs(pairs, markets, "pairs")
        first, second = positions(listed, markets)
        repeated = pd.Index(np.minimum(first, second) * len(markets) + np.maximum(first, second))
        for k in np.flatnonzero(repeated.duplicated()):
            raise ValueError(f"pairs lists {' and '.join(listed[k])} twice. Keep one order.")
    kept = np.ones(len(first), dtype=bool)
    if hub is not None:
        centre = markets.index(known_market(hub, markets, "hub"))
        first, second = np.where(first == centre, (second, first), (first, second))
        kept &= second == centre
    if within is not None:
        if geography.distance is None:
            raise ValueError("within needs coordinates or distances.")
        kept &= geography.distance[first, second] <= finite_number("within", within)
    if not kept.any():
        raise DataError("No pair of markets meets the conditions. Loosen pairs, hub or within.")
    return [(markets[i], markets[j]) for i, j in zip(first[kept], second[kept], strict=True)]
