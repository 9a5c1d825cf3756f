"""Example prices."""

import pandas as pd

__all__ = ["brent_wti"]


def brent_wti() -> pd.DataFrame:
    """Load monthly Brent and West Texas Intermediate crude prices, 1987 to 2020.

    The prices are in US dollars a barrel. They come from the US Energy Information
    Administration, by way of FRED and the ``arch`` package.

    Returns
    -------
    pandas.DataFrame
        The columns ``Brent`` and ``WTI``.

    Examples
    --------
    >>> tb.datasets.brent_wti().shape
    (393, 2)
    """
    from arch.data import crude

    return crude.load()
