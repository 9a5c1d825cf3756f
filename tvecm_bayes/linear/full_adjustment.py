"""Kuiper, Pennings and Meulenberg's test of which market's shock comes first."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.arguments import whole_number
from tvecm_bayes.core.result import Result
from tvecm_bayes.core.words import counted, percent
from tvecm_bayes.errors import DataError
from tvecm_bayes.linear.classical.likelihood import MaximumLikelihood
from tvecm_bayes.linear.classical.overlapping import Overlapping
from tvecm_bayes.linear.classical.wording import checked_level, p_text
from tvecm_bayes.linear.design import build_design
from tvecm_bayes.linear.options import Options

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class FullAdjustmentTest(Result):
    """The result of ``full_adjustment_test``.

    Attributes
    ----------
    regressions : dict of pandas.DataFrame
        By market, the test regression that has its change on the right: eq. 15 of the paper for
        the second market, and eq. 16 for the first.
    step, rows, rows_left_out : int
    hac_lags : int or None
        The Newey-West lags, or None for ordinary standard errors.
    critical_value : float
        The size beyond which a t ratio is significant at ``level``.
    slope, level : float
    period : str
    """

    regressions: dict[str, pd.DataFrame]
    step: int
    rows: int
    rows_left_out: int
    hac_lags: int | None
    critical_value: float
    slope: float
    level: float
    period: str
    _table: pd.DataFrame

    @property
    def orthogonal(self) -> str | None:
        """The market that the other follows in full, if that is rejected the other way round."""
        followed = self._table.index[self._table["p_value"] >= self.level]
        return str(followed[0]) if len(followed) == 1 else None

    @property
    def ordering(self) -> list[str] | None:
        """The markets, the orthogonal one first, as ``impulse_response`` takes them; or None."""
        first = self.orthogonal
        return None if first is None else [first, self._other(first)]

    def summary(self) -> pd.DataFrame:
        """Tabulate, for each market, the tests that the other one follows it in full.

        Returns
        -------
        pandas.DataFrame
            ``pass_through`` is the other market's move as a share of full adjustment.
            ``coefficient`` is the paper's phi, 0 under full adjustment, with its
            ``standard_error``, ``statistic`` and ``p_value``. ``adjustment`` and
            ``adjustment_p_value`` concern this market's own response to the gap in one period.
            ``joint_statistic`` and ``joint_p_value`` test that both coefficients are 0.

        Examples
        --------
        >>> tb.full_adjustment_test(oil, log=True).summary()["pass_through"].round(2).tolist()
        [0.87, 1.01]
        """
        return self._table.copy()

    def findings(self) -> list[str]:
        table, first, within = self._table, self.orthogonal, counted(self.step, self.period)
        if first is not None:
            verdict = (
                f"{first} is orthogonal: within {within} {self._other(first)} adjusts fully to it, "
                "and not the reverse."
            )
        elif (table["p_value"] < self.level).all():
            verdict = (
                f"Neither market is orthogonal: within {within} neither adjusts fully to the "
                "other. A longer step may tell them apart."
            )
        else:
            verdict = (
                f"Neither market can be called orthogonal: within {within} each may adjust fully "
                "to the other. A shorter step or more data may tell them apart."
            )
        evidence = [
            f"{self._other(market)} follows {market} by {percent(row['pass_through'])} (against "
            f"100%, {p_text(row['p_value'])})."
            for market, row in table.iterrows()
        ]
        paragraphs = [" ".join([verdict, *evidence])]
        if first is not None:
            joint = table.loc[first, "joint_p_value"]
            meaning = "is rejected, so it need not lead in the long run"
            if joint >= self.level:
                meaning = "is not rejected, so it may lead in both the short and the long run"
            paragraphs.append(
                f"That {first} is both orthogonal and weakly exogenous {meaning} ({p_text(joint)})."
            )
        errors = "ordinary" if self.hac_lags is None else f"Newey-West ({self.hac_lags} lags)"
        paragraphs.append(
            f"The tests are at {100 * self.level:g}%, with {errors} standard errors, on "
            f"{counted(self.rows, 'row')}; {self.rows_left_out:,} left out. They assume that the "
            "prices are cointegrated, and that one market does adjust fully within the step."
        )
        return paragraphs

    def plot(self, ax: Any = None) -> "Figure":
        """Plot each pass-through with its confidence interval, against full adjustment.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = tb.full_adjustment_test(oil, log=True).plot()
        """
        from tvecm_bayes.plots.linear_tests import full_adjustment

        return full_adjustment(self, ax)

    def _other(self, market: str) -> str:
        return str(self._table.index.drop(market)[0])

    def _displayed(self) -> pd.DataFrame:
        return super()._displayed().T


def full_adjustment_test(
    prices: Any,
    *,
    step: int = 1,
    log: bool = False,
    lags: int = 1,
    slope: float | str = 1.0,
    constant: str = "unrestricted",
    exog: Any = None,
    trend: bool = False,
    seasons: str | int | None = None,
    stretches: Any = None,
    hac_lags: int | None = None,
    level: float = 0.05,
) -> FullAdjustmentTest:
    """Test which of two markets adjusts fully to the other within a step.

    The change in the gap is regressed on each market's change in turn. If a market's change has no
    effect, the other follows it in full, and its shock can be ordered first. These are eqs. 7, 8,
    15 and 16 of Kuiper, Pennings and Meulenberg. Rows that lack a price are left out, and counted.

    Parameters
    ----------
    prices : DataFrame, ndarray or xarray object
        A row a period and two columns.
    step : int
        The periods within which adjustment is taken to be complete.
    log, lags, slope, constant, exog, trend, seasons, stretches
        As in ``VECM``. An estimated slope or constant is Johansen's, and is then taken as known.
    hac_lags : int, optional
        The lags of Newey-West standard errors. By default they are used above one step, with
        lags that grow with the step and the sample. 0 gives White's, which suit heavy tails.
    level : float
        The size of each test.

    Returns
    -------
    FullAdjustmentTest

    Examples
    --------
    >>> found = tb.full_adjustment_test(oil, log=True)
    >>> found.orthogonal, found.ordering
    ('WTI', ['WTI', 'Brent'])
    """
    step, level = whole_number("step", step, 1), checked_level(level)
    hac_lags = None if hac_lags is None else whole_number("hac_lags", hac_lags, 0)
    design = build_design(prices, Options.among(locals() | {"missing": "drop"}), exog, stretches)
    if len(design.markets) != 2:
        raise DataError(
            f"The test compares two markets, and the prices have {len(design.markets)}. Select two "
            "columns, or see tb.VECM(prices).fit().pass_through()."
        )
    estimate = MaximumLikelihood(design)
    vector = np.array([1.0, -estimate.slope])
    gap = -vector[1:], np.array([estimate.gap_constant])
    rows = Overlapping(design, step, gap, hac_lags)
    # Weak exogeneity concerns one period: over more, lagged changes carry the gap's effect across.
    single = rows if step == 1 else Overlapping(design, 1, gap, 0)
    tests = {name: _test(rows, single, vector, k, name) for k, name in enumerate(design.markets)}
    return FullAdjustmentTest(
        regressions={market: table for market, (table, _) in tests.items()},
        step=step,
        rows=len(rows.rows),
        rows_left_out=design.possible_rows - (step - 1) - len(rows.rows),
        hac_lags=rows.hac_lags,
        critical_value=rows.critical_value(level),
        slope=estimate.slope,
        level=level,
        period=design.prices.calendar.period,
        _table=pd.DataFrame([row for _, row in tests.values()], pd.Index(tests, name="market")),
    )


def _test(
    rows: Overlapping, single: Overlapping, vector: Floats, source: int, market: str
) -> tuple[pd.DataFrame, dict[str, float]]:
    """Return the test regression with this market's change on the right, and its summary."""
    own, follower = rows.changes[:, source], 1 - source
    conditional = rows.regress(rows.changes @ vector / vector[follower], own)
    marginal = single.regress(single.changes[:, source])
    # Boswijk and Urbain's Wald test. The two regressions' errors are orthogonal by construction,
    # but not at leads and lags where the rows overlap.
    ratios, correlation = (
        np.array(
            [conditional.statistic[0] * rows.shrinkage, marginal.statistic[0] * single.shrinkage]
        ),
        np.eye(2),
    )
    if rows.hac_lags is not None:
        both = rows.newey_west(
            np.column_stack([conditional.influence[:, 0], marginal.influence[:, 0]])
        )
        correlation = both / np.sqrt(np.outer(both.diagonal(), both.diagonal()))
    joint = ratios @ np.linalg.solve(correlation, ratios)
    terms, columns = [f"change in {market}", *rows.terms], list(conditional._fields[:4])
    return pd.DataFrame(np.transpose(conditional[:4]), terms, columns), {
        "pass_through": 1 - conditional.estimate[0] * vector[follower] / vector[source],
        "coefficient": conditional.estimate[0],
        "standard_error": conditional.standard_error[0],
        "statistic": conditional.statistic[0],
        "p_value": conditional.p_value[0],
        "adjustment": marginal.estimate[0],
        "adjustment_p_value": marginal.p_value[0],
        "joint_statistic": joint,
        "joint_p_value": fdtrc(2, rows.degrees_of_freedom, joint / 2),
    }
