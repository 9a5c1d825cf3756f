"""The classical parity bounds model, by maximum likelihood."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.result import Result
from tvecm_bayes.core.words import counted, number, percent
from tvecm_bayes.errors import DataError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

REGIMES = ("parity", "inside", "outside")
_SIDES = np.array([0.0, -1.0, 1.0])  # of the cost, on which each regime's gaps lie
# The likelihood of a mixture grows without limit as a scale vanishes. In the margin's spreads.
_SMALLEST_SCALE = 0.01
_STARTS = (0.1, 0.3, 0.5, 0.7, 0.8, 0.9, 0.97)  # quantiles of the margin, as the cost
_FEWEST_AT_PARITY = 10


@dataclass(frozen=True, eq=False, repr=False)
class ParityBoundsEstimate(Result):
    """The result of ``TradeCost.maximum_likelihood``: the model of Baulch (1997).

    The gap towards the dearer market, or the importer, is the cost plus a normal error. Inside the
    bounds it is less by a half-normal amount, and outside more. Periods are independent.

    Attributes
    ----------
    cost : pandas.Series
        By time, in the gap's units. It is the same both ways.
    loglik : float

    Examples
    --------
    >>> list(tb.TradeCost(oil[:60], log=True).maximum_likelihood().summary().index[:2])
    ['mean_cost', 'parity_share']
    """

    cost: pd.Series
    loglik: float
    _gap: pd.Series
    _signs: tuple[int, ...]  # those of the gap at the bounds
    _table: pd.DataFrame
    _regimes: pd.DataFrame
    _notes: tuple[str, ...]

    def summary(self) -> pd.DataFrame:
        """Tabulate each ``estimate`` with its ``standard_error``, from the observed information."""
        return self._table.copy()

    def regime_probabilities(self) -> pd.DataFrame:
        """Return each regime's probability by time, given that period's gap."""
        return self._regimes.copy()

    def findings(self) -> list[str]:
        """Say what was estimated, and what limits it."""
        parity, inside, outside = map(percent, self._regimes.mean())
        periods = counted(len(self._regimes.dropna()), "period")
        return [
            f"Parity bounds by maximum likelihood, from {periods}: log likelihood "
            f"{self.loglik:.2f}. The cost averages {number(self.cost.mean())} in {self._gap.name}. "
            f"The markets are at parity in {parity} of periods, inside the bounds in {inside} and "
            f"outside in {outside}.",
            "This model finds a cost in any two prices, linked or not. It takes periods as "
            "independent, so its standard errors are too small where gaps persist.",
            *self._notes,
        ]

    def plot(self, ax: Any = None) -> "Figure":
        """Draw the gap inside the bounds, with the regimes marked."""
        from tvecm_bayes.plots.trade_cost import classical_bounds

        return classical_bounds(self, ax)


def parity_bounds(
    gap: pd.Series, covariates: pd.DataFrame, sign: int | None
) -> ParityBoundsEstimate:
    """``sign`` is 1 if the first market imports, -1 if the second, and None if either may."""
    margin = gap.abs() if sign is None else sign * gap
    is_used = margin.notna() & covariates.notna().all(axis=1)
    used, spread = covariates[is_used], _spread(margin[is_used])
    regressors = np.column_stack([np.ones(len(gap)), (covariates - used.mean()) / used.std()])
    scaled, rows = margin[is_used].to_numpy() / spread, regressors[is_used]
    if not np.isfinite(rows).all() or np.linalg.matrix_rank(rows) < rows.shape[1]:
        raise DataError("A series in cost_moves_with is constant, or repeats others. Leave it out.")
    units = spread / np.append(1.0, used.std())

    def minus_loglik(point: Floats) -> float:
        return -np.logaddexp.reduce(_joint_densities(point, scaled, rows), axis=1).sum()

    limits = [(None, None)] * len(units) + [(np.log(_SMALLEST_SCALE), 10)] * 3 + [(-15, 15)] * 2
    ends = [optimize.minimize(minus_loglik, at, bounds=limits) for at in _starts(scaled, rows)]
    best = min(ends, key=lambda end: end.fun)
    regimes = pd.DataFrame(np.nan, gap.index, list(REGIMES))
    regimes[is_used] = special.softmax(_joint_densities(best.x, scaled, rows), axis=1)

    def reported(point: Floats) -> Floats:
        coefficients, scales, shares = _parameters(point)
        return np.concatenate([coefficients * units, shares, scales * spread])

    names = ["mean_cost", *(f"cost_effect[{name}]" for name in covariates)]
    names += [f"{regime}_{name}" for name in ("share", "scale") for regime in REGIMES]
    # An empty regime says nothing of its scale, and an estimate on its limit has no error.
    is_held = regimes.sum().to_numpy() >= 0.5
    is_floored = _parameters(best.x).scales < 1.001 * _SMALLEST_SCALE
    is_free = np.concatenate([np.ones(len(units), bool), is_held & ~is_floored, is_held[1:]])
    errors = _standard_errors(minus_loglik, reported, best.x, is_free)
    table = pd.DataFrame({"estimate": reported(best.x), "standard_error": errors}, names)
    table.loc[[f"{regime}_scale" for regime in np.array(REGIMES)[~is_held]]] = np.nan
    is_spurious = is_floored[0] or regimes["parity"].sum() < _FEWEST_AT_PARITY
    doubt = (
        "The cost rests on a few nearly equal gaps, or on none at parity. The likelihood of a "
        "mixture has many such maxima, so do not rely on it."
    )
    return ParityBoundsEstimate(
        cost=pd.Series(
            spread * regressors @ _parameters(best.x).coefficients, gap.index, name="cost"
        ),
        loglik=float(-best.fun - len(scaled) * np.log(spread)),
        _gap=gap,
        _signs=(1, -1) if sign is None else (sign,),
        _table=table,
        _regimes=regimes,
        _notes=(doubt,) * bool(is_spurious),
    )


def _spread(margin: pd.Series) -> float:
    """Return the mean distance from the median, which one wild quote moves little."""
    if not (spread := (margin - margin.median()).abs().mean()) > 0:
        raise DataError("The size of the gap never changes, so there are no regimes to tell apart.")
    return float(spread)


class _Parameters(NamedTuple):
    coefficients: Floats  # of the cost: its mean, then the covariates' effects
    scales: Floats  # by regime
    shares: Floats


def _parameters(point: Floats) -> _Parameters:
    odds = np.exp([0.0, *point[-2:]])
    return _Parameters(point[:-5], np.exp(point[-5:-2]), odds / odds.sum())


def _joint_densities(point: Floats, margin: Floats, regressors: Floats) -> Floats:
    """Return log densities by (period, regime). A normal plus a half-normal is skew normal."""
    coefficients, scales, shares = _parameters(point)
    error, beyond = scales[0], _SIDES * scales
    total = np.hypot(error, beyond)
    z = (margin - regressors @ coefficients)[:, None] / total
    normal = -(z**2) / 2 - np.log(total * np.sqrt(2 * np.pi))
    return np.log(2 * shares) + normal + special.log_ndtr(z * beyond / error)


def _starts(margin: Floats, regressors: Floats) -> list[Floats]:
    """The likelihood has a maximum wherever gaps cluster, so try costs across their range."""
    slopes = np.linalg.lstsq(regressors, margin)[0][1:]
    return [
        np.concatenate([[cost], effects, np.log([0.2, 1, 1]), [0, 0]])
        for effects in ([slopes, 0 * slopes] if len(slopes) else [slopes])
        for cost in np.quantile(margin - regressors[:, 1:] @ effects, _STARTS)
    ]


def _standard_errors(minus_loglik: Any, reported: Any, point: Floats, is_free: Any) -> Floats:
    """Apply the delta method. Errors are NaN where the information is singular, or none is free."""
    from statsmodels.tools.numdiff import approx_fprime, approx_hess

    moves, origin = np.eye(len(point))[is_free], np.zeros(is_free.sum())
    information = approx_hess(origin, lambda step: minus_loglik(point + step @ moves), 1e-4)
    slopes = approx_fprime(origin, lambda step: reported(point + step @ moves))
    if np.linalg.eigvalsh(information).min() <= 0:
        return np.full(len(slopes), np.nan)
    errors = np.sqrt(np.diag(slopes @ np.linalg.solve(information, slopes.T)))
    return np.where(errors > 0, errors, np.nan)
