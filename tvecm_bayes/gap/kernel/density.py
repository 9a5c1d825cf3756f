"""The likelihood with holes, coefficients and the start date integrated out, and draws of them."""

from collections.abc import Mapping
from copy import copy
from typing import Any, NamedTuple, Self

import numpy as np

from tvecm_bayes.arrays import Booleans, Floats, Integers
from tvecm_bayes.compiler.jit import compiled, vector_exp
from tvecm_bayes.core.kalman import (
    FINITE_PAST,
    cholesky,
    gains,
    innovations,
    respond,
    run_forward,
    start_covariance,
    step_back,
)
from tvecm_bayes.gap.parameters import Priors

_LOG_2_PI = float(np.log(2 * np.pi))


class Data(NamedTuple):
    regime: Integers
    seen: Booleans
    # The last is the response. The others are scaled to give coefficients standard normal priors.
    columns: Floats
    in_shock: Booleans
    onsets: Integers
    gain_mean: float  # of its normal prior, like the next
    gain_spread: float


class Points(NamedTuple):
    """Arrays with a row a point: the noise's polynomials and scale, and the path's polynomials."""

    ar: Floats
    ma: Floats
    scale: Floats
    path_ar: Floats
    path_ma: Floats


class Integral(NamedTuple):
    """The log marginal likelihood at one point, and the pieces that draws need."""

    value: float
    start: Floats  # the first state's covariance
    gain: Floats
    precision: Floats
    factor: Floats  # Cholesky's, of the whitened columns' cross-products
    cross: Floats  # by start date: the path's products with the columns, and then with itself
    chance: Floats  # of each start date


class Completion(NamedTuple):
    """Draws by point of what is integrated out."""

    date: Integers  # the start's number
    coefficients: Floats  # with the gain last
    filled: Floats  # the response without holes
    shocks: Floats
    squares: Floats  # of the first state
    chances: Floats  # of each start date, summed over the points


@compiled
def _known_onset(noise: Any, filtered: Any, path_ar: Floats, path_ma: Floats, onset: int) -> Floats:
    """Return the whitened path's products with each column and, last, with itself."""
    gain, precision, white = filtered
    path, cross = np.zeros(len(precision)), np.zeros((len(white) + 1, 1))
    respond(path_ar, path_ma, path[onset:])
    innovations(noise, gain, path, False, path)
    for j in range(len(white) + 1):
        other, total = white[j] if j < len(white) else path, 0.0
        for t in range(len(path)):
            total += path[t] * other[t] * precision[t]
        cross[j, 0] = total
    return cross


@compiled
def _every_onset(
    noise: Any, filtered: Any, path_ar: Floats, path_ma: Floats, first: int, count: int
) -> Floats:
    """Return what ``_known_onset`` does, for consecutive onsets, in one backward pass.

    The path's innovations are linear in a joint state: the path's own and the filter's. So their
    sums from any period on are a quadratic and a linear form in it, which obey a recursion.
    """
    ar, _, regime, _ = noise
    gain, precision, white = filtered
    own, size, columns = len(path_ma), gain.shape[1], len(white)
    joint = own + size
    # The quadratic form, with one linear form a column to its right.
    forms, cross = np.zeros((joint, joint + columns)), np.zeros((columns + 1, count))
    for t in range(len(precision) - 1, first - 1, -1):
        for side in range(2):  # the transition's transpose, on the left and then on the right
            for j in range(joint + columns if side == 0 else joint):
                path_total, total, fed = 0.0, 0.0, 0.0
                for i in range(own - 1, -1, -1):
                    value = forms[i, j]
                    path_total += path_ar[i] * value
                    if i + 1 < own:
                        forms[i + 1, j] = value
                for i in range(size - 1, -1, -1):
                    value = forms[own + i, j]
                    total += ar[regime[t + 1 + i], i] * value
                    if i + 1 < size:
                        forms[own + i + 1, j] = value
                        fed += gain[t, i + 1] * value
                fed += gain[t, 0] * total
                forms[0, j], forms[own, j] = path_total + fed, total - fed
            if side == 0:
                for i in range(joint):
                    for j in range(i):
                        forms[i, j], forms[j, i] = forms[j, i], forms[i, j]
        weight = precision[t]
        forms[0, 0] += weight
        forms[own, own] += weight
        forms[0, own] -= weight
        forms[own, 0] -= weight
        for j in range(columns):
            forms[0, joint + j] += weight * white[j, t]
            forms[own, joint + j] -= weight * white[j, t]
        if t - first < count:
            for i in range(own):
                for j in range(columns):
                    cross[j, t - first] += path_ma[i] * forms[i, joint + j]
                for j in range(own):
                    cross[columns, t - first] += path_ma[i] * path_ma[j] * forms[i, j]
    return cross


@compiled
def _integrate(data: Data, point: Points, row: int, variances: Floats) -> Integral:
    seen, columns, onsets = data.seen, data.columns, data.onsets
    noise, count, periods = (
        (point.ar[row], point.ma[row], data.regime, seen),
        len(columns) - 1,
        len(seen),
    )
    start = start_covariance(noise, FINITE_PAST)
    gain, precision, log_determinant = gains(noise, variances, start, 0)
    known, unit = 0, 1.0 / point.scale[row] ** 2
    for t in range(periods):
        precision[t] *= unit
        known += seen[t]
    white, factor = np.empty((count + 1, periods)), np.zeros((count + 1, count + 1))
    for i in range(count + 1):
        innovations(noise, gain, columns[i], data.in_shock[i], white[i])
        for j in range(i + 1):
            total = 1.0 if i == j else 0.0
            for t in range(periods):
                total += white[i, t] * white[j, t] * precision[t]
            factor[i, j] = total
    cholesky(factor, count + 1)
    value = known * (_LOG_2_PI - np.log(unit)) + log_determinant + factor[count, count] ** 2 - 1
    for i in range(count):
        value += 2 * np.log(factor[i, i])
    value *= -0.5

    dates, filtered = len(onsets), (gain, precision, white)
    cross, chance = np.zeros((count + 2, 0)), np.zeros(dates)
    if dates == 1:
        cross = _known_onset(noise, filtered, point.path_ar[row], point.path_ma[row], onsets[0])
    elif dates > 1:
        cross = _every_onset(
            noise, filtered, point.path_ar[row], point.path_ma[row], onsets[0], dates
        )
    if dates:
        gain_mean, gain_spread = data.gain_mean, data.gain_spread
        # Sweep the regressors out, which leaves the gain's precision and its product with the mean.
        for i in range(count):
            for j in range(i):
                for d in range(dates):
                    cross[i, d] -= factor[i, j] * cross[j, d]
            for d in range(dates):
                cross[i, d] /= factor[i, i]
                cross[count, d] -= factor[count, i] * cross[i, d]
                cross[count + 1, d] -= cross[i, d] ** 2
        best, total = -np.inf, 0.0
        for d in range(dates):
            cross[count, d] += gain_mean / gain_spread**2
            cross[count + 1, d] = max(cross[count + 1, d], 0.0) + 1 / gain_spread**2
            chance[d] = 0.5 * cross[count, d] ** 2 / cross[count + 1, d]
            best = max(best, chance[d])
        for d in range(dates):
            chance[d] = vector_exp(chance[d] - best) / np.sqrt(cross[count + 1, d])
            total += chance[d]
        for d in range(dates):
            chance[d] /= total
        value += best + np.log(total / (dates * gain_spread)) - 0.5 * (gain_mean / gain_spread) ** 2
    return Integral(value, start, gain, precision, factor, cross, chance)


@compiled
def log_marginals(data: Data, point: Points, variances: Floats) -> Floats:
    """Return each point's log likelihood. The points take the rows of ``variances`` in turn."""
    found = np.empty(len(point.ar))
    for row in range(len(found)):
        value = _integrate(data, point, row, variances[row % len(variances)]).value
        found[row] = value if np.isfinite(value) else -np.inf
    return found


@compiled
def draw_shocks(
    noise: Any, filtered: Any, target: Floats, spread: Floats, root: Floats, normals: Floats
) -> tuple[Floats, Floats]:
    """Draw the shocks and the first state's scores, given the noise where it is known.

    This is Durbin and Koopman's smoother: simulate, then correct by the smoothed discrepancy.
    """
    (gain, precision), ma = filtered, noise[1]
    periods, size = len(target), len(ma)
    scores, shocks, errors = normals[periods:].copy(), np.empty(periods), np.empty(periods)
    for t in range(periods):
        shocks[t] = spread[t] * normals[t]
    simulated = run_forward(noise, _lower_product(root, scores), shocks)
    for t in range(periods):
        errors[t] = target[t] - simulated[t]
    innovations(noise, gain, errors, False, errors)
    adjoint = np.zeros(size)
    for t in range(periods - 1, -1, -1):
        change = errors[t] * precision[t]
        for i in range(size):
            change -= gain[t, i] * adjoint[i]
        adjoint[0] += change
        for i in range(size):
            shocks[t] += spread[t] ** 2 * ma[i] * adjoint[i]
        step_back(noise, t, adjoint)
    for i in range(size):
        for j in range(i + 1):
            scores[j] += root[i, j] * adjoint[i]
    return shocks, scores


@compiled
def _lower_product(root: Floats, scores: Floats) -> Floats:
    found = np.zeros(len(scores))
    for i in range(len(scores)):
        for j in range(i + 1):
            found[i] += root[i, j] * scores[j]
    return found


@compiled
def complete(
    data: Data, point: Points, variances: Floats, normals: Floats, uniforms: Floats
) -> Completion:
    """Draw what ``log_marginals`` integrates out, using the random numbers given."""
    seen, columns, onsets = data.seen, data.columns, data.onsets
    ar, ma, scale = point.ar, point.ma, point.scale
    rows, count, periods, size = len(ar), len(columns) - 1, len(seen), ma.shape[1]
    dates, coefficients = np.zeros(rows, np.int64), np.zeros((rows, count + 1))
    filled, all_shocks = np.empty((rows, periods)), np.empty((rows, periods))
    squares, chances = np.zeros(rows), np.zeros(len(onsets))
    for row in range(rows):
        noise, own = (ar[row], ma[row], data.regime, seen), variances[row % len(variances)]
        whole = _integrate(data, point, row, own)
        root, factor, cross, chance = whole.start, whole.factor, whole.cross, whole.chance
        mean, beta, date = np.zeros(periods), coefficients[row], 0
        if len(onsets):
            passed = 0.0
            for d in range(len(onsets)):
                passed += chance[d]
                chances[d] += chance[d]
                date += passed < uniforms[row] and d + 1 < len(onsets)
            certainty = cross[count + 1, date]
            beta[count] = cross[count, date] / certainty + normals[row, count] / np.sqrt(certainty)
            respond(point.path_ar[row], point.path_ma[row], mean[onsets[date] :])
            for t in range(periods):
                mean[t] *= beta[count]
        for i in range(count - 1, -1, -1):
            rest = factor[count, i] + normals[row, i]
            rest -= beta[count] * cross[i, date] if len(onsets) else 0.0
            for j in range(i + 1, count):
                rest -= factor[j, i] * beta[j]
            beta[i] = rest / factor[i, i]
            column = columns[i]
            effect = run_forward(noise, np.zeros(size), column) if data.in_shock[i] else column
            for t in range(periods):
                mean[t] += beta[i] * effect[t]

        cholesky(root, size)
        for i in range(size):
            for j in range(size):
                root[i, j] *= scale[row]
        target, spread = np.empty(periods), np.empty(periods)
        for t in range(periods):
            target[t], spread[t] = columns[count, t] - mean[t], scale[row] * np.sqrt(own[t])
        shocks, scores = draw_shocks(
            noise, (whole.gain, whole.precision), target, spread, root, normals[row, count + 1 :]
        )
        values = run_forward(noise, _lower_product(root, scores), shocks)
        for t in range(periods):
            filled[row, t], all_shocks[row, t] = mean[t] + values[t], shocks[t]
        for i in range(size):
            squares[row] += (scale[row] * scores[i]) ** 2
        dates[row] = date
    return Completion(dates, coefficients, filled, all_shocks, squares, chances)


class Target:
    """The posterior of the few parameters that are left once the rest is integrated out."""

    def __init__(self, priors: Priors) -> None:
        design = self.design = priors.design
        self._mean, self._spread = priors.normal(list(design.terms))
        self._offset = self._mean @ design.regressors
        response = np.nan_to_num(design.response - self._offset)
        columns = np.vstack([design.regressors * self._spread[:, None], response])
        onsets, gain = np.zeros(0, np.int64), (0.0, 1.0)
        if design.transition:
            onsets = design.transition.onsets
            gain_mean, gain_spread = priors.normal(["gain"])
            gain = float(gain_mean[0]), float(gain_spread[0])
        self._data = Data(design.regimes, design.seen, columns, design.in_shock, onsets, *gain)
        self._response = design.response
        self._normal = np.ones((1, len(response)))

    def of_response(self, response: Floats) -> Self:
        """Return the target for other values in the same periods."""
        other, columns = copy(self), self._data.columns.copy()
        columns[-1] = np.where(self.design.seen, response - self._offset, 0.0)
        other._data, other._response = self._data._replace(columns=columns), response
        return other

    def log_likelihood(
        self, values: Mapping[str, Floats], variances: Floats | None = None
    ) -> Floats:
        """Evaluate each row of values. ``variances`` are the shocks', over the squared scale."""
        relative = self._normal if variances is None else variances
        return log_marginals(self._data, self._point(values), relative)

    def complete(
        self, values: Mapping[str, Floats], variances: Floats | None, rng: np.random.Generator
    ) -> dict[str, Any]:
        """Draw the coefficients, the date, the holes and the shocks for each row of values."""
        design, rows = self.design, len(values["persistence"])
        length = len(self._mean) + 1 + len(design.response) + design.state_size
        found = complete(
            self._data,
            self._point(values),
            self._normal if variances is None else variances,
            rng.standard_normal((rows, length)),
            rng.random(rows),
        )._asdict()
        found["filled"] += self._offset
        found["filled"][:, design.seen] = self._response[design.seen]
        coefficients = found.pop("coefficients")
        found |= design.split(self._mean + self._spread * coefficients[:, :-1])
        return found | ({"gain": coefficients[:, -1:]} if design.transition else {})

    def _point(self, values: Mapping[str, Floats]) -> Points:
        scale = np.ascontiguousarray(values["shock_scale"][:, 0])
        transition = self.design.transition
        path = transition.polynomials(values, len(scale)) if transition else (np.zeros((1, 1)),) * 2
        (ar, ma), (path_ar, path_ma) = self.design.polynomials(values), path
        return Points(ar, ma, scale, path_ar, path_ma)
