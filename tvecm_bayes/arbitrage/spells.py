"""Does a verdict hang on one short spell?

Importance sampling finds the spell that the verdict owes most to. Its weights have heavy tails, so
it only raises the suspicion, and the model is then fitted without that spell.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy import special

from tvecm_bayes.arbitrage.design import Design
from tvecm_bayes.arbitrage.draws import Draws
from tvecm_bayes.arrays import Floats
from tvecm_bayes.engines.evidence import DECISIVE_ODDS, Evidence

_LENGTH = 0.05  # as a share of the periods
_FEWEST_QUOTES = 40
_DRAWS = 256
# Any verdict near the bar falls under it without its best spell. An odd one is worth far more.
_ODD = float(np.log(20))
_SLACK = 0.5  # for the error of the importance sampling


def suspect(found: Mapping[str, Draws], evidence: Evidence, gap: Evidence) -> slice | None:
    """Return the periods without which a verdict of a link may fall, if there are any.

    They are sought in the evidence of the gap alone, which has a density for each period.
    """
    design = found[evidence.leader].design
    if evidence.verdict not in ("band", "linear") or design.used.sum() < _FEWEST_QUOTES:
        return None
    totals = [_running_log_density(found[name].thinned(_DRAWS)) for name in evidence.names]
    length = round(_LENGTH * len(design.gap))
    gains = [special.logsumexp(each[:-length] - each[length:], axis=1) for each in totals]
    without, leader = gap.log[:, None] + gains, evidence.names.index(evidence.leader)
    odds = without[leader] - special.logsumexp(np.delete(without, leader, axis=0), axis=0)
    if not hangs(gap.log_odds_on(evidence.leader), odds.min() - _SLACK):
        return None
    # Of the spells that overlap that one, take the one that holds the most unusual gaps: the
    # quotes that are left would otherwise still tell of them.
    distance = np.nan_to_num(np.abs(design.gap - design.baseline)).cumsum()
    unusual = np.r_[distance[length], distance[length + 1 :] - distance[: -length - 1]]
    first = int(
        np.where(np.abs(np.arange(len(odds)) - odds.argmin()) <= length, unusual, -1.0).argmax()
    )
    return slice(first, first + length + 1)


def hangs(log_odds: float, without: float) -> bool:
    """Say whether a spell is odd and decisive, given the leader's log odds with it and without."""
    return bool(without < min(np.log(DECISIVE_ODDS), log_odds - _ODD))


def prices_without(design: Design, spell: slice) -> pd.DataFrame:
    given, calendar = design.prices.given, design.prices.calendar
    numbers = np.arange(len(given), dtype=float)
    left_out = calendar.place(given.index, numbers[:, None])[design.first :][spell]
    return given.mask(np.tile(np.isin(numbers, left_out)[:, None], 2))


def _running_log_density(draws: Draws) -> Floats:
    """Return the log density of the quotes up to each period, by (period, draw)."""
    found = np.zeros((len(draws.design.gap), len(draws)))
    for part, _, _, outcome in draws.histories():
        found[1:, part] = np.log(outcome.density[1:])
    return found.cumsum(axis=0)
