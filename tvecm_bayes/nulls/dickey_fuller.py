"""The Dickey-Fuller regression, for many series at once."""

import numpy as np

from tvecm_bayes.arrays import Floats, Integers


def t_ratios(series: Floats, rows: Integers, lags: int, fixed: Floats) -> Floats:
    """Take series by (sample, period), and other regressors by (row, term)."""
    past = series.take(rows - np.arange(lags + 2)[:, None], axis=1)
    columns = np.empty_like(past)  # the lagged changes, the level, and the change
    np.subtract(past[:, 1:-1], past[:, 2:], out=columns[:, :-2])
    columns[:, -2], columns[:, -1] = past[:, 1], past[:, 0] - past[:, 1]
    basis, flat = np.linalg.qr(fixed)[0], columns.reshape(-1, len(rows))
    flat -= np.dot(flat @ basis, basis.T, out=past.reshape(flat.shape))
    cross = columns @ columns.mT
    # A little on the diagonal, for prices that seldom move.
    factor = np.linalg.cholesky(cross * (1 + 1e-13 * np.eye(lags + 2)) + 1e-300 * np.eye(lags + 2))
    spare = len(rows) - lags - 1 - fixed.shape[1]
    return factor[:, -1, -2] / factor[:, -1, -1] * np.sqrt(spare)
