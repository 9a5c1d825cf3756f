"""Fit several networks, one for each commodity, on the executors of ``fit_pairs``."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import Any, NamedTuple

from tvecm_bayes.errors import SamplingWarning, WeakEvidenceWarning
from tvecm_bayes.markets.running import executors
from tvecm_bayes.network.fit import NetworkFit
from tvecm_bayes.network.model import Network


class Outcome(NamedTuple):
    name: str
    fit: NetworkFit | None
    error: str = ""


@dataclass(frozen=True)
class Job:
    name: str
    model: Network
    settings: Mapping[str, Any]

    def run(self, cores: int | None) -> list[Outcome]:
        """Whatever goes wrong with one commodity stays in its outcome."""
        try:
            with warnings.catch_warnings():  # a fit's display repeats these
                warnings.simplefilter("ignore", SamplingWarning)
                warnings.simplefilter("ignore", WeakEvidenceWarning)
                return [Outcome(self.name, self.model.fit(cores=cores, **self.settings))]
        except (ValueError, ArithmeticError, MemoryError) as error:
            return self.abandoned(str(error) or type(error).__name__)

    def abandoned(self, reason: str) -> list[Outcome]:
        return [Outcome(self.name, None, reason)]


def fit_each(
    models: Mapping[str, Network], settings: Mapping[str, Any], executor: Any, cores: int | None
) -> Iterator[Outcome]:
    """Yield each outcome as it ends. The draws do not depend on where they were made."""
    executors.check_executor(executor, cores)
    jobs = (Job(name, model, settings) for name, model in models.items())
    with closing(executors.run(jobs, len(models), executor, cores)) as running:
        for outcomes in running:
            yield from outcomes
