"""Which pairs are fitted."""

from typing import Any

import numpy as np
import pandas as pd

from tvecm_bayes.core.arguments import finite_number, one_of
from tvecm_bayes.errors import DataError
from tvecm_bayes.markets.geography import Geography, known_market, named_pairs, positions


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
