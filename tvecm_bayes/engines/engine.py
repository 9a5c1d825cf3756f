"""An engine draws from the graph's posterior, for the features that it declares and no others."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.settings import Settings

PYMC = "pymc"  # it samples the graph itself, so it takes every feature


class Job(NamedTuple):
    settings: Settings
    rng: np.random.Generator
    cores: int
    progressbar: bool


class Run(NamedTuple):
    """Reported variables by (chain, draw, ...), the posterior's attributes, and other groups."""

    draws: dict[str, Floats]
    attrs: Mapping[str, Any] = {}
    groups: Mapping[str, xr.Dataset] = {}


@dataclass(frozen=True)
class Engine:
    """It takes the features in ``supports``, and those in ``supports_if`` that pass their test."""

    name: str
    run: Callable[[Any, Job], Run]
    supports: Collection[str]
    supports_if: Mapping[str, Callable[[Any], bool]] = field(default_factory=dict)

    def refused(self, features: Mapping[str, Any]) -> list[str]:
        """Describe those of ``Specification.features`` that this engine does not take."""
        return [
            f"{name}={value!r}" if name.isidentifier() else name
            for name, value in features.items()
            if name not in self.supports
            and not (name in self.supports_if and self.supports_if[name](value))
        ]


def choose_engine(engines: Sequence[Engine], features: Mapping[str, Any], asked: str) -> str:
    """Return the engine that was asked for, or else the first that takes these features."""
    refused = {engine.name: engine.refused(features) for engine in engines}
    refused[PYMC] = []
    first = next(name for name, found in refused.items() if not found)
    if asked != "auto" and refused[asked]:
        remedy = "Leave it to PyMC" if first == PYMC else f"Use engine={first!r}"
        raise ValueError(
            f"engine={asked!r} cannot take {', '.join(refused[asked])}. {remedy}, as fit() does "
            "by default."
        )
    return first if asked == "auto" else asked
