"""How much each market's shocks matter: for forecast errors, and for the prices as they were."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from tvecm_bayes.analysis.responses import response_names, simulated_responses, unit_impulses
from tvecm_bayes.arrays import Floats, Integers, Seed
from tvecm_bayes.core.arguments import flag, whole_number
from tvecm_bayes.core.fit import generator
from tvecm_bayes.core.result import Result
from tvecm_bayes.core.summary import interval_name, tabulate
from tvecm_bayes.core.words import counted, percent, readable, with_interval

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tvecm_bayes.analysis.fit import CorrectionFit


@dataclass(frozen=True, eq=False, repr=False)
class Decomposition(Result):
    """What the two decompositions share."""

    draws: xr.DataArray
    period: str
    ordering: tuple[str, ...] | None
    notes: tuple[str, ...]

    def summary(self, *, ci_prob: float | None = None, ci_kind: str | None = None) -> pd.DataFrame:
        """Tabulate the median and the interval of every part. Medians need not add up.

        Parameters
        ----------
        ci_prob : float, optional
        ci_kind : "eti" or "hdi", optional
            The defaults are ArviZ's.

        Returns
        -------
        pandas.DataFrame
            Indexed by the dimensions of ``draws``.

        Examples
        --------
        >>> fit.variance_decomposition(6, random_seed=1).summary().loc["gap", "Brent"].shape
        (6, 3)
        """
        return tabulate(self.draws, ci_prob, ci_kind)

    def plot(self, ax: Any = None, *, response: str | None = None) -> "Figure":
        """Plot each shock's part with its interval, in a panel for each response.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Draw one panel there: by default the gap's.
        response : str, optional
            Show only this market or gap.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = fit.historical_decomposition().plot(response="gap")
        """
        from tvecm_bayes.plots.responses import plot_decomposition

        return plot_decomposition(self, ax, response)

    def _method(self) -> str:
        kind = "Each shock moves the other markets as their correlation implies."
        if self.ordering:
            kind = (
                f"Shocks are orthogonalised in the order {', '.join(self.ordering)}: what markets "
                "share within a period counts as the earlier one's. Try another ordering too."
            )
        draws = counted(self.draws.sizes["draw"], "posterior draw")
        return " ".join([kind, *self.notes, f"Medians and {interval_name()}s are over {draws}."])


class VarianceDecomposition(Decomposition):
    """The result of ``fit.variance_decomposition``.

    Attributes
    ----------
    draws : xarray.DataArray
        Shares of the forecast error's variance, which sum to one over ``shock``. They are by
        ``draw``, starting ``regime`` (if asked for), ``response`` (each price, then the gap),
        ``shock`` and ``horizon`` (1 is the next period). A regime that holds no row is NaN.
    period : str
        The length of a step.
    ordering : tuple of str or None
        The markets' order, unless the shocks are generalised.
    """

    def findings(self) -> list[str]:
        last = self.draws.isel(horizon=-1)
        text = [f"Shares of the forecast errors' variance. {self._method()}"]
        for name in last["response"].to_numpy() if "regime" not in last.dims else ():
            shares = last.sel(response=name)
            main = shares.isel(shock=int(np.argmax(shares.median("draw").to_numpy())))
            text.append(
                f"{counted(last['horizon'].item(), self.period)} ahead, shocks to "
                f"{main['shock'].item()} account for {with_interval(main.to_numpy(), percent)} of "
                f"the error in {name}."
            )
        return [text[0], " ".join(text[1:])] if text[1:] else text

    def _displayed(self) -> pd.DataFrame:
        last = self.draws.sizes["horizon"] - 1
        shown = self.draws.isel(horizon=np.unique([0, last // 4, last // 2, last]))
        table = tabulate(shown)["median"].map(percent, na_action="ignore")
        return table.unstack("horizon", sort=False).rename_axis(columns="median at horizon")


class HistoricalDecomposition(Decomposition):
    """The result of ``fit.historical_decomposition``.

    Attributes
    ----------
    draws : xarray.DataArray
        By ``draw``, ``response`` (each price, then the gap), ``shock`` and ``time``. The last
        shock is the ``"baseline"``, the path without any. They sum to the price, which is in
        logarithms where the model is, and is the true price where quotes are missing or faulty.
    period : str
    ordering : tuple of str
    """

    def findings(self) -> list[str]:
        return [
            f"Each market's shocks' part in each {self.period}'s prices. The baseline is the path "
            f"from the first prices without shocks. {self._method()}"
        ]

    def _displayed(self) -> pd.DataFrame:
        return readable(tabulate(self.draws.isel(time=[-1])))


def variance_decomposition(
    fit: "CorrectionFit[Any]",
    horizon: int = 20,
    *,
    ordering: Sequence[str] | None = None,
    by_regime: bool = False,
    draws: int = 200,
    paths: int = 50,
    random_seed: Seed = None,
) -> VarianceDecomposition:
    """Share out the variance of forecast errors among the markets' shocks.

    With thresholds, the shares are those of squared generalised impulse responses, in which
    regimes switch (Lanne and Nyberg).

    Parameters
    ----------
    horizon : int
        The longest forecast, in periods.
    ordering : list of str or "generalized", optional
        The order in which shocks are orthogonalised; by default that of the columns.
        ``"generalized"`` takes the shocks of Pesaran and Shin, which need no order, and
        scales the shares to sum to one.
    by_regime : bool
        Whether to start from each regime apart, and not from all of the data's dates.
    draws, paths, random_seed
        As in ``impulse_response``.

    Returns
    -------
    VarianceDecomposition

    Examples
    --------
    >>> fit.variance_decomposition(12, random_seed=1).draws.dims
    ('draw', 'response', 'shock', 'horizon')
    """
    periods, regimes, rng = fit._design, fit._regime_names, generator(random_seed)
    ordering = periods.prices.markets if ordering is None else ordering
    if isinstance(ordering, str) and ordering in ("generalized", "generalised"):
        ordering = None
    horizon, by_regime = whole_number("horizon", horizon, 1), flag("by_regime", by_regime)
    chosen, paths = (
        fit._spread_out(whole_number("draws", draws, 1)),
        whole_number("paths", paths, 1),
    )
    if by_regime and not regimes:
        raise ValueError("A linear model has no regimes. Leave by_regime out.")
    sizes = np.array([-1.0, 1.0] if regimes else [1.0])
    found = simulated_responses(fit, horizon, sizes, "scale", ordering, chosen, paths, rng)
    squares = (found.draws[..., :-1] ** 2).mean("size", skipna=False)
    squares = squares.cumsum("horizon", skipna=False)
    if regimes and not by_regime:
        transition = fit._transition.take(chosen)
        # The responses are to shocks of one size, which are larger in a more volatile regime.
        weights = transition.regime_counts()[1] * transition.shock_factors**2
        squares = (squares * xr.DataArray(weights, dims=("draw", "regime"))).sum("regime")
    shares = (squares / squares.sum("shock", skipna=False)).rename("share")
    notes = ["Regimes switch freely after a rise or a fall of the usual size."] * bool(regimes)
    notes += ["The moving equilibrium is taken as known."] * bool(fit._design.parts.equilibrium)
    notes += ["The volatility is held at its usual level."] * bool(fit._design.parts.volatility)
    return VarianceDecomposition(
        shares.assign_coords(horizon=np.arange(horizon) + 1).transpose(
            ..., "response", "shock", "horizon"
        ),
        found.period,
        found.ordering,
        (*notes, *_shared_notes(fit, found.explosive_draws)),
    )


def historical_decomposition(
    fit: "CorrectionFit[Any]", *, ordering: Sequence[str] | None = None, draws: int = 200
) -> HistoricalDecomposition:
    """Find each market's shocks' part in each period's prices and gap.

    The history is run again with and without each market's shocks. Regimes switch freely in
    those runs, and what two shocks do only together is shared equally.

    Parameters
    ----------
    ordering : list of str, optional
        The order in which shocks are orthogonalised; by default that of the columns.
    draws : int
        How many posterior draws to use.

    Returns
    -------
    HistoricalDecomposition

    Examples
    --------
    >>> parts = fit.historical_decomposition().draws.sel(response="WTI", time="2011-09-15")
    >>> bool(np.allclose(parts.sum("shock"), np.log(oil.loc["2011-09-15", "WTI"])))
    True
    """
    chosen = fit._spread_out(whole_number("draws", draws, 1))
    periods, transition = fit._design, fit._transition.take(chosen)
    ordering = periods.prices.markets if ordering is None else ordering
    markets, rows = periods.prices.markets, periods.rows
    impact = unit_impulses(transition.covariance, markets, ordering, "scale")
    parts = np.empty((len(chosen), len(markets) + 1, len(rows), len(markets)))
    for part in transition.batches(len(periods.prices.values)):
        batch = transition.take(part)
        prices = batch.state_at()
        shocks = batch.residuals(prices, rows)[0]
        scores = shocks @ np.linalg.inv(impact[part])
        baseline = _path(batch, prices, rows, 0 * shocks)
        # A shock's part is the mean of adding it to no other, and of taking it from all the others.
        # With two markets that is the Shapley value, and in a linear model the two are equal.
        for k in range(len(markets)):
            own = scores[..., [k]] * impact[part, None, k]
            added = _path(batch, prices, rows, own) - baseline
            removed = prices[:, rows] - _path(batch, prices, rows, shocks - own)
            parts[part, k] = (added + removed) / 2
        parts[part, -1] = baseline
    feedback = transition.feedback()
    gaps = parts @ feedback.gap_weights.mT[:, None]
    coords = {
        "draw": np.arange(len(chosen)),
        "response": response_names(fit),
        "shock": [*markets, "the baseline" if "baseline" in markets else "baseline"],
        "time": periods.prices.calendar.index[rows],
    }
    notes = ["Prices are in logarithms."] * periods.prices.log
    if fit._regime_names:
        notes.append("Regimes switch freely, and what two shocks do only together is halved.")
    if fit._design.parts.equilibrium:
        notes.append("The equilibrium's movements are in the baseline.")
    if restarts := int((np.diff(rows) > 1).sum()):
        notes.append(f"The parts start again from zero after {counted(restarts, 'break')}.")
    return HistoricalDecomposition(
        xr.DataArray(np.moveaxis(np.concatenate([parts, gaps], -1), -1, 1), coords, name="part"),
        periods.prices.calendar.period,
        tuple(ordering),
        (*notes, *_shared_notes(fit, int(feedback.is_explosive().sum()))),
    )


def _path(transition: Any, prices: Floats, rows: Integers, shocks: Floats) -> Floats:
    """Return what the rows would have been with these shocks. Each run starts from the data."""
    found, path = np.empty(shocks.shape), np.array(prices)
    for run in np.split(np.arange(len(rows)), np.flatnonzero(np.diff(rows) > 1) + 1):
        transition.advance(path, rows[run], shocks[:, run])
        found[:, run], path[:, rows[run]] = path[:, rows[run]], prices[:, rows[run]]
    return found


def _shared_notes(fit: "CorrectionFit[Any]", explosive: int) -> list[str]:
    notes = ["The prices are the true ones, without the quotes' faults."]
    notes *= "quotes" in fit._design.parts.features()
    return notes + [f"{explosive:,} of the draws are explosive, and are kept."] * bool(explosive)
