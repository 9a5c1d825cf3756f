"""What every model is: an immutable specification, with its data."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from copy import deepcopy
from functools import wraps
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, ClassVar, Self

import pandas as pd

from tvecm_bayes.core.arguments import OUTSIDE, OptionTable
from tvecm_bayes.data.calendar import taken_before
from tvecm_bayes.data.plausibility import EVERYTHING
from tvecm_bayes.data.prices import PriceTable, outside_frame
from tvecm_bayes.data.stretches import stretch_codes

if TYPE_CHECKING:
    import xarray as xr

    from tvecm_bayes.core.fit import Fit


def constructor[**P](init: Callable[P, None]) -> Callable[P, None]:
    """Mark an ``__init__`` that only states its signature. ``_specify`` gets all of it, by name."""
    defaults = {name: each.default for name, each in inspect.signature(init).parameters.items()}

    @wraps(init)
    def construct(*values: P.args, **named: P.kwargs) -> None:
        init(*values, **named)  # for Python's own error on a wrong name
        arguments: dict[str, Any] = defaults | dict(zip(defaults, values, strict=False)) | named
        arguments.pop("self")._specify(arguments)

    return construct


class Model(ABC):
    """A subclass's constructor takes the data first, and ends by calling ``_freeze``."""

    _arguments: dict[str, Any]  # plain values, priors and DataFrames: enough to build it again
    _design: Any  # the data, laid out for estimation
    _movement: Mapping[str, Any] = MappingProxyType({})  # the settings that "auto" found
    # What a model was before each later option existed: a saved fit that lacks one takes this.
    _EARLIER_DEFAULTS: ClassVar[Mapping[str, Any]] = {}

    def _freeze(self, arguments: dict[str, Any], **private: Any) -> None:
        for name, value in (private | {"_arguments": arguments}).items():
            object.__setattr__(self, name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A model cannot be changed. Use model.replace({name}=...).")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __getattr__(self, name: str) -> Any:
        arguments = vars(self).get("_arguments", {})
        if name not in arguments:
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")
        return deepcopy(arguments[name])

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self._arguments})

    @property
    def log(self) -> bool:
        """Whether the model takes logarithms of its data."""
        return bool(self.__getattr__("log"))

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
        build = _construct if next(iter(self._arguments)) in changes else _rebuilt
        return build(type(self), self._arguments | changes)

    def _on_part_of(self, prices: pd.DataFrame) -> Self:
        """Return the model of some of its rows, which were checked along with the rest.

        Cut short, a wild quote could pass for a change of unit.
        """
        checked = {"log": self.log, "accept": EVERYTHING}
        return self.replace(**{next(iter(self._tables())): prices}, **checked)

    def _moving_as(self, estimated: Self) -> Self:
        """Return this model with the movement that another found in its own prices."""
        return self

    def _found_in_data(self) -> dict[str, Any]:
        """Return arguments that pin what this model chose by looking at the data."""
        return {}

    def _tables(self) -> dict[str, pd.DataFrame]:
        """Return the table that each argument is, or holds at the end of a list."""
        last = {k: v[-1] if isinstance(v, tuple) and v else v for k, v in self._arguments.items()}
        return {name: value for name, value in last.items() if isinstance(value, pd.DataFrame)}

    def _written(self) -> dict[str, str]:
        """Write the chosen arguments as Python, with each table under its argument's name."""

        def write(name: str, value: Any) -> str:
            if isinstance(value, tuple) and name in self._tables():
                return f"[{', '.join(write(name, item) for item in value)}]"
            return name if isinstance(value, pd.DataFrame) else repr(value)

        return {name: write(name, value) for name, value in self._chosen().items()}

    def _chosen(self) -> dict[str, Any]:
        """Return the arguments that differ from their defaults, the data first."""
        defaults = inspect.signature(type(self)).parameters
        return {
            name: value
            for name, value in self._arguments.items()
            if name in self._tables() or value != defaults[name].default
        }

    def __repr__(self) -> str:
        (_, data), *others = self._written().items()
        return f"{type(self).__name__}({', '.join([data, *map('='.join, others)])})"

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (type(self), self._arguments)


def outside_series(
    arguments: Mapping[str, Any], options: OptionTable, prices: PriceTable
) -> dict[str, pd.DataFrame]:
    """Check the arguments that are series beside the prices."""
    names = ["exog"] * (arguments["exog"] is not None)
    names += [name for name, value in vars(options).items() if value == OUTSIDE]
    series = {name: outside_frame(arguments[name], name, prices) for name in names}
    if arguments.get("stretches") is not None:
        series["stretches"] = stretch_codes(arguments["stretches"], prices)
    return series


@contextmanager
def open_graph(coords: Mapping[str, Any]) -> Iterator[Any]:
    """Enter the PyMC model that the caller has open, or else a new one, with these labels."""
    import pymc as pm

    graph = pm.Model.get_context(error_if_none=False)
    graph = pm.Model() if graph is None else graph
    with graph, _own_dimensions(graph) if graph.name else nullcontext():
        graph.add_coords(dict(coords))
        yield graph


@contextmanager
def _own_dimensions(graph: Any) -> Iterator[None]:
    """Prefix the dimensions that a submodel adds, as PyMC does only its variables.

    Otherwise two submodels could not have different markets or dates.
    """
    tables, known = (graph.coords, graph.dim_lengths), set(graph.named_vars_to_dims)
    outer = [dict(table) for table in tables]
    for table in tables:
        table.clear()
    try:
        yield
    finally:
        for table, before in zip(tables, outer, strict=True):
            own = {graph.name_for(dim): value for dim, value in table.items()}
            table.clear()
            table.update(before | own)
        for name in graph.named_vars_to_dims.keys() - known:
            dims = graph.named_vars_to_dims[name]
            graph.named_vars_to_dims[name] = tuple(dim and graph.name_for(dim) for dim in dims)


def outside_open_model[T](task: Callable[..., T], *arguments: Any) -> T:
    """Do what builds a graph, without adding to any PyMC model that the caller has open."""
    import pymc as pm

    with pm.Model(model=None):
        return task(*arguments)


def _construct[M: Model](kind: type[M], arguments: dict[str, Any]) -> M:
    return kind(**arguments)


@taken_before()
def _rebuilt[M: Model](kind: type[M], arguments: dict[str, Any]) -> M:
    return kind(**arguments)
