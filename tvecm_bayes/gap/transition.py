"""The transition path of García-Hiernaux and Guerrero (eq. 2), and the dates when it may start."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tvecm_bayes.arrays import Booleans, Floats, Integers, Tensor
from tvecm_bayes.core.dates import PlainDate, extent, plain_date, within
from tvecm_bayes.core.kalman import responses
from tvecm_bayes.core.words import counted
from tvecm_bayes.data.prices import PriceTable
from tvecm_bayes.errors import DataError
from tvecm_bayes.gap.arma import elements, padded_pair, with_root

SHAPES = {"monotone": ("mean_lag",), "abrupt": (), "cycle": ("damping", "cycle_period")}
_DONE = 0.9
_LONGEST_CYCLE = 5000


@dataclass(frozen=True, eq=False)
class Transition:
    """A path's form, and the periods after which it may start."""

    shape: str
    numerator_order: int
    delay: int
    starts: Integers

    @property
    def onsets(self) -> Integers:
        """The first period in which the gap moves, for each start."""
        return self.starts + 1 + self.delay

    @property
    def sizes(self) -> dict[str, int]:
        """How many numbers each of the path's parameters holds."""
        later = {"later_share": self.numerator_order} if self.numerator_order else {}
        return dict.fromkeys(SHAPES[self.shape], 1) | later

    def denominator(self, values: Mapping[str, Tensor], xp: Any = np) -> list[Tensor]:
        """Return the coefficients of delta(B)."""
        if "delta" in values:
            return elements(values["delta"], len(SHAPES[self.shape]))
        if self.shape == "monotone":
            lag = values["mean_lag"][..., 0]
            return [lag / (1 + lag)]
        if self.shape == "cycle":
            damping, period = values["damping"][..., 0], values["cycle_period"][..., 0]
            return [2 * damping * xp.cos(2 * np.pi / period), -(damping**2)]
        return []

    def shares(self, values: Mapping[str, Tensor]) -> list[Tensor]:
        """Return omega(B) over omega(1): the share of the push that comes in each period."""
        later = elements(values.get("later_share"), self.numerator_order)
        return [1.0 - sum(later), *later]

    def mean_lag(self, values: Mapping[str, Tensor], xp: Any = np) -> Tensor:
        """Return the mean lag of the response, the delay included."""
        delta = self.denominator(values, xp)
        pushes = sum(lag * share for lag, share in enumerate(self.shares(values)))
        return self.delay + pushes + sum(k * d for k, d in enumerate(delta, 1)) / (1 - sum(delta))

    def polynomials(self, values: Mapping[str, Floats], rows: int) -> tuple[Floats, Floats]:
        """Return the ARMA coefficients whose response to one shock is the path."""
        delta = self.denominator(values)
        omega = [share * (1 - sum(delta)) for share in self.shares(values)]
        return padded_pair(with_root(delta), omega, rows)

    def paths(self, values: Mapping[str, Floats], onsets: Integers, length: int) -> Floats:
        """Return the share of the move that is done, by (row, period)."""
        return responses(*self.polynomials(values, len(onsets)), onsets, length)

    def duration(self, values: Mapping[str, Floats], rows: int) -> Floats:
        """Return the periods from the start until the path stays within 10% of its end."""
        order = self.numerator_order
        length = order + 1
        if self.shape == "cycle":
            slowest = np.log(1e-3) / np.log(max(values["damping"].max(), 0.1))
            length += int(min(2 * slowest + 2, _LONGEST_CYCLE))
        left = np.abs(1 - self.paths(values, np.zeros(rows, np.int64), length))
        far = left > 1 - _DONE + 1e-12
        periods = np.where(far.any(axis=1), length - far[:, ::-1].argmax(axis=1), 0).astype(float)
        if self.shape == "monotone":  # from here on, what is left shrinks by delta a period
            (delta,) = self.denominator(values)
            more = np.log((1 - _DONE) / np.maximum(left[:, -1], 1 - _DONE)) / np.log(
                np.maximum(delta, 1e-300)
            )
            periods = np.where(far[:, -1], order + np.ceil(more - 1e-9), periods)
        return periods + 1 + self.delay


_TRIM = 0.05
_FEWEST_AFTER = 3

type Start = PlainDate | tuple[PlainDate, PlainDate] | None


def plain_start(start: Any) -> Start:
    if start is None:
        return None
    if not isinstance(start, list | tuple):
        return plain_date(start, "start")
    if len(start) != 2:
        raise ValueError(f"start must be a date, a (first, last) pair or None, not {start!r}.")
    return plain_date(start[0], "start"), plain_date(start[1], "start")


def candidate_starts(start: Start, table: PriceTable, seen: Booleans, delay: int) -> Integers:
    """Return consecutive positions, each with a known gap before the move and a few after it."""
    calendar, known = table.calendar, np.flatnonzero(seen)
    if len(known) < 2 * _FEWEST_AFTER + 1:
        raise DataError(
            f"{' and '.join(table.markets)}: the gap is known in {counted(len(known), 'period')}, "
            "too few for a transition. Choose markets whose quotes overlap for longer."
        )
    earliest, latest = max(known[0] - delay, 0), known[-_FEWEST_AFTER] - 1 - delay
    if start is None:
        trim = max(int(_TRIM * len(known)), _FEWEST_AFTER)
        starts = np.arange(max(known[trim - 1] - delay, 0), known[-trim] - delay)
    elif isinstance(start, tuple):
        starts = np.flatnonzero(within(start, calendar.index))
    else:
        moment = extent(start, calendar.index)[0]
        own = calendar.locate(pd.Index([moment]))
        # A year stands for its first period, and a day without trade for the last with it.
        inside = np.flatnonzero(within((start, start), calendar.index))[:1]
        before = calendar.index.searchsorted([moment]) - 1
        starts = inside if inside.size else own if own[0] >= 0 else before
    if latest < earliest:
        raise DataError(f"delay={delay} leaves no known gap after the move. Shorten it.")
    if not starts.size or starts[0] < earliest or starts[-1] > latest:
        raise DataError(
            f"start={start!r} must lie from {calendar.label(earliest)} to "
            f"{calendar.label(latest)}, so that the gap is known before the move and at least "
            f"{_FEWEST_AFTER} times after it."
        )
    return starts.astype(np.int64)
