"""What the drawn paths say: in which directions trade is shown, the least costs, and the steps."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from tvecm_bayes.arrays import Booleans, Floats
from tvecm_bayes.blocks.markov import INSIDE, OUTSIDE, PARITY, REVERSE_OUTSIDE, REVERSE_PARITY
from tvecm_bayes.core.summary import interval, interval_settings
from tvecm_bayes.engines.evidence import DECISIVE_ODDS
from tvecm_bayes.trade_cost.design import Design
from tvecm_bayes.trade_cost.equation import Paths

SURE = DECISIVE_ODDS / (1 + DECISIVE_ODDS)
_FEWEST, _LEAST_SHARE = 5, 0.02  # of periods, for trade to count
_CLEAR = 4.0  # noise scales between a gap and the bound that it is clearly short of
_FEWEST_RETURNS = 2  # to a bound, from clearly short of it
_SHARP = 1 / 3  # the most that a bound may move in a period, as a share of a free gap's move
_REACH = 0.98  # the quantile of gaps that a cost is at least, which spares a few wild ones


class Direction(NamedTuple):
    """Trade to one market. Arrays are by (draw, period)."""

    design: Design
    market: int
    paths: Paths
    values: Mapping[str, Floats]

    @property
    def name(self) -> str:
        return self.design.markets[self.market]

    @property
    def sign(self) -> int:
        return 1 - 2 * self.market

    @property
    def is_main(self) -> bool:
        return self.market == self.design.main

    @property
    def ratio(self) -> Floats:
        """Its cost over the main direction's, by draw; 1 where the model has no such trade."""
        ones = np.ones(len(self.paths.cost))
        return ones if self.is_main else self.values.get("cost_ratio", ones)

    @property
    def cost(self) -> Floats:
        return self.ratio[:, None] * self.paths.cost

    @property
    def at_parity(self) -> Booleans:
        return self.paths.regime == (PARITY if self.is_main else REVERSE_PARITY)

    @property
    def outside(self) -> Booleans:
        return self.paths.regime == (OUTSIDE if self.is_main else REVERSE_OUTSIDE)

    @property
    def premium(self) -> Floats:
        """The market's price less the other's, by period."""
        return self.sign * self.design.gap

    @property
    def noise(self) -> Floats:
        """How far a gap at parity usually is from the cost, as a column."""
        lasting = self.values["noise_scale"] / np.sqrt(1 - self.values["noise_memory"] ** 2)
        return np.hypot(lasting, self.design.least_scale)[:, None]

    def rests(self, periods: Booleans) -> Booleans:
        """Say by draw whether the gap is at parity in enough of these periods."""
        enough = max(_FEWEST, _LEAST_SHARE * len(self.design.rows))
        return self.at_parity[:, periods].sum(axis=1) >= enough

    def has_bound(self) -> bool:
        """Say whether the prices alone show trade, by a bound that the gap keeps returning to.

        A gap that is merely steady may be a difference in quality. And a cost that may move can
        pass any calm spell off as parity, so the bound must move far less than a free gap does.
        """
        rows, values = self.design.rows, self.values
        cost, at_parity = self.cost[:, rows], self.at_parity[:, rows]
        drift = values.get("has_drift", 0) * values.get("drift_scale", 0) * cost.mean(axis=1)
        is_sharp = np.hypot(self.noise[:, 0], drift) < _SHARP * values["inside_scale"]
        is_short = self.premium[rows] < cost - _CLEAR * self.noise
        spent = (is_short & (self.paths.regime[:, rows] == INSIDE)).cumsum(axis=1)
        returns = [
            np.count_nonzero(np.diff(own[at])) for own, at in zip(spent, at_parity, strict=True)
        ]
        is_bound = is_sharp & (np.array(returns) >= _FEWEST_RETURNS)
        is_bound &= self.rests(~np.isnan(self.design.gap)) & (
            np.median(cost, axis=1) > self.noise[:, 0]
        )
        return bool(is_bound.mean() >= SURE)

    def shown_by(self) -> str:
        """Name what shows that goods go this way, at a cost that the gap reveals; or nothing."""
        design, quoted = self.design, ~np.isnan(self.design.gap)
        if (
            design.flows is not None
            and self.rests(quoted & (design.flows == self.sign)).mean() >= SURE
        ):
            return "flows"
        if design.importer == self.market and self.rests(quoted).mean() >= 0.5:
            return "importer"
        return "prices" if self.has_bound() else ""

    def least_cost(self) -> Floats:
        """Return by period a cost below which the gaps that were seen would have made trade pay.

        It is a share of the drawn cost, so that the prior on a cost never reached adds nothing.
        """
        rows, cost = self.design.rows, self.cost
        seen = np.where(self.outside, cost, self.premium - 2 * self.noise)[:, rows].clip(0)
        shares = seen / np.maximum(cost[:, rows], self.design.least_scale)
        least = np.quantile(shares, _REACH, axis=1, keepdims=True).clip(0, 1) * cost
        if self.design.importer == 1 - self.market:  # its cost need not move with the importer's
            least = np.minimum(least, np.quantile(seen, _REACH, axis=1, keepdims=True))
        return np.quantile(least, (1 - interval_settings()[0]) / 2, axis=0)


def link_probability(directions: Sequence[Direction]) -> float:
    """Weigh linked prices against two that each answer only their own past.

    The odds start even. Unrelated prices seldom show a bound, which so counts as decisive odds.
    """
    log_odds = np.log(DECISIVE_ODDS) * any(each.has_bound() for each in directions)
    return float(special.expit(log_odds + directions[0].design.log_link_factor))


class Change(NamedTuple):
    """A step. Its dates are rows, and its sizes are by draw that has it."""

    date: int
    earliest: int
    latest: int
    sizes: Floats
    probability: float


def changes(direction: Direction) -> list[Change]:
    """Return the steps that are more probable than not.

    Draws differ on a step's date, so steps of one sign that lie close together count as one.
    """
    found, steps = [], direction.paths.step
    reach = max(6, steps.shape[1] // 20)
    for sign in (1, -1):
        own = np.where(sign * steps > 0, steps, 0.0)
        while (chances := pd.Series((own != 0).mean(axis=0))).sum() >= 0.5:
            near = chances.rolling(2 * reach + 1, center=True, min_periods=1).sum()
            if near.max() < 0.5:
                break
            middle = int(near.to_numpy().argmax())
            first = max(middle - reach, 0)
            peak = first + int(chances.to_numpy()[first : middle + reach + 1].argmax())
            first = max(peak - reach, 0)
            window = own[:, first : peak + reach + 1]
            if (has_one := window.any(axis=1)).mean() >= 0.5:
                rows = first + np.abs(window[has_one]).argmax(axis=1)
                earliest, row, latest = map(round, interval(rows))
                sizes = (direction.ratio * window.sum(axis=1))[has_one]
                found.append(Change(row, earliest, latest, sizes, float(has_one.mean())))
            window[:] = 0
    return sorted(found, key=lambda each: each.date)
