"""A model's data, parts and priors: the one argument that every engine takes."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.arguments import finite_number
from tvecm_bayes.core.priors import Prior, check_prior_names
from tvecm_bayes.parts.shocks import check_covariance_prior


class Specification(ABC):
    """``named`` holds every prior, as a user could pass it back."""

    design: Any
    named: Mapping[str, Any]

    @property
    @abstractmethod
    def free_form(self) -> list[str]:
        """The names of the mean's priors that need PyMC's samplers."""

    @abstractmethod
    def options_in_use(self) -> dict[str, Any]:
        """Return the options that depart from the family's plainest model."""

    def features(self) -> dict[str, Any]:
        """Return all that an engine must support: options by name, and the rest in words."""
        parts = self.design.parts
        names = self.free_form + parts.free_form(self.named)
        priors = {f"the prior {name!r}: {self.named[name]!r}": True for name in names}
        return self.options_in_use() | parts.features() | priors

    @property
    def covariance(self) -> tuple[int, Floats]:
        """The inverse-Wishart prior's degrees of freedom and scale matrix."""
        parameters = self.named["covariance"].parameters
        return int(parameters["nu"]), np.array(parameters["scale"], dtype=float)

    def fixed(self, name: str) -> float | None:
        """Return the number that stands in for a prior, if any."""
        value = self.named.get(name)
        return value if isinstance(value, float) else None


def departures(options: Any, plainest: Any) -> dict[str, Any]:
    """Compare two dataclasses of options."""
    return {k: v for k, v in asdict(options).items() if v != getattr(plainest, k)}


def given_priors(priors: Any, names: Collection[str]) -> dict[str, Any]:
    """Check the form and the names of the user's ``priors``."""
    if priors is not None and not isinstance(priors, Mapping):
        raise ValueError(f"priors must be a dict of priors by name, not {priors!r}.")
    check_prior_names(priors or {}, names)
    return dict(priors or {})


def checked_prior(name: str, value: Any, markets: int, *, may_be_fixed: bool = False) -> Any:
    """Return a prior with a positive scale or, where that may stand for one, a positive number."""
    label = f"The prior {name!r}"
    if may_be_fixed and not isinstance(value, Prior):
        if finite_number(label, value, "a tb.Prior") <= 0:
            raise ValueError(f"{label} must be positive, not {value!r}.")
        return float(value)
    if not isinstance(value, Prior):
        raise ValueError(
            f"{label} must be a tb.Prior, which names a PyMC distribution and can be saved: "
            f"tb.Prior('Normal', mu=0, sigma=1), not {value!r}."
        )
    if name == "covariance":
        check_covariance_prior(value, markets)
    scales = ["sigma", "beta", "lam"] + ["alpha"] * (value.distribution in ("Gamma", "Beta"))
    positive = [value.parameters.get(key, 1.0) for key in scales]
    if value.distribution == "Uniform" and name != "threshold":
        positive.append(
            np.subtract(value.parameters.get("upper", 1), value.parameters.get("lower", 0))
        )
    if min(map(np.min, positive)) <= 0:
        raise ValueError(f"{label} needs a positive scale: {value!r}.")
    return value
