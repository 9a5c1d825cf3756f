"""The linear error-correction model, with tests and measures of integration and price discovery."""

from typing import TYPE_CHECKING

from tvecm_bayes.lazy import lazy_names

if TYPE_CHECKING:
    from tvecm_bayes.linear.process import LinearProcess

__all__ = ["LinearProcess"]
__getattr__ = lazy_names(__name__, {"LinearProcess": "process"})
