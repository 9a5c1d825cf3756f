"""The year: its waves, and any sharper pattern that the waves cannot follow."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy import stats

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.data.calendar import Calendar
from tvecm_bayes.data.terms import calendar_terms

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
