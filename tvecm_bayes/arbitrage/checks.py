"""What the prices support: a band's edges and width, the residuals, and a verdict without a spell.

Importance sampling finds the spell that the verdict owes most to. Its weights have heavy tails, so
it only raises the suspicion, and the model is then fitted without that spell.
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import special, stats

from tvecm_bayes.arbitrage.design import Design
from tvecm_bayes.arbitrage.draws import Draws, Paths, draw_paths
from tvecm_bayes.arrays import Booleans, Floats
from tvecm_bayes.core.diagnostics import CAUTION, Check, check, ljung_box
from tvecm_bayes.core.words import counted, p_text
from tvecm_bayes.engines.evidence import DECISIVE_ODDS, Evidence
from tvecm_bayes.engines.target import Quantiles

SURE = 0.95
_LEVELS = np.array([0.05, 0.95])
_NARROWING = 0.4  # of the prior's range, in logs: the prior then has under a sixth of the weight
AT_EDGE, _AWAY = 0.9, 0.5  # of the half-width
FEWEST_VISITS, _LEAST_TIME = 4, 0.03


def is_incidental(draws: Draws) -> Booleans:
    """Mark each edge that the gap met on few occasions, and briefly.

    Any gap has a highest peak or two, and a wall placed there fits them well.
    """
    paths, found = draw_paths(draws.thinned(32), np.random.default_rng(0)), []
    for edge in paths.lower, paths.upper:
        counts = []
        for place in (paths.deviation / edge)[np.isfinite(edge[:, 0])][:, draws.design.used]:
            at_edge = place[(place > AT_EDGE) | (place < _AWAY)] > AT_EDGE
            visits = (np.diff(at_edge.astype(int), prepend=0) > 0).sum()
            counts.append(visits < FEWEST_VISITS and at_edge.sum() < _LEAST_TIME * len(place))
        found.append(2 * sum(counts) > len(counts))
    return np.array(found)


class Extent(NamedTuple):
    edge_chances: Floats  # that there is a lower edge, and an upper one
    widest: float  # with probability SURE, if there are two edges
    is_narrowed: bool  # the prices say far more of that width than the prior does

    @classmethod
    def of(cls, thresholds: Floats, prior: Quantiles) -> Self:
        """``thresholds`` are by (draw, boundary)."""
        exists = np.isfinite(thresholds)
        widths = np.diff(thresholds[exists.all(axis=1)])
        if not widths.size:
            return cls(exists.mean(axis=0), np.inf, False)
        before = np.log(prior("band_width", _LEVELS))
        after = np.log(np.quantile(widths, _LEVELS))
        is_narrowed = bool(np.ptp(after) < _NARROWING * np.ptp(before))
        return cls(exists.mean(axis=0), float(np.quantile(widths, SURE)), is_narrowed)

    @property
    def is_open(self) -> bool:
        """Whether an edge has not earned its place."""
        return bool(self.edge_chances.min() < SURE)

    @property
    def has_width(self) -> bool:
        return self.is_narrowed and not self.is_open


_LEVEL = 0.01
_TESTED_DRAWS = 9


def band_checks(paths: Paths, extent: Extent, design: Design) -> Iterator[Check]:
    places = (paths.deviation / edge for edge in (paths.lower, paths.upper))
    visits = np.array(
        [np.median((place[:, design.used] > AT_EDGE).sum(axis=1)) for place in places]
    )
    finding = (
        f"The gap is near or beyond the band's lower edge in {counted(visits[0], design.period)}, "
        f"and its upper edge in {visits[1]:,.0f}."
    )
    advice = "An edge that is hardly reached may lie much further out: read the width as a minimum."
    is_rare = (visits < FEWEST_VISITS) & (extent.edge_chances >= SURE)
    yield check("visits to the edges", is_rare.any(), CAUTION, finding, advice)
    if not extent.is_open:
        amount = "far" if extent.is_narrowed else "little"
        finding = f"The prices say {amount} more of the band's width than its prior does."
        advice = "Do not report the width or the edges as estimates."
        yield check("width", not extent.is_narrowed, CAUTION, finding, advice)


def residual_checks(paths: Paths) -> Iterator[Check]:
    surprises = paths.surprise[:: -(-len(paths.surprise) // _TESTED_DRAWS)]
    for name, values, subject, advice in (
        (
            "autocorrelation",
            surprises,
            "surprises",
            "The gap has dynamics that no explanation here covers. See what tb.TVECM finds with "
            "lags, or use a lower frequency.",
        ),
        (
            "volatility",
            np.abs(surprises),
            "sizes of the surprises",
            "Calm and rough spells are not fully captured, so intervals may be too narrow.",
        ),
    ):
        p = np.median([_p_value(each) for each in values])
        finding = f"Ljung-Box on the {subject}: {p_text(p)}."
        yield check(name, p < _LEVEL, CAUTION, finding, advice)


def _p_value(values: Floats) -> float:
    """Test normal scores of ranks, which keep the test's size under heavy tails."""
    count = int((~np.isnan(values)).sum())
    if count < 5:
        return 1.0
    scores = stats.norm.ppf(stats.rankdata(values, nan_policy="omit") / (count + 1))
    return ljung_box(scores, min(count // 5, 12))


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
