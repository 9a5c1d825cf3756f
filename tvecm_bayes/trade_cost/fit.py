"""The answers: costs over time, their changes, and the regimes."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.blocks.markov import INSIDE
from tvecm_bayes.core.arguments import flag
from tvecm_bayes.core.checks import price_statistics
from tvecm_bayes.core.diagnostics import PROBLEM, Check, check
from tvecm_bayes.core.fit import Fit
from tvecm_bayes.core.summary import interval, interval_columns, pooled
from tvecm_bayes.trade_cost import costs, equation, findings
from tvecm_bayes.trade_cost.costs import Direction
from tvecm_bayes.trade_cost.design import Design
from tvecm_bayes.trade_cost.parameters import INDICATORS, NEEDS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tvecm_bayes.trade_cost.model import TradeCost  # noqa: F401

_MOST_ERROR = 0.75  # chains that share a poor proposal can agree, but their evidence then jumps


class TradeCostFit(Fit["TradeCost"]):
    """The result of ``TradeCost.fit``.

    Attributes
    ----------
    model : TradeCost
    idata : xarray.DataTree
        Beside the graph's variables, its posterior holds ``mean_cost``, the average over the
        quoted periods, for each direction whose cost is stated; ``cost_effect``, what one unit of
        each covariate adds to the cost of the main direction; and each regime's share of periods.
    """

    _HEADLINE = (
        *("mean_cost", "cost_effect"),
        *("parity_share", "inside_share", "outside_share", "noise_scale"),
    )
    _MONITORED = ("mean_cost", "cost_effect", "parity_share")
    _OPENING = "The gap inside the bounds"
    _design: Design

    @property
    def link_probability(self) -> float:
        """The probability that the prices answer each other or share their shocks."""
        return float(self._tree["posterior"].attrs["link_probability"])

    def trade_costs(self, *, money: bool = False) -> pd.DataFrame:
        """Tabulate the cost of trade in each period and direction.

        Parameters
        ----------
        money : bool
            Whether to turn a cost in logarithms into the prices' units, at the exporting market's
            price. It is NaN where that price is missing.

        Returns
        -------
        pandas.DataFrame
            Indexed by ``time`` and the market that goods go ``to``. Where trade in a direction is
            not shown, the median and the interval are NaN, and ``at_least`` holds a lower bound.
            Where the prices are not shown to be linked, that is NaN too.

        Examples
        --------
        >>> list(cost_fit.trade_costs(money=True))
        ['median', 'eti89_lb', 'eti89_ub', 'at_least', 'unit']
        """
        design, money = self._design, flag("money", money)
        found = np.full((len(design.gap), 2, 4), np.nan)
        for each in self._directions:
            own = found[:, each.market]
            if each.name in self._stated:
                low, median, high = interval(each.cost)
                own[:, :3] = np.column_stack([median, low, high])
            elif self._is_linked:
                own[:, 3] = each.least_cost()
            if money and design.prices.log:
                own[:] = np.expm1(own) * np.exp(design.prices.values[:, [1 - each.market]])
        index = pd.MultiIndex.from_product([design.index, design.markets], names=["time", "to"])
        columns = ["median", *interval_columns(), "at_least"]
        return pd.DataFrame(found.reshape(-1, 4), index, columns).assign(unit=self._unit(money))

    def directions(self) -> pd.DataFrame:
        """Say for each direction whether its cost is stated, and why.

        Returns
        -------
        pandas.DataFrame
            By the market that goods go ``to``. ``shown_by`` is ``"flows"``, ``"importer"``,
            ``"prices"`` or empty. The shares are of the quoted periods.

        Examples
        --------
        >>> list(cost_fit.directions())
        ['stated', 'shown_by', 'parity_share', 'outside_share']
        """
        rows, stated = self._design.rows, self._stated
        table = [
            {
                "to": each.name,
                "stated": each.name in stated,
                "shown_by": stated.get(each.name, ""),
                "parity_share": each.at_parity[:, rows].mean(),
                "outside_share": each.outside[:, rows].mean(),
            }
            for each in self._directions
        ]
        return pd.DataFrame(table).set_index("to")

    def regime_probabilities(self, *, by_direction: bool = False) -> pd.DataFrame:
        """Tabulate each period's chance of each regime.

        Parameters
        ----------
        by_direction : bool
            Whether to split parity and outside by the market that goods would go to.

        Returns
        -------
        pandas.DataFrame
            A row a period, quoted or not: at ``parity``, ``inside`` the bounds, where trade does
            not pay, or ``outside`` them, where a profit is left.

        Examples
        --------
        >>> list(cost_fit.regime_probabilities())
        ['parity', 'inside', 'outside']
        """
        found = self._regimes()
        if flag("by_direction", by_direction):
            found = {"inside": found["inside"]}
            for each in self._directions:
                found[f"parity to {each.name}"] = each.at_parity
                found[f"outside to {each.name}"] = each.outside
        return pd.DataFrame({k: v.mean(axis=0) for k, v in found.items()}, self._design.index)

    def cost_changes(self) -> pd.DataFrame:
        """Tabulate the steps in the cost that are more probable than not.

        Changes that come by drift, the season or a covariate are not steps.

        Returns
        -------
        pandas.DataFrame
            A row a step, and often none. ``date`` is the first period at the new cost, with an
            interval from ``earliest`` to ``latest``. ``size`` has its interval too, and is for
            trade ``to`` that market.

        Examples
        --------
        >>> list(cost_fit.cost_changes())[:5]
        ['date', 'earliest', 'latest', 'to', 'size']
        """
        index, rows = self._design.index, []
        for row, earliest, latest, sizes, chance in self._changes:
            low, size, high = interval(sizes)
            rows.append(
                (*index[[row, earliest, latest]], self._leading.name, size, low, high, chance)
            )
        columns = ["date", "earliest", "latest", "to", "size", *interval_columns(), "probability"]
        return pd.DataFrame(rows, columns=columns).assign(unit=self._unit(money=False))

    def allowances(self) -> pd.DataFrame:
        """Tabulate how probable each way for the cost to vary is, before and after the data.

        Returns
        -------
        pandas.DataFrame
            A row for ``steps``, ``drift``, ``season``, ``asymmetry`` and each covariate, with its
            ``prior`` and ``posterior`` probability.

        Examples
        --------
        >>> float(cost_fit.allowances().loc["drift", "prior"])
        0.25
        """
        rows = []
        for name, prior in self.model.allowances.items():
            labels = self._design.covariate_names if name == "covariates" else [name]
            drawn = self._values.get(INDICATORS[name], np.zeros((1, len(labels))))
            shares = np.atleast_1d(drawn.mean(axis=0))
            rows += [(label, prior, share) for label, share in zip(labels, shares, strict=True)]
        return pd.DataFrame(rows, columns=["allowance", "prior", "posterior"]).set_index(
            "allowance"
        )

    def findings(self) -> list[str]:
        return findings.describe(self)

    def plot(self) -> "Figure":
        """Draw the gap inside the moving bounds, above the regimes' probabilities.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = cost_fit.plot()
        """
        from tvecm_bayes.plots.trade_cost import overview

        return overview(self)

    def plot_bounds(self, ax: Any = None) -> "Figure":
        """Draw the gap inside the moving bounds, with each period's regime marked.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = cost_fit.plot_bounds()
        """
        from tvecm_bayes.plots.trade_cost import bounds

        return bounds(self, ax)

    @cached_property
    def _values(self) -> dict[str, Floats]:
        """The parameters by draw, with those that are fixed."""
        priors, posterior = self.model._priors, self._tree["posterior"]
        names = [*priors.free_variables, *{"cost_ratio", "cost_effect"} & set(posterior.data_vars)]
        return priors.with_fixed({name: pooled(posterior[name]) for name in names})

    @cached_property
    def _directions(self) -> list[Direction]:
        """The paths are too large to save, so they are drawn again with the same random numbers."""
        paths = equation.draw_paths(self.model._priors, self._values, np.random.default_rng(0))
        return [Direction(self._design, market, paths, self._values) for market in (0, 1)]

    @property
    def _is_linked(self) -> bool:
        return self.link_probability >= costs.SURE

    @property
    def _stated(self) -> dict[str, str]:
        """What shows trade, by each market to which a cost is stated."""
        words = self._tree["posterior"].attrs["shown_by"].split(",")
        return {name: word for name, word in zip(self._design.markets, words, strict=True) if word}

    @property
    def _leading(self) -> Direction:
        """The main direction, unless only the other's cost is stated."""
        return max(self._directions, key=lambda each: (each.name in self._stated, each.is_main))

    @cached_property
    def _changes(self) -> list[costs.Change]:
        return costs.changes(self._leading) if self._stated else []

    def _regimes(self) -> dict[str, np.ndarray]:
        first, second = self._directions
        return {
            "parity": first.at_parity | second.at_parity,
            "inside": first.paths.regime == INSIDE,
            "outside": first.outside | second.outside,
        }

    def _unit(self, money: bool) -> str:
        return "logarithms" if self._design.prices.log and not money else "price units"

    def _with_answers(self, stated: Sequence[Direction]) -> xr.Dataset:
        """Return the posterior with the regimes' shares, and these directions' mean costs."""
        rows = self._design.rows
        found = {
            f"{name}_share": self._by_chain(name, periods[:, rows].mean(axis=1), {})
            for name, periods in self._regimes().items()
        }
        if stated:
            means = np.column_stack([each.cost[:, rows].mean(axis=1) for each in stated])
            found["mean_cost"] = self._by_chain("cost", means, {"to": [e.name for e in stated]})
        return self._tree["posterior"].to_dataset().assign(found)

    def _record_answers(self, attrs: Mapping[str, Any]) -> Self:
        """Decide which costs are stated. That is saved, so that no later rule can change it."""
        linked = costs.link_probability(self._directions)
        words = [each.shown_by() if linked >= costs.SURE else "" for each in self._directions]
        stated = [each for each, word in zip(self._directions, words, strict=True) if word]
        attrs = {**attrs, "link_probability": linked, "shown_by": ",".join(words)}
        self._tree["posterior"] = self._with_answers(stated).assign_attrs(attrs)
        return self

    def _log_density(
        self, design: Design, dates: pd.Index, rng: np.random.Generator, given: str | None = None
    ) -> Floats:
        """The gap's density is that of the first price given the second."""
        rows = design.rows
        running = equation.log_densities(self.model._priors, self._values).cumsum(axis=1)[:, rows]
        # As in the graph, a flow in a period without a gap counts towards the next.
        density = np.diff(running, prepend=0) - design.prices.values[rows, 0] * design.prices.log
        return density[:, design.index[rows].get_indexer(dates)]

    def _log_prior(self) -> xr.Dataset:
        priors, values = self.model._priors, self._values
        idle = dict.fromkeys(priors.drawn, np.zeros(self._draw_count, bool))
        for name in priors.indicators:
            is_off = ~values[INDICATORS[name]].reshape(self._draw_count, -1).any(axis=1)
            idle |= dict.fromkeys(NEEDS[name], is_off)
        found = priors.quantiles.log_prior(values, idle | {"base_cost": equation.is_moving(values)})
        return xr.Dataset({name: self._by_chain(name, each, {}) for name, each in found.items()})

    def _align_groups(self) -> None:
        """Give the prior the directions of the posterior, as ArviZ's plots of both expect."""
        if "prior" in self._tree and self._stated:
            self._tree["prior"] = self._tree["prior"].to_dataset().sel(to=list(self._stated))

    def _predictions(self, rng: np.random.Generator) -> Floats:
        return equation.simulated_gaps(self.model._priors, self._values, rng, one_step=True)

    def _histories(self, draws: Integers, rng: np.random.Generator) -> Floats:
        values = {name: each[draws] for name, each in self._values.items()}
        return equation.simulated_gaps(self.model._priors, values, rng, one_step=False)

    def _prior_histories(self, count: int, rng: np.random.Generator) -> Floats:
        return pooled(self.model.prior_predictive(count, random_seed=rng)["prior_predictive/gap"])

    def _statistics(self, paths: Floats) -> Iterator[tuple[str, Floats]]:
        data = self._observed.to_numpy()[:, None]
        rows = np.arange(1, len(data))
        return price_statistics(data, paths[..., None], rows, ["the gap"], {"gap": np.ones(1)})

    def _title(self) -> str:
        return f"The cost of trade between {' and '.join(self._design.markets)}"

    def _figures(self) -> Mapping[str, Callable[[], "Figure"]]:
        from tvecm_bayes.plots.trade_cost import regimes

        figures = {self._OPENING: self.plot_bounds, "The regimes": lambda: regimes(self, None)}
        return figures if self._stated else {self._OPENING: self.plot_bounds}

    def _answers(self) -> Mapping[str, pd.DataFrame]:
        tables = {"The directions of trade": self.directions()}
        if len(changes := self.cost_changes()):
            label = self._design.label
            dates = {
                name: [label(getattr(each, name)) for each in self._changes]
                for name in ("date", "earliest", "latest")
            }
            tables["Steps in the cost"] = changes.assign(**dates).set_index("date")
        return tables | ({"How the cost varies": self.allowances()} if self._stated else {})

    def _sampling_checks(self) -> Iterable[Check]:
        yield from super()._sampling_checks()
        if (error := self._tree["posterior"].attrs.get("evidence_error")) is not None:
            finding = f"The Monte Carlo error of the log evidence is {error:.2f}."
            advice = "The sampler was still finding better fits. Fit again with thin=3."
            yield check("tempering", error > _MOST_ERROR, PROBLEM, finding, advice)

    def _evidence_checks(self) -> Iterable[Check]:
        return findings.evidence_checks(self)

    def _model_checks(self) -> Iterable[Check]:
        return findings.model_checks(self)
