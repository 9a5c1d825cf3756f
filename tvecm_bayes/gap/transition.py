"""The transition path of García-Hiernaux and Guerrero (eq. 2), scaled to run from 0 to 1."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from tvecm_bayes.arrays import Floats, Integers, Tensor
from tvecm_bayes.core.kalman import responses
from tvecm_bayes.gap.arma import elements, padded, with_root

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
        size = max(len(delta) + 1, len(omega))
        return padded(with_root(delta), (rows,), size), padded(omega, (rows,), size)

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
