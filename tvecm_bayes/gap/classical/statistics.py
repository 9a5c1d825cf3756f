"""Unit-root statistics for many series at once. Series are rows, with any finite value in holes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tvecm_bayes.arrays import Booleans, Floats, Integers
from tvecm_bayes.core import kalman
from tvecm_bayes.gap import arma
from tvecm_bayes.gap.classical.optimise import EDGE, Regression, minimise, regress
from tvecm_bayes.nulls.dickey_fuller import t_ratios

RUN_IN = 100
_SHORT_PAST = 4  # doublings; explosive roots rule out a long past
_NONE = 1e-3  # a likelihood ratio below the searches' precision


def span(seen: Booleans) -> slice:
    """Return the periods from the first known value to the last."""
    known = np.flatnonzero(seen)
    return slice(known[0], known[-1] + 1)


def trend_columns(trend: str, length: int) -> Floats:
    return np.vander(np.linspace(-1, 1, length), len(trend) * (trend != "n"), True).T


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
            jacobian = np.exp(np.log(_step_variances(seen, root)).sum() / seen.sum())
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


def quasi_differences(series: Floats, seen: Booleans, root: float) -> Floats:
    """Whiten the known values as an AR(1) that starts from 0."""
    known, steps = series[:, seen], np.diff(np.flatnonzero(seen))
    known[:, 1:] -= root**steps * known[:, :-1]
    known[:, 1:] /= np.sqrt(_step_variances(seen, root))
    return known


def _step_variances(seen: Booleans, root: float) -> Floats:
    """Return an AR(1)'s variance from each known value to the next, for unit shocks."""
    return (1 - root ** (2 * np.diff(np.flatnonzero(seen)))) / (1 - root**2)


def _changes_model(
    series: Floats, seen: Booleans, lags: int, trend: str, skipped: int
) -> tuple[Floats, Floats, Floats, int]:
    """Fit eq. A.1 of Froot, Kim and Rogoff with a unit root and without.

    Return the two sums of squares, the estimated root, and the number of values explained.
    """
    series, seen = series[:, span(seen)], seen[span(seen)]
    terms = trend_columns(trend, len(seen))
    series = Deterministic(terms).removed(series, seen)

    def residuals(points: Floats, owners: Integers) -> Floats:
        shape, changes = (len(points),), arma.elements(points, lags)
        ar = arma.padded(arma.with_root(changes), shape, lags + 1)
        ar[:, :1] += points[:, lags:].sum(axis=1, keepdims=True)  # the root less 1, where free
        return regress(
            ar,
            arma.padded([1.0], shape, lags + 1),
            seen,
            [*terms, series[owners]],
            in_shock=[True] * len(terms) + [False],
            doublings=_SHORT_PAST,
            skipped=skipped,
        ).residuals

    points, restricted = minimise(residuals, np.zeros((1, len(series), lags)), -5, 5)
    points, free = minimise(residuals, np.pad(points, ((0, 0), (0, 1)))[None], -5, 5)
    return restricted, free, 1 + points[:, -1], int(seen.sum()) - skipped


def dickey_fuller(series: Floats, seen: Booleans, lags: int, trend: str) -> Floats:
    """Return the likelihood ratio on the scale of a t statistic, which it is without holes."""
    if seen[own := span(seen)].all():
        rows = np.arange(own.start + lags + 1, own.stop)
        return t_ratios(series, rows, lags, trend_columns(trend, len(rows)).T)
    restricted, free, root, count = _changes_model(series, seen, lags, trend, lags + 1)
    spare = count - lags - 1 - len(trend_columns(trend, 1))
    return np.sign(root - 1) * np.sqrt(spare * np.maximum(restricted / free - 1, 0))


def best_lags(series: Floats, seen: Booleans, trend: str) -> int:
    """Choose one series' lagged changes by BIC, up to Schwert's short limit."""
    most = max(int(min(4 * (seen.sum() / 100) ** 0.25, (seen.sum() - 10) // 4)), 0)
    choices, count = np.arange(most + 1), int(seen.sum()) - most - 1
    if seen[own := span(seen)].all():  # the filter is then least squares, and the fits are nested
        rows = np.arange(own.start + most + 1, own.stop)
        changes = np.diff(series, prepend=0.0)[rows - choices[:, None]]
        columns = np.c_[trend_columns(trend, count).T, series[rows - 1], changes[1:].T, changes[0]]
        squares = (np.linalg.qr(columns, mode="r")[::-1, -1] ** 2).cumsum()[most::-1]
    else:
        fits = [
            _changes_model(series[None], seen, lags, trend, most + 1) for lags in range(most + 1)
        ]
        squares = np.array([fit[1][0] for fit in fits])
    return int(np.argmin(count * np.log(squares.clip(1e-300)) + choices * np.log(count)))


@dataclass(frozen=True)
class Factored:
    """ARMA noise times 1 - root B. A point holds partial autocorrelations, AR and then MA."""

    order: int
    ma_order: int

    def polynomials(self, points: Floats, root: Any) -> tuple[Floats, Floats]:
        ar = arma.with_root(arma.from_partials(arma.elements(points, self.order)), root)
        ma = arma.ma_coefficients(arma.elements(points[:, self.order :], self.ma_order))
        shape, size = (len(points),), max(self.order, self.ma_order) + 1
        return arma.padded(ar, shape, size), arma.padded([1.0, *ma], shape, size)

    def starts(self, problems: int) -> Floats:
        """Return white noise and, with moving-average terms, two near cancellations."""
        found = np.zeros((3 if self.ma_order else 1, problems, self.order + self.ma_order))
        if self.ma_order:
            found[1:, :, self.order] = [[-0.8], [0.5]]
            found[1:, :, : min(self.order, 1)] = [[[0.6]], [[-0.4]]]
        return found

    def walks(self, point: Floats, shocks: Floats) -> Floats:
        """Simulate from one point with a unit root. The shocks begin with a run-in."""
        ar, ma = self.polynomials(np.repeat(point[None], len(shocks), axis=0), 1.0)
        regimes = np.zeros(shocks.shape[1] + ma.shape[1], np.int64)
        return kalman.simulate(ar[:, None], ma, regimes, 0 * ma, shocks)[:, RUN_IN:]


def shin_fuller(
    series: Floats, seen: Booleans, form: Factored, terms: Deterministic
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

    points, restricted = minimise(residuals, form.starts(len(series)), -EDGE, EDGE)
    starts = [
        np.c_[points, np.full(len(points), highest)],
        np.c_[0 * points, np.full(len(points), 0.5)],
    ]
    upper = np.r_[np.full(size, EDGE), highest]
    _, free = minimise(residuals, np.array(starts[: 2 if size else 1]), -EDGE, upper)
    return _ratio(restricted, free, seen.sum() / 2), points


def integrated(form: Factored, points: Floats, series: Floats, seen: Booleans) -> Regression:
    """Evaluate an ARIMA with one difference. A flat prior on the level makes it exact."""
    columns, past = [np.ones(len(seen)), series], kalman.FINITE_PAST + 3
    return regress(*form.polynomials(points, 1.0), seen, columns, doublings=past, restricted=True)


def overdifferencing(series: Floats, seen: Booleans, order: int) -> tuple[Floats, Floats, Floats]:
    """Return twice the gain in log likelihood from freeing an MA(1) that undoes the difference.

    Also return the estimates of the ARIMA(order, 1, 1) under that null, and without it.
    """
    form, count = Factored(order, 1), len(series)

    def whole(points: Floats) -> Floats:
        return np.pad(points, ((0, 0), (0, order + 1 - points.shape[1])), constant_values=-1.0)

    def residuals(points: Floats, owners: Integers) -> Floats:
        return integrated(form, whole(points), series[owners], seen).residuals

    null, restricted = minimise(residuals, np.zeros((1, count, order)), -EDGE, EDGE)
    starts = np.array([np.c_[null, np.full(count, -0.9)], np.zeros((count, order + 1))])
    bound = np.r_[np.full(order, EDGE), 1.0]
    points, free = minimise(residuals, starts, -bound, bound)
    points = np.where((free < restricted)[:, None], points, whole(null))
    return _ratio(restricted, free, int(seen.sum()) - 1), whole(null), points


def _ratio(restricted: Floats, free: Floats, weight: float) -> Floats:
    ratio = weight * np.log(restricted / free)
    return np.where(ratio > _NONE, ratio, 0.0)
