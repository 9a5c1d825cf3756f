"""The table of many pairs, and the ways to read it."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from tvecm_bayes.core.arguments import one_of
from tvecm_bayes.core.result import Result
from tvecm_bayes.errors import DataError
from tvecm_bayes.markets import findings
from tvecm_bayes.markets.geography import named_pairs
from tvecm_bayes.markets.measures.cross_section import plots
from tvecm_bayes.markets.measures.distribution import describe
from tvecm_bayes.markets.running import checkpoint
from tvecm_bayes.markets.running.ledger import Ledger
from tvecm_bayes.markets.running.summaries import SHOCKS, STATISTICS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tvecm_bayes.markets.pooling.fit import PoolingFit

_OBSERVED = ("absolute_mean_gap", "gap_volatility")
_HEADLINE = (
    *("half_life", "mean_cost", "parity_share", "band_width", "gain", "long_run_gap"),
    *(*SHOCKS, *_OBSERVED),
)


class PairFits(Result):
    """The result of ``tb.fit_pairs``. Printing it says in words what was found.

    Attributes
    ----------
    table : pandas.DataFrame
        A row a pair and window, with the markets ``first`` and ``second``. Each measure has its
        posterior median or estimate, and columns that end in ``_sd`` (the standard deviation or
        error), ``_lb`` and ``_ub`` (the interval). ``error`` is missing where the fit succeeded.
    period : str
        The unit of half-lives.
    ci_prob : float
        The intervals' probability.
    random_seed : int or None
        The seed that repeats a Bayesian run.

    Examples
    --------
    >>> prices = tb.markets.simulate(random_seed=1).prices
    >>> len(tb.fit_pairs(prices, log=True, method="maximum_likelihood").table)
    28
    """

    def __init__(self, ledger: Ledger) -> None:
        self._ledger, self._plan, self.table = ledger, ledger.plan, ledger.table()
        recipe = ledger.plan.recipe
        self.period, self.ci_prob = recipe.period, recipe.ci_prob
        self.random_seed = recipe.random_seed

    @property
    def prices(self) -> pd.DataFrame:
        """A copy of the prices, with a row for every period."""
        return self._plan.prices.copy()

    @property
    def measures(self) -> list[str]:
        """The columns of ``table`` that measure something of a pair."""
        plain = (*_OBSERVED, "probability[band]", "widest_band", "link_probability")
        return [name for name in self.table if f"{name}_lb" in self.table or name in plain]

    def fit(self, first: str, second: str, window: Any = None) -> Any:
        """Return one pair's whole fit. It is made again, with the draws behind its row.

        Parameters
        ----------
        first, second : str
            In either order. The fit has the table's.
        window : optional
            A label from the table's ``window``.

        Returns
        -------
        The model's own fit, or its classical estimate.

        Examples
        --------
        >>> found = tb.fit_pairs(oil, log=True, errors="normal", random_seed=1)
        >>> found.fit("Brent", "WTI").model
        VECM(prices, log=True, errors='normal')
        """
        plan = self._plan
        [pair] = named_pairs([(first, second)], plan.geography.markets, "fit()")
        if not (found := [k for k, each in enumerate(plan.pairs) if set(each) == set(pair)]):
            raise DataError(f"{first} and {second} are not among the pairs that were chosen.")
        job = plan.job(self._window_position(window), found)
        return job.fit(next(iter(job.pairs)), cores=None)

    def to_xarray(self) -> xr.Dataset:
        """Return the table's columns by ``first``, ``second`` and any ``window``.

        Returns
        -------
        xarray.Dataset
            A pair appears in the table's order only. The other cells are missing.

        Examples
        --------
        >>> tb.fit_pairs(oil, method="maximum_likelihood").to_xarray()["half_life"].shape
        (2, 2)
        """
        markets = self._plan.geography.markets
        data = self.table.set_index(self._keys).to_xarray().reindex(first=markets, second=markets)
        return data.assign_attrs(period=self.period, ci_prob=self.ci_prob)

    def summary(self) -> pd.DataFrame:
        """Describe each main measure over all fitted pairs.

        Returns
        -------
        pandas.DataFrame
            A row a measure. Infinite values stay in every column but ``finite_mean``.

        Examples
        --------
        >>> int(tb.fit_pairs(oil, method="maximum_likelihood").summary().loc["half_life", "pairs"])
        1
        """
        fitted = self._fitted()
        return describe({name: fitted[name] for name in _HEADLINE if name in fitted}, ["measure"])

    def by_market(self, measure: str | None = None, *, window: Any = None) -> pd.DataFrame:
        """Describe a measure over the pairs of each market, the largest median first.

        Parameters
        ----------
        measure : str, optional
            One of ``measures``. The default is ``half_life``, or ``mean_cost`` for ``TradeCost``.
        window : optional
            One window's label. By default a pair counts with its median over the windows.

        Returns
        -------
        pandas.DataFrame
            A row a market, with the columns of ``summary``.

        Examples
        --------
        >>> prices = tb.markets.simulate(random_seed=1).prices
        >>> int(tb.fit_pairs(prices, method="maximum_likelihood").by_market()["pairs"].max())
        7
        """
        pairs = self._by_pair(measure := self._measure(measure), window)
        values = pd.concat([pairs.set_index(side)[measure] for side in ("first", "second")])
        table = describe(dict(list(values.groupby(level=0))), ["market"])
        return table.sort_values("median", ascending=False, kind="stable")

    def by_window(self, measures: str | Sequence[str] | None = None) -> pd.DataFrame:
        """Average measures over the pairs in each window, as in Brunt and Cannon's figures 7-11.

        Parameters
        ----------
        measures : str or list of str, optional
            The default is those of ``summary``.

        Returns
        -------
        pandas.DataFrame
            By measure and window, with the columns of ``summary``. Where ``pairs`` changes, the
            averages are over different pairs.

        Examples
        --------
        >>> found = tb.fit_pairs(oil, log=True, method="maximum_likelihood", window=120)
        >>> len(found.by_window().loc["shock_correlation"])
        10
        """
        if not self._plan.has_windows:
            raise ValueError("The pairs were fitted over the whole span. Pass fit_pairs a window.")
        names = [measures] if isinstance(measures, str) else measures
        names = [name for name in _HEADLINE if name in self.table] if names is None else names
        parts = dict(list(self._fitted().groupby("window")))
        groups: dict[Any, Any] = {
            (name, label): parts[label][name] if label in parts else []
            for name in map(self._measure, names)
            for label in self._plan.labels
        }
        return describe(groups, ["measure", "window"])

    def findings(self) -> list[str]:
        """Say what was fitted, how fast gaps close, where they do not, and what went wrong."""
        return list(findings.describe(self))

    def plot(self, ax: Any = None) -> "Figure":
        """Draw the heat map of half-lives or costs or, with windows, their course over time."""
        return self.plot_over_time(ax) if self._plan.has_windows else self.plot_heat_map(ax)

    def plot_heat_map(
        self, ax: Any = None, *, measure: str | None = None, window: Any = None
    ) -> "Figure":
        """Colour each pair by a measure, with the markets in the order of their medians.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        measure, window
            As in ``by_market``.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> prices = tb.markets.simulate(random_seed=1).prices
        >>> figure = tb.fit_pairs(prices, method="maximum_likelihood").plot_heat_map()
        """
        return plots().heat_map(self, self._measure(measure), window, ax)

    def plot_distance(
        self, ax: Any = None, *, measure: str | None = None, window: Any = None
    ) -> "Figure":
        """Plot a measure against distance. The arguments are those of ``plot_heat_map``.

        Examples
        --------
        >>> prices, places, _ = tb.markets.simulate(random_seed=1)
        >>> found = tb.fit_pairs(prices, method="maximum_likelihood", coordinates=places)
        >>> figure = found.plot_distance(measure="shock_correlation")
        """
        if "distance" not in self.table:
            raise ValueError("There are no distances. Pass fit_pairs coordinates or distances.")
        return plots().against_distance(self, self._measure(measure), window, ax)

    def plot_network(
        self,
        ax: Any = None,
        *,
        measure: str | None = None,
        window: Any = None,
        links: str = "adjacent",
    ) -> "Figure":
        """Map the markets, coloured by their medians, and the links between them.

        Parameters
        ----------
        ax, measure, window
            As in ``plot_heat_map``.
        links : {"adjacent", "all"}
            Which of the fitted pairs to draw. If none of them is adjacent, all are drawn.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> prices, places, _ = tb.markets.simulate(random_seed=1)
        >>> found = tb.fit_pairs(prices, method="maximum_likelihood", coordinates=places)
        >>> figure = found.plot_network()
        """
        if self._plan.geography.coordinates is None:
            raise ValueError("A map needs the markets' places. Pass fit_pairs coordinates.")
        every = one_of("links", links, ("adjacent", "all")) == "all"
        return plots().network(self, self._measure(measure), window, every, ax)

    def plot_over_time(self, ax: Any = None, *, measure: str | None = None) -> "Figure":
        """Plot a measure's median and quartiles over the pairs in each window, in ``ax`` if given.

        Examples
        --------
        >>> found = tb.fit_pairs(oil, log=True, method="maximum_likelihood", window=120)
        >>> figure = found.plot_over_time(measure="shock_correlation")
        """
        measure = self._measure(measure)
        return plots().over_time(self.by_window(measure).loc[measure], measure, self.period, ax)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the prices, the options and the results as a checkpoint.

        Parameters
        ----------
        path : path-like

        Returns
        -------
        pathlib.Path

        Examples
        --------
        >>> found = tb.fit_pairs(oil, method="maximum_likelihood")
        >>> tb.markets.load(found.save(folder / "oil.checkpoint")).table.equals(found.table)
        True
        """
        checkpoint.create(Path(path), self._plan, self._ledger.outcomes())
        return Path(path)

    def report(self, path: str | os.PathLike[str], *, pooled: "PoolingFit | None" = None) -> Path:
        """Write one self-contained HTML page with findings, pictures and tables.

        Parameters
        ----------
        path : path-like
        pooled : PoolingFit, optional
            Adds the markets' isolation scores, from a fit of ``tb.markets.Pooling``.

        Returns
        -------
        pathlib.Path

        Examples
        --------
        >>> tb.fit_pairs(oil, method="maximum_likelihood").report(folder / "pairs.html").name
        'pairs.html'
        """
        from tvecm_bayes.report.pairs import write_report

        return write_report(self, path, pooled=pooled)

    @property
    def _keys(self) -> list[str]:
        return ["first", "second", "window"][: 2 + self._plan.has_windows]

    def _displayed(self) -> pd.DataFrame:
        return super()._displayed().drop(columns=["sd", "finite_mean", "minimum", "maximum"])

    def _fitted(self) -> pd.DataFrame:
        return self.table[self.table["error"].isna()]

    def _measure(self, name: str | None) -> str:
        name = self._plan.recipe.measure if name is None else name
        return one_of("measure", name, [*self.measures, "overlap"])

    def _window_position(self, window: Any) -> int:
        if not self._plan.has_windows:
            if window is not None:
                raise ValueError("The pairs were fitted over the whole span. Leave window out.")
            return 0
        labels = self._plan.labels
        is_known = window is not None and window in labels
        found = np.arange(len(labels))[labels.get_loc(window)] if is_known else []
        if np.size(found) != 1:
            raise ValueError(
                f"window must be one of the table's labels, from {labels[0]} to {labels[-1]}, not "
                f"{window!r}."
            )
        return int(np.ravel(found)[0])

    def _in_window(self, window: Any) -> pd.DataFrame:
        label = self._plan.windows[self._window_position(window)].label
        return self.table if label is None else self.table[self.table["window"] == label]

    def _by_pair(self, measure: str, window: Any = None) -> pd.DataFrame:
        """Return a row a pair: that of one window, or the median over the fitted windows."""
        pooled = window is None and self._plan.has_windows
        table = self.table if pooled else self._in_window(window)
        names = [self._measure(measure) + suffix for suffix in STATISTICS[: 1 if pooled else None]]
        keys = [name for name in ("first", "second", "distance", "adjacent") if name in table]
        values = table[[name for name in names if name in table]].where(table["error"].isna())
        table = table[keys].join(values)
        return table.groupby(keys, sort=False).median().reset_index() if pooled else table
