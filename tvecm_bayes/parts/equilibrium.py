"""An equilibrium that moves: an offset that is taken from each gap before the prices respond.

The offset is a sum of steps, two yearly harmonics, outside series and a drift. The drift is a
random walk without its fast movements: the first terms of its Karhunen-Loève (cosine) expansion.
Where the mean has a free level, every term is centred, so that the level stays the average one.
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from tvecm_bayes.arrays import Floats, Integers, Tensor
from tvecm_bayes.core.arguments import some_of, unpacked, whole_number
from tvecm_bayes.core.dates import as_numbers, as_positions, extent, plain_date
from tvecm_bayes.core.diagnostics import CAUTION, Check, check
from tvecm_bayes.core.priors import Parameter, Prior
from tvecm_bayes.core.summary import interval
from tvecm_bayes.core.words import percent, with_direction, with_interval
from tvecm_bayes.data.prices import PriceTable, outside_frame
from tvecm_bayes.errors import DataError
from tvecm_bayes.parts.part import Block, Part, Sample, Values
from tvecm_bayes.parts.quote_faults import change_scale

if TYPE_CHECKING:
    from tvecm_bayes.parts.mean import Mean

SEASON, EFFECT, DRIFT = "equilibrium_season", "equilibrium_effect", "drift_score"
_TRIM = 0.05  # the share of rows at each end in which no shift is sought
# Of total adjustment in standard deviations, where the gap is a random walk: about the 5% points
# of Zivot and Andrews' test, and of the Dickey-Fuller test with Fourier terms.
_RANDOM_WALK_RATIO = 4.8


class Equilibrium(Part):
    """Sampled variables are by (..., gap, term). A lone gap has no dimension in those reported."""

    OPTION = "equilibrium"
    DIMS: ClassVar[dict[str, tuple[str, ...]]] = {
        "shift_date": ("gap", "shift"),
        "shift_size": ("gap", "shift"),
        "drift_scale": ("gap",),
        EFFECT: ("gap", "series"),
        SEASON: ("gap", "harmonic"),
        DRIFT: ("gap", "cosine"),
        "equilibrium": ("time", "gap"),
    }
    HEADLINE = ("shift_date", "shift_size", "drift_scale", EFFECT)

    def __init__(self, sample: Sample, setting: Any, shifts: Any) -> None:
        self.sample, (self.kinds, self.table) = sample, split_setting(setting)
        self.setting = [*self.kinds, *(["<series>"] * (self.table is not None))]
        self.gaps, self.used = sample.gaps.shape[1], sample.rows[sample.rows > 0] - 1
        self.numbers = as_numbers(sample.dates, np.arange(len(sample.dates)))
        self.shifts, self.onsets = 0, np.empty(0, np.int64)  # the dates: given, or possible
        self.seeks_dates = "shift" in self.kinds and not isinstance(shifts, tuple)
        if self.seeks_dates:
            trim = max(int(_TRIM * len(self.used)), 3)
            self.shifts, self.onsets = shifts or 1, self.used[trim:-trim]
        elif "shift" in self.kinds:
            self.shifts, self.onsets = len(shifts), self._given_onsets(shifts)
        terms = self._terms(sample.dates, self._aligned())
        self._centres = {
            name: np.nanmean(each[:, self.used], axis=1, keepdims=True) * sample.has_level
            for name, each in terms.items()
        }
        self._is_known = ~np.isnan(terms.get(EFFECT, self.numbers[None])).any(axis=0)
        self.basis = {k: np.nan_to_num(v - self._centres[k]) for k, v in terms.items()}
        if "drift" in self.kinds:
            self.basis[DRIFT] = self._cosines()

    @staticmethod
    def options(arguments: Mapping[str, Any], prices: PriceTable) -> dict[str, Any]:
        return checked_options(arguments, prices)

    @classmethod
    def of(cls, sample: Sample, options: Mapping[str, Any]) -> Self | None:
        setting = options.get("equilibrium")
        return cls(sample, setting, options["shifts"]) if is_moving(setting) else None

    def parameters(self) -> Iterator[Parameter]:
        gaps = self.sample.gaps[self.used]
        spread = np.squeeze(np.nanstd(gaps, axis=0)[:, None], axis=(0, 1) if self.gaps == 1 else ())
        found = {}
        if self.shifts:
            found["shift_size"] = Prior("Normal", mu=0.0, sigma=2 * spread)
        if "drift" in self.kinds:
            # Narrow, since a drift that is free to follow the gap makes adjustment look fast.
            scales = [change_scale(gap) for gap in gaps.T]
            found["drift_scale"] = Prior("HalfNormal", sigma=0.15 * np.squeeze(scales))
        if EFFECT in self.basis:
            own = self.basis[EFFECT][:, self.used].std(axis=1)
            found[EFFECT] = Prior("Normal", mu=0.0, sigma=2 * spread / own)
        if SEASON in self.basis:
            found[SEASON] = Prior("Normal", mu=0.0, sigma=spread)
        for name, prior in found.items():
            yield Parameter(name, prior, self.shape(name), variable=f"free_{name}")

    def shape(self, name: str) -> tuple[int, ...]:
        """Return that of a sampled variable."""
        if name == "drift_scale":
            return (self.gaps,)
        return self.gaps, len(self.basis[name]) if name in self.basis else self.shifts

    def coordinates(self) -> dict[str, Any]:
        waves = [f"{wave}_{k}" for k in (1, 2) for wave in ("cos", "sin")]
        found = {
            "gap": self.sample.gap_names * (self.gaps > 1),
            "shift": np.arange(self.shifts) + 1,
            "series": [] if self.table is None else list(self.table.columns),
            "harmonic": waves[: len(self.basis.get(SEASON, ()))],
            "cosine": np.arange(len(self.basis.get(DRIFT, ()))) + 1,
        }
        return {name: labels for name, labels in found.items() if len(labels)}

    def dimensions(self) -> dict[str, tuple[str, ...]]:
        return {k: tuple(d for d in v if d != "gap" or self.gaps > 1) for k, v in self.DIMS.items()}

    def graph(self, priors: Mapping[str, Prior]) -> dict[str, Tensor]:
        import pymc as pm
        import pytensor.tensor as pt

        found = super().graph(priors)
        if DRIFT in self.basis:
            found[DRIFT] = pm.Normal(f"free_{DRIFT}", shape=self.shape(DRIFT))
        if self.seeks_dates:
            count = len(self.onsets)
            place = pm.DiscreteUniform("shift_place", 0, count - 1, shape=self.shape("shift_date"))
            dates = pt.as_tensor(self.numbers[self.onsets])
            found["shift_date"] = dates[(place + self.rotation) % count]
        return found

    def block(self, priors: Values, mean: "Mean", rng: np.random.Generator) -> Block:
        from tvecm_bayes.parts.equilibrium_block import EquilibriumBlock

        return EquilibriumBlock(self, priors, mean, rng)

    def reported(self, sampled: Values, xp: Any = np) -> dict[str, Tensor]:
        found = super().reported(sampled, xp)
        if self.seeks_dates and self.shifts > 1:  # the shifts are exchangeable, so number them
            order = xp.argsort(found["shift_date"], axis=-1)
            found |= {
                k: xp.take_along_axis(found[k], order, axis=-1)
                for k in ("shift_date", "shift_size")
            }
        level = np.nanmean(self.sample.gaps[self.used], axis=0) * self.sample.has_level
        if self.sample.slope is not None and self.sample.has_level:
            against = np.nanmean(self.sample.values[self.used, self.sample.reference])
            level = level - (sampled["slope"] - self.sample.slope)[..., None, :] * against
        path = self.offset(found, xp) + level + np.where(self._is_known, 0.0, np.nan)[:, None]
        found["equilibrium"] = path.astype("float32")
        if self.gaps > 1:
            return found
        last = ("drift_scale", "equilibrium")
        return {k: v[..., 0] if k in last else v[..., 0, :] for k, v in found.items()}

    def free_values(self, draws: Values) -> dict[str, Floats]:
        values = self.by_gap(draws)
        found = {f"free_{DRIFT}": values[DRIFT]} if DRIFT in self.basis else {}
        if self.seeks_dates:
            places = self.numbers[self.onsets].searchsorted(values["shift_date"] - 1e-9)
            found["shift_place"] = (places - self.rotation) % len(self.onsets)
        return found

    def inputs(self, values: Values, xp: Any = np) -> dict[str, Tensor]:
        return {"offset": self.offset(self.by_gap(values), xp)}

    def offset(self, values: Values, xp: Any = np) -> Tensor:
        """Return the offset by (..., period, gap), from sampled variables."""
        total: Tensor = 0.0
        for name, basis in self.basis.items():
            scale = values["drift_scale"][..., None] if name == DRIFT else 1.0
            total = total + (scale * values[name]) @ basis
        for k in range(self.shifts):
            date = (
                values["shift_date"][..., k, None]
                if self.seeks_dates
                else self.numbers[self.onsets[k]]
            )
            total = total + values["shift_size"][..., k, None] * self.step(date)
        return xp.swapaxes(total, -1, -2)

    def step(self, date: Tensor) -> Tensor:
        """Return a unit shift by (..., period), whose first period has the number ``date``."""
        step = (date <= self.numbers + 1e-9).astype("float64")
        share = step[..., self.used].mean(axis=-1, keepdims=True)
        return step - share if self.sample.has_level else step

    def future(
        self, draws: Values, dates: pd.Index, given: Values, rng: np.random.Generator
    ) -> dict[str, Floats]:
        values = self.by_gap(draws)
        total = np.repeat(self.offset(values)[:, -1:], len(dates), axis=1)
        for name, terms in self._terms(dates, given.get("equilibrium")).items():
            change = np.nan_to_num(terms - self._centres[name]) - self.basis[name][:, -1:]
            total += (values[name] @ change).mT
        if DRIFT in self.basis:
            total += values["drift_scale"][:, None] * rng.standard_normal(total.shape).cumsum(
                axis=1
            )
        return {"offset": total}

    def findings(self, draws: Values) -> Iterator[str]:
        values, sample = self.by_gap(draws), self.sample
        for gap, name in enumerate(sample.gap_names):
            text = [f"The equilibrium{f' of {name}' * (self.gaps > 1)} moves."]
            for k in range(self.shifts):
                when = sample.label(self.onsets[k])
                if self.seeks_dates:
                    places = as_positions(sample.dates, values["shift_date"][:, gap, k])
                    first, middle, last = (sample.label(int(p)) for p in interval(places))
                    when = f"{middle} ({first} to {last})"
                size = with_direction(values["shift_size"][:, gap, k], "up by {}", "down by {}")
                text.append(f"It shifts {size} in {when}.")
            if DRIFT in self.basis:
                path = values["drift_scale"][:, [gap]] * values[DRIFT][:, gap] @ self.basis[DRIFT]
                end = with_direction(path[:, -1] - path[:, 0], "{} above", "{} below")
                text.append(
                    f"It drifts over a range of {with_interval(np.ptp(path, axis=1))}, and ends "
                    f"{end} where it began."
                )
            if SEASON in self.basis:
                year = slice(self.numbers.searchsorted(self.numbers[0] + 1))
                path = values[SEASON][:, gap] @ self.basis[SEASON][:, year]
                text.append(
                    f"It swings by {with_interval(np.ptp(path, axis=1))} over the year, and is "
                    f"highest in {sample.dates[path.mean(axis=0).argmax()].month_name()}."
                )
            for k, series in enumerate([] if self.table is None else self.table.columns):
                effect = with_direction(values[EFFECT][:, gap, k], "rises by {}", "falls by {}")
                text.append(f"It {effect} for each unit of {series}.")
            yield " ".join(text)

    def checks(self, draws: Values, options: Mapping[str, Any]) -> Iterable[Check]:
        rivals = [
            ("drift", "'shift'", self.seeks_dates),
            ("drift", "a trend", options.get("trend") in (True, "ct")),
            (
                "drift",
                "thresholds that move with time",
                _is_time(options.get("thresholds_move_with")),
            ),
            ("season", "seasons=", options.get("seasons") not in (None, "weekday")),
        ]
        for kind, rival, is_there in rivals:
            if is_there and kind in self.kinds:
                finding = f"The data can hardly tell equilibrium={kind!r} from {rival}."
                yield Check(
                    "terms of the equilibrium",
                    CAUTION,
                    finding,
                    "Read only their sum, or keep one.",
                )
        if self.seeks_dates:
            widths = np.ptp(interval(draws["shift_date"], 0.89, "eti"), axis=0)
            share = float(np.max(widths) / np.ptp(self.numbers[self.onsets]))
            finding = f"The least certain date of a shift ranges over {percent(share)} of the span."
            yield check(
                "date of the shift",
                share > 0.5,
                CAUTION,
                finding,
                "The data show no such shift clearly.",
            )
        if self.seeks_dates or DRIFT in self.basis:
            speed = (
                draws["total_adjustment"]
                if "total_adjustment" in draws
                else 1 - draws["persistence"]
            )
            speed = speed.reshape(len(speed), -1)
            ratios = speed.mean(axis=0) / np.maximum(speed.std(axis=0), 1e-300)
            ratio = ratios.min() if self.gaps > 1 else ratios.max()
            finding = f"Adjustment to this equilibrium is {ratio:.1f} standard deviations from 0."
            advice = (
                "The data can hardly tell a gap that returns to a moving equilibrium from one "
                "that never closes, so the speed may be too high. Give dates or a series instead."
            )
            is_weak = ratio < (_RANDOM_WALK_RATIO if self.seeks_dates else 3.0)
            yield check("moving equilibrium against none", is_weak, CAUTION, finding, advice)

    @cached_property
    def first_estimate(self) -> dict[str, Floats]:
        """Least squares on the gaps themselves, where chains start."""
        gaps = self.sample.gaps
        seen = np.intersect1d(self.used, np.flatnonzero(~np.isnan(gaps).any(axis=1)))
        found = {name: np.zeros(self.shape(name)) for name in (*self.basis, "shift_size")}
        steps = self.step(self.numbers[self.first_onsets, None])
        # A few cosines only, or they would take the gap's own swings too.
        terms = {k: v[:4] if k == DRIFT else v for k, v in self.basis.items()}
        for gap in range(self.gaps):
            own = terms | {"shift_size": steps[gap]}
            columns = np.vstack([*own.values(), np.full(len(gaps), self.sample.has_level)])
            effects = np.linalg.lstsq(columns[:, seen].T, gaps[seen, gap])[0]
            for name, each in own.items():
                found[name][gap, : len(each)], effects = effects[: len(each)], effects[len(each) :]
        if DRIFT in found:
            found["drift_scale"] = np.sqrt((found[DRIFT][:, :4] ** 2).mean(axis=1))
            found[DRIFT] /= found["drift_scale"][:, None]
        return found | {"shift_date": self.numbers[self.first_onsets]}

    @cached_property
    def first_onsets(self) -> Integers:
        """The first period of each shift by (gap, shift), sought one shift after another."""
        found = np.zeros(self.shape("shift_date"), np.int64)
        if not self.seeks_dates:
            return found + self.onsets
        for gap, series in enumerate(self.sample.gaps.T):
            left, is_seen = series.copy(), ~np.isnan(series)
            before = (is_seen.cumsum() - is_seen)[self.onsets].clip(1, is_seen.sum() - 1)
            for k in range(self.shifts):
                for piece in np.split(left, np.sort(found[gap, :k])):
                    piece -= np.nansum(piece) / max((~np.isnan(piece)).sum(), 1)
                sums = np.nancumsum(left)[self.onsets - 1]
                found[gap, k] = self.onsets[(sums**2 / before / (is_seen.sum() - before)).argmax()]
        return found

    @property
    def rotation(self) -> Integers:
        """What puts the first estimate of each date at the middle place, where PyMC starts."""
        return self.onsets.searchsorted(self.first_onsets) - (len(self.onsets) - 1) // 2

    def by_gap(self, values: Values) -> dict[str, Tensor]:
        """Undo the dropping of a lone gap's dimension."""
        own = {k: values[k] for k in self.DIMS if k in values and k != "equilibrium"}
        if self.gaps > 1:
            return own
        return {k: v[..., None] if k == "drift_scale" else v[..., None, :] for k, v in own.items()}

    def _aligned(self) -> Floats | None:
        if self.table is None:
            return None
        sample = self.sample
        aligned = sample.prices.align(self.table, "equilibrium")[sample.every]
        needed = np.unique((sample.rows[:, None] - np.arange(sample.depth + 1)).clip(0))
        for period in needed[np.isnan(aligned[needed]).any(axis=1)][:1]:
            raise DataError(
                f"equilibrium has no value for {sample.label(period)}, and only prices can be "
                "latent. Fill it in, or shorten the prices to its span."
            )
        columns = np.c_[np.ones(len(needed)), aligned[needed]]
        if (
            np.linalg.matrix_rank(columns / np.abs(columns).max(axis=0).clip(1e-300))
            < columns.shape[1]
        ):
            raise DataError(
                "A series in equilibrium is constant, or repeats another. Leave it out."
            )
        return aligned

    def _terms(self, dates: pd.Index, aligned: Floats | None) -> dict[str, Floats]:
        """Return the terms that follow the calendar or outside series, by (term, period)."""
        found = {} if aligned is None else {EFFECT: aligned.T}
        if "season" in self.kinds:
            a_year = round((len(self.numbers) - 1) / np.ptp(self.numbers))
            if not isinstance(dates, pd.DatetimeIndex) or a_year < 2 or np.ptp(self.numbers) < 1:
                raise DataError(
                    "equilibrium='season' needs dates, with several a year for over a year. Index "
                    "the prices by date, or give the cycle as a series."
                )
            # Phases are tied to the calendar. Whole months keep unequal lengths from adding a term.
            year = (dates.month - 1) / 12 if a_year <= 12 else (dates.day_of_year - 1) / 365.25
            angle = 2 * np.pi * np.asarray(year)
            waves = np.array([wave(k * angle) for k in (1, 2) for wave in (np.cos, np.sin)])
            found[SEASON] = waves[: min(a_year - 1, 4)]
        return found

    def _cosines(self) -> Floats:
        span = self.used[-1] + 2 - self.used[0]
        time = (np.arange(len(self.numbers)) - self.used[0]).clip(0, span - 1) + 0.5
        frequency = np.pi * np.arange(1, np.clip(span // 8, 4, 100) + 1)[:, None]
        basis = np.sqrt(2 * span) / frequency * np.cos(frequency * time / span)
        return basis - basis[:, self.used].mean(axis=1, keepdims=True)

    def _given_onsets(self, shifts: tuple[Any, ...]) -> Integers:
        dates = self.sample.dates
        onsets = np.array([dates.searchsorted(extent(date, dates)[0]) for date in shifts])
        for date, onset in zip(shifts, onsets, strict=True):
            if not self.used[0] < onset <= self.used[-1] or (onsets == onset).sum() > 1:
                raise DataError(
                    f"The shift in {date} needs prices before and after it, and a period of its "
                    "own. Choose a date inside the span."
                )
        return np.sort(onsets)


def _is_time(value: Any) -> bool:
    return isinstance(value, str) and value == "time"


MOVEMENTS = "shift", "drift", "season"
_MOST_SHIFTS = 5


def checked_options(arguments: Mapping[str, Any], prices: PriceTable) -> dict[str, Any]:
    given, shifts = arguments["equilibrium"], arguments["shifts"]
    is_list = isinstance(given, list | tuple) and not any(map(pd.api.types.is_number, given))
    items = list(given) if is_list and len(given) else [given]
    text = [item for item in items if isinstance(item, str) or not np.size(item) > 1]
    series = [item for item in items if not isinstance(item, str) and np.size(item) > 1]
    setting: Any = None if given is None else ()
    if text and given is not None:
        words = text if is_list else given
        setting = unpacked(some_of("equilibrium", words, MOVEMENTS, alone=("auto", "constant")))
    if series:
        if setting in ("auto", "constant"):
            raise ValueError(f"equilibrium={setting!r} cannot be combined with a series.")
        frames = [outside_frame(each, "equilibrium", prices) for each in series]
        table = pd.concat(frames, axis=1, sort=True)
        if table.columns.has_duplicates:
            raise DataError("The series in equilibrium share a name. Give each its own.")
        setting = (*split_setting(setting)[0], table) if setting else table
    if shifts is not None:
        if "shift" not in split_setting(setting)[0]:
            raise ValueError("shifts gives the number or the dates of equilibrium='shift'.")
        shifts = _checked_shifts(shifts)
    return {"equilibrium": setting, "shifts": shifts}


def _checked_shifts(shifts: Any) -> int | tuple[Any, ...]:
    if isinstance(shifts, int | np.integer):
        if whole_number("shifts", shifts, 1) > _MOST_SHIFTS:
            raise ValueError(
                f"At most {_MOST_SHIFTS} shifts can have unknown dates. For a shift in the year "
                f"{shifts}, pass shifts=[{shifts}]; for many, use equilibrium='drift'."
            )
        return int(shifts)
    dates = list(shifts) if pd.api.types.is_list_like(shifts) else [shifts]
    if not dates:
        raise ValueError("shifts is empty. Give a number of shifts, or their dates.")
    return tuple(plain_date(date, "Each date in shifts") for date in dates)


def split_setting(setting: Any) -> tuple[list[str], pd.DataFrame | None]:
    """Return the words and the outside series in a checked value of ``equilibrium``."""
    items = setting if isinstance(setting, list | tuple) else [setting]
    tables = [item for item in items if isinstance(item, pd.DataFrame)]
    kinds = [item for item in items if isinstance(item, str) and item in MOVEMENTS]
    return kinds, tables[0] if tables else None


def is_moving(setting: Any) -> bool:
    """Whether a checked value of ``equilibrium`` names any movement. "auto" names none."""
    kinds, table = split_setting(setting)
    return bool(kinds) or table is not None


def refuse_moving_equilibrium(options: Mapping[str, Any], method: str) -> None:
    if is_moving(options.get("equilibrium")):
        raise ValueError(
            f"{method} has no moving equilibrium. Use fit(), or "
            "model.replace(equilibrium='constant', shifts=None)."
        )
