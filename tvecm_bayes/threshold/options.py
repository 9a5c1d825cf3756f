"""The threshold model's options, and the combinations of them that have no meaning."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

from tvecm_bayes.core.arguments import finite_number, flag, one_of, whole_number
from tvecm_bayes.correction.options import CHECKS, ESTIMATE, number_or_estimate

OUTSIDE = "<series>"  # stands for a series, which the design holds


@dataclass(frozen=True)
class Options:
    """The plain-valued arguments of ``TVECM``, checked. ``TVECM`` documents each."""

    lags: int = 1
    regimes: int = 3
    log: bool = False
    errors: str = "student"
    band_contains: float | None = None
    slope: float | str = 1.0
    gap_constant: float | str = 0.0
    band: str = "free"
    switching: str = "all"
    symmetric: bool = False
    equal_outer: bool = False
    weakly_exogenous: str | None = None
    switch_on: str = "gap"
    delay: int = 1
    trend: bool = False
    seasons: str | int | None = None
    regime_scale: bool = False
    thresholds_move_with: str | None = None
    missing: str = "latent"

    def __post_init__(self) -> None:
        for name, check in _CHECKS.items():
            object.__setattr__(self, name, check(name, getattr(self, name)))
        for first, second, reason in self._conflicts():
            raise ValueError(
                f"{self.describe(first)} cannot be combined with {self.describe(second)}: {reason}."
            )

    def describe(self, name: str) -> str:
        """Write an option as the user would have passed it."""
        value = getattr(self, name)
        return f"{name}=<series>" if value == OUTSIDE else f"{name}={value!r}"

    @property
    def price_lags(self) -> list[int]:
        """How far back each price lies that a row needs, itself included."""
        switch = {"gap": [self.delay], "momentum": [self.delay, self.delay + 1]}
        return sorted({*range(self.lags + 2), *switch.get(self.switch_on, [])})

    @property
    def regime_names(self) -> list[str]:
        return ["lower", "middle", "upper"] if self.regimes == 3 else ["lower", "upper"]

    @property
    def boundary_names(self) -> list[str]:
        return ["lower", "upper"] if self.regimes == 3 else ["single"]

    @property
    def has_intercept(self) -> bool:
        return self.band in ("free", "inactive")

    @property
    def thresholds_move(self) -> bool:
        return self.thresholds_move_with is not None

    @property
    def estimates_gap(self) -> bool:
        return ESTIMATE in (self.slope, self.gap_constant)

    @property
    def gap_zero_matters(self) -> bool:
        """Whether adding a constant to the gap would change the model, not just relabel it."""
        common_intercept = self.switching == "adjustment" and self.band != "continuous"
        centred = self.symmetric and self.switch_on == "gap"
        return self.band == "equilibrium" or common_intercept or centred

    def _conflicts(self) -> Iterator[tuple[str, str, str]]:
        if self.regimes == 2:
            used = {
                "band": self.band != "free",
                "symmetric": self.symmetric,
                "equal_outer": self.equal_outer,
                "band_contains": self.band_contains is not None,
            }
            for name in filter(used.get, used):
                yield name, "regimes", "one threshold makes no band. Use regimes=3"
        if self.band == "continuous":
            reason = "a continuous band needs last period's gap to choose the regime"
            if self.switch_on != "gap":
                yield "band", "switch_on", reason
            if self.delay != 1:
                yield "band", "delay", reason
        if self.delay == 0 and self.switch_on != OUTSIDE:
            yield "delay", "switch_on", "this period's prices cannot choose their own regime"
        if self.symmetric and self.band_contains not in (None, 0.0):
            yield "symmetric", "band_contains", "the band is centred on 0. Move it by gap_constant"
        if self.gap_constant == ESTIMATE and not self.gap_zero_matters:
            reason = (
                "the thresholds and intercepts already absorb any constant. Estimate it with "
                "symmetric=True, band='equilibrium' or switching='adjustment'"
            )
            yield "gap_constant", "band", reason


def split_series(arguments: Mapping[str, Any]) -> tuple[Options, dict[str, Any]]:
    """Sort a constructor's arguments into options and outside series."""
    plain = {
        field.name: arguments[field.name] for field in fields(Options) if field.name in arguments
    }
    series = {} if arguments.get("exog") is None else {"exog": arguments["exog"]}
    for name in ("switch_on", "thresholds_move_with"):
        if not isinstance(plain.get(name), str | None):
            series[name], plain[name] = plain[name], OUTSIDE
    return Options(**plain), series


def _word_or_series(words: tuple[str | None, ...], name: str, value: Any) -> str | None:
    if value not in (*words, OUTSIDE):
        allowed = ", ".join(map(repr, words))
        raise ValueError(f"{name} must be {allowed} or a series, not {value!r}.")
    return value


_CHECKS: dict[str, Any] = CHECKS | {
    "regimes": partial(one_of, choices=(2, 3)),
    "band_contains": lambda name, value: None if value is None else finite_number(name, value),
    "gap_constant": number_or_estimate,
    "band": partial(one_of, choices=("free", "inactive", "continuous", "equilibrium")),
    "switching": partial(one_of, choices=("all", "adjustment")),
    "symmetric": flag,
    "equal_outer": flag,
    "switch_on": partial(_word_or_series, ("gap", "momentum")),
    "delay": partial(whole_number, minimum=0),
    "regime_scale": flag,
    "thresholds_move_with": partial(_word_or_series, (None, "time")),
}
