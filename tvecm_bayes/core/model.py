"""What every model is: an immutable specification, with its data."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import pandas as pd

if TYPE_CHECKING:
    import xarray as xr

    from tvecm_bayes.core.fit import Fit


class Model(ABC):
    """A subclass's ``__init__`` takes the data first, and ends by calling ``_freeze``."""

    _arguments: dict[str, Any]  # plain values, priors and DataFrames: enough to build it again
    _design: Any  # the data, laid out for estimation
    # What a model was before each later option existed: a saved fit that lacks one takes this.
    _EARLIER_DEFAULTS: ClassVar[Mapping[str, Any]] = {}

    def _freeze(self, arguments: dict[str, Any], **private: Any) -> None:
        vars(self).update(private, _arguments=arguments)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A model cannot be changed. Use model.replace({name}=...).")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __getattr__(self, name: str) -> Any:
        arguments = vars(self).get("_arguments", {})
        if name not in arguments:
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")
        value = arguments[name]
        return value.copy() if isinstance(value, pd.DataFrame) else value

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self._arguments})

    @property
    @abstractmethod
    def priors(self) -> Mapping[str, Any]:
        """Every prior in force, by name, in the form that ``priors=`` takes."""

    @abstractmethod
    def _as_fit(self, idata: "xr.DataTree") -> "Fit":
        """Wrap draws from this model."""

    def replace(self, **changes: Any) -> Self:
        """Return a model with some arguments changed.

        Parameters
        ----------
        **changes
            Any of the constructor's arguments.

        Returns
        -------
        A model of the same class.

        Examples
        --------
        >>> tb.TVECM(oil, log=True).replace(lags=2).lags
        2
        """
        return _construct(type(self), self._arguments | changes)

    def _chosen(self) -> dict[str, Any]:
        """Return the arguments that differ from their defaults, the data first."""
        defaults = inspect.signature(type(self)).parameters
        return {
            name: value
            for name, value in self._arguments.items()
            if isinstance(value, pd.DataFrame) or value != defaults[name].default
        }

    def __repr__(self) -> str:
        parts = [
            name if isinstance(value, pd.DataFrame) else repr(value)
            for name, value in self._chosen().items()
        ]
        named = [f"{name}={part}" for name, part in zip(self._chosen(), parts, strict=True)]
        return f"{type(self).__name__}({', '.join([parts[0], *named[1:]])})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _construct, (type(self), self._arguments)


def _construct[M: Model](kind: type[M], arguments: dict[str, Any]) -> M:
    return kind(**arguments)
