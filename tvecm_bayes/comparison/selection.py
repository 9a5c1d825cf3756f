"""Choose the number of lags and of regimes."""

import inspect
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from tvecm_bayes.arrays import Seed
from tvecm_bayes.comparison.ranking import METHODS, WORSE, Comparison, compare
from tvecm_bayes.comparison.scores import quiet_fit
from tvecm_bayes.core.arguments import one_of, whole_number
from tvecm_bayes.core.fit import generator
from tvecm_bayes.core.progress import obeys_progressbar
from tvecm_bayes.core.result import Result
from tvecm_bayes.core.words import counted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KINDS = {1: "linear", 2: "two regimes", 3: "three regimes"}


@dataclass(frozen=True, eq=False, repr=False)
class Selection(Result):
    """The result of ``tb.select_model``.

    Attributes
    ----------
    regimes, lags : int
        The choice. One regime is the linear model.
    fit
        The chosen model's fit.
    table : pandas.DataFrame
        Every candidate, as from ``tb.compare``.
    """

    regimes: int
    lags: int
    fit: Any
    table: Comparison

    def summary(self) -> pd.DataFrame:
        """Return the ranking, with the choice marked.

        Examples
        --------
        >>> choice = tb.select_model(oil, max_lags=0, log=True, errors="normal", random_seed=1)
        >>> int(choice.summary()["chosen"].sum())
        1
        """
        is_chosen = self.table.index == _name(self.regimes, self.lags)
        return self.table.summary().assign(chosen=is_chosen)

    def plot(self, ax: Any = None) -> "Figure":
        """Plot the ranking, in ``ax`` if given."""
        return self.table.plot(ax)

    def _displayed(self) -> pd.DataFrame:
        return self.table.drop(columns=["method", "dates"]).round(2)

    def findings(self) -> list[str]:
        name = _name(self.regimes, self.lags)
        choice = f"Chosen: {name}, the simplest model that is not clearly worse than the best."
        return [choice, *self.table.findings()]


@obeys_progressbar
def select_model(
    prices: Any,
    *,
    max_lags: int = 3,
    regimes: Sequence[int] = (1, 2, 3),
    method: str = "auto",
    random_seed: Seed = None,
    progressbar: bool = True,
    **options: Any,
) -> Selection:
    """Fit every number of lags and regimes, and choose the simplest that the data allow.

    That is the one with the fewest regimes, and then the fewest lags, among those that
    ``tb.compare`` does not find clearly worse than the best. So a band needs clear evidence.

    Parameters
    ----------
    prices : DataFrame, ndarray or xarray object
        Two markets.
    max_lags : int
        Lags from 0 to this are tried.
    regimes : sequence of {1, 2, 3}
        1 is the linear ``VECM``.
    method, random_seed, progressbar
        As in ``tb.compare``.
    **options
        Arguments of ``TVECM``, such as ``log`` and ``errors``. Each candidate gets those that
        apply to it.

    Returns
    -------
    Selection

    Examples
    --------
    >>> choice = tb.select_model(oil, max_lags=1, log=True, errors="normal", random_seed=1)
    >>> len(choice.table)
    6
    """
    one_of("method", method, ("auto", *METHODS))
    if "lags" in options:
        raise TypeError("select_model chooses the lags. Limit them with max_lags.")
    counts = sorted({one_of("regimes", count, _KINDS) for count in regimes})
    orders, rng = range(whole_number("max_lags", max_lags, 0) + 1), generator(random_seed)
    models = {(r, lags): _candidate(prices, r, lags, options) for r in counts for lags in orders}
    fits = {
        _name(*key): quiet_fit(model, random_seed=rng, progressbar=progressbar)
        for key, model in models.items()
    }
    table = compare(fits, method=method, random_seed=rng)
    chosen = next(key for key in models if table.loc[_name(*key), "verdict"] != WORSE)
    return Selection(*chosen, fits[_name(*chosen)], table)


def _name(regimes: int, lags: int) -> str:
    return f"{_KINDS[regimes]}, {counted(lags, 'lag')}"


def _candidate(prices: Any, regimes: int, lags: int, options: dict[str, Any]) -> Any:
    from tvecm_bayes.linear.model import VECM
    from tvecm_bayes.threshold.model import TVECM

    inspect.signature(TVECM).bind(prices, **options)
    if regimes == 3:
        return TVECM(prices, lags=lags, **options)
    of_a_band = ("band", "band_contains", "symmetric", "equal_outer")
    kept = {name: value for name, value in options.items() if name not in of_a_band}
    if regimes == 2:
        return TVECM(prices, lags=lags, regimes=2, **kept)
    accepted = inspect.signature(VECM).parameters
    priors = kept.pop("priors", None)
    model = VECM(prices, lags=lags, **{k: v for k, v in kept.items() if k in accepted})
    if not isinstance(priors, dict):
        return model
    return model.replace(priors={k: v for k, v in priors.items() if k in model.priors})
