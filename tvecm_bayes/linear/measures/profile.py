"""The persistence profile as a result."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tvecm_bayes.linear.measures import persistence
from tvecm_bayes.linear.measures.result import Measures, plots
from tvecm_bayes.linear.measures.source import Source

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class PersistenceProfile(Measures):
    """The result of ``persistence_profile``: the variable ``persistence``, by horizon."""

    def summary(self, *, ci_prob: float | None = None, ci_kind: str | None = None) -> pd.DataFrame:
        """Tabulate the profile as ``Measures.summary`` does, a row a horizon."""
        return self._grid("persistence", ci_prob, ci_kind)

    def findings(self) -> list[str]:
        return [
            f"The share of a typical shock to the gap that is left after each {self.period}, by "
            "Pesaran and Shin's persistence profile. The half-life is where it first falls to 0.5."
        ]

    def plot(self, ax: Any = None) -> "Figure":
        """Plot the profile.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = tb.VECM(oil, log=True).maximum_likelihood().persistence_profile(24).plot()
        """
        return plots().persistence(self, ax)


def persistence_profile(source: Source, horizon: int | None) -> PersistenceProfile:
    if horizon is None:
        slowest = np.median(persistence.halving(source.state)[0], axis=0).max()
        horizon = int(np.clip(np.ceil(4 * slowest), 8, 200))
    profile = persistence.persistence_profile(source.state, horizon)
    measured = {"persistence": (("horizon", "gap"), profile)}
    fields = source.labelled(measured, horizon=np.arange(horizon + 1))
    return PersistenceProfile(**fields, period=source.period)
