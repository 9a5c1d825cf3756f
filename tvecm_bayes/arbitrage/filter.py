"""One period of the filter that defines the likelihood.

The quoted gap is a margin plus a deviation plus quote errors. The deviation takes a shock each
period, and traders pull it back: towards the margin (linear), from outside a band, or not at all.
The filter is an assumed-density one. It holds the deviation and the margin's drift as bivariate
normal, predicts the quote by a mixture (an ordinary shock, a large one, a jump in the margin, a
wild quote), and matches moments after each quote. Every prediction is a proper density, so their
product is a likelihood.

Everything here is in units of the gap's usual change.
"""

from typing import NamedTuple

from numpy import sqrt

from tvecm_bayes.arbitrage.elementary import ROOT_TWO_PI, exp, normal_tail, shared, where
from tvecm_bayes.arrays import Tensor

# How traders act. Unrelated prices are the linear rule without a pull.
LINEAR, NEXT_PERIOD, WITHIN_PERIOD = 0, 1, 2
# The pieces of a band's rule, signed by their side. A deviation that stays inside is left alone.
# One that goes outside is pulled part of the way back, bounces off the edge, or stops at it.
INSIDE, PULLED, BOUNCED, STOPPED = 0, 1, 2, 3
_TINY, _OUT_OF_REACH = 1e-12, 1e6
_SIZE_CAP = 6.0  # no squared shock moves the volatility as if it were larger than this
_SIZE_SCALE = 1.41  # gives a normal shock's capped square a mean of one


type Triple = tuple[Tensor, Tensor, Tensor]


class Parameters(NamedTuple):
    """The values in force: an allowance that is switched off has zeros here."""

    shock_variance: Tensor
    keep: Tensor  # one minus the pull
    half_width: Tensor
    later_half_width: Tensor
    width_row: Tensor  # the first with the later width
    lower_open: Tensor  # 0 if there is an edge; else the weak pull on that side of the centre
    upper_open: Tensor
    target: Tensor  # how far from the centre the pull aims, as a share of the half-width
    late_share: Tensor  # of the shock's variance, arriving after traders have acted
    pulled_share: Tensor  # these three sum to one
    bounced_share: Tensor
    stopped_share: Tensor
    large_chance: Tensor
    large_variance: Tensor  # beyond an ordinary shock's, and as a multiple of it
    volatility_response: Tensor
    volatility_persistence: Tensor
    noise_variance: Tensor
    spike_chance: Tensor
    spike_variance: Tensor
    lag_weight: Tensor  # last period's share in a quote: a half for an average
    stale: Tensor
    drift_variance: Tensor
    jump_chance: Tensor
    jump_variance: Tensor
    centre: Tensor
    sin_1: Tensor
    cos_1: Tensor
    sin_2: Tensor
    cos_2: Tensor
    shift_1: Tensor
    shift_row_1: Tensor
    shift_2: Tensor
    shift_row_2: Tensor
    gradual: Tensor  # 1 if the gap reaches a new margin through the pull, 0 if it jumps there
    gradual_season: Tensor  # the share of the season that it reaches so


class Row(NamedTuple):
    number: Tensor
    gap: Tensor
    quoted: Tensor
    repeat: Tensor  # one market repeats its last quote
    rounding_variance: Tensor
    sin_1: Tensor
    cos_1: Tensor
    sin_2: Tensor
    cos_2: Tensor
    news: Tensor  # the shock that the other market's move suggests, if the repeat is stale
    known_share: Tensor  # of the shock's variance, which that news takes away


class State(NamedTuple):
    deviation: Tensor
    drift: Tensor
    deviation_variance: Tensor
    covariance: Tensor
    drift_variance: Tensor
    log_volatility: Tensor  # of the variance
    trailed: Tensor  # the part of the margin that the gap follows only through the pull


class Outcome(NamedTuple):
    """What one period showed."""

    density: Tensor
    pull: Tensor  # the change in the deviation that was expected
    slope: Tensor  # of the expected deviation in the last one
    innovation_variance: Tensor
    residual: Tensor
    residual_variance: Tensor
    spike: Tensor  # the chance that the quote was wild, given the quotes so far
    jump_variance: Tensor  # what a jump in the margin may have added to its variance


class Band(NamedTuple):
    """Where the pulls begin in one period, measured from the margin."""

    lower: Tensor
    upper: Tensor
    width: Tensor  # out of reach, if a side is open


class _Moments(NamedTuple):
    """A mixture component's weight, times its moments about the predicted state."""

    weight: Tensor
    deviation: Tensor
    drift: Tensor
    deviation_square: Tensor
    product: Tensor
    drift_square: Tensor


@shared
def offset(p: Parameters, row: Row) -> tuple[Tensor, Tensor]:
    """Return what the season and the shifts add to the margin, and how much of it is trailed."""
    season = p.sin_1 * row.sin_1 + p.cos_1 * row.cos_1 + p.sin_2 * row.sin_2 + p.cos_2 * row.cos_2
    shifts = where(row.number >= p.shift_row_1, p.shift_1, 0.0)
    shifts = shifts + where(row.number >= p.shift_row_2, p.shift_2, 0.0)
    return season + shifts, p.gradual_season * season + p.gradual * shifts


@shared
def edges(p: Parameters, row: Row) -> Band:
    half_width = where(row.number >= p.width_row, p.later_half_width, p.half_width)
    return Band(
        where(p.lower_open > 0.0, 0.0, -half_width),
        where(p.upper_open > 0.0, 0.0, half_width),
        where(p.lower_open + p.upper_open > 0.0, _OUT_OF_REACH, 2.0 * half_width),
    )


@shared
def start(p: Parameters, row: Row) -> State:
    """Condition on the first quote, as every explanation does."""
    error = p.noise_variance + row.rounding_variance + p.spike_chance * p.spike_variance
    zero, (moved, trailed) = 0.0 * p.centre, offset(p, row)
    return State(row.gap - p.centre - moved, zero, error + _TINY, zero, zero, zero, trailed)


@shared
def _next_log_volatility(p: Parameters, log_volatility: Tensor, square: Tensor) -> Tensor:
    """Respond to a squared standardised surprise, as a score-driven EGARCH does."""
    size = _SIZE_SCALE * square / (1.0 + square * (1 / _SIZE_CAP))
    moved = p.volatility_persistence * log_volatility + p.volatility_response * (size - 1.0)
    return where(moved > 12.0, 12.0, where(moved < -12.0, -12.0, moved))


@shared
def trade(piece: int, p: Parameters, band: Band) -> Triple:
    """Return the weight, intercept and slope of what trade does to a deviation in one piece."""
    edge = band.lower if piece < 0 else band.upper
    if piece == INSIDE:
        return 1.0, 0.0, 1.0
    weak = p.lower_open if piece < 0 else p.upper_open
    if abs(piece) == PULLED:
        share, keep = where(weak > 0.0, 1.0, p.pulled_share), where(weak > 0.0, 1.0 - weak, p.keep)
        return share, (1.0 - keep) * p.target * edge, keep
    if abs(piece) == STOPPED:
        return where(weak > 0.0, 0.0, p.stopped_share), edge, 0.0
    return where(weak > 0.0, 0.0, p.bounced_share), 2.0 * edge, -1.0


@shared
def _truncated(piece: int, band: Band, mean: Tensor, inverse: Tensor) -> Triple:
    """Integrate 1, t and t^2 - 1 over a piece, where t standardises a normal deviation."""
    side = -1.0 if piece < 0 else 1.0
    near = side * ((band.upper if piece > INSIDE else band.lower) - mean) * inverse
    density, mass = normal_tail(near)
    if abs(piece) == PULLED or abs(piece) == STOPPED:
        return mass, side * density, near * density
    # No bounce crosses the whole band. The weights are normalised instead, which tends to uniform.
    far = (band.upper - mean) * inverse if piece == INSIDE else near + band.width * inverse
    far_density, beyond = normal_tail(far)
    mass = where(mass > beyond, mass - beyond, 0.0)
    return mass, side * (density - far_density), near * density - far * far_density


@shared
def _traded(
    piece: int, p: Parameters, band: Band, mean: Tensor, sd: Tensor, inverse: Tensor
) -> _Moments:
    """Return a piece's weight, and that times d, t, d^2, d t and t^2, for the change d."""
    weight, intercept, slope = trade(piece, p, band)
    mass, first, second = _truncated(piece, band, mean, inverse)
    mass, first, second = weight * mass, weight * first, weight * (second + mass)
    a, b = intercept + (slope - 1.0) * mean, slope * sd
    change, with_t = a * mass + b * first, a * first + b * second
    return _Moments(mass, change, first, a * change + b * with_t, with_t, second)


@shared
def _after_trade(
    rule: int, p: Parameters, band: Band, mean: Tensor, variance: Tensor
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Pass a normal deviation through the band. Return mean, variance, slope and 1 / weight."""
    sd = sqrt(variance)
    inverse = 1.0 / sd
    total = _add(
        _traded(PULLED, p, band, mean, sd, inverse), _traded(-PULLED, p, band, mean, sd, inverse)
    )
    total = _add(total, _traded(INSIDE, p, band, mean, sd, inverse))
    if rule == WITHIN_PERIOD:
        total = _add(total, _traded(BOUNCED, p, band, mean, sd, inverse))
        total = _add(total, _traded(-BOUNCED, p, band, mean, sd, inverse))
        total = _add(total, _traded(STOPPED, p, band, mean, sd, inverse))
        total = _add(total, _traded(-STOPPED, p, band, mean, sd, inverse))
    share = 1.0 / total[0]
    change = share * total[1]
    slope = share * (total[4] - change * total[2]) * inverse
    least = slope * slope * variance + _TINY
    spread = share * total[3] - change * change
    return mean + change, where(spread > least, spread, least), slope, share


@shared
def _normal_update(
    weight: Tensor,
    residual: Tensor,
    precision: Tensor,
    with_deviation: Tensor,
    with_drift: Tensor,
    prior: State,
    extra: Tensor,
) -> _Moments:
    """Kalman's update, given the quote's covariances. ``extra`` widens the deviation's prior."""
    deviation, drift = with_deviation * precision * residual, with_drift * precision * residual
    excess = precision * (residual * residual * precision - 1.0)
    return _Moments(
        weight,
        weight * deviation,
        weight * drift,
        weight * (prior.deviation_variance + extra + with_deviation * with_deviation * excess),
        weight * (prior.covariance + with_deviation * with_drift * excess),
        weight * (prior.drift_variance + with_drift * with_drift * excess),
    )


@shared
def _student(scale: Tensor, square: Tensor, spread: Tensor) -> tuple[Tensor, Tensor]:
    """Return a residual's Student-t(4) density, and the variance beyond ``spread`` it suggests."""
    inverse = 1.0 / (4.0 * scale + square)
    extra = 0.2 * (4.0 * scale + square) - spread
    density = 12.0 * (scale * inverse) * (scale * inverse) * sqrt(inverse)
    return density, where(extra > 0.0, extra, 0.0)


@shared
def _add(a: _Moments, b: _Moments) -> _Moments:
    return _Moments(a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3], a[4] + b[4], a[5] + b[5])


@shared
def _piece(
    piece: int,
    p: Parameters,
    band: Band,
    old: State,
    prior: State,
    quote: Tensor,
    shock: Tensor,
    error: Tensor,
    weight: Tensor,
) -> _Moments:
    """Update exactly on an ordinary shock that leads into one piece of the rule."""
    chance, intercept, keep = trade(piece, p, band)
    a, b = p.lag_weight, 1.0 - p.lag_weight
    late = p.late_share * shock
    variance = old.deviation_variance + shock - late  # of z, the deviation before trade
    mean = keep * old.deviation + intercept
    rest_with_z = old.covariance + a * old.deviation_variance
    rest = prior.drift_variance + a * (old.covariance + rest_with_z) + b * b * late + error
    with_z = b * keep * variance + rest_with_z
    precision = 1.0 / (b * keep * (with_z + rest_with_z) + rest)
    with_drift = (b * keep + a) * old.covariance + prior.drift_variance
    with_deviation = keep * with_z + b * late
    residual = quote - old.drift - a * old.deviation - b * mean
    square = residual * residual * precision
    weight = weight * chance * exp(where(square < 256.0, -0.5 * square, -128.0)) * sqrt(precision)
    z = old.deviation + with_z * precision * residual
    left = variance - with_z * with_z * precision
    inverse = 1.0 / sqrt(where(left > _TINY, left, _TINY))
    mass, first, second = _truncated(piece, band, z, inverse)
    x = mean - prior.deviation + with_deviation * precision * residual
    m = with_drift * precision * residual
    x_gain = (keep * variance - with_z * with_deviation * precision) * inverse
    m_gain = (old.covariance - with_z * with_drift * precision) * inverse
    xx = keep * keep * variance + late - with_deviation * with_deviation * precision + x * x
    xm = keep * old.covariance - with_deviation * with_drift * precision + x * m
    mm = prior.drift_variance - with_drift * with_drift * precision + m * m
    return _Moments(
        weight * mass,
        weight * (mass * x + first * x_gain),
        weight * (mass * m + first * m_gain),
        weight * (mass * xx + x_gain * (2.0 * first * x + second * x_gain)),
        weight * (mass * xm + first * (x * m_gain + m * x_gain) + second * x_gain * m_gain),
        weight * (mass * mm + m_gain * (2.0 * first * m + second * m_gain)),
    )


@shared
def step(rule: int, p: Parameters, state: State, row: Row) -> tuple[State, Outcome]:
    """Predict a period's quote, and take it in."""
    (moved, trailed), band = offset(p, row), edges(p, row)
    deviation = state.deviation - (trailed - state.trailed)
    old = State(deviation, state[1], state[2], state[3], state[4], state[5], trailed)
    shock = p.shock_variance * exp(old.log_volatility) * (1.0 - p.stale * row.known_share)
    news = p.stale * row.news
    if rule == LINEAR:
        mean, slope, share = p.keep * old.deviation + news, p.keep, 1.0
        variance = slope * slope * old.deviation_variance + shock
    else:
        late = shock if rule == NEXT_PERIOD else p.late_share * shock
        before = old.deviation_variance + shock - late
        early = 0.0 * news if rule == NEXT_PERIOD else (1.0 - p.late_share) * news
        mean, variance, slope, share = _after_trade(rule, p, band, old.deviation + early, before)
        mean, variance = mean + news - early, variance + late
    drift_variance = old.drift_variance + p.drift_variance
    prior = State(mean, old.drift, variance, slope * old.covariance, drift_variance, old[5], old[6])

    # An average lies midway between the period's two ends, give or take a Brownian bridge.
    a, b = p.lag_weight, 1.0 - p.lag_weight
    innovation = variance - slope * slope * old.deviation_variance
    error = p.noise_variance + row.rounding_variance + a * innovation * (1 / 6)
    with_deviation = prior.covariance + b * variance + a * slope * old.deviation_variance
    with_drift = drift_variance + b * prior.covariance + a * old.covariance
    with_last = old.covariance + (a + b * slope) * old.deviation_variance
    spread = with_drift + b * with_deviation + a * with_last + error
    quote = row.gap - p.centre - moved
    residual = quote - old.drift - a * old.deviation - b * mean
    square, precision = residual * residual, 1.0 / spread

    sound = (1.0 - p.spike_chance) * (1.0 - p.jump_chance)
    weight = sound * (1.0 - p.large_chance) * (1 / ROOT_TWO_PI)
    if rule == WITHIN_PERIOD:
        weight = weight * share
        total = _piece(INSIDE, p, band, old, prior, quote, shock, error, weight)
        total = _add(total, _piece(PULLED, p, band, old, prior, quote, shock, error, weight))
        total = _add(total, _piece(-PULLED, p, band, old, prior, quote, shock, error, weight))
        total = _add(total, _piece(BOUNCED, p, band, old, prior, quote, shock, error, weight))
        total = _add(total, _piece(-BOUNCED, p, band, old, prior, quote, shock, error, weight))
        total = _add(total, _piece(STOPPED, p, band, old, prior, quote, shock, error, weight))
        total = _add(total, _piece(-STOPPED, p, band, old, prior, quote, shock, error, weight))
    else:
        exponent = where(square * precision < 256.0, -0.5 * square * precision, -128.0)
        weight = weight * exp(exponent) * sqrt(precision)
        total = _normal_update(weight, residual, precision, with_deviation, with_drift, prior, 0.0)

    # A large shock is Student-t(4), and is answered only in the next period.
    scale = spread + b * b * p.large_variance * shock
    weight, extra = _student(scale, square, spread)
    reach = 1.0 + 2.0 * a  # 1 / b, since a is nothing or a half
    large = _normal_update(
        weight * sound * p.large_chance,
        residual,
        1.0 / (spread + extra),
        with_deviation + extra * reach,
        with_drift,
        prior,
        extra * reach * reach,
    )
    # So is a jump in the margin, which nothing answers.
    weight, extra = _student(spread + p.jump_variance, square, spread)
    weight = weight * (1.0 - p.spike_chance) * p.jump_chance
    widened = State(mean, prior[1], variance, prior[3], drift_variance + extra, old[5], old[6])
    jump = _normal_update(
        weight, residual, 1.0 / (spread + extra), with_deviation, with_drift + extra, widened, 0.0
    )
    # A wild quote is Student-t(2), and says nothing of the state.
    scale = spread + p.spike_variance
    inverse = 1.0 / (2.0 * scale + square)
    wild = p.spike_chance * scale * inverse * sqrt(inverse)
    total = _add(_add(total, large), jump)
    total = _add(total, _normal_update(wild, 0.0, 0.0, 0.0, 0.0, prior, 0.0))

    used = row.quoted * (1.0 - p.stale * row.repeat) > 0.5
    inverse = 1.0 / total.weight
    x, m = total.deviation * inverse, total.drift * inverse
    xx, mm = total.deviation_square * inverse - x * x, total.drift_square * inverse - m * m
    spike, jumped = wild * inverse, jump.weight * inverse
    surprise = (1.0 - spike - jumped) * square * precision + spike + jumped
    new = State(
        mean + where(used, x, 0.0),
        old.drift + where(used, m, 0.0),
        where(used, where(xx > _TINY, xx, _TINY), variance),
        where(used, total.product * inverse - x * m, prior.covariance),
        where(used, where(mm > 0.0, mm, 0.0), drift_variance),
        where(used, _next_log_volatility(p, old.log_volatility, surprise), old.log_volatility),
        trailed,
    )
    density = where(used, total.weight, 1.0)
    pull, spike = mean - old.deviation, where(used, spike, 0.0)
    jump_variance = where(used, jumped * extra, 0.0)
    return new, Outcome(density, pull, slope, innovation, residual, spread, spike, jump_variance)
