"""Measures of integration by year, by harvest year or in rolling windows."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from tvecm_bayes.arrays import Integers
from tvecm_bayes.core.dates import select_windows
from tvecm_bayes.core.diagnostics import OK
from tvecm_bayes.core.parallel import Workers
from tvecm_bayes.core.result import Result
from tvecm_bayes.core.settings import Settings
from tvecm_bayes.core.words import counted, number, readable, with_enough_digits
from tvecm_bayes.errors import DataError, SamplingWarning
from tvecm_bayes.linear.classical.likelihood import MaximumLikelihood
from tvecm_bayes.linear.design import Design
from tvecm_bayes.linear.measures.integration import Integration, integration
from tvecm_bayes.linear.parameters import Priors

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DISPLAYED = ["half_life", "slope", "mean_shock_size", "shock_correlation", "shock_ratio"]

type _Measure = Callable[[Design], tuple[Integration, str | None]]  # a result and any warning


@dataclass(frozen=True, eq=False, repr=False)
class IntegrationOverTime(Result):
    """The result of ``VECM.integration_over_time``.

    A year is labelled by the calendar year in which it starts, and a rolling window by its last
    date. A window that could not be estimated keeps its place, with NaN.

    Attributes
    ----------
    windows : pandas.DataFrame
        Each window's ``first`` and ``last`` date and its complete ``rows``; the ``error`` that
        kept it from being estimated; and any ``warning`` about its draws.
    results : dict
        The ``Integration`` of each window that was estimated.
    """

    windows: pd.DataFrame
    results: dict[Any, Integration]

    @property
    def estimates(self) -> xr.Dataset:
        """Posterior medians or maximum-likelihood estimates, by window."""
        return self._joined([result.estimates for result in self.results.values()])

    @property
    def draws(self) -> xr.Dataset | None:
        """A posterior's draws, by chain, draw and window."""
        found = [result.draws for result in self.results.values() if result.draws is not None]
        return self._joined(found).transpose("chain", "draw", ...) if found else None

    def summary(self, *, ci_prob: float | None = None, ci_kind: str | None = None) -> pd.DataFrame:
        """Tabulate every measure in every window.

        Parameters
        ----------
        ci_prob : float, optional
        ci_kind : "eti" or "hdi", optional
            A posterior's intervals. The defaults are ArviZ's.

        Returns
        -------
        pandas.DataFrame
            By measure and window, with the columns of ``Integration.summary``.

        Examples
        --------
        >>> found = tb.VECM(oil, log=True).integration_over_time(120, method="maximum_likelihood")
        >>> found.summary().loc["half_life"].shape
        (10, 2)
        """
        tables = {k: v.summary(ci_prob=ci_prob, ci_kind=ci_kind) for k, v in self.results.items()}
        measures = next(iter(tables.values())).index.rename("measure")
        every = pd.MultiIndex.from_product([measures, self.windows.index])
        return pd.concat(tables).swaplevel().reindex(every)

    def findings(self) -> list[str]:
        first, windows = next(iter(self.results.values())), self.windows
        kind = "Maximum-likelihood estimates" if first.draws is None else "Posterior medians"
        lives = np.array([result.estimates["half_life"] for result in self.results.values()])
        text = [
            f"{kind} in {counted(len(self.results), 'window')}, of typically "
            f"{counted(windows['rows'].median(), 'complete row')}. The median half-life is "
            f"{number(np.median(lives))}, in {first.period}s; {np.isinf(lives).sum():,} of "
            f"{lives.size:,} are infinite. Short windows make half-lives too short, so compare "
            "only windows of one length."
        ]
        if "slope" in first.estimates:
            slopes = np.array([result.estimates["slope"] for result in self.results.values()])
            write = with_enough_digits(slopes.min(), slopes.max())
            text.append(f"The slope runs from {write(slopes.min())} to {write(slopes.max())}.")
        for column, what in ("error", "could not be estimated"), ("warning", "sampled poorly"):
            if len(noted := windows[column].dropna()):
                text.append(f"{counted(len(noted), 'window')} {what}. The first: {noted.iloc[0]}")
        return text

    def plot(self, ax: Any = None, *, measure: str | None = None) -> "Figure":
        """Plot the half-life, the shocks and the parts of the mean squared gap over time.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Draw one measure there: by default the half-life.
        measure : str, optional
            Draw only this variable of ``estimates``.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> found = tb.VECM(oil, log=True).integration_over_time(120, method="maximum_likelihood")
        >>> figure = found.plot(measure="shock_correlation")
        """
        from tvecm_bayes.plots.linear import over_time

        return over_time(self, ax, measure)

    def _joined(self, datasets: list[xr.Dataset]) -> xr.Dataset:
        labels = pd.Index([*self.results], name="window")
        return xr.concat(datasets, labels).reindex(window=self.windows.index)

    def _displayed(self) -> pd.DataFrame:
        estimates = self.estimates
        return readable(
            estimates[[name for name in _DISPLAYED if name in estimates]].to_dataframe()
        )


def split_into_windows(
    design: Design, window: str | int, first_month: int | None, stride: int | None
) -> Iterator[tuple[Any, Integers]]:
    """Yield each window's label and periods."""
    dates = design.prices.calendar.index[: design.rows[-1] + 1]
    for label, start, stop in select_windows(dates, design.rows[0], window, first_month, stride):
        yield label, np.arange(max(start, design.rows[0]), stop)


def by_likelihood(step: int) -> _Measure:
    return lambda design: (MaximumLikelihood(design).integration(step), None)


def by_posterior(model: Any, settings: Settings, step: int) -> _Measure:
    rng = np.random.default_rng(settings.random_seed)

    def measure(design: Design) -> tuple[Integration, str | None]:
        window = model._with(Priors(design, model._priors.overrides))
        fit = window._posterior(replace(settings, random_seed=rng), 1, False)
        failed = [str(check) for check in fit._sampling_checks() if check.verdict != OK]
        return integration(fit._source, step), " ".join(failed) or None

    return measure


def integration_over_time(
    design: Design, windows: dict[Any, Integers], measure: _Measure, progressbar: bool
) -> IntegrationOverTime:
    dates, results = design.prices.calendar.index, {}

    def estimate(label: Any) -> dict[str, Any]:
        periods, error, warning = windows[label], None, None
        try:
            part = design.window(periods)
        except DataError as reason:
            error = str(reason)
        else:
            results[label], warning = measure(part)
        rows = int(np.isin(design.complete_rows, periods).sum())
        first, last = dates[periods[[0, -1]]]
        return {"first": first, "last": last, "rows": rows, "error": error, "warning": warning}

    with Workers(1, progressbar) as workers:
        workers.stage("Windows", len(windows))
        table = pd.DataFrame(workers.map(estimate, windows), pd.Index([*windows], name="window"))
    if not results:
        reason = table["error"].iloc[table["rows"].argmax()]
        raise DataError(f"No window can be estimated; try longer ones. In the fullest: {reason}")
    if len(poor := table["warning"].dropna()):
        message = f"{counted(len(poor), 'window')} sampled poorly. {poor.index[0]}: {poor.iloc[0]}"
        warnings.warn(message, SamplingWarning, stacklevel=3)
    return IntegrationOverTime(table, results)
