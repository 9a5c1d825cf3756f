"""What a fit does with prices as they arrive: predict them, and take them in.

A fit lists the public functions that it offers as methods.
"""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import logsumexp

from tvecm_bayes.analysis.filtering import ParticleFilter, batches
from tvecm_bayes.analysis.law import Ahead, Law, States
from tvecm_bayes.analysis.newer import (
    LATER_DRIFT,
    newer_data,
    own_prices,
    periods_alike,
    with_past,
)
from tvecm_bayes.arrays import Floats, Integers, Seed
from tvecm_bayes.core.arguments import flag, whole_number
from tvecm_bayes.core.fit import PACKAGE, Fit, generator, labelled
from tvecm_bayes.core.model import Model
from tvecm_bayes.core.summary import interval, interval_columns
from tvecm_bayes.data.plausibility import Accepted, ImplausiblePricesError
from tvecm_bayes.errors import DataError
from tvecm_bayes.parts.quotes import LATENT

_MOST_PREDICTIONS = 10_000_000  # draws times periods
_FEWEST_DRAWS = 100
_OF_THE_DATA = (
    "constant_data",
    "log_likelihood",
    "posterior_predictive",
    "predictions",
    "prior",
    "prior_predictive",
)
# Newer quotes speak of the states before them too, so this many periods are drawn again.
_REVISED = 12


def fitted(
    fit: Fit[Any],
    *,
    intervals: bool = False,
    ci_prob: float | None = None,
    draws: int = 1000,
    random_seed: Seed = 0,
) -> pd.DataFrame:
    """Predict each period's prices from the quotes before it, in the user's units.

    A prediction is the posterior mean of the expected price; with ``log=True``, that of the
    expected logarithm, turned back. A gap model of two prices predicts only the first, given
    the second on the same date.

    Parameters
    ----------
    intervals : bool
        Whether to add the interval in which the quote was expected.
    ci_prob : float, optional
        Its probability, which implies ``intervals``. The default is ArviZ's.
    draws : int
        The most posterior draws to use. A very long series gets fewer.
    random_seed : int or numpy.random.Generator, optional
        For the intervals, and for latent prices and volatility.

    Returns
    -------
    pandas.DataFrame
        A row a period and a column a market, with NaN where the model explains no price.
        With intervals, it is indexed by time and market, and has the ``prediction``, the
        interval's ends and the ``quote``.

    Examples
    --------
    >>> fit.fitted().shape == oil.shape
    True
    """
    wanted = flag("intervals", intervals) or ci_prob is not None
    ends, prices = interval_columns(ci_prob), fit._design.prices
    dates, markets = prices.calendar.index, prices.markets
    total, count, simulated = np.zeros(prices.values.shape), 0, []
    for ahead in _in_blocks(fit, draws, random_seed):
        total, count = total + ahead.expected.sum(axis=0), count + len(ahead.expected)
        if wanted:
            is_made = ~np.isnan(ahead.expected[0])
            simulated.append(ahead.simulated[:, is_made])
    expected = prices.in_user_units(total / count)
    if not wanted:
        return pd.DataFrame(expected, dates, markets)
    found = np.full((3, *expected.shape), np.nan)
    found[:, is_made] = interval(prices.in_user_units(np.concatenate(simulated)), ci_prob)
    quotes = prices.calendar.place(prices.given.index, prices.given.to_numpy())
    return pd.DataFrame(
        np.reshape([expected, found[0], found[2], quotes], (4, -1)).T,
        pd.MultiIndex.from_product([dates, markets], names=["time", "market"]),
        ["prediction", *ends, "quote"],
    )


def log_score(fit: Fit[Any], *, draws: int = 1000, random_seed: Seed = 0) -> pd.Series:
    """Return the log predictive density of each period's quotes, given those before.

    It is a density of prices in the user's units. For a gap model or an explanation of
    ``Arbitrage``, it is that of the first price given the second. On dates that
    ``with_prices`` added, it is out of sample.

    Parameters
    ----------
    draws, random_seed
        As in ``fitted``.

    Returns
    -------
    pandas.Series
        By period, with NaN where the model scores no quote.

    Examples
    --------
    >>> int(fit.log_score().count())
    391
    """
    prices, count, totals = fit._design.prices, 0, []
    for ahead in _in_blocks(fit, draws, random_seed):
        is_scored, count = ~np.isnan(ahead.log_density[0]), count + len(ahead.log_density)
        totals.append(logsumexp(ahead.log_density[:, is_scored], axis=0))
    scores = np.full(len(prices.values), np.nan)
    scores[is_scored] = logsumexp(totals, axis=0) - np.log(count)
    if prices.log:
        scores -= np.nansum(prices.values[:, : None if fit._SCORES_ALL else 1], axis=1)
    return pd.Series(scores, prices.calendar.index, name="log_score")


def with_prices[F: Fit[Any]](
    fit: F, prices: Any, *, accept: Accepted = None, random_seed: Seed = 0, **series: Any
) -> F:
    """Return a fit with the same draws of the parameters, on other prices.

    Regimes, forecasts, scores and residuals are then those of these prices. Missing and true
    prices, the volatility and a drift are drawn anew where the data differ. The findings
    stay those of the estimate, and ``.model.fit()`` estimates afresh.

    Parameters
    ----------
    prices : DataFrame, ndarray or xarray object
        The same markets. If they begin later, the fitted prices are put before them where
        they are too few to stand alone, or the model has terms that count from its first date.
    accept : "jumps", "zeros" or both, optional
        What is real in these prices, beside what the model accepts already.
    random_seed : int or numpy.random.Generator, optional
        For what is drawn anew.
    **series
        Newer values of the model's outside series, under their arguments' names, such as
        ``exog=``. ``stretches=`` replaces the model's.

    Returns
    -------
    A fit of the same class.

    Examples
    --------
    >>> early = tb.TVECM(oil[:"2018"], log=True, errors="normal").fit(random_seed=1)
    >>> early.with_prices(oil).regime_probabilities().index[-1]
    Timestamp('2020-01-15 00:00:00')
    """
    (given, outside), rng = newer_data(fit.model, prices, accept, series), generator(random_seed)
    is_later = given.index.min() > own_prices(fit.model).index.min()
    found = None
    if not (is_later and fit._counts_from_first_date):
        try:
            found = carried_fit(fit, model_of(fit, given, outside), rng)
        except DataError:
            if not is_later:
                raise
    found = found or carried_fit(fit, model_of(fit, with_past(fit.model, given), outside), rng)
    _warn_of_new_faults(found)
    return found


def _in_blocks(fit: Fit[Any], draws: int, random_seed: Seed) -> Iterator[Ahead]:
    """Yield the predictions of a block of draws at a time, which bounds the memory."""
    periods, rng = len(fit._design.prices.values), generator(random_seed)
    most = max(_MOST_PREDICTIONS // periods, _FEWEST_DRAWS)
    chosen = fit._spread_out(min(whole_number("draws", draws, 1), most))
    return (fit._ahead(block, rng) for block in batches(chosen, periods, periods // 8))


def filtered(fit: Fit[Any], draws: Integers, rng: np.random.Generator) -> Ahead:
    """Predict the series of the fit's law, with all that is latent filtered."""
    return ParticleFilter(_without_paths(fit, fit._design, draws), rng).predictions()


def _without_paths(fit: Fit[Any], design: Any, draws: Integers) -> Law:
    """Return the law without the draws' own volatility and later drift, for the filter to find."""
    values = {name: v[draws] for name, v in fit._pooled.items() if name != LATER_DRIFT}
    return replace(fit._law(design, values), volatility=None)


def model_of(fit: Fit[Any], prices: pd.DataFrame, series: Mapping[str, Any]) -> Model:
    model, estimated = fit.model, fit._estimate.model
    # A prior on a fault is refused unless the model has that fault, and covariates are by route.
    is_tied = any(model._arguments.get(name) for name in ("priors", "covariates"))
    pinned = estimated._found_in_data() if is_tied else {}
    try:
        return model.replace(**{next(iter(model._tables())): prices, **series, **pinned})
    except DataError as error:
        if isinstance(error, ImplausiblePricesError) and not error.kind:
            raise DataError(f"{error} It goes to the model, so fit that again.") from None
        if lacking := [name for name in model._tables() if f"{name} has no value" in str(error)]:
            raise DataError(f"{error} Newer values go in {lacking[0]}=.") from None
        raise


def carried_fit[F: Fit[Any]](fit: F, model: Model, rng: np.random.Generator) -> F:
    """Return a fit of this model of other prices, with the same draws of the parameters."""
    estimate = fit._estimate
    model = model._moving_as(estimate.model)
    own, new = fit._design.prices, model._design.prices
    _check_calendar(fit, new.calendar)
    alike = periods_alike(fit.model, model)
    if alike == len(own.values) == len(new.values):
        if not fit._origin:
            return type(fit)(fit.model, fit._kept())
        return type(fit)(model, fit._kept())._tied_to(estimate)
    design, tree = estimate._carried_design(model._design), fit._kept()
    # A family may draw its states in a way of its own.
    posterior = getattr(type(fit), "_with_new_states", _with_new_states)(fit, design, alike, rng)
    posterior.attrs = {k: v for k, v in posterior.attrs.items() if "marginal" not in k}
    groups = {k: v.to_dataset() for k, v in tree.children.items() if k not in _OF_THE_DATA}
    groups |= {"posterior": posterior, "observed_data": fit._observed_on(design)}
    found = type(fit)(model, xr.DataTree.from_dict(groups))._tied_to(estimate)
    found._design = design
    return found


def _check_calendar(fit: Fit[Any], new: Any) -> None:
    own = fit._estimate._design.prices.calendar
    if new.period != own.period:
        raise DataError(
            f"The fit has one price a {own.period}, and these have one a {new.period}, so its "
            "speeds do not apply. Resample the prices, or fit them."
        )
    count = min(len(own.index), len(new.index))
    if fit._counts_from_first_date and not np.array_equal(own.numbers[:count], new.numbers[:count]):
        raise DataError(
            f"This model counts periods from {own.label(0)}, and these prices have another "
            "start or calendar. Begin them there or later, with the same periods."
        )


def _with_new_states(
    fit: Fit[Any], design: Any, alike: int, rng: np.random.Generator
) -> xr.Dataset:
    """Return the posterior on a carried design, whose first ``alike`` periods are the fit's."""
    old = fit._kept()["posterior"].to_dataset()
    if not fit._law:
        return old
    parts, own = design.parts, fit._design.parts.sample
    posterior = old.drop_dims(["time", "missing", "quote"], errors="ignore")
    if not (fit._FILLED or any(parts)):
        return posterior
    alike = min(len(range(alike)[own.every]), own.rows[-1] + 1)
    first, periods, found = max(alike - _REVISED, 0), len(parts.sample.values), []
    for draws in batches(np.arange(fit._draw_count), periods, periods - first):
        each = ParticleFilter(_without_paths(fit, design, draws), rng)
        _keep_past(each.states, fit._law(fit._design, fit._draws_at(draws)), alike, first)
        estimated = fit._estimate._draws_at(draws)
        found.append(_state_variables(each.law, estimated, each.smoothed(first)))
    dims = {name: dims for name, (dims, _) in found[0].items()}
    values = {name: np.concatenate([each[name][1] for each in found]) for name in dims}
    values = {k: v.reshape(fit._chains, -1, *v.shape[1:]) for k, v in values.items()}
    if not values:
        return posterior
    new = labelled(values, dims, parts.coordinates() | {"time": parts.sample.dates})
    return posterior.assign(new.assign_coords(chain=old["chain"], draw=old["draw"]))


def _keep_past(states: States, past: Law, alike: int, first: int) -> None:
    """Put the past's states in the periods that are alike, but keep the quotes from ``first``."""
    true, quotes = past.state_at()[:, :alike], states.values[:, :alike]
    is_later = (np.arange(alike) >= first)[:, None] & ~np.isnan(quotes)
    states.values[:, :alike] = np.where(np.isnan(true) | is_later, quotes, true)
    if past.volatility is not None:
        states.log_variance[:, :alike] = 2 * np.log(past.volatility[:, :alike, None])
    if LATER_DRIFT in past.draws:
        states.drift[:, :alike] = np.atleast_3d(past.draws[LATER_DRIFT])[:, :alike]


def _state_variables(law: Law, estimated: Mapping[str, Floats], states: States) -> dict[str, Any]:
    """Return the dimensions and the draws of the posterior's variables that hold these states."""
    parts, found = law.design.parts, dict[str, Floats]()
    if parts.quotes:
        latent = parts.quotes.reported({"latent": states.values[:, *parts.quotes.sites.T]})
        found |= {name: latent[name] for name in LATENT if name in latent}
    if parts.volatility:
        found["volatility"] = np.exp(states.log_variance[..., 0] / 2, dtype=np.float32)
    if parts.equilibrium:
        found |= parts.equilibrium.paths(estimated, states.drift if states.drift.size else 0.0)
    dims = parts.dimensions()
    return {name: (dims[name], v) for name, v in found.items()} | law.latent_variables(states)


def faults_of(design: Any) -> set[str]:
    """Name the faults that a design allows for in its quotes, if it has parts at all."""
    return set(design.parts.features().get("quotes", ())) if hasattr(design, "parts") else set()


def _warn_of_new_faults(fit: Fit[Any]) -> None:
    """A fault that the fitted quotes lacked has no parameters, so it cannot be allowed for."""
    own = vars(fit.model).get("_stated", fit._design)
    if new := sorted(faults_of(own) - faults_of(fit._design)):
        warnings.warn(
            f"These prices show faults that the fitted ones did not ({', '.join(new)}), and "
            "are taken at their word. To allow for them, estimate again with .model.fit().",
            skip_file_prefixes=PACKAGE,
        )
