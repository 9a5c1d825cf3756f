"""The fit of a network: its verdict, tables, simulations and plots."""

import os
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from itertools import compress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from tvecm_bayes import views
from tvecm_bayes.analysis import backtest as backtesting
from tvecm_bayes.analysis import updating
from tvecm_bayes.analysis.forecast import Forecast
from tvecm_bayes.arrays import Floats, Integers, Seed
from tvecm_bayes.core.arguments import finite_number, flag, one_of, whole_number
from tvecm_bayes.core.checks import PriorSensitivity, prior_sensitivity
from tvecm_bayes.core.diagnostics import CAUTION, Check, check
from tvecm_bayes.core.fit import PACKAGE, Fit, generator, labelled, of_estimate
from tvecm_bayes.core.summary import interval, interval_columns, pooled
from tvecm_bayes.data.names import listed
from tvecm_bayes.engines.evidence import Evidence
from tvecm_bayes.markets.geography import known_market
from tvecm_bayes.network import checks, equation, findings
from tvecm_bayes.network.alerts import alert_table
from tvecm_bayes.network.anomalies import anomaly_table
from tvecm_bayes.network.design import Design
from tvecm_bayes.network.equation import State, simulate, states
from tvecm_bayes.network.parameters import (
    DIMS,
    FREE_DIMS,
    HEADLINE,
    SCALARS,
    TYPICAL_COMMON_PULL,
    all_coordinates,
    standard_terms,
)
from tvecm_bayes.network.responses import ShockSpread, spread_of_shock
from tvecm_bayes.parts import fit as latent

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tvecm_bayes.network.model import Network  # noqa: F401

_DRAWS_FOR_ALERTS = 1000
_SHOWN = 3  # markets in a plot over time


class NetworkFit(Fit["Network"]):
    """The result of ``Network.fit``.

    Attributes
    ----------
    model : Network
    idata : xarray.DataTree
        Its ``posterior`` holds draws under both explanations, in proportion to their
        probabilities. ``band`` is 1 in those under bands, and ``trade_cost`` is 0 in the others.
    """

    _HEADLINE, _MONITORED = ("band", *HEADLINE), HEADLINE
    _design: Design

    with_prices = updating.with_prices
    backtest = backtesting.backtest
    true_prices = latent.true_prices
    suspect_quotes = latent.suspect_quotes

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

    def anomalies(self) -> pd.DataFrame:
        """Grade each market's price in each month against its own seasonal past.

        A grade uses no later price, and none of the fit's draws. In calm years about one month in
        ten is high or very high, and one in fifty very high. Finer prices are averaged by month.

        Returns
        -------
        pandas.DataFrame
            Indexed by time and market, with a row for each month that has a price. ``level`` is
            "normal", "high" or "very high", and NaN in a market's first year. ``expected`` is the
            ``price`` predicted a year earlier, ``high_from`` the lowest that is high, and
            ``probability`` that of a price below the quoted one. ``month_change`` and
            ``year_change`` are shares. ``ifpa`` is FAO's indicator of food price anomalies.

        Raises
        ------
        DataError
            If the prices have no dates.

        Examples
        --------
        >>> list(network_fit.anomalies()["level"].cat.categories)
        ['normal', 'high', 'very high']
        """
        return self._anomalies.copy()

    def forecast(
        self, steps: int = 12, *, markets: Sequence[str] | None = None, random_seed: Seed = None
    ) -> Forecast:
        """Simulate prices beyond the last date, one path for each posterior draw.

        Parameters
        ----------
        steps : int
            How many periods ahead.
        markets : list of str, optional
            The markets to return. The default is all.
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        Forecast
            True prices, in the user's units.

        Examples
        --------
        >>> network_fit.forecast(6, markets=["M1", "M2"], random_seed=1).draws.shape
        (4, 500, 6, 2)
        """
        design, values, chosen = self._design, self._values(), self._chosen(markets)
        prices, steps = design.prices, whole_number("steps", steps, 1)
        dates = prices.calendar.future(steps).index[-steps:].rename("time")
        last = State(*(a[0] for a in states(design, values, np.array([len(prices.values) - 1]))))
        future = simulate(
            design, values, last, design.waves(dates).to_numpy(), generator(random_seed)
        )
        paths = prices.in_user_units(np.stack([each.prices[:, chosen] for each in future], axis=1))
        names = [prices.markets[k] for k in chosen]
        draws = self._by_chain("price", paths, {"time": dates, "market": names})
        history = pd.DataFrame(latent.given_quotes(self)[:, chosen], prices.calendar.index, names)
        return Forecast(draws, history, prices.calendar.period)

    def impulse_response(
        self,
        horizon: int = 12,
        *,
        market: str | None = None,
        size: float | None = None,
        draws: int = 200,
        paths: int = 20,
        random_seed: Seed = None,
    ) -> ShockSpread:
        """Trace how a jump in one market's price spreads along the routes.

        A response is the mean difference between futures with and without the jump. Under bands, a
        large jump spreads more than in proportion.

        Parameters
        ----------
        horizon : int
            The last period after the jump.
        market : str, optional
            The default is the one with the most prices.
        size : float, optional
            The jump, negative for a fall: with ``log=True``, 0.1 is about 10%. The default is
            twice the usual spread of a route's gap.
        draws : int
            How many posterior draws to use.
        paths : int
            Futures for each draw, which begin at dates spread over the sample.
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        ShockSpread

        Examples
        --------
        >>> network_fit.impulse_response(6, market="M2", size=0.3, random_seed=1).draws.dims
        ('draw', 'market', 'horizon')
        """
        design, names = self._design, self._design.prices.markets
        market = names[design.order[0]] if market is None else known_market(market, names, "market")
        size = 2 * design.scales.gap if size is None else finite_number("size", size)
        if not size:
            raise ValueError("size must not be 0. Give a rise, or a negative number for a fall.")
        values = self._values(whole_number("draws", draws, 1))
        horizon, paths = whole_number("horizon", horizon, 1), whole_number("paths", paths, 1)
        return spread_of_shock(design, values, market, size, horizon, paths, generator(random_seed))

    @of_estimate
    def prior_sensitivity(self) -> PriorSensitivity:
        """Measure how far the estimates move when the priors are strengthened or weakened.

        The likelihood is that of the country's parameters, with the common shocks, latent prices
        and each route's and market's own terms integrated out in a normal approximation. The
        ``log_likelihood`` group is given all of those, so ``az.psense`` on it reads too high.

        Returns
        -------
        PriorSensitivity

        Examples
        --------
        >>> list(network_fit.prior_sensitivity().summary())
        ['prior', 'likelihood', 'strongest_prior']
        """
        priors, values = self._log_prior(), self._prior_values()
        shared = [str(k) for k in priors if k in (*SCALARS, "covariate_slope")]
        log_prior = np.sum([pooled(priors[name]) for name in shared], axis=0)
        if 0 < (chance := self.model._priors.named["band"]) < 1:
            log_prior = log_prior + np.log(np.where(values["band"], chance, 1 - chance))
        parameters = np.column_stack([values[name] for name in shared])
        density = checks.implied_log_likelihood(parameters, log_prior, values["band"])
        likelihood = self._by_chain("price", density, {}).to_dataset()
        return prior_sensitivity(self._monitored(), priors, likelihood)

    def findings(self) -> list[str]:
        """Say in words what was found, a paragraph an item.

        Examples
        --------
        >>> "bands" in network_fit.findings()[0]
        True
        """
        return [*findings.describe(self), *latent.findings(self._estimate)]

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        include_data: bool = False,
        commodity: str | None = None,
        unit: str | None = None,
    ) -> Path:
        """Write a bulletin: one HTML page with each market's latest price and grade, and the fit.

        Parameters
        ----------
        path : path-like
        include_data : bool
            Whether to write every price into the page's code. Otherwise only the latest are given.
        commodity, unit : str, optional
            For the title.

        Returns
        -------
        pathlib.Path

        Examples
        --------
        >>> network_fit.report(folder / "maize.html", commodity="Maize", unit="KES per kg").name
        'maize.html'
        """
        include_data = flag("include_data", include_data)
        return views.write_report(
            self, path, include_data=include_data, commodity=commodity, unit=unit
        )

    def plot(self) -> "Figure":
        """Draw the routes, the markets' isolation, and the panel's holes with their estimates.

        Examples
        --------
        >>> figure = network_fit.plot()
        """
        return _plots().overview(self)

    def plot_routes(self, ax: Any = None) -> "Figure":
        """Map the markets by their latest grade, and the routes by their cost or else their pull.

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
        """Plot each route's trade cost with its interval: by name, or over 45 of them by length.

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

    @cached_property
    def _evidence(self) -> Evidence:
        return Evidence.from_dataset(self._tree["evidence"].to_dataset())

    @cached_property
    def _anomalies(self) -> pd.DataFrame:
        return anomaly_table(self._design.prices)

    @cached_property
    def _alerts(self) -> dict[Any, pd.DataFrame]:
        return {}

    def _by_explanation(self, values: Floats, name: str) -> pd.Series:
        names = pd.Index(["band", "linear"], name="explanation")
        return pd.Series(values, self._evidence.names, name=name).reindex(names, fill_value=0.0)

    def _values(self, most: int | None = None) -> dict[str, Floats]:
        """Return evenly spaced draws, with the fixed parameters beside them."""
        step = self._draw_count // (count := min(most or self._draw_count, self._draw_count))
        return self._with_fixed(slice(None, count * step, step))

    def _with_fixed(self, draws: slice | Integers) -> dict[str, Floats]:
        found = {name: values[draws] for name, values in self._pooled.items()}
        count, fixed = len(found["band"]), self.model._priors.fixed_values()
        return {name: np.broadcast_to(v, (count, *v.shape)) for name, v in fixed.items()} | found

    def _log_density(self, design: Design, *_: Any, **__: Any) -> Floats:
        return checks.log_densities(design, self._values())

    def _predictions(self, rng: np.random.Generator) -> Floats:
        return checks.predictions(self._design, self._values(), rng)

    def _histories(self, draws: Integers, rng: np.random.Generator) -> Floats:
        return checks.histories(self._design, self._with_fixed(draws), rng)[0]

    def _statistics(self, paths: Floats) -> Iterator[tuple[str, Floats]]:
        return checks.statistics(self._design, paths)

    def _align_groups(self) -> None:
        """Lay the prior's whole panels out as the quotes are."""
        if "prior_predictive" in self._tree and "market" in self._tree["prior_predictive"].dims:
            panels = pooled(self._tree["prior_predictive"]["price"])
            quotes = panels[None, :, 1:][:, :, self._design.is_quoted[1:]]
            with np.errstate(divide="ignore"):
                quotes = np.log(quotes) if self._design.prices.log else quotes
            self._tree["prior_predictive"] = labelled({"price": quotes}, {"price": ["quoted"]}, {})

    def _prior_values(self) -> dict[str, Floats]:
        """Under bands nothing pulls to the common price, so ``pull_to_common`` has its prior."""
        priors, draws = self.model._priors, self._pooled
        if "pull_to_common" in draws or "pull_to_common" not in priors.drawn:
            return draws
        prior, count = priors.native.get("pull_to_common"), self._draw_count
        idle = np.full(count, TYPICAL_COMMON_PULL)  # PyMC's draws of it were not always kept
        if prior:
            idle = np.random.default_rng(0).lognormal(prior["mu"], prior["sigma"], count)
        return draws | {"pull_to_common": np.where(draws["band"], idle, draws["common_pull"])}

    def _sampled_values(self) -> dict[str, Floats]:
        """Return the draws with all that the sampler and the graph hold beside them."""
        values = self._values() | self._prior_values()
        return values | standard_terms(self.model._priors, values, np.random.default_rng(1))

    def _carried_design(self, design: Design) -> Design:
        return design  # a carried model has it already

    def _with_new_states(self, design: Design, alike: int, rng: np.random.Generator) -> xr.Dataset:
        from tvecm_bayes.network.kernel.updating import updated_states  # Numba is slow to import

        is_new = design.is_quoted.any(axis=0) & ~self._estimate._design.is_quoted.any(axis=0)
        if new_markets := list(compress(design.prices.markets, is_new)):
            warnings.warn(
                f"The fit had no price for {listed(new_markets)}, so it takes a lasting "
                "difference there for a gap that will close. Fit again.",
                skip_file_prefixes=PACKAGE,
            )
        priors, old = self.model._priors.on(design), self._kept()["posterior"].to_dataset()
        found = updated_states(self._design, priors, self._sampled_values(), alike, rng)
        found = {"common_shock": found["common_shock"], **design.parts.reported(found)}
        found = {k: v.reshape(self._chains, -1, v.shape[1]) for k, v in found.items()}
        new = labelled(found, DIMS | design.parts.dimensions(), all_coordinates(design))
        posterior = old.drop_dims(["time", "step", "missing", "quote"], errors="ignore")
        return posterior.assign(new.assign_coords(chain=old["chain"], draw=old["draw"]))

    def _free_variables(self) -> dict[str, xr.DataArray]:
        design, found = self._design, self._sampled_values()
        found |= design.parts.free_values(found)
        found["common_step"] = found["common_shock"][:, 1:]
        labels = all_coordinates(design)
        # Missing prices depend on the quotes, and PyMC warns unless it sees them unchanged.
        self._tree["constant_data"] = design.constant_data()
        return {
            name: self._by_chain(name, found[name], {dim: labels[dim] for dim in dims})
            for name, dims in FREE_DIMS.items()
            if name in found and name not in self._pooled
        }

    def _chosen(self, markets: Any) -> list[int]:
        names = self._design.prices.markets
        asked = names if markets is None else [markets] if isinstance(markets, str) else markets
        if not len(asked):
            raise ValueError("markets is empty. Name some, or leave it out.")
        return [names.index(known_market(name, names, "markets")) for name in dict.fromkeys(asked)]

    def _examples(self) -> list[str]:
        design = self._design
        quoted = design.order[: design.is_quoted.any(axis=0).sum()]
        places = np.unique(np.linspace(0, len(quoted) - 1, _SHOWN).astype(int))
        return [design.prices.markets[k] for k in quoted[places]]

    def _title(self) -> str:
        return f"A network of {len(self._design.prices.markets)} markets"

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
        return checks.model_checks(self._design, self._values(1))

    def _evidence_checks(self) -> Iterator[Check]:
        is_close = bool(self._evidence.close_call())
        advice = (
            "The error in computing the odds leaves it open: raise tune."
            if is_close
            else "Do not publish the trade costs without saying so."
        )
        finding = f"The verdict on bands is {self.verdict!r}."
        yield check("verdict", self.verdict == "undecided", CAUTION, finding, advice)


def _table(draws: Floats, index: pd.Index | None, ci_prob: float | None) -> pd.DataFrame:
    found = interval(draws, ci_prob)[[1, 0, 2]].T
    return pd.DataFrame(found, index, ["median", *interval_columns(ci_prob)])


def _plots() -> Any:
    from tvecm_bayes.plots import network

    return network
