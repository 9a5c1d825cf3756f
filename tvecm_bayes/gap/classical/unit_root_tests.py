"""A design's unit-root tests, with nulls simulated for its own noise, regressors and holes."""

from collections.abc import Callable
from itertools import product

import numpy as np

from tvecm_bayes.arrays import Booleans, Floats
from tvecm_bayes.core.arguments import whole_number
from tvecm_bayes.errors import DataError
from tvecm_bayes.gap.classical import statistics
from tvecm_bayes.gap.classical.result import SimulatedTest, Simulation
from tvecm_bayes.gap.classical.statistics import Deterministic, Factored
from tvecm_bayes.gap.design import Design
from tvecm_bayes.nulls import wild
from tvecm_bayes.nulls.draws import Draws, under_a_unit_root
from tvecm_bayes.nulls.noise import Dynamics, Noise

_NULL = "the gap has a unit root"
_LOCAL = 7.0  # Elliott, Rothenberg and Stock's distance from a unit root, times the length
_LOWER_ROOTS = (0.0, 0.4, 0.7)
_MOST_DATES = 150
_WEAK = "the test seldom tells a random walk from a level that reverts slowly"


def augmented_test(design: Design, lags: int | None, trend: str, plan: Simulation) -> SimulatedTest:
    terms = deterministic(design, False)
    return _changes_test("Dickey-Fuller", design, terms, lags, trend, lambda series: series, plan)


def residual_test(
    design: Design, with_path: bool, lags: int | None, plan: Simulation, *, gls: bool = False
) -> SimulatedTest:
    """Run the Dickey-Fuller regression on what the design's regressors leave."""
    terms, seen = deterministic(design, with_path), design.seen
    if not gls and not with_path and len(terms.fixed) == 1:
        return augmented_test(design, lags, "c", plan)
    name = "Engle-Granger" if "slope" in design.terms else "Dickey-Fuller"
    root = max(1 - _LOCAL / len(seen[statistics.span(seen)]), 0.0) if gls else 0.0
    # Near a unit root alone, a stationary gap's largest shock would pass for its unknown shift.
    undated = gls and design.transition is not None and len(design.transition.onsets) > 1
    lower_roots = _LOWER_ROOTS if undated else ()
    return _changes_test(
        "Saikkonen-Lütkepohl" if gls else name,
        design,
        terms,
        lags,
        "n",
        lambda series: terms.removed(series, seen, root, *lower_roots),
        plan,
    )


def likelihood_test(design: Design, with_path: bool, plan: Simulation) -> SimulatedTest:
    form, terms = Factored(design.order - 1, design.ma_order), deterministic(design, with_path)
    (statistic,), (point,) = statistics.shin_fuller(_series(design), design.seen, form, terms)
    draws = _unit_root_draws(
        lambda walks: statistics.shin_fuller(walks, design.seen, form, terms)[0],
        statistic,
        design,
        terms,
        plan,
        lambda count: form.walks(point, _normal_shocks(count, len(design.seen), plan)),
    )
    return SimulatedTest("Shin-Fuller", _NULL, float(statistic), draws)


def overdifferencing_test(
    series: Floats, seen: Booleans, order: int, plan: Simulation
) -> tuple[SimulatedTest, Floats]:
    """Return the generalised likelihood-ratio test of one series, and its ARIMA's estimate."""
    (statistic,), (null,), point = statistics.overdifferencing(series, seen, order)
    noise = Dynamics(series[0], seen).stationary if plan.wild else None

    def draw(count: int) -> Floats:
        if noise:
            levels = noise.simulate(wild.signs(plan.rng, count, len(seen)))
        else:
            levels = Factored(order, 1).walks(null, _normal_shocks(count, len(seen), plan))
        return statistics.overdifferencing(levels, seen, order)[0]

    draws = Draws(wild.in_batches(draw, plan.samples, len(seen)), blind=_WEAK * plan.wild)
    name = "Over-differencing"
    return SimulatedTest(name, "the level is stationary", float(statistic), draws), point


def deterministic(design: Design, with_path: bool) -> Deterministic:
    """Return the regressors of the gap's level, and a grid of the paths that it may take."""
    fixed, transition = design.regressors[~design.in_shock[:-1]], design.transition
    if not with_path or transition is None:
        return Deterministic(fixed)
    length, onsets = len(design.seen), transition.onsets
    lags = np.geomspace(0.2, length / 5, 12)
    grid: list[tuple[float, ...]] = [(lag / (1 + lag),) for lag in lags]
    if transition.shape == "abrupt":
        grid = [()]
    elif transition.shape == "cycle":
        cycles = product((0.6, 0.8, 0.9, 0.97), np.geomspace(4, length / 3, 6))
        grid = [(2 * size * np.cos(2 * np.pi / period), -(size**2)) for size, period in cycles]
    onsets = onsets[:: -(-len(onsets) // _MOST_DATES)]
    delta = np.repeat(np.array(grid), len(onsets), axis=0)
    values = {"delta": delta, "later_share": np.zeros((len(delta), transition.numerator_order))}
    paths = transition.paths(values, np.tile(onsets, len(grid)), length)
    return Deterministic(fixed, paths, transition.numerator_order)


def _changes_test(
    name: str,
    design: Design,
    terms: Deterministic,
    lags: int | None,
    trend: str,
    prepare: Callable[[Floats], Floats],
    plan: Simulation,
) -> SimulatedTest:
    seen, series = design.seen, prepare(_series(design))
    chosen = statistics.best_lags(series[0], seen, trend) if lags is None else lags
    if seen.sum() < 2 * whole_number("lags", chosen, 0) + 8:
        raise DataError(
            f"{seen.sum()} known values are too few for a test with lags={chosen}, which needs "
            f"{2 * chosen + 8}. Use fewer lags or a longer span."
        )
    (statistic,) = statistics.dickey_fuller(series, seen, chosen, trend)
    draws = _unit_root_draws(
        lambda walks: statistics.dickey_fuller(prepare(walks), seen, chosen, trend),
        statistic,
        design,
        terms,
        plan,
        lambda count: plan.rng.standard_normal((count, len(seen))).cumsum(axis=1),
        below=True,
    )
    return SimulatedTest(name, _NULL, float(statistic), draws, chosen)


def _unit_root_draws(
    compute: Callable[[Floats], Floats],
    statistic: float,
    design: Design,
    terms: Deterministic,
    plan: Simulation,
    normal_walks: Callable[[int], Floats],
    *,
    below: bool = False,
) -> Draws:
    seen, series = design.seen, _series(design)

    def simulated(walks: Callable[[int], Floats]) -> Floats:
        return wild.in_batches(lambda count: compute(walks(count)), plan.samples, len(seen))

    def fitted(noises: list[Noise]) -> Floats:
        return simulated(lambda count: noises[0].simulate(wild.signs(plan.rng, count, len(seen))))

    if not plan.wild:
        return Draws(simulated(normal_walks), below)
    paths = [path[0] for path in terms.chosen(series, seen)]
    regressors = [*terms.fixed[design.constant is not None :], *paths]
    return under_a_unit_root(
        fitted, [Dynamics(series[0], seen, regressors)], statistic, below=below
    )


def _normal_shocks(count: int, length: int, plan: Simulation) -> Floats:
    return plan.rng.standard_normal((count, statistics.RUN_IN + length))


def _series(design: Design) -> Floats:
    return np.nan_to_num(design.response)[None]
