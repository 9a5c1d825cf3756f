"""Quotes as records of true prices, which are latent wherever a quote may be wrong or is missing.

Given the true price, a quote repeats the last one with probability ``stale_share``. Otherwise it
is a spike with probability ``spike_share``, log-normal about ``spike_size``, or else the true price
plus any noise, rounded.
"""

from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.special import ndtr

from tvecm_bayes.arrays import Floats, Integers, Tensor
from tvecm_bayes.core.arguments import finite_number, one_of, some_of, unpacked
from tvecm_bayes.core.diagnostics import CAUTION, Check, check
from tvecm_bayes.core.priors import Parameter, Prior
from tvecm_bayes.core.words import counted, number, percent, with_interval
from tvecm_bayes.data.prices import PriceTable
from tvecm_bayes.parts.part import Block, Part, Sample, Values, setting_in_force
from tvecm_bayes.parts.quote_faults import FAULTS, SPIKE_MEDIAN, SPIKE_SPREAD, Screen

if TYPE_CHECKING:
    from tvecm_bayes.parts.mean import Mean

STALE, SPIKE, NOISE, SIZE = PARAMETERS = "stale_share", "spike_share", "quote_noise", "spike_size"
LATENT = ("missing_price", "true_price")
IN_GRAPH = {"latent_price": "missing", "latent_quote": "quote"}  # the same, on the model's scale
_FAULT_OF = {STALE: "stale", SPIKE: "spikes", NOISE: "noisy", SIZE: "spikes"}
# An exact quote is given this spread, in usual changes, so that every kind has a density. A
# rounded quote's interval has soft ends of this share of the step, so that NUTS has a gradient.
_EXACT_SPREAD, _SOFT_ENDS = 0.01, 0.03
_DRAWS = 500


class Quotes(Part):
    """A *site* is a (period, series) with a latent value: first the missing, then the quoted."""

    OPTION = "quotes"
    DIMS: ClassVar[dict[str, tuple[str, ...]]] = {
        **dict.fromkeys(PARAMETERS, ("market",)),
        "missing_price": ("missing",),
        "true_price": ("quote",),
    }
    HEADLINE = STALE, SPIKE, NOISE

    def __init__(
        self, sample: Sample, screen: Screen, faults: tuple[str, ...], asked: bool
    ) -> None:
        self.sample, self.screen, self.faults, self._asked = sample, screen, faults, asked
        self.setting, values = faults or None, sample.values
        self.is_repeat = self.may_spike = is_site = np.zeros(values.shape, bool)
        self.half_width, self.scale = np.zeros(values.shape), screen.scale
        if "stale" in faults:
            self.is_repeat = screen.is_repeat
        if "spikes" in faults:
            self.may_spike = screen.may_spike & ~self.is_repeat
        self.spread = np.broadcast_to(_EXACT_SPREAD * self.scale, values.shape)
        if faults:
            is_rounded = screen.is_rounded(asked) & ("rounded" in faults)
            # A repeat may be fresh and yet too small a change to show, however fine the step.
            self.half_width = screen.width / 2 * (is_rounded | self.is_repeat)
            ends = np.maximum(2 * _SOFT_ENDS * self.half_width, screen.blur * is_rounded)
            self.spread = np.maximum(self.spread, ends)
            is_site = self.is_repeat | self.may_spike | (self.half_width > 0) | ("noisy" in faults)
        self.is_quoted = screen.is_used
        self.quoted_sites = np.argwhere(is_site & self.is_quoted)
        self.sites = np.vstack([sample.missing, self.quoted_sites])
        # The powers of 1 - stale_share and 1 - spike_share that the sites' readings leave out. A
        # quote before the first row is given, not explained, and so says nothing of stale ones.
        is_explained = np.isin(np.arange(len(values)), sample.rows[sample.rows > 0])[:, None]
        exact = (self.is_quoted & is_explained & ~is_site).sum(axis=0)
        given = (self.is_quoted & ~is_explained & is_site).sum(axis=0)
        self.pinned = np.stack([exact - given, exact])

    @staticmethod
    def options(arguments: Mapping[str, Any], prices: PriceTable) -> dict[str, Any]:
        quotes, step = arguments["quotes"], arguments["quote_step"]
        if quotes is not None:
            quotes = unpacked(some_of("quotes", quotes, FAULTS, alone=("auto", "exact")))
        if step is not None:
            setting = setting_in_force("quotes", {**arguments, "quotes": quotes})
            if setting != "auto" and "rounded" not in setting:
                raise ValueError("quote_step is the step of quotes='rounded'. Pass that too.")
            given = dict(step) if hasattr(step, "items") else dict.fromkeys(prices.markets, step)
            step = {
                one_of("A market in quote_step", str(k), prices.markets): finite_number(
                    "quote_step", v
                )
                for k, v in given.items()
            }
            if min(step.values(), default=-1) < 0:
                raise ValueError(
                    "quote_step must be positive, or 0 for a market that is not rounded."
                )
        return {"quotes": quotes, "quote_step": step}

    @classmethod
    def of(cls, sample: Sample, options: Mapping[str, Any]) -> Self | None:
        setting = setting_in_force("quotes", options)
        if setting == "exact" and not len(sample.missing):
            return None
        screen = Screen(sample, options.get("quote_step") or {})
        if setting in ("auto", "exact"):
            faults = screen.faults() if setting == "auto" and sample.takes_faults else ()
            return cls(sample, screen, faults, False) if faults or len(sample.missing) else None
        faults = (setting,) if isinstance(setting, str) else tuple(setting)
        if not sample.takes_faults:
            raise ValueError(
                f"quotes={setting!r} cannot be combined with ma_order or periods. A moving average "
                "already stands for errors in the quotes; for periods, fit each apart."
            )
        if "rounded" in faults:
            screen.check_steps()
        return cls(sample, screen, faults, True)

    @classmethod
    def exact(cls, sample: Sample) -> Self:
        """Take every quote at its word, so that only missing prices are latent."""
        return cls(sample, Screen(sample, {}), (), False)

    @property
    def is_widespread(self) -> bool:
        """Whether a fault is one that makes many prices latent."""
        return bool(set(self.faults) - {"spikes"})

    def over(self, sample: Sample, steps: Mapping[str, float] | None) -> "Quotes":
        """Return the same faults on a longer sample."""
        if sample is self.sample:
            return self
        return Quotes(sample, Screen(sample, steps or {}), self.faults, self._asked)

    def parameters(self) -> Iterator[Parameter]:
        defaults = {
            STALE: Prior("Beta", alpha=1.0, beta=1.0),
            SPIKE: Prior("Beta", alpha=1.0, beta=30.0),
            NOISE: Prior("HalfNormal", sigma=0.7 * self.scale),
            SIZE: Prior("LogNormal", mu=np.log(SPIKE_MEDIAN * self.scale), sigma=0.3),
        }
        for name, prior in defaults.items():
            if _FAULT_OF[name] in self.faults:
                yield Parameter(name, prior, self.scale.shape, dims=self.DIMS[name])

    def coordinates(self) -> dict[str, Any]:
        found = {"missing": self.sample.missing, "quote": self.quoted_sites}
        dates, names = self.sample.label, self.sample.names
        labels = {k: [f"{names[s]} {dates(t)}" for t, s in v] for k, v in found.items() if len(v)}
        return labels | ({"market": names} if self.priors() else {})

    @cached_property
    def start(self) -> Floats:
        """Series with holes, repeats and spikes bridged, and steps smoothed: never a result."""
        is_doubtful = self.is_repeat & (self.half_width < self.scale / 2)
        if "spikes" in self.faults:
            is_doubtful |= self.may_spike & (self.screen.spike_odds > 3)
        values = self.sample.values
        bridged = pd.DataFrame(np.where(is_doubtful, np.nan, values)).interpolate(
            limit_direction="both"
        )
        smooth = bridged.rolling(5, center=True, min_periods=1).mean().to_numpy()
        reach = 0.8 * self.half_width * ~is_doubtful
        start = np.where(reach > 0, np.clip(smooth, values - reach, values + reach), bridged)
        is_site = np.zeros(values.shape, bool)
        is_site[*self.sites.T] = True
        return np.where(is_site | np.isnan(values), start, values)

    def graph(self, priors: Mapping[str, Prior]) -> dict[str, Tensor]:
        import pymc as pm
        import pytensor.tensor as pt

        found, latent = super().graph(priors), []
        kinds = self.sample.missing, self.quoted_sites
        for (name, dim), sites in zip(IN_GRAPH.items(), kinds, strict=True):
            if len(sites):
                # The likelihood alone gives latent prices their density; this one only starts them.
                start = self.start[*sites.T], self.scale[sites[:, 1]]
                latent.append(pm.Normal(name, *start, dims=dim))
                pm.Potential(
                    f"{name}_cancelled", -pm.logp(pm.Normal.dist(*start), latent[-1]).sum()
                )
        if self.faults:
            powers = zip((STALE, SPIKE), self.pinned, strict=True)
            total = sum(power @ pt.log1p(-found[k]) for k, power in powers if k in found)
            if len(self.quoted_sites):
                total += pt.log(sum(self.readings(latent[-1], self.quoted_sites, found, pt))).sum()
            pm.Potential("quotes", pt.as_tensor(total))
        return found | ({"latent": pt.concatenate(latent)} if latent else {})

    def readings(self, true: Tensor, sites: Integers, values: Values, xp: Any = np) -> list[Tensor]:
        """Return the likelihood of these quotes as stale, as spikes and as sound, by (..., site).

        A repeat has a probability, and any other quote a density.
        """
        at, series = tuple(sites.T), sites[:, 1]
        stale, spike, noise, usual = (
            values[k][..., series] if k in values else float(k == SIZE) for k in PARAMETERS
        )
        error, half = xp.abs(true - self.sample.values[at]), self.half_width[at]
        spread = xp.sqrt(self.spread[at] ** 2 + noise**2)
        cdf = ndtr if xp is np else lambda z: xp.erfc(-z / np.sqrt(2)) / 2
        inside = (cdf((half - error) / spread) - cdf((-half - error) / spread)) / np.where(
            half, 2 * half, 1
        )
        sound = inside + (half == 0) * xp.exp(-0.5 * (error / spread) ** 2) / (
            np.sqrt(2 * np.pi) * spread
        )
        size = error + 1e-9 * self.scale[series]
        score = xp.log(size / usual) / SPIKE_SPREAD
        wild = xp.exp(-0.5 * score**2) / (2 * np.sqrt(2 * np.pi) * SPIKE_SPREAD * size)
        fresh = (1 - stale) * np.where(self.is_repeat[at], 2 * half, 1.0)
        found = [
            stale * self.is_repeat[at],
            fresh * spike * wild * self.may_spike[at],
            fresh * (1 - spike) * sound,
        ]
        return [each + 1e-300 + 0 * error for each in found]

    def block(self, priors: Values, mean: "Mean", rng: np.random.Generator) -> Block:
        from tvecm_bayes.parts.quotes_block import QuotesBlock

        return QuotesBlock(self, priors, mean, rng)

    def reported(self, sampled: Values, xp: Any = np) -> dict[str, Tensor]:
        found, count = {k: sampled[k] for k in PARAMETERS if k in sampled}, len(self.sample.missing)
        if "latent" in sampled and len(self.sites):
            prices = xp.exp(sampled["latent"]) if self.sample.log else sampled["latent"]
            if count:
                found["missing_price"] = prices[..., :count]
            if len(self.quoted_sites):
                found["true_price"] = prices[..., count:]
        return found

    def free_values(self, draws: Values) -> dict[str, Floats]:
        names = zip(IN_GRAPH, LATENT, strict=True)
        return {own: self._on_model_scale(draws[name]) for own, name in names if name in draws}

    def true_values(self, draws: Values, window: Integers | None = None) -> Floats:
        """Return the series on the model's scale by (draw, period, series), from reported draws."""
        window = np.arange(len(self.sample.values)) if window is None else window
        found = self.sample.values[None, window]
        for name, sites in zip(LATENT, (self.sample.missing, self.quoted_sites), strict=True):
            if name in draws:
                inside = np.isin(sites[:, 0], window)
                latent, (period, series) = draws[name][:, inside], sites[inside].T
                found = np.array(np.broadcast_to(found, (len(latent), *found.shape[1:])))
                found[:, window.searchsorted(period), series] = self._on_model_scale(latent)
        return found

    def _on_model_scale(self, prices: Floats) -> Floats:
        return np.log(prices) if self.sample.log else prices

    def chances(self, draws: Values) -> Floats:
        """Return each quoted site's posterior probability of being stale, and of being a spike."""
        if not len(self.quoted_sites):
            return np.empty((0, 2))
        some = slice(None, None, max(len(draws["true_price"]) // _DRAWS, 1))
        true = self._on_model_scale(draws["true_price"][some])
        values = {name: draws[name][some] for name in self.priors()}
        readings = np.array(self.readings(true, self.quoted_sites, values))
        return (readings / readings.sum(axis=0))[:2].mean(axis=1).T

    def recorded(
        self, true: Tensor, draws: Values, rng: Any, previous: Tensor | None = None, xp: Any = np
    ) -> Tensor:
        """Simulate quotes of true values by (draw, period, series), as ``recorded_quotes`` does."""
        from tvecm_bayes.parts.simulation import recorded_quotes

        known = {name: draws[name][:, None] for name in PARAMETERS if name in draws}
        spike_size = known.pop(SIZE, None)
        faults = {_FAULT_OF[name]: value for name, value in known.items()}
        if "rounded" in self.faults:
            faults["rounded"] = self.screen.rounding(self._asked)
            blur = np.median(self.screen.blur[self.is_quoted])
            faults["noisy"] = (faults.get("noisy", 0.0) ** 2 + blur**2) ** 0.5
        return recorded_quotes(true, faults, spike_size, rng, previous, xp)

    def findings(self, draws: Values) -> Iterator[str]:
        if not self.faults:
            return
        names, text = self.sample.names, []

        def by_market(name: str, write: Any) -> str:
            each = zip(names, draws[name].T, strict=True)
            return " and ".join(f"{with_interval(v, write)} in {market}" for market, v in each)

        if "stale" in self.faults:
            text.append(
                f"The share of stale quotes, which repeat the last, is {by_market(STALE, percent)}."
            )
        if "rounded" in self.faults:
            text.append(f"Quotes are rounded to {self.screen.describe_steps(self._asked)}.")
        if "spikes" in self.faults:
            count = counted(int((self.chances(draws)[:, 1] > 0.5).sum()), "quote")
            text.append(f"Spikes, which the next quote does not inherit, account for {count}.")
        if "noisy" in self.faults:
            text.append(
                f"The error on each quote has a standard deviation of {by_market(NOISE, number)}."
            )
        lead = "The model allows for faulty quotes" + ", which quotes='auto' found" * (
            not self._asked
        )
        yield (
            f"{lead}. {' '.join(text)} The estimates are those of the true prices: see "
            "fit.true_prices() and fit.suspect_quotes(), or take every quote at its word with "
            "quotes='exact'."
        )

    def checks(self, draws: Values, options: Mapping[str, Any]) -> Iterable[Check]:
        if "noisy" not in self.faults:
            return
        if "rounded" in self.faults:
            finding = "The data can hardly tell quotes='noisy' from 'rounded'."
            yield Check("noise and rounding", CAUTION, finding, "Do not read quote_noise alone.")
        low, median, high = np.quantile(draws[NOISE], [0.055, 0.5, 0.945], axis=0)
        is_vague = (low < median / 4) & (high > self.scale / 2)
        finding = (
            f"The noise in the quotes lies between {number(low.min())} and {number(high.max())}."
        )
        advice = (
            "The data can hardly tell it from lagged changes. Try fewer lags, or set its prior."
        )
        yield check("noise and lags", is_vague.any(), CAUTION, finding, advice)
