"""What a fit says of its parts. A fit lists the public functions that it offers as methods."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.core.arguments import finite_number
from tvecm_bayes.core.diagnostics import Check, flat_price_check
from tvecm_bayes.core.fit import Fit, as_variable
from tvecm_bayes.core.summary import interval, interval_columns
from tvecm_bayes.parts import volatility
from tvecm_bayes.parts.movement import equilibrium_check
from tvecm_bayes.parts.part import Values
from tvecm_bayes.parts.quotes import IN_GRAPH

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWS = 1000
_SITES_AT_ONCE = 2000  # an interval takes two copies of its draws
_FOUND = {
    "volatility": "volatility='auto' found calm and turbulent spells, and the model allows for "
    "them. ",
    "equilibrium": "equilibrium='auto' found that the gap has no constant level, so speeds are "
    "those of its return to one that changes. ",
}


def true_prices(fit: Fit[Any], *, ci_prob: float | None = None) -> pd.DataFrame:
    """Tabulate the posterior of the true prices, in the user's units.

    A gap model made from two prices gives the true gap instead.

    Parameters
    ----------
    ci_prob : float, optional
        The intervals' probability. The default is ArviZ's.

    Returns
    -------
    pandas.DataFrame
        By time and market: the ``median``, its interval and the ``quote``. A quote that is
        taken as exact is its own interval. Prices that the model neither has nor estimates
        are NaN.

    Examples
    --------
    >>> list(true_prices(fit))
    ['median', 'eti89_lb', 'eti89_ub', 'quote']
    """
    sample = fit._design.parts.sample
    quotes = given_quotes(fit)
    found = np.repeat(quotes[None], 3, axis=0)
    for sites, draws in _latent_draws(fit):
        for first in range(0, len(sites), _SITES_AT_ONCE):
            piece = slice(first, first + _SITES_AT_ONCE)
            found[:, *sites[piece].T] = interval(draws[:, piece], ci_prob)
    index = pd.MultiIndex.from_product([sample.dates, sample.names], names=["time", "market"])
    columns = ["median", *interval_columns(ci_prob)]
    return pd.DataFrame(found[[1, 0, 2]].reshape(3, -1).T, index, columns).assign(
        quote=quotes.ravel()
    )


def suspect_quotes(fit: Fit[Any], probability: float = 0.5) -> pd.DataFrame:
    """List the quotes that are probably stale or spikes.

    Only the faults in the model are sought. Rounding and noise touch every quote; see
    ``true_prices`` for those.

    Parameters
    ----------
    probability : float
        The least posterior probability that is listed.

    Returns
    -------
    pandas.DataFrame
        By time and market: the ``kind`` (``"stale"`` or ``"spike"``), its ``probability``,
        the ``quote`` and the median ``true_price``.

    Examples
    --------
    >>> mistyped = oil[:150].copy()
    >>> mistyped.iloc[100, 0] *= 3
    >>> fit = tb.VECM(mistyped, log=True).fit(random_seed=1)
    >>> fit.suspect_quotes(0.99)["kind"].to_dict()
    {(Timestamp('1995-09-15 00:00:00'), 'Brent'): 'spike'}
    """
    if not 0 <= finite_number("probability", probability) <= 1:
        raise ValueError(f"probability must lie between 0 and 1, not {probability!r}.")
    quotes, table = fit._design.parts.quotes, true_prices(fit)
    sites = quotes.quoted_sites if quotes else np.empty((0, 2), np.int64)
    chances = quotes.chances(fit._pooled) if quotes and len(sites) else np.empty((0, 2))
    table = table.iloc[sites[:, 0] * len(fit._design.parts.sample.names) + sites[:, 1]]
    found = pd.DataFrame(
        {
            "kind": np.array(["stale", "spike"])[chances.argmax(axis=1)],
            "probability": chances.sum(axis=1),
            "quote": table["quote"],
            "true_price": table["median"],
        },
        table.index,
    )
    return found[found["probability"] >= max(probability, 1e-12)]


def plot_quotes(fit: Fit[Any], ax: Any = None) -> "Figure":
    """Plot the true prices with their intervals, and mark the suspect quotes."""
    from tvecm_bayes.plots import parts as plots

    return plots.quotes(true_prices(fit), suspect_quotes(fit), ax)


def plot_volatility(fit: Fit[Any], ax: Any = None) -> "Figure":
    """Plot the shocks' size over time, as a multiple of their usual size."""
    from tvecm_bayes.plots import parts as plots

    return plots.volatility(fit._design.parts.sample, _path(fit, "volatility", "changing"), ax)


def plot_equilibrium(fit: Fit[Any], ax: Any = None) -> "Figure":
    """Plot the gap with its moving equilibrium, and the probable dates of any shifts."""
    from tvecm_bayes.plots import parts as plots

    path, sample = _path(fit, "equilibrium", "shift"), fit._design.parts.sample
    gaps = sample.gaps
    if sample.slope is not None:
        turn = np.median(fit._pooled["slope"], axis=0) - sample.slope
        gaps = gaps - turn * sample.values[:, [sample.reference]]
    path = path.reshape(*path.shape[:2], -1)
    if sample.slope is not None:  # a draw's own slope moves its level
        path = path - np.nanmean(path, axis=1, keepdims=True) + np.nanmean(gaps, axis=0)
    return plots.equilibrium(sample, gaps, path, fit._pooled.get("shift_date"), ax)


def given_quotes(fit: Fit[Any]) -> Floats:
    """Return the series by (period, series), exactly as the user gave them."""
    sample = fit._design.parts.sample
    if not sample.log:
        return sample.values
    given = sample.prices.given
    return sample.prices.calendar.place(given.index, given.to_numpy())[sample.every]


def _latent_draws(fit: Fit[Any]) -> Iterator[tuple[Integers, Floats]]:
    """Yield sites, with the draws of their true values in the user's units."""
    if quotes := fit._design.parts.quotes:
        for name, sites in (
            ("missing_price", quotes.sample.missing),
            ("true_price", quotes.quoted_sites),
        ):
            if len(sites):
                yield sites, fit._pooled[name]
    sample = fit._design.parts.sample
    if fit._FILLED and len(holes := np.argwhere(np.isnan(sample.values))):
        states = fit._pooled[fit._FILLED][:, holes[:, 0]]
        yield holes, np.exp(states) if sample.log else states


def _path(fit: Fit[Any], name: str, setting: str) -> Floats:
    if name not in fit._pooled:
        raise ValueError(f"This model's {name} is constant. Fit one with {name}={setting!r}.")
    return fit._pooled[name][:: max(len(fit._pooled[name]) // _DRAWS, 1)]


def findings(fit: Fit[Any]) -> list[str]:
    found = []
    for part in fit._design.parts:
        lead = _FOUND[part.OPTION] if part.OPTION in fit.model._movement else ""
        for text in part.findings(fit._pooled):
            found.append(lead + text)
            lead = ""
    return found


def figures(fit: Fit[Any]) -> dict[str, Callable[..., "Figure"]]:
    each = {
        "quotes": ("The true prices, and the quotes in doubt", plot_quotes),
        "equilibrium": ("How the equilibrium moves", plot_equilibrium),
        "volatility": ("How large the shocks are", plot_volatility),
    }
    shown = (each[name] for name in fit._design.parts.features())
    return {caption: partial(plot, fit) for caption, plot in shown}


def free_variables(fit: Fit[Any], sampled: Values, others: Values) -> dict[str, xr.DataArray]:
    """Label the graph's free variables that the posterior lacks: the declared, the parts', others.

    ``sampled`` holds by draw the values that each declared prior is on.
    """
    posterior = fit._tree["posterior"]
    dims: dict[str, tuple[str, ...]] = {name: (dim,) for name, dim in IN_GRAPH.items()}
    found = {**others, **fit.model._design.parts.free_values(fit._pooled)}
    for name, parameter in fit.model._priors.drawn.items():
        if (variable := parameter.variable or name) not in posterior:
            own = dims[variable] = parameter.dims or ()
            shape = parameter.shape if parameter.dims is None else [posterior.sizes[d] for d in own]
            found[variable] = sampled[name].reshape(-1, *shape)
    return {
        name: as_variable(name, values.reshape(fit._chains, -1, *values.shape[1:]), dims.get(name))
        for name, values in found.items()
        if name not in posterior
    }


def evidence_checks(fit: Fit[Any]) -> Iterable[Check]:
    return [c for part in fit._design.parts for c in part.checks(fit._pooled, fit.model._arguments)]


def advice(fit: Fit[Any], autocorrelation: str) -> dict[str, str]:
    """Return the advice for ``residual_checks``."""
    remedy = volatility.ADVICE
    if fit._design.parts.volatility:
        remedy = "One volatility for all markets leaves some. Fit spells or markets apart."
    return {"autocorrelation": autocorrelation, "volatility": remedy}


def model_checks(fit: Fit[Any], changes: Floats, gaps: Floats) -> Iterator[Check]:
    """Look for parts that the model lacks, in the quotes' changes and one draw's net gaps."""
    parts = fit._design.parts
    if not {"stale", "rounded"} & set(parts.features().get("quotes", ())):
        yield flat_price_check(changes, parts.sample.prices.markets)
    if "equilibrium" in parts.options and fit.engine != "known":
        yield from equilibrium_checks(fit, gaps)


def equilibrium_checks(fit: Fit[Any], gaps: Floats) -> Iterator[Check]:
    arguments = {**fit.model._arguments, **fit._design.parts.options}
    return equilibrium_check(fit._design.parts.sample, gaps, arguments)
