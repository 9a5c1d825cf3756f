"""Screen quotes for rounding, repeats and spikes, before any model is fitted."""

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from tvecm_bayes.arrays import Booleans, Floats
from tvecm_bayes.errors import DataError
from tvecm_bayes.parts.part import Sample
from tvecm_bayes.parts.shocks import log_density

FAULTS = ("stale", "rounded", "spikes", "noisy")
# What quotes="auto" takes to matter.
_STALE_SHARE, _STALE_Z = 0.05, 3.0
_COARSE = 0.6  # a step, in usual changes: rounding then adds 6% to their variance
_SPIKE_EVIDENCE = 2.5  # a log Bayes factor
_BENEFIT_OF_DOUBT = 3.0  # log odds
_LARGE = 2.7  # a change, in standard deviations
_TURBULENT, _SPELL = 1.5, 51  # times the usual change, over so many: three standard errors
_ON_GRID = 0.9  # the share of quotes that a step must fit
_GRID_TOLERANCE = 1e-4  # in steps
_LOCAL_WINDOW = 25
# A spike's size is log-normal. Before any is seen, its median is so many usual changes.
SPIKE_MEDIAN, SPIKE_SPREAD = 8.0, 0.8


def change_scale(values: Floats) -> float:
    """Return the standard deviation of changes, which neither spikes nor repeats distort."""
    known = np.flatnonzero(~np.isnan(values))
    sizes = np.abs(np.diff(values[known])) / np.sqrt(np.diff(known))
    if not sizes.any():
        return 0.0
    cap = 4.5 * np.median(sizes[sizes > 0])
    return float(np.sqrt(np.mean(np.minimum(sizes, cap) ** 2)))


def rounding_step(quotes: Floats) -> float:
    """Return the largest step of a grid on which nine quotes in ten lie, or 0 if there is none."""
    distinct, counts = np.unique(quotes[~np.isnan(quotes)], return_counts=True)
    spacings = np.diff(distinct)
    spacings = spacings[spacings > 1e-9 * np.abs(distinct).max(initial=0)]
    if len(spacings) < 2:
        return 0.0
    # A short series may skip every neighbour on a fine grid, so try the usual coins too.
    coins = np.outer(10.0 ** np.arange(-8, 9), [1, 2, 2.5, 5]).ravel()
    coins = coins[(coins <= spacings.max()) & (coins > 1e-7 * np.abs(distinct).max())]
    digits = np.floor(np.log10(spacings))
    _, first, seen = np.unique(
        digits * 1e7 + np.round(spacings / 10**digits * 1e5), return_index=True, return_counts=True
    )
    repeated = spacings[first[np.argsort(-seen)[:5]]]
    origin = distinct[counts.argmax()]
    for step in sorted({*coins, *repeated}, reverse=True):
        fits = is_on_grid(distinct, step, origin)
        # Distinct values too, or one long flat spell would put any grid through itself.
        if counts[fits].sum() >= _ON_GRID * counts.sum() and fits.sum() >= max(3, len(fits) / 2):
            return float(f"{step:.10g}")
    return 0.0


def is_on_grid(quotes: Floats, step: float, origin: float) -> Booleans:
    steps = (quotes - origin) / step
    return np.abs(steps - np.round(steps)) < _GRID_TOLERANCE


def stale_share(quotes: Floats, step: float) -> tuple[float, float]:
    """Return the share of quotes that repeat the last beyond what rounding explains, and its z.

    Rounding leaves the mean absolute change as it is. Laplace changes of that local size give the
    chance of a repeat, and err towards too many.
    """
    changes = np.abs(np.diff(quotes))
    changes = changes[~np.isnan(changes)]
    if not changes.any():
        return 0.0, 0.0
    expected = np.zeros(len(changes))
    if step:
        capped = pd.Series(np.minimum(changes, 4.5 * np.median(changes[changes > 0])) / step)
        size = capped.rolling(_LOCAL_WINDOW, center=True, min_periods=1).mean().to_numpy()
        size = np.maximum(size, capped.mean() / 4)
        expected = 1 + size * np.expm1(-1 / size)
    excess = (changes == 0).sum() - expected.sum()
    variance = (expected * (1 - expected)).sum() + 1
    return float(max(excess, 0) / (1 - expected).sum()), float(excess / np.sqrt(variance))


def _usual_sizes(changes: Floats) -> Floats:
    """Return a robust standard deviation for each change: its own spell's, if that is turbulent."""
    sizes = pd.Series(np.abs(changes) / 0.6745)
    local = sizes.rolling(_SPELL, center=True).median().ffill().bfill()
    return np.where(local > _TURBULENT * sizes.median(), local, sizes.median())


def spike_log_odds(shocks: Floats, persistence: float = 1.0, floor: float = 0.0) -> Floats:
    """Return, for each quote, the log likelihood ratio of a spike against two heavy-tailed shocks.

    ``shocks`` are a market's unexplained changes between its fresh quotes. A spike adds to one and
    takes ``persistence`` times as much from the next. The last quote has no next, and gets 0.
    The shocks' scale is taken to be at least ``floor``.
    """
    size = np.abs(shocks - np.median(shocks))
    usual = max(np.median(size), size.mean() / 3, 0.72 * floor, 1e-300) / 0.72
    local = pd.Series(size).rolling(_LOCAL_WINDOW, center=True, min_periods=1).median() / 0.72
    scale = np.maximum(np.sqrt(local.to_numpy()[:-1] * usual), max(usual / 2, floor))[:, None]
    up, down = shocks[:-1, None] / scale, shocks[1:, None] / scale
    offsets = np.linspace(-4, 4, 17)
    spike = (up - persistence * down) / (1 + persistence**2) + offsets
    magnitude = np.abs(spike * scale / usual) + 1e-9
    score = np.log(magnitude / SPIKE_MEDIAN) / SPIKE_SPREAD
    prior = -(score**2) / 2 - np.log(np.sqrt(2 * np.pi) * SPIKE_SPREAD * magnitude)

    def shock(value: Floats) -> Floats:
        return log_density(value**2, np.array(5.0), 1)

    joint = prior + shock(up - spike) + shock(down + persistence * spike)
    width = np.log((offsets[1] - offsets[0]) * scale / usual / 2)
    odds = logsumexp(joint + width, axis=1) - (shock(up) + shock(down))[:, 0]
    return np.r_[odds, 0.0]


class Grid(NamedTuple):
    """The values that a market's quotes take. A step of 0 stands for none."""

    step: float
    origin: float
    is_of_logs: bool  # whether the logarithms were rounded, and not the prices


class Screen:
    """What a model's quotes look like. Arrays are by (period, series).

    Where the series is the gap between two prices, it has the faults of both.
    """

    def __init__(self, sample: Sample, steps: Mapping[str, float]) -> None:
        self._sample, self._given = sample, steps
        self._prices = sample.prices.values[sample.every]
        self._is_gap = self._prices.shape[1] != sample.values.shape[1]
        self.scale = np.array([change_scale(series) for series in sample.values.T])
        self.scale[self.scale == 0] = self.scale.max() or 1.0
        is_used = np.zeros(len(sample.values), bool)
        is_used[(sample.rows[:, None] - np.arange(sample.depth + 1)).clip(0)] = True
        self.is_used = is_used[:, None] & ~np.isnan(sample.values)

    def faults(self) -> tuple[str, ...]:
        """Name the faults that are common or large enough to matter."""
        found = {
            "stale": any(share >= _STALE_SHARE and z > _STALE_Z for share, z in self._stale_shares),
            "rounded": (self._coarseness > _COARSE).any() or any(self._given.values()),
            "spikes": self._has_spikes(),
        }
        return tuple(fault for fault in FAULTS if found.get(fault))

    @cached_property
    def grids(self) -> list[Grid]:
        table, found = self._sample.prices, []
        for market, own in zip(table.markets, self._prices.T, strict=True):
            own = own[~np.isnan(own)]
            quotes = table.in_user_units(own)
            step = self._given[market] if market in self._given else rounding_step(quotes)
            is_of_logs = table.log and not step and market not in self._given
            if is_of_logs:
                quotes, step = own, rounding_step(own)
            distinct, counts = np.unique(quotes, return_counts=True)
            origin = float(distinct[counts.argmax()]) if len(own) else 0.0
            found.append(Grid(step, origin, is_of_logs))
        return found

    def check_steps(self) -> None:
        if not any(grid.step for grid in self.grids):
            raise DataError(
                "quotes='rounded' finds no step that the quotes are multiples of. Give it as "
                "quote_step, in the prices' own units, or leave 'rounded' out."
            )

    @cached_property
    def width(self) -> Floats:
        """The width of the interval that each quote stands for, on the model's scale."""
        return self._widths.max(axis=1, keepdims=True) if self._is_gap else self._widths

    @property
    def blur(self) -> Floats:
        """The standard deviation that the finer grid adds to a gap, before the coarser rounds it.

        One wider interval would overlap its neighbours, and let a flat path explain them all.
        """
        finer = self._widths.min(axis=1, keepdims=True) * self._is_gap
        return np.broadcast_to(finer / np.sqrt(12), self.width.shape)

    def is_rounded(self, asked: bool) -> Booleans:
        """Mark the series whose rounding is modelled: if not ``asked`` for, where it matters."""
        found = self._rounded_markets(asked)
        return found.any(keepdims=True) if self._is_gap else found

    def rounding(self, asked: bool) -> Callable[..., Floats]:
        """Return the function that rounds simulated series."""
        from tvecm_bayes.parts.simulation import rounded

        step, origin, is_of_logs = np.array(self.grids).T
        if self._is_gap:
            return partial(
                rounded, step=np.median(self.width[self.is_used]), origin=0, in_logs=np.False_
            )
        step = step * self._rounded_markets(asked)
        return partial(
            rounded, step=step, origin=origin, in_logs=self._sample.log * (1 - is_of_logs)
        )

    def describe_steps(self, asked: bool) -> str:
        each = zip(
            self._sample.prices.markets, self.grids, self._rounded_markets(asked), strict=True
        )
        return " and ".join(
            f"{grid.step:g} in {'log ' * grid.is_of_logs}{name}"
            for name, grid, is_on in each
            if is_on
        )

    @cached_property
    def is_repeat(self) -> Booleans:
        """Mark the quotes, in periods that the model explains, that equal the last one given."""
        latest = pd.DataFrame(self._prices).ffill().shift().to_numpy()
        found = (self._prices == latest) & np.isin(np.arange(len(latest)), self._sample.rows)[
            :, None
        ]
        found[0] = False
        return (found.any(axis=1, keepdims=True) if self._is_gap else found) & self.is_used

    @property
    def spike_odds(self) -> Floats:
        return self._spike_screen[0]

    @property
    def may_spike(self) -> Booleans:
        """Mark the quotes beside a large change. The others are too tame to be spikes."""
        return self._spike_screen[2]

    def _rounded_markets(self, asked: bool) -> Booleans:
        is_given = [bool(self._given.get(market)) for market in self._sample.prices.markets]
        return (self._coarseness > (0 if asked else _COARSE / 2)) | is_given

    @cached_property
    def _widths(self) -> Floats:
        table, found = self._sample.prices, np.zeros(self._prices.shape)
        for k, (step, origin, is_of_logs) in enumerate(self.grids):
            if step:
                quotes = (
                    self._prices[:, k] if is_of_logs else table.in_user_units(self._prices[:, k])
                )
                is_on = is_on_grid(quotes, step, origin) | (table.markets[k] in self._given)
                width = step / quotes if table.log and not is_of_logs else step
                found[:, k] = np.where(is_on & ~np.isnan(quotes), width, 0.0)
        return found

    @cached_property
    def _coarseness(self) -> Floats:
        """Each market's typical step, over the usual change in its price or, if less, in a gap."""
        usual = [change_scale(each) for each in (*self._prices.T, *self._sample.gaps.T)]
        markets = self._prices.shape[1]
        smallest = np.minimum(usual[:markets], min(usual[markets:]))
        squares = (self._widths**2).sum(axis=0) / (~np.isnan(self._prices)).sum(axis=0).clip(1)
        return np.sqrt(squares) / np.where(smallest > 0, smallest, np.inf)

    @cached_property
    def _stale_shares(self) -> list[tuple[float, float]]:
        table = self._sample.prices
        return [
            stale_share(own if grid.is_of_logs else table.in_user_units(own), grid.step)
            for own, grid in zip(self._prices.T, self.grids, strict=True)
        ]

    @cached_property
    def _spike_screen(self) -> tuple[Floats, Floats, Booleans]:
        """Return each quote's log odds of a spike, those of its mirror image, and ``may_spike``."""
        values, companions = self._sample.values, self._sample.companions
        (odds, mirrored), is_large = np.zeros((2, *values.shape)), np.zeros(values.shape, bool)
        fresh = np.where(self.is_repeat & (self.width < self.scale), np.nan, values)
        # The other series, without their own spikes, take out the shocks that are shared.
        others = pd.DataFrame(fresh).interpolate(limit_direction="both")
        tame = others.rolling(3, center=True, min_periods=1).median()
        others = others.where((others - tame).abs() < 3 * self.scale, tame).to_numpy()
        for k, series in enumerate(fresh.T):
            seen = np.flatnonzero(~np.isnan(series) & self.is_used[:, k])
            if len(seen) < 8:
                continue
            apart, floor = np.sqrt(np.diff(seen)), np.median(self.width[seen, k]) / 2
            plain = np.diff(series[seen]) / apart
            beside = np.delete(others, k, axis=1) if companions is None else companions[:, [k]]
            shared = np.diff(beside[seen], axis=0) / apart[:, None]
            weight = 1 / np.maximum(np.abs(plain) / self.scale[k], 2)
            shocks = plain - shared @ np.linalg.lstsq(shared * weight[:, None], plain * weight)[0]
            # A spike stands out both in the price itself and against the others.
            for found, sign in (odds, 1.0), (mirrored, -1.0):
                each = [spike_log_odds(changes, sign, floor) for changes in (plain, shocks)]
                found[seen[1:], k] = np.minimum(each[1], each[0] + _BENEFIT_OF_DOUBT)
            for changes in plain, shocks:
                is_jump = np.abs(changes) > _LARGE * np.maximum(_usual_sizes(changes), floor)
                is_large[seen[1:], k] |= is_jump
                is_large[seen[:-1], k] |= is_jump
        return odds, mirrored, is_large

    def _has_spikes(self) -> bool:
        """Heavy tails and turbulence bring large changes in pairs too, but as often of one sign."""
        odds, mirrored = (each[self.is_used] for each in self._spike_screen[:2])
        shares = np.geomspace(0.3 / len(odds), 0.2, 12)[:, None]
        evidence = [
            logsumexp(np.logaddexp(np.log1p(-shares), np.log(shares) + each).sum(axis=1))
            - np.log(12)
            for each in (odds, mirrored)
        ]
        return bool(evidence[0] > _SPIKE_EVIDENCE + 2 * max(evidence[1], 0))
