"""The limit laws of Johansen's statistics.

statsmodels has three quantiles for three of the five cases. Here each law is a shifted gamma with
the first three moments of a simulation (tests/linear/make_johansen_table.py), which gives p-values
for all five. The prices are taken to have no drift, as in urca and in Kuiper et al.
"""

from functools import cache
from importlib.resources import files
from typing import Any

import pandas as pd
from scipy import stats

MOST_TRENDS = 12
TABLE = "johansen_moments.csv"
# By case: how many of the constant and the trend are unrestricted, and how many lie in the gap.
CASES = {
    "none": (0, 0),
    "restricted constant": (0, 1),
    "constant": (1, 0),
    "restricted trend": (1, 1),
    "trend": (2, 0),
}


def limit_law(case: str, trends: int, statistic: str) -> Any:
    """Return the law of ``"trace"`` or ``"eigenvalue"`` with this many common trends."""
    mean, deviation, skewness = _moments().loc[case, trends, statistic]
    return stats.pearson3(skewness, mean, deviation)


@cache
def _moments() -> pd.DataFrame:
    with (files(__package__) / TABLE).open() as table:
        return pd.read_csv(table, index_col=[0, 1, 2], keep_default_na=False)
