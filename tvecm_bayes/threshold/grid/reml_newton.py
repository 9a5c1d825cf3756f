"""One safeguarded Newton step on the REML log-likelihood, from finite differences."""

import numpy as np

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.compiled import inner

_STEP = 2e-3  # of the finite differences
_CONVERGED = 1e-7  # predicted gain in log-likelihood
_FLAT = 1e-4
# Offsets of (u_lower, u_upper, log_ratio). The first six leave the ratio alone.
STENCIL = np.array(
    [
        *([0, 0, 0], [1, 0, 0], [2, 0, 0], [0, 1, 0], [0, 2, 0], [1, 1, 0]),
        *([0, 0, 1], [0, 0, 2], [1, 0, 1], [0, 1, 1]),
    ]
)
OFFSETS = (0.0, _STEP, -_STEP)


@inner
def advance(
    values: Floats, trial: Floats, lane: int, points: Floats, heights: Floats, task: int
) -> bool:
    """Take a Newton step, or retreat from one that went downhill. Return whether that is all."""
    f = values[:, lane]
    if not f[0] > heights[task]:
        distance = 0.0
        for axis in range(3):
            distance += abs(trial[axis, lane] - points[task, axis])
            trial[axis, lane] = 0.3 * trial[axis, lane] + 0.7 * points[task, axis]
        return distance < 1e-4
    heights[task] = f[0]
    for axis in range(3):
        points[task, axis] = trial[axis, lane]

    half, square = 0.5 / _STEP, 1 / _STEP**2
    g0, g1, g2 = (f[1] - f[2]) * half, (f[3] - f[4]) * half, (f[6] - f[7]) * half
    h00, h11 = (2 * f[0] - f[1] - f[2]) * square, (2 * f[0] - f[3] - f[4]) * square
    h22 = max((2 * f[0] - f[6] - f[7]) * square, _FLAT)
    h01 = (f[1] + f[3] - f[5] - f[0]) * square
    h02, h12 = (f[1] + f[6] - f[8] - f[0]) * square, (f[3] + f[6] - f[9] - f[0]) * square
    # Eliminate the ratio, along which the likelihood is always sharply curved.
    g0, g1 = g0 - h02 / h22 * g2, g1 - h12 / h22 * g2
    h00, h01, h11 = h00 - h02 * h02 / h22, h01 - h02 * h12 / h22, h11 - h12 * h12 / h22
    # The rest is solved along its principal axes, where a saddle is plain to see.
    radius = np.sqrt(0.25 * (h00 - h11) ** 2 + h01 * h01)
    strong, weak = 0.5 * (h00 + h11) + radius, 0.5 * (h00 + h11) - radius
    x, y = (strong - h11, h01) if h00 >= h11 else (h01, strong - h00)
    length = np.sqrt(x * x + y * y)
    x, y = (x / length, y / length) if length > 0 else (1.0, 0.0)
    along, across = x * g0 + y * g1, x * g1 - y * g0
    step_along, step_across = _step(along, strong), _step(across, weak)
    d0, d1 = x * step_along - y * step_across, y * step_along + x * step_across
    d2 = min(max((g2 - h02 * d0 - h12 * d1) / h22, -1.0), 1.0)
    gain = 0.5 * (along * step_along + across * step_across + g2 * g2 / h22)
    if not np.isfinite(gain):
        return True
    trial[0, lane], trial[1, lane] = trial[0, lane] + d0, trial[1, lane] + d1
    trial[2, lane] += d2
    if gain < _CONVERGED and weak > -_FLAT:
        heights[task] += gain
        if abs(d0) + abs(d1) < 0.1:
            for axis in range(3):
                points[task, axis] = trial[axis, lane]
        return True
    return False


@inner
def _step(slope: float, curvature: float) -> float:
    if curvature < -_FLAT:
        return 0.4 if slope >= 0 else -0.4
    return min(max(slope / max(curvature, _FLAT), -0.7), 0.7)
