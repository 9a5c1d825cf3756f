"""What a threshold fit can say about its regimes."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tvecm_bayes.arrays import Floats, Integers, Seed
from tvecm_bayes.core.arguments import finite_number, whole_number
from tvecm_bayes.core.fit import generator
from tvecm_bayes.correction.system import SystemFit
from tvecm_bayes.threshold import half_life, measures, support
from tvecm_bayes.threshold.parameters import reported_thresholds
from tvecm_bayes.threshold.prior_values import prior_values
from tvecm_bayes.threshold.transition import ThresholdTransition

if TYPE_CHECKING:
    from tvecm_bayes.threshold.model import TVECM  # noqa: F401

_DRAWS_FOR_REGIMES = 1000


class MeasuredFit(SystemFit["TVECM"]):
    """The measures of a ``TVECMFit``."""

    _transition: ThresholdTransition

    @cached_property
    def log_bayes_factor(self) -> float | None:
        """The log Bayes factor against linear adjustment with the same priors and errors.

        It is exact where the engine is. From the compiled sampler it is an estimate, good to
        about 0.3 up to a value of 5; above that it shows only that support is strong. It is None
        for priors that need PyMC's samplers.

        Examples
        --------
        >>> abs(fit.log_bayes_factor) < 1  # these prices cannot tell
        True
        """
        return support.log_bayes_factor(self._estimate)

    def regime_probabilities(self) -> pd.DataFrame:
        """Return the posterior probability of each regime in each period.

        A period's regime is the one that governs its price change, so by default it follows the
        previous period's gap.

        Returns
        -------
        pandas.DataFrame
            A row a period that the model explains, and a column a regime.

        Examples
        --------
        >>> bool(np.allclose(fit.regime_probabilities().sum(axis=1), 1))
        True
        """
        dates = self._periods.prices.calendar.index[self._periods.rows]
        return pd.DataFrame(self._regimes[0], dates, self._regime_names)

    def regime_shares(self) -> measures.RegimeShares:
        """Return the posterior of the share of time in each regime, and outside the band.

        Returns
        -------
        RegimeShares

        Examples
        --------
        >>> fit.regime_shares().draws.dims
        ('draw', 'regime')
        """
        return measures.regime_shares(self)

    def asymmetry(self) -> measures.Asymmetry:
        """Compare how fast the gap closes in the upper and in the lower regime.

        Returns
        -------
        Asymmetry

        Examples
        --------
        >>> 0 <= fit.asymmetry().probability <= 1
        True
        """
        return measures.asymmetry(self)

    def conditions(self) -> measures.Conditions:
        """Return the probability that the outer regimes behave as arbitrage should.

        These are the conditions of Greb et al.: total adjustment lies between 0 and 2 (stable)
        or 0 and 1 (no overshoot), and neither market moves to widen the gap. "Not explosive"
        takes the lagged changes into account too.

        Returns
        -------
        Conditions

        Examples
        --------
        >>> list(fit.conditions().summary().index[:2])
        ['stable', 'no overshoot']
        """
        return measures.conditions(self)

    def half_life_by_gap(
        self,
        gaps: Any = None,
        *,
        usual_gap: float | None = None,
        horizon: int = 60,
        draws: int = 200,
        paths: int = 50,
        random_seed: Seed = None,
    ) -> half_life.HalfLifeByGap:
        """Find how long gaps of different sizes last, with lags, shocks and changes of regime.

        Futures start from prices at rest with each gap. The half-life is the time until their
        mean gap has come half way to that of futures that start from the usual gap.

        Parameters
        ----------
        gaps : array_like, optional
            The default spans the data.
        usual_gap : float, optional
            The default is the data's median.
        horizon : int
            Longer half-lives are reported as infinite.
        draws, paths : int
            Posterior draws, and futures for each.
        random_seed : int or numpy.random.Generator, optional

        Returns
        -------
        HalfLifeByGap

        Examples
        --------
        >>> fit.half_life_by_gap([-0.15, 0.1, 0.2], random_seed=1).draws.shape
        (200, 3)
        """
        return half_life.half_life_by_gap(
            self,
            gaps,
            None if usual_gap is None else finite_number("usual_gap", usual_gap),
            whole_number("horizon", horizon, 1),
            self._spread_out(whole_number("draws", draws, 1)),
            whole_number("paths", paths, 1),
            generator(random_seed),
        )

    @property
    def _regime_names(self) -> list[str]:
        return self.model._design.options.regime_names

    @cached_property
    def _regimes(self) -> tuple[Floats, Integers]:
        """Each row's regime probabilities, and each draw's rows in each regime."""
        rows, regimes = self._periods.rows, np.arange(self.model.regimes)
        draws = self._spread_out(_DRAWS_FOR_REGIMES)
        transition, by_row, by_draw = self._transition.take(draws), 0, []
        for part in transition.batches(len(rows)):
            regime = transition.take(part).regime(self._price_draws(draws[part]), rows)
            is_in = regime == regimes[:, None, None]
            by_row = by_row + is_in.sum(axis=1).T
            by_draw.append(is_in.sum(axis=2).T)
        return np.divide(by_row, len(draws)), np.concatenate(by_draw)

    @property
    def _regime_counts(self) -> Integers:
        return self._regimes[1]

    def _prior_thresholds(self, count: int = 20_000) -> Floats:
        """Return draws of ``threshold`` from its prior, at the posterior's slopes."""
        design, prior = self.model._design, self.model._priors.threshold
        rng, ends = np.random.default_rng(0), 1 + design.options.thresholds_move
        free = prior.draw(rng, count * ends).reshape(count, ends, -1)
        slopes = np.resize(self._transition.slope, count)
        return reported_thresholds(self.model._priors, free, slopes)["threshold"]

    def _gap_map(self) -> tuple[Floats, Floats]:
        """Return, by draw, the scale and shift that take the user's gap to that of the priors."""
        options, turn = self.model._design.options, self.model._priors.turn
        slope = self._transition.slope[:, 0]
        return turn.scale(slope), turn.shift(slope, options.gap_constant) * options.has_intercept

    def _prior_values(self) -> dict[str, Floats]:
        return super()._prior_values() | prior_values(self)
