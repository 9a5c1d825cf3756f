"""Simulated futures of any model, and their simulation for an error-correction model."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from tvecm_bayes import views
from tvecm_bayes.analysis.periods import Periods
from tvecm_bayes.arrays import Floats, Integers, Seed
from tvecm_bayes.core.arguments import whole_number
from tvecm_bayes.core.fit import generator
from tvecm_bayes.core.result import Result
from tvecm_bayes.core.summary import tabulate
from tvecm_bayes.core.words import counted
from tvecm_bayes.data.calendar import Calendar
from tvecm_bayes.data.prices import numeric_frame
from tvecm_bayes.errors import DataError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tvecm_bayes.analysis.fit import CorrectionFit


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Result):
    """The result of ``fit.forecast``.

    Attributes
    ----------
    draws : xarray.DataArray
        One path for each posterior draw, by chain, draw, time and, where the model has several
        series, market. Its name says what is forecast.
    history : pandas.DataFrame
        The past in the same units, a column a series.
    period : str
        The length of a step.
    explosive_draws : int
        How many draws have explosive dynamics. Their paths are kept.
    notes : tuple of str
        Anything else that a reader should know.
    """

    draws: xr.DataArray
    history: pd.DataFrame
    period: str
    explosive_draws: int = 0
    notes: tuple[str, ...] = ()

    def summary(self, *, ci_prob: float | None = None, ci_kind: str | None = None) -> pd.DataFrame:
        """Tabulate the median and the interval. Under heavy tails the mean may not exist.

        Parameters
        ----------
        ci_prob : float, optional
        ci_kind : "eti" or "hdi", optional
            The defaults are ArviZ's.

        Returns
        -------
        pandas.DataFrame
            A row for each date and market.

        Examples
        --------
        >>> fit.forecast(3, random_seed=1).summary().index[0]
        (Timestamp('2020-02-15 00:00:00'), 'Brent')
        """
        return tabulate(self.draws, ci_prob, ci_kind)

    def plot(self, ax: Any = None) -> "Figure":
        """Draw a fan chart that follows the recent past.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = fit.forecast(12, random_seed=1).plot()
        """
        return views.fan_chart(self, ax)

    def findings(self) -> list[str]:
        sizes = self.draws.sizes
        count = sizes["chain"] * sizes["draw"]
        text = f"Forecast for {counted(sizes['time'], self.period)}, from {count:,} paths."
        if self.explosive_draws:
            text += f" {self.explosive_draws:,} of them have explosive dynamics, and are kept."
        return [text, *self.notes]


def forecast(
    fit: "CorrectionFit[Any]",
    steps: int = 12,
    *,
    exog: Any = None,
    switch_on: Any = None,
    thresholds_move_with: Any = None,
    equilibrium: Any = None,
    random_seed: Seed = None,
) -> Forecast:
    """Simulate prices beyond the last date, one path for each posterior draw.

    Parameters
    ----------
    steps : int
        How many periods ahead.
    exog, switch_on, thresholds_move_with, equilibrium : DataFrame, Series or array, optional
        Future values of the model's outside series. Values that the model was given beyond
        the prices' last date serve too. An error lists any that are lacking.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    Forecast
        Prices in the user's units.

    Examples
    --------
    >>> fit.forecast(6, random_seed=1).draws.shape
    (4, 1000, 6, 2)
    """
    given = {"exog": exog, "switch_on": switch_on, "thresholds_move_with": thresholds_move_with}
    given["equilibrium"] = equilibrium
    return simulated_future(fit, whole_number("steps", steps, 1), given, generator(random_seed))


def simulated_future(
    fit: "CorrectionFit[Any]", steps: int, future: Mapping[str, Any], rng: np.random.Generator
) -> Forecast:
    """Simulate one path a draw. ``future`` holds outside series or None, by argument."""
    periods, prices = fit._design, fit._design.prices
    calendar, start = prices.calendar.future(steps), _last_start(periods)
    window = np.arange(start[0], len(calendar.index))
    rows = window[periods.depth :]
    needed = {
        name: (periods.series[name], rows - periods._lag_of(name)) for name in periods.aligned
    }
    aligned = outside_values(needed, future, calendar)
    drivers = periods.drivers_over(calendar.index, aligned)
    given = {name: values[-steps:] for name, values in aligned.items()}
    inputs = periods.parts.continued(fit._pooled, calendar.index[-steps:], given, rng)
    transition = fit._transition.driven_by({name: v[window] for name, v in drivers.items()})
    transition = replace(transition, **inputs).at(window)

    paths = np.empty((len(transition), len(window), len(prices.markets)))
    paths[:, : periods.depth] = transition.state_at(start)
    rows = np.arange(periods.depth, len(window))
    transition.advance(paths, rows, transition.draw_shocks(rng, len(rows)))
    ahead = prices.in_user_units(paths[:, -steps:])
    coords = {"time": calendar.index[-steps:], "market": prices.markets}
    notes = []
    if "quotes" in periods.parts.features():
        notes.append("The paths are of true prices, without the faults that quotes will have.")
    if len(rows) > steps:
        notes.append(
            f"The paths start from {calendar.label(start[-1])}, the last period that the model "
            f"can start from. Prices in the {counted(len(rows) - steps, calendar.period)} after "
            "it are simulated, whether quoted or not."
        )
    return Forecast(
        fit._by_chain("price", ahead, coords),
        fit._history()[0],
        calendar.period,
        int(transition.feedback().is_explosive().sum()),
        tuple(notes),
    )


def _last_start(periods: Periods) -> Integers:
    """Return the last run of periods, quoted or latent, that can start the lags."""
    for stretch in reversed(periods.stretches):
        for end in range(len(stretch), periods.depth - 1, -1):
            if periods.is_known[stretch[end - periods.depth : end]].all():
                return stretch[end - periods.depth : end]
    raise DataError(f"A forecast needs {periods.depth} complete periods in a row to start from.")


def outside_values(
    series: Mapping[str, tuple[pd.DataFrame, Integers]],
    given: Mapping[str, Any],
    calendar: Calendar,
) -> dict[str, Floats]:
    """Return each outside series on the longer calendar, or say exactly what is lacking.

    ``series`` holds the model's own values and the periods that are needed; ``given``, the user's.
    """
    future = {name: values for name, values in given.items() if values is not None}
    for name in future.keys() - series.keys():
        raise ValueError(f"This model has no series in {name}, so it needs no future values of it.")
    aligned, lacking = {}, []
    for name, (own, needed) in series.items():
        values = _placed(own, calendar, name)
        unknown = needed[np.isnan(values[needed]).any(axis=1)]
        if name in future:
            frame = _as_future(future[name], name, own, calendar, needed, unknown)
            newer = _placed(frame, calendar, name)
            values[needed] = np.where(np.isnan(newer), values, newer)[needed]
            unknown = needed[np.isnan(values[needed]).any(axis=1)]
        if unknown.size:
            lacking.append(
                f"{name}= with {list(own.columns)} for {counted(len(unknown), calendar.period)} "
                f"from {calendar.label(unknown[0])} to {calendar.label(unknown[-1])}"
            )
        aligned[name] = values
    if lacking:
        raise DataError(f"The forecast needs future values. Pass {', and '.join(lacking)}.")
    return aligned


def _as_future(
    given: Any,
    name: str,
    own: pd.DataFrame,
    calendar: Calendar,
    needed: Integers,
    unknown: Integers,
) -> pd.DataFrame:
    """Label future values. Those without dates fill in order all periods, or the unknown ones."""
    frame = numeric_frame(given, f"future values of {name}", stem=name)
    if not hasattr(given, "to_numpy"):
        rows = unknown if unknown.size and len(frame) != len(needed) else needed
        if frame.shape != (len(rows), own.shape[1]):
            raise DataError(
                f"Without dates, {name} needs {counted(len(rows), 'row')} of "
                f"{list(own.columns)}, not the shape {frame.shape}."
            )
        return pd.DataFrame(frame.to_numpy(), calendar.index[rows], own.columns)
    if frame.shape[1] == own.shape[1] == 1:
        return frame
    return frame.reindex(columns=own.columns)


def _placed(frame: pd.DataFrame, calendar: Calendar, name: str) -> Floats:
    positions = calendar.locate(frame.index, name)
    inside = positions >= 0
    if pd.Index(positions[inside]).has_duplicates:
        raise DataError(f"{name} has several values in one {calendar.period}. Keep one for each.")
    values = np.full((len(calendar.index), frame.shape[1]), np.nan)
    values[positions[inside]] = frame.to_numpy()[inside]
    return values
