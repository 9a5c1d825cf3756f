"""A network's fit as it is shown: findings, plots, checks and the report."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tvecm_bayes.core.diagnostics import CAUTION, Check, check
from tvecm_bayes.network import findings
from tvecm_bayes.network.analysis import AnalysedNetworkFit
from tvecm_bayes.network.checks import model_checks
from tvecm_bayes.network.parameters import HEADLINE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SHOWN = 3  # markets in a plot over time


class NetworkFit(AnalysedNetworkFit):
    """The result of ``Network.fit``.

    Attributes
    ----------
    model : Network
    idata : xarray.DataTree
        Its ``posterior`` holds draws under both explanations, in proportion to their
        probabilities. ``band`` is 1 in those under bands, and ``trade_cost`` is 0 in the others.
    """

    _HEADLINE, _MONITORED = ("band", *HEADLINE), HEADLINE

    def findings(self) -> list[str]:
        """Say in words what was found, a paragraph an item.

        Examples
        --------
        >>> "bands" in network_fit.findings()[0]
        True
        """
        return [*findings.describe(self), *self._part_findings()]

    def plot(self) -> "Figure":
        """Draw the routes, the markets' isolation, and the panel's holes with their estimates.

        Examples
        --------
        >>> figure = network_fit.plot()
        """
        return _plots().overview(self)

    def plot_routes(self, ax: Any = None) -> "Figure":
        """Map the routes by trade cost or, where there are no bands, by the strength of their pull.

        Without coordinates, markets are placed by their distances or by the routes between them.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = network_fit.plot_routes()
        """
        return _plots().routes(self, ax)

    def plot_trade_costs(self, ax: Any = None) -> "Figure":
        """Plot each route's trade cost with its interval, against its length where that is known.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = network_fit.plot_trade_costs()
        """
        return _plots().trade_costs(self, ax)

    def plot_isolation(self, ax: Any = None) -> "Figure":
        """Plot the scores of ``isolation`` with their intervals, for up to 45 markets.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = network_fit.plot_isolation()
        """
        return _plots().isolation(self, ax)

    def plot_alerts(self, ax: Any = None) -> "Figure":
        """Plot the latest prices against their predictions, for the most surprising markets.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = network_fit.plot_alerts()
        """
        return _plots().alerts(self, ax)

    def plot_quotes(self, ax: Any = None, *, markets: Sequence[str] | None = None) -> "Figure":
        """Plot some markets' completed prices with their intervals, and mark the suspect quotes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.
        markets : list of str, optional
            The default is the best recorded, a middling one, and the worst that has any prices.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = network_fit.plot_quotes(markets=["M1", "M4"])
        """
        names = self._design.prices.markets
        shown = [names[k] for k in self._chosen(markets or self._examples())]
        return _plots().completed(self.true_prices(), self.suspect_quotes(), shown, ax)

    def _examples(self) -> list[str]:
        design = self._design
        quoted = design.order[: design.is_quoted.any(axis=0).sum()]
        places = np.unique(np.linspace(0, len(quoted) - 1, _SHOWN).astype(int))
        return [design.prices.markets[k] for k in quoted[places]]

    def _title(self) -> str:
        return f"A network of {len(self._design.prices.markets)} markets"

    def _data_notes(self) -> list[str]:
        return list(self._design.notes())

    def _figures(self) -> Mapping[str, Callable[[], "Figure"]]:
        figures: dict[str, Callable[[], Figure]] = {
            "The markets and their routes": self.plot_routes
        }
        if self._has_costs:
            figures["What trade costs on each route"] = self.plot_trade_costs
        forecast = partial(self.forecast, 6, markets=self._examples(), random_seed=1)
        return figures | {
            "Which markets are cut off": self.plot_isolation,
            "The latest prices, against what was expected": self.plot_alerts,
            "Some markets' prices, with their holes filled": self.plot_quotes,
            "A forecast for the same markets": lambda: forecast().plot(),
            "How a jump in one price spreads": lambda: self.impulse_response(random_seed=1).plot(),
        }

    def _answers(self) -> Mapping[str, pd.DataFrame]:
        tables = {"Alerts": self.alerts(), "Isolation": self.isolation()}
        if self._has_costs:
            tables["Trade costs"] = self.trade_costs().set_index(["first", "second"])
        return {caption: table for caption, table in tables.items() if len(table)}

    @property
    def _has_costs(self) -> bool:
        return bool(self.probabilities["band"] > 0.5)

    def _model_checks(self) -> Iterable[Check]:
        return model_checks(self._design, self._values(1))

    def _evidence_checks(self) -> Iterator[Check]:
        is_close = bool(self._evidence.close_call())
        advice = (
            "The error in computing the odds leaves it open: raise tune."
            if is_close
            else "Do not publish the trade costs without saying so."
        )
        finding = f"The verdict on bands is {self.verdict!r}."
        yield check("verdict", self.verdict == "undecided", CAUTION, finding, advice)


def _plots() -> Any:
    from tvecm_bayes.plots import network

    return network
