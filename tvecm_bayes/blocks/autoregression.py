"""An autoregression whose missing values the Kalman filter integrates out, with its gradient."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from pytensor.gradient import DisconnectedType
from pytensor.graph import Op
from pytensor.tensor import TensorVariable

from tvecm_bayes.blocks import checks
from tvecm_bayes.blocks.kernel import Kernel

type Floats = np.ndarray[Any, np.dtype[np.float64]]


def _filter(
    ar: Floats, ma: Floats, drift: Floats, variance: Floats, series: Floats, seen: Floats
) -> tuple[Floats, Floats]:
    """Return each series' predictions, and the covariances of their errors with the state.

    The state is Harvey's, with a last element that stays 0.
    """
    periods, size = ar.shape
    expected, link = np.zeros(series.shape), np.zeros((periods, size))
    state, cov = np.zeros((len(series), size + 1)), np.zeros((size + 1, size + 1))
    last = np.zeros(size + 1)
    for t in range(periods):
        for i in range(size):
            last[i] = 0.0 if t == 0 or seen[t - 1] else link[t - 1, i]
        for i in range(size):
            for j in range(size):
                carried = ar[t, i] * (ar[t, j] * last[0] + last[j + 1]) + ar[t, j] * last[i + 1]
                cov[i, j] = cov[i + 1, j + 1] + carried + variance[t] * ma[i] * ma[j]
            link[t, i] = cov[0, i]
        precision = 1 / link[t, 0] if seen[t] else 0.0
        for i in range(size):
            for j in range(size):
                cov[i, j] -= link[t, i] * link[t, j] * precision
        for k in range(len(series)):
            level = state[k, 0]
            expected[k, t] = ar[t, 0] * level + state[k, 1] + drift[t]
            surprise = (series[k, t] - expected[k, t]) * precision
            for i in range(size):
                state[k, i] = ar[t, i] * level + state[k, i + 1] + link[t, i] * surprise
            state[k, 0] += drift[t]
    return expected, link


def _adjoint(
    ar: Floats,
    ma: Floats,
    variance: Floats,
    series: Floats,
    seen: Floats,
    expected: Floats,
    link: Floats,
    by_expected: Floats,
    by_link: Floats,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Run ``_filter`` backwards. Each ``by_`` is the derivative with respect to what it names."""
    periods, size = ar.shape
    by_ar, by_ma, by_series = np.zeros(ar.shape), np.zeros(size), np.zeros(series.shape)
    by_drift, by_variance, by_row = np.zeros(periods), np.zeros(periods), np.zeros(size)
    by_state, by_cov = np.zeros((len(series), size + 1)), np.zeros((size + 1, size + 1))
    last = np.zeros(size + 1)
    for t in range(periods - 1, -1, -1):
        precision = 1 / link[t, 0] if seen[t] else 0.0
        for i in range(size):
            by_row[i], last[i] = by_link[t, i], 0.0 if t == 0 or seen[t - 1] else link[t - 1, i]
            for j in range(size):
                share = by_cov[i, j] * link[t, j] * precision
                by_row[i] -= 2 * share
                by_row[0] += share * link[t, i] * precision
        for k in range(len(series)):
            surprise = (series[k, t] - expected[k, t]) * precision
            for i in range(size):
                by_row[i] += by_state[k, i] * surprise
                by_series[k, t] += by_state[k, i] * link[t, i] * precision
            by_row[0] -= by_series[k, t] * surprise
            by_state[k, 0] += by_expected[k, t] - by_series[k, t]
            by_drift[t] += by_state[k, 0]
            level = 0.0 if t == 0 else series[k, t - 1] if seen[t - 1] else expected[k, t - 1]
            by_level = 0.0
            for i in range(size - 1, -1, -1):
                by_ar[t, i] += by_state[k, i] * level
                by_level += by_state[k, i] * ar[t, i]
                by_state[k, i + 1] = by_state[k, i]
            by_state[k, 0] = by_level
        for i in range(size):
            by_cov[0, i] += by_row[i] / 2
            by_cov[i, 0] += by_row[i] / 2
        for i in range(size - 1, -1, -1):
            by_row[i] = 0.0
            for j in range(size):
                by_variance[t] += by_cov[i, j] * ma[i] * ma[j]
                by_ma[i] += 2 * by_cov[i, j] * variance[t] * ma[j]
                by_ar[t, i] += 2 * by_cov[i, j] * (ar[t, j] * last[0] + last[j + 1])
                by_row[i] += by_cov[i, j] * ar[t, j]
                by_cov[i + 1, j + 1] = by_cov[i, j]
        by_cov[0, 0] = 0.0
        for i in range(size):
            by_cov[0, i + 1] = by_cov[i + 1, 0] = by_row[i]
            by_cov[0, 0] += by_row[i] * ar[t, i]
    return by_ar, by_ma, by_drift, by_variance, by_series


class _Filter(Kernel):
    def pullback(
        self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list[TensorVariable]:
        ar, ma, _, variance, series, seen = inputs
        given = [
            pt.zeros_like(output) if isinstance(cotangent.type, DisconnectedType) else cotangent
            for output, cotangent in zip(outputs, cotangents, strict=True)
        ]
        backward = Kernel(_adjoint, (2, 1, 1, 1, 2))
        return [*backward(ar, ma, variance, series, seen, *outputs, *given), pt.zeros_like(seen)]


def one_step(
    series: Any, seen: Any, rho: Any, sigma: Any, *, ma: Any = (1.0,), drift: Any = 0.0
) -> tuple[TensorVariable, TensorVariable]:
    """Return each value's mean and variance given those seen before it, for an ARMA from rest.

    ``rho`` is by (period, lag). ``ma`` starts with 1, and is as long as a row of that. ``drift``
    is added to each period's equation. ``series`` may have several rows, and must be finite.
    """
    periods, lags = pt.arange(rho.shape[0]), pt.arange(rho.shape[1])
    ahead = rho[pt.minimum(periods[:, None] + lags, periods[-1]), lags]
    ma = pt.zeros(lags.shape)[: pt.as_tensor(ma).shape[0]].set(ma)
    drift, sigma, seen = (pt.broadcast_to(each, periods.shape) for each in (drift, sigma, seen))
    rows = pt.atleast_2d(series)
    expected, link = _Filter(_filter, (2, 2))(ahead, ma, drift, sigma**2, rows, seen)
    return expected if series.ndim == 2 else expected[0], link[:, 0]


def recursion(rho: Any, drift: Any) -> TensorVariable:
    """Return the autoregression that these terms drive from rest."""
    return one_step(pt.zeros_like(drift), 0.0, rho, 0.0, drift=drift)[0]


class MissingARRV(pm.SymbolicRandomVariable):
    """Inputs: the generator, rho, and sigma and the mean by period."""

    extended_signature = "[rng],(p),(n),(n)->[rng],(n)"
    _print_name = ("MissingAR", "\\operatorname{MissingAR}")

    @classmethod
    def rv_op(cls, *parameters: Any) -> TensorVariable:
        generator = pt.random.shared_rng(seed=None)
        rng, rho, sigma, mean = inputs = [each.type() for each in (generator, *parameters)]
        next_rng, noise = pt.random.normal(size=mean.shape, rng=rng, return_next_rng=True)
        lags, scale, is_valid = _stationary(rho, sigma)
        path = recursion(lags, scale * noise)
        path = pt.specify_shape(pt.where(is_valid, path, np.nan), mean.shape)
        return cls(inputs=inputs, outputs=[next_rng, mean + path])(generator, *parameters)


def _stationary(rho: Any, sigma: Any) -> tuple[TensorVariable, TensorVariable, TensorVariable]:
    """Return rho and sigma by period for a series that starts from rest, and whether they exist.

    The first periods have fewer lags. Theirs come from running Durbin and Levinson's recursion
    backwards, which also gives the partial autocorrelations that decide stationarity.
    """
    (order,) = rho.type.shape
    rows, factors, is_valid = [rho], [pt.ones(())], pt.all(sigma > 0)
    for lags in range(order - 1, -1, -1):
        partial, rho = rho[lags], rho[:lags]
        is_valid &= pt.abs(partial) < 1
        left = pt.where(pt.abs(partial) < 1, 1 - partial**2, 1)
        rho = (rho + partial * rho[::-1]) / left
        rows.insert(0, pt.concatenate([rho, np.zeros(order - lags)]))
        factors.insert(0, factors[0] / pt.sqrt(left))
    # One table, since PyTensor would unroll an index into stacked scalars, a node for each period.
    table = pt.concatenate([pt.stack(rows), pt.stack(factors)[:, None]], axis=1)
    by_period = table[pt.minimum(pt.arange(sigma.shape[0]), order)]
    return by_period[:, :order], sigma * by_period[:, order], is_valid


class MissingAR(pm.Distribution):
    """A stationary Gaussian autoregression around a mean, with NaN in ``observed`` integrated out.

    With x = ``value - mean``, ``x[t] = rho[0] * x[t - 1] + ... + sigma * shock[t]``, and the first
    values come from the stationary distribution. ``recover`` draws the missing ones after sampling.

    Parameters
    ----------
    name : str
    rho : float, array or tensor
        One coefficient a lag, and no constant. Where they are not stationary, the density is zero
        and a simulated series is NaN.
    sigma : float, array or tensor
        The shocks' standard deviation, for all periods or for each.
    mean : float, array or tensor, optional
        For all periods or for each, such as a trend or a regression.
    **kwargs
        ``observed``, ``dims`` or ``shape``, for one series at equal steps.

    Examples
    --------
    >>> import pymc as pm
    >>> series = tb.blocks.MissingAR.dist(0.5, 1, shape=3)
    >>> round(float(pm.logp(series, [0.2, np.nan, -0.1]).eval(mode="FAST_COMPILE")), 3)
    -2.117
    """

    rv_type = MissingARRV

    def __new__(cls, name: str, *args: Any, observed: Any = None, **kwargs: Any) -> Any:
        checks.check_dims(observed, kwargs.get("dims"))
        observed = None if observed is None else checks.with_holes(observed)
        return super().__new__(cls, name, *args, observed=observed, **kwargs)

    @classmethod
    def dist(cls, rho: Any, sigma: Any, *, mean: Any = 0.0, shape: Any = None) -> TensorVariable:
        """Return the distribution, outside any model."""
        rho = pt.atleast_1d(checks.as_floats(rho, "rho"))
        if rho.ndim != 1 or not (lags := checks.current_shape(rho))[0]:
            raise ValueError(f"rho needs one value a lag, not shape {checks.current_shape(rho)}.")
        sigma, mean = checks.as_floats(sigma, "sigma"), checks.as_floats(mean, "mean")
        periods = sigma + mean if shape is None else pt.empty(shape)
        if len(wanted := checks.current_shape(periods)) != 1:
            raise ValueError(
                f"MissingAR is one series, but observed, dims or shape gives {wanted}."
            )
        for label, value in ("sigma", sigma), ("mean", mean):
            if not checks.broadcasts(own := checks.current_shape(value), wanted):
                raise ValueError(f"{label} has shape {own}, but the series has shape {wanted}.")
            if (values := checks.current(value)) is not None and np.isnan(values).any():
                raise ValueError(f"{label} has a NaN. It is needed in the missing periods too.")
        (length,) = pm.pytensorf.resolve_shapes([periods.shape[0]])
        by_period = (pt.broadcast_to(value, (length,)) for value in (sigma, mean))
        return MissingARRV.rv_op(pt.specify_shape(rho, lags), *by_period)


def log_densities(value: Any, rho: Any, sigma: Any, mean: Any, drift: Any = 0.0) -> TensorVariable:
    """Return each value's log density given those seen before it, and 0 for a missing one."""
    fits = pt.eq(value.shape[0], mean.shape[0])
    value = checks.require(value, fits, "observed and the series differ in length.")
    seen, (rho, sigma, is_valid) = ~pt.isnan(value), _stationary(rho, sigma)
    centred = pt.where(seen, value, 0.0) - mean
    expected, variance = one_step(centred, seen, rho, sigma, drift=drift)
    density = (
        -seen.astype(float)
        * (pt.log(2 * np.pi * variance) + (centred - expected) ** 2 / variance)
        / 2
    )
    is_valid &= ~pt.isnan(mean).any()
    return check_parameters(density, is_valid, msg="rho stationary, sigma > 0")


def filled(value: Any, rho: Any, sigma: Any, mean: Any) -> TensorVariable:
    """Draw the whole series given what is seen, by Durbin and Koopman's simulation smoother.

    The shocks' mean given the data is their variance times the density's slope in their own mean.
    """
    lags, scale, _ = _stationary(rho, sigma)
    shocks = scale * pm.Normal.dist(shape=mean.shape)
    slope = pt.grad(log_densities(value, rho, sigma, mean, shocks).sum(), shocks)
    return mean + recursion(lags, shocks + scale**2 * slope)


@_logprob.register(MissingARRV)
def _density(op: Op, values: Any, rng: Any, *parameters: Any, **kwargs: Any) -> TensorVariable:
    return log_densities(*values, *parameters).sum()


@_support_point.register(MissingARRV)
def _starting_value(op: Op, variable: Any, rng: Any, rho: Any, sigma: Any, mean: Any) -> Any:
    return mean
