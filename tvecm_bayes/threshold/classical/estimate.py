"""Coefficients at given thresholds, and what the two classical results have in common."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.core.measures import half_life, total_adjustment
from tvecm_bayes.threshold.design import BAYESIAN_ONLY, Design, Options, Regression
from tvecm_bayes.threshold.equation import GAP, regime_of
from tvecm_bayes.threshold.layout import Layout


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """Coefficients at one set of thresholds.

    Attributes
    ----------
    thresholds : numpy.ndarray
        In the switching variable's units, lowest first.
    counts : numpy.ndarray
        Rows in each regime.
    coefficients, standard_errors : xarray.DataArray
        By regime, market and term. Standard errors take the thresholds as known.
    slope, gap_constant : float
        Those of the gap.
    """

    thresholds: Floats
    counts: Integers
    coefficients: xr.DataArray
    standard_errors: xr.DataArray
    slope: float
    gap_constant: float
    _design: Design

    @property
    def adjustment(self) -> xr.DataArray:
        """Each market's response to the gap, by regime."""
        return self.coefficients.sel(term="gap", drop=True)

    @property
    def total_adjustment(self) -> xr.DataArray:
        """The share of the gap that closes in a period, by regime."""
        total = total_adjustment(self.adjustment.to_numpy(), self.slope)
        return xr.DataArray(total, {"regime": self._design.options.regime_names})

    @property
    def half_life(self) -> xr.DataArray:
        """Periods until the gap halves, by regime, leaving lagged changes aside."""
        total = self.total_adjustment
        return total.copy(data=half_life(total.to_numpy())).where(total.notnull())

    def summary(self) -> pd.DataFrame:
        """Tabulate thresholds, adjustments, their totals and the rows in each regime.

        Returns
        -------
        pandas.DataFrame
            The columns ``estimate`` and ``standard_error``. For an empirical-Bayes threshold the
            standard error is its posterior standard deviation.

        Examples
        --------
        >>> table = tb.TVECM(oil, log=True).profile_likelihood().summary()
        >>> int(table.filter(like="rows", axis=0)["estimate"].sum())
        391
        """
        options, errors = self._design.options, self.standard_errors.sel(term="gap")
        rows: dict[str, tuple[Any, Any]] = {
            f"threshold[{name}]": (self.thresholds[k], self._threshold_errors()[k])
            for k, name in enumerate(options.boundary_names)
        }
        for name in ("slope", "gap_constant"):
            if isinstance(getattr(options, name), str):
                rows[name] = getattr(self, name), np.nan
        for r, regime in enumerate(options.regime_names):
            for m, market in enumerate(self._design.prices.markets):
                rows[f"adjustment[{regime}, {market}]"] = self.adjustment[r, m], errors[r, m]
        for name in ("total_adjustment", "half_life", "rows"):
            values = self.counts if name == "rows" else getattr(self, name)
            rows |= {
                f"{name}[{r}]": (values[k], np.nan) for k, r in enumerate(options.regime_names)
            }
        table = np.array(list(rows.values()), dtype=float)
        return pd.DataFrame(table, list(rows), ["estimate", "standard_error"])

    def _threshold_errors(self) -> Floats:
        return np.full(len(self.thresholds), np.nan)

    def _title(self) -> str:
        return "Estimates at given thresholds"

    def _notes(self) -> list[str]:
        design = self._design
        used = len(design.complete_rows)
        return [
            f"{used:,} complete rows; {design.possible_rows - used:,} left out. Half-lives are in "
            f"{design.prices.calendar.period}s. Standard errors take the thresholds as known."
        ]

    def __repr__(self) -> str:
        # Far from zero, a threshold needs more digits to show where among the gaps it lies.
        switch = self._design.reference.switch
        digits = 4 + int(np.log10(np.abs(switch).max() / np.ptp(switch)).clip(0))
        table = self.summary().to_string(float_format=f"{{:.{digits}g}}".format, na_rep="")
        title = f"{self._title()}: {' and '.join(self._design.prices.markets)}"
        return "\n".join([title, "", table, "", *self._notes()])


def stacked_regressors(
    design: Design, layout: Layout, rows: Regression, thresholds: Floats
) -> tuple[Floats, Integers]:
    """Return the regressors of the free parameters, and the rows in each regime."""
    regime = regime_of(rows.switch, thresholds)
    regressors = rows.regressors.copy()
    if design.dynamics.continuous:
        regressors[:, GAP] -= np.clip(regressors[:, GAP], *thresholds)
    stacked = sum((regime == r)[:, None] * (regressors @ layout.maps[r]) for r in range(3))
    return np.asarray(stacked), np.bincount(regime, minlength=design.options.regimes)


def by_regime(design: Design, values: Floats) -> xr.DataArray:
    """Label an array by (equation, regime, term), with equations in ``Design.market_order``."""
    names = design.options.regime_names
    return xr.DataArray(
        values[design.market_order].transpose(1, 0, 2)[: len(names)],
        {"regime": names, "market": design.prices.markets, "term": design.terms},
    )


def profile_table(curves: dict[str, tuple[Floats, Floats]], name: str) -> pd.DataFrame:
    """Stack each boundary's candidate thresholds and their values, where it has one."""
    return pd.concat(
        pd.DataFrame({"boundary": boundary, "threshold": at, name: values})[np.isfinite(values)]
        for boundary, (at, values) in curves.items()
    ).reset_index(drop=True)


def checked_thresholds(options: Options, thresholds: Any) -> Floats:
    """Return the user's thresholds as an array, if they suit the model."""
    values = np.atleast_1d(np.asarray(thresholds, dtype=float))
    count = options.regimes - 1
    if values.shape != (count,) or not np.isfinite(values).all() or (np.diff(values) < 0).any():
        raise ValueError(
            f"regimes={options.regimes} needs {count} finite threshold(s), lowest first, not "
            f"{thresholds!r}."
        )
    return values


def trim_rows(trim: Any, rows: int) -> int:
    """Return the rows that a regime must hold, from a share of ``rows`` or a whole number."""
    if isinstance(trim, Real) and not isinstance(trim, bool):
        if 0 <= float(trim) < 1:
            return int(np.ceil(round(float(trim) * rows, 9)))
        if float(trim) >= 1 and float(trim).is_integer():
            return int(float(trim))
    raise ValueError(f"trim must be a share under 1 or a whole number of rows, not {trim!r}.")


def refuse_options(options: Options, method: str, *others: str) -> None:
    """Refuse options for which a classical estimator has no definition."""
    plain = Options()
    for name in (*others, *BAYESIAN_ONLY):
        value = getattr(options, name)
        is_fixed_number = isinstance(value, float)
        if value != getattr(plain, name) and not is_fixed_number:
            raise ValueError(f"{method}() is not defined for {options.describe(name)}. Use fit().")
