"""Whether near markets have like prices, period by period."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.arguments import one_of
from tvecm_bayes.core.result import Result
from tvecm_bayes.core.words import counted, percent
from tvecm_bayes.errors import DataError
from tvecm_bayes.markets.geography import Geography
from tvecm_bayes.markets.measures.cross_section import plots
from tvecm_bayes.markets.panel import as_frame, price_panel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FEWEST = 4  # markets, for the variance


@dataclass(frozen=True, eq=False, repr=False)
class MoransI(Result):
    """The result of ``morans_i``.

    Attributes
    ----------
    table : pandas.DataFrame
        By period: ``morans_i``; its ``expected`` value and ``sd`` if the prices were shuffled
        among the ``markets`` quoted; and a two-sided ``p_value`` from the normal approximation.
    """

    table: pd.DataFrame

    def summary(self) -> pd.DataFrame:
        """Return ``table``."""
        return self.table.copy()

    def findings(self) -> list[str]:
        """Say how strong the spatial pattern is, and how often it shows."""
        known = self.table.dropna(subset="morans_i")
        alike = (known["p_value"] < 0.05) & (known["morans_i"] > known["expected"])
        return [
            f"Moran's I averages {known['morans_i'].mean():.2f} over "
            f"{counted(len(known), 'period')}, against {known['expected'].mean():.2f} with no "
            f"spatial pattern. Near markets are significantly alike, at 5%, in "
            f"{percent(alike.mean())} of them."
        ]

    def plot(self, ax: Any = None) -> "Figure":
        """Plot the statistic over time, in ``ax`` if given."""
        return plots().morans_i(self, ax)


def morans_i(
    prices: Any,
    *,
    log: bool = False,
    coordinates: Any = None,
    distances: Any = None,
    adjacency: Any = None,
    weights: str = "adjacent",
) -> MoransI:
    """Compute Moran's I of each period's prices, as in figure 4 of Brunt and Cannon.

    A period uses the markets quoted in it. It needs four, with a link and unequal prices.

    Parameters
    ----------
    prices : DataFrame, ndarray or xarray object
        A row a period and a column a market.
    log : bool
        Whether to take logarithms of the prices.
    coordinates, distances, adjacency
        As in ``tb.fit_pairs``. One is needed.
    weights : {"adjacent", "inverse_distance"}
        A weight of 1 for neighbours, or 1 over the distance for every pair.

    Returns
    -------
    MoransI

    Examples
    --------
    >>> prices, places, _ = tb.markets.simulate(random_seed=1)
    >>> list(tb.markets.morans_i(prices, log=True, coordinates=places).table.columns)
    ['morans_i', 'expected', 'sd', 'p_value', 'markets']
    """
    frame = as_frame(price_panel(prices, fewest=_FEWEST), log=log)
    geography = Geography.of(list(frame.columns), coordinates, distances, adjacency)
    links = _weights(geography, one_of("weights", weights, ("adjacent", "inverse_distance")))
    table = pd.DataFrame(_statistics(frame, links), frame.index)
    if not table["morans_i"].count():
        raise DataError(
            f"No period has unequal prices in {_FEWEST} markets with a link between them. Use "
            "weights='inverse_distance', or a lower frequency."
        )
    return MoransI(table.assign(markets=frame.count(axis=1)))


def _weights(geography: Geography, kind: str) -> Floats:
    if kind == "adjacent":
        if geography.adjacent is None:
            raise ValueError("Moran's I needs adjacency, coordinates or distances.")
        return geography.adjacent.astype(float)
    if geography.distance is None:
        raise ValueError("weights='inverse_distance' needs coordinates or distances.")
    distance = geography.distance + np.diag(np.full(len(geography.markets), np.inf))
    for i, j in np.argwhere(distance == 0):
        raise DataError(
            f"{geography.markets[i]} and {geography.markets[j]} are at the same place, so their "
            "weight would be infinite. Move one, or use weights='adjacent'."
        )
    return 1 / distance


def _statistics(prices: pd.DataFrame, links: Floats) -> dict[str, Floats]:
    """The moments are those of Cliff and Ord under randomisation, for symmetric weights."""
    quoted = prices.notna().to_numpy(dtype=float)
    deviations = prices.sub(prices.mean(axis=1), axis=0).fillna(0.0).to_numpy()
    own_links = quoted @ links * quoted
    usable = (quoted.sum(axis=1) >= _FEWEST) & own_links.any(axis=1)
    usable &= (prices.max(axis=1) > prices.min(axis=1)).to_numpy()
    n, s0, squares = (
        np.where(usable, each.sum(axis=1), np.nan) for each in (quoted, own_links, deviations**2)
    )
    s1, s2 = 2 * (quoted @ links**2 * quoted).sum(axis=1), 4 * (own_links**2).sum(axis=1)
    statistic = n / s0 * (deviations @ links * deviations).sum(axis=1) / squares
    expected, kurtosis = -1 / (n - 1), n * (deviations**4).sum(axis=1) / squares**2
    second_moment = (
        n * ((n**2 - 3 * n + 3) * s1 - n * s2 + 3 * s0**2)
        - kurtosis * ((n**2 - n) * s1 - 2 * n * s2 + 6 * s0**2)
    ) / ((n - 1) * (n - 2) * (n - 3) * s0**2)
    spread = np.sqrt((second_moment - expected**2).clip(0))
    # Where every market is linked to every other, the statistic cannot vary.
    score = (statistic - expected) / np.where(spread > 1e-6, spread, np.nan)
    p_value = 2 * ndtr(-np.abs(score))
    return {"morans_i": statistic, "expected": expected, "sd": spread, "p_value": p_value}
