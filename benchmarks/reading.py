"""Time ``tb.read_prices`` on long files of two million rows, against ``pandas.read_csv``.

Usage: python benchmarks/reading.py
"""

import subprocess
import sys
import tempfile
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv
from timing import cpu_seconds, show

import tvecm_bayes as tb
from tvecm_bayes.data.prices import price_table

MARKETS, CROPS, MONTHS = 400, 10, 500
# From /proc, because a new process inherits its parent's ru_maxrss.
PEAK = """
import re, tvecm_bayes as tb
tb.read_prices({path!r}, **{options!r})
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def cases() -> Iterator[tuple[str, pd.DataFrame, dict[str, Any], dict[str, Any]]]:
    """Yield a name, the rows, and the options for our reader and for pandas."""
    rng = np.random.default_rng(1)
    month, market, crop = np.indices((MONTHS, MARKETS, CROPS)).reshape(3, -1)
    price = rng.lognormal(4, 1, len(month))
    dates = pd.date_range("1980-01-01", periods=MONTHS, freq="MS") + pd.Timedelta(days=14)
    iso = labels(dates.strftime("%Y-%m-%d"), month)
    series = labels([f"Market {k}" for k in range(MARKETS * CROPS)], market * CROPS + crop)
    narrow = pd.DataFrame({"date": iso, "market": series, "price": price.round(2)})
    yield "3 columns, all 4,000 markets", narrow, {}, {}
    yield "3 columns, unrounded, shuffled", narrow.assign(price=price).sample(frac=1), {}, {}
    commas = pd.Series(price.round(2)).astype(str).str.replace(".", ",")
    european = narrow.assign(date=labels(dates.strftime("%d.%m.%Y"), month), price=commas)
    yield "semicolons, decimal commas", european, {}, {"sep": ";", "decimal": ","}
    wfp = {
        "date": iso,
        "admin1": labels([f"Region {k}" for k in range(20)], market % 20),
        "admin2": labels([f"District {k}" for k in range(100)], market % 100),
        "market": labels([f"Market {k}" for k in range(MARKETS)], market),
        "latitude": rng.uniform(-5, 5, MARKETS).round(6)[market],
        "longitude": rng.uniform(30, 40, MARKETS).round(6)[market],
        "category": "cereals and tubers",
        "commodity": labels([f"Crop {k}" for k in range(CROPS)], crop),
        "unit": "KG",
        "priceflag": "actual",
        "pricetype": "Retail",
        "currency": "KES",
        "price": price.round(2),
        "usdprice": (price / 107).round(4),
    }
    yield "14 columns, one crop of ten", pd.DataFrame(wfp), {"where": {"commodity": "Crop 3"}}, {}


def labels(names: Any, positions: Any) -> pd.Categorical:
    return pd.Categorical.from_codes(positions, names)


def write(rows: pd.DataFrame, path: Path, separator: str) -> None:
    options = csv.WriteOptions(delimiter=separator, quoting_style="none")
    csv.write_csv(pa.Table.from_pandas(rows, preserve_index=False), path, options)


def main() -> None:
    warnings.simplefilter("error", tb.data.ReadingWarning)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "prices.csv"
        for name, rows, ours, theirs in cases():
            write(rows, path, theirs.get("sep", ","))
            plain = cpu_seconds(partial(pd.read_csv, path, **theirs))
            seconds = cpu_seconds(partial(tb.read_prices, path, **ours))
            show(f"{name} ({seconds:.1f} s)", seconds / plain, "x pandas.read_csv", "3")
            if sys.platform == "linux":
                code = PEAK.format(path=str(path), options=ours)
                peak = int(subprocess.check_output([sys.executable, "-c", code])) / 1e6
                show(f"  peak memory, file of {path.stat().st_size / 1e6:.0f} MB", peak, "GB", "2")
    weeks = pd.date_range("1970", periods=2600, freq="W")
    pair = pd.DataFrame(np.random.default_rng(1).lognormal(size=(2600, 2)), weeks)
    seconds = cpu_seconds(lambda: [price_table(pair, log=True) for _ in range(100)])
    show("checks and calendar of a model, 2,600 weeks", 10 * seconds, "ms")


if __name__ == "__main__":
    main()
