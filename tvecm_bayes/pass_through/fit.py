"""A fitted pass-through model."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tvecm_bayes.analysis.fit import CorrectionFit
from tvecm_bayes.analysis.forecast import Forecast, simulated_future
from tvecm_bayes.analysis.law import Ahead
from tvecm_bayes.arrays import Floats, Integers, Seed
from tvecm_bayes.core.arguments import finite_number, one_of, whole_number
from tvecm_bayes.core.diagnostics import Check
from tvecm_bayes.core.fit import generator, of_estimate
from tvecm_bayes.data.prices import numeric_frame
from tvecm_bayes.errors import DataError
from tvecm_bayes.parts import fit as latent
from tvecm_bayes.pass_through import findings
from tvecm_bayes.pass_through.equation import PassThroughTransition
from tvecm_bayes.pass_through.parameters import HEADLINE, prior_arguments
from tvecm_bayes.pass_through.response import CumulativePassThrough, pass_through

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tvecm_bayes.pass_through.model import PassThrough  # noqa: F401


class PassThroughFit(CorrectionFit["PassThrough"]):
    """The posterior of a ``PassThrough``. Printing it says in words what was found.

    Attributes
    ----------
    model : PassThrough
    idata : xarray.DataTree
        The posterior has ``impact``, ``total_adjustment`` and ``coefficients`` by ``direction``;
        the equilibrium's ``slope`` and ``margin``; and whatever the model's options add. For a
        sticky price ``coefficients`` are those of a move, while ``impact`` and
        ``total_adjustment`` allow for its ``move_probability``.

    Examples
    --------
    >>> fit = tb.PassThrough(oil, log=True, errors="normal").fit(random_seed=1)
    >>> list(fit.summary("impact").index)
    ['impact[rise]', 'impact[fall]']
    """

    _transition: PassThroughTransition
    _HEADLINE = _MONITORED = HEADLINE
    _SCORES_ALL = False
    _OPENING = "How much of a change has been passed on"

    @property
    def verdict(self) -> str:
        """``"asymmetric"``, ``"symmetric"`` or ``"undecided"``, as ``pass_through()`` gives it."""
        return "undecided" if self._failure else self._usual.verdict

    def pass_through(
        self,
        horizon: int = 20,
        *,
        size: float | None = None,
        start: str = "history",
        tolerance: float = 0.05,
    ) -> CumulativePassThrough:
        """Follow a lasting rise and a lasting fall in the cost into the price.

        Parameters
        ----------
        horizon : int
            The last period after the change.
        size : float, optional
            The change; with ``log=True``, 0.1 is about 10%. The default is the standard deviation
            of the cost's changes. Results are for each unit of it.
        start : {"history", "rest"}
            Whether to average over the data's dates, with all other changes and shocks as they
            were; or to start with the price at its equilibrium and nothing else moving. The second
            is the usual calculation, and the limit of the first for a very large change.
        tolerance : float
            The largest difference between the directions that counts as none, as a share of the
            long-run pass-through.

        Returns
        -------
        CumulativePassThrough

        Examples
        --------
        >>> fit = tb.PassThrough(oil, log=True, errors="normal").fit(random_seed=1)
        >>> fit.pass_through(8).draws.dims
        ('chain', 'draw', 'direction', 'horizon')
        """
        if finite_number("tolerance", tolerance) < 0:
            raise ValueError(f"tolerance must not be negative: {tolerance!r}.")
        fit, last = self._estimate, whole_number("horizon", horizon, 1)
        change = finite_number("size", fit._design.changes[:, 0].std() if size is None else size)
        if change <= 0:
            raise ValueError(f"size must be positive, as it serves both directions, not {size!r}.")
        given = change if one_of("start", start, ("history", "rest")) == "history" else None
        return pass_through(fit._design, fit._transition, fit._chains, last, given, tolerance)

    @of_estimate
    def findings(self) -> list[str]:
        """Say in words whether rises pass on faster than falls, and what that costs.

        Returns
        -------
        list of str
            Paragraphs.

        Examples
        --------
        >>> fit = tb.PassThrough(oil, log=True, errors="normal").fit(random_seed=1)
        >>> len(fit.findings())
        4
        """
        return findings.describe(self)

    def forecast(
        self,
        steps: int = 12,
        *,
        cost: Any = None,
        exog: Any = None,
        equilibrium: Any = None,
        random_seed: Seed = None,
    ) -> Forecast:
        """Simulate the price beyond the last date, given a path of the cost.

        Parameters
        ----------
        steps : int
            How many periods ahead.
        cost : Series or array, optional
            The cost's future values, in the user's units. By default it stays at its last value.
        exog, equilibrium : DataFrame, Series or array, optional
            Future values of the model's outside series.
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        Forecast

        Examples
        --------
        >>> fit = tb.PassThrough(oil, log=True, errors="normal").fit(random_seed=1)
        >>> fit.forecast(3, cost=[60, 70, 70], random_seed=1).draws.shape
        (4, 1000, 3, 2)
        """
        design, steps = self._design, whole_number("steps", steps, 1)
        note = f"{design.cost} follows the path given."
        if cost is None:
            note = f"{design.cost} is held at its last value."
            cost = pd.DataFrame(design.aligned["cost"], design.prices.calendar.index)
            cost = cost.reindex(design.prices.calendar.future(steps).index).ffill()
        elif design.options.log and (numeric_frame(cost, "cost", stem="cost") <= 0).any(axis=None):
            raise DataError("With log=True, cost needs positive prices, in their own units.")
        given = {"cost": cost, "exog": exog, "equilibrium": equilibrium}
        found = simulated_future(self, steps, given, generator(random_seed))
        note += " The intervals leave out all uncertainty about it."
        return replace(found, notes=(*found.notes, note))

    def residuals(self) -> pd.DataFrame:
        """Return each change in the price less its posterior mean, over any volatility.

        Returns
        -------
        pandas.DataFrame
            One column, with a row a period; NaN where a price or a lag is missing, and where a
            sticky price stood still.

        Examples
        --------
        >>> fit = tb.PassThrough(oil, log=True, errors="normal").fit(random_seed=1)
        >>> fit.residuals().count().to_dict()
        {'Brent': 390}
        """
        found = super().residuals().iloc[:, :1].copy()
        found.iloc[np.setdiff1d(self._design.rows, self._transition.rows)] = np.nan
        return found

    def plot(self) -> "Figure":
        """Plot the prices, the pass-through, the difference and its cost together."""
        from tvecm_bayes.plots.style import overview

        return overview(
            self.plot_prices, self.plot_pass_through, self.plot_difference, self.plot_buyer_cost
        )

    def plot_pass_through(self, ax: Any = None) -> "Figure":
        """Plot the cumulative pass-through of a rise and of a fall."""
        return self._usual.plot(ax)

    def plot_difference(self, ax: Any = None) -> "Figure":
        """Plot the pass-through of a rise less that of a fall, in a band for the whole path."""
        return _plots().difference(self._usual, ax)

    def plot_buyer_cost(self, ax: Any = None) -> "Figure":
        """Plot what the difference has cost a buyer by each horizon."""
        return _plots().buyer_cost(self._usual, ax)

    def _ahead(self, draws: Integers, rng: np.random.Generator) -> Ahead:
        found = super()._ahead(draws, rng)
        if self._transition.repricing:  # the filter has seen the moves alone
            design, transition = self._design, self._transition.take(draws)
            prices, rows = design.prices.values[None], design.rows
            move = transition.expected_change(prices, rows)[0]
            move *= transition.move_probability(prices, rows)[..., None]
            drawn = transition.change(prices, rows, transition.draw_shocks(rng, len(rows)))
            found.expected[:, rows] = prices[:, rows - 1] + move
            found.simulated[:, rows] = prices[:, rows - 1] + drawn
            found.log_density[:, rows] = transition.with_hazard(found.log_density[:, rows], rows)
            # The caller takes a Jacobian from every row, and a probability has none.
            still = np.setdiff1d(rows, transition.rows)
            found.log_density[:, still] += prices[:, still, 0] * design.prices.log
        found.expected[..., 1] = found.simulated[..., 1] = np.nan  # the cost is not predicted
        return found

    @property
    def _failure(self) -> str:
        fit = self._estimate
        if findings.has_collapsed(fit._design, fit._transition):
            advice = (
                findings.STICKY_ADVICE if fit._design.ignores_repeats else "Use errors='normal'."
            )
            return f"The fit failed: the scale of its shocks fell to zero or was lost. {advice}"
        return super()._failure

    @cached_property
    def _usual(self) -> CumulativePassThrough:
        return self.pass_through()

    def _log_density(
        self, design: Any, dates: pd.Index, rng: np.random.Generator, given: str | None = None
    ) -> Floats:
        """The cost is always given, so its logarithm brings no Jacobian."""
        prices = design.prices
        rows = prices.calendar.index.get_indexer(dates)
        found = super()._log_density(design, dates, rng) + prices.values[rows, 1] * prices.log
        if self._transition.repricing:
            return replace(self._transition, design=design).with_hazard(found, rows)
        return found

    def _predictions(self, rng: np.random.Generator) -> Floats:
        return super()._predictions(rng)[..., 0]

    def _statistics(self, paths: Floats) -> Iterator[tuple[str, Floats]]:
        """The cost is as observed in every history."""
        of_cost = f" in {self._design.cost}"
        return ((k, v) for k, v in super()._statistics(paths) if not k.endswith(of_cost))

    def _sampled_values(self) -> dict[str, Floats]:
        return prior_arguments(self.model._priors, self._pooled)

    def _title(self) -> str:
        return f"Pass-through from {self._design.cost} to {self._design.price}"

    def _evidence_checks(self) -> Iterator[Check]:
        yield from findings.evidence_checks(self)
        yield from super()._evidence_checks()

    def _model_checks(self) -> Iterator[Check]:
        return findings.model_checks(self)

    def _figures(self) -> dict[str, Callable[[], "Figure"]]:
        return {
            self._OPENING: self.plot_pass_through,
            "The prices": self.plot_prices,
            "How far rises run ahead of falls": self.plot_difference,
            "What the difference costs a buyer": self.plot_buyer_cost,
            **latent.figures(self),
        }


def _plots() -> Any:
    from tvecm_bayes.plots import pass_through

    return pass_through
