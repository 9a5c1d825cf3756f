"""Rank models on the dates that they share."""

import textwrap
from collections.abc import Mapping
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, softmax

from tvecm_bayes.arrays import Floats, Seed
from tvecm_bayes.comparison import scores
from tvecm_bayes.comparison.scores import AnyFit, Score
from tvecm_bayes.core.arguments import finite_number, one_of
from tvecm_bayes.core.fit import Fit, generator
from tvecm_bayes.core.progress import obeys_progressbar
from tvecm_bayes.core.words import counted
from tvecm_bayes.errors import DataError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

METHODS = {
    "marginal_likelihood": "exact log marginal likelihood",
    "loo": "leave-one-out log predictive density",
    "lfo": "leave-future-out log predictive density",
}
BEST, CLOSE, WORSE = "best", "close", "clearly worse"
_CLEAR_FACTOR = 10
_CLEAR_DIFFERENCE = 4  # below this a standard error means little (Sivula et al.)


class Comparison(pd.DataFrame):
    """The DataFrame from ``tb.compare``, with ``findings``, ``summary`` and ``plot``."""

    def summary(self) -> pd.DataFrame:
        """Return a plain DataFrame."""
        return pd.DataFrame(self, copy=True)

    def findings(self) -> list[str]:
        """Say which score was used, and how sure the ranking is."""
        best, close = self.iloc[0], self.index[self["verdict"] == CLOSE]
        text = f"Ranked by {METHODS[best['method']]} on {counted(best['dates'], 'shared date')}. "
        if "scored" in self:
            text += f"The score is of {best['scored']}, which is all that a gap model predicts. "
        if len(close):
            text += f"The data cannot tell {self.index[0]} from {'; '.join(map(str, close))}."
        else:
            text += f"{self.index[0]} is clearly the best."
        if unreliable := self["unreliable_dates"].max():
            text += (
                f" The approximation fails at up to {counted(unreliable, 'date')}, where a model "
                "turns on one price; method='lfo' refits there."
            )
        return [text]

    def plot(self, ax: Any = None) -> "Figure":
        """Plot each model's distance from the best, with two standard errors."""
        from tvecm_bayes.plots.style import plot_scores

        ends = self[["difference"]].to_numpy() + self[["standard_error"]].to_numpy() * [-2, 2]
        axis = f"{METHODS[self['method'].iloc[0]]}, less the best"
        return plot_scores(self[["difference"]], ax, "Models", axis, marks=[0], intervals=ends)

    def __repr__(self) -> str:
        try:
            words = textwrap.fill(self.findings()[0], 88)
        except (KeyError, IndexError):  # the user has changed the table in place
            return super().__repr__()
        shown = self.drop(columns=["method", "dates", "scored"], errors="ignore")
        return f"{words}\n\n{shown.round(2).to_string()}"


@obeys_progressbar
def compare(
    models: Mapping[Any, Any],
    *,
    method: str = "auto",
    holdout: float = 0.25,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Comparison:
    """Rank models of the same prices.

    Every model is scored on the dates at which all of them have a complete row, as a density of
    prices in the user's units. So lags, error laws and ``log`` may all differ. A gap model
    does not say where the second price goes. So if one takes part, every model is scored on the
    first price given the second on the same date, and the column ``scored`` says so.

    Parameters
    ----------
    models : dict
        Fits or models of ``TVECM``, ``VECM``, ``GapAR``, ``Convergence`` and ``Arbitrage``, by
        name. A model is fitted with its defaults. ``Arbitrage`` is a gap model, and is scored
        given a link, as its posterior is; ``fit.given(...)`` scores one explanation.
    method : {"auto", "marginal_likelihood", "loo", "lfo"}
        By default the marginal likelihood if it is exact for every model, and otherwise ArviZ's
        leave-one-out score. ``"lfo"`` predicts each date from the past alone, and has to refit.
    holdout : float
        For ``"lfo"``, the share of dates at the end that is predicted.
    random_seed : int or numpy.random.Generator, optional
    progressbar : bool

    Returns
    -------
    pandas.DataFrame
        Best first, and with ``summary``, ``findings`` and ``plot``. It gives the ``score``, its
        ``difference`` from the best and that difference's ``standard_error``. ``probability``
        is the posterior probability of the model, from equal odds; under a predictive score it
        is the chance that the model predicts better than the best one. The ``verdict`` is
        ``"clearly worse"`` beyond a Bayes factor of 10, or beyond both two standard errors and a
        difference of 4. ``unreliable_dates`` counts high Pareto k values.

    Examples
    --------
    >>> options = {"log": True, "errors": "normal"}
    >>> models = {"linear": tb.VECM(oil, **options), "band": tb.TVECM(oil, **options)}
    >>> tb.compare(models, random_seed=1)["method"].iloc[0]
    'marginal_likelihood'
    """
    method, rng = one_of("method", method, ("auto", *METHODS)), generator(random_seed)
    if not isinstance(models, Mapping) or not models:
        raise TypeError("Pass a dict of fits or models, as in {'linear': one, 'band': other}.")
    designs = {name: _design(name, item) for name, item in models.items()}
    dates, pair = _shared_dates(designs), _gap_markets(designs)
    first = len(dates) - int(finite_number("holdout", holdout) * len(dates))
    if method == "lfo" and not 0 < first < len(dates) - 1:
        raise ValueError(f"holdout must be a share of the {len(dates)} dates, not {holdout!r}.")
    fits: dict[Any, AnyFit] = {
        name: item
        if isinstance(item, Fit)
        else scores.quiet_fit(item, random_seed=own, progressbar=progressbar)
        for (name, item), own in zip(models.items(), rng.spawn(len(models)), strict=True)
    }
    inexact = [k for k, v in fits.items() if not _has_exact_evidence(v)]
    if method == "auto":
        method = "loo" if inexact else "marginal_likelihood"
    if method == "marginal_likelihood" and inexact:
        raise ValueError(
            f"{inexact[0]!r} has no exact marginal likelihood. Use method='loo'. A TVECM or VECM "
            "has one with errors='normal', missing='drop' and a fixed slope."
        )

    def score(fit: AnyFit) -> Score:
        def density(at: AnyFit, when: pd.Index) -> Floats:
            return at._log_density(fit.model._design, when, rng, pair[1] if pair else None)

        if fit.engine == "known":  # nothing was estimated, so the likelihood is predictive
            return Score(density(fit, scored)[0])
        if method == "lfo" and fit.engine == "external":
            raise ValueError(
                "method='lfo' fits each model again, which would lose what was added to the graph "
                "of a fit from from_idata. Use method='loo'."
            )
        if method == "lfo":
            return scores.leave_future_out(fit, dates, density, first, rng)
        if method == "loo":
            return scores.leave_one_out(fit, dates, density)
        return scores.marginal_likelihood(fit, dates)

    scored = dates[first * (method == "lfo") :]
    table = _table({name: score(fit) for name, fit in fits.items()}, method, len(scored))
    if pair:
        table["scored"] = f"{pair[0]} given {pair[1]} on the same date"
    return table


def _has_exact_evidence(fit: AnyFit) -> bool:
    return fit.engine == "exact" and fit.log_marginal_likelihood is not None


def _design(name: Any, item: Any) -> Any:
    design = getattr(item.model if isinstance(item, Fit) else item, "_design", None)
    if not hasattr(design, "scored_dates"):
        raise TypeError(
            f"{name!r} is a {type(item).__name__}, not a TVECM, VECM, GapAR, Convergence or "
            "Arbitrage, nor the fit of one."
        )
    if isinstance(item, Fit) and item._origin:
        raise ValueError(
            f"{name!r} came from with_prices, so its draws are not the posterior of its prices. "
            "Compare such fits by the sum of log_score() over the newer dates."
        )
    if "leads" in getattr(design, "terms", ()):
        raise ValueError(
            f"{name!r} uses the second price's later changes, which no rival sees. Compare it "
            "with feedback=False."
        )
    return design


def _gap_markets(designs: Mapping[Any, Any]) -> tuple[str, ...]:
    """Return the first and second market of the gap models, if they have two."""
    given = [d for d in designs.values() if getattr(d, "is_conditional", True)]
    pairs = {tuple(d.prices.markets) for d in given}
    if len(pairs) > 1:
        raise DataError("The gap models take the markets in different orders. Give them one.")
    return next((pair for pair in pairs if len(pair) == 2), ())


def _shared_dates(models: Mapping[Any, Any]) -> pd.Index:
    if len({d.every.step if hasattr(d, "every") else 1 for d in models.values()}) > 1:
        raise DataError("The models look different distances ahead. Give them the same every.")
    sticky = [name for name, design in models.items() if getattr(design, "repricing", None)]
    if 0 < len(sticky) < len(models):
        raise DataError(
            f"{sticky[0]!r} gives a repeated price a probability, where a rival gives it a "
            "density, so their scores do not compare. Give every model errors='normal'."
        )
    tables = {
        name: pd.DataFrame(p.prices.in_user_units(p.prices.values), p.prices.calendar.index)
        .set_axis(p.prices.markets, axis=1)
        .loc[p.scored_dates]
        for name, p in models.items()
    }
    dates = reduce(pd.Index.intersection, (table.index for table in tables.values()))
    if len(dates) < 10:
        raise DataError(f"The models share {counted(len(dates), 'date')}. Fit them to one span.")
    (first, reference), *others = tables.items()
    for name, table in others:
        same = set(table) == set(reference) and np.allclose(
            table.loc[dates, reference.columns], reference.loc[dates], rtol=1e-9, atol=0
        )
        if not same or models[name].prices.calendar.period != models[first].prices.calendar.period:
            raise DataError(
                f"{first!r} and {name!r} describe different prices, so their scores do not "
                "compare. Give both the same table, not a gap made from it, and use log=True "
                "for logarithms."
            )
    return dates


def _table(found: Mapping[Any, Score], method: str, dates: int) -> Comparison:
    names = sorted(found, key=lambda name: -found[name].values.sum())
    values = np.array([found[name].values for name in names])
    behind = values - values[0]
    difference, error = behind.sum(axis=1), np.sqrt(values.shape[1]) * behind.std(axis=1)
    if method == "marginal_likelihood":
        probability, is_worse = softmax(difference), -difference > np.log(_CLEAR_FACTOR)
    else:
        probability = ndtr(difference / np.where(error > 0, error, np.nan))
        is_worse = -difference > np.maximum(2 * error, _CLEAR_DIFFERENCE)
    columns = {
        "score": values.sum(axis=1),
        "difference": difference,
        "standard_error": error,
        "probability": probability,
        "verdict": [BEST, *np.where(is_worse[1:], WORSE, CLOSE)],
        "method": method,
        "dates": dates,
        "unreliable_dates": [found[name].unreliable_dates for name in names],
    }
    return Comparison(columns, pd.Index(names, name="model", tupleize_cols=False))
