"""The fit under one explanation."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from tvecm_bayes.analysis import backtest
from tvecm_bayes.analysis import updating as newer
from tvecm_bayes.analysis.forecast import Forecast
from tvecm_bayes.analysis.law import Ahead
from tvecm_bayes.arbitrage import checks, findings, predictive
from tvecm_bayes.arbitrage.checks import Extent
from tvecm_bayes.arbitrage.design import Design
from tvecm_bayes.arbitrage.draws import Draws, Paths, draw_paths
from tvecm_bayes.arbitrage.parameters import free_variables, needs
from tvecm_bayes.arbitrage.posterior import draws_of
from tvecm_bayes.arbitrage.responses import GapResponse, impulse_response
from tvecm_bayes.arbitrage.shares import Shares
from tvecm_bayes.arrays import Floats, Integers, Seed
from tvecm_bayes.core.arguments import shaped, whole_number
from tvecm_bayes.core.checks import price_statistics
from tvecm_bayes.core.diagnostics import Check
from tvecm_bayes.core.fit import Fit, generator, of_estimate, recorded_seed
from tvecm_bayes.core.summary import interval, interval_columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tvecm_bayes.arbitrage.model import Arbitrage  # noqa: F401

_PATHS = 256


class ExplanationFit(Fit["Arbitrage"]):
    """The result of ``fit.given``: what follows if one explanation is true.

    Attributes
    ----------
    model : Arbitrage
    idata : xarray.DataTree
        Under a band its posterior holds ``threshold`` and ``band_width``, in the gap's units.
        They are averages over time, and infinite in the draws that lack an edge.
    """

    _HEADLINE = (
        *("threshold", "band_width", "outside_adjustment", "outside_half_life", "margin"),
        *("total_adjustment", "half_life", "adjustment_share", "shock_scale"),
    )
    _MONITORED = _HEADLINE
    _design: Design

    fitted = newer.fitted
    log_score = newer.log_score
    with_prices = newer.with_prices
    backtest = backtest.backtest

    @property
    def explanation(self) -> str:
        """``"band"``, ``"linear"`` or ``"unrelated"``."""
        return str(self.model.explanation)

    def allowances(self) -> pd.DataFrame:
        """Tabulate how probable each allowance is, before and after seeing the prices.

        Returns
        -------
        pandas.DataFrame
            A row an allowance, with its ``prior`` and ``posterior`` probability.

        Examples
        --------
        >>> float(band_fit.given("linear").allowances().loc["shift", "prior"])
        0.2
        """
        names = pd.Index(findings.ALLOWANCES_NAMED, name="allowance")
        prior, values = self.model.allowances, dict(self._draws.values)
        if self.explanation == "band":
            values["width_change"] = findings.cost_changed(values)
        else:  # the prices say nothing of a band that is not there
            values["width_change"] = np.array(prior["width_change"])
        rows = [(prior[name], values[name].mean()) for name in names]
        return pd.DataFrame(rows, names, ["prior", "posterior"])

    def equilibrium(self) -> pd.DataFrame:
        """Tabulate the margin in each period: the middle of the band, or where the gap tends.

        Returns
        -------
        pandas.DataFrame
            The median and the interval, in the gap's units.

        Examples
        --------
        >>> band_fit.given("linear").equilibrium().shape
        (393, 3)
        """
        if self.explanation == "unrelated":
            raise ValueError("Unrelated prices have no equilibrium. Use fit.given('linear').")
        found = interval(self._paths.margin)[[1, 0, 2]].T
        return pd.DataFrame(found, self.model._design.index, ["median", *interval_columns()])

    def regime_probabilities(self) -> pd.DataFrame:
        """Tabulate each period's chance that the true gap lay below, inside or above the band.

        Returns
        -------
        pandas.DataFrame
            A row a period, quoted or not, with columns ``lower``, ``middle`` and ``upper``.

        Examples
        --------
        >>> list(band_fit.given("band").regime_probabilities())
        ['lower', 'middle', 'upper']
        """
        if self.explanation != "band":
            raise ValueError("Only a band has regimes. Use fit.given('band').")
        paths = self._paths
        below, above = paths.deviation <= paths.lower, paths.deviation > paths.upper
        found = {"lower": below, "middle": ~below & ~above, "upper": above}
        table = pd.DataFrame({name: each.mean(axis=0) for name, each in found.items()})
        return table.set_axis(self.model._design.index).rename_axis(columns="regime")

    def forecast(self, steps: int = 12, *, random_seed: Seed = None) -> Forecast:
        """Simulate both markets' quotes ahead, one path a draw.

        Parameters
        ----------
        steps : int
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        Forecast

        Examples
        --------
        >>> band_fit.given("band").forecast(3, random_seed=1).summary().shape
        (6, 3)
        """
        return predictive.forecast(self, whole_number("steps", steps, 1), generator(random_seed))

    def impulse_response(
        self,
        horizon: int = 12,
        *,
        sizes: float | Sequence[float] = (2.0, -2.0),
        draws: int = 100,
        paths: int = 100,
        random_seed: Seed = None,
    ) -> GapResponse:
        """Simulate what follows a move in one price, from the band's centre and from its edges.

        Parameters
        ----------
        horizon : int
        sizes : float or list of float
            The moves, in multiples of ``shock_scale``.
        draws, paths : int
            How many posterior draws to use, and how many futures to average for each.
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        GapResponse

        Examples
        --------
        >>> found = band_fit.given("band").impulse_response(6, random_seed=1)
        >>> found.draws.sel(start="upper edge", shock="Brent", size=2, response="gap").shape
        (100, 7)
        """
        count = min(whole_number("draws", draws, 1), len(self._draws))
        chosen = np.linspace(0, len(self._draws) - 1, count).astype(int)
        share = 0.5 + self._pooled["midpoint_loading"][:, 0]
        if self.explanation != "unrelated":
            share = self._pooled["adjustment_share"][:, 0]
        return impulse_response(
            self._draws.take(chosen),
            share[chosen],
            whole_number("horizon", horizon, 1),
            pd.unique(shaped("sizes", sizes, (max(np.size(sizes), 1),))),
            whole_number("paths", paths, 1),
            recorded_seed(random_seed),
        )

    @of_estimate
    def findings(self) -> list[str]:
        return list(findings.assumed(self))

    def plot(self) -> "Figure":
        """Draw the gap over time, and the pull on it.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = band_fit.given("band").plot()
        """
        from tvecm_bayes.plots import style

        return style.overview(self.plot_gap, self.plot_pull)

    def plot_gap(self, ax: Any = None) -> "Figure":
        """Draw the gap over time, with its margin or band.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = band_fit.given("band").plot_gap()
        """
        from tvecm_bayes.plots.arbitrage import plot_gap

        return plot_gap(self, ax)

    def plot_pull(self, ax: Any = None) -> "Figure":
        """Draw the gap's next change against its level, beside what this explanation expects.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = band_fit.given("band").plot_pull()
        """
        from tvecm_bayes.plots.arbitrage import plot_pull

        return plot_pull(self, [self], "The pull on the gap", ax)

    @cached_property
    def _draws(self) -> Draws:
        posterior, model = self._tree["posterior"].to_dataset(), self.model
        return draws_of(posterior, self._design, self.explanation, model._chances)

    @cached_property
    def _paths(self) -> Paths:
        return draw_paths(self._draws.thinned(_PATHS), np.random.default_rng(0))

    @cached_property
    def _extent(self) -> Extent:
        return Extent.of(self._pooled["threshold"], self._estimate.model._quantiles)

    @property
    def _shares(self) -> Shares:
        return Shares(self._pooled["midpoint_loading"], self._pooled["midpoint_scale"])

    def _free_variables(self) -> Mapping[str, xr.DataArray]:
        """An earlier ``from_idata`` kept no width for a lone edge, where it has no effect."""
        posterior = self._tree["posterior"].to_dataset()
        if (
            "band_width" not in posterior
            or "fitted_width" in posterior
            or not self.model._chances["one_edge"]
        ):
            return {}
        width = posterior["band_width"]
        return {"fitted_width": width.where(np.isfinite(width), self._design.spread)}

    def _ahead(self, draws: Integers, rng: np.random.Generator) -> Ahead:
        shares = Shares(*(each[draws] for each in self._shares))
        return predictive.ahead(self._draws.take(draws), shares, rng)

    def _carried_design(self, design: Design) -> Design:
        return self._design.carried(design)

    def _log_density(
        self, design: Design, dates: pd.Index, rng: np.random.Generator, given: str | None = None
    ) -> Floats:
        """The gap's density is that of the first price given the second."""
        draws = replace(self._draws, design=self._carried_design(design))
        rows = design.index.get_indexer(dates)
        density = draws.log_densities()[:, rows - 1]
        # A stale quote has one density in all draws, and ArviZ refuses a tail of equal values.
        density += 1e-10 * np.random.default_rng(0).random((len(draws), 1))
        return density - design.values[rows, 0] * design.prices.log

    def _predictions(self, rng: np.random.Generator) -> Floats:
        return self._design.observed_gaps(predictive.one_step(self._draws, rng).quote)

    def _histories(self, draws: Integers, rng: np.random.Generator) -> Floats:
        return self._design.observed_gaps(
            predictive.simulated_gaps(self._draws.take(draws), rng).gap.T
        )

    _prior_histories = predictive.prior_gaps

    def _statistics(self, paths: Floats) -> Iterator[tuple[str, Floats]]:
        """Only the gap is modelled, and a quote that may be stale is not simulated."""
        is_fresh = ~self._design.repeat[1:][self._design.used[1:]]
        data, paths = self._observed.to_numpy()[is_fresh, None], paths[:, is_fresh, None]
        rows = np.arange(1, len(data))
        return price_statistics(data, paths, rows, ["the gap"], {"gap": np.ones(1)})

    def _log_prior(self) -> xr.Dataset:
        values, idle = self._draws.values, {}
        for name in free_variables(self.explanation, self.model._chances):
            idle[name] = np.any([values[k] != is_on for k, is_on in needs(name).items()], axis=0)
        found = self.model._quantiles.log_prior(self._pooled | dict(values), idle)
        return xr.Dataset({name: self._by_chain(name, each, {}) for name, each in found.items()})

    def _title(self) -> str:
        markets = " and ".join(self.model._design.prices.markets)
        return f"{markets}, given {findings.NAMES[self.explanation]}"

    def _figures(self) -> Mapping[str, Callable[[], "Figure"]]:
        return {"The gap over time": self.plot_gap, "The pull on the gap": self.plot_pull}

    def _evidence_checks(self) -> Iterable[Check]:
        if self.explanation == "band":
            yield from checks.band_checks(self._paths, self._extent, self.model._design)

    def _residual_checks(self) -> Iterable[Check]:
        return checks.residual_checks(self._paths)

    def _model_checks(self) -> Iterable[Check]:
        return self._residual_checks()
