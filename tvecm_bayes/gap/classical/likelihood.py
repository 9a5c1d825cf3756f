"""A design's profile likelihood, and the likelihood-ratio tests on a stationary gap."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.classical.arma import EDGE, Regression, minimise, regress
from tvecm_bayes.classical.bootstrap import NullDistribution, Plan, signs
from tvecm_bayes.classical.result import HypothesisTest
from tvecm_bayes.classical.sieve import Arma, Sieve
from tvecm_bayes.core import kalman
from tvecm_bayes.gap.classical.statistics import deterministic
from tvecm_bayes.gap.design import Design, split
from tvecm_bayes.gap.equation import start_states
from tvecm_bayes.gap.kernel.density import Target
from tvecm_bayes.gap.parameters import Priors

SLOWEST = 0.999  # of delta and the damping; beyond it a path is a straight line
_SEARCHED = {"mean_lag": "delta", "cycle_period": "frequency"}  # better scaled for a search
# For each parameter, the fields of Ranges.
_RANGES = {
    "persistence": (-EDGE, EDGE, 0.0, 0.95),
    "short_run": (-EDGE, EDGE, -0.5, 0.5),
    "moving_average": (-1.0, 1.0, -0.9, 0.9),
    "delta": (0.0, SLOWEST, 0.2, 0.99),
    "damping": (0.0, SLOWEST, 0.5, 0.97),
    "frequency": (1e-3, 0.499, 0.01, 0.25),
    "later_share": (-5.0, 5.0, -0.2, 0.5),
}
_MOST_DATES = 100
_STEP = 1e-5
_RATIO, _ZERO_GAP = "Likelihood-ratio", "the long-run gap is zero"


class Ranges(NamedTuple):
    """By parameter: its bounds, and the range from which searches start."""

    lower: Floats
    upper: Floats
    first_start: Floats
    last_start: Floats


def searched_sizes(sizes: dict[str, int]) -> dict[str, int]:
    return {_SEARCHED.get(name, name): size for name, size in sizes.items()}


def ranges(sizes: dict[str, int]) -> Ranges:
    rows = [_RANGES[name] for name, size in sizes.items() for _ in range(size)]
    return Ranges(*np.reshape(rows, (-1, 4)).T)


def named_values(points: Floats, sizes: dict[str, int]) -> dict[str, Floats]:
    values = split(points, sizes)
    if "frequency" in values:
        values["cycle_period"] = 1 / values.pop("frequency")
    return values


@dataclass(frozen=True, eq=False)
class Profile:
    """The likelihood of the noise's and the path's shape. ``zero_gap`` fixes the long run at 0."""

    design: Design
    zero_gap: bool = False

    @cached_property
    def sizes(self) -> dict[str, int]:
        return searched_sizes(self.design.shape_sizes)

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        own = ranges(self.sizes)
        own.lower[: self.sizes["persistence"]] = self.design.bounds("persistence")[0]
        return own.lower, own.upper

    @property
    def response(self) -> Floats:
        return np.nan_to_num(self.design.response - self.zero_gap * self.design.anchor)[None]

    def values(self, points: Floats) -> dict[str, Floats]:
        return named_values(points, self.sizes)

    def starts(self, count: int) -> Floats:
        """Return points spread evenly over the usual ranges, the middle first."""
        own = ranges(self.sizes)
        shares = (qmc.Halton(len(own.lower), scramble=False).random(count) + 0.5) % 1
        return own.first_start + (own.last_start - own.first_start) * shares

    def columns(self, points: Floats, onsets: Integers) -> tuple[list[Floats], list[bool]]:
        """Return the regressors, the path last, and whether each moves the shocks."""
        design = self.design
        columns, in_shock = list(design.regressors), list(design.in_shock[:-1])
        if self.zero_gap:  # no constant, so nothing is centred, and the path ends at 0
            terms = list(design.terms.values())[1:]
            columns = [row for term in terms for row in term.uncentred]
            in_shock = in_shock[1:]
        if design.transition:
            path = design.transition.paths(self.values(points), onsets, len(design.response))
            return [*columns, path - self.zero_gap], [*in_shock, False]
        return columns, in_shock

    def regress(self, points: Floats, onsets: Integers, *last: Floats) -> Regression:
        """Regress the very last series on the design's regressors and on the other series."""
        design, (columns, in_shock) = self.design, self.columns(points, onsets)
        return regress(
            *design.polynomials(self.values(points)),
            design.seen,
            [*columns, *last],
            regimes=design.regimes,
            in_shock=in_shock + [False] * len(last),
        )

    def maximise(
        self, starts: Floats, onsets: Integers, *last: Floats, tolerance: float = 1e-4
    ) -> tuple[Floats, Floats]:
        """Solve a problem for each onset. Each of ``last`` has one row, or one a problem."""

        def residuals(points: Floats, owners: Integers) -> Floats:
            own = (series[owners % len(series)] for series in last)
            return self.regress(points, onsets[owners], *own).residuals

        each = np.broadcast_to(starts, (len(starts), len(onsets), starts.shape[-1]))
        return minimise(residuals, len(self.design.seen), each, *self.bounds, tolerance)

    def search(self, onsets: Integers | None = None) -> tuple[Floats, Integers, float]:
        """Return the best point and onset for the data, each as one row, and the sum of squares."""
        transition = self.design.transition
        if onsets is None:
            onsets = transition.onsets if transition else np.zeros(1, np.int64)
        cycles = "frequency" in self.sizes
        starts = self.starts(24 if cycles or self.design.ma_order else 6)
        if len(onsets) > 1:
            point, onsets = self._best_onset(starts[: 8 if cycles else 3], onsets)
            starts = np.vstack([point, starts])
        points, squares = self.maximise(starts[:, None], onsets, self.response, tolerance=1e-10)
        return points, onsets, float(squares[0])

    def _best_onset(self, starts: Floats, onsets: Integers) -> tuple[Floats, Integers]:
        """Try a grid of dates, then the peaks that it may step over, then the best one's sides."""
        tried, found = onsets[:0], []
        stride = -(-len(onsets) // _MOST_DATES)
        chosen = onsets[::stride]
        while chosen.size:
            points, squares = self.maximise(starts[:, None], chosen, self.response, tolerance=1e-3)
            found.append((squares.min(), chosen[[squares.argmin()]], points[[squares.argmin()]]))
            _, onset, point = min(found, key=lambda item: item[0])
            tried, wanted = np.r_[tried, chosen], onset + np.arange(-stride, stride + 1)
            if len(found) == 1 and stride > 1:
                wanted = np.r_[wanted, self._peaks(point, onset)]
            chosen = np.setdiff1d(np.intersect1d(wanted, onsets), tried)
        return point, onset

    def _peaks(self, point: Floats, onset: Integers) -> Integers:
        """Return the likeliest dates under this noise, for paths from abrupt to slow."""
        transition = self.design.transition
        assert transition
        noise, peaks = point.shape[1] - sum(transition.sizes.values()), []
        target = Target(Priors(self.design))
        scale = {"shock_scale": self.regress(point, onset, self.response).scale[:, None]}
        abrupt = np.maximum(self.bounds[0], 0)
        for shape in np.vstack([point, abrupt, self.starts(12)]):
            values = self.values(np.r_[point[0, :noise], shape[noise:]][None]) | scale
            chances = target.complete(values, None, np.random.default_rng(0))["chances"]
            peaks.append(transition.onsets[np.argsort(chances)[-3:]])
        return np.concatenate(peaks)

    def simulate(self, point: Floats, onset: Integers, plan: Plan, noise: Arma | None) -> Floats:
        """Return responses drawn about the estimate at this point: with this noise, or its own."""
        design, fitted = self.design, self.regress(point, onset, self.response)
        mean, pushes = self.effects(point, onset, fitted.coefficients)
        if noise:
            return mean + noise.simulate(signs(plan.rng, plan.samples, len(design.seen)))
        ar, ma = design.polynomials(self.values(np.repeat(point, plan.samples, axis=0)))
        start = fitted.scale * start_states(ar, ma, design.regimes, kalman.STATIONARY, plan.rng)
        shocks = fitted.scale * plan.rng.standard_normal((plan.samples, len(design.seen)))
        return mean + kalman.simulate(ar, ma, design.regimes, start, pushes + shocks)

    def sieve(self, freed: Sequence[Floats] = ()) -> Sieve:
        """Fit the wild bootstrap's noise, about a constant and ``freed`` too.

        Noise that had to explain a false null would look like a random walk.
        """
        design = self.design
        levels = design.regressors[~design.in_shock[:-1]][design.constant is not None :]
        return Sieve(self.response[0], design.seen, [*levels, *freed])

    def effects(self, points: Floats, onsets: Integers, coefficients: Floats) -> Floats:
        """Return what the regressors add to the response and to the shocks, by (row, period)."""
        found = np.zeros((2, len(points), len(self.design.response)))
        for k, (column, in_shock) in enumerate(zip(*self.columns(points, onsets), strict=True)):
            found[int(in_shock)] += coefficients[:, [k]] * column
        return found


def zero_gap_tests(design: Design, plan: Plan) -> tuple[float, HypothesisTest, HypothesisTest]:
    """Return the long-run gap, and Lemma 1's test and the likelihood-ratio test that it is zero.

    An unknown start is held at its most likely date.
    """
    free, null = Profile(design), Profile(design, zero_gap=True)
    point, onset, _ = free.search()
    null_point = null.search(onset)[0]
    path = [free.columns(point, onset)[0][-1][0]] if design.transition else []
    starts = np.array([null_point, point])

    def measure(series: Floats) -> tuple[Floats, Floats]:
        """Return, by series, both statistics; and the estimate."""
        onsets = np.repeat(onset, len(series))
        _, restricted = null.maximise(starts, onsets, series)
        points, squares = free.maximise(starts, onsets, series)
        ratio = _ratios(design, restricted, squares)
        gaps, errors = _long_run_gaps(design, points, onsets, series)
        return np.c_[np.abs(gaps / errors), ratio], gaps

    def draw(noise: Arma | None) -> Floats:
        return measure(null.simulate(null_point, onset, plan, noise))[0]

    (observed,), (gap,) = measure(null.response)
    if plan.wild:
        sieve = null.sieve(path)
        draws = NullDistribution(plan, draw(sieve.stationary), source=str(sieve.stationary))
        slower = "a gap that closes more slowly"
        draws = draws.with_rival(slower, lambda: draw(sieve.slower), observed)
    else:
        draws = NullDistribution(plan, draw(None))
    wald, ratio = (
        HypothesisTest(name, _ZERO_GAP, float(observed[k]), draws.column(k))
        for k, name in enumerate(["Wald", _RATIO])
    )
    return float(gap), wald, ratio


def _long_run_gaps(
    design: Design, points: Floats, onsets: Integers, series: Floats
) -> tuple[Floats, Floats]:
    """Return the estimates and their standard errors by the delta method (Lemma 1).

    With a path that ends at 0 the constant is the long-run gap. Its information is what is left
    of it by the other regressors and by the path's derivatives.
    """
    null, ones = Profile(design, zero_gap=True), np.ones(len(design.seen))
    fitted, slopes = null.regress(points, onsets, ones, series), []
    if design.transition:
        path, size = null.columns(points, onsets)[0][-1], points.shape[1]
        for move in _STEP * np.eye(size)[size - sum(design.transition.sizes.values()) :]:
            slopes.append((null.columns(points - move, onsets)[0][-1] - path) / _STEP)
    left = null.regress(points, onsets, *slopes, ones).innovations
    return fitted.coefficients[:, -1], fitted.scale / np.linalg.norm(left, axis=1)


def transition_test(design: Design, plan: Plan) -> HypothesisTest:
    """Test a stationary gap for a gain. The simulations repeat the search for the path."""
    steady = Profile(replace(design, transition=None))
    point, onset, _ = steady.search()
    series = _with_simulations(steady, point, onset, plan)
    onsets = np.repeat(onset, len(series))
    points, restricted = steady.maximise(point[None], onsets, series)
    root = float(np.clip(point[0, 0], 0, 0.99))
    paths = deterministic(design, True).chosen(series, design.seen, root)
    _, free = steady.maximise(points[None], onsets, *paths, series)
    return _ratio_test("the gain is zero", _ratios(design, restricted, free), plan)


def equal_persistence_test(design: Design, point: Floats, plan: Plan) -> HypothesisTest:
    """Test that all periods share one persistence. ``point`` is the estimate where they do not."""
    free, null = Profile(design), Profile(replace(design, regime=None, regime_names=()))
    null_point, onset, _ = null.search()
    series = _with_simulations(null, null_point, onset, plan)
    onsets = np.repeat(onset, len(series))
    points, restricted = null.maximise(null_point[None], onsets, series)
    starts = np.c_[np.repeat(points[:, :1], len(design.regime_names), axis=1), points[:, 1:]]
    starts[0] = point
    _, squares = free.maximise(starts[None], onsets, series)
    ratios = _ratios(design, restricted, squares)
    return _ratio_test("all periods share one persistence", ratios, plan)


def _with_simulations(null: Profile, point: Floats, onset: Integers, plan: Plan) -> Floats:
    noise = null.sieve().stationary if plan.wild else None
    return np.vstack([null.response, null.simulate(point, onset, plan, noise)])


def _ratios(design: Design, restricted: Floats, free: Floats) -> Floats:
    return np.maximum(int(design.seen.sum()) * np.log(restricted / free), 0)


def _ratio_test(null: str, ratios: Floats, plan: Plan) -> HypothesisTest:
    """Take the data's likelihood ratio, followed by the samples'."""
    return HypothesisTest(_RATIO, null, float(ratios[0]), NullDistribution(plan, ratios[1:]))
