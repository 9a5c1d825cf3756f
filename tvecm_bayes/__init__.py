"""Bayesian analysis of how prices move between markets."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tvecm_bayes.errors import DataError, SamplingWarning, WeakEvidenceWarning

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

# Loaded on first use: Numba, PyMC and ArviZ take seconds to import.
_HOMES = {
    "Prior": "core.priors",
    "TVECM": "threshold.model",
    "ThresholdProcess": "threshold.process",
    "ThresholdStep": "threshold.graph.step",
    "load": "core.storage",
}


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module(f"{__name__}.datasets")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
