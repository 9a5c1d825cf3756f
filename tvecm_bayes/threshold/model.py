"""The threshold vector error-correction model."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from tvecm_bayes.analysis.model import CorrectionModel
from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.arguments import flag
from tvecm_bayes.core.fit import labelled
from tvecm_bayes.core.model import constructor, outside_open_model
from tvecm_bayes.core.parallel import Workers
from tvecm_bayes.data.plausibility import Accepted
from tvecm_bayes.engines.engine import Run
from tvecm_bayes.parts.equilibrium import refuse_moving_equilibrium
from tvecm_bayes.threshold.classical.empirical_bayes import EmpiricalBayes, empirical_bayes
from tvecm_bayes.threshold.classical.profile import ProfileLikelihood, profile_likelihood
from tvecm_bayes.threshold.design import Design, Options
from tvecm_bayes.threshold.engines import EXACT, SAMPLER
from tvecm_bayes.threshold.equation import ThresholdTransition, threshold_transition
from tvecm_bayes.threshold.fit import TVECMFit
from tvecm_bayes.threshold.parameters import (
    DIMS,
    Priors,
    check_band,
    coordinates,
    dimensions,
    fixed_values,
)

if TYPE_CHECKING:
    import pymc as pm


class TVECM(CorrectionModel[TVECMFit]):
    """A threshold vector error-correction model of two prices.

    Each price's change depends on last period's gap, an intercept and lagged changes, with
    coefficients that differ between regimes. The regime is set by where the gap lies against the
    thresholds. The outer regimes are shrunk towards the middle one, after Greb, von
    Cramon-Taubadel, Krivobokova and Munk, so no regime needs a minimum number of rows.

    Parameters
    ----------
    prices : DataFrame, ndarray or xarray object
        A row a period and two columns. NaN or an absent date is a missing price.
    lags : int
        The number of lagged changes, from 0.
    regimes : {3, 2}
        Three regimes make a band. Two have one threshold.
    log : bool, optional
        Whether to take logarithms of the prices.
        Left unset it means no, but raises an error where the answer depends on it.
    accept : "jumps", "zeros" or both, optional
        What is real, although it looks like a change of unit or like a code for a missing price.
    errors : {"student", "normal"}
        The shocks' law in ``fit``. Under normal errors an outlier can pose as a regime.
    band_contains : float, optional
        A value that must lie between the thresholds.
    slope, gap_constant : float or "estimate"
        The gap is the first price, less ``slope`` times the second, less ``gap_constant``.
    band : {"free", "inactive", "continuous", "equilibrium"}
        ``"inactive"`` allows no adjustment inside the band. So do the last two, which also have
        no intercept: outside the band, the gap is pulled to the band's edge (``"continuous"``,
        the BAND-TVECM) or to zero (``"equilibrium"``).
    switching : {"all", "adjustment"}
        Whether every coefficient differs between regimes, or only that of the gap.
    symmetric : bool
        Whether the lower threshold is minus the upper one.
    equal_outer : bool
        Whether the outer regimes share their adjustment and lag coefficients.
    weakly_exogenous : str, optional
        A market that does not adjust to the gap.
    switch_on : "gap", "momentum" or a series
        What is compared with the thresholds: the gap, its change, or an outside series.
    delay : int
        How many periods back ``switch_on`` and ``thresholds_move_with`` are read.
    exog : DataFrame or Series, optional
        Outside regressors, read in the period of the change, with one effect in all regimes.
    trend : bool
        Whether the changes have a linear trend.
    seasons : "month", "quarter", "weekday" or int, optional
        Seasonal dummies, or this many pairs of yearly sines and cosines.
    regime_scale : bool
        Whether the shocks have a different size in each regime.
    thresholds_move_with : "time" or a series, optional
        Makes each threshold linear in this covariate. ``threshold`` then holds at the
        covariate's mean, and ``threshold_slope`` is the change for one unit of it.
    missing : {"latent", "drop"}
        Whether ``fit`` treats missing prices as unknowns, or keeps complete rows only.
    stretches : Series of labels, or list of (first, last) dates, optional
        Separate stretches of data, such as marketing seasons. No lag crosses between them, and
        periods in none are left out.
    volatility : {"auto", "constant", "changing"}, optional
        Whether all shocks share a stochastic volatility, beside any heavy tails.
        ``"auto"`` looks for calm and turbulent spells. It is the default under Student-t errors.
    quotes : "auto", "exact", or any of "stale", "rounded", "spikes" and "noisy", optional
        The faults that the quotes may have; ``fit`` then treats the true prices as latent.
        ``"auto"`` looks for the first three. It is the default under Student-t errors.
    quote_step : float or dict by market, optional
        The step that quotes are rounded to, in their own units. By default it is found.
    equilibrium : "auto", "constant", or any of "shift", "drift", "season" and a series, optional
        How the level that the gap tends to may move. List several to combine them.
        ``"auto"`` looks for the first three. It is the default under Student-t errors.
    shifts : int or list of dates, optional
        The number of shifts at unknown dates, by default 1; or each shift's first period.
    priors : dict or "paper", optional
        Overrides by name; see ``TVECM.priors`` for the names. ``"paper"`` chooses the prior of
        Greb et al., which depends on the prices' units.

    Raises
    ------
    DataError
        If the prices cannot be used.
    ValueError
        If the options cannot be combined.

    Examples
    --------
    >>> model = tb.TVECM(oil, log=True, lags=2, band_contains=0.0)
    >>> model
    TVECM(prices, lags=2, log=True, band_contains=0.0)
    """

    _design: Design
    _priors: Priors
    _OPTIONS, _DESIGN, _PRIORS = Options, Design, Priors
    _FIT, _ENGINES, _REPORTED = TVECMFit, (EXACT, SAMPLER), tuple(DIMS)

    @constructor
    def __init__(
        self,
        prices: Any,
        *,
        lags: int = 1,
        regimes: int = 3,
        log: bool | None = None,
        accept: Accepted = None,
        errors: str = "student",
        band_contains: float | None = None,
        slope: float | str = 1.0,
        gap_constant: float | str = 0.0,
        band: str = "free",
        switching: str = "all",
        symmetric: bool = False,
        equal_outer: bool = False,
        weakly_exogenous: str | None = None,
        switch_on: Any = "gap",
        delay: int = 1,
        exog: Any = None,
        trend: bool = False,
        seasons: str | int | None = None,
        regime_scale: bool = False,
        thresholds_move_with: Any = None,
        missing: str = "latent",
        stretches: Any = None,
        volatility: str | None = None,
        quotes: str | Sequence[str] | None = None,
        quote_step: float | Mapping[str, float] | None = None,
        equilibrium: Any = None,
        shifts: Any = None,
        priors: Mapping[str, Any] | str | None = None,
    ) -> None: ...

    def _specify(self, arguments: dict[str, Any]) -> None:
        if isinstance(priors := arguments["priors"], str):
            if priors != "paper":
                raise ValueError(
                    f"priors must be a dict of priors by name, or 'paper', not {priors!r}."
                )
            arguments["priors"] = {"regularization": "paper"}
        super()._specify(arguments)
        if not priors:
            check_band(self._stated)

    def build(self, *, marginalize: bool = False) -> "pm.Model":
        """Build the PyMC graph.

        Parameters
        ----------
        marginalize : bool
            Whether to sum the thresholds out, which lets NUTS sample the rest. The likelihood is
            then a ``blocks.Threshold``, and the prices are constants.

        Returns
        -------
        pymc.Model
            With the posterior's variables by name, and the observed ``price_change``.

        Examples
        --------
        >>> graph = tb.TVECM(oil, log=True).build()
        >>> graph.observed_RVs
        [price_change]
        """
        from tvecm_bayes.threshold.graph import build_graph

        return build_graph(self._specification, marginalize=flag("marginalize", marginalize))

    def profile_likelihood(
        self,
        trim: float = 0.05,
        *,
        trim_regimes: str = "all",
        thresholds: Any = None,
        progressbar: bool = True,
        cores: int | None = None,
    ) -> ProfileLikelihood:
        """Find the thresholds with the least sum of squared residuals, over every split.

        It uses the complete rows, and ignores ``errors``, ``volatility``, ``quotes`` and
        ``priors``.

        Parameters
        ----------
        trim : float or int
            The share of rows, or the number of them, that a regime must hold. A regime always
            holds at least as many rows as it has coefficients of its own.
        trim_regimes : {"all", "outer"}
            The regimes that ``trim`` applies to.
        thresholds : array_like, optional
            Estimate the coefficients at these thresholds, with no search.
        progressbar : bool
        cores : int, optional

        Returns
        -------
        ProfileLikelihood

        Examples
        --------
        >>> result = tb.TVECM(oil, log=True).profile_likelihood(trim=30)
        >>> bool(result.counts.min() >= 30)
        True
        """
        refuse_moving_equilibrium(self._arguments, "profile_likelihood()")
        with Workers(cores, progressbar) as workers:
            return profile_likelihood(self._stated, trim, trim_regimes, thresholds, workers)

    def empirical_bayes(
        self, *, progressbar: bool = True, cores: int | None = None
    ) -> EmpiricalBayes:
        """Compute the regularized estimator of Greb et al., as published (eqs. 6 to 8).

        It uses the complete rows, and ignores ``errors``, ``volatility``, ``quotes`` and
        ``priors``.
        Its result depends on the prices' units; that of ``fit`` does not. Above some 630 rows it
        leaves out pairs of thresholds that a bound shows to hold under 0.01% of the posterior.

        Parameters
        ----------
        progressbar : bool
        cores : int, optional

        Returns
        -------
        EmpiricalBayes

        Examples
        --------
        >>> tb.TVECM(oil[:120], log=True).empirical_bayes().thresholds.shape
        (2,)
        """
        refuse_moving_equilibrium(self._arguments, "empirical_bayes()")
        with Workers(cores, progressbar) as workers:
            return empirical_bayes(self._stated, workers)

    def _graph(self) -> "pm.Model":
        from tvecm_bayes.threshold.marginal import marginal_obstacles

        return self.build(marginalize=not marginal_obstacles(self._design.options))

    def _from_graph(self, posterior: xr.Dataset, rng: np.random.Generator) -> Run:
        from tvecm_bayes.threshold.marginal import recovered_thresholds

        draws = super()._from_graph(posterior, rng).draws
        if "threshold" in posterior:
            draws |= {name: posterior[name].to_numpy() for name in DIMS if name in posterior}
        else:
            draws |= recovered_thresholds(
                self._priors, outside_open_model(self._graph), posterior, rng
            )
        return Run({name: draws[name] for name in dimensions(self._design) if name in draws})

    def _labelled(self, draws: Mapping[str, Floats]) -> xr.Dataset:
        return labelled(draws, dimensions(self._design), coordinates(self._design))

    def _plain_transition(self, values: Mapping[str, Floats]) -> ThresholdTransition:
        design = self._design
        return threshold_transition(design.dynamics, values, fixed_values(design, self._priors))
