"""Match what is known of pairs, such as roads, to the table's rows."""

from typing import Any

import numpy as np
import pandas as pd

from tvecm_bayes.errors import DataError

_KEYS = ("first", "second", "window")


def matched(table: pd.DataFrame, covariates: Any) -> pd.DataFrame:
    """Return a numeric column for each covariate and a row for each of the table's.

    ``covariates`` names columns of the table, or is a table with some of its keys. Either market
    of a pair may come first. A row without a match is NaN.
    """
    if isinstance(covariates, pd.DataFrame | pd.Series):
        values = _joined(table, covariates)
    else:
        names = [covariates] if isinstance(covariates, str) else list(covariates)
        for name in names:
            if name not in table:
                hint = " Pass fit_pairs coordinates or distances." * (name == "distance")
                raise DataError(f"The table of pairs has no column {name!r}.{hint}")
        values = table[names]
    for name, column in values.items():
        if not pd.api.types.is_numeric_dtype(column.infer_objects().dropna().infer_objects()):
            raise DataError(
                f"The covariate {name!r} is not numeric. Leave it out, or turn it into columns of "
                "0 and 1 with pandas.get_dummies."
            )
    values = values.astype(float).rename(columns=str)
    for name in values.columns[np.isinf(values).any()]:
        raise DataError(f"The covariate {name!r} has an infinite value. Correct it, or use NaN.")
    return values


def unordered(table: pd.DataFrame) -> pd.DataFrame:
    """Put each pair's names in alphabetical order."""
    names = np.sort(table[["first", "second"]].astype(str).to_numpy(dtype=object), axis=1)
    return table.assign(first=names[:, 0], second=names[:, 1])


def _joined(table: pd.DataFrame, given: pd.DataFrame | pd.Series) -> pd.DataFrame:
    given = pd.DataFrame(given).reset_index(drop=not set(given.index.names) & set(_KEYS))
    keys = [key for key in _KEYS if key in given]
    if keys[:2] != ["first", "second"]:
        raise DataError(
            "A table of covariates needs the columns first and second, and window too if they "
            "change over time."
        )
    if keys[-1] not in table:
        raise DataError("The covariates have a window, and the pairs were fitted without one.")
    given = unordered(given)
    if "window" in keys:
        try:
            given["window"] = given["window"].astype(table["window"].dtype)
        except (TypeError, ValueError):
            example = table["window"].iloc[0]
            raise DataError(f"The covariates' window must hold labels such as {example}.") from None
    given = given.drop_duplicates()
    for row in given.loc[given.duplicated(keys), keys].head(1).to_numpy():
        raise DataError(f"The covariates differ between rows for {', '.join(map(str, row))}.")
    found = unordered(table[keys]).merge(given, "left", keys, indicator=True)
    if (found.pop("_merge") != "both").all():
        raise DataError(f"No row of the covariates matches a pair. Check their {', '.join(keys)}.")
    return found.drop(columns=keys).set_axis(table.index)
