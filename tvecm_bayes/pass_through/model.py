"""The asymmetric error-correction model of a price and its cost."""

from collections.abc import Mapping
from functools import partial
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from tvecm_bayes.analysis.model import CorrectionModel
from tvecm_bayes.analysis.transition import each_draw
from tvecm_bayes.arrays import Floats, Seed
from tvecm_bayes.core.arguments import flag
from tvecm_bayes.core.fit import labelled
from tvecm_bayes.core.model import constructor
from tvecm_bayes.data.plausibility import Accepted
from tvecm_bayes.parts.equilibrium import refuse_moving_equilibrium
from tvecm_bayes.parts.shocks import TAILS
from tvecm_bayes.pass_through.design import Design, Options
from tvecm_bayes.pass_through.engines import SAMPLER
from tvecm_bayes.pass_through.equation import PassThroughTransition
from tvecm_bayes.pass_through.fit import PassThroughFit
from tvecm_bayes.pass_through.least_squares import LeastSquares, least_squares
from tvecm_bayes.pass_through.parameters import DIMS, Priors, coordinates, dimensions

if TYPE_CHECKING:
    import pymc as pm


class PassThrough(CorrectionModel[PassThroughFit]):
    """Do rises in a cost reach a price faster than falls?

    The price's change depends on the cost's change in the same period, on lagged changes in both,
    and on the last gap. Each has one coefficient for rises and one for falls, which the prior
    shrinks together. The cost is taken as given.

    Parameters
    ----------
    prices : DataFrame, ndarray or xarray object
        Two columns: the price that responds, and then its cost. Periods in which a price or a lag
        is missing are left out, and the fit says how many.
    lags : int
        The number of lagged changes in the cost, beside that of the same period.
    own_lags : int, optional
        The number of lagged changes in the price. The default is ``lags``.
    log : bool, optional
        Whether to take logarithms. Leave it off where the margin is a sum and not a share.
        Left unset it means no, but raises an error where the answer depends on it.
    accept : "jumps", "zeros" or both, optional
        What is real, although it looks like a change of unit or like a code for a missing price.
    slope : float or "estimate"
        The long-run pass-through, which is the same in both directions.
    errors : {"auto", "student", "normal", "sticky"}
        The shocks' law in ``fit``. A sticky price may stand still: the model explains whether it
        moves and, with Student-t shocks, how far. The default is ``"sticky"`` if the price stands
        still in a tenth of the periods or more, and otherwise ``"student"``.
    exog : DataFrame or Series, optional
        Outside regressors, read in the period of the change.
    trend : bool
        Whether the changes have a linear trend.
    seasons : "month", "quarter", "weekday" or int, optional
        Seasonal dummies, or this many pairs of yearly sines and cosines.
    stretches : Series of labels, or list of (first, last) dates, optional
        Separate stretches of data. No lag crosses between them.
    volatility : {"auto", "constant", "changing"}, optional
        Whether the shocks have a stochastic volatility, beside any heavy tails.
        ``"auto"`` looks for calm and turbulent spells. It is the default under Student-t errors.
    equilibrium : "auto", "constant", or any of "shift", "drift", "season" and a series, optional
        How the margin may move, as with a tax. List several to combine them.
        ``"auto"`` looks for the first three. It is the default under Student-t errors.
    shifts : int or list of dates, optional
        The number of shifts at unknown dates, by default 1; or each shift's first period.
    priors : dict, optional
        Overrides by name: those of ``PassThrough.priors``.

    Raises
    ------
    DataError
        If the prices cannot be used.

    Examples
    --------
    >>> tb.PassThrough(oil, log=True, lags=1)
    PassThrough(prices, lags=1, log=True)
    """

    _design: Design
    _priors: Priors
    _OPTIONS, _DESIGN, _PRIORS = Options, Design, Priors
    _FIT, _ENGINES, _REPORTED = PassThroughFit, (SAMPLER,), tuple(DIMS)
    _EARLIER_DEFAULTS = MappingProxyType({"volatility": "constant", "equilibrium": "constant"})

    @constructor
    def __init__(
        self,
        prices: Any,
        *,
        lags: int = 2,
        own_lags: int | None = None,
        log: bool | None = None,
        accept: Accepted = None,
        slope: float | str = "estimate",
        errors: str = "auto",
        exog: Any = None,
        trend: bool = False,
        seasons: str | int | None = None,
        stretches: Any = None,
        volatility: str | None = None,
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
        >>> tb.PassThrough(oil, log=True).build().observed_RVs
        [price_change]
        """
        from tvecm_bayes.pass_through.graph import build_graph

        return build_graph(self._specification)

    def least_squares(self, *, same_period: bool = True) -> LeastSquares:
        """Estimate in two steps, and test symmetry.

        The first step regresses the price on the cost, and the second splits its residual at 0.
        It ignores ``errors``, ``volatility`` and ``priors``.

        Parameters
        ----------
        same_period : bool
            Whether the cost's change in the same period is a regressor. R's apt leaves it out.

        Returns
        -------
        LeastSquares

        Examples
        --------
        >>> list(tb.PassThrough(oil, log=True).least_squares().tests.index)
        ['impact', 'distributed lag', 'cumulative', 'own lags', 'adjustment', 'all']
        """
        refuse_moving_equilibrium(self._arguments, "least_squares()")
        return least_squares(self._stated, flag("same_period", same_period))

    def prior_predictive(self, draws: int = 500, *, random_seed: Seed = None) -> xr.DataTree:
        """Simulate the price under the prior, along the observed cost.

        Parameters
        ----------
        draws : int
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        xarray.DataTree
            As for ``VECM``, but ``price_change`` is that of the first price alone.

        Examples
        --------
        >>> tree = tb.PassThrough(oil, log=True).prior_predictive(20, random_seed=1)
        >>> tree["prior_predictive"]["price_change"].shape
        (1, 20, 390)
        """
        tree = super().prior_predictive(draws, random_seed=random_seed)
        group = tree["prior_predictive"]
        group["price_change"] = group["price_change"].isel(market=0, drop=True)
        return tree

    def _stated_as(self, estimated: "PassThrough") -> Design:
        errors = estimated._stated.errors
        return (self if self._stated.errors == errors else self.replace(errors=errors))._stated

    def _found_in_data(self) -> dict[str, Any]:
        chosen = {"errors": self._design.errors} if self.errors == "auto" else {}
        return super()._found_in_data() | chosen

    def _labelled(self, draws: Mapping[str, Floats]) -> xr.Dataset:
        return labelled(draws, dimensions(self._design), coordinates(self._design))

    def _plain_transition(self, values: Mapping[str, Floats]) -> PassThroughTransition:
        drawn = partial(each_draw, values, self._priors.fixed_values())
        return PassThroughTransition(
            equation=self._design.equation,
            coefficients=values["coefficients"],
            other_coefficients=values["other_coefficients"],
            slope=drawn("slope", 1.0),
            margin=values["margin"],
            repricing=self._design.repricing,
            hazard=values.get("hazard"),
            covariance=values["shock_scale"][:, None, None] ** 2,
            tails=drawn(TAILS, np.inf),
        )
