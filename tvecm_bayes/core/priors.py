"""A prior as plain data, so that it can be saved without pickling."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, cast

import numpy as np


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A distribution, by its name and parameters in PyMC.

    Parameters
    ----------
    distribution : str
        The name of a PyMC distribution, such as ``"Normal"``.
    **parameters : float or array_like
        Its parameters, under PyMC's names.

    Examples
    --------
    >>> tb.Prior("Normal", mu=[-0.1, 0.1], sigma=0.05)
    Prior('Normal', mu=[-0.1, 0.1], sigma=0.05)
    """

    distribution: str
    parameters: Mapping[str, Any]

    def __init__(self, distribution: str, /, **parameters: Any) -> None:
        if not isinstance(distribution, str):
            raise TypeError("Name the distribution as text, as in tb.Prior('Normal', sigma=1).")
        plain = {}
        for name, value in parameters.items():
            array = np.asarray(value)
            if array.dtype.kind not in "iuf" or not np.isfinite(array).all():
                raise ValueError(f"The prior's {name} must hold finite numbers, not {value!r}.")
            plain[name] = array.tolist()
        object.__setattr__(self, "distribution", distribution)
        object.__setattr__(self, "parameters", MappingProxyType(plain))

    def __repr__(self) -> str:
        arguments = "".join(f", {name}={value!r}" for name, value in self.parameters.items())
        return f"Prior({self.distribution!r}{arguments})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuild, (self.distribution, dict(self.parameters))


def _rebuild(distribution: str, parameters: dict[str, Any]) -> Prior:
    return Prior(distribution, **parameters)


def scalar_parameters(prior: Any, family: str, **defaults: float | None) -> list[float] | None:
    """Return a prior's parameters if it is of ``family`` and gives just these, as scalars."""
    if not isinstance(prior, Prior) or prior.distribution != family:
        return None
    given = defaults | dict(prior.parameters)
    if given.keys() != defaults.keys() or any(v is None or np.ndim(v) for v in given.values()):
        return None
    return [float(value) for value in given.values() if value is not None]


def pymc_variable(prior: Prior, name: str | None = None, **options: Any) -> Any:
    """Add the prior to the current PyMC model, or without a name return its bare distribution."""
    import pymc as pm

    family: Any = getattr(pm, prior.distribution, None)
    if not (isinstance(family, type) and issubclass(family, pm.Continuous)):
        raise ValueError(f"{prior!r} names no continuous PyMC distribution. Check its spelling.")
    parameters = {key: np.asarray(value, float) for key, value in prior.parameters.items()}
    try:
        if name is None:
            return cast(Any, family).dist(**parameters, **options)
        return family(name, **parameters, **options)
    except (TypeError, ValueError) as error:
        raise ValueError(f"PyMC cannot use {prior!r}: {error}") from error


def draw_variables(variables: Mapping[str, Any], count: int, rng: Any) -> dict[str, Any]:
    """Draw a graph's variables from their prior, by (draw, ...)."""
    import pymc as pm

    # Interpreted: compiling would take longer than a few hundred draws.
    drawn = pm.draw(list(variables.values()), count, random_seed=rng, mode="FAST_COMPILE")
    return {name: v if count > 1 else v[None] for name, v in zip(variables, drawn, strict=True)}


def check_prior_names(priors: Mapping[str, Any], valid: Collection[str]) -> None:
    """Refuse a name that this model has no prior for."""
    for name in priors:
        if name not in valid:
            raise ValueError(
                f"This model has no prior named {name!r}. Valid names: {', '.join(valid)}."
            )
