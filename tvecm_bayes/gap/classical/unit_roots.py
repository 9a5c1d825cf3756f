"""Tests for a unit root in series with holes, with critical values simulated for those holes."""

from collections.abc import Callable
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from tvecm_bayes.arrays import Booleans, Floats, Seed
from tvecm_bayes.core.arguments import one_of, whole_number
from tvecm_bayes.core.residuals import ljung_box
from tvecm_bayes.data.prices import numeric_frame
from tvecm_bayes.errors import DataError
from tvecm_bayes.gap.autoregression import GapAR
from tvecm_bayes.gap.classical import statistics
from tvecm_bayes.gap.classical.result import SimulatedTest, Simulation, simulation
from tvecm_bayes.gap.classical.statistics import Deterministic, Factored
from tvecm_bayes.gap.convergence import Convergence
from tvecm_bayes.gap.design import Design

_NULL = "the gap has a unit root"
_LOCAL = 7.0  # Elliott, Rothenberg and Stock's distance from a unit root, times the length
_MOST_DATES = 150
_MOST_NUMBERS = 2_000_000


def dickey_fuller(
    gap: Any,
    *,
    lags: int | None = None,
    trend: str = "c",
    simulations: int = 999,
    random_seed: Seed = None,
) -> SimulatedTest:
    """Run the augmented Dickey-Fuller test on a series with holes (Froot, Kim and Rogoff, eq. A.1).

    The regression is estimated by the Kalman filter. Without holes the statistic is the usual one.

    Parameters
    ----------
    gap : Series
        NaN or an absent date is missing.
    lags : int, optional
        Lagged changes. By default BIC chooses them.
    trend : {"c", "n", "ct"}
        A constant, none, or a constant and a linear trend.
    simulations : int
        How many random walks with the same holes give the critical values.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    SimulatedTest

    Examples
    --------
    >>> gap = np.log(oil["Brent"] / oil["WTI"])
    >>> tb.gap.dickey_fuller(gap.where(gap.index.month != 6), random_seed=1).p_value < 0.05
    True
    """
    design = GapAR(gap, trend=trend)._design
    return augmented_test(design, lags, trend, simulation(simulations, random_seed))


def engle_granger(
    prices: Any,
    *,
    log: bool = False,
    lags: int | None = None,
    simulations: int = 999,
    random_seed: Seed = None,
) -> SimulatedTest:
    """Test for a unit root in what a regression of the first price on the second leaves.

    Parameters
    ----------
    prices : DataFrame
        Two columns, with holes allowed.
    log : bool
    lags, simulations, random_seed
        As in ``dickey_fuller``. The simulations keep the second price as observed.

    Returns
    -------
    SimulatedTest

    Examples
    --------
    >>> tb.gap.engle_granger(oil, log=True, simulations=199, random_seed=1).p_value < 0.05
    True
    """
    design = Convergence(prices, log=log, slope="estimate")._design
    return residual_test(design, False, lags, simulation(simulations, random_seed))


def saikkonen_lutkepohl(
    gap: Any,
    *,
    start: Any = None,
    path: str | None = "monotone",
    delay: int = 0,
    lags: int | None = None,
    simulations: int = 999,
    random_seed: Seed = None,
) -> SimulatedTest:
    """Test for a unit root after taking out a constant and a level shift by GLS.

    Parameters
    ----------
    gap : Series
    start, path, delay
        As in ``tb.Convergence``. With ``path=None`` there is no shift, which is the DF-GLS test.
    lags, simulations, random_seed
        As in ``dickey_fuller``. The simulations repeat the search for the path.

    Returns
    -------
    SimulatedTest

    Examples
    --------
    >>> gap = np.log(oil["Brent"] / oil["WTI"])
    >>> tb.gap.saikkonen_lutkepohl(gap, start="2010-12", random_seed=1).p_value < 0.05
    True
    """
    design = _design(gap, start, path, delay=delay)
    return residual_test(design, bool(path), lags, simulation(simulations, random_seed), gls=True)


def shin_fuller(
    gap: Any,
    *,
    order: int = 1,
    ma_order: int = 0,
    start: Any = None,
    path: str | None = None,
    delay: int = 0,
    simulations: int = 999,
    random_seed: Seed = None,
) -> SimulatedTest:
    """Test for a unit root by the exact likelihood of a stationary ARMA.

    The statistic is the gain in log likelihood from letting one root fall below 1 - 4 / n.

    Parameters
    ----------
    gap : Series
    order, ma_order : int
        The ARMA's lags, the root under test included.
    start, path, delay
        As in ``tb.Convergence``. By default there is no path.
    simulations, random_seed
        As in ``dickey_fuller``.

    Returns
    -------
    SimulatedTest

    Examples
    --------
    >>> tb.gap.shin_fuller(np.log(oil["WTI"]), simulations=199, random_seed=1).statistic
    0.0
    """
    design = _design(gap, start, path, delay=delay, order=order, ma_order=ma_order)
    return likelihood_test(design, bool(path), simulation(simulations, random_seed))


def integration_checks(
    prices: Any,
    *,
    order: int = 2,
    log: bool = False,
    lags: int = 9,
    simulations: int = 199,
    random_seed: Seed = None,
) -> pd.DataFrame:
    """Check that each price needs exactly one difference (García-Hiernaux and Guerrero, Table 2).

    Parameters
    ----------
    prices : DataFrame or Series
        A column a market, with holes allowed.
    order : int
        Each price is an ARIMA(order, 1, 1) without drift.
    log : bool
    lags : int
        For the Ljung-Box test.
    simulations, random_seed
        As in ``dickey_fuller``.

    Returns
    -------
    pandas.DataFrame
        A row a market: the estimates, with the MA term as 1 + ma B; ``ljung_box_p``; the
        ``shin_fuller`` test of a unit root in the level; and the ``overdifferencing`` test, whose
        null is that the level is stationary. A price that needs its difference has a large
        ``shin_fuller_p`` and a small ``overdifferencing_p``.

    Examples
    --------
    >>> table = tb.gap.integration_checks(oil["WTI"], order=0, log=True, random_seed=1)
    >>> bool(table.loc["WTI", "overdifferencing_p"] < 0.05 < table.loc["WTI", "shin_fuller_p"])
    True
    """
    order, plan, rows = whole_number("order", order, 0), simulation(simulations, random_seed), {}
    lags, form = whole_number("lags", lags, order + 2), Factored(order, 1)
    for market, column in numeric_frame(prices, "prices", stem="market").items():
        design = GapAR(column, log=log, order=order + 1, ma_order=1)._design
        series, seen = _trimmed(design)
        test, point = overdifferencing_test(series, seen, order, plan)
        fitted, level = (
            statistics.integrated(form, point, series, seen),
            likelihood_test(design, False, plan),
        )
        errors = np.where(seen, fitted.innovations[0], np.nan)[1:]
        ar = np.cumsum(form.polynomials(point, 1.0)[0][0])[:order] - 1  # without the difference
        rows[market] = {f"ar[{lag}]": value for lag, value in enumerate(ar, 1)} | {
            "ma": point[0, -1],
            "shock_scale": fitted.scale[0],
            "ljung_box_p": ljung_box(errors, min(lags, len(errors) - 1), order + 1),
            "shin_fuller": level.statistic,
            "shin_fuller_p": level.p_value,
            "overdifferencing": test.statistic,
            "overdifferencing_p": test.p_value,
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("market")


def augmented_test(design: Design, lags: int | None, trend: str, plan: Simulation) -> SimulatedTest:
    return _changes_test("Dickey-Fuller", design, lags, trend, lambda series: series, plan)


def residual_test(
    design: Design, with_path: bool, lags: int | None, plan: Simulation, *, gls: bool = False
) -> SimulatedTest:
    """Run the Dickey-Fuller regression on what the design's regressors leave."""
    terms, seen = deterministic(design, with_path), design.seen
    if not gls and not with_path and len(terms.fixed) == 1:
        return augmented_test(design, lags, "c", plan)
    name = "Engle-Granger" if "slope" in design.terms else "Dickey-Fuller"
    root = max(1 - _LOCAL / len(seen[statistics.span(seen)]), 0.0) if gls else 0.0
    return _changes_test(
        "Saikkonen-Lütkepohl" if gls else name,
        design,
        lags,
        "n",
        lambda series: terms.removed(series, seen, root),
        plan,
    )


def likelihood_test(design: Design, with_path: bool, plan: Simulation) -> SimulatedTest:
    form, terms = Factored(design.order - 1, design.ma_order), deterministic(design, with_path)
    (statistic,), (point,) = statistics.shin_fuller(_series(design), design.seen, form, terms)
    simulated = _in_batches(
        lambda walks: statistics.shin_fuller(walks, design.seen, form, terms)[0],
        lambda count: form.walks(point, count, len(design.seen), plan[1]),
        plan[0],
        len(design.seen),
    )
    return SimulatedTest("Shin-Fuller", _NULL, float(statistic), simulated)


def overdifferencing_test(
    series: Floats, seen: Booleans, order: int, plan: Simulation
) -> tuple[SimulatedTest, Floats]:
    """Return the generalised likelihood-ratio test of one series, and its ARIMA's estimate."""
    (statistic,), (null,), point = statistics.overdifferencing(series, seen, order)
    simulated = _in_batches(
        lambda levels: statistics.overdifferencing(levels, seen, order)[0],
        lambda count: Factored(order, 1).walks(null, count, len(seen), plan[1]),
        plan[0],
        len(seen),
    )
    name = "Over-differencing"
    return SimulatedTest(name, "the level is stationary", float(statistic), simulated), point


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
    simulated = _in_batches(
        lambda walks: statistics.dickey_fuller(prepare(walks), seen, chosen, trend),
        lambda count: plan[1].standard_normal((count, len(seen))).cumsum(axis=1),
        plan[0],
        len(seen),
    )
    (statistic,) = statistics.dickey_fuller(series, seen, chosen, trend)
    return SimulatedTest(name, _NULL, float(statistic), simulated, True, chosen)


def _in_batches(
    statistic: Callable[[Floats], Floats], draw: Callable[[int], Floats], count: int, length: int
) -> Floats:
    batch = max(_MOST_NUMBERS // length, 1)
    sizes = np.diff([*range(0, count, batch), count])
    return np.concatenate([statistic(draw(int(size))) for size in sizes])


def _series(design: Design) -> Floats:
    return np.nan_to_num(design.response)[None]


def _trimmed(design: Design) -> tuple[Floats, Booleans]:
    own = statistics.span(design.seen)
    return _series(design)[:, own], design.seen[own]


def _design(gap: Any, start: Any, path: str | None, *, delay: int, **noise: Any) -> Design:
    if one_of("path", path, (None, "monotone", "abrupt", "cycle")) is None:
        if start is not None or delay:
            raise ValueError("start and delay belong to a path. Name one, as in path='monotone'.")
        return GapAR(gap, **noise)._design
    return Convergence(gap, start=start, path=str(path), delay=delay, **noise)._design
