"""Maximum likelihood for many series at once, as simulated critical values need it.

With the shocks' scale concentrated out, a Gaussian likelihood is a sum of squares: that of the
standardised innovations, each times the geometric mean of their standard deviations.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from tvecm_bayes.arrays import Booleans, Floats, Integers
from tvecm_bayes.core import kalman

# Takes points, and the number of the problem that each belongs to.
type Residuals = Callable[[Floats, Integers], Floats]

EDGE = 1 - 1e-6
_STEP = 1e-6
_MOST_NUMBERS = 500_000  # in one evaluation's residuals


@dataclass(frozen=True)
class Regression:
    """Generalised least squares, a row a series."""

    innovations: Floats  # standardised to the size of one shock, and 0 in holes
    coefficients: Floats
    log_determinant: Floats
    count: int

    @property
    def residuals(self) -> Floats:
        """Those whose sum of squares decides the likelihood."""
        with np.errstate(over="ignore", invalid="ignore"):
            return self.innovations * np.exp(self.log_determinant / (2 * self.count))[:, None]

    @property
    def scale(self) -> Floats:
        return np.sqrt((self.innovations**2).sum(axis=1) / self.count)


def regress(
    ar: Floats,
    ma: Floats,
    seen: Booleans,
    columns: list[Floats],
    *,
    regimes: Integers | None = None,
    in_shock: Any = False,
    doublings: int = kalman.STATIONARY,
    skipped: int = 0,
    restricted: bool = False,
) -> Regression:
    """Regress the last column on the others. Each is one series, or one for each row of ``ma``.

    ``restricted`` integrates the coefficients out under a flat prior.
    """
    rows, size = ma.shape
    stacked = np.empty((rows, len(columns), len(seen)))
    for k, column in enumerate(columns):
        stacked[:, k] = column
    innovations, coefficients, determinants = kalman.least_squares(
        ar.reshape(rows, -1, size),
        ma,
        np.zeros(len(seen) + size, np.int64) if regimes is None else regimes,
        seen,
        stacked,
        np.broadcast_to(in_shock, len(columns)).copy(),
        doublings,
        skipped,
    )
    count = int(seen.sum()) - skipped - restricted * (len(columns) - 1)
    return Regression(
        innovations, coefficients, determinants[:, : 1 + restricted].sum(axis=1), count
    )


def log_likelihood(squares: Any, count: int) -> Any:
    """Return the likelihood at its best scale, from the sum of squares."""
    return -0.5 * count * (np.log(2 * np.pi * squares / count) + 1)


def minimise(
    residuals: Residuals, starts: Floats, lower: Any, upper: Any, *, tolerance: float = 1e-4
) -> tuple[Floats, Floats]:
    """Return each problem's best point and sum of squares, from starts by (start, problem, ...).

    It stops once a step gains less than about ``tolerance`` in log likelihood.
    """
    tries, problems, size = starts.shape
    points = np.clip(starts, lower, upper).reshape(tries * problems, size)
    owners, squares = np.tile(np.arange(problems), tries), np.empty(tries * problems)
    length = residuals(points[:1], owners[:1]).shape[1]
    batch = max(_MOST_NUMBERS // (length * (size + 1)), 1)
    for first in range(0, len(points), batch):
        part = slice(first, first + batch)
        with np.errstate(over="ignore", invalid="ignore"):
            squares[part] = _descend(residuals, points[part], owners[part], lower, upper, tolerance)
    best = squares.reshape(tries, problems).argmin(axis=0) * problems + np.arange(problems)
    return points[best], squares[best]


def jacobian(
    residuals: Residuals, points: Floats, owners: Integers, values: Floats, upper: Any
) -> Floats:
    """Return derivatives by (point, parameter, residual), stepping away from an upper bound."""
    count, size = points.shape
    steps = np.where(points + _STEP > upper, -_STEP, _STEP)
    moved = (points[:, None] + steps[:, None] * np.eye(size)).reshape(-1, size)
    changed = residuals(moved, np.repeat(owners, size)).reshape(count, size, -1)
    changed -= values[:, None]
    changed /= steps[..., None]
    return changed


def _descend(
    residuals: Residuals, points: Floats, owners: Integers, lower: Any, upper: Any, tolerance: float
) -> Floats:
    """Levenberg and Marquardt's method within bounds. It moves ``points`` in place."""
    values = residuals(points, owners)
    squares = np.nan_to_num((values**2).sum(axis=1), nan=np.inf, posinf=np.inf)
    identity, damping = np.eye(points.shape[1]), np.full(len(points), 1e-6)
    active = np.flatnonzero(np.isfinite(squares) & bool(points.shape[1]))
    for _ in range(200):
        if not active.size:
            break
        here = points[active]
        slopes = jacobian(residuals, here, owners[active], values[active], upper)
        gradient = np.nan_to_num((slopes @ values[active, :, None])[..., 0])
        free = ~((here <= lower) & (gradient > 0) | (here >= upper) & (gradient < 0))
        curvature = np.nan_to_num(slopes @ slopes.mT) * free[:, None] * free[..., None]
        scales = np.diagonal(curvature, axis1=1, axis2=2) + 1e-6 * squares[active, None]
        gained, waiting = np.zeros(len(active)), np.arange(len(active))
        for _ in range(8):
            rows = active[waiting]
            damped = (
                curvature[waiting] + identity * (damping[rows, None] * scales[waiting])[:, None]
            )
            step = np.linalg.solve(damped, (gradient * free)[waiting, :, None])[..., 0]
            trial = np.clip(here[waiting] - step, lower, upper)
            tried = residuals(trial, owners[rows])
            gain = squares[rows] - (tried**2).sum(axis=1)
            promised = (step * gradient[waiting]).sum(axis=1)
            better = gain > 0
            points[rows[better]], values[rows[better]] = trial[better], tried[better]
            squares[rows[better]] -= gain[better]
            gained[waiting[better]] = gain[better]
            raised = np.maximum(np.where(better, 4, 10) * damping[rows], 1e-2)
            damping[rows] = np.where(gain > 0.25 * promised, damping[rows] / 5 + 1e-12, raised)
            waiting = waiting[~better & (promised > 1e-13 * squares[rows])]
            if not waiting.size:
                break
        active = active[gained > 2 * tolerance * squares[active] / values.shape[1]]
    return squares


def hessian(function: Callable[[Floats], Floats], centre: Floats, steps: Floats) -> Floats:
    """Return second derivatives by central differences, of a function that takes rows."""
    moves, found = np.diag(steps), np.empty((len(centre), len(centre)))
    for k, move in enumerate(moves):
        corners = [centre + a * move + b * moves for a in (1, -1) for b in (1, -1)]
        values = function(np.concatenate(corners)).reshape(4, -1)
        found[k] = np.array([1, -1, -1, 1]) @ values / (4 * steps[k] * steps)
    return found
