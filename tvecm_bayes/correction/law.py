"""An error-correction model as the filter of its states sees it."""

from copy import copy
from dataclasses import replace
from functools import partial

import numpy as np

from tvecm_bayes.arrays import Floats, Integers
from tvecm_bayes.correction.periods import Periods
from tvecm_bayes.correction.transition import Transition
from tvecm_bayes.errors import DataError
from tvecm_bayes.parts.carried import carried_parts
from tvecm_bayes.parts.state_filter import Law, States


def law(periods: Periods, transition: Transition) -> Law:
    step = partial(_step, periods, transition)
    return Law(periods.rows, periods.depth, step, transition.covariance, transition.tails)


def carried_periods(fitted: Periods, new: Periods) -> Periods:
    if new.extra_terms != fitted.extra_terms:
        raise DataError(
            f"These prices have the terms {new.extra_terms}, and the fit has "
            f"{fitted.extra_terms}. Pass prices that cover the same seasons, or fit them."
        )
    carried = copy(new)
    vars(carried).update(vars(new), parts=carried_parts(fitted.parts, new.parts))
    return carried


def _step(
    periods: Periods, transition: Transition, states: States, now: Integers
) -> tuple[Floats, Floats]:
    """The paths lie end to end, as one history."""
    draws, paths, length, markets = states.values.shape
    dates = (now[:, None] + np.arange(1 - length, 1)).ravel()
    rows = length * np.arange(1, paths + 1) - 1
    transition = transition.driven_by({k: v[dates] for k, v in periods.drivers.items()}).at(dates)
    if transition.offset is not None:
        drift = states.drift.reshape(transition.offset.shape)
        transition = replace(transition, offset=transition.offset + drift)
    change, regime = transition.expected_change(states.values.reshape(draws, -1, markets), rows)
    return states.values[:, :, -2] + change, transition.scale_in(regime, rows)
