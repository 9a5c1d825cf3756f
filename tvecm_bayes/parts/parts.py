"""The parts that one model has, and its specification: the one argument that every engine takes."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from copy import copy
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from tvecm_bayes.arrays import Floats, Tensor
from tvecm_bayes.core.priors import (
    Declared,
    Parameter,
    Prior,
    PriorTable,
    draw_variables,
    given_priors,
    native_parameters,
)
from tvecm_bayes.data.prices import PriceTable
from tvecm_bayes.parts.equilibrium import Equilibrium
from tvecm_bayes.parts.part import Part, Sample, Values
from tvecm_bayes.parts.quotes import LATENT, Quotes
from tvecm_bayes.parts.volatility import Volatility

# In the order of their Gibbs blocks. Volatility rescales the shocks, so it comes last.
KINDS: tuple[type[Part], ...] = (Quotes, Equilibrium, Volatility)
DIMS = {name: dims for kind in KINDS for name, dims in kind.DIMS.items()}
HEADLINE = tuple(name for kind in KINDS for name in kind.HEADLINE)


def part_options(arguments: Mapping[str, Any], prices: PriceTable) -> dict[str, Any]:
    """Check those of a constructor's arguments that belong to a part."""
    offered = [kind for kind in KINDS if kind.OPTION in arguments]
    found = {k: v for kind in offered for k, v in kind.options(arguments, prices).items()}
    return found | {"errors": arguments["errors"]}  # which decides the parts' defaults


class Parts:
    """Each part is built on first use, since screening the quotes takes a moment."""

    def __init__(self, sample: Sample, options: Mapping[str, Any]) -> None:
        self.sample, self.options = sample, options

    @cached_property
    def equilibrium(self) -> Equilibrium | None:
        return Equilibrium.of(self.sample, self.options)

    @cached_property
    def quotes(self) -> Quotes | None:
        return Quotes.of(self.sample, self.options)

    @cached_property
    def volatility(self) -> Volatility | None:
        return Volatility.of(self.sample, self.options)

    def __iter__(self) -> Iterator[Part]:
        return filter(None, (getattr(self, kind.OPTION) for kind in KINDS))

    def features(self) -> dict[str, Any]:
        return {part.OPTION: part.setting for part in self if part.setting is not None}

    @property
    def first_thin(self) -> int:
        """A drift and the speed hold each other in place, so one sweep a draw would be wasted."""
        drifts = self.equilibrium is not None and "drift" in self.equilibrium.kinds
        return 3 if drifts else 1

    def check(self) -> None:
        """Refuse now what was asked for and these prices do not allow. The screens can wait."""
        asked = self.options.get("quotes") or self.options.get("quote_step")
        _ = self.equilibrium, asked and self.quotes

    def parameters(self) -> list[Parameter]:
        return [each for part in self for each in part.parameters()]

    def priors(self) -> dict[str, Prior | None]:
        return {each.name: each.default for each in self.parameters()}

    def native(self, named: Mapping[str, Any]) -> dict[str, dict[str, Floats]]:
        """Return the parameters of each of the parts' priors that a Gibbs block can take."""
        return native_parameters(self.parameters(), named)

    def dimensions(self, time: str = "time") -> dict[str, tuple[str, ...]]:
        """A graph calls the whole calendar ``date``, as its ``time`` is the observed rows."""
        found = {name: dims for part in self for name, dims in part.dimensions().items()}
        return {k: tuple(time if dim == "time" else dim for dim in v) for k, v in found.items()}

    def coordinates(self, time: str = "time") -> dict[str, Any]:
        found = {name: labels for part in self for name, labels in part.coordinates().items()}
        if any("time" in dims for dims in self.dimensions().values()):
            found[time] = self.sample.dates.rename(time)
        return found

    def graph(self, named: Mapping[str, Any]) -> dict[str, Tensor]:
        return {name: value for part in self for name, value in part.graph(named).items()}

    def draw_prior(self, named: Values, count: int, rng: np.random.Generator) -> dict[str, Floats]:
        """Return the reported variables by (draw, ...), apart from latent prices."""
        if not self.priors():
            return {}
        import pymc as pm
        import pytensor.tensor as pt

        with pm.Model(model=None, coords=self.coordinates()):
            found = self.reported(self.graph(named), pt)
        return draw_variables({k: v for k, v in found.items() if k not in LATENT}, count, rng)

    def reported(self, sampled: Values, xp: Any = np) -> dict[str, Tensor]:
        return {k: v for part in self for k, v in part.reported(sampled, xp).items()}

    def free_values(self, draws: Values) -> dict[str, Floats]:
        return {k: v for part in self for k, v in part.free_values(draws).items()}

    def inputs(self, values: Values, xp: Any = np) -> dict[str, Tensor]:
        return {k: v for part in self for k, v in part.inputs(values, xp).items()}

    def continued(
        self, draws: Values, dates: pd.Index, given: Values, rng: np.random.Generator
    ) -> dict[str, Floats]:
        """Return ``inputs`` over the sample and then over these later dates, as ``Part.future``."""
        found = self.inputs(draws)
        for part in self if len(dates) else ():
            for name, later in part.future(draws, dates, given, rng).items():
                found[name] = np.concatenate([found[name], later], axis=1)
        return found

    def quotes_like(self, fitted: "Parts") -> Quotes | None:
        """Return these quotes with the faults that ``fitted`` has, if it has any."""
        if not (fitted.quotes and fitted.quotes.faults):
            return None
        return fitted.quotes.over(self.sample, self.options["quote_step"])


class InverseWishart(NamedTuple):
    dof: int
    scale: Floats


class Specification(PriorTable, ABC):
    """A family declares its own parameters, and those of the design's parts follow them."""

    def __init__(self, design: Any, priors: Any = None) -> None:
        self.design, self.given = design, given_priors(priors)
        own = list(self.declare())
        super().__init__([*own, *design.parts.parameters()], self.given)
        self.own = [each.name for each in own if each.name in self.drawn]  # without the parts'

    @abstractmethod
    def declare(self) -> Declared:
        """Yield the table of parameters, with default priors that are scaled to the data."""

    @abstractmethod
    def options_in_use(self) -> dict[str, Any]:
        """Return the options that depart from the family's plainest model."""

    def features(self) -> dict[str, Any]:
        """Return all that an engine must support: options by name, and the rest in words."""
        priors = {f"the prior {name!r}: {self.named[name]!r}": True for name in self.free_form}
        return self.options_in_use() | self.design.parts.features() | priors

    def on(self, design: Any) -> Self:
        """Return these same priors for a design that explains fewer of the rows."""
        changed = copy(self)
        changed.design = design
        return changed

    @property
    def covariance(self) -> InverseWishart:
        parameters = self.named["covariance"].parameters
        return InverseWishart(int(parameters["nu"]), np.array(parameters["scale"], dtype=float))
