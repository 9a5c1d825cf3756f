"""Many markets at once: measures across markets and across the pairs of ``tb.fit_pairs``."""

from typing import TYPE_CHECKING

from tvecm_bayes.lazy import lazy_names

if TYPE_CHECKING:
    from tvecm_bayes.markets.geography import distances, neighbours
    from tvecm_bayes.markets.measures.cross_section import dispersion, pattern_correlations
    from tvecm_bayes.markets.measures.distribution import half_life_distribution
    from tvecm_bayes.markets.measures.moran import morans_i
    from tvecm_bayes.markets.measures.regression import panel_regression
    from tvecm_bayes.markets.pairs import load
    from tvecm_bayes.markets.pooling.model import Pooling
    from tvecm_bayes.markets.result import PairFits
    from tvecm_bayes.markets.simulation import simulate

__all__ = [
    "PairFits",
    "Pooling",
    "dispersion",
    "distances",
    "half_life_distribution",
    "load",
    "morans_i",
    "neighbours",
    "panel_regression",
    "pattern_correlations",
    "simulate",
]

__getattr__ = lazy_names(
    __name__,
    {
        "PairFits": "result",
        "Pooling": "pooling.model",
        "dispersion": "measures.cross_section",
        "distances": "geography",
        "half_life_distribution": "measures.distribution",
        "load": "pairs",
        "morans_i": "measures.moran",
        "neighbours": "geography",
        "panel_regression": "measures.regression",
        "pattern_correlations": "measures.cross_section",
        "simulate": "simulation",
    },
)


def __dir__() -> list[str]:
    return __all__
