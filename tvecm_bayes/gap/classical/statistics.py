"""Unit-root statistics for many series at once. Series are rows, with any finite value in holes."""

from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import signal

from tvecm_bayes.arrays import Booleans, Floats, Integers
from tvecm_bayes.classical.arma import EDGE, Regression, minimise, regress, span
from tvecm_bayes.classical.regression import (
    quasi_differences,
    step_variances,
    t_ratios,
    trend_columns,
)
from tvecm_bayes.core import kalman
from tvecm_bayes.gap import arma
from tvecm_bayes.gap.design import Design

_RUN_IN = 100
_MOST_DATES = 150
_SHORT_PAST = 4  # doublings; explosive roots rule out a long past
_NONE = 1e-3  # a likelihood ratio below the searches' precision


@dataclass(frozen=True)
class Deterministic:
    """Regressors by (column, period), and candidates of which the best joins them."""

    fixed: Floats
    candidates: Floats | None = None
    shifts: int = 0  # the best candidate's lags that join too

    def chosen(self, series: Floats, seen: Booleans, *roots: float) -> list[Floats]:
        """Return each series' most likely candidate, and its lags, under AR(1)s of these roots."""
        if self.candidates is None:
            return []
        picks, misfits = [], []
        for root in roots or (0.0,):
            basis = np.linalg.qr(quasi_differences(self.fixed, seen, root).T)[0]
            options, left = (quasi_differences(x, seen, root) for x in (self.candidates, series))
            options -= options @ basis @ basis.T
            options /= np.maximum(np.linalg.norm(options, axis=1, keepdims=True), 1e-9)
            left -= left @ basis @ basis.T
            explained = (left @ options.T) ** 2
            jacobian = np.exp(np.log(step_variances(seen, root)).sum() / seen.sum())
            picks.append(explained.argmax(axis=1))
            misfits.append(((left**2).sum(axis=1) - explained.max(axis=1)) * jacobian)
        best = self.candidates[np.choose(np.argmin(misfits, axis=0), picks)]
        return [np.pad(best, ((0, 0), (lag, 0)))[:, : len(seen)] for lag in range(self.shifts + 1)]

    def removed(self, series: Floats, seen: Booleans, root: float = 0.0, *others: float) -> Floats:
        """Return what is left by least squares on quasi-differences; at 0, ordinary ones.

        The ``others`` are further roots that compete in the choice of the candidate alone.
        """
        columns = [*self.fixed, *self.chosen(series, seen, root, *others)]
        ar, ma = np.full((len(series), 1), root), np.ones((len(series), 1))
        own = span(seen)
        cut = [column[..., own] for column in (*columns, series)]
        coefficients = regress(ar, ma, seen[own], cut, doublings=kalman.NO_PAST).coefficients
        return series - sum(coefficients[:, [k]] * column for k, column in enumerate(columns))


def deterministic(design: Design, with_path: bool) -> Deterministic:
    """Return the regressors of the gap's level, and a grid of the paths that it may take."""
    fixed, transition = design.regressors[~design.in_shock[:-1]], design.transition
    if not with_path or transition is None:
        return Deterministic(fixed)
    length, onsets = len(design.seen), transition.onsets
    lags = np.geomspace(0.2, length / 5, 12)
    grid: list[tuple[float, ...]] = [(lag / (1 + lag),) for lag in lags]
    if transition.shape == "abrupt":
        grid = [()]
    elif transition.shape == "cycle":
        cycles = product((0.6, 0.8, 0.9, 0.97), np.geomspace(4, length / 3, 6))
        grid = [(2 * size * np.cos(2 * np.pi / period), -(size**2)) for size, period in cycles]
    onsets = onsets[:: -(-len(onsets) // _MOST_DATES)]
    delta = np.repeat(np.array(grid), len(onsets), axis=0)
    values = {"delta": delta, "later_share": np.zeros((len(delta), transition.numerator_order))}
    paths = transition.paths(values, np.tile(onsets, len(grid)), length)
    return Deterministic(fixed, paths, transition.numerator_order)


class _RootFit(NamedTuple):
    restricted: Floats  # the sums of squares with a unit root...
    free: Floats  # ...and without
    root: Floats


def _fit_with_holes(
    series: Floats, seen: Booleans, lags: int, trend: str, skipped: int
) -> _RootFit:
    """Fit eq. A.1 of Froot, Kim and Rogoff with a unit root and without."""
    series, seen = series[:, span(seen)], seen[span(seen)]
    terms = trend_columns(trend, np.linspace(-1, 1, len(seen))).T
    series = Deterministic(terms).removed(series, seen)

    def residuals(points: Floats, owners: Integers) -> Floats:
        ar, ma = arma.padded_pair(arma.with_root(arma.elements(points, lags)), [1.0], len(points))
        ar[:, :1] += points[:, lags:].sum(axis=1, keepdims=True)  # the root less 1, where free
        columns, in_shock = [*terms, series[owners]], [True] * len(terms) + [False]
        return regress(
            ar, ma, seen, columns, in_shock=in_shock, doublings=_SHORT_PAST, skipped=skipped
        ).residuals

    points, restricted = minimise(residuals, len(seen), np.zeros((1, len(series), lags)), -5, 5)
    points, free = minimise(residuals, len(seen), np.pad(points, ((0, 0), (0, 1)))[None], -5, 5)
    return _RootFit(restricted, free, 1 + points[:, -1])


def dickey_fuller(series: Floats, seen: Booleans, lags: int, trend: str) -> Floats:
    """Return the likelihood ratio on the scale of a t statistic, which it is without holes."""
    if seen[own := span(seen)].all():
        rows = np.arange(own.start + lags + 1, own.stop)
        return t_ratios(series, rows, lags, trend_columns(trend, rows / rows[-1]))
    restricted, free, root = _fit_with_holes(series, seen, lags, trend, lags + 1)
    spare = seen.sum() - 2 * (lags + 1) - trend_columns(trend, np.ones(1)).size
    return np.sign(root - 1) * np.sqrt(spare * np.maximum(restricted / free - 1, 0))


def best_lags(series: Floats, seen: Booleans, trend: str) -> int:
    """Choose one series' lagged changes by BIC, up to Schwert's short limit."""
    most = max(int(min(4 * (seen.sum() / 100) ** 0.25, (seen.sum() - 10) // 4)), 0)
    choices, count = np.arange(most + 1), int(seen.sum()) - most - 1
    if seen[own := span(seen)].all():  # the filter is then least squares, and the fits are nested
        rows = np.arange(own.start + most + 1, own.stop)
        changes = np.diff(series, prepend=0.0)[rows - choices[:, None]]
        terms = trend_columns(trend, rows / rows[-1])
        columns = np.c_[terms, series[rows - 1], changes[1:].T, changes[0]]
        squares = (np.linalg.qr(columns, mode="r")[::-1, -1] ** 2).cumsum()[most::-1]
    else:
        fits = (
            _fit_with_holes(series[None], seen, lags, trend, most + 1) for lags in choices.tolist()
        )
        squares = np.concatenate([fit.free for fit in fits])
    return int(np.argmin(count * np.log(squares.clip(1e-300)) + choices * np.log(count)))


@dataclass(frozen=True)
class Arima:
    """ARMA noise times 1 - root B. A point holds partial autocorrelations, AR and then MA."""

    order: int
    ma_order: int

    def polynomials(self, points: Floats, root: Any) -> tuple[Floats, Floats]:
        ar = arma.with_root(arma.from_partials(arma.elements(points, self.order)), root)
        ma = arma.ma_coefficients(arma.elements(points[:, self.order :], self.ma_order))
        return arma.padded_pair(ar, [1.0, *ma], len(points))

    def starts(self, problems: int) -> Floats:
        """Return white noise and, with moving-average terms, two near cancellations."""
        found = np.zeros((3 if self.ma_order else 1, problems, self.order + self.ma_order))
        if self.ma_order:
            found[1:, :, self.order] = [[-0.8], [0.5]]
            found[1:, :, : min(self.order, 1)] = [[[0.6]], [[-0.4]]]
        return found

    def walks(self, point: Floats, rng: np.random.Generator, count: int, periods: int) -> Floats:
        """Simulate from one point with a unit root and normal shocks."""
        (ar,), (ma,) = self.polynomials(point[None], 1.0)
        shocks = rng.standard_normal((count, _RUN_IN + periods))
        return signal.lfilter(ma, np.r_[1, -ar], shocks)[:, _RUN_IN:]


def shin_fuller(
    series: Floats, seen: Booleans, form: Arima, terms: Deterministic
) -> tuple[Floats, Floats]:
    """Return the gain in exact log likelihood from letting the root fall below 1 - 4 / n.

    The second result is the other parameters' estimate at that root.
    """
    size, highest = form.order + form.ma_order, 1 - 4 / len(seen[span(seen)])
    chosen = terms.chosen(series, seen, highest)

    def residuals(points: Floats, owners: Integers) -> Floats:
        root = points[:, size] if points.shape[1] > size else highest
        columns = [*terms.fixed, *(column[owners] for column in chosen), series[owners]]
        return regress(*form.polynomials(points, root), seen, columns).residuals

    points, restricted = minimise(residuals, len(seen), form.starts(len(series)), -EDGE, EDGE)
    starts = [
        np.c_[points, np.full(len(points), highest)],
        np.c_[0 * points, np.full(len(points), 0.5)],
    ]
    upper = np.r_[np.full(size, EDGE), highest]
    _, free = minimise(residuals, len(seen), np.array(starts[: 2 if size else 1]), -EDGE, upper)
    return _ratio(restricted, free, seen.sum() / 2), points


def integrated(form: Arima, points: Floats, series: Floats, seen: Booleans) -> Regression:
    """Evaluate an ARIMA with one difference. A flat prior on the level makes it exact."""
    columns, past = [np.ones(len(seen)), series], kalman.FINITE_PAST + 3
    return regress(*form.polynomials(points, 1.0), seen, columns, doublings=past, restricted=True)


def overdifferencing(series: Floats, seen: Booleans, order: int) -> tuple[Floats, Floats, Floats]:
    """Return twice the gain in log likelihood from freeing an MA(1) that undoes the difference.

    Also return the estimates of the ARIMA(order, 1, 1) under that null, and without it.
    """
    form, count = Arima(order, 1), len(series)

    def whole(points: Floats) -> Floats:
        return np.pad(points, ((0, 0), (0, order + 1 - points.shape[1])), constant_values=-1.0)

    def residuals(points: Floats, owners: Integers) -> Floats:
        return integrated(form, whole(points), series[owners], seen).residuals

    null, restricted = minimise(residuals, len(seen), np.zeros((1, count, order)), -EDGE, EDGE)
    starts = np.array([np.c_[null, np.full(count, -0.9)], np.zeros((count, order + 1))])
    bound = np.r_[np.full(order, EDGE), 1.0]
    points, free = minimise(residuals, len(seen), starts, -bound, bound)
    points = np.where((free < restricted)[:, None], points, whole(null))
    return _ratio(restricted, free, int(seen.sum()) - 1), whole(null), points


def _ratio(restricted: Floats, free: Floats, weight: float) -> Floats:
    ratio = weight * np.log(restricted / free)
    return np.where(ratio > _NONE, ratio, 0.0)
