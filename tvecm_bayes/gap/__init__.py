"""Persistence and convergence of price gaps: what goes with ``tb.GapAR`` and ``tb.Convergence``."""

from typing import TYPE_CHECKING

from tvecm_bayes.lazy import lazy_names

if TYPE_CHECKING:
    from tvecm_bayes.gap.autoregression_fit import GapARFit
    from tvecm_bayes.gap.classical.classify import Classification
    from tvecm_bayes.gap.classical.estimate import ConvergenceEstimate, GapAREstimate
    from tvecm_bayes.gap.classical.result import SimulatedTest
    from tvecm_bayes.gap.classical.triangular import TriangularSystem, triangular_system
    from tvecm_bayes.gap.classical.unit_roots import (
        dickey_fuller,
        engle_granger,
        integration_checks,
        saikkonen_lutkepohl,
        shin_fuller,
    )
    from tvecm_bayes.gap.convergence_fit import ConvergenceFit
    from tvecm_bayes.gap.events import event_dummies, signed_dummy
    from tvecm_bayes.gap.numeraire import VarianceSplit, in_numeraire, variance_split
    from tvecm_bayes.gap.tables import PeriodTable, trend_table, volatility_table

__all__ = [
    "Classification",
    "ConvergenceEstimate",
    "ConvergenceFit",
    "GapAREstimate",
    "GapARFit",
    "PeriodTable",
    "SimulatedTest",
    "TriangularSystem",
    "VarianceSplit",
    "dickey_fuller",
    "engle_granger",
    "event_dummies",
    "in_numeraire",
    "integration_checks",
    "saikkonen_lutkepohl",
    "shin_fuller",
    "signed_dummy",
    "trend_table",
    "triangular_system",
    "variance_split",
    "volatility_table",
]

_NAMES = {
    "autoregression_fit": "GapARFit",
    "classical.classify": "Classification",
    "classical.estimate": "ConvergenceEstimate GapAREstimate",
    "classical.result": "SimulatedTest",
    "classical.triangular": "TriangularSystem triangular_system",
    "classical.unit_roots": (
        "dickey_fuller engle_granger integration_checks saikkonen_lutkepohl shin_fuller"
    ),
    "convergence_fit": "ConvergenceFit",
    "events": "event_dummies signed_dummy",
    "numeraire": "VarianceSplit in_numeraire variance_split",
    "tables": "PeriodTable trend_table volatility_table",
}
__getattr__ = lazy_names(
    __name__, {name: home for home, names in _NAMES.items() for name in names.split()}
)


def __dir__() -> list[str]:
    return __all__
