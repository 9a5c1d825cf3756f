"""Which periods an error-correction model explains, and which of their prices are latent."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from copy import copy
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from tvecm_bayes.arrays import Booleans, Floats, Integers
from tvecm_bayes.core.words import counted
from tvecm_bayes.data.prices import PriceTable
from tvecm_bayes.data.stretches import split_periods
from tvecm_bayes.data.terms import calendar_terms, check_seasons, describe_seasons
from tvecm_bayes.data.zones import local
from tvecm_bayes.errors import DataError
from tvecm_bayes.parts.equilibrium import is_moving, split_setting
from tvecm_bayes.parts.part import Sample
from tvecm_bayes.parts.parts import Parts


class Periods(ABC):
    """Prices and outside series on one calendar. A row is a period whose change is explained.

    ``price_lags`` says how far back each price lies that a row needs. ``exog`` is read in the
    row's own period, ``equilibrium`` in all that it needs, and other series ``delay`` before it.
    """

    options: Any
    is_conditional = False  # whether the likelihood is of the first price, given the second

    def __init__(
        self,
        prices: PriceTable,
        series: Mapping[str, pd.DataFrame],
        *,
        lags: int,
        price_lags: list[int],
        delay: int,
        trend: bool,
        seasons: str | int | None,
        missing: str,
        part_options: Mapping[str, Any],
    ) -> None:
        self.part_options = part_options
        if (table := split_setting(part_options.get("equilibrium"))[1]) is not None:
            series = {**series, "equilibrium": table}
        self.prices, self.series, self._delay = prices, series, delay
        self.depth = max(price_lags[-1], delay)
        self.aligned = {
            name: prices.align(frame, name) for name, frame in series.items() if name != "stretches"
        }
        self.stretches = split_periods(series.get("stretches"), prices)
        self.rows, self.complete_rows = self._select_rows(price_lags, missing)
        self._trend, self._seasons = trend, seasons
        check_seasons(seasons, prices.calendar)
        names, made = self._calendar_terms(prices.calendar.index)
        self.drivers = _drivers(len(prices.values), self.aligned, made)
        self.extras = self.drivers["extras"]
        self.extra_terms = [*(series["exog"].columns if "exog" in series else []), *names]
        self.lag_terms = lag_names(prices.markets, lags)

    @cached_property
    def parts(self) -> Parts:
        return Parts(self._sample(), self.part_options)

    @abstractmethod
    def _sample(self) -> Sample:
        """Describe the data to the parts."""

    @cached_property
    def first_offset(self) -> Floats | None:
        """A first estimate of a moving equilibrium, by (period, gap), which scales the priors."""
        if not self.moves_equilibrium:
            return None
        assert self.parts.equilibrium
        return self.parts.equilibrium.offset(self.parts.equilibrium.first_estimate)

    @property
    def moves_equilibrium(self) -> bool:
        return is_moving(self.part_options.get("equilibrium"))

    def with_parts(self, changes: Mapping[str, Any]) -> Self:
        """Return the design of the same data, with some of the parts' options changed."""
        kind: Any = type(self)
        return kind(self.prices, self.options, self.series, {**self.part_options, **changes})

    def restricted(self, rows: Integers) -> Self:
        """Return a copy that explains only these complete rows."""
        kept = copy(self)
        for name in list(vars(kept)):
            if isinstance(getattr(type(self), name, None), cached_property):
                delattr(kept, name)
        kept.rows = kept.complete_rows = rows
        return kept

    def drivers_over(self, dates: pd.Index, aligned: Mapping[str, Floats]) -> dict[str, Floats]:
        """Return ``drivers`` for a longer calendar that begins with this one."""
        return _drivers(len(dates), aligned, self._calendar_terms(dates)[1])

    def _calendar_terms(self, dates: pd.Index) -> tuple[tuple[str, ...], Floats]:
        rows = self.complete_rows.tobytes() if isinstance(self._seasons, str) else None
        dates = local(dates)
        return _made(dates.to_numpy().tobytes(), dates.dtype, self._trend, self._seasons, rows)

    @cached_property
    def missing(self) -> Integers:
        """The (period, market) of each price that the model treats as a latent state."""
        responses, market = np.nonzero(np.isnan(self.prices.values.take(self.rows, axis=0)))
        return np.column_stack([self.rows[responses], market])

    @cached_property
    def is_known(self) -> Booleans:
        """Whether each period's prices are all at hand, as quotes or as latent states."""
        known = ~np.isnan(self.prices.values)
        known[*self.missing.T] = True
        return known.all(axis=1)

    @cached_property
    def observed_rows(self) -> Integers:
        """The rows in which no latent price has a part."""
        is_row = np.zeros(len(self.prices.values), dtype=bool)
        is_row[self.rows] = True
        return self.complete_rows[is_row[self.complete_rows]]

    @cached_property
    def possible_rows(self) -> int:
        """How many rows the span would give if no price were missing."""
        if self._has_sessions:
            return sum(max(len(session) - self.depth, 0) for session in self.stretches)
        return max(len(self.prices.values) - self.depth, 0)

    @property
    def _has_sessions(self) -> bool:
        return "stretches" not in self.series and len(self.stretches) > 1

    @cached_property
    def starting_prices(self) -> Floats:
        """Prices with each hole bridged: where a sampler starts, never a result."""
        return pd.DataFrame(self.prices.values).interpolate(limit_direction="both").to_numpy()

    def by_row(self, rows: Integers) -> dict[str, pd.Index | list[str]]:
        """Return the coordinates of an array by (row, market)."""
        return {"time": self.prices.calendar.index[rows], "market": self.prices.markets}

    @property
    def scored_dates(self) -> pd.Index:
        return self.prices.calendar.index[self.observed_rows]

    def observed_data(self) -> xr.Dataset:
        """Return the graph's observed variable."""
        rows, values = self.observed_rows, self.prices.values
        coords = self.by_row(rows)
        return xr.Dataset({"price_change": (list(coords), values[rows] - values[rows - 1])}, coords)

    def notes(self) -> list[str]:
        """Say which data were used and which were left out."""
        calendar, left_out = self.prices.calendar, self.possible_rows - len(self.rows)
        notes = [
            f"{counted(len(self.rows), 'change')} in {'log ' * self.prices.log}price were used, "
            f"one a {calendar.period}, from {calendar.label(self.rows[0])} to "
            f"{calendar.label(self.rows[-1])}."
        ]
        if self._has_sessions:
            notes.append(
                f"The prices fall into {len(self.stretches):,} trading sessions. Each is a "
                "stretch: no change or lag reaches across a closure."
            )
        if self._seasons is not None:
            notes.append(describe_seasons(self._seasons))
        if len(self.missing):
            notes.append(f"The model estimates {counted(len(self.missing), 'missing price')}.")
        if left_out:
            reason = "a price, a lag or a regressor is missing"
            reason += ", or the lags would leave the stretch" * ("stretches" in self.series)
            notes.append(f"It leaves out {counted(left_out, 'period')} where {reason}.")
        return notes

    def _select_rows(self, price_lags: list[int], missing: str) -> tuple[Integers, Integers]:
        quoted, none = ~np.isnan(self.prices.values), np.empty(0, dtype=np.int64)
        candidates = np.concatenate([none, *(stretch[self.depth :] for stretch in self.stretches)])
        if quoted.all() and not self.aligned:
            return candidates, candidates
        whole = quoted.all(axis=1)
        has_prices = np.all([whole[candidates - lag] for lag in price_lags], axis=0)
        usable = np.all([has_prices, *self._has_outside_values(candidates).values()], axis=0)
        complete = candidates[usable]
        if missing == "drop":
            return complete, complete
        # A difference or a lag of a series begins late, and the rows then begin with it.
        present = np.all([candidates >= 0, *self._has_outside_values(candidates).values()], axis=0)
        start = candidates[present][0] - self.depth if present.any() else 0
        rows = np.concatenate(
            [none, *(_latent_rows(s[s >= start], quoted, self.depth) for s in self.stretches)]
        )
        for name, present in self._has_outside_values(rows).items():
            if not present.all():
                needed = rows[~present][0] - self._lags_of(name)
                period = needed[np.isnan(self.aligned[name][needed]).any(axis=1)][-1]
                raise DataError(
                    f"{name} has no value for {self.prices.calendar.label(period)} "
                    f"({(~present).sum()} such in all), and only prices can be latent. Fill it "
                    "in, shorten the prices to its span, or pass missing='drop'."
                )
        return rows, complete

    def _lag_of(self, name: str) -> int:
        return 0 if name in ("exog", "equilibrium") else self._delay

    def _has_outside_values(self, rows: Integers) -> dict[str, Booleans]:
        return {
            name: ~np.isnan(values[rows[:, None] - self._lags_of(name)]).any(axis=(1, 2))
            for name, values in self.aligned.items()
        }

    def _lags_of(self, name: str) -> Integers:
        return (
            np.arange(self.depth + 1) if name == "equilibrium" else np.array([self._lag_of(name)])
        )

    def _check_size(self, needed: int, options: str, remedy: str) -> None:
        if len(self.observed_rows) <= needed:
            together = (~np.isnan(self.prices.values)).all(axis=1).sum()
            raise DataError(
                f"{' and '.join(self.prices.markets)} are quoted together in {together} periods, "
                f"which give {len(self.observed_rows)} complete rows. That is too few: with "
                f"{options} the model needs at least {needed + 1}. {remedy}"
            )

    def _check_changes(self) -> None:
        markets = self.prices.markets
        changes = np.diff(self.prices.values, axis=0)[self.complete_rows - 1]
        for market, change in zip(markets, changes.T, strict=True):
            if np.ptp(change) <= 1e-9 * np.abs(change).max():
                raise DataError(
                    f"{market} changes by a constant {change[0]:g} in every usable period, so it "
                    "has no shocks. Choose another market or span."
                )
        correlation = np.atleast_2d(np.corrcoef(changes.T))
        for first, second in np.argwhere(np.triu(1 - np.abs(correlation) < 1e-12, 1)):
            raise DataError(
                f"{markets[first]} and {markets[second]} are identical, up to units and a "
                "constant, so their gap holds no information. Check that they are two markets."
            )

    def _check_terms(self, terms: list[str], columns: Floats) -> None:
        """Check the complete rows' regressors, followed by their responses."""
        if len(set(terms)) < len(terms):
            raise DataError(f"A column of exog takes a name in use: {terms}. Rename it.")
        names = [*terms, *(f"change in {market}" for market in self.prices.markets)]
        unexplained = np.abs(np.diag(np.linalg.qr(columns, mode="r")))
        redundant = np.flatnonzero(unexplained <= 1e-7 * np.linalg.norm(columns, axis=0))
        if redundant.size:
            raise DataError(
                f"{names[redundant[0]]!r} is an exact combination of "
                f"{', '.join(names[: redundant[0]])}. Remove a regressor, or use fewer lags or "
                "seasonal terms; and check that no market is a shifted copy of another."
            )


@lru_cache(maxsize=2)
def _made(
    dates: bytes, kind: Any, trend: bool, seasons: str | int | None, rows: bytes | None
) -> tuple[tuple[str, ...], Floats]:
    """Return the calendar's terms by (period, column). Many pairs of markets share a calendar."""
    index = pd.Index(np.frombuffer(dates, kind))
    used = None if rows is None else np.frombuffer(rows, np.int64)
    terms = calendar_terms(index, trend=trend, seasons=seasons, rows=used)
    values = np.reshape([*terms.values()], (len(terms), len(index))).T
    values.flags.writeable = False
    return tuple(terms), values


def _drivers(count: int, aligned: Mapping[str, Floats], made: Floats) -> dict[str, Floats]:
    """Gather all that enters an equation apart from prices, each by (period, column)."""
    extras = np.column_stack([aligned["exog"], made]) if "exog" in aligned else made
    switches = {name: values for name, values in aligned.items() if name != "exog"}
    return {"extras": extras, "time": np.arange(count, dtype=float)[:, None], **switches}


def lag_names(markets: list[str], lags: int) -> list[str]:
    return [f"{market} lag {lag}" for lag in range(1, lags + 1) for market in markets]


def _latent_rows(stretch: Integers, quoted: Booleans, depth: int) -> Integers:
    """Rows from the first run of complete periods that can start the lags, to the last quote."""
    if len(stretch) <= depth:
        return stretch[:0]
    windows = np.lib.stride_tricks.sliding_window_view(quoted[stretch].all(axis=1), depth)
    starts = np.flatnonzero(windows.all(axis=1))
    if not starts.size:
        return stretch[:0]
    last = np.flatnonzero(quoted[stretch].any(axis=1))[-1]
    return stretch[starts[0] + depth : last + 1]
