"""What the compiled search for the REML maximum is given.

With the first equation's variance profiled out, three numbers are left: a point
(u_lower, u_upper, log_ratio). A side's variance over the first equation's is
``unit * sinh(u)**2``, which makes a variance of zero an ordinary point, and ``log_ratio`` is the
log of the first equation's variance over the second's.
"""

from typing import NamedTuple

from tvecm_bayes.arrays import Floats
from tvecm_bayes.core.references import by_reference


@by_reference
class Equation(NamedTuple):
    """One equation's tables, from ``Side.packed``."""

    lower: Floats  # (split, row), with the whole added
    upper: Floats
    response_scale: float
    size: int


@by_reference
class Scan(NamedTuple):
    """One equation's tables at the nodes of the scan."""

    lower: Floats  # (split, node, entry), with the whole added
    lower_determinant: Floats  # (split, node)
    upper: Floats  # (tile, node, entry, lane)
    upper_determinant: Floats  # (tile, node, lane)


@by_reference
class Problem(NamedTuple):
    """Everything that the search needs."""

    first: Equation
    second: Equation
    first_scan: Scan
    second_scan: Scan
    lower_unit: Floats
    upper_unit: Floats
    lower_nodes: Floats  # (split, node): values of u
    upper_nodes: Floats
    log_ratio: float  # of the linear model
    dof: Floats  # each equation's rows less its fixed effects
    constant: float
