"""The arguments of every model's ``fit`` that decide the draws."""

from dataclasses import InitVar, dataclass
from typing import Any

from tvecm_bayes.core.arguments import one_of, whole_number
from tvecm_bayes.core.fit import recorded_seed


@dataclass
class Settings:
    """Checked values, with a seed that can be recorded. ``engines`` are those of the model."""

    draws: int
    chains: int
    random_seed: Any
    engine: str = "auto"
    tune: int | None = None
    thin: int | None = None
    target_accept: float | None = None
    engines: InitVar[tuple[str, ...]] = ("exact", "sampler", "pymc")

    def __post_init__(self, engines: tuple[str, ...]) -> None:
        self.draws = whole_number("draws", self.draws, 1)
        self.chains = whole_number("chains", self.chains, 1)
        self.random_seed = recorded_seed(self.random_seed)
        self.engine = one_of("engine", self.engine, ("auto", *engines))
        self.tune = None if self.tune is None else whole_number("tune", self.tune, 1)
        self.thin = None if self.thin is None else whole_number("thin", self.thin, 1)
        self.target_accept = None if self.target_accept is None else float(self.target_accept)
