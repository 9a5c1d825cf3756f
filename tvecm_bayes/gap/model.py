"""GapAR, after Froot, Kim and Rogoff, and Convergence, after García-Hiernaux and Guerrero."""

from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from tvecm_bayes.arrays import Floats, Seed
from tvecm_bayes.core.arguments import flag, whole_number
from tvecm_bayes.core.fit import labelled, recorded_seed
from tvecm_bayes.core.model import constructor
from tvecm_bayes.data.plausibility import Accepted
from tvecm_bayes.engines.engine import Run
from tvecm_bayes.engines.model import SampledModel
from tvecm_bayes.gap.design import (
    AROptions,
    ConvergenceOptions,
    Design,
    autoregression_design,
    convergence_design,
    named_gap,
    screened_series,
)
from tvecm_bayes.gap.engines import SAMPLER
from tvecm_bayes.gap.equation import GapLaw, second_price_part
from tvecm_bayes.gap.fit import ConvergenceFit, GapARFit, GapFit
from tvecm_bayes.gap.kernel.chains import by_chain, start_group
from tvecm_bayes.gap.parameters import Priors, coordinates, dimensions, reported
from tvecm_bayes.parts.equilibrium import refuse_moving_equilibrium

if TYPE_CHECKING:
    import pymc as pm

    from tvecm_bayes.classical.result import HypothesisTest
    from tvecm_bayes.gap.classical.classify import Classification
    from tvecm_bayes.gap.classical.estimate import ConvergenceEstimate, GapAREstimate


class GapModel[F: GapFit[Any]](SampledModel[F]):
    """A gap that is a regression with ARMA noise."""

    _design: Design
    _priors: Priors
    _PRIORS, _ENGINES = Priors, (SAMPLER,)
    _UNKEPT = "mean", "prediction"
    _screened = staticmethod(screened_series)

    def _specify(self, arguments: dict[str, Any]) -> None:
        data = next(iter(arguments))
        super()._specify(arguments | {data: named_gap(arguments[data])})

    def build(self, *, marginalize: bool = False) -> "pm.Model":
        """Build the PyMC graph, which observes each known gap given those before it.

        Under normal errors, the Kalman filter of ``tb.blocks.MissingAR`` integrates the holes out.
        Under Student-t errors their shocks are variables, and so is the state before the data.

        Parameters
        ----------
        marginalize : bool
            Whether to sum an unknown start date out, which lets NUTS sample the rest. The
            likelihood is then one potential. Without such a date it changes nothing.

        Returns
        -------
        pymc.Model
            The observed variable is ``gap``, or ``first_price`` where the slope is estimated.
            The gap's ``mean`` and the one-step ``prediction`` are nodes too.

        Examples
        --------
        >>> tb.GapAR(oil, log=True).build().observed_RVs
        [gap]
        """
        from tvecm_bayes.gap.graph import build_graph

        return build_graph(self._specification, marginalize=flag("marginalize", marginalize))

    def prior_predictive(self, draws: int = 500, *, random_seed: Seed = None) -> xr.DataTree:
        """Simulate the gap under the prior.

        Parameters
        ----------
        draws : int
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        xarray.DataTree
            The groups ``prior``, ``observed_data`` and ``prior_predictive``. The last has the
            observed variable, the whole series as ``state`` and, for a model of two prices,
            ``price`` in the user's units with the second as observed.

        Examples
        --------
        >>> tree = tb.GapAR(oil, log=True).prior_predictive(20, random_seed=1)
        >>> tree["prior_predictive"]["gap"].shape
        (1, 20, 393)
        """
        from tvecm_bayes.gap.graph import draw_prior

        design, rng = self._design, np.random.default_rng(recorded_seed(random_seed))
        count = whole_number("draws", draws, 1)
        parts = design.parts.draw_prior(self._priors.named, count, rng)
        found = reported(design, draw_prior(self._priors, count, rng) | parts)
        law, observed = GapLaw.on(design, found), design.observed_data()
        true = law.simulate(rng)
        response = law.observe(true, rng)[..., 0]
        predicted = self._labelled(
            {"state": (true[..., 0] - second_price_part(design, found))[None]}
        )
        if len(design.prices.markets) == 2:
            pair = response + design.subtracted, design.prices.values[design.every, 1]
            prices = design.prices.in_user_units(np.stack(np.broadcast_arrays(*pair), -1))
            predicted["price"] = (*predicted["state"].dims, "market"), prices[None]
            predicted = predicted.assign_coords(market=design.prices.markets)
        dims = "chain", "draw", "observed_time"
        predicted[design.observed_name] = dims, response[None][..., design.seen]
        groups = {
            "prior": self._labelled({name: v[None] for name, v in found.items()}),
            "prior_predictive": predicted.assign_coords(observed.coords),
        }
        return xr.DataTree.from_dict(groups | {"observed_data": observed})

    def _stated_as(self, estimated: Self) -> Design:
        return self._stated.centred_as(estimated._stated)

    def _graph(self) -> "pm.Model":
        return self.build(marginalize=True)

    def _from_graph(self, posterior: xr.Dataset, rng: np.random.Generator) -> Run:
        from tvecm_bayes.gap.graph import sampled_values

        values, chances = sampled_values(self._priors, posterior, rng)
        draws = by_chain(self._design, values, posterior.sizes["chain"])
        return Run(draws, groups=start_group(self._design, chances))

    def _labelled(self, found: Mapping[str, Floats]) -> xr.Dataset:
        dims = {name: dimensions(self._design, name) for name in found}
        return labelled(found, dims, coordinates(self._design))


class GapAR(GapModel[GapARFit]):
    """How long deviations from the law of one price last, in a series with holes.

    The gap is a mean, a trend and outside effects, plus ARMA noise. Persistence is the sum of the
    autoregressive coefficients, and may be exactly 1.

    Parameters
    ----------
    gap : Series, DataFrame, ndarray or xarray object
        The gap, or two columns of prices to make it from. NaN or an absent date is missing. The
        index may hold plain years, such as 1273.
    order, ma_order : int
        The number of autoregressive lags, from 1, and of moving-average lags, from 0.
    trend : {"c", "n", "ct"}
        A constant, none (the gap's mean is 0), or a constant and a linear trend.
    exog : DataFrame or Series, optional
        Outside regressors that shift the gap's level, such as ``tb.gap.event_dummies``.
    periods : list of (first, last) dates, or a dict of them by name, optional
        Spans with a persistence of their own. Any dates left over form the period ``"other"``.
    every : int
        Use every k-th period, from the first known gap on. Persistence is then over k periods;
        half-lives and the trend stay in the data's own.
    log : bool, optional
        Whether to take logarithms of the series given.
        Left unset it means no, but raises an error where the answer depends on it.
    accept : "jumps", "zeros" or both, optional
        What is real, although it looks like a change of unit or like a code for a missing price.
    slope : float
        With two prices, the gap is the first less ``slope`` times the second.
    errors : {"normal", "student"}
        The shocks' law in ``fit``.
    volatility : {"auto", "constant", "changing"}, optional
        Whether the shocks have a stochastic volatility, beside any heavy tails.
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
    priors : dict, optional
        Overrides by name; see ``GapAR.priors`` for the names.

    Raises
    ------
    DataError
        If the series cannot be used.

    Examples
    --------
    >>> gap = np.log(oil["Brent"] / oil["WTI"])
    >>> tb.GapAR(gap, order=2, periods=[(2011, 2014)])
    GapAR(gap, order=2, periods={'2011 to 2014': (2011, 2014)})
    """

    _FIT, _OPTIONS, _DESIGN = GapARFit, AROptions, staticmethod(autoregression_design)
    _EARLIER_DEFAULTS = MappingProxyType(
        {"quotes": "exact", "volatility": "constant", "equilibrium": "constant"}
    )

    @constructor
    def __init__(
        self,
        gap: Any,
        *,
        order: int = 1,
        ma_order: int = 0,
        trend: str = "c",
        exog: Any = None,
        periods: Any = None,
        every: int = 1,
        log: bool | None = None,
        accept: Accepted = None,
        slope: float = 1.0,
        errors: str = "normal",
        volatility: str | None = None,
        quotes: str | Sequence[str] | None = None,
        quote_step: float | Mapping[str, float] | None = None,
        equilibrium: Any = None,
        shifts: Any = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None: ...

    @property
    def gap(self) -> pd.Series | pd.DataFrame:
        """A copy of the data as given: the gap, or the two prices."""
        return self._arguments["gap"].squeeze(axis=1).copy()

    def maximum_likelihood(self) -> "GapAREstimate":
        """Maximise the exact Gaussian likelihood of the known values, by the Kalman filter.

        The noise is stationary, as in statsmodels' ARIMA. ``errors`` and ``priors`` are ignored.

        Returns
        -------
        GapAREstimate

        Examples
        --------
        >>> round(tb.GapAR(oil, log=True).maximum_likelihood().persistence, 2)
        0.94
        """
        from tvecm_bayes.gap.classical.estimate import GapAREstimate, maximum_likelihood

        refuse_moving_equilibrium(self._arguments, "maximum_likelihood()")
        return maximum_likelihood(self._stated, GapAREstimate)

    def dickey_fuller(
        self,
        lags: int | None = None,
        *,
        bootstrap: str = "wild",
        simulations: int = 999,
        random_seed: Seed = None,
    ) -> "HypothesisTest":
        """Test for a unit root, with this model's ``trend`` and ``every``.

        Parameters
        ----------
        lags : int, optional
            Lagged changes. By default BIC chooses them.
        bootstrap, simulations, random_seed
            As in ``tb.gap.dickey_fuller``.

        Returns
        -------
        HypothesisTest

        Examples
        --------
        >>> tb.GapAR(oil[:"2003"], log=True).dickey_fuller(random_seed=1).p_value < 0.05
        True
        """
        from tvecm_bayes.classical.bootstrap import Plan
        from tvecm_bayes.gap.classical.unit_roots import residual_test

        refuse_moving_equilibrium(self._arguments, "dickey_fuller()")
        if self.exog is not None or self.periods is not None:
            raise ValueError(
                "dickey_fuller() is not defined with exog or periods. Test "
                "model.replace(exog=None, periods=None)."
            )
        plan = Plan.checked(simulations, random_seed, bootstrap)
        return residual_test(self._stated, False, lags, plan, trend=self.trend)._warned()


class Convergence(GapModel[ConvergenceFit]):
    """Whether, when and how fast two prices moved to a new long-run gap.

    The gap is a constant, plus a transition path after a date, plus ARMA noise. The path's whole
    move is the gain, and the constant plus the gain is the long-run gap.

    Parameters
    ----------
    prices : DataFrame, ndarray or xarray object
        A row a period and two columns; the second is the numéraire. NaN or an absent date is a
        missing price. With a fixed slope, a ready-made gap is accepted too.
    start : date, (first, last) dates or None
        The last period before the transition, as in the paper. A pair gives a range in which
        to infer it. A year stands for its first period, or for all of them at a range's end.
        By default that range is all but the first and last 5% of the known gaps.
    log : bool, optional
        Whether to take logarithms of the prices.
        Left unset it means no, but raises an error where the answer depends on it.
    accept : "jumps", "zeros" or both, optional
        What is real, although it looks like a change of unit or like a code for a missing price.
    slope : float or "estimate"
        The gap is the first price less ``slope`` times the second.
    feedback : bool
        With an estimated slope, whether the second price may correct the gap too. False is
        a little sharper where it does not, and biased where it does.
    anchor : {"mean", "origin"}
        With an estimated slope, where the gap is the plain difference of the prices: at the second
        price's mean, or, as in the paper, where it is 0 (1 with ``log=True``), which depends on
        the currency.
    path : {"monotone", "abrupt", "cycle"}
        The gap closes a fixed share of the distance left each period, jumps at once, or
        overshoots in damped swings. Delta(B) then has degree 1, 0 or 2.
    delay : int
        Periods between the start and the first move, beyond the usual one.
    numerator_order : int
        The degree of omega(B): the push is spread over this many more periods.
    order, ma_order : int
        The noise's autoregressive lags, from 1, and moving-average lags, from 0.
    exog : DataFrame or Series, optional
        Outside regressors that shift the gap's level, such as ``tb.gap.event_dummies``.
    errors : {"normal", "student"}
        The shocks' law in ``fit``.
    volatility : {"auto", "constant", "changing"}, optional
        Whether the shocks have a stochastic volatility, beside any heavy tails.
        ``"auto"`` looks for calm and turbulent spells. It is the default under Student-t errors.
    priors : dict, optional
        Overrides by name; see ``Convergence.priors`` for the names.

    Raises
    ------
    DataError
        If the prices cannot be used, or the start lies outside them.

    Examples
    --------
    >>> tb.Convergence(oil, log=True, start="2010-12")
    Convergence(prices, start='2010-12', log=True)
    """

    _FIT, _OPTIONS, _DESIGN = ConvergenceFit, ConvergenceOptions, staticmethod(convergence_design)
    _EARLIER_DEFAULTS = MappingProxyType(
        {"feedback": False, "anchor": "origin", "volatility": "constant"}
    )

    @constructor
    def __init__(
        self,
        prices: Any,
        *,
        start: Any = None,
        log: bool | None = None,
        accept: Accepted = None,
        slope: float | str = 1.0,
        feedback: bool = True,
        anchor: str = "mean",
        path: str = "monotone",
        delay: int = 0,
        numerator_order: int = 0,
        order: int = 1,
        ma_order: int = 0,
        exog: Any = None,
        errors: str = "normal",
        volatility: str | None = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None: ...

    def maximum_likelihood(self) -> "ConvergenceEstimate":
        """Maximise the exact Gaussian likelihood, over the start too where it is not given.

        The noise is stationary. ``errors`` and ``priors`` are ignored.

        Returns
        -------
        ConvergenceEstimate

        Examples
        --------
        >>> estimate = tb.Convergence(oil, log=True, start="2010-11").maximum_likelihood()
        >>> estimate.gain > 0
        True
        """
        from tvecm_bayes.gap.classical.estimate import ConvergenceEstimate, maximum_likelihood

        return maximum_likelihood(self._stated, ConvergenceEstimate)

    def classify(
        self,
        level: float = 0.05,
        *,
        lags: int | None = None,
        check_transition: bool = True,
        bootstrap: str = "wild",
        simulations: int = 499,
        random_seed: Seed = None,
    ) -> "Classification":
        """Follow Table 1 of the paper to strong, weak or no convergence.

        Every p-value is simulated for these data's own noise and holes, and for the search
        over paths.

        Parameters
        ----------
        level : float
            The tests' size.
        lags : int, optional
            Lagged changes in the Dickey-Fuller regressions. By default BIC chooses them.
        check_transition : bool
            The table stops at a steady state once it rejects a unit root without the path, which
            it often does in spite of a large move. By default a gain that is significant at a
            fifth of ``level`` then leads on to catching up. False follows the table to the letter.
        bootstrap, simulations, random_seed
            As in ``tb.gap.dickey_fuller``.

        Returns
        -------
        Classification

        Examples
        --------
        >>> result = tb.Convergence(oil[:200], log=True, start=1995).classify(random_seed=1)
        >>> result.strength, result.kind
        ('weak', 'steady-state')
        """
        from tvecm_bayes.classical.bootstrap import Plan, checked_level
        from tvecm_bayes.gap.classical.classify import classify

        plan = Plan.checked(simulations, random_seed, bootstrap, level=checked_level(level))
        return classify(self._stated, lags, plan, flag("check_transition", check_transition))
