"""The three explanations, weighed."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from tvecm_bayes.analysis.forecast import Forecast
from tvecm_bayes.arbitrage import findings, predictive
from tvecm_bayes.arbitrage.explanation_fit import ExplanationFit
from tvecm_bayes.arbitrage.parameters import EXPLANATIONS, free_variables
from tvecm_bayes.arrays import Booleans, Floats, Integers, Seed
from tvecm_bayes.core.arguments import one_of
from tvecm_bayes.core.checks import PriorSensitivity
from tvecm_bayes.core.diagnostics import CAUTION, Check, check
from tvecm_bayes.core.fit import Fit, generator
from tvecm_bayes.core.summary import interval_columns, interval_settings
from tvecm_bayes.engines.evidence import Evidence

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from tvecm_bayes.arbitrage.model import Arbitrage  # noqa: F401

_OF_THE_WIDTH = ("threshold", "band_width")


class ArbitrageFit(Fit["Arbitrage"]):
    """The result of ``Arbitrage.fit``.

    Attributes
    ----------
    model : Arbitrage
    idata : xarray.DataTree
        Its ``posterior`` is given a link: what only a band has is given a band, what only linear
        adjustment has is given that, and the rest is averaged over the two. Each explanation has
        a group too, such as ``given_linear``, and ``evidence`` has their log weights. A draw's
        ``explanation`` is 0 for a band and 1 for linear adjustment.
    """

    _OPENING = (
        "Why: under a band the gap's expected change is flat in the middle and steep at the ends, "
        "or its range is cut off at the edges. Under linear adjustment it is a straight line"
    )

    @property
    def verdict(self) -> str:
        """``"band"``, ``"linear"``, ``"unrelated"`` or ``"undecided"``.

        An explanation must be ten times as probable as the others together, with two Monte Carlo
        errors to spare, and must not hang on one short spell.
        """
        return self._evidence.verdict

    @property
    def probabilities(self) -> pd.Series:
        """Each explanation's probability. They start equal."""
        return self._by_explanation(self._evidence.probabilities, "probability")

    @property
    def probability_errors(self) -> pd.Series:
        """The Monte Carlo standard errors of ``probabilities``."""
        return self._by_explanation(self._evidence.probability_errors, "Monte Carlo error")

    @property
    def widest_band(self) -> float:
        """The width that a band, if it has two edges, stays under with probability 0.95."""
        return self.given("band")._extent.widest

    @property
    def log_marginal_likelihood(self) -> float:
        """The log density of the gaps after the first, averaged over the explanations."""
        each = [fit.log_marginal_likelihood for fit in self._given.values()]
        return float(special.logsumexp(each) - np.log(len(each)))

    def given(self, explanation: str) -> ExplanationFit:
        """Return the fit under one explanation, whatever the verdict.

        Parameters
        ----------
        explanation : {"band", "linear", "unrelated"}

        Returns
        -------
        ExplanationFit

        Examples
        --------
        >>> band_fit.given("band").idata["posterior"]["threshold"].dims
        ('chain', 'draw', 'boundary')
        """
        return self._given[one_of("explanation", explanation, EXPLANATIONS)]

    def allowances(self) -> pd.DataFrame:
        """Tabulate how probable each allowance is, before and after seeing the prices.

        Returns
        -------
        pandas.DataFrame
            A row an allowance. ``posterior`` is averaged over the explanations, but that of
            ``width_change`` is given a band.

        Examples
        --------
        >>> bool(band_fit.allowances().loc["volatility", "posterior"] > 0.9)
        True
        """
        table = sum(p * self.given(name).allowances() for name, p in self.probabilities.items())
        table, band = pd.DataFrame(table), self.given("band").allowances()
        table.loc["width_change"] = band.loc["width_change"]
        return table.assign(prior=band["prior"])

    def summary(
        self,
        var_names: str | Sequence[str] | None = None,
        *,
        ci_prob: float | None = None,
        ci_kind: str | None = None,
    ) -> pd.DataFrame:
        """Tabulate the explanations' probabilities, then the estimates that the verdict allows.

        Parameters
        ----------
        var_names : str or list of str, optional
            Only these variables of ``idata.posterior``.
        ci_prob : float, optional
        ci_kind : "eti" or "hdi", optional
            The defaults are ArviZ's.

        Returns
        -------
        pandas.DataFrame
            For a probability, ``sd`` and the interval show its Monte Carlo error.

        Examples
        --------
        >>> band_fit.summary().index[0]
        'probability[band]'
        """
        table = super().summary(var_names, ci_prob=ci_prob, ci_kind=ci_kind)
        if var_names is not None:
            return table
        if not ((extent := self.given("band")._extent).is_open or extent.is_narrowed):
            places = ["mean", "sd", "median", *interval_columns(ci_prob, ci_kind)]
            table.loc[table.index.str.startswith(_OF_THE_WIDTH), places] = np.nan
        p, error = self.probabilities, self.probability_errors
        reach = error * special.ndtri((1 + interval_settings(ci_prob, ci_kind)[0]) / 2)
        low, high = interval_columns(ci_prob, ci_kind)
        own = {"mean": p, "sd": error, "median": p, low: p - reach, high: p + reach}
        head = pd.DataFrame(own).clip(0, 1).round(4).assign(share_infinite=0.0)
        return pd.concat([head.rename("probability[{}]".format), table])[table.columns]

    def forecast(self, steps: int = 12, *, random_seed: Seed = None) -> Forecast:
        """Forecast both prices. Each path follows an explanation drawn by its probability.

        Parameters
        ----------
        steps : int
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        Forecast

        Examples
        --------
        >>> band_fit.forecast(3, random_seed=1).draws.shape
        (4, 500, 3, 2)
        """
        rng = generator(random_seed)
        each = [fit.forecast(steps, random_seed=rng) for fit in self._given.values()]
        first = each[0]
        chosen = rng.choice(len(each), (*first.draws.shape[:2], 1, 1), p=self.probabilities)
        paths = first.draws.copy(data=np.choose(chosen, [one.draws.to_numpy() for one in each]))
        return Forecast(paths, first.history, first.period, notes=first.notes)

    def prior_sensitivity(self) -> PriorSensitivity:
        """Measure the most probable explanation's sensitivity, as ``given(...)`` would."""
        return self._leader.prior_sensitivity()

    def findings(self) -> list[str]:
        return list(findings.weighed(self))

    def plot(self) -> "Figure":
        """Draw the pull on the gap, and the gap over time.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = band_fit.plot()
        """
        from tvecm_bayes.plots import style

        return style.overview(self.plot_pull, self.plot_gap)

    def plot_pull(self, ax: Any = None) -> "Figure":
        """Show why: the gap's next change against its level, beside what each explanation expects.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = band_fit.plot_pull()
        """
        from tvecm_bayes.plots.arbitrage import plot_pull

        return plot_pull(self._leader, self._given.values(), f"Verdict: {self.verdict}", ax)

    def plot_gap(self, ax: Any = None) -> "Figure":
        """Draw the gap over time, with the most probable explanation's margin or band.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = band_fit.plot_gap()
        """
        return self._leader.plot_gap(ax)

    @cached_property
    def _evidence(self) -> Evidence:
        return Evidence.from_dataset(self._tree["evidence"].to_dataset())

    @cached_property
    def _given(self) -> dict[str, ExplanationFit]:
        found = {}
        for name, p in self.probabilities.items():
            # Version 0.2 saved the most probable explanation as the posterior.
            group = f"given_{name}" if f"given_{name}" in self._tree else "posterior"
            posterior = self._tree[group].to_dataset()
            groups = {
                "posterior": posterior.assign_attrs(probability=p, verdict=self.verdict),
                "observed_data": self._tree["observed_data"].to_dataset(),
            }
            model = self.model.replace(explanation=name)
            found[name] = ExplanationFit(model, xr.DataTree.from_dict(groups))
        return found

    @property
    def _HEADLINE(self) -> tuple[str, ...]:  # type: ignore[override]
        """Leave out what the prices give no ground for."""
        leader, extent = self._evidence.leader, self.given("band")._extent
        if leader == "unrelated":
            return ("shock_scale",)
        names = ExplanationFit._HEADLINE
        if self.verdict == "band" or (
            leader == "band" and extent.has_width and not self._evidence.spell
        ):
            return tuple(name for name in names if name != "margin" or not extent.is_open)
        return names[names.index("margin") :]

    _MONITORED = _HEADLINE

    @property
    def _leader(self) -> ExplanationFit:
        return self._given[self._evidence.leader]

    def _is_from(self, fit: ExplanationFit) -> Booleans:
        """Mark the posterior's draws that were taken from this explanation."""
        return fit._pooled["shock_scale"] == self._pooled["shock_scale"]

    def _as_posterior(self, measure: Callable[[ExplanationFit], Floats]) -> Floats:
        fits = [fit for fit in self._given.values() if self._is_from(fit).any()]
        return np.select([self._is_from(fit)[:, None] for fit in fits], list(map(measure, fits)))

    def _log_density(self, *arguments: Any, **named: Any) -> Floats:
        return self._as_posterior(lambda fit: fit._log_density(*arguments, **named))

    def _predictions(self, rng: np.random.Generator) -> Floats:
        return self._as_posterior(lambda fit: fit._predictions(rng))

    def _histories(self, draws: Integers, rng: np.random.Generator) -> Floats:
        """Like a forecast's paths, each follows an explanation drawn by its probability."""
        chosen = rng.choice(list(self._given), len(draws), p=self.probabilities)
        each = [self._given[k]._histories(draws[chosen == k], rng) for k in np.unique(chosen)]
        return np.concatenate(each)

    _prior_histories = predictive.prior_gaps

    def _statistics(self, paths: Floats) -> Iterator[tuple[str, Floats]]:
        return self._leader._statistics(paths)

    def _log_prior(self) -> xr.Dataset:
        """What one explanation alone has is given that one, as in the posterior."""
        found: dict[Any, xr.DataArray] = {}
        for fit in self._given.values():
            is_own = self._is_from(fit).reshape(self._chains, -1)
            for name, density in fit._log_prior().items():
                if name in self._pooled:
                    found[name] = density.where(is_own, found.get(name, density))
        return xr.Dataset(found)

    def _free_variables(self) -> Mapping[str, xr.DataArray]:
        """Number each draw's explanation. In version 0.2 the posterior had only one's variables."""
        codes: Any = np.argmax([self._is_from(fit) for fit in self._given.values()], axis=0)
        found = {"explanation": self._by_chain("explanation", codes, {})}
        for name, fit in self._given.items():
            lacking = set(free_variables(name, self.model._chances)) - set(self._pooled)
            found |= {key: fit._tree["posterior"].to_dataset()[key] for key in sorted(lacking)}
        return found

    def _by_explanation(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, pd.Index(self._evidence.names, name="explanation"), name=name)

    def _title(self) -> str:
        return f"Is there a band between {' and '.join(self.model._design.prices.markets)}?"

    def _data_notes(self) -> list[str]:
        return self._leader._data_notes()

    def _figures(self) -> Mapping[str, Callable[[], "Figure"]]:
        return {self._OPENING: self.plot_pull, "The gap over time": self.plot_gap}

    def _evidence_checks(self) -> Iterable[Check]:
        return self._leader._evidence_checks() if self.verdict == "band" else ()

    def _model_checks(self) -> Iterable[Check]:
        odds, error = self._evidence.log_odds
        finding = (
            f"The log odds on {findings.NAMES[self._evidence.leader]} are {odds:.1f}, with a Monte "
            f"Carlo error of {error:.2f}. A verdict needs 2.3, and two errors to spare."
        )
        if spell := self._evidence.spell:
            finding += f" These odds hang on {spell}."
        advice = "Report that the prices do not decide, and not one explanation's estimates alone."
        yield check("verdict", self.verdict == "undecided", CAUTION, finding, advice)
        yield from self._leader._residual_checks()
