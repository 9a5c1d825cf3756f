"""What makes a network's page a bulletin: latest prices, grades and small plots."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tvecm_bayes.core.words import number
from tvecm_bayes.network import anomalies, findings

if TYPE_CHECKING:
    from tvecm_bayes.network.fit import NetworkFit

_MONTHS, _WIDTH, _HEIGHT = 60, 240, 100  # of a small plot


def contents(fit: "NetworkFit", commodity: str | None, unit: str | None) -> dict[str, Any]:
    """Return the page's ``title`` and, if the prices have dates, its ``bulletin``."""
    prices = fit._design.prices
    subject = f"{commodity}: prices" if commodity else "Prices"
    subject += f" in {unit}" if unit else ""
    if not anomalies.has_dates(prices):
        return {"title": f"{subject} to {prices.calendar.label(-1)}"}
    table = fit.anomalies()
    latest = anomalies.latest(table)
    month, histories = latest["time"].max(), table.groupby("market")
    markets = [
        {
            "name": row.Index,
            "date": f"{row.time:%b %Y}" * (row.time != month),
            "is_current": row.is_current,
            "level": "" if pd.isna(row.level) else row.level,
            "price": number(row.price),
            "changes": [_written(row.month_change, "+z.0%"), _written(row.year_change, "+z.0%")],
            "ifpa": _written(row.ifpa, "z.2f"),
            "plot": _small_plot(histories.get_group(row.Index).droplevel("market")),
        }
        for row in latest.itertuples()
    ]
    bulletin = {
        "headline": findings.grades(fit),
        "markets": markets,
        "unquoted": [name for name in prices.markets if name not in latest.index],
        "is_averaged": len(table) < fit._design.is_quoted.sum(),
        "one_in": [round(1 / share) for share in anomalies.FALSE_ALARMS.values()],
        "size": (_WIDTH, _HEIGHT),
    }
    return {"title": f"{subject}, {month:%B %Y}", "bulletin": bulletin}


def _written(value: float, form: str) -> str:
    return "" if np.isnan(value) else format(value, form)


def _small_plot(history: pd.DataFrame) -> dict[str, Any]:
    """Lay out a market's last years in whole pixels, on a scale from 0."""
    months = anomalies.month_numbers(history.index)
    step = np.diff(months).min(initial=anomalies.YEAR)
    first = months[-1] - _MONTHS
    history, months = history[months >= first], months[months >= first]
    top = np.nanmax([history["price"].max(), history["high_from"].quantile(0.9), 0]) * 1.05 or 1.0

    def across(month: Any) -> Any:
        return (month - first) * _WIDTH // _MONTHS

    def down(values: pd.Series) -> pd.Series:
        return (_HEIGHT * (1 - values / top)).clip(upper=_HEIGHT).round()

    def path(column: str) -> str:
        """The line breaks at a hole. ``h0`` leaves a dot where a price stands alone."""
        known = history[column].notna().to_numpy()
        is_joined = np.diff(months[known], prepend=-np.inf) <= step
        points = zip(is_joined, across(months[known]), down(history[column])[known], strict=True)
        return "".join(f"{'L' if joined else 'M'}{x} {y:.0f}h0" for joined, x, y in points)

    marks = zip(across(months), down(history["price"]), history["level"], strict=True)
    years = range(first // anomalies.YEAR + 1, months[-1] // anomalies.YEAR + 1)
    return {
        "price": path("price"),
        "limit": path("high_from"),
        "marks": [mark for mark in marks if mark[-1] in anomalies.FALSE_ALARMS],
        "years": {year: across(anomalies.YEAR * year) for year in years},
    }
