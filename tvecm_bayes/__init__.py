"""Bayesian analysis of how prices move between markets."""

from typing import TYPE_CHECKING

from tvecm_bayes.errors import DataError, SamplingWarning, WeakEvidenceWarning
from tvecm_bayes.lazy import lazy_names

if TYPE_CHECKING:
    from tvecm_bayes import data, datasets, gap, linear, markets
    from tvecm_bayes.arbitrage.model import Arbitrage
    from tvecm_bayes.comparison.ranking import compare
    from tvecm_bayes.comparison.selection import select_model
    from tvecm_bayes.core.priors import Prior
    from tvecm_bayes.core.storage import load
    from tvecm_bayes.data.reader import read_prices
    from tvecm_bayes.gap.autoregression import GapAR
    from tvecm_bayes.gap.convergence import Convergence
    from tvecm_bayes.linear.full_adjustment import full_adjustment_test
    from tvecm_bayes.linear.model import VECM
    from tvecm_bayes.linear.process import LinearProcess
    from tvecm_bayes.markets.pairs import fit_pairs
    from tvecm_bayes.network.model import Network
    from tvecm_bayes.pass_through.model import PassThrough
    from tvecm_bayes.threshold.graph.step import ThresholdStep
    from tvecm_bayes.threshold.hypotheses.enders_siklos import enders_siklos_test
    from tvecm_bayes.threshold.hypotheses.hansen_seo import hansen_seo_test
    from tvecm_bayes.threshold.hypotheses.seo import seo_test
    from tvecm_bayes.threshold.model import TVECM
    from tvecm_bayes.threshold.process import ThresholdProcess

__version__ = "0.2.0"
__all__ = [
    "TVECM",
    "VECM",
    "Arbitrage",
    "Convergence",
    "DataError",
    "GapAR",
    "LinearProcess",
    "Network",
    "PassThrough",
    "Prior",
    "SamplingWarning",
    "ThresholdProcess",
    "ThresholdStep",
    "WeakEvidenceWarning",
    "compare",
    "data",
    "datasets",
    "enders_siklos_test",
    "fit_pairs",
    "full_adjustment_test",
    "gap",
    "hansen_seo_test",
    "linear",
    "load",
    "markets",
    "read_prices",
    "select_model",
    "seo_test",
]

_HOMES = {
    "Arbitrage": "arbitrage.model",
    "Convergence": "gap.convergence",
    "GapAR": "gap.autoregression",
    "LinearProcess": "linear.process",
    "Network": "network.model",
    "PassThrough": "pass_through.model",
    "Prior": "core.priors",
    "TVECM": "threshold.model",
    "ThresholdProcess": "threshold.process",
    "ThresholdStep": "threshold.graph.step",
    "VECM": "linear.model",
    "compare": "comparison.ranking",
    "data": "data",
    "fit_pairs": "markets.pairs",
    "markets": "markets",
    "enders_siklos_test": "threshold.hypotheses.enders_siklos",
    "hansen_seo_test": "threshold.hypotheses.hansen_seo",
    "select_model": "comparison.selection",
    "seo_test": "threshold.hypotheses.seo",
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
