"""What a part of a model is. ``CONTRIBUTING.md`` shows how to add one."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from tvecm_bayes.arrays import Floats, Integers, Tensor
from tvecm_bayes.core.diagnostics import Check
from tvecm_bayes.core.priors import Parameter, Prior
from tvecm_bayes.data.prices import PriceTable

if TYPE_CHECKING:
    from tvecm_bayes.parts.mean import Mean

type Values = Mapping[str, Tensor]


@dataclass(frozen=True, eq=False)
class Sample:
    """What the parts know of a model's data. A *series* is a price or, in a gap model, the gap."""

    prices: PriceTable
    values: Floats  # (period, series), on the model's scale
    names: list[str]
    rows: Integers  # the periods that the model explains
    depth: int  # how far back a row looks
    missing: Integers  # the (period, series) of missing values that the parts must draw
    gaps: Floats  # (period, gap), at first estimates of any slopes
    gap_names: list[str]
    has_level: bool = True  # whether the mean has a free constant for the gap
    slope: Floats | None = None  # first estimates, where the slopes are estimated
    reference: int = -1
    takes_faults: bool = True  # whether the model's sampler can treat quotes as latent
    # By (period, series): the one series that shares each one's shocks. By default all others do.
    companions: Floats | None = None
    every: slice = field(default_factory=lambda: slice(None))
    controls: Floats | None = None  # (period, column): what else the mean reads, for the screens
    explained: slice = field(default_factory=lambda: slice(None))  # the series that have shocks

    @property
    def dates(self) -> pd.Index:
        return self.prices.calendar.index[self.every]

    @property
    def log(self) -> bool:
        """Whether the series are logarithms of what the user gave. A gap that we made is not."""
        return self.prices.log and len(self.names) == len(self.prices.markets)

    def label(self, period: int) -> str:
        return self.prices.calendar.label(range(len(self.prices.values))[self.every][period])


class Block(ABC):
    """One chain's Gibbs block for a part. It sees the rest of the model only through ``Mean``."""

    @abstractmethod
    def update(self, rng: np.random.Generator, tuning: bool) -> None:
        """Draw the part's variables. Proposals may adapt only while ``tuning``."""

    @abstractmethod
    def values(self) -> dict[str, Floats]:
        """Return copies of the variables that ``Part.graph`` returns."""

    @abstractmethod
    def load(self, values: Values) -> None:
        """Move to these reported variables."""


class Part(ABC):
    """An optional piece of a model, with its options, priors, graph, sampler and simulator."""

    OPTION: ClassVar[str]  # the constructor's argument, and the feature that an engine must support
    DIMS: ClassVar[dict[str, tuple[str, ...]]]  # of the reported variables
    HEADLINE: ClassVar[tuple[str, ...]]  # those in the summary, whose chains must converge
    setting: Any  # the option's value in force

    @staticmethod
    @abstractmethod
    def options(arguments: Mapping[str, Any], prices: PriceTable) -> dict[str, Any]:
        """Check this part's among a constructor's arguments, and return them in plain form."""

    @classmethod
    @abstractmethod
    def of(cls, sample: Sample, options: Mapping[str, Any]) -> Self | None:
        """Return the part, or None if these options and data do without it."""

    @abstractmethod
    def parameters(self) -> Iterable[Parameter]:
        """Declare them. The block takes any prior of the default's family."""

    def priors(self) -> dict[str, Prior | None]:
        """Return the defaults by name."""
        return {each.name: each.default for each in self.parameters()}

    def graph(self, priors: Mapping[str, Prior]) -> dict[str, Tensor]:
        """Add the part's random variables to the current graph, and return those it samples."""
        return {each.name: each.in_graph(priors[each.name]) for each in self.parameters()}

    @abstractmethod
    def block(self, priors: Values, mean: "Mean", rng: np.random.Generator) -> Block:
        """Start a chain. ``priors`` hold each prior's parameters."""

    @abstractmethod
    def findings(self, draws: Values) -> Iterable[str]:
        """Say what was found, from reported variables by (draw, ...)."""

    def coordinates(self) -> dict[str, Any]:
        return {}

    def reported(self, sampled: Values, xp: Any = np) -> dict[str, Tensor]:
        """Return the variables of ``DIMS``, from those that were sampled."""
        return {name: sampled[name] for name in self.DIMS if name in sampled}

    def free_values(self, draws: Values) -> dict[str, Floats]:
        """Return by draw the graph's free variables that are not among its ``parameters``."""
        return {}

    def dimensions(self) -> dict[str, tuple[str, ...]]:
        return self.DIMS

    def inputs(self, values: Values, xp: Any = np) -> dict[str, Tensor]:
        """Return what the mean sees, by (..., period, ...): ``volatility`` or ``offset``."""
        return {}

    def future(
        self, draws: Values, dates: pd.Index, given: Values, rng: np.random.Generator
    ) -> dict[str, Floats]:
        """Simulate ``inputs`` over ``dates`` after the sample, with outside series ``given``."""
        return {}

    def checks(self, draws: Values, options: Mapping[str, Any]) -> Iterable[Check]:
        """Say where the data cannot tell this part from others among the model's ``options``."""
        return ()


def setting_in_force(name: str, arguments: Mapping[str, Any]) -> Any:
    """Fill in a part's default: "auto" with Student-t errors, and otherwise the papers' model."""
    plain = "exact" if name == "quotes" else "constant"
    if (setting := arguments.get(name, plain)) is not None:
        return setting
    return plain if arguments.get("errors") == "normal" else "auto"


def is_auto(name: str, arguments: Mapping[str, Any]) -> bool:
    """Whether a model with these arguments leaves this part to the screens."""
    setting = setting_in_force(name, arguments)
    return isinstance(setting, str) and setting == "auto"
