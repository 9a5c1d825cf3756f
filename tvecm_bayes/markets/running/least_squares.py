"""Many classical VECMs at once.

Building a model and labelling its estimate take far longer than the arithmetic, which here is
shared between pairs. The numbers are those of ``VECM.maximum_likelihood``. Any pair that is not
plainly sound is left to that method, which then gives the estimate or the reason.
"""

from contextlib import suppress
from numbers import Real
from typing import TYPE_CHECKING

import numpy as np
from scipy.linalg.lapack import dpotrf

from tvecm_bayes.arrays import Floats
from tvecm_bayes.data.calendar import infer_calendar
from tvecm_bayes.data.terms import calendar_terms
from tvecm_bayes.errors import DataError
from tvecm_bayes.linear.measures.integration import shock_measures
from tvecm_bayes.linear.measures.persistence import profile_half_life
from tvecm_bayes.linear.measures.result import NUDGE, standard_error
from tvecm_bayes.markets.recipe import Recipe, default_options
from tvecm_bayes.markets.running.summaries import with_intervals

if TYPE_CHECKING:
    from tvecm_bayes.markets.running.job import Job

_HANDLED = ("lags", "log", "accept", "slope", "trend", "seasons", "errors", "missing")
_CLEARLY_INDEPENDENT = 1e-3


def can_batch(recipe: Recipe) -> bool:
    if (recipe.model, recipe.method) != ("VECM", "maximum_likelihood"):
        return False
    others = [
        (v, recipe.options[k]) for k, v in default_options("VECM").items() if k not in _HANDLED
    ]
    are_plain = all(type(given) is type(usual) and given == usual for usual, given in others)
    return are_plain and isinstance(recipe.options["slope"], Real)


def estimate(job: "Job") -> dict[int, dict[str, float]]:
    """Return the table's numbers for each sound pair, by row."""
    try:
        regressions = _Regressions(job)
        found = {row: each for row in job.pairs if (each := regressions.factor(row)) is not None}
        if not found:
            return {}
        job.model(next(iter(found)))
    except Exception:  # the model alone judges its options, and says what is wrong with them
        return {}
    factors, rows = (np.array(part) for part in zip(*found.values(), strict=True))
    measures = _measures(factors, rows, len(regressions.shared), job.recipe.options["slope"])
    columns = with_intervals(measures, job.recipe.ci_prob)
    table = np.column_stack(list(columns.values())).tolist()
    return {
        row: dict(zip(columns, line, strict=True)) for row, line in zip(found, table, strict=True)
    }


class _Regressions:
    """A job's prices by (market, period), and the regressors that every pair shares."""

    def __init__(self, job: "Job") -> None:
        options, self._job, self._depth = job.recipe.options, job, job.recipe.depth
        self._position = {market: k for k, market in enumerate(job.prices.columns)}
        self._given = job.prices.to_numpy().T.copy()
        self._is_positive = ~(self._given <= 0).any(axis=1) | (not options["log"])
        with np.errstate(invalid="ignore", divide="ignore"):
            self._prices = np.log(self._given) if options["log"] else self._given
            self._changes = np.diff(self._prices, axis=1, prepend=np.nan)
        self._is_whole = ~np.isnan(self._given).any(axis=1)
        dates = job.prices.index
        terms = calendar_terms(dates, trend=options["trend"], seasons=options["seasons"])
        self.shared = np.array([np.ones(len(dates)), *terms.values()])[:, self._depth :].copy()
        self._shared_cross = self.shared @ self.shared.T
        self._keeps_calendar = self._same_calendar(slice(None), np.ones(len(dates), dtype=bool))

    def factor(self, row: int) -> tuple[Floats, int] | None:
        """Return the Cholesky factor of the gap, lags and changes, net of the shared regressors."""
        job, depth, end = self._job, self._depth, self._prices.shape[1]
        pair = [self._position[market] for market in job.pairs[row]]
        if not self._is_positive[pair].all() or end - job.lead < job.recipe.min_overlap:
            return None
        first, second = self._prices[pair, depth - 1 : -1]
        changes = self._changes[pair]
        lagged = [changes[:, depth - lag : end - lag] for lag in (*range(1, depth), 0)]
        own = np.vstack([first - job.recipe.options["slope"] * second, *lagged])
        shared, shared_cross = self.shared, self._shared_cross
        if self._is_whole[pair].all():
            if not self._keeps_calendar:
                return None
        else:
            if not self._is_sound_with_holes(row, pair):
                return None
            complete = ~np.isnan(own).any(axis=0)
            own, shared = own[:, complete], shared[:, complete]
            shared_cross = shared @ shared.T
        size, rows = len(shared), own.shape[1]
        cross = np.zeros((size + len(own),) * 2)
        cross[:size, :size], cross[size:, :size] = shared_cross, own @ shared.T
        cross[size:, size:] = own @ own.T
        factor, failed = dpotrf(cross, lower=True)
        is_clear = (factor.diagonal() > _CLEARLY_INDEPENDENT * np.sqrt(cross.diagonal())).all()
        return (
            (factor[size:, size:], rows) if is_clear and not failed and rows > len(cross) else None
        )

    def _is_sound_with_holes(self, row: int, pair: list[int]) -> bool:
        job, values = self._job, self._given[pair].T
        with suppress(DataError):
            span = job.recipe.span(values, list(job.pairs[row]), job.lead)
            return self._same_calendar(span, ~np.isnan(values[span]))
        return False

    def _same_calendar(self, span: slice, quoted: np.ndarray) -> bool:
        """A pair's own model may skip days on which both markets were closed."""
        dates = self._job.prices.index[span]
        if len(dates) < 3:
            return False
        calendar = infer_calendar(dates, quoted)
        return calendar.period == self._job.recipe.period and len(calendar.index) == len(dates)


def _measures(
    factors: Floats, rows: Floats, shared: int, slope: float
) -> dict[str, tuple[Floats, Floats]]:
    """Return each measure's estimates and standard errors, from factors by (pair, ...)."""
    whitening, count = np.linalg.inv(factors[:, :-2, :-2]), rows[:, None, None]
    effects, shocks = factors[:, -2:, :-2] @ whitening, factors[:, -2:, -2:] / np.sqrt(count)
    terms = effects.shape[-1]
    # Independent axes of the sampling error, by (axis, pair, ...): the effects', then the shocks'.
    scaled = shocks * np.sqrt(count / (count - shared - terms))
    effect_axes = np.einsum("pme,pat->eapmt", scaled, whitening).reshape(-1, *effects.shape)
    left, right = np.triu_indices(2)
    outer = np.einsum("pia,pja->apij", shocks[..., left], shocks[..., right])
    shock_axes = (outer + outer.mT) / np.sqrt(count * (1 + (left == right))[:, None, None, None])
    effects = _nudged(effects, np.concatenate([effect_axes, np.zeros((3, *effects.shape))]))
    unmoved = np.zeros((len(effect_axes), *shocks.shape))
    covariance = _nudged(shocks @ shocks.mT, np.concatenate([unmoved, shock_axes]))
    weights = np.array([[1.0, -slope]])
    values = {
        "half_life": profile_half_life(weights, effects[..., :1], effects[..., 1:], covariance)[
            ..., 0
        ],
        "total_adjustment": slope * effects[..., 1, 0] - effects[..., 0, 0],
        "adjustment[first]": effects[..., 0, 0],
        "adjustment[second]": effects[..., 1, 0],
        **shock_measures(covariance),
    }
    return {name: (each[0], standard_error(each)) for name, each in values.items()}


def _nudged(value: Floats, axes: Floats) -> Floats:
    return np.concatenate([value[None], value + NUDGE * axes, value - NUDGE * axes])
