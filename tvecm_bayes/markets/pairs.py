"""Fit a model to many pairs of markets."""

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tvecm_bayes.arrays import Seed
from tvecm_bayes.core.arguments import flag, one_of, whole_number
from tvecm_bayes.core.dates import select_windows
from tvecm_bayes.core.fit import recorded_seed
from tvecm_bayes.core.summary import interval_settings
from tvecm_bayes.core.words import counted
from tvecm_bayes.data.plausibility import screened
from tvecm_bayes.data.prices import PriceTable, as_frame, price_panel
from tvecm_bayes.data.zones import on_own_clock
from tvecm_bayes.errors import SamplingWarning
from tvecm_bayes.linear.model import VECM
from tvecm_bayes.markets import recipe as recipes
from tvecm_bayes.markets.geography import Geography
from tvecm_bayes.markets.plan import Plan, select_pairs
from tvecm_bayes.markets.result import PairFits
from tvecm_bayes.markets.running.checkpoint import (
    Checkpoint,
    create,
    is_from_first_release,
    is_new,
    located,
)
from tvecm_bayes.markets.running.executors import check_executor
from tvecm_bayes.markets.running.ledger import Ledger, OptionError


def fit_pairs(
    prices: Any,
    *,
    model: Any = VECM,
    method: str = "fit",
    pairs: Any = "all",
    hub: str | None = None,
    within: float | None = None,
    coordinates: Any = None,
    distances: Any = None,
    adjacency: Any = None,
    window: str | int | None = None,
    first_month: int | None = None,
    stride: int | None = None,
    min_overlap: int = 3,
    draws: int = 500,
    chains: int = 4,
    method_options: Mapping[str, Any] | None = None,
    diagnose: bool = False,
    ci_prob: float | None = None,
    ci_kind: str | None = None,
    random_seed: Seed = None,
    executor: Any = None,
    cores: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progressbar: bool = True,
    **model_options: Any,
) -> PairFits:
    """Fit one model to many pairs of markets, over the whole span or window by window.

    A pair is fitted from the first period in which both markets are quoted to the last. One that
    cannot be fitted gets its reason in the table's ``error``, and stops nothing.

    Parameters
    ----------
    prices : DataFrame, ndarray or xarray object
        A row a period and a column a market. NaN or an absent date is a missing price.
    model : {tb.VECM, tb.Arbitrage, tb.TradeCost, tb.TVECM, tb.GapAR, tb.Convergence}
    method : {"fit", "maximum_likelihood", "profile_likelihood", "empirical_bayes"}
        The model's method to call: its posterior, or one of its classical estimates.
    pairs : "all", "adjacent" or list of (first, second)
    hub : str, optional
        Keeps the pairs that hold this market, and puts it second.
    within : float, optional
        Keeps the pairs at most this far apart: kilometres, from latitude and longitude.
    coordinates : DataFrame, optional
        By market: ``latitude`` and ``longitude``, or ``x`` and ``y``.
    distances : DataFrame, optional
        By market and market, such as road distances. They replace those from ``coordinates``.
    adjacency : list of pairs, dict of lists, or DataFrame of 0 and 1, optional
        Which markets are neighbours. The default is those with no other market between them.
    window : "year", "harvest" or int, optional
        Calendar years, harvest years, or rolling windows of this many periods. Lags may reach
        before a window.
    first_month : int, optional
        The month in which a harvest year starts. The default is 10, as in Brunt and Cannon.
    stride : int, optional
        The periods between rolling windows. The default is a quarter of the window.
    min_overlap : int
        The fewest periods in which both markets must be quoted. The model has its own minimum too.
    draws, chains : int
        For each posterior.
    method_options : dict, optional
        The method's further arguments, such as ``{"thin": 4}`` or ``{"trim": 0.1}``.
    diagnose : bool
        Whether to run each posterior's ``diagnose()`` too, for the column ``failed_checks``.
    ci_prob : float, optional
    ci_kind : "eti" or "hdi", optional
        The table's intervals. The defaults are ArviZ's.
    random_seed : int or numpy.random.Generator, optional
        A seed gives the same table on any executor. By default a resumed run keeps its seed.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where to fit; it is left open. The default is processes on this machine.
    cores : int, optional
        For the default executor. The default is all of them.
    checkpoint : path-like, optional
        A file that takes each pair as it ends. The same call then resumes from it.
    progressbar : bool
        Whether long work shows its progress.
    **model_options
        The model's own arguments, such as ``log=True``. ``weakly_exogenous`` and ``importer``
        apply to the pairs that hold that market.

    Returns
    -------
    PairFits

    Raises
    ------
    DataError
        If the prices as a whole cannot be used, as with a change of unit in one market,
        or the checkpoint is from another run.

    Warns
    -----
    SamplingWarning
        Once, if any pair sampled poorly. The table's ``sampling_warning`` says which.

    Examples
    --------
    >>> prices = oil.assign(Blend=oil["Brent"].rolling(2).mean() / 2 + oil["WTI"] / 2)
    >>> found = tb.fit_pairs(prices, log=True, errors="normal", missing="drop", random_seed=1)
    >>> found.table[["first", "second", "overlap"]].to_numpy().tolist()
    [['Brent', 'WTI', 393], ['Brent', 'Blend', 392], ['WTI', 'Blend', 392]]
    """
    check_executor(executor, cores)
    path = None if checkpoint is None else located(checkpoint)
    if path and not is_new(path) and is_from_first_release(path):
        prices, model_options = on_own_clock(prices), on_own_clock(model_options)
    panel, name = price_panel(prices), recipes.model_name(model)
    method = one_of(f"For tb.{name}, method", method, recipes.METHODS[name])
    is_bayesian = method == recipes.BAYESIAN
    if flag("diagnose", diagnose) and not is_bayesian:
        raise ValueError("diagnose=True checks posteriors, so it needs method='fit'.")
    recipe = recipes.Recipe(
        name,
        method,
        recipes.checked_options(name, model_options, panel),
        recipes.checked_method_options(name, method, method_options),
        panel.calendar.period,
        whole_number("min_overlap", min_overlap, 1),
        *interval_settings(ci_prob, ci_kind),
        draws=whole_number("draws", draws, 1) if is_bayesian else None,
        chains=whole_number("chains", chains, 1) if is_bayesian else None,
        random_seed=recorded_seed(random_seed) if is_bayesian else None,
        diagnose=bool(diagnose),
    )
    geography = Geography.of(panel.markets, coordinates, distances, adjacency)
    plan = Plan(
        as_frame(panel),
        recipe,
        select_pairs(geography, pairs, hub, within),
        select_windows(panel.calendar.index, recipe.depth, window, first_month, stride),
        geography,
    )
    if path is None or is_new(path):
        _screen(plan, panel)
    if path is None:
        ledger = Ledger(plan)
        ledger.complete(executor, cores, None, progressbar)
    else:
        unset = set(recipe.options) - set(model_options)
        unset |= {"random_seed"} if is_bayesian and random_seed is None else set()
        ledger = _resumed(plan, path, unset, executor, cores, progressbar)
    found = PairFits(ledger)
    if is_bayesian and (poor := found.table["sampling_warning"].count()):
        message = f"{counted(poor, 'fit')} sampled poorly: see the table's sampling_warning."
        warnings.warn(message, SamplingWarning, stacklevel=2)
    return found


def load(path: str | os.PathLike[str]) -> PairFits:
    """Open a checkpoint or a saved ``PairFits``, without fitting anything.

    Parameters
    ----------
    path : path-like

    Returns
    -------
    PairFits
        If the run was not finished, the remaining rows say so in ``error``.

    Raises
    ------
    DataError
        If the file is damaged, is not a checkpoint, or has a newer format.

    Examples
    --------
    >>> found = tb.fit_pairs(oil, method="maximum_likelihood", checkpoint=folder / "oil.checkpoint")
    >>> tb.markets.load(folder / "oil.checkpoint").table.equals(found.table)
    True
    """
    with Checkpoint(located(path)) as saved:
        ledger = Ledger(saved.plan)
        ledger.add(saved.outcomes())
    return PairFits(ledger)


def _screen(plan: Plan, panel: PriceTable) -> None:
    """Check the markets in use as a whole: one call mends a fault that would spoil many rows."""
    used, pairs = np.unique(plan.columns, return_inverse=True)
    table = replace(panel, given=panel.given.iloc[:, used], values=panel.values[:, used])
    options, compared = plan.recipe.options, pairs.reshape(2, -1).T.tolist()
    screened(table, options["log"], options["accept"], options.get("slope", 1.0), compared)


def _resumed(
    plan: Plan, path: Path, unset: set[str], executor: Any, cores: int | None, progressbar: bool
) -> Ledger:
    """``unset`` names the arguments that were left to their defaults."""
    if was_new := is_new(path):
        create(path, plan)
    try:
        with Checkpoint(path) as saved:
            earlier = {k: v for k, v in saved.earlier_options().items() if k in unset}
            recipe = replace(plan.recipe, options=plan.recipe.options | earlier)
            if "random_seed" in unset:
                recipe = replace(recipe, random_seed=saved.plan.recipe.random_seed)
            plan = replace(plan, recipe=recipe)
            saved.resume(plan)
            if earlier:
                kept = ", ".join(
                    "closures as missing prices" if name == "stretches" else f"{name}={value!r}"
                    for name, value in earlier.items()
                )
                warnings.warn(
                    f"The checkpoint {path} is from an earlier release, so the run goes on as the "
                    f"model that it was, with {kept}. For today's defaults, name another file.",
                    stacklevel=3,
                )
            ledger = Ledger(plan)
            ledger.add(saved.outcomes())
            ledger.complete(executor, cores, saved, progressbar)
    except OptionError:
        if was_new:  # it holds no fit, and would refuse the corrected call
            path.unlink()
        raise
    return ledger
