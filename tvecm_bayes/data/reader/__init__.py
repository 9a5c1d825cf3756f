"""From a downloaded file to a table of prices.

A file becomes a grid of cells (``sources``), in which ``locate`` finds the dates and ``table`` the
headings. ``roles`` tells prices from labels, ``selection`` chooses rows, and ``pivot`` makes the
result.
"""

from tvecm_bayes.data.reader.journal import ReadingWarning, explain_reading
from tvecm_bayes.data.reader.read import read_prices

__all__ = ["ReadingWarning", "explain_reading", "read_prices"]
