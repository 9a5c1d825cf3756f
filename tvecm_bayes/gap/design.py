"""The gap models' options, and either model as one regression with ARMA noise."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
import xarray as xr
from scipy import signal

from tvecm_bayes.analysis.options import Errors, Lags, Log, Slope, checked_slope
from tvecm_bayes.arrays import Booleans, Floats, Integers, Tensor
from tvecm_bayes.core.arguments import OptionTable, at_least, one_of
from tvecm_bayes.core.dates import Spans, plain_spans, within
from tvecm_bayes.core.words import counted, number, percent
from tvecm_bayes.data.calendar import date_label
from tvecm_bayes.data.plausibility import EVERYTHING, accepted, screened
from tvecm_bayes.data.prices import PriceTable
from tvecm_bayes.errors import DataError
from tvecm_bayes.gap import arma
from tvecm_bayes.gap.transition import SHAPES, Start, Transition, candidate_starts, plain_start
from tvecm_bayes.parts.part import Sample
from tvecm_bayes.parts.parts import Parts

_EDGE = 1 - 1e-6
_SPARE_VALUES = 5


@dataclass(frozen=True, eq=False)
class Term:
    """Regressors that share a prior, by (column, period)."""

    columns: Floats
    in_shock: bool = False  # whether they move the shocks, and so pass through the noise's lags
    labels: tuple[str, ...] = ()
    centre: Floats | float = 0.0  # taken off the columns, so that the constant's prior is local

    @property
    def uncentred(self) -> Floats:
        return (self.columns.T + self.centre).T


@dataclass(frozen=True, eq=False)
class Design:
    """The data and the model's form. ``response`` is the gap, or under a free slope a price."""

    prices: PriceTable
    name: str
    response: Floats
    subtracted: Floats  # the first price less the response
    terms: Mapping[str, Term]
    order: int
    ma_order: int
    errors: str = "normal"
    every: slice = field(default_factory=lambda: slice(0, None, 1))
    regime: Integers | None = None
    regime_names: tuple[str, ...] = ()
    transition: Transition | None = None
    remarks: tuple[str, ...] = ()
    anchor: float = 0.0  # under a free slope, the level from which both prices are measured
    part_options: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        count, needed = int(self.seen.sum()), self.parameter_count + _SPARE_VALUES
        if count < needed:
            raise DataError(
                f"{self.name} is known in {counted(count, 'period')}, and this model needs at "
                f"least {needed}. Supply a longer span in which every series is quoted, or a "
                "smaller model."
            )
        self._check_regressors()

    @cached_property
    def parts(self) -> Parts:
        """Every period is a row, and the Kalman filter sees to the holes."""
        series, names = self.response[:, None], [self.name]
        sample = Sample(
            self.prices,
            series,
            names,
            rows=np.arange(len(series)),
            depth=self.order,
            missing=np.empty((0, 2), np.int64),
            gaps=series,
            gap_names=names,
            has_level=self.constant is not None,
            takes_faults=not (self.ma_order or self.regime_names),
            every=self.every,
            controls=np.hstack([self.regressors.T, np.roll(self.regressors.T, 1, axis=0)]),
        )
        return Parts(sample, self.part_options)

    def with_parts(self, changes: Mapping[str, Any]) -> "Design":
        return replace(self, part_options={**self.part_options, **changes})

    def centred_as(self, fitted: "Design") -> "Design":
        """Return this design of other prices, in which the fitted parameters mean the same."""
        if self is fitted:
            return self
        terms = dict(self.terms)
        if "trend" in terms:
            start = fitted.terms["trend"].columns[0, 0] - terms["trend"].columns[0, 0]
            terms["trend"] = replace(terms["trend"], columns=terms["trend"].columns + start)
        if "slope" in terms:
            centre = terms["slope"].centre + self.anchor - fitted.anchor
            terms["slope"] = replace(terms["slope"], centre=centre)
            # The changes lose the fitted span's mean, which is minus the first of them.
            lagged = terms["pass_through"].columns
            start = fitted.terms["pass_through"].columns[0, 0] - lagged[0, 0]
            lagged = lagged + np.triu(np.full(lagged.shape, start))
            terms["pass_through"] = replace(terms["pass_through"], columns=lagged)
            if "leads" in terms:
                terms["leads"] = replace(terms["leads"], columns=discounted_leads(lagged[0]))
        regime = self.regime
        if self.regime_names != fitted.regime_names:  # later dates stay in the last period
            regime = fitted.regimes[np.arange(len(self.response)).clip(max=len(fitted.seen) - 1)]
        kept = {name: getattr(fitted, name) for name in ("anchor", "transition", "regime_names")}
        return replace(self, terms=terms, regime=regime, **kept)

    @property
    def dates(self) -> pd.Index:
        return self.prices.calendar.index[self.every]

    @property
    def period(self) -> str:
        """The name of the data's own period, whatever ``every`` is."""
        return self.prices.calendar.period

    @cached_property
    def seen(self) -> Booleans:
        return ~np.isnan(self.response)

    @property
    def scored_dates(self) -> pd.Index:
        """Those on which ``compare`` scores it."""
        return self.dates[self.seen].rename("observed_time")

    @property
    def state_size(self) -> int:
        return max(self.order, self.ma_order + 1)

    @cached_property
    def regimes(self) -> Integers:
        """Each period's regime, and the last one again for as long as the state looks ahead."""
        regime = np.zeros(len(self.response), np.int64) if self.regime is None else self.regime
        return np.pad(regime, (0, self.state_size), mode="edge")

    @cached_property
    def regressors(self) -> Floats:
        empty = np.empty((0, len(self.response)))
        return np.concatenate([empty, *(term.columns for term in self.terms.values())])

    @cached_property
    def in_shock(self) -> Booleans:
        """For each regressor, and then the response."""
        flags = [term.in_shock for term in self.terms.values() for _ in term.columns]
        return np.array([*flags, False])

    @cached_property
    def shape_sizes(self) -> dict[str, int]:
        """How many numbers each parameter of the noise's and the path's shape holds."""
        sizes = {
            "persistence": max(len(self.regime_names), 1),
            "short_run": self.order - 1,
            "moving_average": self.ma_order,
        }
        path = self.transition.sizes if self.transition else {}
        return {name: size for name, size in sizes.items() if size} | path

    @property
    def constant(self) -> str | None:
        """The name under which the constant is reported."""
        if self.transition:
            return "initial_gap"
        return "mean_gap" if "mean_gap" in self.terms else None

    @property
    def parameter_count(self) -> int:
        return sum(self.shape_sizes.values()) + len(self.regressors) + 1 + bool(self.transition)

    def bounds(self, name: str) -> tuple[float, float]:
        """Return a parameter's range. A value beyond it counts as its end."""
        return {
            "persistence": (1 - _EDGE * 2**self.order, 1.0),
            "short_run": (-_EDGE, _EDGE),
            "moving_average": (-1.0, 1.0),
            "mean_lag": (1e-9, 1e6),
            "damping": (1e-9, 0.999),
            "cycle_period": (2.001, 1e6),
            "shock_scale": (1e-100, np.inf),
            "degrees_of_freedom": (0.1, 1e6),
        }.get(name, (-np.inf, np.inf))

    def lag_coefficients(self, values: Mapping[str, Tensor]) -> tuple[list[Tensor], list[Tensor]]:
        """Return the AR coefficients, each by regime, and the MA coefficients."""
        short_run = [v[..., None] for v in arma.elements(values.get("short_run"), self.order - 1)]
        partials = arma.elements(values.get("moving_average"), self.ma_order)
        ar = arma.ar_coefficients(values["persistence"], short_run)
        return ar, arma.ma_coefficients(partials)

    def polynomials(self, values: Mapping[str, Floats]) -> tuple[Floats, Floats]:
        """Return ``ar`` and ``ma`` as the filter takes them, for each row of the values."""
        (ar, ma), shape = self.lag_coefficients(values), values["persistence"].shape
        size = self.state_size
        return arma.padded(ar, shape, size), arma.padded([1.0, *ma], shape[:1], size)

    def split(self, coefficients: Floats) -> dict[str, Floats]:
        """Name the regressors' coefficients, whose last axis is the regressor."""
        sizes = {name: len(term.columns) for name, term in self.terms.items()}
        return split(coefficients, sizes)

    def label(self, date: Any) -> str:
        return date_label(date, self.prices.calendar.unit.name)

    def observed_data(self) -> xr.Dataset:
        values = self.response[self.seen]
        coords = {"observed_time": self.scored_dates}
        return xr.Dataset({self.observed_name: ("observed_time", values)}, coords)

    @property
    def observed_name(self) -> str:
        return "first_price" if "slope" in self.terms else "gap"

    def notes(self) -> list[str]:
        """Say which data were used."""
        known, step = np.flatnonzero(self.seen), self.every.step
        span = int(known[-1] - known[0]) + 1
        spacing = f"a {self.period}" if step == 1 else f"every {step} {self.period}s"
        text = (
            f"{len(known):,} values of the gap, one {spacing}, from "
            f"{self.label(self.dates[known[0]])} to {self.label(self.dates[known[-1]])}."
        )
        if holes := span - len(known):
            text += f" {holes:,} more ({percent(holes / span)}) are missing, and integrated out."
        if outside := len(self.seen) - span:
            text += f" The state also covers {counted(outside, 'date')} of the index beyond these."
        return [text, *self.remarks]

    def _check_regressors(self) -> None:
        labels = [label for name, term in self.terms.items() for label in term.labels or [name]]
        known = np.column_stack([*self.regressors, self.response])[self.seen]
        norms = np.linalg.norm(known, axis=0)
        left = np.abs(np.diag(np.linalg.qr(known / np.where(norms, norms, 1), "r")))
        for label, size in zip(labels, left, strict=False):
            if size < 1e-9:
                raise DataError(
                    f"Where the gap is known, the regressor {label!r} is 0 or repeats the "
                    "constant and the regressors before it. Leave it out."
                )
        if left[-1] < 1e-10 or np.ptp(known[:, -1]) <= 1e-12 * np.abs(known[:, -1]).max():
            raise DataError(
                f"{self.name} is constant, or follows its regressors exactly, so there is no "
                "noise to model. Check that no series is a copy of another."
            )


def split(values: Floats, sizes: Mapping[str, int]) -> dict[str, Floats]:
    """Cut the last axis into named pieces."""
    ends = np.cumsum([0, *sizes.values()])
    return {name: values[..., ends[k] : ends[k + 1]] for k, name in enumerate(sizes)}


_OTHER = "other"
_FEWEST_IN_PERIOD = 3
_LEAD_DECAYS = (0.0, 0.6, 0.9)  # together they match feedback that dies out at any usual speed


@dataclass(frozen=True)
class NoiseOptions(OptionTable):
    """The plain-valued arguments that both models take, and document."""

    order: Annotated[int, at_least(1)] = 1
    ma_order: Lags = 0
    errors: Errors = "normal"
    log: Log = False


@dataclass(frozen=True)
class AROptions(NoiseOptions):
    trend: Literal["n", "c", "ct"] = "c"
    periods: Annotated[Spans, lambda name, value: plain_spans(value, name)] | None = None
    every: Annotated[int, at_least(1)] = 1
    slope: Annotated[float, partial(checked_slope, may_estimate=False)] = 1.0


@dataclass(frozen=True)
class ConvergenceOptions(NoiseOptions):
    start: Annotated[Start, lambda _, value: plain_start(value)] = None
    slope: Slope = 1.0
    feedback: bool = True
    anchor: Literal["mean", "origin"] = "mean"
    path: Annotated[str, partial(one_of, choices=tuple(SHAPES))] = "monotone"
    delay: Lags = 0
    numerator_order: Lags = 0


def autoregression_design(
    prices: PriceTable, options: AROptions, series: Mapping[str, Any], parts: Mapping[str, Any]
) -> Design:
    if len(prices.markets) > 2:
        raise DataError(
            f"GapAR takes one gap or two prices, not {len(prices.markets)} columns. Choose two."
        )
    if len(prices.markets) == 1 and options.slope != 1:
        raise ValueError("slope applies to two prices. With a ready-made gap, leave it out.")
    gap, has_mean = fixed_gap(prices, options.slope), options.trend != "n"
    kept = slice(int(np.isnan(gap).argmin()) % options.every, None, options.every)
    response = gap[kept].copy()
    seen, terms = ~np.isnan(response), {}
    if has_mean:
        terms["mean_gap"] = Term(np.ones((1, len(response))))
    if options.trend == "ct":
        time = options.every * np.arange(len(response), dtype=float)
        terms["trend"] = Term(time[None] - time.mean())
    effects, remarks = exog_terms(series.get("exog"), prices, kept, seen, centred=has_mean)
    regime, names = _regimes(options.periods, prices.calendar.index[kept], seen)
    own = {"every": kept, "regime": regime, "regime_names": names, "remarks": remarks}
    return _design(prices, options, response, terms | effects, part_options=parts, **own)


def convergence_design(
    prices: PriceTable,
    options: ConvergenceOptions,
    series: Mapping[str, Any],
    parts: Mapping[str, Any],
) -> Design:
    if len(prices.markets) != 2 and (len(prices.markets) > 2 or options.slope != 1):
        raise DataError(
            f"Convergence takes two prices, not {len(prices.markets)}. For several markets "
            "against a numéraire, use tb.gap.triangular_system."
        )
    seen = ~np.isnan(prices.values).any(axis=1)
    starts = candidate_starts(options.start, prices, seen, options.delay)
    constant, pivot = Term(np.ones((1, len(seen)))), 0.0
    if isinstance(options.slope, str):
        response = np.where(seen, prices.values[:, 0], np.nan)
        pivot = float(prices.values[seen, 1].mean()) if options.anchor == "mean" else 0.0
        second = second_price_terms(prices, seen, options.order, options.feedback, pivot)
        terms = {"level": constant, **second}
    else:
        response, terms = fixed_gap(prices, options.slope), {"initial_gap": constant}
    effects, remarks = exog_terms(series.get("exog"), prices, slice(None), seen, centred=True)
    transition = Transition(options.path, options.numerator_order, options.delay, starts)
    own = {"transition": transition, "remarks": remarks, "anchor": pivot}
    return _design(prices, options, response, terms | effects, part_options=parts, **own)


def _design(
    prices: PriceTable,
    options: AROptions | ConvergenceOptions,
    response: Floats,
    terms: Mapping[str, Term],
    **own: Any,
) -> Design:
    subtracted = np.zeros(len(response))
    if len(prices.markets) == 2 and not isinstance(options.slope, str):
        subtracted = options.slope * prices.values[own.get("every", slice(None)), 1]
    own |= {"order": options.order, "ma_order": options.ma_order, "errors": options.errors}
    return Design(prices, gap_name(prices, options.slope), response, subtracted, terms, **own)


def _regimes(
    periods: Spans | None, dates: pd.Index, seen: Booleans
) -> tuple[Integers | None, tuple[str, ...]]:
    """Number each date's period. The first is the base against which the others are tested."""
    if periods is None:
        return None, ()
    regime = np.zeros(len(dates), np.int64)
    for code, (name, span) in enumerate(periods.items(), 1):
        inside = within(span, dates)
        if regime[inside].any():
            raise ValueError(f"The period {name!r} overlaps an earlier one. Make them disjoint.")
        regime[inside] = code
    names = [_OTHER, *periods]
    if regime.all():
        regime, names = regime - 1, names[1:]
    if len(set(names)) < max(len(names), 2):
        raise ValueError(
            f"periods must split the dates into two or more parts, and the name {_OTHER!r} is "
            "kept for the dates in no span."
        )
    for code, name in enumerate(names):
        if (count := seen[regime == code].sum()) < _FEWEST_IN_PERIOD:
            raise DataError(
                f"The period {name!r} holds {count} known gap(s), too few for a persistence of "
                "its own. Widen it, or join it to another."
            )
    return regime, tuple(names)


def screened_series(table: PriceTable, log: Any, accept: Any, slope: Any) -> dict[str, Any]:
    """Check prices. A ready-made gap may be zero, or change by any factor."""
    if len(table.markets) > 1 or table.log:
        return screened(table, log, accept, slope)
    return screened(table, log, EVERYTHING) | {"accept": accepted(accept) or None}


def gap_name(prices: PriceTable, slope: float | str) -> str:
    """Write the gap as a formula."""
    names = [f"log {market}" if prices.log else market for market in prices.markets]
    if len(names) == 1:
        return names[0]
    if isinstance(slope, str):
        return f"{names[0]} - slope * {names[1]}"
    factor = "" if abs(slope) == 1 else f"{number(abs(slope))} * "
    return f"{names[0]} {'-' if slope > 0 else '+'} {factor}{names[1]}"


def fixed_gap(prices: PriceTable, slope: float) -> Floats:
    """Return the one series, or the first less ``slope`` times the second."""
    values = prices.values
    return values[:, 0].copy() if values.shape[1] == 1 else values[:, 0] - slope * values[:, 1]


def interpolated(values: Floats) -> Floats:
    known = np.flatnonzero(~np.isnan(values))
    return np.interp(np.arange(len(values)), known, values[known])


def second_price_terms(
    prices: PriceTable, seen: Booleans, lags: int, feedback: bool, anchor: float
) -> dict[str, Term]:
    """Return the second price, and its changes, which take what it shares with the gap's shocks.

    Its later changes take its own response to the gap, as the leads of Phillips and Loretan do.
    A change across a hole is spread evenly, which is its expectation for a random walk.
    """
    second = interpolated(prices.values[:, 1])
    changes = np.diff(second, prepend=second[0])
    changes -= changes.mean()
    lagged = [np.pad(changes, (lag, 0))[: len(changes)] for lag in range(lags + 1)]
    centre = second[seen].mean()
    terms = {
        "slope": Term(second[None] - centre, centre=centre - anchor),
        "pass_through": Term(np.array(lagged), True, tuple(f"change {k}" for k in range(lags + 1))),
    }
    if feedback:
        labels = tuple(f"later changes, discounted by {decay:g}" for decay in _LEAD_DECAYS)
        terms["leads"] = Term(discounted_leads(changes), True, labels)
    return terms


def discounted_leads(changes: Floats) -> Floats:
    """Return sums of the later changes by (decay, ..., period), each as variable as one change."""
    sums = [
        signal.lfilter([0, np.sqrt(1 - d**2)], [1, -d], changes[..., ::-1]) for d in _LEAD_DECAYS
    ]
    return np.array(sums)[..., ::-1].copy()


def exog_terms(
    exog: pd.DataFrame | None, prices: PriceTable, every: slice, seen: Booleans, *, centred: bool
) -> tuple[dict[str, Term], tuple[str, ...]]:
    """Return outside regressors, which must be known wherever the gap is, and remarks on them."""
    if exog is None or not seen.any():
        return {}, ()
    aligned = prices.align(exog, "exog")[every].T
    for name, lacking in zip(exog.columns, np.isnan(aligned) & seen, strict=True):
        if lacking.any():
            date = prices.calendar.label(np.arange(len(prices.values))[every][lacking.argmax()])
            raise DataError(
                f"The regressor {name!r} has no value for {date}, where the gap is known "
                f"({lacking.sum()} such in all). Supply it, or set the gap to NaN there."
            )
    remarks = []
    if holes := int(np.isnan(aligned).any(axis=0).sum()):
        remarks.append(
            f"exog is interpolated in {counted(holes, 'period')} without a gap, which affects "
            "only the state there."
        )
    filled = np.array([interpolated(column) for column in aligned])
    centre = filled[:, seen].mean(axis=1) * centred
    term = Term(filled - centre[:, None], labels=tuple(exog.columns), centre=centre)
    return {"coefficients": term}, tuple(remarks)


def named_gap(gap: Any) -> Any:
    """Call a series without a name "gap"."""
    if isinstance(gap, pd.Series):
        return gap if gap.name is not None else gap.rename("gap")
    if np.ndim(gap) == 1 and not hasattr(gap, "to_pandas"):
        return pd.Series(gap, name="gap")
    return gap
