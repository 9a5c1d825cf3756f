"""Is a constant equilibrium in doubt?

Each kind of movement is added to an autoregression of the gap. Its gain in fit is compared with
those in series simulated from the plain autoregression, with the data's own holes and shocks'
sizes (a wild bootstrap), since a persistent gap wanders as if its level had moved.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.core.diagnostics import CAUTION, Check, check
from tvecm_bayes.core.robust import outlier_weights
from tvecm_bayes.parts.equilibrium import Equilibrium
from tvecm_bayes.parts.part import Sample

_SIMULATIONS, _LEVEL, _FEWEST_ROWS, _MOST_ROWS, _TRIM = 199, 0.02, 30, 5000, 0.1


def equilibrium_check(
    sample: Sample, gaps: Floats, part: Equilibrium | None, seasons: str | int | None
) -> Iterator[Check]:
    """Check gaps by (period, gap), net of any offset that the model already has.

    ``seasons`` is the model's option. Yearly ones let the gap's level follow the season already.
    """
    found, has = {}, {*(part.kinds if part else ())} - {"shift"}
    if seasons not in (None, "weekday"):
        has.add("season")
    for gap in gaps.T:
        rows = sample.rows[sample.rows >= 2][-_MOST_ROWS:]
        rows = rows[~np.isnan(gap[rows] + gap[rows - 1] + gap[rows - 2])]
        if len(rows) >= _FEWEST_ROWS:
            for kind, (p, score) in _tests(gap, rows, sample.dates).items():
                if kind not in has:
                    found[min(p * gaps.shape[1], 1.0), -score] = kind
    if not found:
        return
    (p, _), kind = min(found.items())
    moves = {"shift": "a shift", "drift": "a drift", "season": "a yearly cycle"}[kind]
    option = "more shifts" if part and kind in part.kinds else f"equilibrium={kind!r}"
    clearest = f"The clearest {'further ' * bool(part)}movement in the gap's level"
    finding = f"{clearest} is {moves} (p = {p:.2g})."
    advice = f"A level that moves makes adjustment look slower than it is. Try {option}."
    yield check("constant equilibrium", p <= _LEVEL, CAUTION, finding, advice)


def _tests(gap: Floats, rows: Integers, dates: pd.Index) -> dict[str, tuple[float, float]]:
    """Return each kind's p-value, and its statistic in standard deviations of the simulated."""
    regressors = np.c_[np.ones(len(rows)), gap[rows - 1], gap[rows - 2]]
    effects = np.linalg.lstsq(regressors, gap[rows])[0]
    shocks = gap[rows] - regressors @ effects
    weight = np.sqrt(outlier_weights(shocks[:, None]))
    if np.abs(np.roots([1, *-effects[1:]])).max() > 1:
        effects = np.array([0.0, 1.0, 0.0])
    rng, first = np.random.default_rng(0), rows[0] - 2
    sizes = rng.choice(shocks * weight, rows[-1] + 1 - first + 50)
    sizes[rows - first + 50] = shocks * weight
    signed = sizes * rng.choice([-1, 1], (_SIMULATIONS, len(sizes)))
    simulated = lfilter([1], [1, *-effects[1:]], signed)[:, 50:]
    series = np.vstack([gap[first : rows[-1] + 1], simulated])
    weights = np.vstack([weight, np.ones((_SIMULATIONS, len(rows)))])
    columns = np.stack([weights, *(weights * series[:, rows - first - k] for k in (1, 2, 0))], -1)
    basis = np.linalg.qr(columns)[0]  # its last column is the residuals, of length 1

    time = (rows - first) / (rows[-1] - first)
    terms = {"drift": np.cos(np.pi * np.outer(time, [1, 2, 3, 4]))}
    if isinstance(dates, pd.DatetimeIndex) and np.ptp(dates.year) > 2 and dates.month.nunique() > 2:
        angle = 2 * np.pi * dates.day_of_year.to_numpy()[rows] / 365.25
        terms["season"] = np.c_[np.cos(angle), np.sin(angle)]
    shares = {}
    for kind, added in terms.items():
        added = weights[..., None] * added
        cross = basis.mT @ added
        rest = added.mT @ added - cross[:, :3].mT @ cross[:, :3]
        shares[kind] = (cross[:, 3:] @ np.linalg.pinv(rest) @ cross[:, 3:].mT).ravel()
    inside = slice(int(_TRIM * len(rows)), int((1 - _TRIM) * len(rows)))
    sums = (basis * weights[..., None]).cumsum(axis=1)[:, inside] ** 2
    rest = (weights**2).cumsum(axis=1)[:, inside] - sums[..., :3].sum(axis=-1)
    shares["shift"] = (sums[..., 3] / rest).max(axis=1)
    return {
        kind: (float((each >= each[0]).mean()), float((each[0] - each[1:].mean()) / each[1:].std()))
        for kind, each in shares.items()
    }
