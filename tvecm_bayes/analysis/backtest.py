"""Forecasts from rolling origins, scored beside a random walk."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from tvecm_bayes.analysis.newer import newer_data, own_prices, with_past
from tvecm_bayes.analysis.updating import carried_fit, faults_of, model_of
from tvecm_bayes.arrays import Floats, Seed
from tvecm_bayes.core.arguments import whole_number
from tvecm_bayes.core.fit import Fit, generator
from tvecm_bayes.core.result import Result
from tvecm_bayes.core.summary import interval, interval_settings, pooled
from tvecm_bayes.core.words import counted, number, percent
from tvecm_bayes.data.plausibility import Accepted
from tvecm_bayes.errors import DataError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_LEVELS = (np.arange(100) + 0.5) / 100
_FEWEST_TO_JUDGE = 20  # forecasts that do not overlap


@dataclass(frozen=True, eq=False, repr=False)
class Backtest(Result):
    """The result of ``fit.backtest``.

    Attributes
    ----------
    draws : xarray.DataArray
        The forecast quotes, by ``draw``, ``origin``, ``step`` and ``market``. A gap model has
        the gap as its one market.
    scores : pandas.DataFrame
        A row for each forecast whose outcome is known, by market, step and origin: the
        ``outcome``, and for the model and the random walk the ``median``, whether the interval
        ``covered`` the outcome, and the ``crps``.
    ci_prob : float
        The intervals' probability.
    period : str
        The length of a step.
    """

    draws: xr.DataArray
    scores: pd.DataFrame
    ci_prob: float
    period: str

    def summary(self) -> pd.DataFrame:
        """Tabulate coverage and scores, by market and step.

        Returns
        -------
        pandas.DataFrame
            ``crps`` is the mean continuous ranked probability score, in the prices' units: lower
            is better. ``crps_ratio`` is that over the random walk's, and ``ratio_error`` its
            standard error. ``error_ratio`` compares the medians' mean absolute errors.

        Examples
        --------
        >>> early = tb.VECM(oil[:"2018"], log=True, errors="normal").fit(random_seed=1)
        >>> early.backtest(oil, random_seed=1).summary().index.tolist()
        [('Brent', 1), ('WTI', 1)]
        """
        groups = self.scores.groupby(["market", "step"], sort=False)
        index = pd.MultiIndex.from_tuples(groups.groups, names=["market", "step"])
        return pd.DataFrame([_judged(own, step) for (_, step), own in groups], index)

    def plot(self, ax: Any = None) -> "Figure":
        """Plot the one-step forecasts with the outcomes, and the scores beside the random walk.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Draw only the scores there.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> early = tb.VECM(oil[:"2018"], log=True, errors="normal").fit(random_seed=1)
        >>> figure = early.backtest(oil, random_seed=1).plot()
        """
        from tvecm_bayes.plots.backtest import plot_backtest

        return plot_backtest(self, ax)

    def findings(self) -> list[str]:
        text = [
            f"Forecasts from {counted(self.draws.sizes['origin'], 'origin')}, with the parameters "
            "as first estimated. The random walk starts from the last quote, and draws on the "
            "changes seen by then."
        ]
        for market, table in self.summary().groupby("market", sort=False):
            row, step = table.iloc[0], table.index[0][1]
            ratio, error = row["crps_ratio"], row["ratio_error"]
            verdict = "which these forecasts cannot tell from a tie"
            if row["forecasts"] < _FEWEST_TO_JUDGE * step:
                verdict = "on too few forecasts to judge"
            elif abs(ratio - 1) > 2 * error:
                verdict = f"which is clearly {'better' if ratio < 1 else 'worse'}"
            text.append(
                f"{market}, {counted(step, self.period)} ahead: the {percent(self.ci_prob)} "
                f"intervals held {percent(row['coverage'])} of "
                f"{counted(row['forecasts'], 'outcome')}. The score is {number(ratio)} times the "
                f"random walk's, {verdict}."
            )
        return text


def backtest(
    fit: Any,
    prices: Any,
    steps: int = 1,
    *,
    stride: int = 1,
    draws: int = 500,
    ci_prob: float | None = None,
    accept: Accepted = None,
    random_seed: Seed = None,
    **series: Any,
) -> Backtest:
    """Forecast newer prices from each date in turn, beside a random walk.

    The parameters are not estimated again. Each forecast sees the quotes up to its origin
    alone, and outside series as they turned out.

    Parameters
    ----------
    prices : DataFrame, ndarray or xarray object
        Prices that run on past the fitted ones, with or without those.
    steps : int
        The longest forecast, in periods.
    stride : int
        The periods between origins. The first is the last date that was fitted.
    draws : int
        About how many paths each forecast has.
    ci_prob : float, optional
        The probability of the intervals whose coverage is counted. The default is ArviZ's.
    random_seed : int or numpy.random.Generator, optional
    accept, **series
        As in ``with_prices``.

    Returns
    -------
    Backtest

    Examples
    --------
    >>> early = tb.VECM(oil[:"2018"], log=True, errors="normal").fit(random_seed=1)
    >>> early.backtest(oil, 3, random_seed=1).summary()["forecasts"].tolist()
    [13, 12, 11, 13, 12, 11]
    """
    given, outside = newer_data(fit.model, prices, accept, series)
    model = model_of(fit, with_past(fit.model, given), outside)
    steps, stride = whole_number("steps", steps, 1), whole_number("stride", stride, 1)
    ci_prob, rng = interval_settings(ci_prob)[0], generator(random_seed)
    kept = slice(None, None, max(fit._draw_count // whole_number("draws", draws, 1), 1))
    fit = type(fit)(fit._estimate.model, fit._estimate._kept().isel(draw=kept))
    prices, fitted = own_prices(model), fit._history()[0]
    history, log = carried_fit(fit, model, np.random.default_rng(0))._history()
    is_quoted = history.notna().any(axis=1).to_numpy()
    origins = np.arange(history.index.searchsorted(fitted.index[-1], "right") - 1, len(history))
    origins = origins[is_quoted[origins]][:-1][::stride]
    if not len(origins):
        raise DataError(
            f"No price comes after {fit._design.prices.calendar.label(-1)}, where the fitted ones "
            "end. Fit the earlier prices alone, and pass all of them here."
        )
    values, rows = history.to_numpy(), {}
    steps = min(steps, len(history) - 1 - origins[0])
    paths = []
    for origin in origins:
        known = prices[prices.index <= history.index[origin]]
        fit = carried_fit(fit, model._on_part_of(known), rng)
        reach = min(steps, len(history) - 1 - origin)
        forecast = fit.forecast(reach, random_seed=rng)
        ahead = _quoted(fit, np.array(np.atleast_3d(pooled(forecast.draws))), rng)
        paths.append(np.pad(ahead, ((0, 0), (0, steps - reach), (0, 0)), constant_values=np.nan))
        for step, k in np.argwhere(~np.isnan(values[origin + 1 :][:reach])):
            walk = _random_walk(values[: origin + 1, k], step + 1, log)
            outcome = values[origin + 1 + step, k]
            naive = {f"random_walk_{k}": v for k, v in _scored(walk, outcome, ci_prob).items()}
            own = _scored(ahead[:, step, k], outcome, ci_prob)
            rows[k, step + 1, origin] = {"outcome": outcome, **own, **naive}
    if not rows:
        raise DataError(f"No origin has a quote within {counted(steps, 'step')}. Raise steps.")
    market, step, origin = np.transpose(sorted(rows))
    labels = [history.columns[market], step, history.index[origin]]
    index = pd.MultiIndex.from_arrays(labels, names=["market", "step", "origin"])
    coords = {
        "draw": np.arange(len(paths[0])),
        "origin": history.index[origins].rename("origin"),
        "step": np.arange(steps) + 1,
        "market": list(history),
    }
    return Backtest(
        xr.DataArray(np.stack(paths, axis=1), coords, name="forecast"),
        pd.DataFrame([rows[key] for key in sorted(rows)], index),
        ci_prob,
        forecast.period,
    )


def _quoted(fit: Fit[Any], paths: Floats, rng: np.random.Generator) -> Floats:
    """Add to a forecast's paths, by (draw, step, series), the faults that quotes will have."""
    if not faults_of(fit._design):
        return paths
    (history, log), quotes = fit._history(), fit._design.parts.quotes
    last = np.broadcast_to(history.ffill().iloc[-1], (len(paths), 1, paths.shape[-1]))
    with np.errstate(divide="ignore", over="ignore"):
        last, paths = (np.log(last), np.log(paths)) if log else (last, paths)
        for step in range(paths.shape[1]):
            paths[:, [step]] = last = quotes.recorded(paths[:, [step]], fit._pooled, rng, last)
        return np.exp(paths) if log else paths


def _random_walk(past: Floats, step: int, log: bool) -> Floats:
    """Return the last quote plus each earlier change over as long a span, with either sign."""
    past = np.log(past) if log else past
    last = np.flatnonzero(~np.isnan(past))[-1]
    span = step + len(past) - 1 - last
    for lag in range(min(span, last), 0, -1):  # shorter spans stand in where none is so long
        changes = (past[lag:] - past[:-lag]) * np.sqrt(span / lag)
        if len(changes := changes[~np.isnan(changes)]) >= 10:
            break
    walk = past[last] + np.r_[changes, 0.0, -changes]
    return np.exp(walk) if log else walk


def _scored(draws: Floats, outcome: float, ci_prob: float) -> dict[str, Any]:
    """The score is twice the mean pinball loss, which a few explosive paths do not overflow."""
    low, median, high = interval(draws, ci_prob)
    errors = outcome - np.quantile(draws, _LEVELS, method="inverted_cdf")
    crps = 2 * np.mean(errors * (_LEVELS - (errors < 0)))
    # A quote that repeats an end exactly may differ from it by the rounding of a logarithm.
    slack = 1e-12 * abs(outcome)
    return {"median": median, "covered": low - slack <= outcome <= high + slack, "crps": crps}


def _judged(scores: pd.DataFrame, step: int) -> dict[str, float]:
    own, naive = scores["crps"], scores["random_walk_crps"]
    misses = scores[["median", "random_walk_median"]].sub(scores["outcome"], axis=0).abs().mean()
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio, count = own.mean() / naive.mean(), len(scores)
        # Newey and West's variance of the linearised ratio, since forecasts overlap.
        terms = ((own - ratio * naive) / naive.mean()).to_numpy()
        width = step + int(count ** (1 / 3))
        variance = (np.convolve(terms, np.ones(width)) ** 2).sum() / width
        return {
            "forecasts": count,
            "coverage": scores["covered"].mean(),
            "random_walk_coverage": scores["random_walk_covered"].mean(),
            "crps": own.mean(),
            "random_walk_crps": naive.mean(),
            "crps_ratio": ratio,
            "ratio_error": np.sqrt(variance) / count if count > width else np.nan,
            "error_ratio": misses.iloc[0] / misses.iloc[1],
        }
