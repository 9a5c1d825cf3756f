"""Bayesian analysis of how prices move between markets."""

from typing import TYPE_CHECKING

from tvecm_bayes.errors import DataError, SamplingWarning, WeakEvidenceWarning
from tvecm_bayes.lazy import lazy_names

if TYPE_CHECKING:
    from tvecm_bayes import datasets
    from tvecm_bayes.core.priors import Prior
    from tvecm_bayes.core.storage import load
    from tvecm_bayes.threshold.graph.step import ThresholdStep
    from tvecm_bayes.threshold.model import TVECM
    from tvecm_bayes.threshold.process import ThresholdProcess

__version__ = "0.1.0"
__all__ = [
    "TVECM",
    "DataError",
    "Prior",
    "SamplingWarning",
    "ThresholdProcess",
    "ThresholdStep",
    "WeakEvidenceWarning",
    "datasets",
    "load",
]

_HOMES = {
    "Convergence": "gap.convergence",
    "GapAR": "gap.autoregression",
    "Prior": "core.priors",
    "TVECM": "threshold.model",
    "ThresholdProcess": "threshold.process",
    "ThresholdStep": "threshold.graph.step",
    "VECM": "linear.model",
    "data": "data",
    "datasets": "datasets",
    "full_adjustment_test": "linear.full_adjustment",
    "gap": "gap",
    "linear": "linear",
    "load": "core.storage",
    "read_prices": "data.reader",
}
__getattr__ = lazy_names(__name__, _HOMES)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
