"""Measures as a posterior, as estimates with standard errors, or as known values."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.result import Result
from tvecm_bayes.core.summary import interval, interval_columns, interval_name, pooled
from tvecm_bayes.core.words import number, with_interval


@dataclass(frozen=True, eq=False, repr=False)
class Measures(Result):
    """Functions of the parameters.

    Attributes
    ----------
    estimates : xarray.Dataset
        Posterior medians, maximum-likelihood estimates or known values.
    draws : xarray.Dataset or None
        From a posterior: the same variables by chain and draw.
    standard_errors : xarray.Dataset or None
        From maximum likelihood, by the delta method.
    period : str
        The length of a period.
    """

    estimates: xr.Dataset
    draws: xr.Dataset | None
    standard_errors: xr.Dataset | None
    period: str

    def summary(self, *, ci_prob: float | None = None, ci_kind: str | None = None) -> pd.DataFrame:
        """Tabulate every measure.

        Parameters
        ----------
        ci_prob : float, optional
        ci_kind : "eti" or "hdi", optional
            A posterior's intervals. The defaults are ArviZ's.

        Returns
        -------
        pandas.DataFrame
            For a posterior, the ``median``, an interval and ``share_infinite``, the share of
            draws that are infinite and are kept. Otherwise the ``estimate``, with any
            ``standard_error``.

        Examples
        --------
        >>> tb.VECM(oil, log=True).maximum_likelihood().integration().summary().columns.tolist()
        ['estimate', 'standard_error']
        """
        return self._table(map(str, self.estimates), ci_prob, ci_kind)

    def _table(
        self, names: Iterable[str], ci_prob: float | None = None, ci_kind: str | None = None
    ) -> pd.DataFrame:
        tables = []
        for name in names:
            estimate = self.estimates[name]
            keys = product(*(estimate[dim].to_index().astype(str) for dim in estimate.dims))
            labels = [f"{name}[{', '.join(key)}]" if key else name for key in keys]
            tables.append(pd.DataFrame(self._columns(name, ci_prob, ci_kind), labels))
        return pd.concat(tables)

    def _grid(self, name: str, ci_prob: float | None, ci_kind: str | None) -> pd.DataFrame:
        """Tabulate one variable, indexed by its dimensions."""
        index = self.estimates[name].to_series().index
        return pd.DataFrame(self._columns(name, ci_prob, ci_kind), index)

    def _columns(self, name: str, ci_prob: float | None, ci_kind: str | None) -> dict[str, Floats]:
        if self.draws is None:
            found = {"estimate": self.estimates, "standard_error": self.standard_errors}
            return {k: v[name].to_numpy().ravel() for k, v in found.items() if v is not None}
        values = pooled(self.draws[name]).reshape(-1, self.estimates[name].size)
        low, median, high = interval(values, ci_prob, ci_kind)
        ends = dict(zip(interval_columns(ci_prob, ci_kind), (low, high), strict=True))
        return {"median": median, **ends, "share_infinite": np.isinf(values).mean(axis=0)}

    def _values(self, name: str, **where: Any) -> Floats:
        """Return a measure's draws, or its one value as a single draw."""
        data = self.estimates if self.draws is None else self.draws
        chosen = _chosen(data[name], where)
        return chosen.to_numpy()[None] if self.draws is None else pooled(chosen)

    def _band(self, name: str, **where: Any) -> Floats:
        """Return a lower end, the estimate and an upper end, as ``interval`` does."""
        if self.standard_errors is None:
            return interval(self._values(name, **where))
        error = _chosen(self.standard_errors[name], where).to_numpy()
        return self._values(name, **where) + np.multiply.outer([-2, 0, 2], np.nan_to_num(error))

    def _band_name(self) -> str:
        if self.draws is not None:
            return f"median and {interval_name()}"
        return "" if self.standard_errors is None else "two standard errors each way"

    def _say(self, name: str, write: Callable[[float], str] = number, **where: Any) -> str:
        values = self._values(name, **where)
        return write(values.item()) if self.draws is None else with_interval(values, write)

    def _convention(self) -> list[str]:
        text = f"Figures are posterior medians, with {interval_name()}s in brackets."
        return [] if self.draws is None else [text]


def _chosen(values: xr.DataArray, where: dict[str, Any]) -> xr.DataArray:
    """Select labels along those of these dimensions that the values have."""
    return values.sel({dim: label for dim, label in where.items() if dim in values.dims})


def plots() -> Any:
    from tvecm_bayes.plots import linear_measures

    return linear_measures
