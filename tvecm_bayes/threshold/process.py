"""A threshold process with known parameters."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from tvecm_bayes.arrays import Floats, Seed
from tvecm_bayes.core.arguments import (
    finite_number,
    one_of,
    positive_definite,
    shaped,
    whole_number,
)
from tvecm_bayes.core.fit import recorded_seed
from tvecm_bayes.correction.transition import OVERFLOW
from tvecm_bayes.data.calendar import as_time_index
from tvecm_bayes.data.prices import numeric_frame
from tvecm_bayes.data.terms import calendar_terms
from tvecm_bayes.errors import DataError
from tvecm_bayes.threshold.dynamics import build_dynamics
from tvecm_bayes.threshold.options import split_series
from tvecm_bayes.threshold.transition import ThresholdTransition, threshold_transition


class ThresholdProcess:
    """Two prices that follow a threshold error-correction model with known parameters.

    Restrictions such as symmetry are a matter of the numbers given. Arguments shared with
    ``TVECM`` mean the same here.

    Parameters
    ----------
    threshold : float or pair of floats
        One threshold for two regimes, or two for three.
    adjustment : array_like
        Each market's response to the gap, by (regime, market).
    intercept : array_like
        By (regime, market), or by market for all regimes.
    lag_coefficients : array_like, optional
        By (regime, market, term), or by (market, term) for all regimes. The terms are both
        markets' first lags, then both second lags, and so on.
    covariance : array_like, optional
        The shocks' 2 by 2 scale matrix. The default is the identity.
    degrees_of_freedom : float, optional
        Gives Student-t shocks. The default is normal ones.
    regime_scale : array_like
        Multiplies the shocks, by regime.
    slope, gap_constant : float
    continuous : bool
        Whether adjustment acts on the distance from the band's edge, not on the whole gap.
    switch_on : "gap", "momentum" or array_like
    delay : int
    thresholds_move_with : "time" or array_like, optional
    threshold_slope : array_like
        Each threshold's change for one unit of that covariate, about the covariate's mean.
    exog : DataFrame, Series or array_like, optional
        Like the other outside series, it needs one row for each simulated period.
    seasons : {"month", "quarter", "weekday"} or int, optional
    effects : dict, optional
        Each market's coefficient on ``"trend"``, on columns of ``exog`` and on seasonal terms
        such as ``"January"`` or ``"sin_1"``, under the names that a fit gives them.
    log : bool
        Whether the equations describe the prices' logarithms.
    markets : pair of str

    Examples
    --------
    >>> process = tb.ThresholdProcess([-2, 3], [[-0.3, 0.1], [0, 0], [-0.2, 0.2]])
    >>> process.simulate(500, random_seed=1).shape
    (500, 2)
    """

    def __init__(
        self,
        threshold: Any,
        adjustment: Any,
        *,
        intercept: Any = 0.0,
        lag_coefficients: Any = None,
        covariance: Any = None,
        degrees_of_freedom: float | None = None,
        regime_scale: Any = 1.0,
        slope: float = 1.0,
        gap_constant: float = 0.0,
        continuous: bool = False,
        switch_on: Any = "gap",
        delay: int = 1,
        thresholds_move_with: Any = None,
        threshold_slope: Any = 0.0,
        exog: Any = None,
        seasons: str | int | None = None,
        effects: Mapping[str, Any] | None = None,
        log: bool = False,
        markets: Sequence[str] = ("market_1", "market_2"),
    ) -> None:
        regimes = 1 + one_of("The number of thresholds", np.size(threshold), (1, 2))
        width = np.shape(lag_coefficients)[-1] if np.ndim(lag_coefficients) else 0
        lags, band = (width + 1) // 2, "continuous" if continuous else "free"
        self._options, outside = split_series(locals())
        self._series = {name: numeric_frame(v, name, stem=name) for name, v in outside.items()}
        self._effects = {k: shaped(f"effects[{k!r}]", v, (2,)) for k, v in (effects or {}).items()}
        self.markets = [str(market) for market in markets]
        if len(set(self.markets)) != 2:
            raise ValueError(f"markets must be two different names, not {markets!r}.")
        lagged = 0.0 if lag_coefficients is None else lag_coefficients
        columns = [
            shaped("adjustment", adjustment, (regimes, 2))[..., None],
            shaped("intercept", intercept, (regimes, 2))[..., None],
            shaped("lag_coefficients", lagged, (regimes, 2, 2 * lags)),
        ]
        self._values = {
            "threshold": shaped("threshold", threshold, (regimes - 1,)),
            "threshold_slope": shaped("threshold_slope", threshold_slope, (regimes - 1,)),
            "coefficients": np.concatenate(columns, axis=-1),
            "covariance": positive_definite(
                "covariance", np.eye(2) if covariance is None else covariance, 2
            ),
            "regime_scale": shaped("regime_scale", regime_scale, (regimes,)),
            "slope": np.array(finite_number("slope", slope)),
            "gap_constant": np.array(finite_number("gap_constant", gap_constant)),
        }
        if degrees_of_freedom is not None:
            self._values["degrees_of_freedom"] = shaped(
                "degrees_of_freedom", degrees_of_freedom, ()
            )
        self._check()

    def simulate(
        self, periods: int | pd.Index, *, start: Any = None, random_seed: Seed = None
    ) -> pd.DataFrame:
        """Draw prices.

        Parameters
        ----------
        periods : int or pandas.Index
            How many rows, or their dates. Seasonal terms need dates.
        start : pair of floats, optional
            The prices in the first rows, which start the lags. The default has a gap of zero.
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        pandas.DataFrame
            A column a market.

        Examples
        --------
        >>> process = tb.ThresholdProcess(0.0, [[-0.3, 0.1], [-0.1, 0.0]], markets=["A", "B"])
        >>> months = pd.date_range("2001-01", periods=120, freq="MS")
        >>> process.simulate(months, start=[50, 50], random_seed=1).iloc[0].tolist()
        [50.0, 50.0]
        """
        index = periods if np.ndim(periods) else pd.RangeIndex(whole_number("periods", periods, 1))
        transition = self._transition(as_time_index(pd.Index(index), "periods"))
        prices = np.tile(self._start(start), (1, len(index), 1))  # type: ignore[arg-type]
        rows = np.arange(max(self._options.price_lags[-1], self._options.delay), prices.shape[1])
        rng = np.random.default_rng(recorded_seed(random_seed))
        transition.advance(prices, rows, transition.draw_shocks(rng, len(rows)))
        with np.errstate(over="ignore"):
            values = np.exp(prices[0]) if self._options.log else prices[0]
        if not (np.abs(values) < OVERFLOW).all():
            raise ValueError(
                "The prices overflow. Check the signs of adjustment: a gap closes when the first "
                "market's is negative or the second's positive. With log=True, use smaller shocks."
            )
        return pd.DataFrame(values, index, self.markets)

    def _start(self, start: Any) -> Floats:
        if start is None:
            return np.array([self._values["gap_constant"], 0.0])
        prices = shaped("start", start, (2,))
        if self._options.log and (prices <= 0).any():
            raise ValueError(f"With log=True, start needs positive prices, not {start!r}.")
        return np.log(prices) if self._options.log else prices

    def _transition(self, dates: pd.Index) -> ThresholdTransition:
        for name, frame in self._series.items():
            if len(frame) != len(dates) or frame.isna().any(axis=None):
                raise DataError(f"{name} needs a value for each of the {len(dates)} periods.")
        terms = calendar_terms(dates, trend=True, seasons=self._options.seasons)
        terms |= dict(self._series.get("exog", pd.DataFrame()).items())
        names = [one_of("A name in effects", name, terms) for name in self._effects]
        extras = np.reshape([terms[name] for name in names], (len(names), len(dates))).T
        effects = np.tile(
            np.reshape([*self._effects.values()], (-1, 2)).T, (self._options.regimes, 1, 1)
        )
        values = {name: value[None] for name, value in self._values.items()}
        values["coefficients"] = np.concatenate([values["coefficients"], effects[None]], axis=-1)
        drivers = {name: frame.to_numpy() for name, frame in self._series.items()}
        drivers |= {"extras": extras, "time": terms["trend"][:, None]}
        return threshold_transition(build_dynamics(self._options, drivers), values, {})

    def _check(self) -> None:
        values = self._values
        if (np.diff(values["threshold"]) < 0).any():
            raise ValueError(f"Give the lower threshold first, not {values['threshold'].tolist()}.")
        for name in ("regime_scale", "degrees_of_freedom"):
            if name in values and (values[name] <= 0).any():
                raise ValueError(f"{name} must be positive, not {values[name].tolist()}.")
        if values["threshold_slope"].any() and not self._options.thresholds_move:
            raise ValueError("threshold_slope needs thresholds_move_with: 'time' or a series.")

    def __repr__(self) -> str:
        threshold, adjustment = self._values["threshold"], self._values["coefficients"][..., 0]
        return f"ThresholdProcess({threshold.tolist()}, {adjustment.tolist()}, ...)"
