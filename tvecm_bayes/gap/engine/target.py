"""A design and its priors, as the compiled kernel takes them."""

from collections.abc import Mapping
from copy import copy
from typing import Any, Self

import numpy as np

from tvecm_bayes.arrays import Floats
from tvecm_bayes.gap.engine import kernel
from tvecm_bayes.gap.priors import Priors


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
        self._data: tuple[Any, ...] = (
            design.regimes,
            design.seen,
            columns,
            design.in_shock,
            onsets,
            *gain,
        )
        self._response = design.response
        self._normal = np.ones((1, len(response)))

    def of_response(self, response: Floats) -> Self:
        """Return the target for other values in the same periods."""
        other, columns = copy(self), self._data[2].copy()
        columns[-1] = np.where(self.design.seen, response - self._offset, 0.0)
        other._data, other._response = (*self._data[:2], columns, *self._data[3:]), response
        return other

    def log_likelihood(
        self, values: Mapping[str, Floats], variances: Floats | None = None
    ) -> Floats:
        """Evaluate each row of values. ``variances`` are the shocks', over the squared scale."""
        relative = self._normal if variances is None else variances
        return kernel.log_marginals(self._data, self._point(values), relative)

    def complete(
        self, values: Mapping[str, Floats], variances: Floats | None, rng: np.random.Generator
    ) -> dict[str, Any]:
        """Draw the coefficients, the date, the holes and the shocks for each row of values."""
        design, rows = self.design, len(values["persistence"])
        length = len(self._mean) + 1 + len(design.response) + design.state_size
        dates, coefficients, filled, shocks, squares, chances = kernel.complete(
            self._data,
            self._point(values),
            self._normal if variances is None else variances,
            rng.standard_normal((rows, length)),
            rng.random(rows),
        )
        filled += self._offset
        filled[:, design.seen] = self._response[design.seen]
        found = design.split(self._mean + self._spread * coefficients[:, :-1])
        if design.transition:
            found |= {"gain": coefficients[:, -1:], "date": dates}  # type: ignore[dict-item]
        return found | {"filled": filled, "shocks": shocks, "squares": squares, "chances": chances}

    def _point(self, values: Mapping[str, Floats]) -> tuple[Floats, ...]:
        scale, transition = (
            np.ascontiguousarray(values["shock_scale"][:, 0]),
            self.design.transition,
        )
        path = transition.polynomials(values, len(scale)) if transition else (np.zeros((1, 1)),) * 2
        return *self.design.polynomials(values), scale, *path
