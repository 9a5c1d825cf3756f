"""Brunt and Cannon's measures of integration.

The mean square of a stationary gap is its mean, squared, plus its variance. The variance is that
of this period's shock, plus what is left of earlier ones. Without lags, and with phi the share of
a gap that remains after a period, this is eq. A6.6 solved for its fixed point, with the cross term
that the paper leaves out:

    E[gap^2] = shocks + (drift / (1 - phi))^2 + shocks * phi^2 / (1 - phi^2).
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tvecm_bayes.analysis.options import ESTIMATE
from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.words import number, percent
from tvecm_bayes.linear.measures import persistence
from tvecm_bayes.linear.measures.persistence import State, halving
from tvecm_bayes.linear.measures.result import Measures, Source, aggregate, plots

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# By whether the gap never halves, and then by whether its sign is reversed.
CORRECTIONS = {
    "gradual": "closes gradually",
    "overshoot": "overshoots as it closes",
    "none": "is not corrected",
    "explosive overshoot": "overshoots by more each time",
}


@dataclass(frozen=True, eq=False, repr=False)
class Integration(Measures):
    """The result of ``integration``. ``Measures`` has the other attributes.

    With more than two markets, what concerns a pair is given for each market against the
    reference, along the dimension ``gap``.

    Attributes
    ----------
    estimates, draws : xarray.Dataset
        ``adjustment``, ``intercept``, ``total_adjustment`` and ``half_life``; each market's
        ``shock_size`` (a standard deviation, and under Student-t errors also ``shock_scale``);
        ``mean_shock_size``, ``shock_correlation`` and ``shock_ratio`` (larger over smaller);
        ``mean_gap``, ``mean_squared_gap`` and its ``decomposition`` by part; and from data,
        ``observed_mean_squared_gap`` and any estimated ``slope``.
    correction : pandas.Series or pandas.DataFrame
        The probability that the gap's correction is ``"gradual"``, an ``"overshoot"``,
        ``"none"`` or an ``"explosive overshoot"``. For a point value, one of them is 1.
    reference : str
        The market that gaps are taken against.
    """

    correction: Any
    reference: str

    def findings(self) -> list[str]:
        paragraphs = [*self._convention(), *self._speed()]
        if "gap" not in self.estimates.dims:
            paragraphs += [self._shocks(), self._parts()]
        return paragraphs

    def plot(self, ax: Any = None) -> "Figure":
        """Plot the parts of the mean squared gap.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = tb.VECM(oil, log=True).maximum_likelihood().integration().plot()
        """
        return plots().decomposition(self, ax)

    def _speed(self) -> Iterator[str]:
        for gap, chances in pd.DataFrame(self.correction).items():
            subject = "The gap" if self.correction.ndim == 1 else f"{gap}'s gap to {self.reference}"
            text = f"{subject} {CORRECTIONS[chances.idxmax()]}"
            text += f" (probability {chances.max():.2f})" * (self.draws is not None)
            if np.isinf(np.median(self._values("half_life", gap=gap))):
                yield f"{text}, so it has no half-life."
            else:
                yield f"{text}: its half-life is {self._say('half_life', gap=gap)} {self.period}s."

    def _shocks(self) -> str:
        sizes = " and ".join(
            f"{self._say('shock_size', market=market)} in {market}"
            for market in self.estimates["market"].to_numpy()
        )
        return (
            f"Shocks have a standard deviation of {sizes}, and a correlation of "
            f"{self._say('shock_correlation')}."
        )

    def _parts(self) -> str:
        parts = self.estimates["decomposition"].to_series()
        if np.isinf(parts["constant difference"]):
            return "The gap is not stationary, so its mean square has no limit."
        if np.isinf(parts["shocks"]):
            return "The tails are so heavy that the gap has no variance: see shock_scale."
        shares = ", ".join(
            f"{name} {percent(share)}" for name, share in (parts / parts.sum()).items()
        )
        text = f"The model implies a mean squared gap of {self._say('mean_squared_gap')}: {shares}."
        if "observed_mean_squared_gap" in self.estimates:
            text += f" The data's is {number(self.estimates['observed_mean_squared_gap'].item())}."
        return text


def integration(source: Source, step: int) -> Integration:
    transition, coarse = source.transition, aggregate(source, step)
    others, reference = transition.dynamics.others, transition.dynamics.reference
    lives, overshoots = halving(coarse.state)
    weights = transition.dynamics.gap_weights(transition.slope)
    inflation = tail_inflation(transition.tails)
    if transition.volatility is not None:  # the covariance is that of a typical period
        inflation *= np.mean(transition.volatility[:, source.rows] ** 2, axis=1)
    scale = np.sqrt(np.linalg.diagonal(coarse.covariance))
    size = scale * np.sqrt(inflation)[:, None]
    parts = decompose(source, coarse.state, inflation)
    by_market = {"intercept": coarse.intercept, "shock_size": size, "shock_scale": scale}
    if (inflation == 1).all():
        del by_market["shock_scale"]
    speed = {"total_adjustment": -(weights.mT * coarse.adjustment).sum(axis=1), "half_life": lives}
    by_gap = shock_measures(coarse.covariance, inflation[:, None], others, [reference])
    by_gap |= {"mean_gap": mean_gap(source), "mean_squared_gap": np.sum([*parts.values()], axis=0)}
    if source.design is not None and source.design.options.slope == ESTIMATE:
        by_gap["slope"] = transition.slope
    measured: dict[str, Any] = {"adjustment": (("market", "gap"), coarse.adjustment)}
    for dim, group in ("gap", speed), ("market", by_market), ("gap", by_gap):
        measured |= {name: ((dim,), values) for name, values in group.items()}
    measured["decomposition"] = ("gap", "part"), np.stack([*parts.values()], axis=-1)
    if source.design is not None:
        prices = source.design.prices.values[source.design.observed_rows]
        observed = (weights @ (prices.T @ prices / len(prices)) * weights).sum(axis=-1)
        measured["observed_mean_squared_gap"] = ("gap",), observed
    return Integration(
        **source.labelled(measured, part=list(parts)),
        period=source.period if step == 1 else f"{step}-{source.period} step",
        correction=_corrections(source, 2 * np.isinf(lives) + overshoots),
        reference=source.reference,
    )


def tail_inflation(tails: Any) -> Floats:
    """Return a Student-t variance over its squared scale, from the degrees of freedom."""
    excess = np.asarray(tails, dtype=float) - 2
    return 1 + np.divide(2, excess, out=np.full(excess.shape, np.inf), where=excess > 0)


def shock_measures(
    covariance: Floats, inflation: Any = 1.0, market: Any = 0, reference: Any = 1
) -> dict[str, Floats]:
    """Compare the shocks of a market, or of a list of them, with those of the reference."""
    own, theirs = (np.sqrt(covariance[..., k, k]) for k in (market, reference))
    return {
        "mean_shock_size": (own * np.sqrt(inflation) + theirs * np.sqrt(inflation)) / 2,
        "shock_correlation": covariance[..., market, reference] / (own * theirs),
        "shock_ratio": np.maximum(own / theirs, theirs / own),
    }


def _corrections(source: Source, kinds: Floats) -> pd.Series | pd.DataFrame:
    counted_kinds = kinds if source.chains else kinds[:1]
    chances = (counted_kinds == np.arange(len(CORRECTIONS))[:, None, None]).mean(axis=1)
    table = pd.DataFrame(chances, pd.Index(CORRECTIONS, name="correction"), source.gap_names)
    return table.iloc[:, 0].rename("probability") if len(source.gap_names) == 1 else table


@dataclass(frozen=True, eq=False, repr=False)
class PersistenceProfile(Measures):
    """The result of ``persistence_profile``: the variable ``persistence``, by horizon."""

    def summary(self, *, ci_prob: float | None = None, ci_kind: str | None = None) -> pd.DataFrame:
        """Tabulate the profile as ``Measures.summary`` does, a row a horizon."""
        return self._grid("persistence", ci_prob, ci_kind)

    def findings(self) -> list[str]:
        return [
            f"The share of a typical shock to the gap that is left after each {self.period}, by "
            "Pesaran and Shin's persistence profile. The half-life is where it first falls to 0.5."
        ]

    def plot(self, ax: Any = None) -> "Figure":
        """Plot the profile.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = tb.VECM(oil, log=True).maximum_likelihood().persistence_profile(24).plot()
        """
        return plots().persistence(self, ax)


def persistence_profile(source: Source, horizon: int | None) -> PersistenceProfile:
    if horizon is None:
        slowest = np.median(persistence.halving(source.state)[0], axis=0).max()
        horizon = int(np.clip(np.ceil(4 * slowest), 8, 200))
    profile = persistence.persistence_profile(source.state, horizon)
    measured = {"persistence": (("horizon", "gap"), profile)}
    fields = source.labelled(measured, horizon=np.arange(horizon + 1))
    return PersistenceProfile(**fields, period=source.period)


def mean_gap(source: Source) -> Floats:
    """Return the level that each gap returns to, by (draw, gap), with regressors at their means.

    Without stationarity it is infinite, which is what it tends to as adjustment fades.
    """
    transition, (companion, impact), stable = source.transition, source.matrices, source.is_stable
    rank, extra_terms = transition.dynamics.rank, transition.dynamics.extra_terms
    drift = transition.coefficients[..., rank]
    drift = drift + transition.coefficients[..., extra_terms] @ source.extras.mean(axis=0)
    pull = np.eye(companion.shape[-1]) - companion * stable[:, None, None]
    level = np.linalg.solve(pull, impact @ drift[..., None])[:, :rank, 0]
    if (offset := source.offset) is not None:
        level += offset.mean(axis=1)
    return np.where(stable[:, None], level + transition.gap_constant, np.copysign(np.inf, level))


def decompose(source: Source, coarse: State, inflation: Floats) -> dict[str, Floats]:
    """Return the parts by (draw, gap). ``inflation`` turns the shocks' scale into a variance."""
    transition, (companion, impact), rank = source.transition, source.matrices, coarse.gaps
    stable, extras = source.is_stable[:, None], source.extras
    left = np.linalg.diagonal(_carried_over(coarse.companion * stable[..., None], coarse.noise))
    parts = {
        "shocks": np.linalg.diagonal(coarse.noise)[:, :rank] * inflation[:, None],
        "constant difference": mean_gap(source) ** 2,
        # The floor keeps 0 times an infinite variance from being undefined.
        "slow adjustment": np.where(stable, left[:, :rank].clip(1e-300), np.inf)
        * inflation[:, None],
    }
    offset = source.offset
    if extras.size or offset is not None:
        effects = impact @ transition.coefficients[..., transition.dynamics.extra_terms]
        pushes = (effects @ row for row in extras - extras.mean(axis=0))
        if offset is not None:
            pull, moves = impact @ transition.adjustment, offset - offset.mean(1, keepdims=True)
            pushes = (push - (pull @ moves[:, k, :, None])[..., 0] for k, push in enumerate(pushes))
        swings = _squares_of_path(companion * stable[..., None], pushes) / len(extras)
        name = "seasons and regressors" if offset is None else "moving equilibrium"
        parts[name] = np.where(stable, swings[:, :rank], np.inf)
    return parts


def _carried_over(power: Floats, noise: Floats) -> Floats:
    """Return the stationary covariance less one period's noise. Each round doubles the past."""
    total = power @ noise @ power.mT
    while np.abs(power).max() > 1e-9:
        total = total + power @ total @ power.mT
        power = power @ power
    return total


def _squares_of_path(companion: Floats, pushes: Iterable[Floats]) -> Floats:
    """Follow the state as the sample's regressors and equilibrium alone would move it."""
    state, total = np.zeros((2, *companion.shape[:2]))
    for push in pushes:
        state = np.einsum("dij,dj->di", companion, state) + push
        total += state**2
    return total
