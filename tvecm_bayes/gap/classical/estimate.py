"""Exact maximum likelihood for both models."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tvecm_bayes.arrays import Booleans, Floats, Integers
from tvecm_bayes.classical.arma import log_likelihood, regress
from tvecm_bayes.classical.bootstrap import Plan
from tvecm_bayes.classical.result import HypothesisTest
from tvecm_bayes.core import kalman
from tvecm_bayes.core.result import Result
from tvecm_bayes.core.words import counted, number
from tvecm_bayes.gap.classical.likelihood import SLOWEST, Profile, equal_persistence_test
from tvecm_bayes.gap.design import Design, split
from tvecm_bayes.gap.fit import ConvergenceFit, GapARFit
from tvecm_bayes.gap.parameters import coordinates, dimensions, gap_from, gap_mean, reported

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DATES = ("start", "completion")


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Result):
    """A maximum of the exact likelihood."""

    loglik: float
    _design: Design
    _found: dict[str, Floats]  # reported variables, each with one row
    _errors: dict[str, Floats]
    _notes: tuple[str, ...]
    _point: Floats
    _onset: Integers

    @property
    def persistence(self) -> Any:
        """The sum of the autoregressive coefficients; a Series where it differs by period."""
        return self._value("persistence")

    @property
    def half_life(self) -> Any:
        """Periods until a shock's effect has halved; a Series where it differs by period."""
        return self._value("half_life")

    def summary(self) -> pd.DataFrame:
        """Tabulate each ``estimate`` with its ``standard_error``, from the observed information.

        Examples
        --------
        >>> list(tb.GapAR(oil, log=True).maximum_likelihood().summary().index)
        ['persistence', 'half_life', 'mean_gap', 'shock_scale']
        """
        design, rows, coords = self._design, {}, coordinates(self._design)
        names = (ConvergenceFit if design.transition else GapARFit)._HEADLINE
        extra = ("delta",) + ("ar",) * (design.order > 1)
        for name in filter(self._found.__contains__, (*names, *extra)):
            labels = product(*(coords[dim] for dim in dimensions(design, name)))
            pairs = zip(self._found[name].ravel(), self._errors[name].ravel(), strict=True)
            for label, pair in zip(labels, pairs, strict=True):
                rows[f"{name}[{', '.join(map(str, label))}]" if label else name] = pair
        return pd.DataFrame(list(rows.values()), list(rows), ["estimate", "standard_error"])

    def findings(self) -> list[str]:
        """Say what was estimated, and what limits it."""
        design = self._design
        return [
            f"Exact maximum likelihood for {design.name}, from "
            f"{counted(int(design.seen.sum()), 'value')}: log likelihood {self.loglik:.2f}. "
            f"Half-lives are in {design.period}s.",
            *self._notes,
        ]

    def plot(self, ax: Any = None) -> "Figure":
        """Draw the gap with its estimated mean."""
        from tvecm_bayes.plots.gap import gaps_with_means

        design = self._design
        series = gap_from(design, design.response, self._found), gap_mean(design, self._found)[0]
        gap, mean = (pd.DataFrame({design.name: values}, design.dates) for values in series)
        return gaps_with_means(gap, mean, "The gap and its estimated mean", ax)

    def _value(self, name: str) -> Any:
        value = self._found[name][0]
        return (
            pd.Series(value, self._design.regime_names, name=name) if value.ndim else float(value)
        )


@dataclass(frozen=True, eq=False, repr=False)
class GapAREstimate(Estimate):
    """The result of ``GapAR.maximum_likelihood``.

    Attributes
    ----------
    persistence, half_life : float, or pandas.Series by period
    loglik : float
    equal_persistence : HypothesisTest or None
        With ``periods``, the likelihood-ratio test that they share one persistence, by a seeded
        wild bootstrap.

    Examples
    --------
    >>> estimate = tb.GapAR(oil, log=True, periods=[(2011, 2014)]).maximum_likelihood()
    >>> list(estimate.persistence.index)
    ['other', '2011 to 2014']
    """

    @cached_property
    def equal_persistence(self) -> HypothesisTest | None:
        if len(self._design.regime_names) < 2:
            return None
        return equal_persistence_test(self._design, self._point, Plan.checked(499, 0))

    def findings(self) -> list[str]:
        """Say what was estimated, what limits it, and whether periods differ."""
        if (test := self.equal_persistence) is None:
            return super().findings()
        return [
            *super().findings(),
            f"Likelihood-ratio test of one persistence for all periods: {number(test.statistic)}"
            f", with a bootstrap p = {number(test.p_value)}.",
        ]


@dataclass(frozen=True, eq=False, repr=False)
class ConvergenceEstimate(Estimate):
    """The result of ``Convergence.maximum_likelihood``.

    Attributes
    ----------
    gain, long_run_gap, mean_lag, persistence, half_life, loglik : float
    start
        The date given, or the most likely one. Standard errors take it as known.

    Examples
    --------
    >>> tb.Convergence(oil, log=True, start=(2010, 2012)).maximum_likelihood().start.year
    2010
    """

    @property
    def start(self) -> Any:
        assert self._design.transition
        return self._design.dates[self._onset[0] - 1 - self._design.transition.delay]

    @property
    def gain(self) -> float:
        """The whole move of the gap's mean."""
        return self._value("gain")

    @property
    def long_run_gap(self) -> float:
        """The gap's mean once the move is done."""
        return self._value("long_run_gap")

    @property
    def mean_lag(self) -> float:
        """The mean lag of the response, in periods."""
        return self._value("mean_lag")

    def findings(self) -> list[str]:
        """Say what was estimated, what limits it, and where an unknown start most likely lies."""
        design = self._design
        assert design.transition
        start = design.label(self.start)
        note = f"The most likely start is {start}. Standard errors take it as known."
        return super().findings() + [note] * (len(design.transition.starts) > 1)


def maximum_likelihood[E: Estimate](design: Design, kind: type[E]) -> E:
    profile = Profile(design)
    point, onset, squares = profile.search()
    fitted, (lower, upper) = profile.regress(point, onset, profile.response), profile.bounds
    centre = np.r_[point[0], fitted.coefficients[0], np.log(fitted.scale)]
    sizes = [np.sqrt(np.mean(column**2)) for column in profile.columns(point, onset)[0]]
    room = np.minimum(point[0] - lower, upper - point[0])
    steps = np.r_[np.minimum(1e-4, room / 4), 0.01 * fitted.scale / np.array(sizes), 1e-3]
    free = steps > np.r_[np.full(len(room), 1e-6), np.zeros(len(sizes) + 1)]

    def whole(rows: Floats) -> Floats:
        points = np.tile(centre, (len(rows), 1))
        points[:, free] = rows
        return points

    steps = steps[free]
    scaled = -_hessian(lambda rows: _loglik(profile, whole(rows), onset), centre[free], steps)
    is_curved = np.isfinite(scaled).all() and np.linalg.eigvalsh(scaled)[0] > 0
    covariance = np.linalg.inv(scaled) if is_curved else np.full(scaled.shape, np.nan)
    notes = tuple(_notes(profile, point, ~free[: len(room)], is_curved))
    moves = np.vstack([np.zeros(len(steps)), np.diag(steps) / 2, -np.diag(steps) / 2])
    around, errors = _reported(profile, whole(centre[free] + moves), onset), {}
    for name, values in around.items():
        with np.errstate(invalid="ignore"):
            slopes = np.subtract(*np.split(values[1:], 2)).reshape(len(steps), -1)
            spread = np.sqrt(np.einsum("ik,ij,jk->k", slopes, covariance, slopes))
        errors[name] = np.where((spread > 0) & (name not in _DATES), spread, np.nan)
    found = {name: values[:1] for name, values in around.items()}
    loglik = float(log_likelihood(squares, fitted.count))
    return kind(loglik, design, found, errors, notes, point, onset)


def _notes(profile: Profile, point: Floats, at_edge: Booleans, is_curved: Any) -> Iterator[str]:
    if not is_curved:
        yield "The likelihood is flat here, so there are no standard errors. Use fewer lags."
    if at_edge.any():
        names = dict.fromkeys(np.repeat(list(profile.sizes), list(profile.sizes.values()))[at_edge])
        yield f"At the edge of its range, where standard errors hold it fixed: {', '.join(names)}."
    if np.any(profile.values(point).get("delta", 0) >= SLOWEST):
        yield "The best path is a straight line, so the data show no long-run gap. Use fit()."


def _hessian(function: Callable[[Floats], Floats], centre: Floats, steps: Floats) -> Floats:
    """Return second derivatives in units of the steps, of a function that takes many rows."""
    moves, found = np.diag(steps), np.empty((len(centre), len(centre)))
    for k, move in enumerate(moves):
        corners = [centre + a * move + b * moves for a in (1, -1) for b in (1, -1)]
        found[k] = np.array([1, -1, -1, 1]) @ function(np.concatenate(corners)).reshape(4, -1) / 4
    return found


def _named(profile: Profile, points: Floats) -> dict[str, Floats]:
    """Cut up rows that hold all parameters. The gain is the last of the coefficients."""
    size = sum(profile.sizes.values())
    return split(points, {"shape": size, "linear": points.shape[1] - size - 1, "log_scale": 1})


def _loglik(profile: Profile, points: Floats, onset: Integers) -> Floats:
    design, own = profile.design, _named(profile, points)
    mean, pushes = profile.effects(own["shape"], np.repeat(onset, len(points)), own["linear"])
    (ar, ma), log_scale = design.polynomials(profile.values(own["shape"])), own["log_scale"][:, 0]
    noise = profile.response - mean - kalman.simulate(ar, ma, design.regimes, 0 * ma, pushes)
    left = regress(ar, ma, design.seen, [noise], regimes=design.regimes)
    squares = left.scale**2 * np.exp(-2 * log_scale)
    return -0.5 * left.log_determinant - left.count * (log_scale + 0.5 * squares)


def _reported(profile: Profile, points: Floats, onset: Integers) -> dict[str, Floats]:
    design, own = profile.design, _named(profile, points)
    values: dict[str, Any] = profile.values(own["shape"]) | design.split(own["linear"])
    values["shock_scale"] = np.exp(own["log_scale"])
    if design.transition:
        values["gain"] = own["linear"][:, -1:]
        values["date"] = np.repeat(onset - design.transition.onsets[0], len(points))
    return reported(design, values)
