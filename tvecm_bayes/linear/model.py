"""The linear vector error-correction model."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr

from tvecm_bayes.analysis.model import CorrectionModel
from tvecm_bayes.arrays import Floats, Seed
from tvecm_bayes.core.arguments import one_of, whole_number
from tvecm_bayes.core.model import constructor
from tvecm_bayes.core.settings import Settings
from tvecm_bayes.data.plausibility import Accepted
from tvecm_bayes.linear import windows
from tvecm_bayes.linear.classical.granger import GrangerTests, granger_tests
from tvecm_bayes.linear.classical.likelihood import MaximumLikelihood
from tvecm_bayes.linear.classical.restrictions import ConstantTest, constant_test
from tvecm_bayes.linear.design import Design, Options
from tvecm_bayes.linear.engines import EXACT, SAMPLER
from tvecm_bayes.linear.equation import LinearTransition, linear_transition
from tvecm_bayes.linear.fit import VECMFit
from tvecm_bayes.linear.parameters import DIMS, Priors, as_dataset
from tvecm_bayes.parts.equilibrium import refuse_moving_equilibrium

if TYPE_CHECKING:
    import pymc as pm


class VECM(CorrectionModel[VECMFit]):
    """A linear vector error-correction model of two or more prices.

    Each price's change depends on last period's gaps, a constant and lagged changes. There is one
    gap for each market but the reference, so all prices share one trend.

    Parameters
    ----------
    prices : DataFrame, ndarray or xarray object
        A row a period and a column a market. NaN or an absent date is a missing price.
    lags : int
        The number of lagged changes, from 0.
    log : bool, optional
        Whether to take logarithms of the prices.
        Left unset it means no, but raises an error where the answer depends on it.
    accept : "jumps", "zeros" or both, optional
        What is real, although it looks like a change of unit or like a code for a missing price.
    slope : float, list of float or "estimate"
        A gap is a market's price less ``slope`` times the reference's. A list has one for each gap.
    errors : {"student", "normal"}
        The shocks' law in ``fit``.
    constant : {"unrestricted", "restricted", "none"}
        An intercept in each equation, which allows a lasting gap and a common drift; a
        ``gap_constant`` inside each gap, which allows the first alone; or neither.
    reference : str, optional
        The market that gaps are taken against. The default is the last.
    weakly_exogenous : str, optional
        A market that does not adjust to any gap.
    exog : DataFrame or Series, optional
        Outside regressors, read in the period of the change.
    trend : bool
        Whether the changes have a linear trend.
    seasons : "month", "quarter", "weekday" or int, optional
        Seasonal dummies, or this many pairs of yearly sines and cosines.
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
    priors : dict, optional
        Overrides by name: those of ``VECM.priors``, and ``"adjustment"``.

    Raises
    ------
    DataError
        If the prices cannot be used.
    ValueError
        If the options cannot be combined.

    Examples
    --------
    >>> tb.VECM(oil, log=True, lags=2, constant="restricted")
    VECM(prices, lags=2, log=True, constant='restricted')
    """

    _design: Design
    _priors: Priors
    _OPTIONS, _DESIGN, _PRIORS = Options, Design, Priors
    _FIT, _ENGINES, _REPORTED = VECMFit, (EXACT, SAMPLER), tuple(DIMS)

    @constructor
    def __init__(
        self,
        prices: Any,
        *,
        lags: int = 1,
        log: bool | None = None,
        accept: Accepted = None,
        slope: float | str | Sequence[float] = 1.0,
        errors: str = "student",
        constant: str = "unrestricted",
        reference: str | None = None,
        weakly_exogenous: str | None = None,
        exog: Any = None,
        trend: bool = False,
        seasons: str | int | None = None,
        missing: str = "latent",
        stretches: Any = None,
        volatility: str | None = None,
        quotes: str | Sequence[str] | None = None,
        quote_step: float | Mapping[str, float] | None = None,
        equilibrium: Any = None,
        shifts: Any = None,
        priors: Mapping[str, Any] | None = None,
    ) -> None: ...

    def build(self) -> "pm.Model":
        """Build the PyMC graph.

        Returns
        -------
        pymc.Model
            With the posterior's variables by name, and the observed ``price_change``.

        Examples
        --------
        >>> tb.VECM(oil, log=True).build().observed_RVs
        [price_change]
        """
        from tvecm_bayes.linear.graph import build_graph

        return build_graph(self._specification)

    def maximum_likelihood(self) -> MaximumLikelihood:
        """Estimate by least squares or, with an estimated slope or constant, Johansen's method.

        It uses the complete rows, and ignores ``errors``, ``volatility``, ``quotes`` and
        ``priors``.

        Returns
        -------
        MaximumLikelihood

        Examples
        --------
        >>> tb.VECM(oil, log=True).maximum_likelihood().adjustment.dims
        ('market',)
        """
        refuse_moving_equilibrium(self._arguments, "maximum_likelihood()")
        return MaximumLikelihood(self._stated)

    def constant_test(
        self, level: float = 0.05, *, simulations: int | None = None, random_seed: Seed = 0
    ) -> ConstantTest:
        """Test an unrestricted constant, a restricted one and none against each other.

        These are likelihood ratios from ``maximum_likelihood``, whatever this model's ``constant``.

        Parameters
        ----------
        level : float
            The size of each test.
        simulations, random_seed
            As in ``tb.linear.pretest``.

        Returns
        -------
        ConstantTest

        Examples
        --------
        >>> tb.VECM(oil, log=True).constant_test().constant
        'none'
        """
        refuse_moving_equilibrium(self._arguments, "constant_test()")
        return constant_test(self._stated, level, simulations, random_seed)

    def granger_tests(self) -> GrangerTests:
        """Test by least squares whether each market's past helps to predict each other's change.

        The long run is the response to the gap, and the short run that to lagged changes. The
        test in levels is that of Toda and Yamamoto, as in statsmodels' ``VECM``.

        Returns
        -------
        GrangerTests

        Examples
        --------
        >>> tb.VECM(oil, log=True).granger_tests().summary().shape
        (8, 5)
        """
        refuse_moving_equilibrium(self._arguments, "granger_tests()")
        return granger_tests(self._stated)

    def integration_over_time(
        self,
        window: str | int = "year",
        *,
        first_month: int | None = None,
        stride: int | None = None,
        step: int = 1,
        method: str = "fit",
        draws: int = 500,
        chains: int = 4,
        random_seed: Seed = None,
        progressbar: bool = True,
    ) -> windows.IntegrationOverTime:
        """Estimate the measures of ``integration`` afresh in each window of time.

        A window explains its own periods, with lags that may reach before it. Default priors are
        scaled to each window.

        Parameters
        ----------
        window : {"year", "harvest"} or int
            Calendar years, harvest years, or rolling windows of this many periods.
        first_month : int, optional
            The month in which a harvest year starts. The default is 10, as in Brunt and Cannon.
        stride : int, optional
            The periods between rolling windows. The default is a quarter of the window.
        step : int
            As in ``integration``.
        method : {"fit", "maximum_likelihood"}
            Posteriors, or classical estimates.
        draws, chains, random_seed, progressbar
            As in ``fit``.

        Returns
        -------
        IntegrationOverTime

        Examples
        --------
        >>> model = tb.VECM(oil, log=True, lags=0, errors="normal")
        >>> model.integration_over_time(60, stride=60, random_seed=1).draws["half_life"].shape
        (4, 500, 6)
        """
        refuse_moving_equilibrium(self._arguments, "integration_over_time()")
        spans = dict(windows.split_into_windows(self._stated, window, first_month, stride))
        step, settings = whole_number("step", step, 1), Settings(draws, chains, random_seed)
        if one_of("method", method, ("fit", "maximum_likelihood")) == "fit":
            measure = windows.by_posterior(self, settings, step)
        else:
            measure = windows.by_likelihood(step)
        return windows.integration_over_time(self._stated, spans, measure, progressbar)

    def _labelled(self, draws: Mapping[str, Floats]) -> xr.Dataset:
        return as_dataset(self._design, dict(draws))

    def _plain_transition(self, values: Mapping[str, Floats]) -> LinearTransition:
        return linear_transition(self._design.dynamics, values, self._priors.fixed_values())
