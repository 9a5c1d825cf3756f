"""Parameters from a posterior, an estimate or a known process, and their measures as a result."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tvecm_bayes.arrays import Booleans, Floats, Integers
from tvecm_bayes.core.result import Result
from tvecm_bayes.core.summary import interval, interval_columns, interval_name, pooled
from tvecm_bayes.core.words import number, with_interval
from tvecm_bayes.linear.design import Design
from tvecm_bayes.linear.equation import LinearTransition
from tvecm_bayes.linear.measures.persistence import State, is_stable, state_matrices

NUDGE = 1e-3  # in standard errors: the step of the delta method's derivatives

type Measured = Mapping[str, tuple[tuple[str, ...], Floats]]  # by name: dimensions and draws


@dataclass(frozen=True)
class Source:
    """With ``chains`` the draws are a posterior's; otherwise the first is a point value.

    If ``nudged``, that point is followed by a small step up each axis of its sampling error, and
    then by the same steps down, so that every measure gets a standard error.
    """

    transition: LinearTransition
    markets: list[str]
    period: str = "period"
    design: Design | None = None
    chains: int | None = None
    nudged: bool = False

    @classmethod
    def of(cls, design: Design, transition: LinearTransition, **kind: Any) -> "Source":
        period = design.prices.calendar.period
        return cls(transition, design.markets, period, design, **kind)

    @property
    def gap_names(self) -> list[str]:
        return [self.markets[k] for k in self.transition.dynamics.others]

    @property
    def reference(self) -> str:
        return self.markets[self.transition.dynamics.reference]

    @property
    def long_run_response(self) -> Floats:
        """How far each price goes when the reference rises by 1 for good, by (draw, market)."""
        return np.insert(self.transition.slope, self.transition.dynamics.reference, 1.0, axis=1)

    @cached_property
    def matrices(self) -> tuple[Floats, Floats]:
        """The companion matrix and the shocks' impact, as ``state_matrices`` gives them."""
        weights, adjustment, lagged = self.transition.feedback()
        return state_matrices(weights, adjustment[:, 0], lagged[:, 0])

    @property
    def state(self) -> State:
        companion, impact = self.matrices
        return State(
            companion, impact @ self.transition.covariance @ impact.mT, len(self.gap_names)
        )

    @cached_property
    def is_stable(self) -> Booleans:
        return is_stable(self.state)

    @property
    def rows(self) -> Integers | slice:
        return self.design.rows if self.design else slice(None)

    @property
    def extras(self) -> Floats:
        """The outside regressors, trend and seasons in the rows that the model explains."""
        return self.transition.dynamics.extras[self.rows]

    @property
    def offset(self) -> Floats | None:
        """The moving equilibrium that each of those rows responds to, by (draw, row, gap)."""
        offset = self.transition.offset
        return None if offset is None or not self.design else offset[:, self.design.rows - 1]

    def labelled(self, measured: Measured, **labels: Any) -> dict[str, Any]:
        """Return the fields of ``Measures``. A lone gap gets no dimension."""
        labels = {"market": self.markets, "gap": self.gap_names} | labels

        def dataset(reduce: Any, *leading: str) -> xr.Dataset:
            data = xr.Dataset({k: ((*leading, *d), reduce(v)) for k, (d, v) in measured.items()})
            numbers = {dim: np.arange(data.sizes[dim]) for dim in leading}
            data = data.assign_coords({k: v for k, v in labels.items() if k in data.dims} | numbers)
            return data.squeeze("gap", drop=True) if data.sizes.get("gap") == 1 else data

        if self.chains is None:
            errors = dataset(standard_error) if self.nudged else None
            return {"estimates": dataset(lambda v: v[0]), "draws": None, "standard_errors": errors}
        return {
            "estimates": dataset(lambda v: np.quantile(v, 0.5, axis=0, method="lower")),
            "draws": dataset(lambda v: v.reshape(self.chains, -1, *v.shape[1:]), "chain", "draw"),
            "standard_errors": None,
        }


def standard_error(nudged: Floats) -> Floats:
    """Return the delta method's standard errors, and NaN where a value is infinite."""
    up, down = np.split(np.where(np.isfinite(nudged), nudged, np.nan)[1:], 2)
    # A running sum adds in one order, however many values there are; ``sum`` does not.
    return np.sqrt(((up - down) ** 2).cumsum(axis=0)[-1]) / (2 * NUDGE)


class Aggregated(NamedTuple):
    """The parameters of the change over a step, given what was known before it. All by draw."""

    adjustment: Floats
    intercept: Floats
    covariance: Floats
    state: State


def aggregate(source: Source, step: int) -> Aggregated:
    """Iterate the state together with the prices' running change, by repeated squaring."""
    transition, (companion, impact) = source.transition, source.matrices
    markets, rank = len(source.markets), transition.dynamics.rank
    power = np.tile(np.eye(markets + companion.shape[-1]), (len(companion), 1, 1))
    power[:, :markets, markets : markets + rank] = transition.adjustment
    power[:, :markets, markets + rank :] = transition.coefficients[
        ..., transition.dynamics.lag_terms
    ]
    power[:, markets:, markets:] = companion
    impact = np.concatenate([np.tile(np.eye(markets), (len(impact), 1, 1)), impact], axis=1)
    once = _Span(
        power,
        impact @ transition.coefficients[..., [rank]],
        impact @ transition.covariance @ impact.mT,
    )
    total = once
    for digit in bin(step)[3:]:
        total = _followed_by(total, total)
        if digit == "1":
            total = _followed_by(total, once)
    power, drift, noise = total
    return Aggregated(
        power[:, :markets, markets : markets + rank],
        drift[:, :markets, 0],
        noise[:, :markets, :markets],
        State(power[:, markets:, markets:], noise[:, markets:, markets:], rank),
    )


class _Span(NamedTuple):
    """What a span of periods does to the state."""

    carry: Floats
    drift: Floats
    noise: Floats


def _followed_by(first: _Span, second: _Span) -> _Span:
    carry, drift = second.carry @ first.carry, second.carry @ first.drift + second.drift
    noise = second.carry @ first.noise @ second.carry.mT + second.noise
    return _Span(_capped(carry, 1e30), drift.clip(-1e60, 1e60), _capped(noise, 1e60))


def _capped(matrices: Floats, most: float) -> Floats:
    """Stop an explosive draw short of overflow, at a size that still reads as enormous."""
    return matrices * (most / np.abs(matrices).max(axis=(1, 2), keepdims=True).clip(most))


@dataclass(frozen=True, eq=False, repr=False)
class Measures(Result):
    """Functions of the parameters.

    Attributes
    ----------
    estimates : xarray.Dataset
        Posterior medians, maximum-likelihood estimates or known values.
    draws : xarray.Dataset or None
        From a posterior: the same variables by chain and draw.
    standard_errors : xarray.Dataset or None
        From maximum likelihood, by the delta method.
    period : str
        The length of a period.
    """

    estimates: xr.Dataset
    draws: xr.Dataset | None
    standard_errors: xr.Dataset | None
    period: str

    def summary(self, *, ci_prob: float | None = None, ci_kind: str | None = None) -> pd.DataFrame:
        """Tabulate every measure.

        Parameters
        ----------
        ci_prob : float, optional
        ci_kind : "eti" or "hdi", optional
            A posterior's intervals. The defaults are ArviZ's.

        Returns
        -------
        pandas.DataFrame
            For a posterior, the ``median``, an interval and ``share_infinite``, the share of
            draws that are infinite and are kept. Otherwise the ``estimate``, with any
            ``standard_error``.

        Examples
        --------
        >>> tb.VECM(oil, log=True).maximum_likelihood().integration().summary().columns.tolist()
        ['estimate', 'standard_error']
        """
        return self._table(map(str, self.estimates), ci_prob, ci_kind)

    def _table(
        self, names: Iterable[str], ci_prob: float | None = None, ci_kind: str | None = None
    ) -> pd.DataFrame:
        tables = []
        for name in names:
            estimate = self.estimates[name]
            keys = product(*(estimate[dim].to_index().astype(str) for dim in estimate.dims))
            labels = [f"{name}[{', '.join(key)}]" if key else name for key in keys]
            tables.append(pd.DataFrame(self._columns(name, ci_prob, ci_kind), labels))
        return pd.concat(tables)

    def _grid(self, name: str, ci_prob: float | None, ci_kind: str | None) -> pd.DataFrame:
        """Tabulate one variable, indexed by its dimensions."""
        index = self.estimates[name].to_series().index
        return pd.DataFrame(self._columns(name, ci_prob, ci_kind), index)

    def _columns(self, name: str, ci_prob: float | None, ci_kind: str | None) -> dict[str, Floats]:
        if self.draws is None:
            found = {"estimate": self.estimates, "standard_error": self.standard_errors}
            return {k: v[name].to_numpy().ravel() for k, v in found.items() if v is not None}
        values = pooled(self.draws[name]).reshape(-1, self.estimates[name].size)
        low, median, high = interval(values, ci_prob, ci_kind)
        ends = dict(zip(interval_columns(ci_prob, ci_kind), (low, high), strict=True))
        return {"median": median, **ends, "share_infinite": np.isinf(values).mean(axis=0)}

    def _values(self, name: str, **where: Any) -> Floats:
        """Return a measure's draws, or its one value as a single draw."""
        data = self.estimates if self.draws is None else self.draws
        chosen = _chosen(data[name], where)
        return chosen.to_numpy()[None] if self.draws is None else pooled(chosen)

    def _band(self, name: str, **where: Any) -> Floats:
        """Return a lower end, the estimate and an upper end, as ``interval`` does."""
        if self.standard_errors is None:
            return interval(self._values(name, **where))
        error = _chosen(self.standard_errors[name], where).to_numpy()
        return self._values(name, **where) + np.multiply.outer([-2, 0, 2], np.nan_to_num(error))

    def _band_name(self) -> str:
        if self.draws is not None:
            return f"median and {interval_name()}"
        return "" if self.standard_errors is None else "two standard errors each way"

    def _say(self, name: str, write: Callable[[float], str] = number, **where: Any) -> str:
        values = self._values(name, **where)
        return write(values.item()) if self.draws is None else with_interval(values, write)

    def _convention(self) -> list[str]:
        text = f"Figures are posterior medians, with {interval_name()}s in brackets."
        return [] if self.draws is None else [text]


def _chosen(values: xr.DataArray, where: dict[str, Any]) -> xr.DataArray:
    """Select labels along those of these dimensions that the values have."""
    return values.sel({dim: label for dim, label in where.items() if dim in values.dims})


def plots() -> Any:
    from tvecm_bayes.plots import linear

    return linear
