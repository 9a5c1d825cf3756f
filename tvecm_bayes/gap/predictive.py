"""What a gap model's fit predicts, where the Kalman filter or a linear recursion is exact.

``GapFit`` lists these functions as its methods.
"""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special, stats

from tvecm_bayes.analysis import updating
from tvecm_bayes.analysis.filtering import quote_densities
from tvecm_bayes.analysis.forecast import Forecast, outside_values
from tvecm_bayes.analysis.law import Ahead
from tvecm_bayes.analysis.responses import ImpulseResponse
from tvecm_bayes.arrays import Booleans, Floats, Integers, Seed
from tvecm_bayes.classical.arma import regress
from tvecm_bayes.core import kalman
from tvecm_bayes.core.arguments import whole_number
from tvecm_bayes.core.checks import price_statistics
from tvecm_bayes.core.fit import generator
from tvecm_bayes.core.summary import pooled
from tvecm_bayes.gap import arma
from tvecm_bayes.gap.design import Design, discounted_leads
from tvecm_bayes.gap.equation import GapLaw, new_shocks, noise_of, second_price_part
from tvecm_bayes.gap.parameters import filter_form, gap_mean
from tvecm_bayes.parts.equilibrium import split_setting
from tvecm_bayes.parts.part import Values

if TYPE_CHECKING:
    from tvecm_bayes.gap.fit import GapFit

_NODES = np.linspace(0, 1, 40)
_LEAD_REACH = 30  # periods beyond a forecast in which the second price's changes still count


class OneStep(NamedTuple):
    """Prediction errors by (draw, known gap). Each is a shock plus a normal error in the state."""

    errors: Floats
    shock_scale: Floats
    state_variance: Floats  # 0 where the quotes before reveal the state
    tails: Floats | None  # the shocks' degrees of freedom, by (draw, 1)

    def log_density(self) -> Floats:
        errors, scale = self.errors, self.shock_scale
        if self.tails is None:
            return stats.norm.logpdf(errors, 0, np.sqrt(scale**2 + self.state_variance))
        density = stats.t.logpdf(errors, self.tails, 0, scale)
        for row, (unit, variance) in enumerate(zip(scale, self.state_variance, strict=True)):
            if (wide := variance > 1e-6 * unit**2).any():
                standard = errors[row, wide] / unit[wide], variance[wide] / unit[wide] ** 2
                density[row, wide] = _convolved(*standard, self.tails[row]) - np.log(unit[wide])
        return density

    def draw_errors(self, rng: np.random.Generator) -> Floats:
        shape = self.errors.shape
        shocks = rng.normal(size=shape) if self.tails is None else rng.standard_t(self.tails, shape)
        return self.shock_scale * shocks + rng.normal(0, np.sqrt(self.state_variance))


def one_step(design: Design, found: Values, rng: np.random.Generator) -> OneStep:
    """Filter a design whose data are those that the draws were fitted to, or run on.

    Earlier Student-t shocks enter the filter as normal ones, with mixing variances drawn given the
    filled series.
    """
    (ar, ma), noise = filter_form(design, found), noise_of(design, found)
    scale, tails = found["shock_scale"][:, None], found.get("degrees_of_freedom")
    own, filled = np.ones_like(noise) * found.get("volatility", 1.0) ** 2, ~np.isnan(noise[0])
    errors, total, mixed = np.empty_like(noise), np.empty_like(noise), own.copy()

    def run(row: int, seen: Booleans) -> None:
        system = ar[row], ma[row], design.regimes, seen
        start = kalman.start_covariance(system, kalman.FINITE_PAST)
        gain, precision, _ = kalman.gains(system, mixed[row], start, 0)
        kalman.innovations(system, gain, noise[row], False, errors[row])
        total[row] = 1 / np.where(seen, precision, 1.0)

    for row in range(len(ar)):
        if tails is not None:
            run(row, filled)
            squares = (errors[row] / scale[row]) ** 2 / total[row]
            mixed[row] *= (tails[row] + squares) / rng.chisquare(tails[row] + filled)
        run(row, design.seen)
    seen, tails = design.seen, None if tails is None else tails[:, None]
    state_variance = scale**2 * (total - mixed)[:, seen].clip(0)
    return OneStep(errors[:, seen], scale * np.sqrt(own[:, seen]), state_variance, tails)


def _convolved(errors: Floats, variance: Floats, tails: Floats) -> Floats:
    """Return the log density of a standard Student-t plus a normal.

    This is the trapezoid rule over the logarithm of the inverse-gamma mixing variance.
    """
    half, low = tails / 2, -5 * np.sqrt(2 / tails)
    width = (np.log1p(errors**2 / tails) + 6 / half - 2 * low)[:, None]
    logs = low + width * _NODES
    mixing = np.exp(logs)
    total = variance[:, None] + mixing
    terms = -half * (logs + 1 / mixing) - (errors[:, None] ** 2 / total + np.log(total)) / 2
    top = terms.max(axis=1, keepdims=True)
    integral = top + np.log(np.exp(terms - top).sum(axis=1, keepdims=True) * width * _NODES[1])
    return integral[:, 0] + half * np.log(half) - special.gammaln(half) - np.log(2 * np.pi) / 2


def log_density(
    fit: "GapFit[Any]",
    design: Design,
    dates: pd.Index,
    rng: np.random.Generator,
    given: str | None = None,
) -> Floats:
    """A gap model is always of the first price given the second."""
    if design.regime_names != fit._design.regime_names:
        raise ValueError("Every period must begin before the holdout. Lower holdout.")
    design, later, outside = design.centred_as(fit._design), slice(len(fit._design.seen), None), {}
    if (table := split_setting(design.part_options.get("equilibrium"))[1]) is not None:
        outside["equilibrium"] = design.prices.align(table, "equilibrium")[design.every][later]
    inputs = fit._design.parts.continued(fit._pooled, design.dates[later], outside, rng)
    found = fit._pooled | inputs
    density = one_step(design, found, rng).log_density()
    if quotes := design.parts.quotes_like(fit._design.parts):
        law = GapLaw.on(design, found)
        rows = law.rows[design.seen[law.rows]]
        density[:, -len(rows) :] = quote_densities(law, quotes, rows[:0], rng)[:, rows]
    density -= design.prices.log * design.prices.values[design.every, 0][design.seen]
    return density[:, design.dates[design.seen].get_indexer(dates)]


def predictions(fit: "GapFit[Any]", rng: np.random.Generator) -> Floats:
    design, ahead = fit._design, one_step(fit._design, fit._pooled, rng)
    if not (quotes := fit._design.parts.quotes):
        return design.response[design.seen] - ahead.errors + ahead.draw_errors(rng)
    true = fit._pooled["state"][:, design.seen] - ahead.errors + ahead.draw_errors(rng)
    before = np.r_[design.response[design.seen][0], design.response[design.seen][:-1]]
    return quotes.recorded(true[..., None], fit._pooled, rng, before[:, None])[..., 0]


def predictions_of_prices(fit: "GapFit[Any]", draws: Integers, rng: np.random.Generator) -> Ahead:
    design, own = fit._design, updating.filtered(fit, draws, rng)
    found = Ahead.empty((len(draws), *design.prices.values.shape))
    found.expected[:, design.every, 0] = own.expected[..., 0] + design.subtracted
    found.simulated[:, design.every, 0] = own.simulated[..., 0] + design.subtracted
    found.log_density[:, design.every] = own.log_density
    return found


def residuals_at(design: Design, found: Values) -> pd.Series:
    noise = found["state"].mean(axis=0) - gap_mean(design, found).mean(axis=0)
    ar, ma = (part.mean(axis=0, keepdims=True) for part in filter_form(design, found))
    pushing = list(design.regressors[design.in_shock[:-1]])
    own: Any = {"regimes": design.regimes, "in_shock": [True] * len(pushing) + [False]}
    (errors,) = regress(
        ar, ma, design.seen, [*pushing, noise], doublings=kalman.FINITE_PAST, **own
    ).innovations
    if "volatility" in found:
        errors *= (1 / found["volatility"]).mean(axis=0)
    return pd.Series(np.where(design.seen, errors, np.nan), design.dates, name=design.name)


def forecast(
    fit: "GapFit[Any]",
    steps: int = 12,
    *,
    exog: Any = None,
    equilibrium: Any = None,
    random_seed: Seed = None,
) -> Forecast:
    """Simulate the gap after the last date, a path for each posterior draw.

    Parameters
    ----------
    steps : int
        Under ``every=k``, a step is k periods.
    exog, equilibrium : DataFrame, Series or ndarray, optional
        The regressors' future values, by date or a row a step. They are needed unless the
        model's own series reach that far.
    random_seed : int or numpy.random.Generator, optional

    Returns
    -------
    Forecast
        Of the gap, on the model's scale.

    Examples
    --------
    >>> fit = tb.GapAR(oil, log=True).fit(random_seed=1)
    >>> fit.forecast(6, random_seed=1).draws.shape
    (4, 1000, 6)
    """
    design, steps = fit._design, whole_number("steps", steps, 1)
    rng, stride = generator(random_seed), design.every.step
    calendar = design.prices.calendar.future(steps * stride)
    ahead = np.arange(len(calendar.index))[design.every][len(design.response) :][:steps]
    tables = fit.model.exog, split_setting(design.part_options.get("equilibrium"))[1]
    given = {"exog": exog, "equilibrium": equilibrium}
    own = {k: (table, ahead) for k, table in zip(given, tables, strict=True) if table is not None}
    later = {name: values[ahead] for name, values in outside_values(own, given, calendar).items()}
    inputs = design.parts.continued(fit._pooled, calendar.index[ahead], later, rng)
    regressors = later.get("exog", np.empty((steps, 0))).T
    gaps = _future_gaps(design, fit._pooled | inputs, regressors, rng)
    draws = fit._by_chain("gap", gaps, {"time": calendar.index[ahead]})
    notes = []
    if design.regime_names:
        notes.append(f"Persistence stays that of {design.regime_names[design.regimes[-1]]}.")
    if not design.seen[-1]:
        notes.append(f"The gap was last seen in {design.label(design.dates[design.seen][-1])}.")
    return Forecast(draws, fit._gap.to_frame(), fit._step, notes=tuple(notes))


def _future_gaps(design: Design, found: Values, exog: Floats, rng: np.random.Generator) -> Floats:
    """Return the gap by (draw, step). ``exog``, by (regressor, step), also gives the steps."""
    (ar, ma), length, steps = filter_form(design, found), len(design.response), exog.shape[1]
    size, mean = design.state_size, gap_mean(design, found, exog)
    ar = np.ascontiguousarray(ar[:, design.regimes[-1:]])
    recent = (found["state"][:, -size:] - mean[:, length - size : length])[:, ::-1]
    start = arma.last_state(ar[:, 0], ma, recent, found.get("last_shock", np.zeros((len(ar), 0))))
    shocks = new_shocks(found, steps, rng)
    if "pass_through" in found:  # the second price's changes are resampled from its past
        past, lags = design.terms["pass_through"].columns[0], found["pass_through"].shape[1]
        later = rng.choice(past[1:][design.seen[1:]], (len(ar), steps + _LEAD_REACH))
        changes = np.c_[np.tile(past[-lags:], (len(ar), 1)), later]
        for lag in range(lags):
            shocks += found["pass_through"][:, [lag]] * changes[:, lags - lag :][:, :steps]
        if "leads" in found:
            shocks += np.einsum("dk,kdt->dt", found["leads"], discounted_leads(later)[..., :steps])
    regimes = np.zeros(steps + size, np.int64)
    return mean[:, length:] + kalman.simulate(ar, ma, regimes, start, shocks)


def unit_responses(design: Design, found: Values, horizon: int) -> Floats:
    """Return what is left of a unit shock, by (draw, period of persistence, horizon)."""
    ar, ma = filter_form(design, found)
    onsets = np.zeros(len(ar), np.int64)
    each = [kalman.responses(own.copy(), ma, onsets, horizon + 1) for own in ar.swapaxes(0, 1)]
    return np.stack(each, axis=1)


def responses(
    fit: "GapFit[Any]",
    horizon: int,
    sizes: Floats,
    units: str,
    ordering: Sequence[str] | None,
    draws: Integers,
    paths: int,
    rng: np.random.Generator,
) -> ImpulseResponse:
    if ordering is not None:
        raise ValueError("A gap model has one shock, to the gap. Leave ordering out.")
    names = list(fit._design.regime_names)
    found = fit._draws_at(draws)
    unit = unit_responses(fit._design, found, horizon)
    if units == "scale":
        unit *= found["shock_scale"][:, None, None]
    coords = {"draw": np.arange(len(draws)), "period": names or [""], "shock": ["gap"]}
    coords |= {"size": sizes, "response": ["gap"], "horizon": np.arange(horizon + 1)}
    effects = unit[:, :, None, None, None] * sizes[:, None, None]
    effect = xr.DataArray(effects, coords, name="effect")
    effect = effect if names else effect.squeeze("period", drop=True)
    return ImpulseResponse(effect, fit._step, units, None, fit._design.prices.log, 0)


def histories(fit: "GapFit[Any]", draws: Integers, rng: np.random.Generator) -> Floats:
    return GapLaw.on(fit._design, fit._draws_at(draws)).histories(rng)[:, fit._design.seen]


def prior_histories(fit: "GapFit[Any]", count: int, rng: np.random.Generator) -> Floats:
    predicted = fit.model.prior_predictive(count, random_seed=rng)["prior_predictive"]
    return pooled(predicted[fit._design.observed_name])[..., None]


def statistics(fit: "GapFit[Any]", paths: Floats) -> Iterator[tuple[str, Floats]]:
    """The histories hold the known periods alone, so a change may reach across a hole."""
    design = fit._design
    typical = {k: np.median(v, keepdims=True) for k, v in fit._pooled.items() if k == "slope"}
    second = np.broadcast_to(second_price_part(design, typical), (1, len(design.seen)))
    data, second = design.response[design.seen, None], second.T[design.seen]
    rows, gaps = np.arange(1, len(data)), {"gap": np.ones(1)}
    return price_statistics(data - second, paths - second, rows, ["the gap"], gaps)
