"""The likelihood of the triangular system (García-Hiernaux and Guerrero, eq. 4)."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tvecm_bayes.arrays import Booleans, Floats, Integers
from tvecm_bayes.core import kalman
from tvecm_bayes.gap.classical.likelihood import named_values, ranges, searched_sizes
from tvecm_bayes.gap.classical.optimise import EDGE, Regression, minimise
from tvecm_bayes.gap.classical.result import Simulation
from tvecm_bayes.gap.classical.statistics import Factored
from tvecm_bayes.gap.classical.system_kernel import system_innovations
from tvecm_bayes.gap.design import Design, split
from tvecm_bayes.nulls import wild

_DIFFUSE = 1e4  # the variance of the numéraire's first level, in shocks


@dataclass(frozen=True, eq=False)
class System:
    """Prices by (period, market) with the numéraire first, each in units of its own shocks.

    ``pair`` is any one market's design, which gives the form that all the gaps share. A point
    holds the numéraire's partial autocorrelations, the shocks' factor, and then each gap's own.
    """

    prices: Floats
    pair: Design
    numeraire: Factored
    feedback: int
    slopes: Floats | None  # None where they are estimated
    zero_gaps: bool = False
    anchor: Floats | None = None  # in each market's units, the level at which zero gaps hold

    @property
    def gaps(self) -> int:
        return self.prices.shape[1] - 1

    @cached_property
    def seen(self) -> Booleans:
        return ~np.isnan(self.prices)

    @cached_property
    def centre(self) -> float:
        return float(np.nanmean(self.prices[:, 0]))

    @cached_property
    def shared_sizes(self) -> dict[str, int]:
        own = self.numeraire.order + self.numeraire.ma_order
        return {"numeraire": own, "factor": (self.gaps + 1) * (self.gaps + 2) // 2 - 1}

    @cached_property
    def gap_sizes(self) -> dict[str, int]:
        # The level is the price's long-run mean with the numéraire at its centre.
        return searched_sizes(self.pair.shape_sizes) | {
            "from_numeraire": self.feedback,
            "to_numeraire": self.feedback,
            "slope": int(self.slopes is None),
            "gain": 1,
            "level": int(not self.zero_gaps),
        }

    @cached_property
    def bounds(self) -> Floats:
        shape = ranges(searched_sizes(self.pair.shape_sizes))[:2]
        rest = sum(self.gap_sizes.values()) - shape.shape[1]
        edges = np.repeat([EDGE, np.inf], list(self.shared_sizes.values()))
        own = np.c_[shape, np.outer([-1, 1], np.full(rest, np.inf))]
        return np.c_[np.outer([-1, 1], edges), np.tile(own, self.gaps)]

    def values(self, points: Floats) -> dict[str, Floats]:
        """Name the parameters. Those of the gaps have a row for each point and gap."""
        shared = sum(self.shared_sizes.values())
        own = points[:, shared:].reshape(len(points) * self.gaps, -1)
        values = split(points, self.shared_sizes) | named_values(own, self.gap_sizes)
        if self.slopes is not None:
            values["slope"] = np.tile(self.slopes, len(points))[:, None]
        if self.zero_gaps:
            values["level"] = self.zero_gap_level(values["slope"])
        return values

    def zero_gap_level(self, slope: Floats) -> Floats:
        """Return the level at which a long-run gap is zero, in rows like the slopes'."""
        anchor = np.zeros(self.gaps + 1) if self.anchor is None else self.anchor
        return slope * (self.centre - anchor[0]) + np.resize(anchor[1:], slope.shape)

    def point(self, values: dict[str, Floats]) -> Floats:
        """Undo ``values``."""
        if "cycle_period" in values:
            values = values | {"frequency": 1 / values["cycle_period"]}
        own = np.hstack([values[name] for name, size in self.gap_sizes.items() if size])
        return np.hstack(
            [*(values[name] for name in self.shared_sizes), own.reshape(len(values["factor"]), -1)]
        )

    def means(self, values: dict[str, Floats]) -> Floats:
        """Return the prices' means by (point, period, market), the numéraire at its centre."""
        transition, length = self.pair.transition, len(self.prices)
        assert transition
        done = transition.paths(values, np.repeat(transition.onsets, len(values["gain"])), length)
        means = (values["level"] + values["gain"] * (done - 1)).reshape(-1, self.gaps, length)
        return np.pad(means, ((0, 0), (1, 0), (0, 0)), constant_values=self.centre).mT

    def factor(self, values: dict[str, Floats]) -> Floats:
        """Return the Cholesky factor of the shocks' covariance, over its first element."""
        markets = self.gaps + 1
        factor = np.zeros((len(values["factor"]), markets, markets))
        factor[:, *np.tril_indices(markets)] = np.pad(values["factor"], ((0, 0), (1, 0)))
        each = np.arange(markets)
        factor[:, each, each] = np.exp(factor[:, each, each].clip(-20, 20))
        return factor

    def state_space(self, values: dict[str, Floats]) -> tuple[Floats, Floats]:
        """Return AR coefficients by (point, market, lag), and how unit shocks move the state."""
        first, others = (
            self.numeraire.polynomials(values["numeraire"], 1.0),
            self.pair.polynomials(values),
        )
        rows, markets = len(first[0]), self.gaps + 1
        longest_ma = max(self.numeraire.ma_order, self.pair.ma_order)
        size = max(self.numeraire.order + 1, self.pair.order, longest_ma + 1 + self.feedback)
        ar, ma = np.zeros((2, rows, markets, size))
        for found, own, rest in zip((ar, ma), first, others, strict=True):
            found[:, 0, : own.shape[-1]] = own
            found[:, 1:, : rest.shape[-1]] = rest.reshape(rows, self.gaps, -1)
        loading = ma[..., None] * np.eye(markets)[:, None]
        for lag in range(1, self.feedback + 1):
            outward, back = (
                values[k][:, lag - 1].reshape(rows, -1) for k in ("from_numeraire", "to_numeraire")
            )
            loading[:, 1:, lag:, 0] += ma[:, 1:, :-lag] * outward[..., None]
            loading[:, 0, lag:, 1:] += ma[:, 0, :-lag, None] * back[:, None]
        return ar, loading.reshape(rows, markets * size, markets) @ self.factor(values)

    def evaluate(self, points: Floats, prices: Floats) -> Regression:
        """Filter one table of prices, or one for each point."""
        values = self.values(points)
        ar, loading = self.state_space(values)
        noise, power = loading @ loading.mT, _transition(ar)
        start = noise
        for _ in range(kalman.FINITE_PAST + 2):
            start, power = start + power @ start @ power.mT, power @ power
        level = np.zeros(start.shape[:2])  # the state of a numéraire that stands at 1
        level[:, : ar.shape[2]] = ar[:, 0, ::-1].cumsum(axis=1)[:, ::-1]
        # The past's own share of the level's variance is as unknown as the rest.
        variance = _DIFFUSE * np.maximum(start[:, 0, 0], 1.0)
        start = start + variance[:, None, None] * level[:, None] * level[..., None]
        slopes = np.pad(values["slope"].reshape(len(points), -1), ((0, 0), (1, 0)))
        series = np.ascontiguousarray(np.nan_to_num(prices) - self.means(values))
        found, determinants = system_innovations(ar, noise, start, slopes, series, self.seen)
        determinants -= np.log(start[:, 0, 0])
        count = int(self.seen.sum()) - 1
        return Regression(found.reshape(len(points), -1), np.zeros(0), determinants, count)

    def maximise(self, starts: Floats, prices: Floats, tolerance: float) -> tuple[Floats, Floats]:
        """Solve a problem for each table of prices, from starts by (start, problem, parameter)."""

        def residuals(points: Floats, owners: Integers) -> Floats:
            return self.evaluate(points, prices[owners]).residuals

        return minimise(residuals, starts, *self.bounds, tolerance=tolerance)

    def simulate(self, point: Floats, plan: Simulation) -> Floats:
        """Return tables of prices drawn from the estimate at this point."""
        values, fitted = self.values(point), self.evaluate(point, self.prices)
        shape = 200 + len(self.prices), plan.samples, self.gaps + 1
        shocks = fitted.scale * plan.rng.standard_normal(shape)
        if plan.wild:
            own = zip(fitted.innovations.reshape(self.seen.shape).T, self.seen.T, strict=True)
            sizes = np.column_stack([errors[wild.donors(seen)] for errors, seen in own])
            shocks = (
                np.sign(shocks) * np.pad(sizes, ((200 - wild.RUN_IN, 0), (0, 0)), "wrap")[:, None]
            )
        ar, loading = self.state_space(values)
        step, state, levels = _transition(ar)[0].T, np.zeros((plan.samples, loading.shape[1])), []
        for shock in shocks:
            state = state @ step + shock @ loading[0].T
            levels.append(state[:, :: ar.shape[2]])
        noise = np.stack(levels[200:], axis=1)
        noise[..., 0] += self.prices[self.seen[:, 0], 0][0] - self.centre - noise[:, :1, 0]
        noise[..., 1:] += noise[..., :1] * values["slope"][:, 0]
        return self.means(values) + noise


def _transition(ar: Floats) -> Floats:
    rows, markets, size = ar.shape
    found = np.tile(np.kron(np.eye(markets), np.eye(size, k=1)), (rows, 1, 1)).astype(float)
    for market in range(markets):
        found[:, market * size : (market + 1) * size, market * size] = ar[:, market]
    return found
