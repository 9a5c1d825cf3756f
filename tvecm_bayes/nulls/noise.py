"""One series' short-run dynamics, under a unit root and without one.

A random walk seen through much noise has a moving average near -1, and at -1 it is stationary.
No test can allow for every such walk and still reject, so the moving average is bounded, and a
walk that fits almost as well as the chosen one is kept as a *rival*, to check each rejection.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import signal

from tvecm_bayes.arrays import Booleans, Floats, Integers
from tvecm_bayes.nulls import wild
from tvecm_bayes.nulls.arma_fit import maximise, polynomials

# These are in log likelihood, where a lag costs 1 as in AIC. models/sizes.py shows what they give.
# A root below 1 must gain this much to decide the orders: alone, and with lags that mimic noise.
_PRICES_OF_A_ROOT = 2.3, 3.3
_RIVAL_MARGIN = 0.75
_PRICE_OF_A_LAG = 1.5  # under stationarity, about that of Hannan and Quinn
_MA_MARGIN = 1.25  # over the square root of the length: how near to 1 a moving average may come
_STRONGEST_MA = 0.9  # in the null itself; a walk beyond it is only a rival
_LONGEST_WITH_MA = 2
_EDGE, _NO_ROOT = 0.99, 1 - 1e-6


@dataclass(frozen=True, eq=False)
class Noise:
    """A fitted ARMA, with its shocks. ``order`` counts any unit root."""

    point: Floats
    ma_order: int
    loglik: float
    coefficients: Floats  # of the regressors
    shocks: Floats  # by period, the run-in and the holes included
    start: float  # the first known value, less the regressors' effect
    first: int  # its place
    places: Integers  # each period's place among those that are simulated

    @property
    def order(self) -> int:
        return len(self.point) - 1

    @property
    def integrated(self) -> bool:
        return bool(self.point[0] == 1)

    @property
    def score(self) -> float:
        price = 0.0 if self.integrated else _PRICES_OF_A_ROOT[self.order > 1]
        return self.loglik - self.order - self.ma_order - price

    @property
    def lasting_share(self) -> float:
        """How much of a shock a walk keeps for good."""
        return float((1 + self.point[-1]) / np.prod(1 + self.point[1:-1]))

    def __str__(self) -> str:
        orders = f"{self.order - self.integrated}, {self.integrated:d}, {self.ma_order}"
        average = f" with a moving average of {self.point[-1]:.2f}" * self.ma_order
        return f"ARIMA({orders}){average}"

    def simulate(self, signs: Floats) -> Floats:
        """Return series by (sample, period). A walk starts where the data do."""
        ar, ma = polynomials(self.point)
        shocks = signs[:, : len(self.shocks)] * self.shocks
        paths = signal.lfilter(ma, np.r_[1, -ar[0]], shocks)[:, wild.RUN_IN :]
        return (paths - (paths[:, [self.first]] - self.start) * self.integrated)[:, self.places]


class Dynamics:
    """The noise that a series has about a constant and other regressors, each by period.

    The periods between ``stretches`` are left out, so that a closure is one step.
    """

    def __init__(
        self,
        series: Floats,
        seen: Booleans,
        regressors: Sequence[Floats] = (),
        stretches: Sequence[Integers] | None = None,
    ) -> None:
        calendar = np.arange(len(seen))
        periods = calendar if stretches is None else np.unique(np.concatenate(stretches))
        self._places, seen = (
            periods.searchsorted(calendar).clip(max=len(periods) - 1),
            seen[periods],
        )
        known = np.flatnonzero(seen)
        self._first, span = int(known[0]), slice(known[0], known[-1] + 1)
        self._seen, count = seen[span].copy(), len(known)
        columns = np.array([*regressors, series])[:, periods[span]]
        self._origin = columns[:, 0].copy()
        columns = np.where(self._seen, columns - self._origin[:, None], 0.0)
        self._columns = np.ascontiguousarray(np.vstack([np.ones(len(self._seen)), columns]))
        after_the_first = seen & (np.arange(len(seen)) > self._first)
        self._donors = wild.donors(after_the_first) - self._first
        self._spare = count - len(columns)
        self._most = max(int(min(4 * (count / 100) ** 0.25, (self._spare - 10) // 6)), 0)
        self._bound = 1 - _MA_MARGIN / np.sqrt(count)

    @cached_property
    def walk(self) -> Noise:
        """The null of a unit root."""
        best = self._walks[self._chosen.order, self._chosen.ma_order]
        if best.point[-1] >= -_STRONGEST_MA:
            return best
        return self._fit([best.point], 1, 1, 1, _STRONGEST_MA)

    @property
    def rival(self) -> Noise:
        """The walk, among those that fit nearly as well, that looks most like a closing gap."""
        close = [w for w in self._walks.values() if w.score > self._chosen.score - _RIVAL_MARGIN]
        return min([self.walk, *close], key=lambda walk: min(walk.point[-1], 0))

    @cached_property
    def stationary(self) -> Noise:
        """The null of no unit root. Its root is kept from 1, or it would fit any walk."""
        best = max(self._closing, key=_closing_score)
        return self._fit([best.point], best.ma_order, -_EDGE, self._highest_root)

    @cached_property
    def slower(self) -> Noise:
        """A stationary rival that fits nearly as well, and whose mean is harder to pin down.

        It has the orders with the longest memory, and a root one standard error higher.
        """
        least = max(map(_closing_score, self._closing)) - _PRICE_OF_A_LAG
        close = [noise for noise in self._closing if _closing_score(noise) > least]
        best = max(close, key=lambda noise: (1 + noise.point[-1]) / np.prod(1 - noise.point[:-1]))
        root = best.point[0] + np.sqrt((1 - best.point[0] ** 2) / self._spare)
        root = min(root, self._highest_root)
        return self._fit([best.point], best.ma_order, root, root)

    @property
    def _highest_root(self) -> float:
        return (1 + self._bound) / 2

    @cached_property
    def _closing(self) -> list[Noise]:
        fits = list(self._autoregressions.values())
        for noise in fits[: min(self._most, _LONGEST_WITH_MA)]:
            slow = np.r_[0.9, self._walks[noise.order, 1].point[1:]]
            fits.append(self._fit([noise.point, slow], 1, -_EDGE, _NO_ROOT))
        return fits

    @cached_property
    def _chosen(self) -> Noise:
        fits = *self._walks.values(), *self._autoregressions.values()
        return max(fits, key=lambda noise: noise.score)

    @cached_property
    def _autoregressions(self) -> dict[int, Noise]:
        found, point = {}, np.array([0.7])
        for order in range(1, self._most + 2):
            found[order] = self._fit([np.r_[point, 0]], 0, -_EDGE, _NO_ROOT)
            point = found[order].point
        return found

    @cached_property
    def _walks(self) -> dict[tuple[int, int], Noise]:
        """By the orders. Beside a unit root, the changes' partials have their signs reversed."""
        found, point = {}, np.ones(1)
        for order in range(1, self._most + 2):
            found[order, 0] = self._fit([np.r_[point, 0]], 0, 1, 1)
            point = found[order, 0].point
            if self._most and order <= _LONGEST_WITH_MA + 1:
                levels = self._autoregressions[order - 1].point[:-1] if order > 1 else np.zeros(0)
                found[order, 1] = self._fit([point, np.r_[1, -levels, -1]], 1, 1, 1)
        return found

    def _fit(
        self,
        starts: list[Floats],
        ma_order: int,
        lowest: float,
        highest: float,
        ma_bound: float = 1,
    ) -> Noise:
        """Fit from each start, with the first partial autocorrelation between two bounds."""
        upper = np.full(len(starts[0]), _EDGE)
        upper[-1] = min(self._bound, ma_bound) * ma_order
        lower = -upper
        lower[0], upper[0] = lowest, highest
        points = [np.clip(start, lower, upper) for start in starts]
        fits = [(*maximise(p, lower, upper, self._columns, self._seen), p) for p in points]
        squares, coefficients, shocks, point = min(fits, key=lambda fit: fit[0])
        return Noise(
            point,
            ma_order,
            -self._spare / 2 * np.log(squares),
            coefficients[1:],
            shocks[self._donors],
            self._origin[-1] - self._origin[:-1] @ coefficients[1:],
            self._first,
            self._places,
        )


def _closing_score(noise: Noise) -> float:
    return noise.loglik - _PRICE_OF_A_LAG * (noise.order + noise.ma_order)
