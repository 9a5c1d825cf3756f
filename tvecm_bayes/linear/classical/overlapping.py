"""Regressions of changes over a step, whose rows overlap (Kuiper et al., eqs. 15 and 16)."""

from copy import copy
from typing import NamedTuple, Self

import numpy as np
from scipy.special import stdtr, stdtrit

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.errors import DataError
from tvecm_bayes.linear.design import Design


class Regression(NamedTuple):
    """Each array but the last is by term, after any axes of samples."""

    estimate: Floats
    standard_error: Floats
    statistic: Floats
    p_value: Floats
    influence: Floats  # (period, term): each row's part in the estimates' error, on the calendar


class Overlapping:
    """The rows with prices at both ends of a step, and with the lags that precede it."""

    def __init__(
        self, design: Design, step: int, gap: tuple[Floats, Floats], hac_lags: int | None
    ) -> None:
        """``gap`` holds the slope and the constant."""
        prices, self.rows = design.prices.values, _rows(design, step)
        used = np.delete(np.arange(len(design.terms)), [] if design.options.has_intercept else 1)
        needed = len(used) + 1 + 2 * step
        if len(self.rows) <= needed:
            raise DataError(
                f"Only {len(self.rows)} periods have prices {step} apart and their lags, and the "
                f"test needs at least {needed + 1}. Use a shorter step, fewer lags or more data."
            )
        self.hac_lags = _default_lags(step, len(self.rows)) if hac_lags is None else hac_lags
        if self.hac_lags is not None and self.hac_lags >= len(self.rows):
            raise ValueError(f"hac_lags must be below the {len(self.rows)} rows, not {hac_lags}.")
        self._design, self._step, self._gap = design, step, gap
        self.changes, before = self._columns(prices)
        sizes = np.linalg.norm(
            design.dynamics.regressors(prices, self.rows - step + 1, *gap), axis=0
        )
        # Seasonal terms can cancel over a step, as months do over a year.
        unexplained = np.abs(np.linalg.qr(before[:, used], mode="r").diagonal())
        used = used[unexplained > 1e-8 * sizes[used]]
        self.terms, self._regressors = [design.terms[k] for k in used], before[:, used]
        self._used = used
        # A Newey-West variance is too small on average, and rests on fewer independent pieces
        # than there are rows. A scaled t law with those two moments is close to Kiefer and
        # Vogelsang's fixed-b law.
        weights = np.linspace(1, 0, (self.hac_lags or 0) + 2)[1:-1]
        share = len(weights) / len(self.rows)
        self.shrinkage = float(np.sqrt(1 - share + share**2 / 3))
        spare = len(self.rows) - len(used) - 1
        self.degrees_of_freedom = spare / float(1 + 2 * weights @ weights)

    def critical_value(self, level: float) -> float:
        """Return the size beyond which a t ratio is significant."""
        return float(-stdtrit(self.degrees_of_freedom, level / 2) / self.shrinkage)

    def on(self, prices: Floats) -> Self:
        """Return the same rows of other prices, by (sample, period, market)."""
        other = copy(self)
        other.changes, before = self._columns(prices)
        other._regressors = before[..., self._used]
        return other

    def regress(self, response: Floats, *first: Floats, terms: int | None = None) -> Regression:
        """Regress on the lagged gap and the short-run terms, with any other regressor first.

        The result is for the first ``terms`` of them.
        """
        regressors = np.concatenate([*(each[..., None] for each in first), self._regressors], -1)
        basis, triangle = np.linalg.qr(regressors)
        weights = basis @ np.linalg.inv(triangle)[..., :terms, :].mT
        rows, size = regressors.shape[-2:]
        residuals = response[..., None] - basis @ (basis.mT @ response[..., None])
        residuals *= np.sqrt(rows / (rows - size))
        estimate, periods = (response[..., None] * weights).sum(-2), len(self._design.extras)
        influence = np.zeros((*weights.shape[:-2], periods, weights.shape[-1]))
        influence[..., self.rows, :] = weights * residuals
        if self.hac_lags is None:
            errors = np.sqrt((residuals**2).mean(axis=-2)) * np.linalg.norm(weights, axis=-2)
        else:
            errors = np.sqrt(np.linalg.diagonal(self.newey_west(influence)))
        p_value = 2 * stdtr(self.degrees_of_freedom, -self.shrinkage * np.abs(estimate / errors))
        return Regression(estimate, errors, estimate / errors, p_value, influence)

    def newey_west(self, influence: Floats) -> Floats:
        """Lags are counted on the calendar, so rows on either side of a hole are not neighbours."""
        width = (self.hac_lags or 0) + 1
        margins = [(0, 0)] * (influence.ndim - 2) + [(width, width - 1), (0, 0)]
        totals = np.pad(influence, margins).cumsum(axis=-2)
        moving = totals[..., width:, :] - totals[..., :-width, :]  # which gives Bartlett's weights
        return moving.mT @ moving / width

    def _columns(self, prices: Floats) -> tuple[Floats, Floats]:
        design, rows, step = self._design, self.rows, self._step
        slope, constant = (np.broadcast_to(each, (*prices.shape[:-2], 1)) for each in self._gap)
        before = design.dynamics.regressors(prices, rows - step + 1, slope, constant)
        for lag in range(step - 1):
            before[..., design.dynamics.extra_terms] += design.extras[rows - lag]
        return prices[..., rows, :] - prices[..., rows - step, :], before


def _default_lags(step: int, rows: int) -> int | None:
    """Newey and West's rule, plus twice the overlap, which their weights would otherwise shrink."""
    return None if step == 1 else min(2 * (step - 1) + int(4 * (rows / 100) ** (2 / 9)), rows - 1)


def _rows(design: Design, step: int) -> Integers:
    lags = design.options.lags
    rows = np.concatenate([stretch[step + lags :] for stretch in design.stretches])
    quoted = ~np.isnan(design.prices.values).any(axis=1)
    lacking = np.isnan(design.extras).any(axis=1).cumsum()
    has_prices = np.all([quoted[rows - lag] for lag in (0, *range(step, step + lags + 1))], axis=0)
    return rows[has_prices & (lacking[rows] == lacking[rows - step])]
