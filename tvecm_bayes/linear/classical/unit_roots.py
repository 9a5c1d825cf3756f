"""Unit-root tests of each price, of its changes and of each gap."""

from collections.abc import Iterator

import numpy as np

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.linear.classical.hypothesis import Hypothesis
from tvecm_bayes.linear.design import Design
from tvecm_bayes.linear.options import NO_CONSTANT

_SHORTEST_RUN = 20


def unit_root_tests(design: Design, with_a_lag: Design) -> Iterator[Hypothesis]:
    """``with_a_lag`` has at least one lag, and so the rows in which changes can be tested."""
    options, prices = design.options, design.prices.values
    terms = "ct" if options.trend else "c"
    gaps = design.dynamics.gaps(prices, design.slope, np.zeros(len(design.gap_names)))
    series = [(name, values, terms) for name, values in zip(design.markets, prices.T, strict=True)]
    gap_terms = "n" if options.constant == NO_CONSTANT else terms
    series += [(_gap_name(design, k), values, gap_terms) for k, values in enumerate(gaps.T)]
    for name, values, own_terms in series:
        yield _dickey_fuller(name, values, design.complete_rows, options.lags, own_terms)
    for name, change in zip(design.markets, np.diff(prices, axis=0, prepend=np.nan).T, strict=True):
        rows, lags = with_a_lag.complete_rows, with_a_lag.options.lags - 1
        yield _dickey_fuller(f"change in {name}", change, rows, lags, "c")
    for test in ("DF-GLS", "KPSS"):
        for name, values, _ in series:
            yield _from_arch(test, name, _longest_run(values, design), options.lags, terms)


def gap_subjects(design: Design) -> list[str]:
    return [_gap_name(design, k) for k in range(len(design.gap_names))]


def _gap_name(design: Design, gap: int) -> str:
    name = design.terms[gap]
    return f"the {name}" if name in design.markets else name


def _dickey_fuller(name: str, values: Floats, rows: Integers, lags: int, terms: str) -> Hypothesis:
    """Run the regression on the complete rows: the libraries' own need an unbroken series."""
    from statsmodels.regression.linear_model import OLS
    from statsmodels.tsa.adfvalues import mackinnoncrit, mackinnonp

    changes = [values[rows - lag] - values[rows - lag - 1] for lag in range(lags + 1)]
    fixed = np.vander(rows / rows[-1], {"n": 0, "c": 1, "ct": 2}[terms])
    unit = changes[0].std()
    regressors = np.column_stack([np.column_stack([values[rows - 1], *changes[1:]]) / unit, fixed])
    statistic = float(OLS(changes[0] / unit, regressors).fit().tvalues[0])
    critical = mackinnoncrit(1, terms, len(rows))[1]
    p_value = mackinnonp(statistic, terms)
    return Hypothesis("ADF", name, "unit root", statistic, p_value, critical, len(rows))


def _from_arch(test: str, name: str, values: Floats, lags: int, terms: str) -> Hypothesis:
    from arch.unitroot import DFGLS, KPSS

    null = "unit root" if test == "DF-GLS" else "stationary"
    changes = np.diff(values)
    if len(values) < _SHORTEST_RUN + 2 * lags or np.count_nonzero(changes) <= 2 * lags + 2:
        return Hypothesis(test, name, null, np.nan, np.nan, np.nan, len(values))
    scaled = values / changes.std()
    found = DFGLS(scaled, lags, terms) if test == "DF-GLS" else KPSS(scaled, trend=terms)
    critical = found.critical_values["5%"]
    return Hypothesis(test, name, null, found.stat, found.pvalue, critical, found.nobs)


def _longest_run(values: Floats, design: Design) -> Floats:
    pieces = [
        values[stretch][run]
        for stretch in design.stretches
        for run in np.ma.clump_unmasked(np.ma.masked_invalid(values[stretch]))
    ]
    return max(pieces, key=len)
