"""What is done to each pair: the model, its options and the estimator."""

import hashlib
import inspect
import json
from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

import tvecm_bayes
from tvecm_bayes.core.arguments import flag, one_of, whole_number
from tvecm_bayes.data.calendar import date_label, infer_calendar
from tvecm_bayes.data.plausibility import accepted
from tvecm_bayes.data.prices import PriceTable, outside_frame
from tvecm_bayes.data.stretches import stretch_codes
from tvecm_bayes.errors import DataError
from tvecm_bayes.parts.equilibrium import Equilibrium
from tvecm_bayes.parts.quotes import Quotes

BAYESIAN = "fit"
METHODS = {
    "Arbitrage": (BAYESIAN,),
    "TradeCost": (BAYESIAN, "maximum_likelihood"),
    "VECM": (BAYESIAN, "maximum_likelihood"),
    "TVECM": (BAYESIAN, "profile_likelihood", "empirical_bayes"),
    "GapAR": (BAYESIAN, "maximum_likelihood"),
    "Convergence": (BAYESIAN, "maximum_likelihood"),
}
_SERIES = ("exog", "switch_on", "thresholds_move_with", "cost_moves_with")
_MARKETS = ("weakly_exogenous", "importer")  # each applies to the pairs that hold its market
_SET_BY_US = ("self", "draws", "chains", "random_seed", "progressbar", "cores")


@dataclass(frozen=True, eq=False)
class Recipe:
    """Plain values, priors and tables only, so that it can be sent to a worker and saved."""

    model: str
    method: str
    options: dict[str, Any]  # every option of the model, defaults included
    method_options: dict[str, Any]
    period: str
    min_overlap: int
    ci_prob: float
    ci_kind: str
    # These three are None for a classical method.
    draws: int | None
    chains: int | None
    random_seed: int | None
    diagnose: bool

    @property
    def kind(self) -> Any:
        return getattr(tvecm_bayes, self.model)

    @property
    def has_verdicts(self) -> bool:
        return self.model == "Arbitrage" and self.options["explanation"] is None

    @property
    def measure(self) -> str:
        """The column that tables and pictures show unless they are told another."""
        return "mean_cost" if self.model == "TradeCost" else "half_life"

    @property
    def depth(self) -> int:
        """How many earlier periods the first row of a window needs."""
        if "lags" not in self.options:
            return 0
        switch = self.options.get("switch_on")
        momentum = isinstance(switch, str) and switch == "momentum"
        delay = whole_number("delay", self.options.get("delay", 0), 0)
        return max(whole_number("lags", self.options["lags"], 0) + 1, delay + momentum)

    def span(self, values: Any, markets: list[str], lead: int) -> slice:
        """Return the periods from the first in which both markets are quoted to the last.

        The first ``lead`` periods lie before the window, and serve only as lags.
        """
        quoted, both = ~np.isnan(values), " and ".join(markets)
        together = np.flatnonzero(quoted[:, 0] & quoted[:, 1])
        overlap = int((together >= lead).sum())
        if not overlap:
            raise DataError(f"{both} are never quoted in the same {self.period}.")
        if overlap < self.min_overlap:
            raise DataError(
                f"{both} are quoted together in only {overlap} of the {self.min_overlap} "
                f"{self.period}s that the pair needs."
            )
        return slice(together[0], together[-1] + 1)

    def pair_model(self, prices: pd.DataFrame, lead: int) -> Any:
        """Return the model of two columns."""
        markets = list(prices.columns)
        prices = prices.iloc[self.span(prices.to_numpy(), markets, lead)]
        options = self.options | {"log": bool(self.options["log"])}  # the run has asked already
        for name in _MARKETS:
            if options.get(name) not in markets:
                options.pop(name, None)
        if isinstance(steps := options.get("quote_step"), Mapping):
            options["quote_step"] = {name: steps[name] for name in markets if name in steps} or None
        model, quoted = self.kind(prices, **options), ~np.isnan(prices.to_numpy())
        if quoted.all() or not isinstance(prices.index, pd.DatetimeIndex):
            return model
        if (period := infer_calendar(prices.index, quoted).period) != self.period:
            raise DataError(
                f"{' and '.join(markets)} are quoted once a {period} and the other markets once "
                f"a {self.period}, so their half-lives would not compare. Use tb.data.resample."
            )
        return model

    def estimate(self, model: Any, seed: int | None, cores: int | None) -> Any:
        """Return the fit or the classical estimate."""
        method = getattr(model, self.method)
        ours = {"draws": self.draws, "chains": self.chains, "random_seed": seed}
        ours |= {"progressbar": False, "cores": cores}
        taken = inspect.signature(method).parameters
        return method(**{k: v for k, v in ours.items() if k in taken}, **self.method_options)

    def seed(self, first: str, second: str, window: Any) -> int | None:
        """Derive a pair's seed from its names, so that no other pair or worker has a say in it."""
        if self.random_seed is None:
            return None
        text = json.dumps([self.random_seed, first, second, window_key(window)])
        return int.from_bytes(hashlib.sha256(text.encode()).digest()[:4])


def window_key(label: Any) -> str:
    return "" if label is None else date_label(label, "second")


def model_name(model: Any) -> str:
    if (name := getattr(model, "__name__", "")) in METHODS and model is getattr(tvecm_bayes, name):
        return name
    names = ", ".join(f"tb.{name}" for name in METHODS)
    raise TypeError(
        f"model must be one of the classes {names}, not {model!r}. Pass its options to fit_pairs, "
        "as in fit_pairs(prices, model=tb.TVECM, lags=2)."
    )


def default_options(model: str) -> dict[str, Any]:
    parameters = list(inspect.signature(getattr(tvecm_bayes, model)).parameters.values())
    return {each.name: each.default for each in parameters[1:] if each.name != "reference"}


def checked_options(model: str, given: Mapping[str, Any], panel: PriceTable) -> dict[str, Any]:
    """Fill in the defaults, and date outside series so that any window can use them."""
    options = default_options(model)
    _check_names(given, list(options), f"tb.{model} in fit_pairs")
    options |= given
    options["log"] = None if options["log"] is None else flag("log", options["log"])
    options["accept"] = list(accepted(options["accept"])) or None
    for name in _SERIES:
        if options.get(name) is not None and not isinstance(options[name], str):
            options[name] = outside_frame(options[name], name, panel)
    if "equilibrium" in options:
        given = {name: options[name] for name in ("equilibrium", "shifts")}
        options |= Equilibrium.options(given, panel)
    if isinstance(options.get("quote_step"), Mapping):
        options["quote_step"] = Quotes.options(options, panel)["quote_step"]
    if options.get("stretches") is not None:
        options["stretches"] = stretch_codes(options["stretches"], panel)
    for name in _MARKETS:
        if options.get(name) is not None:
            options[name] = one_of(name, str(options[name]), panel.markets)
    if options.get("flows") is not None:
        raise ValueError("flows belong to one pair of markets. Give them to tb.TradeCost itself.")
    return options


def checked_method_options(model: str, method: str, given: Any) -> dict[str, Any]:
    taken = inspect.signature(getattr(getattr(tvecm_bayes, model), method)).parameters
    valid = [name for name in taken if name not in _SET_BY_US]
    _check_names(given or {}, valid, f"method_options for {method}()")
    return dict(given or {})


def _check_names(given: Mapping[str, Any], valid: list[str], owner: str) -> None:
    for name in given:
        if name not in valid:
            close = get_close_matches(name, valid, 1)
            hint = f"Did you mean {close[0]!r}?" if close else f"It takes: {', '.join(valid)}."
            raise TypeError(f"{owner} has no option {name!r}. {hint if valid else ''}".strip())
