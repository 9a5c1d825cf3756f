"""The gap laid out for the filter, with what every explanation takes as known."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

from tvecm_bayes.analysis.link import log_bayes_factor, pair_table
from tvecm_bayes.arrays import Booleans, Floats, Integers
from tvecm_bayes.core.words import counted, number
from tvecm_bayes.data.calendar import Calendar
from tvecm_bayes.data.prices import PriceTable
from tvecm_bayes.data.terms import calendar_terms
from tvecm_bayes.errors import DataError
from tvecm_bayes.parts.quote_faults import change_scale, rounding_step, stale_share

_WILD = 3.5  # standard deviations
_REVERTS = 0.7  # the chance that a wild move is undone by the next
_FEWEST_ROWS = 10
_MOST_KNOWN = 0.9


class News(NamedTuple):
    """What a period shows when one market's quote is stale: the other market's move.

    That move is scored apart from the gap's model, since it is the same under every explanation. It
    also tells part of the true gap's shock, which the filter takes in. Sizes are in usual changes.
    """

    log_densities: Floats  # by period: of the quoted gap, in the rows with a repeat
    shock: Floats  # the expected shock to the true gap
    known_share: Floats  # of that shock's variance

    @property
    def log_density(self) -> float:
        return float(self.log_densities.sum())


def read_news(parts: Floats, repeat: Booleans, sticky: Booleans) -> News:
    """``parts`` are the two terms of the gap, by (period, market); ``sticky`` is by market."""
    gap = parts.sum(axis=1)
    log_densities, shock, known_share = np.zeros((3, len(gap)))
    quoted = np.flatnonzero(~np.isnan(gap))
    moved = np.zeros(parts.shape, bool)
    moved[quoted] = np.vstack([[True, True], np.diff(parts[quoted], axis=0) != 0])
    fresh = moved | (~sticky & ~np.isnan(parts) & ~np.isnan(gap)[:, None])
    sound = fresh.all(axis=1)
    for k in (0, 1):
        rows = np.flatnonzero(fresh[:, k])
        ages, before, rows = np.diff(rows), rows[:-1], rows[1:]
        if not (scored := (repeat & moved[:, k])[rows]).any():
            continue
        level = gap[before] - np.median(gap[before])
        changes = parts[rows, k] - parts[before, k]
        surprises, density, calm = _score(changes, ages, level)
        log_densities[rows[scored]] += density[scored]
        clear = calm & (ages == 1) & sound[rows] & sound[before]
        loading, share = _loading(surprises[clear], (gap[rows] - gap[before])[clear], level[clear])
        shock[rows[scored & calm]] = loading * surprises[scored & calm]
        known_share[rows[scored & calm]] = share
    return News(log_densities, shock, known_share)


def _score(changes: Floats, ages: Integers, level: Floats) -> tuple[Floats, Floats, Booleans]:
    """Return a market's surprises, their log densities, and which are no part of a spike.

    The density must match the gap's model in its allowances, or it would count against staleness.
    So it is Student-t about a regression, with a smoothed variance and room for wild quotes.
    """
    usual = change_scale(np.r_[0.0, np.cumsum(changes / np.sqrt(ages))]) ** 2
    wild = changes**2 > _WILD**2 * usual * ages
    last = np.r_[0.0, changes[:-1]]
    wild &= ~(np.r_[False, wild[:-1]] & (np.abs(changes + last) < np.abs(last) / 2))
    after = np.r_[False, wild[:-1]]
    calm = (changes**2 <= _WILD**2 * usual * ages) & ~after
    terms = np.column_stack([ages, level, last * np.r_[False, calm[:-1]]])
    surprises = changes
    if calm.sum() >= _FEWEST_ROWS:
        surprises = changes - ~after * (terms @ np.linalg.lstsq(terms[calm], changes[calm])[0])
    squares = np.minimum(surprises**2 / ages, 25 * usual)
    candidates = []
    for rate, tails, spikes in product((1e-9, 0.03, 0.1, 0.25), (3, 5, 10, 50), (False, True)):
        own = np.where(spikes & ~calm, usual, squares)
        smooth = pd.Series(np.r_[own.mean(), own[:-1]]).ewm(alpha=rate, adjust=False).mean()
        scale = np.sqrt((0.98 * smooth.to_numpy() + 0.02 * usual) * ages * (tails - 1.5) / tails)
        density = stats.t.pdf(surprises, tails, scale=scale)
        if spikes:
            density += wild.mean() * (stats.t.pdf(surprises, 2, scale=6 * scale) - density)
            density += (
                _REVERTS * after * (stats.t.pdf(changes + last, 5, scale=1.3 * scale) - density)
            )
        candidates.append(np.log(density + 1e-300))
    return surprises, max(candidates, key=np.sum), calm


def _loading(surprises: Floats, changes: Floats, level: Floats) -> tuple[float, float]:
    """Regress the gap's changes on a market's surprises. Return the slope and its partial R²."""
    kept = np.abs(changes) < _WILD * change_scale(np.r_[0.0, np.cumsum(changes)])
    if (count := int(kept.sum())) < _FEWEST_ROWS:
        return 0.0, 0.0
    terms, both = np.column_stack([np.ones(count), level[kept]]), np.c_[surprises, changes][kept]
    x, y = (both - terms @ np.linalg.lstsq(terms, both)[0]).T
    share = (x @ y) ** 2 / (x @ x * (y @ y) + 1e-300)
    shrink = max(1 - (1 - share) / (share * (count - 3) + 1e-300), 0.0)  # James and Stein's
    return float(shrink * (x @ y) / (x @ x + 1e-300)), float(min(shrink * share, _MOST_KNOWN))


_CYCLES = (4, 12, 52)  # the lengths of a year that undated prices may have
_MOST_PHASES = 53
_FEWEST_YEARS = 3
_LEVEL = 1e-4  # of the test for a pattern
_HUBER = 2.5


@dataclass(frozen=True)
class Seasons:
    """Methods take an index that starts as the gap's does, and may run on past it.

    A margin that steps up at each harvest leaves the gap in two heaps, which a band would explain
    better than two waves do. So such a pattern is estimated first, and every explanation takes it
    as known.
    """

    length: float = 0.0  # the periods in a year, or 0 if the prices can show no season
    effects: Floats | None = None  # the pattern, by period of the year

    @classmethod
    def of(cls, gap: Floats, calendar: Calendar, first: int) -> Self:
        """``gap`` starts at row ``first`` of the calendar, and is NaN where it is unknown."""
        index = calendar.index[first:]
        if isinstance(index, pd.DatetimeIndex):
            days = (index[-1] - index[0]).days
            length = 365.25 * (len(index) - 1) / days if days >= 700 else 0.0
            found = cls(length if length > 1.9 else 0.0)
        else:
            found = cls(0.0 if calendar.period == "year" else _likeliest_cycle(gap))
        if not 4 <= round(found.length) <= min(_MOST_PHASES, len(gap) / _FEWEST_YEARS):
            return found
        return replace(found, effects=_pattern(gap, found._phases(index), round(found.length)))

    def waves(self, index: pd.Index) -> Floats:
        """Return two harmonics of the year, by (row, wave)."""
        if not self.length:
            return np.zeros((len(index), 4))
        if isinstance(index, pd.DatetimeIndex):
            return np.column_stack([*calendar_terms(index, trend=False, seasons=2).values()])
        angle = 2 * np.pi * np.arange(len(index)) / self.length
        return np.column_stack([wave(k * angle) for k in (1, 2) for wave in (np.sin, np.cos)])

    def pattern(self, index: pd.Index) -> Floats:
        return np.zeros(len(index)) if self.effects is None else self.effects[self._phases(index)]

    def _phases(self, index: pd.Index) -> Integers:
        angle, count = np.arctan2(*self.waves(index).T[:2]), round(self.length)
        return np.round((angle - angle[0]) / (2 * np.pi) * count).astype(int) % count


def _pattern(gap: Floats, phases: Integers, count: int) -> Floats | None:
    """Return each period's effect beyond one wave, if an F test is sure of them.

    The regression has Cochrane and Orcutt's correction, and Huber's weights.
    """
    rows = 1 + np.flatnonzero(~np.isnan(np.diff(gap)))
    if np.bincount(phases[rows], minlength=count).min() < _FEWEST_YEARS - 1:
        return None
    angle = 2 * np.pi * np.arange(count) / count
    wave = np.column_stack([np.ones(count), np.sin(angle), np.cos(angle)])
    gap, keep, weights = gap - np.nanmean(gap), 0.9, np.ones(len(rows))

    def regress(basis: Floats) -> tuple[Floats, Floats]:
        terms = basis[phases[rows]] - keep * basis[phases[rows - 1]]
        response = gap[rows] - keep * gap[rows - 1]
        estimate = np.linalg.lstsq(terms * weights[:, None], response * weights)[0]
        return basis @ estimate, response - terms @ estimate

    for _ in range(4):
        effects, residuals = regress(np.eye(count))
        limit = _HUBER * 1.25 * np.abs(residuals).mean() + 1e-300
        weights = np.sqrt(limit / np.maximum(np.abs(residuals), limit))
        now, before = ((gap - effects[phases])[each] * weights for each in (rows, rows - 1))
        keep = float(np.clip(now @ before / (before @ before + 1e-300), 0, 0.98))
    (effects, residuals), plain = regress(np.eye(count)), regress(wave)[1]
    full, restricted = (((each * weights) ** 2).sum() for each in (residuals, plain))
    extra, left = count - 3, len(rows) - count
    if (restricted - full) / extra <= stats.f.isf(_LEVEL, extra, left) * full / left:
        return None
    return np.asarray(effects - wave @ np.linalg.lstsq(wave, effects)[0])


def _likeliest_cycle(gap: Floats) -> int:
    """Choose a year's length for undated prices, by the periodogram against its neighbourhood."""
    filled = pd.Series(gap).interpolate().to_numpy()
    changes, count = np.diff(filled), len(gap) - 1

    def power(frequency: Floats) -> Floats:
        return np.abs(np.exp(2j * np.pi * np.outer(frequency, np.arange(count))) @ changes) ** 2

    around = np.linspace(0.5, 1.5, 21)
    peaks = {
        cycle: power(np.array([1 / cycle]))[0] / (np.median(power(around / cycle)) + 1e-300)
        for cycle in _CYCLES
        if count >= 3 * cycle
    }
    return max(peaks, key=lambda cycle: peaks[cycle]) if peaks else 0


FEWEST_QUOTES = 12
_FINE = 0.1  # a rounding error, in usual changes
_LEAST_ERROR = 0.02  # in usual changes: without it, gaps that tie would have infinite density


@dataclass(frozen=True)
class Design:
    """Arrays run from the first period in which both markets are quoted to the calendar's end."""

    prices: PriceTable
    slope: float
    first: int
    gap: Floats  # NaN where a price is missing
    used: Booleans  # both are quoted, and not both are repeats
    repeat: Booleans  # one is a repeat, in a market that has more of them than rounding explains
    news: News  # what those rows show, if repeats are stale
    steps: tuple[float, float]  # each market's rounding step, or 0
    rounding_variance: Floats
    constant: int | None  # the market whose price never changes
    seasons: Seasons
    middle: float
    spread: float
    unit: float  # the gap's usual change
    bounds_season: bool = True  # false in fits of version 0.2; see filter_parameters
    origin: "Design | None" = None  # the fitted one, if these are other prices on its scales

    @property
    def index(self) -> pd.Index:
        return self.prices.calendar.index[self.first :]

    @property
    def period(self) -> str:
        return self.prices.calendar.period

    @property
    def values(self) -> Floats:
        return self.prices.values[self.first :]

    @cached_property
    def baseline(self) -> Floats:
        """What the filter measures the gap from: its median, and any fixed pattern in the year."""
        return self.middle + self.seasons.pattern(self.index)

    @cached_property
    def span(self) -> int:
        """The periods over which the shifts' places are spread."""
        return len((self.origin or self).gap)

    @cached_property
    def coarseness(self) -> float:
        """The mean variance of rounding, beyond what is too fine to matter."""
        own = self.origin or self
        return max(float(own.rounding_variance[own.used].mean()) - (_FINE * own.unit) ** 2, 0.0)

    @cached_property
    def orientation(self) -> int:
        """A sign that flips with the order of the columns, so that the sampler need not."""
        own = self.origin or self
        centred = (own.gap - own.baseline)[own.used]
        return 1 if np.tanh(centred / own.spread) @ np.sqrt(np.flatnonzero(own.used)) >= 0 else -1

    @property
    def observed_rows(self) -> Integers:
        """Those of the likelihood, which is given the first."""
        return np.flatnonzero(self.used)[1:]

    @property
    def scored_dates(self) -> pd.Index:
        """Those to compare models on. Where a quote may be stale, the density is of more."""
        return self.index[self.used & ~self.repeat][1:]

    def observed_data(self) -> xr.Dataset:
        dates = self.index[self.observed_rows].rename("time")
        return xr.Dataset({"gap": ("time", self.gap[self.observed_rows])}, {"time": dates})

    def observed_gaps(self, standardised: Floats) -> Floats:
        """Take gaps by (draw, period after the first) from the filter's units to the observed."""
        return (standardised * self.unit + self.baseline[1:])[:, self.used[1:]]

    def carried(self, new: Self) -> Self:
        """Put the design of other prices on this one's scales."""
        if (new.first, new.constant) != (self.first, self.constant):
            raise DataError(
                "These prices differ from the fitted ones in their first shared date, or in which "
                "market is constant. Keep the fitted prices and add to them, or fit again."
            )
        news = new.news._replace(shock=new.news.shock * new.unit / self.unit)
        kept = {name: getattr(self, name) for name in ("seasons", "middle", "spread", "unit")}
        return replace(new, news=news, origin=self.origin or self, **kept)

    @property
    def formula(self) -> str:
        first, second = (f"log {m}" if self.prices.log else m for m in self.prices.markets)
        return f"{first} - {'' if self.slope == 1 else f'{number(self.slope)} * '}{second}"

    def label(self, row: float) -> str:
        return self.prices.calendar.label(self.first + int(row))

    @cached_property
    def rows(self) -> Floats:
        """Return the fields of the filter's ``Row``, by (period, field)."""
        gap = np.where(self.used, (self.gap - self.baseline) / self.unit, 0.0)
        error = self.rounding_variance / self.unit**2 + _LEAST_ERROR**2
        columns = np.arange(len(gap)), gap, self.used, self.repeat, error
        return np.column_stack([*columns, self.seasons.waves(self.index), *self.news[1:]])

    def log_link_factor(self) -> float:
        prices = self.values * [1.0, self.slope] / self.unit
        return log_bayes_factor(prices, self.used, self.repeat, self.seasons.waves(self.index))

    def notes(self) -> list[str]:
        quoted = ~np.isnan(self.gap)
        span = f"{self.label(0)} to {self.label(np.flatnonzero(quoted)[-1])}"
        notes = [
            f"Both markets are quoted in {counted(int(quoted.sum()), self.period)}, from {span}."
        ]
        if holes := len(self.prices.values) - int(quoted.sum()):
            notes.append(f"The gap is unknown in {counted(holes, self.period)}; none is filled in.")
        if idle := int((quoted & ~self.used).sum()):
            notes.append(
                f"In {counted(idle, self.period)} neither quote changed, which counts as no news."
            )
        return notes


def lay_out(prices: Any, *, log: bool, slope: float, seasonal: bool) -> Design:
    table, constant = pair_table(prices, log, "Arbitrage")
    both = np.flatnonzero(~np.isnan(table.values).any(axis=1))
    _check_count(len(both), table, "are both quoted")
    first = int(both[0])
    values, weights = table.values[first:], np.array([1.0, -slope])
    gap, quoted = values @ weights, both - first
    rounding = [_rounding(column, log) for column in values.T]
    variance = np.column_stack([found[1] for found in rounding]) @ weights**2
    same = np.diff(values[quoted], axis=0) == 0
    sticky = np.array([found[2] for found in rounding])
    used, repeat = ~np.isnan(gap), np.zeros(len(gap), bool)
    if sticky.any():
        used[quoted[1:][same.all(axis=1)]] = False
        repeat[quoted[1:][same[:, sticky].any(axis=1)]] = True
        repeat &= used
    _check_count(used.sum(), table, "are both quoted, and not both unchanged,")
    net = np.where(used, gap, np.nan)
    seasons = Seasons.of(net, table.calendar, first) if seasonal else Seasons()
    net -= seasons.pattern(table.calendar.index[first:])
    unit = change_scale(net)
    if unit <= 1e-11 * np.abs(values[quoted]).max():
        raise DataError(
            f"The gap between {' and '.join(table.markets)} never changes, so it shows no "
            "adjustment. One price may be a copy of the other: choose another market."
        )
    middle = float(np.median(net[used]))
    size = np.abs(net[used] - middle)
    spread = float(np.sqrt(np.mean(np.minimum(size, 3 * np.quantile(size, 0.85)) ** 2)))
    return Design(
        table,
        slope,
        first,
        gap,
        used,
        repeat,
        read_news(values * weights / unit, repeat, sticky),
        (rounding[0][0], rounding[1][0]),
        np.nan_to_num(variance),
        constant,
        seasons,
        middle,
        max(spread, unit / 2),
        unit,
    )


def _check_count(count: int, table: PriceTable, how: str) -> None:
    if count < FEWEST_QUOTES:
        raise DataError(
            f"{' and '.join(table.markets)} {how} in only {counted(count, table.calendar.period)}, "
            f"and the model needs {FEWEST_QUOTES}. Supply a longer span, or other markets."
        )


def _rounding(values: Floats, log: bool) -> tuple[float, Floats, bool]:
    """Return a market's step, its rounding variance, and whether it has too many repeats."""
    quotes, stretch, step = values, np.ones(len(values)), rounding_step(values)
    # Prices may have been rounded before logarithms were taken, here or by the user.
    if log or np.nanmax(np.abs(values)) < 20:
        levels = np.exp(values)
        if (in_levels := rounding_step(levels)) > step * np.nanmedian(levels):
            quotes, stretch, step = levels, 1 / levels, in_levels
    return step, (step * stretch) ** 2 / 12, stale_share(quotes, step)[1] > 2.5
