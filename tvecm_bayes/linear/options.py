"""The linear model's options."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from tvecm_bayes.core.arguments import one_of
from tvecm_bayes.correction.options import CHECKS, ESTIMATE

CONSTANTS = UNRESTRICTED, RESTRICTED, NO_CONSTANT = "unrestricted", "restricted", "none"


@dataclass(frozen=True)
class Options:
    """The plain-valued arguments of ``VECM``, checked. ``VECM`` documents each."""

    lags: int = 1
    log: bool = False
    slope: float | str | tuple[float, ...] = 1.0
    errors: str = "student"
    constant: str = UNRESTRICTED
    reference: str | None = None
    weakly_exogenous: str | None = None
    trend: bool = False
    seasons: str | int | None = None
    missing: str = "latent"

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            object.__setattr__(self, name, _CHECKS[name](name, value))
        if self.trend and not self.has_intercept:
            raise ValueError(
                f"trend=True cannot be combined with constant={self.constant!r}: without an "
                "intercept the fit would depend on the date at which the trend is zero."
            )

    @classmethod
    def among(cls, arguments: Mapping[str, Any]) -> "Options":
        """Pick the options out of a function's arguments."""
        return cls(**{f.name: arguments[f.name] for f in fields(cls) if f.name in arguments})

    @property
    def has_intercept(self) -> bool:
        return self.constant == UNRESTRICTED

    @property
    def estimated(self) -> list[str]:
        """The parameters of the gap that are estimated."""
        return ["slope"] * (self.slope == ESTIMATE) + ["gap_constant"] * (
            self.constant == RESTRICTED
        )


def _slopes(name: str, value: Any) -> Any:
    if np.ndim(value) != 1:
        return CHECKS[name](name, value)
    slopes = tuple(CHECKS[name](name, each) for each in value)
    if ESTIMATE in slopes:
        raise ValueError(f"Fix every slope or pass slope={ESTIMATE!r} for all, not {value!r}.")
    return slopes


_CHECKS = CHECKS | {
    "slope": _slopes,
    "constant": lambda name, value: one_of(name, value, CONSTANTS),
    "reference": CHECKS["weakly_exogenous"],
}
