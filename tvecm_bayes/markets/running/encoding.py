"""Options and tables as JSON, exactly. This is part of the checkpoint's format."""

import base64
import datetime
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tvecm_bayes.core.priors import Prior
from tvecm_bayes.data.zones import in_zone, zone_name


def encode(value: Any) -> Any:
    """Return plain JSON values, which are equal where the originals mean the same."""
    if isinstance(value, Prior):
        return {"prior": [value.distribution, encode(value.parameters)]}
    if isinstance(value, pd.DataFrame):
        numbers = value.to_numpy(dtype=float)
        numbers = np.where(np.isnan(numbers), np.nan, numbers).astype("<f8")  # NaN has many forms
        cells = base64.b64encode(numbers.tobytes(order="C")).decode()
        return {"frame": [encode(value.index), encode(value.columns), cells]}
    if isinstance(value, pd.DatetimeIndex) and value.tz is not None:
        return {"instants": [encode(value.tz_convert(None)), zone_name(value)]}
    if isinstance(value, pd.DatetimeIndex):
        return {"dates": value.to_numpy("datetime64[us]").astype(np.int64).tolist()}
    if isinstance(value, pd.Period):
        return str(value)
    if isinstance(value, datetime.date | np.datetime64):
        return {"date": pd.Timestamp(value).isoformat()}
    if isinstance(value, Mapping):
        return {"mapping": {str(key): encode(each) for key, each in value.items()}}
    if isinstance(value, np.generic | np.ndarray | pd.Index | pd.Series):
        return encode(value.tolist())
    if isinstance(value, list | tuple | range):
        return [encode(each) for each in value]
    if value is None or isinstance(value, bool | int | float | str):
        return value
    raise TypeError(f"A checkpoint cannot hold {value!r}. Use numbers, text, dates or tb.Prior.")


def decode(value: Any) -> Any:
    if isinstance(value, list):
        return [decode(each) for each in value]
    if not isinstance(value, dict):
        return value
    [(kind, content)] = value.items()
    match kind:
        case "prior":
            return Prior(content[0], **decode(content[1]))
        case "frame":
            index, columns = decode(content[:2])
            cells = np.frombuffer(base64.b64decode(content[2]), "<f8").astype(float)
            return pd.DataFrame(cells.reshape(len(index), len(columns)), index, columns)
        case "dates":
            return pd.DatetimeIndex(np.array(content, "datetime64[us]"))
        case "instants":
            return in_zone(decode(content[0]), content[1])
        case "date":
            return pd.Timestamp(content)
        case "mapping":
            return {key: decode(each) for key, each in content.items()}
    raise ValueError(f"unknown kind of value {kind!r}")
