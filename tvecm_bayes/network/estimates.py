"""What a network's draws say of its sample: the verdict, and tables of routes and markets."""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from tvecm_bayes.arbitrage.evidence import Evidence
from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.core.arguments import finite_number, one_of, whole_number
from tvecm_bayes.core.summary import interval, interval_columns
from tvecm_bayes.network import equation, findings
from tvecm_bayes.network.alerts import alert_table
from tvecm_bayes.network.design import Design
from tvecm_bayes.parts.fit import PartsFit

if TYPE_CHECKING:
    from tvecm_bayes.network.model import Network  # noqa: F401

_SITES_AT_ONCE = 2000
_DRAWS_FOR_ALERTS = 1000


class EstimatedNetworkFit(PartsFit["Network"]):
    """The answers that need no simulation of the future."""

    _design: Design

    @property
    def verdict(self) -> str:
        """``"band"``, ``"linear"`` or ``"undecided"``.

        An explanation must be ten times as probable as the other, with two Monte Carlo errors to
        spare.
        """
        return self._evidence.verdict

    @property
    def probabilities(self) -> pd.Series:
        """The probability of bands, and that of linear adjustment. By default they start equal."""
        return self._by_explanation(self._evidence.probabilities, "probability")

    @property
    def probability_errors(self) -> pd.Series:
        """The Monte Carlo standard errors of ``probabilities``."""
        odds, error = self._evidence.log_odds
        # A quarter of the range of two errors each way, which holds for large errors too.
        spread = np.ptp(special.expit([odds - 2 * error, odds + 2 * error])) / 4
        return self._by_explanation(np.full(len(self._evidence.names), spread), "Monte Carlo error")

    def trade_costs(
        self, *, given: str | None = None, ci_prob: float | None = None
    ) -> pd.DataFrame:
        """Tabulate each route's trade cost: half its band's width, in the gap's units.

        Parameters
        ----------
        given : "band", optional
            The costs if there are bands. By default they average over both explanations, and
            linear adjustment counts as a cost of 0.
        ci_prob : float, optional
            The intervals' probability. The default is ArviZ's.

        Returns
        -------
        pandas.DataFrame
            A row a route: its ``first`` and ``second`` market, any ``distance``, and the cost's
            ``median`` and interval.

        Examples
        --------
        >>> list(network_fit.trade_costs())
        ['first', 'second', 'distance', 'median', 'eti89_lb', 'eti89_ub']
        """
        draws = self._pooled["trade_cost"]
        if one_of("given", given, (None, "band")):
            draws = draws[self._pooled["band"] == 1]
            if len(draws) < min(findings.FEWEST_DRAWS, len(self._pooled["band"])):
                raise ValueError(
                    f"Only {len(draws)} draws have bands. To assume that there are some, fit "
                    "model.replace(priors={'band': 1})."
                )
        return self._design.routes.table().join(_table(draws, None, ci_prob))

    def isolation(self, *, ci_prob: float | None = None) -> pd.DataFrame:
        """Tabulate how cut off each market is, the most cut off first.

        The score is the share of a jump in the market's own price that trade leaves there one
        period later. The jump is twice the usual spread of a route's gap.

        Parameters
        ----------
        ci_prob : float, optional
            The intervals' probability. The default is ArviZ's.

        Returns
        -------
        pandas.DataFrame
            By market: the score's ``median`` and interval, the ``probability_above_average``, and
            the market's numbers of ``routes`` and ``prices``.

        Examples
        --------
        >>> bool(network_fit.isolation()["median"].between(0, 1).all())
        True
        """
        design = self._design
        jump = np.full(len(design.prices.markets), 2 * design.scales.gap)
        left = 1 + equation.pull(design, self._pooled, jump, 0 * jump) / jump
        table = _table(left, pd.Index(design.prices.markets, name="market"), ci_prob)
        table["probability_above_average"] = (left > left.mean(axis=1, keepdims=True)).mean(axis=0)
        table = table.assign(
            routes=design.routes.degree.astype(int), prices=design.is_quoted.sum(0)
        )
        return table.sort_values("median", ascending=False, kind="stable")

    def missing_prices(self, *, ci_prob: float | None = None) -> pd.DataFrame:
        """Tabulate the posterior of each missing price, in the user's units.

        It covers every empty cell, also before a market's first quote and after its last.
        ``true_prices`` gives the whole panel.

        Parameters
        ----------
        ci_prob : float, optional
            The intervals' probability. The default is ArviZ's.

        Returns
        -------
        pandas.DataFrame
            Indexed by time and market, with the ``median`` and an interval.

        Examples
        --------
        >>> network_fit.missing_prices().index.names
        FrozenList(['time', 'market'])
        """
        table = self.true_prices(ci_prob=ci_prob)
        return table[table.pop("quote").isna()]

    def alerts(
        self, probability: float = 0.99, *, periods: int = 3, ci_prob: float | None = None
    ) -> pd.DataFrame:
        """List markets whose latest price is far above what neighbours and their own past imply.

        Parameters
        ----------
        probability : float
            List a market if its price exceeds this quantile of the prediction. 0 lists all.
        periods : int
            Markets are judged if they were quoted in this many last periods. The latest quote is
            predicted from each of as many earlier ones, so that a gradual rise shows too.
        ci_prob : float, optional
            The intervals' probability. The default is ArviZ's.

        Returns
        -------
        pandas.DataFrame
            By market, the most surprising first: the latest quote's ``time`` and ``price``; the
            ``expected`` price with its interval, given the market's quotes up to ``since`` and
            all other markets' prices; and the ``probability`` of a price below the quoted one.

        Examples
        --------
        >>> bool(network_fit.alerts(0)["probability"].is_monotonic_decreasing)
        True
        """
        if not 0 <= finite_number("probability", probability) <= 1:
            raise ValueError(f"probability must lie between 0 and 1, not {probability!r}.")
        key = whole_number("periods", periods, 1), tuple(interval_columns(ci_prob))
        if key not in self._alerts:
            values = self._values(_DRAWS_FOR_ALERTS)
            self._alerts[key] = alert_table(self._design, values, key[0], ci_prob)
        return self._alerts[key].query("probability >= @probability")

    @cached_property
    def _evidence(self) -> Evidence:
        return Evidence.from_dataset(self.idata["evidence"].to_dataset())

    @cached_property
    def _alerts(self) -> dict[Any, pd.DataFrame]:
        return {}

    def _by_explanation(self, values: Floats, name: str) -> pd.Series:
        names = pd.Index(["band", "linear"], name="explanation")
        return pd.Series(values, self._evidence.names, name=name).reindex(names, fill_value=0.0)

    def _values(self, most: int | None = None) -> dict[str, Floats]:
        """Return evenly spaced draws, with the fixed parameters beside them."""
        total = len(self._pooled["band"])
        count = min(most or total, total)
        some = slice(None, count * (total // count), total // count)
        fixed = self.model._priors.fixed_values()
        found = {name: np.broadcast_to(v, (count, *v.shape)) for name, v in fixed.items()}
        return found | {name: draws[some] for name, draws in self._pooled.items()}

    def _latent_draws(self) -> Iterator[tuple[Integers, Floats]]:
        """Yield them in pieces, since an interval takes two copies of its draws."""
        for sites, draws in super()._latent_draws():
            for first in range(0, len(sites), _SITES_AT_ONCE):
                piece = slice(first, first + _SITES_AT_ONCE)
                yield sites[piece], draws[:, piece]

    def _path(self, name: str, setting: str) -> Floats:
        raise ValueError(f"A network's {name} is constant. tb.Arbitrage lets it move for a pair.")


def _table(draws: Floats, index: pd.Index | None, ci_prob: float | None) -> pd.DataFrame:
    found = interval(draws, ci_prob)[[1, 0, 2]].T
    return pd.DataFrame(found, index, ["median", *interval_columns(ci_prob)])
