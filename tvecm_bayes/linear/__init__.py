"""The linear error-correction model, with tests and measures of integration and price discovery."""

from typing import TYPE_CHECKING

from tvecm_bayes.lazy import lazy_names

if TYPE_CHECKING:
    from tvecm_bayes.linear.basis import correct_basis
    from tvecm_bayes.linear.pretests import pretest

__all__ = ["correct_basis", "pretest"]
_HOMES = {"correct_basis": "basis", "pretest": "pretests"}
__getattr__ = lazy_names(__name__, _HOMES)


def __dir__() -> list[str]:
    return __all__
